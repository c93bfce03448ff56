"""No command writes over what it reads, and ``~`` is the home folder in every path."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.io import savemat

from hybridris.checks import InputError
from hybridris.files.link import load_link, save_link
from hybridris.files.paths import SHIPPED_CHANNELS, check_inputs_not_overwritten, expand_user_path
from hybridris.harness.config.compose import Library, compose, expand_multirun
from hybridris.harness.run_files import list_output_files
from hybridris.report.draw import list_drawn_files
from hybridris.report.results import load_run

SMALL = ["scenario.ris_shape=[8,1]", "scenario.pilots=6", "sweep.snr_db=[0]", "trials=1", "jobs=1", "methods=[p_omp]"]
PLUGIN = "def f(seen, weights=None):\n    open(weights).close()\n    return seen.Y @ seen.Gamma.conj().T\n"


def write_channels(name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    with open(name, "wb") as file:
        savemat(file, {"G": np.arange(1, 33).reshape(4, 8) * 1j})


def read_all_files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    return tmp_path / "home"


@pytest.mark.parametrize("output", ["home/c.mat", "new/../home/c.mat", "soft.mat", "hard.mat", "linked/c.mat"])
def test_a_file_is_known_under_any_name(cli, home, output):
    write_channels("home/c.mat")
    os.symlink("home/c.mat", "soft.mat")
    os.symlink("home", "linked")
    os.link("home/c.mat", "hard.mat")
    with pytest.raises(InputError, match=r"c\.mat"):
        check_inputs_not_overwritten([None, home / "c.mat"], [None, Path(output)])
    check_inputs_not_overwritten(
        [home / "c.mat", Path("gone")], [Path(shutil.copy("hard.mat", "copy.mat")), Path("new.mat")]
    )


@pytest.mark.parametrize(
    ("file", "words"),
    [
        ("home/c.mat", "simulate scenario.channels=~/c.mat --out=~/c.mat"),
        ("c.mat", "simulate sweep.channels=[c.mat] out=c.mat"),
        ("c_2.mat", "simulate scenario.channels=c_2.mat sweep.snr_db=null sweep.bs_shape=[[4,1],[2,2]] --out c.mat"),
        ("a/summary.mat", "run scenario.channels=a/summary.mat out=a"),
        ("a/ula_snr_beyond.png", "run scenario.channels=a/ula_snr_beyond.png out=a"),
        ("results/ula_snr/summary.mat", "run scenario.channels=results/ula_snr/summary.mat"),
        ("a/1/summary.mat", "run -m scenario.channels=a/1/summary.mat,other.mat out=a"),
        ("a/failures.csv", "run methods=[m] method.m._target_=mine.f method.m.weights=a/failures.csv out=a"),
    ],
)
def test_an_input_is_refused_as_an_output(cli, home, file, words):
    for name in (file, "other.mat"):
        write_channels(name)
    Path("mine.py").write_text(PLUGIN)
    before, (command, *rest) = read_all_files(), words.split()
    result = cli(command, *SMALL, *rest)
    assert (result.status, read_all_files()) == (2, before)
    assert result.err.splitlines()[-1].count(Path(file).name) >= 2  # as the output and as the input


def test_shipped_data_is_an_input(cli):
    os.symlink(SHIPPED_CHANNELS / "street_ula.npz", "alias.npz")  # a write would replace the link alone
    cli("simulate", "scenario.channels=street_ula", "trials=1", "--out=alias.npz").refused(
        "alias.npz", "street_ula.npz"
    )


def test_a_run_at_home_writes_only_what_is_guarded_and_resumes(cli, home):
    write_channels("home/runs/c.mat")
    (home / "m.py").write_text(PLUGIN)
    own = ["methods=[m]", "method.m._target_=~/m.py:f", "method.m.weights=~/m.py", "scenario.channels=~/runs/c.mat"]
    assert cli("run", *SMALL, *own, "out=~/runs").status == 0
    folder = home / "runs"
    guarded = {*list_output_files("curves", True, folder), *list_drawn_files(load_run(folder), folder)}
    assert set(folder.iterdir()) - guarded == {folder / "c.mat"}
    assert yaml.safe_load((folder / "config.yaml").read_text())["method"]["m"]["weights"] == "~/m.py"
    assert "0 estimates to compute, and 1 already stored" in cli("run", "-cp", "~/runs", "out=~/runs").err
    assert cli("report", "~/runs", "--out=~/drawn", "--only=tables").status == 0
    os.link(folder / "trials.csv", home / "drawn/ula_snr.pdf")
    cli("report", "~/runs", "--out=~/drawn").refused("ula_snr.pdf", "trials.csv")
    assert not Path("~").exists()


def test_hydra_takes_lists_and_sweeps_of_home_paths():
    tree = compose(["sweep.channels=[~/a.mat, ~/é (1).mat,'~/c,d.mat',~x.mat]"], Library()).tree
    assert tree["sweep"]["channels"] == ["~/a.mat", "~/é (1).mat", "~/c,d.mat", "~x.mat"]
    runs = expand_multirun(["scenario.channels=~/a.mat,~/b.mat", "~sweep.snr_db"])
    assert [compose(words, Library()).tree["scenario"]["channels"] for words in runs] == ["~/a.mat", "~/b.mat"]


def test_names_that_only_start_with_a_tilde(cli, home):
    Path("~old").mkdir()
    assert [expand_user_path(name) for name in ("~x.mat", "~old/x", "a/~/x")] == list(
        map(Path, ("~x.mat", "~old/x", "a/~/x"))
    )
    assert expand_user_path(expand_user_path("./~/x")) == Path.cwd() / "~/x"
    cli("run", "out=~no_such_user/x").refused("~no_such_user")
    cli("list", "--config-dir=~no_such_user/x").refused("~no_such_user")


def test_a_link_is_saved_at_home(root, home):
    link = load_link(root / "tests/files/link_format_3.npz")
    save_link(link, "~/link.mat")
    assert (home / "link.mat").is_file()
    assert np.array_equal(load_link("~/link.mat").parameters, link.parameters)
