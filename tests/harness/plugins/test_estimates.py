"""The messages about files of estimates name the cause and the cure."""

import numpy as np
import pytest

pytestmark = pytest.mark.usefixtures("unrendered")
TRIALS = ["scenario.ris_shape=[16,1]", "scenario.antennas=8", "scenario.pilots=6", "sweep.snr_db=[0]", "trials=2"]
MINE = ["methods=[mine]", "method.mine.estimates=mine.npz"]


@pytest.fixture
def exported(cli):
    assert cli("simulate", *TRIALS, "--out", "trials.npz").status == 0
    return dict(np.load("trials.npz"))


@pytest.mark.parametrize(
    ("word", "causes"),
    [
        ("seed=1", ["made with seed=0", "Use the same seed"]),
        ("trials=3", ["trial 2 at snr_db=0 is missing", "set trials=2"]),
        ("sweep.snr_db=[5]", ["snr_db is 0 there, and 5 here", "Use the same keys"]),
        ("scenario.user_paths=2", ["No Y there is from this run"]),
        ("scenario.pilots=7", ["another scenario", "8 antennas × 7 pilots"]),
        ("method.mine.estimates=[mine.npz,other.npz]", ["different estimates", "Keep only one"]),
        ("method.mine.estimates=[]", ["is empty"]),
    ],
)
def test_estimates_of_other_trials_are_refused(cli, exported, word, causes):
    np.savez("mine.npz", **exported, G_hat=0.9 * exported["G"])
    np.savez("other.npz", **exported, G_hat=0.8 * exported["G"])
    cli("run", *TRIALS, *MINE, word).refused("method.mine.estimates", *causes)


def test_likely_mistakes_are_reported(cli, exported):
    truth = exported["G"]
    np.savez("mine.npz", **exported, G_hat=[truth[0], 0 * truth[1]], seconds=[1, 2, 3])
    said = cli("run", *TRIALS, *MINE).err
    assert "all zeros in 1 of 2 trials" in said
    assert "equals the true G to six digits in 1 of 2 trials" in said
    assert "seconds in mine.npz is ignored" in said
    np.savez("mine.npz", **exported, G_hat=[0.9 * truth[0].conj(), np.nan * truth[1]])
    said = cli("run", *TRIALS, *MINE).err
    assert "its conjugate would be" in said
    assert "Block 2 of mine.npz cannot be scored" in said
