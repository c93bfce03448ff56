"""What a user's channel model and training design may return. These tests call them in this process."""

import importlib.util

import numpy as np
import pytest

from hybridris import Geometry
from hybridris.channel.scenario import Scenario
from hybridris.harness.plugins.sources import draw_from_design, draw_from_model

SMALL = {"ris_shape": (4, 2), "antennas": 3, "pilots": 5}


def draw_pair(rng, geometry):
    return rng.normal(size=(geometry.antennas, geometry.elements)), rng.normal(size=geometry.elements)


def call_model(function, seed=0, trial=0, **keys):
    return draw_from_model(function, {}, Scenario(**SMALL | keys), seed, trial)


def test_a_model_depends_on_the_seed_and_the_trial_alone():
    for model in (draw_pair, lambda rng, geometry: np.random.randn(3, 8)):
        first = call_model(model)[0]["channel"]
        np.testing.assert_array_equal(call_model(model, snr_db=30, pilots=9)[0]["channel"], first)
        assert not np.isin(call_model(model, seed=1)[0]["channel"], first).any()
        assert not np.isin(call_model(model, trial=1)[0]["channel"], first).any()


def test_users_share_the_ris_bs_channel_of_a_pair():
    given, notes = call_model(draw_pair, served_users=2, users=3, pcr_db=0)
    first, second = given["channel"]
    for other in (second, *given["copilots"]):
        assert np.linalg.matrix_rank(other / first) == 1
        assert not np.allclose(other, first)
    assert not notes
    assert "(G_RB, h_UR)" in call_model(lambda rng, geometry: rng.normal(size=(3, 8)), served_users=2)[1][0]


def test_a_model_may_fill_one_array_again():
    buffer = np.zeros((3, 8))
    first, second = call_model(lambda rng, geometry: rng.random(out=buffer), served_users=2)[0]["channel"]
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, "returned nothing"),
        (np.ones((8, 3)), r"shape \(8, 3\).*\(3, 8\): antennas × elements"),
        (np.zeros((3, 8)), "all zeros"),
        (np.full((3, 8), np.nan), "NaN|finite"),
        ({"G_RB": np.ones((3, 8))}, "G_RB and h_UR"),
        ({"G": np.ones((3, 8)), "h_ub": np.ones(3)}, "h_ub.*h_UB"),
        ((np.ones((3, 8)), np.ones(7)), r"h_UR has shape \(7,\)"),
    ],
)
def test_a_wrong_channel_is_refused(result, cause):
    with pytest.raises(ValueError, match=cause):
        call_model(lambda rng, geometry: result)


def test_a_design_is_called_for_each_user_who_has_an_own_training():
    def design(rng, geometry, extra=0):
        return np.exp(1j * rng.normal(size=(geometry.elements, geometry.pilots + extra)))

    scenario = Scenario(**SMALL, served_users=2, own_training=True)
    first, second = draw_from_design(design, {}, scenario, 0, 0, 0)[0]["training"]
    assert first.shape == (8, 5)
    assert not np.allclose(first, second)
    with pytest.raises(ValueError, match=r"\(8, 6\).*\(8, 5\)"):
        draw_from_design(design, {"extra": 1}, scenario, 0, 0, 0)


def test_the_rician_example_has_its_factor_and_its_spherical_waves(root):
    spec = importlib.util.spec_from_file_location("rician", root / "examples/rician.py")
    spec.loader.exec_module(rician := importlib.util.module_from_spec(spec))
    geometry, rng = Geometry(carrier_hz=28e9, ris_shape=(64, 1), bs_shape=(2, 1)), np.random.default_rng(0)
    powers, shares = [], []
    for _ in range(400):
        parts = rician.draw(rng, geometry, k_db=3)
        distances = np.linalg.norm(geometry.element_positions_m - parts["position_m"], axis=1)
        powers.append([np.mean(np.abs(parts[name]) ** 2) for name in ("h_UR", "G_RB")])
        shares.append(np.mean(parts["h_UR"] * np.exp(2j * np.pi * distances / geometry.wavelength_m)))
    np.testing.assert_allclose(np.mean(powers, axis=0), 1, atol=0.05)
    assert np.mean(shares) ** 2 == pytest.approx(2 / 3, abs=0.03)
