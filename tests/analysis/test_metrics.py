import doctest
from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.metrics import _choose_beams, compute_rate
from hybridris.analysis.sample import make_sample
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.harness.trial import compute_perfect_rate

SMALL = Scenario(ris_shape=(8, 4), antennas=8, pilots=12, bs_paths=2, user_paths=3)
JOINT = {"subcarriers": 3, "bandwidth_hz": 1e10, "served_users": 2, "own_training": True}


def rank_one(subcarriers=1):
    rng = np.random.default_rng(0)
    left, right = draw_complex_normal(rng, subcarriers, 8), draw_complex_normal(rng, 32)
    return left, right, left[:, :, None] * right


@pytest.mark.parametrize(("subcarriers", "scale"), [(1, 1), (3, -2j), (3, 1e300), (3, 1e-310)])
def test_the_rate_of_a_rank_one_channel_has_a_closed_form(subcarriers, scale):
    left, right, channel = rank_one(subcarriers)
    gains = np.linalg.norm(left, axis=1) ** 2 * np.abs(right).sum() ** 2 / 32
    assert compute_rate(scale * channel, channel, 0.3) == pytest.approx(np.log2(1 + gains / 0.3).mean())


def test_the_beams_come_from_the_estimate_and_the_score_from_the_truth():
    left, right, estimate = rank_one()
    truth = draw_complex_normal(np.random.default_rng(1), 1, 8, 32)
    amplitude = left[0].conj() @ truth[0] @ (right.conj() / np.abs(right)) / np.linalg.norm(left) / np.sqrt(32)
    assert compute_rate(estimate, truth, 2.0) == pytest.approx(np.log2(1 + abs(amplitude) ** 2 / 2))
    assert compute_rate(0 * estimate, truth, 2.0) == 0


def test_the_beams_are_feasible_and_converged():
    channel = draw_realization(SMALL, 0, 0).channel
    phases, (combiner,) = _choose_beams(channel[None])
    np.testing.assert_allclose([*np.abs(phases) * np.sqrt(32), np.linalg.norm(combiner)], 1)
    row = combiner.conj() @ channel
    assert abs(row @ phases) == pytest.approx(np.abs(row).sum() / np.sqrt(32), rel=1e-3)


def test_each_user_has_its_own_beams_and_noise():
    realization = draw_realization(replace(SMALL, **JOINT), 0, 0)
    own = [compute_rate(user.channel, user.channel, user.noise_power) for user in realization.by_user()]
    assert compute_perfect_rate(make_sample(replace(SMALL, **JOINT), realization)) == pytest.approx(np.mean(own))


def test_nmse_counts_a_weak_user_as_much_as_a_strong_one():
    truth = np.array([[1.0, 1.0], [1e-3, 1e-3]])
    assert hybridris.nmse(truth * [[1], [0]], truth, users=True) == pytest.approx(0.5)
    with pytest.raises(ValueError, match="user 1 is all zeros"):
        hybridris.nmse(truth, truth * [[1], [0]], users=True)


def test_nmse_refuses_shapes_that_do_not_fit():
    with pytest.raises(ValueError, match=r"shape \(2,\), but the true channel has shape \(3,\)"):
        hybridris.nmse(np.ones(2), np.ones(3))
    with pytest.raises(ValueError, match="first axis of users"):
        hybridris.nmse(np.ones(2), np.ones(2), users=True)


def test_the_examples_of_nmse_are_right():
    (examples,) = doctest.DocTestFinder().find(hybridris.nmse, globs={})
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed
