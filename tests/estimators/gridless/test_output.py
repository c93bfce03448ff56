"""The posterior mean, its expected error, and the warnings that follow from that."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import dft, hadamard

import hybridris
from hybridris.analysis.bounds import compute_crb
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.gridless.effects.phase_noise import PhaseNoise
from hybridris.estimators.gridless.method import Options, make_first_fit
from hybridris.estimators.gridless.model.ridge import fit_ridge

BASE = Scenario(carrier_hz=28e9, ris_shape=(64, 1), antennas=16, pilots=48, snr_db=15, bs_paths=2, user_paths=2)


def run(trial=0, training=None, options=(), **keys):
    """The estimate, and its true and expected NMSE in dB."""
    scenario = replace(BASE, **keys)
    drawn = draw_realization(scenario, 4, trial)
    received = drawn.received
    if training is not None:
        received = received + drawn.channel @ (training - drawn.training)
    arguments = {"carrier_hz": 28e9, "ris_shape": scenario.ris_shape, "effort": 150} | dict(options)
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        result = hybridris.estimate(received, drawn.training if training is None else training, **arguments)
    return result, *(10 * np.log10([hybridris.nmse(result.channel, drawn.channel), result.expected_nmse]))


@pytest.mark.parametrize("pilots", [16, 64])
def test_the_expected_error_of_a_clean_link_is_near_the_bound(pilots):
    for trial in range(3):
        scenario = replace(BASE, pilots=pilots)
        bound = 10 * np.log10(compute_crb(draw_realization(scenario, 4, trial), scenario))
        assert run(trial, pilots=pilots)[2] == pytest.approx(bound, abs=1.5)


@pytest.mark.parametrize(
    "keys",
    [{"snr_db": -5}, {"snr_db": 35}, {"diffuse_db": -10}, {"ris_error_deg": 10}, {"bs_error_deg": 10}, {"antennas": 1}],
    ids=str,
)
def test_the_expected_error_follows_the_true_one(keys):
    misses = [true - expected for _, true, expected in (run(trial, **keys) for trial in range(5))]
    assert abs(np.median(misses)) < 3


def test_an_overloaded_fit_is_not_worse_than_zero_and_says_so():
    for trial in range(4):
        result, true, expected = run(trial, pilots=8, snr_db=35, bs_paths=1, user_paths=10)
        assert true < 0.3
        assert expected > -3
        assert re.search(r"too few pilots \(T = 8\)", result.warnings[0])


def test_weak_evidence_gives_a_shrunk_estimate_and_not_zero():
    trials = [run(trial, pilots=12, snr_db=-12, bs_paths=1, user_paths=1) for trial in range(12)]
    unsure = [true for result, true, _ in trials if not result.n_paths]
    assert len(unsure) >= 4
    assert np.mean(unsure) < -0.2
    assert max(unsure) < 0.5


def test_a_rank_two_channel_of_no_paths_is_left_to_ridge_regression():
    rng = np.random.default_rng(10)
    channel = draw_complex_normal(rng, 16, 2) @ draw_complex_normal(rng, 2, 32)
    training = np.exp(2j * np.pi * rng.random((32, 12)))
    with pytest.warns(hybridris.EstimationWarning, match="ridge regression"):
        result = hybridris.estimate(channel @ training, training, carrier_hz=28e9, ris_shape=(8, 4), effort=200)
    assert result.expected_nmse == pytest.approx(1 - 12 / 32, abs=0.1)
    seen = channel @ training @ np.linalg.pinv(training)
    assert hybridris.nmse(result.channel, channel) == pytest.approx(hybridris.nmse(seen, channel), abs=0.02)


def test_a_path_in_a_blind_direction_takes_no_huge_gain():
    training = dft(64)[:, np.random.default_rng(0).permutation(64)[:16]] / 8
    assert max(run(trial, training, pilots=16, antennas=8)[1] for trial in range(10)) < 1


def test_the_tones_of_hadamard_patterns_are_no_drift():
    for trial in range(3):
        result, true, _ = run(trial, hadamard(64) / 8, pilots=64, antennas=2, bs_paths=1, user_paths=1)
        assert "drift_turns" not in result.impairments
        assert true < -25


@pytest.mark.parametrize("trial", [6, 17, 27])
def test_a_beam_sweep_over_a_direct_path_is_no_phase_noise(trial):
    result, true, _ = run(trial, dft(64) / 8, pilots=64, antennas=4, bs_paths=1, user_paths=1, direct_db=10, snr_db=25)
    assert list(result.impairments) == ["direct_db"]
    assert true < -30


def test_a_trend_in_the_phase_noise_counts_as_half_its_rotation():
    rotation = 0.6  # from the first pilot to the middle of the block
    noise = PhaseNoise(np.linspace(-rotation, rotation, 20), np.zeros(20))
    assert noise.predict_channel_error(None) == pytest.approx(abs(1 - np.exp(1j * rotation)) ** 2 / 2)


def test_a_few_elements_do_not_vouch_for_all_the_others():
    training = np.eye(256)[:, np.random.default_rng(0).permutation(256)[:10]]
    for trial in (1, 2, 4):
        _, true, expected = run(trial, training, ris_shape=(16, 16), pilots=10, bs_paths=5, user_paths=7, snr_db=35)
        assert true < 0.3
        assert expected > -3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"snr_db": -15}, "SNR is too low for 48 pilots"),
        ({"pilots": 10, "user_paths": 6}, r"too few pilots \(T = 10\)"),
        ({"pilots": 24, "training": dft(64)[:, :24] / 8}, "likely cause is the training"),
        ({"ris_shape": (256, 1), "pilots": 128, "diffuse_db": 10}, "does not fit.*Check ris_shape"),
        ({"ris_shape": (256, 1), "pilots": 64, "user_paths": 5, "options": {"max_paths": 2}}, "reached max_paths"),
    ],
)
def test_a_warning_gives_the_expected_error_and_its_cause(keys, cause):
    result, _, expected = run(**keys)
    assert result.warnings[-1].startswith(f"The expected NMSE is about {expected:z.0f} dB.")
    assert re.search(cause, result.warnings[-1])


@pytest.mark.parametrize(
    "keys",
    [{"pilots": 10, "snr_db": 30, "user_paths": 1}, {"options": {"max_paths": 2}}, {"pilots": 96, "snr_db": 200}],
)
def test_a_good_estimate_does_not_warn(keys):
    result, true, _ = run(**keys)
    assert true < -25
    assert result.warnings == ()


def test_ridge_regression_matches_the_dense_gaussian_posterior():
    """With many rows the evidence fixes both variances, so the mean over them is the LMMSE estimate."""
    rng = np.random.default_rng(0)
    channel, training = draw_complex_normal(rng, 200, 16), draw_complex_normal(rng, 16, 24)
    received = channel @ training + 2 * draw_complex_normal(rng, 200, 24)
    observation = hybridris.Observation(received, training, 28e9, (16, 1))
    user = make_first_fit(observation, Options())[0].user
    ridge, scale = fit_ridge(user), user.data.channel_scale
    covariance = np.linalg.inv(training @ training.conj().T / 4 + np.eye(16))
    assert hybridris.nmse(scale * ridge.compute_mean()[0], received @ training.conj().T @ covariance / 4) < 1e-3
    assert scale**2 * ridge.error == pytest.approx(200 * np.trace(covariance).real, rel=0.06)
    assert user.data.received_scale**2 * ridge.noise == pytest.approx(4, rel=0.06)
