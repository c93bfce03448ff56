"""Predictions for new patterns, and the check on held-out pilots."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.hold_out import cross_validate, predict_by_ridge

pytestmark = pytest.mark.filterwarnings("ignore::hybridris.EstimationWarning")
GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (8, 4)}
BASE = Scenario(antennas=8, pilots=40, snr_db=20, bs_paths=2, user_paths=2, **GEOMETRY)
NEW = np.random.default_rng(0).choice([-1.0, 1.0], (32, 32)) / np.sqrt(32)


@pytest.mark.parametrize("method", ["gridless", "ls"])
@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("subcarriers", [1, 2])
def test_a_prediction_has_the_axes_of_y(method, users, subcarriers):
    scenario = replace(BASE, served_users=users, subcarriers=subcarriers, bandwidth_hz=1e9, pilots=96)
    drawn = draw_realization(scenario, 1, 0)
    result = hybridris.estimate(
        drawn.received, drawn.training, frequencies_hz=scenario.band_hz, method=method, **GEOMETRY
    )
    assert hybridris.nmse(result.predict(NEW[:, :5]), drawn.channel @ NEW[:, :5]) < 0.02
    np.testing.assert_allclose(result.predict(NEW[:, 0]), result.predict(NEW)[..., 0])
    assert (result.expected_nmse is None) == (method == "ls")
    if users > 1:
        own = result.predict(np.stack([NEW[:, :3], NEW[:, 3:6]]))
        np.testing.assert_allclose(own[1], result.predict(NEW[:, 3:6])[1])


def test_a_prediction_has_the_direct_path_and_takes_patterns_in_the_form_of_gamma():
    drawn = draw_realization(replace(BASE, direct_db=10), 1, 0)
    order = np.arange(32).reshape(4, 8).T.ravel()
    result = hybridris.estimate(drawn.received.T, 5 * drawn.training[order].T, element_order="z", **GEOMETRY)
    truth = drawn.channel @ NEW + drawn.direct[:, None]
    assert hybridris.nmse(result.predict(5 * NEW[order].T), truth) < 1e-3
    assert hybridris.nmse(result.predict(np.zeros(32)), drawn.direct) < 1e-3


@pytest.mark.parametrize(
    ("patterns", "cause"),
    [
        (np.ones((31, 3)), "32 elements"),
        (np.ones((2, 32, 3)), "32 elements"),
        (np.full(32, np.nan), "NaN"),
        (1, "scalar"),
    ],
)
def test_bad_patterns_are_refused(small, patterns, cause):
    result = hybridris.estimate(small["Y"], small["Gamma"], method="ls", **GEOMETRY)
    with pytest.raises(ValueError, match=cause):
        result.predict(patterns)


@pytest.mark.parametrize("keys", [{}, {"direct_db": 20}, {"drift_turns": 0.3}], ids=str)
def test_a_good_fit_leaves_about_the_noise(keys):
    drawn = draw_realization(replace(BASE, **keys), 1, 0)
    found = cross_validate(partial(hybridris.estimate, **GEOMETRY), 1e-200 * drawn.received, drawn.training, 5)
    assert 0.007 < found.method < 0.02 < found.ridge


def test_no_fit_sees_the_pilots_that_it_predicts():
    rng = np.random.default_rng(0)
    received, training = rng.standard_normal((8, 30)), rng.standard_normal((32, 30))
    found = cross_validate(partial(hybridris.estimate, method="ls", **GEOMETRY), received, training, 5)
    assert found.method > 2  # least squares would fit any pilots that it saw exactly
    assert found.ridge == pytest.approx(1, abs=0.15)


def test_ridge_regression_is_exact_for_a_determined_system_with_a_constant():
    rng = np.random.default_rng(0)
    channel, training = rng.standard_normal((2, 3, 6)), np.exp(2j * np.pi * rng.random((2, 6, 20)))
    new = rng.standard_normal((2, 6, 4))
    np.testing.assert_allclose(predict_by_ridge(channel @ training + 3j, training, new), channel @ new + 3j, atol=1e-4)


def test_too_few_pilots_are_refused(small):
    with pytest.raises(ValueError, match="only 2 of 3"):
        cross_validate(partial(hybridris.estimate, **GEOMETRY), small["Y"][:, :3], small["Gamma"][:, :3], 5)
