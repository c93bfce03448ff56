"""The user's own patterns for a sweep, as arrays and as files."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hybridris

pytestmark = pytest.mark.usefixtures("empty_folder")

SMALL = {"ris_shape": (4, 2), "antennas": 3}
BITS = np.random.default_rng(0).integers(2, size=(8, 6))
SIGNS = 1.0 - 2 * BITS


def simulate(training, trials=1, **keys):
    scenario = SMALL | {"training": training} | keys
    return list(hybridris.simulate(scenario=scenario, sweep={"snr_db": [200]}, trials=trials, seed=7))


def test_an_array_arrives_as_it_is_with_all_its_patterns():
    training = 3 * np.exp(1j * np.arange(48).reshape(8, 6))
    for given in (training, training.T):
        ((seen, channel),) = simulate(given)
        np.testing.assert_allclose(seen.Gamma, training)
        np.testing.assert_allclose(seen.Y, channel @ training, atol=1e-7)
    np.testing.assert_allclose(simulate(training, pilots=4)[0].observation.Gamma, training[:, :4])


def test_each_kind_of_file_gives_the_same_patterns():
    np.save("a.npy", SIGNS)
    savemat("a.mat", {"Gamma": SIGNS, "other": 1})
    savemat("b.mat", {"Phi": SIGNS, "other": 1})
    Path("a.csv").write_text("\n".join(",".join(map(str, row)) for row in BITS.T))
    for training in ("a.npy", "a.mat", {"_target_": "b.mat", "variable": "Phi"}):
        np.testing.assert_array_equal(simulate(training)[0].observation.Gamma, SIGNS)
    seen = simulate("a.csv", states=[1, -1])[0].observation
    np.testing.assert_array_equal(np.sign(seen.Gamma), SIGNS)


def test_the_trials_use_a_stack_in_turn():
    samples = simulate(np.array([SIGNS, 2 * SIGNS]), trials=3)
    assert [np.abs(sample.observation.Gamma).max() for sample in samples] == [1, 2, 1]


@pytest.mark.parametrize(
    ("training", "keys", "cause"),
    [
        (SIGNS[:7], {}, r"\(7, 6\).*8"),
        (SIGNS, {"pilots": 7}, "only 6 patterns"),
        (0 * SIGNS, {}, "all zeros"),
        (SIGNS, {"served_users": 2, "own_training": True}, "own_training"),
        ("hadamar", {}, "hadamard"),
        ("missing.npy", {}, r"missing\.npy cannot be read"),
        ("objects.npy", {}, "no array of numbers"),
    ],
)
def test_wrong_patterns_are_refused(training, keys, cause):
    np.save("objects.npy", np.array([{}]))
    with pytest.raises(ValueError, match=cause):
        simulate(training, **keys)


def test_a_gamma_in_a_channel_file_is_used_or_remarked_on(cli, small, unrendered):
    np.savez("link.npz", **small)
    words = ("scenario.channels=link.npz", "sweep.snr_db=[0]", "trials=1")
    assert "scenario.training=link.npz" in cli("simulate", *words, "--out", "a.npz").err
    assert "not used" not in cli("simulate", *words, "scenario.training=link.npz", "--out", "b.npz").err
    np.testing.assert_allclose(np.load("b.npz")["Gamma"].squeeze(), small["Gamma"])
