"""Estimates that were made elsewhere, scored from their files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import make_plan
from hybridris.harness.plugins.estimates import score_files

from . import writers

pytestmark = pytest.mark.usefixtures("unrendered")
SMALL = ["scenario.ris_shape=[16,1]", "scenario.antennas=8", "trials=2", "jobs=1"]
TRIALS = [*SMALL, "scenario.pilots=6", "sweep.snr_db=[0,10]"]
MINE = ["methods=[mine]", "method.mine.estimates=mine.mat"]
SHRUNK = np.array([0.9, 0.8, 0.7, 0.6])  # times the truth, in each block, whose NMSE is then (1 − that)²


def read(path):
    return {name: value for name, value in loadmat(path).items() if not name.startswith("__")}


@pytest.fixture
def data(cli):
    assert cli("simulate", *TRIALS, "--out", "trials.mat").status == 0
    exported = read("trials.mat")
    return exported | {"G_hat": exported["G"] * SHRUNK}


def errors(*words):
    return [row.outcome.nmse for row in score_files(make_plan(compose(words, Library())))]


def as_cell(stack):
    return writers.cell(*np.moveaxis(stack, -1, 0))


def h5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


def changed(data, change, names=("Y", "Gamma", "G", "G_hat")):
    return data | {name: change(data[name]) for name in names}


FORMS = {
    "v6": (writers.v6, dict),
    "v7.3": (writers.v73, dict),
    "zipped text": (writers.zipped(writers.text), dict),
    "struct": (writers.v7, lambda data: {"exported": data, "G_hat": data.pop("G_hat")}),
    "cell": (writers.v73, lambda data: changed(data, as_cell, ["G_hat"])),
    "structs": (writers.v7, lambda data: {"r": writers.Structs({key: as_cell(data[key]) for key in ("Y", "G_hat")})}),
    "single": (writers.v7, lambda data: changed(data, np.complex64)),
    "npz": (npz, lambda data: changed(data, lambda stack: np.moveaxis(stack, -1, 0))),
    "a Python list": (h5, lambda data: changed(data, lambda stack: np.moveaxis(stack, -1, 0), ["G_hat"])),
    "reversed HDF5": (h5, lambda data: changed(data, np.transpose)),
    "shuffled": (writers.v7, lambda data: changed(data, lambda stack: stack[..., [2, 0, 3, 1]])),
    "left by a loop": (writers.v7, lambda data: {"data": data, "Y": data["Y"][..., 3], "G_hat": data["G"][..., 3]}),
    "names reused": (writers.v7, lambda data: data | {"trial": 4, "seed": 99, "G": 0, "snr_db": 10}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_estimate_is_scored_against_its_own_trial(data, form):
    write, change = FORMS[form]
    write(Path("mine.mat"), change(data))
    np.testing.assert_allclose(errors(*TRIALS, *MINE), (1 - SHRUNK) ** 2, rtol=1e-5)


def test_a_file_joins_the_experiment_and_scores_as_the_method_itself_would(cli, data):
    blocks = zip(np.moveaxis(data["Y"], -1, 0), np.moveaxis(data["Gamma"], -1, 0), strict=True)
    savemat("mine.mat", data | {"G_hat": np.stack([Y @ np.linalg.pinv(Gamma) for Y, Gamma in blocks], axis=-1)})
    Path("experiment").mkdir()
    Path("experiment/e.yaml").write_text("methods: [ls]")
    result = cli("run", "-cd", ".", "experiment=e", *TRIALS, MINE[1], "out=r")
    assert result.status == 0
    trials = pd.read_csv("r/trials.csv").set_index("method")
    for column in ("nmse", "rate", "perfect_rate"):
        np.testing.assert_allclose(trials.loc["mine", column], trials.loc["ls", column], rtol=1e-6)
    assert trials.loc["mine", "seconds"].isna().all()
    assert "nan" not in result.out + cli("run", "-cp", "r", "kind=runtime", "out=timed").out
    assert "unknown" in cli("compare", "r", "mine", "ls").out

    savemat("next.mat", data | {"seconds": [1, 2, 3, 4]})
    assert cli("run", "-cp", "r", "out=r", "method.mine.estimates=next.mat").status == 0
    again = pd.read_csv("r/trials.csv").set_index("method")
    np.testing.assert_allclose(again.loc["mine", ["nmse", "seconds"]].T, [(1 - SHRUNK) ** 2, [1, 2, 3, 4]])
    assert again.loc["ls", "seconds"].tolist() == trials.loc["ls", "seconds"].tolist()  # so ls did not run again


@pytest.mark.parametrize("lone", [False, True])
def test_nan_is_a_failed_trial_that_stays_in_the_mean(cli, data, lone):
    data["G_hat"][0, 0, 1] = np.nan
    if lone:
        data["G_hat"] = as_cell(data["G_hat"])
        data["G_hat"][0, 1] = np.nan
    savemat("mine.mat", data)
    result = cli("run", *TRIALS, *MINE, "out=r")
    assert result.status == 1
    assert "block 2 of mine.mat" in result.err.lower()
    summary = pd.read_csv("r/summary.csv")
    assert summary["failed"].tolist() == [1, 0]
    assert summary["nmse_db"][0] == pytest.approx(10 * np.log10((0.01 + 1) / 2), abs=1e-3)
    cli("replay", "r", "--method=mine", "--trial=1").refused("mine")


@pytest.mark.parametrize(
    ("words", "change", "cause"),
    [
        (["seed=1"], dict, "seed=0"),
        (["trials=3"], dict, "trials=2"),
        (["sweep.snr_db=[0,5]"], dict, "0, 10"),
        (["scenario.pilots=7"], dict, "8 antennas × 7 pilots"),
        (["scenario.user_paths=2"], dict, "mine.mat"),
        (["scenario.told_distance_m=[1,20]"], dict, "distance_m is 5, 10 there and 1, 20 here"),
        ([], lambda data: changed(data, lambda stack: 2 * stack, ["Y"]), "mine.mat"),
        ([], lambda data: changed(data, lambda stack: stack[..., :3], ["G_hat"]), "Give each block of Y an estimate"),
        ([], lambda data: changed(data, lambda stack: stack.swapaxes(0, 1), ["G_hat"]), "8 antennas × 16 elements"),
        ([], lambda data: data | {"G_hat": "none"}, "must hold numbers"),
        ([], lambda data: data | {"G_hat": []}, "is empty"),
        ([], lambda data: {"G_hat": data["G_hat"]}, "from hybridris simulate"),
        (["method.mine.variable=H"], dict, "method.NAME.variable"),
        (["method.mine.ridge=1"], dict, "ridge"),
        (["method.mine.estimates=other.mat"], dict, "other.mat"),
    ],
)
def test_other_trials_are_refused_with_the_cause_before_any_work(cli, data, words, change, cause):
    savemat("mine.mat", change(data))
    cli("run", *TRIALS, *MINE, *words).refused(cause)
    assert not Path("results").exists()


def test_a_likely_slip_is_scored_as_it_stands_with_a_warning(cli, data):
    savemat("mine.mat", data | {"G_hat": data["G_hat"].conj() * [1, 1, 1, 0]})
    said = cli("run", *TRIALS, *MINE, "out=r").err
    assert "conjugate" in said
    assert "zeros" in said
    assert pd.read_csv("r/trials.csv")["nmse"].min() > 0.5
    savemat("mine.mat", data | {"G_hat": data["G"]})
    assert "true G" in cli("run", *TRIALS, *MINE).err


def test_numbered_files_hold_a_sweep_over_sizes_users_and_subcarriers(cli):
    words = [*SMALL, "sweep.snr_db=null", "sweep.pilots=[4,6]", "sweep.served_users=[1,4]"]
    words += ["scenario.subcarriers=3", "scenario.bandwidth_hz=1e9"]
    assert cli("simulate", *words, *MINE, "--out", "trials.mat").status == 0
    for number, factor in enumerate(SHRUNK, 1):
        data = read(f"trials_{number}.mat")
        savemat(f"mine_{5 - number}.mat", data | {"G_hat": factor * data["G"]})
    for named in ("mine.mat", "mine_2.mat", "mine_*.mat", "[mine_1.mat,mine_2.mat,mine_3.mat,mine_4.mat]"):
        found = errors(*words, *MINE, f"method.mine.estimates={named}")
        np.testing.assert_allclose(found, np.repeat((1 - SHRUNK) ** 2, 2))
    cli("simulate", *words, *MINE, "--out", "mine.mat").refused("would overwrite")
    savemat("mine_5.mat", data | {"G_hat": data["G"]})
    cli("run", *words, *MINE).refused("mine_1.mat", "mine_5.mat")
    for number in (1, 5):
        os.remove(f"mine_{number}.mat")
    cli("run", *words, *MINE).refused("3 files", "4 users")


def test_estimates_stays_an_option_of_a_function(cli):
    Path("own.py").write_text("def estimate(seen, estimates):\n    return estimates * seen.Y @ seen.Gamma.T")
    cli("run", *TRIALS, MINE[0], "method.mine._target_=own.estimate", "method.mine.estimates=0", "out=r")
    trials = pd.read_csv("r/trials.csv")
    assert (trials["nmse"] == 1).all()
    assert trials["error"].isna().all()


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_example_makes_the_round_trip_in_octave(root, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["octave-cli", "--norc", root / "examples/round_trip.m"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
    assert "gridless is better at 3" in done.stdout
    data, trials = read(tmp_path / "mine.mat"), pd.read_csv(tmp_path / "results/round_trip/trials.csv")
    own = np.sum(abs(data["G_hat"] - data["G"]) ** 2, axis=(0, 1)) / np.sum(abs(data["G"]) ** 2, axis=(0, 1))
    np.testing.assert_allclose(trials.query("method == 'mine'")["nmse"], own)
