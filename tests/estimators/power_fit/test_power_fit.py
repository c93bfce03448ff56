"""The contract of every method covers power_fit too. These tests are of what is particular to powers."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import hybridris
from hybridris.analysis.metrics import compute_power_nmse
from hybridris.channel.geometry import Surface
from hybridris.estimators.gridless.model.terms import make_spherical_phase
from hybridris.estimators.power_fit.model import Fits, Readings, linearise, measure_costs, solve

GEOMETRY = {"carrier_hz": 6e9, "ris_shape": (12, 8), "states": [1, -1]}


def measure(seed, static, pilots=40, scattered=0.0):
    """Return the powers, the bits and the channel of two spherical waves, at an SNR of 25 dB."""
    rng = np.random.default_rng(seed)
    z, y = 0.025 * (np.indices((8, 12)).reshape(2, -1) - [[3.5], [5.5]])
    distances = [np.sqrt(1 + (y - end[0]) ** 2 + (z - end[1]) ** 2) for end in rng.uniform(-0.8, 0.8, (2, 2))]
    channel = [1, 0.3] @ np.exp(-2j * np.pi * np.array(distances) / 0.05) + scattered * rng.normal(size=(96, 2)) @ [
        1,
        1j,
    ]
    bits = rng.integers(0, 2, (96, pilots))
    return np.abs(channel @ (1 - 2 * bits) + static + 0.4 * rng.normal(size=(pilots, 2)) @ [1, 1j]) ** 2, bits, channel


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("static", [0, 10j, 100])
def test_powers_give_the_channel_and_the_pattern_with_any_static_path(static):
    powers, bits, channel = measure(1, static)
    result = hybridris.estimate(10 * np.log10(powers), bits, power="dBm", **GEOMETRY)
    assert compute_power_nmse(result.channel, channel[None]) < 0.1
    np.testing.assert_allclose(np.abs(result.predict(bits)[0]), np.sqrt(powers), atol=2.5)
    signs = np.sign((channel * np.exp(2j * np.pi * np.arange(256) / 256)[:, None]).real)
    reached = abs(channel @ (1 - 2 * (choice := result.best_pattern()).values) + static)
    assert 20 * np.log10(np.abs(signs @ channel + static).max() / reached) < 0.25
    assert choice.gain_db == pytest.approx(10 * np.log10(reached**2 / powers.mean()), abs=0.7)


def test_the_expected_error_is_near_the_true_one():
    errors = []
    for seed in range(4):
        powers, bits, channel = measure(seed, 20, 64, scattered=0.2)
        result = hybridris.estimate(powers, bits, power="linear", search_width=2, **GEOMETRY)
        errors.append([result.expected_nmse, compute_power_nmse(result.channel, channel[None])])
    expected, true = np.mean(errors, axis=0)
    assert true / 2 < expected < 2 * true


def test_powers_of_other_patterns_are_warned_of():
    with pytest.warns(hybridris.EstimationWarning, match="too few or too noisy"):
        hybridris.estimate(measure(1, 20)[0], measure(2, 20)[1], power="linear", **GEOMETRY)


def test_antennas_that_all_read_the_same_do_not_make_a_chance_fit_certain():
    rng = np.random.default_rng(0)
    powers = np.abs(rng.normal(size=(24, 2)) @ [1, 1j] + 0.03 * rng.normal(size=(4, 24, 2)) @ [1, 1j]) ** 2
    with pytest.warns(hybridris.EstimationWarning, match="too few or too noisy"):
        hybridris.estimate(powers, rng.integers(0, 2, (96, 24)), power="linear", search_width=2, **GEOMETRY)


def test_a_dropout_is_named():
    powers, bits, _ = measure(1, 200)
    powers[7] /= 1000
    with pytest.warns(hybridris.EstimationWarning, match="Reading 7, counted from 0"):
        hybridris.estimate(powers, bits, power="linear", **GEOMETRY)


@pytest.fixture
def problem():
    rng, phase = np.random.default_rng(0), make_spherical_phase(Surface((6, 4), 6e9), 0.3)
    data = Readings(rng.random((4, 9)), rng.normal(size=(24, 9, 2)) @ [0.2, 0.2j], np.array([0.9, 1.1]), phase)
    waves, gains = rng.normal(size=(1, 2, len(phase.labels))), rng.normal(size=(1, 4, 3, 2)) @ [1, 1j]
    return data, Fits(waves, gains, np.array([0.3]), np.zeros(1))


def make_dense(linear):
    by_gains = np.einsum("rtg,rs->rtsg", linear.by_gains[0], np.eye(4)).reshape(36, -1)
    return np.hstack([linear.by_waves[0].reshape(36, -1), by_gains])


def test_the_jacobian_is_the_finite_difference(problem):
    data, fits = problem
    linear, step = linearise(data, fits)[0], 1e-6 * np.random.default_rng(1).normal(size=fits.waves.size + 24)
    waves, gains = step[:-24].reshape(fits.waves.shape), step[-24:].view(complex).reshape(fits.gains.shape)
    moved = linearise(data, Fits(fits.waves + waves, fits.gains + gains, fits.noises, fits.scores))[0]
    np.testing.assert_allclose((linear.residual - moved.residual).ravel(), make_dense(linear) @ step, atol=1e-9)


def test_the_score_is_the_evidence_of_the_linear_model(problem, monkeypatch):
    monkeypatch.setattr("hybridris.estimators.power_fit.model._PHASE_STIFFNESS", 0)
    data, fits = problem
    linear = linearise(data, fits)[0]
    step, jacobian = solve(data, fits, linear), make_dense(linear)
    precisions = np.concatenate(
        [data.wave_precisions, data.wave_precisions, data.gain_precisions.repeat([2, 4], 1).flat]
    )
    offsets = fits.waves - data.phase.means
    offsets[..., :2] = 0
    mean = -jacobian @ np.concatenate([offsets.flat, fits.gains.view(float).flat])
    evidence = multivariate_normal(mean, jacobian / precisions @ jacobian.T + 0.3 * np.eye(36))
    score = measure_costs(data, fits, linear.residual) - step.decreases + step.penalties
    assert score[0] + 18 * np.log(2 * np.pi) == pytest.approx(-evidence.logpdf(linear.residual.ravel()))


@pytest.mark.parametrize(
    ("change", "keys", "cause"),
    [
        (np.log10, {"power": "dBm", "method": "gridless"}, "gridless needs complex samples"),
        (lambda powers: 1j * powers, {"power": "linear"}, "Y is complex"),
        (lambda powers: -powers, {"power": "linear"}, "cannot be negative.*'dBm'"),
        (lambda powers: np.where(powers > 9, -50, -999), {"power": "dBm"}, "cannot be in dBm"),
        (np.log10, {"power": "watts"}, "dBm, linear"),
        (lambda powers: 1j * powers, {"method": "power_fit"}, "only power readings"),
    ],
)
def test_readings_of_the_wrong_kind_are_refused(change, keys, cause):
    powers, bits, _ = measure(1, 0)
    with pytest.raises(ValueError, match=cause):
        hybridris.estimate(change(powers), bits, **GEOMETRY | keys)


@pytest.mark.parametrize(("offset", "cure"), [(-60, "power='dBm'"), (-15, "power='dBm'"), (60, "power='linear'")])
def test_powers_are_never_taken_for_samples_in_silence(offset, cure):
    powers, bits, _ = measure(1, 0, 100)
    with pytest.warns(hybridris.EstimationWarning, match=cure):
        hybridris.estimate(10 * np.log10(powers) + offset + 0j, bits, method="ls", **GEOMETRY)
