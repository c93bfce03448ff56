import numpy as np
import pytest

import hybridris
from hybridris.estimators.registry import METHODS


def call(small, **changes):
    return hybridris.estimate(**{key: value for key, value in small.items() if key != "G"} | changes)


@pytest.mark.parametrize("method", METHODS)
def test_scale_layout_and_inputs_are_left_alone(small, method):
    before, base = small["Y"].copy(), call(small, method=method).channel
    assert hybridris.nmse(base, small["G"]) < 0.5
    np.testing.assert_array_equal(small["Y"], before)
    for scale in (1e-160, 1e12):
        assert hybridris.nmse(call(small, method=method, Y=small["Y"] * scale).channel, base * scale) < 1e-8
    signs = np.sign(small["Gamma"]).astype(np.int8)
    assert hybridris.nmse(call(small, method=method, Y=small["Y"].T, Gamma=signs.T).channel * 32**0.5, base) < 1e-8


@pytest.mark.parametrize("method", ["gridless", "si_vbl", "a_sbl"])
def test_complex_training(small, method):
    training = np.exp(2j * np.pi * np.random.default_rng(0).random((32, 40)))
    received = small["G"] @ training
    received += 0.02 * received.std() * np.random.default_rng(1).standard_normal(received.shape)
    assert hybridris.nmse(call(small, method=method, Y=received, Gamma=training).channel, small["G"]) < 0.03


def test_element_order(small):
    order = [z * 8 + y for y in range(8) for z in range(4)]
    np.testing.assert_allclose(
        call(small, Gamma=small["Gamma"][order], element_order="z").channel, call(small).channel[:, order]
    )


def test_a_link_skips_the_offline_stage(small, monkeypatch):
    first = call(small, method="si_vbl")
    monkeypatch.setattr("hybridris.estimators.grid.framework.find_bs_cosines", None)
    np.testing.assert_array_equal(call(small, method="si_vbl", link=first.link).channel, first.channel)
    with pytest.raises(ValueError, match=r"learnt with carrier_hz.*same geometry"):
        call(small, link=first.link, carrier_hz="30 GHz")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Y": np.full((16, 24), np.nan)}, "Y holds NaN"),
        ({"Y": np.zeros((16, 24))}, "Y is all zeros"),
        ({"Gamma": np.zeros((0, 0))}, "Gamma is empty"),
        ({"Y": np.ones((16, 25))}, "24 pilots"),
        ({"Y": np.ones((2, 2, 16, 24))}, "one matrix"),
        ({"Y": np.ones((24, 24)), "Gamma": np.ones((24, 32))}, "transposed"),
        ({"Y": "text"}, "numbers"),
        ({"ris_shape": (8, 8)}, "64 elements"),
        ({"carrier_hz": 28}, "28e9"),
        ({"distance_m": (-1, 3)}, "distance_m must be above 0"),
        ({"method": "sivbl"}, "did you mean si_vbl"),
        ({"method": "si_vbl", "kapa": 3}, "did you mean kappa"),
        ({"method": "si_vbl", "rings": 10**12}, "GB of memory.*rings"),
        ({"link": "link.npz"}, "load_link"),
    ],
)
def test_faults_raise_value_error(small, changes, cause):
    with pytest.raises(ValueError, match=cause):
        call(small, **changes)
