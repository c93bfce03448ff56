"""A folder holds one experiment, and one that cannot be used is refused with the reason."""

from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

from hybridris.checks import InputError
from hybridris.harness.folder import claim_folder, read_record


@pytest.mark.usefixtures("unrendered")
def test_a_different_experiment_is_never_mixed_in(cli, tiny):
    cli("run", *tiny)
    before = pd.read_csv("results/ula_snr/trials.csv")
    cli("run", *tiny, "method.si_vbl.kappa=3", "out=results/ula_snr").refused(
        "method.si_vbl.kappa is 14 there and 3 here"
    )
    other_seed = cli("run", *tiny, "seed=5")
    assert "results/ula_snr-2" in other_seed.out
    assert "gets a folder of its own" in other_seed.err
    with FileLock("results/ula_snr/.lock"):
        cli("run", *tiny).refused("Another run")
    Path("results/REFERENCE").touch()
    cli("run", *tiny).refused("make reference")
    pd.testing.assert_frame_equal(pd.read_csv("results/ula_snr/trials.csv"), before)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "does not exist"),
        ({"notes.txt": ""}, "has no run.json"),
        ({"run.json": "{"}, "run.json is damaged"),
        ({"run.json": '{"format": 99}'}, "format 99.*Upgrade"),
    ],
)
def test_a_folder_without_a_readable_record_is_refused(tmp_path, files, cause):
    folder = tmp_path / "run"
    for name, text in files.items():
        folder.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_record(folder)


@pytest.mark.parametrize(
    ("files", "out", "cause"),
    [
        ({"notes.txt": ""}, "notes.txt", "is a file"),
        ({"trials.csv": ""}, ".", "trials.csv that is not from a run"),
        ({"run.json": '{"format": 2}', "config.yaml": "name: a"}, ".", "config.yaml is damaged"),
    ],
)
def test_a_run_does_not_claim_what_is_not_its_own(tmp_path, files, out, cause):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{cause}.*Choose another folder"), claim_folder({}, tmp_path / out):
        pass
