import re

import numpy as np
import pytest

import hybridris

from .samples import GEOMETRY, gaussian, observed, without


@pytest.mark.parametrize(
    ("stored", "said"),
    [
        (lambda data: {"G": data["G"].conj().T}, ["conjugate of G,"]),
        (lambda data: {"G": data["G"].conj()}, ["conjugate of G,"]),
        (lambda data: {"Gamma": data["Gamma"].conj()}, ["conjugate of Gamma"]),
        (lambda data: {name: data[name].conj().T for name in ("G", "Gamma")}, ["of G,", "of Gamma"]),
        (lambda data: {"G": data["G"] / gaussian(1, 32), "h_UR": gaussian(1, 32)}, ["G times h_UR"]),
        (lambda data: {"G": data["G"] / gaussian(1, 32), "h_r": gaussian(1, 32, 1).conj()}, ["conjugate of h_r"]),
    ],
)
def test_other_conventions_give_the_same_estimate_and_score(estimated, clean, stored, said):
    data, expected = clean
    result = estimated(data | stored(data))
    np.testing.assert_allclose(result.channel, expected, atol=1e-6 * np.abs(expected).max())
    assert result.errors == [pytest.approx(10 * np.log10(hybridris.nmse(expected, data["G"])), abs=0.01)]
    assert all(words in result.err for words in said)


def test_a_square_hermitian_truth(estimated):
    data = observed(antennas=32)
    result = estimated(data | {"G": data["G"].conj().T})
    assert result.errors[0] < -25
    assert "transpose" in result.err


def test_a_conjugated_gamma_is_noticed_without_the_truth(estimated, clean):
    data, expected = clean
    turned = without(data, "G") | {"Gamma": data["Gamma"].conj()}
    result = estimated(turned)
    np.testing.assert_allclose(result.channel, expected)
    assert "conjugate of Gamma, so that is used" in result.err
    assert hybridris.nmse(estimated(turned, "--conjugate", "none", "--method", "p_omp").channel, expected) > 0.5
    with pytest.warns(hybridris.EstimationWarning) as caught:
        hybridris.estimate(data["Y"], data["Gamma"].conj(), **GEOMETRY, method="p_omp")
    assert all(word in str(caught[0].message) for word in ("conjugate", "Gamma"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("pilots", [6, 12, 24])
def test_a_poor_fit_is_not_blamed_on_the_conjugate(pilots):
    for seed in range(4):
        training = observed(pilots=pilots, seed=seed)["Gamma"]
        result = hybridris.estimate(
            gaussian(seed, 16, 2) @ gaussian(9, 2, 32) @ training, training, **GEOMETRY, effort=50
        )
        assert result.warnings
        assert not any("conjugate" in warning for warning in result.warnings)


def test_the_flag_settles_conjugates(estimated, cli, clean):
    data, expected = clean
    result = estimated(data | {"Y": data["Y"].conj().T}, "--conjugate", "Y")
    np.testing.assert_allclose(result.channel, expected)
    assert not result.err
    stubborn = estimated(data | {"G": data["G"].conj()}, "--conjugate", "none")
    assert stubborn.errors[0] > 0
    assert "the NMSE may mislead" in stubborn.err
    cli("estimate", "in.mat", "--conjugate", "h").refused("--conjugate", "gamma")


def test_a_truth_at_another_scale_gets_a_note(estimated, clean):
    said = re.search(r"Y is (\S+) times G Gamma", estimated(clean[0] | {"G": clean[0]["G"] / 10}).err)
    assert float(said[1]) == pytest.approx(10, rel=0.01)
    assert "times G Gamma, at 90°" in estimated(clean[0] | {"Y": clean[0]["Y"] * 1j}).err


@pytest.mark.parametrize("keys", [("Y", "Gamma", "G"), ("Y", "Gamma")])
def test_a_stack_is_judged_by_its_clearest_block(estimated, clean, keys):
    data, expected = clean
    stack = np.stack([data["Y"] + 100 * np.abs(data["Y"]).max() * gaussian(0, 16, 24), data["Y"]], axis=-1)
    variables = {"Y": stack, "Gamma": data["Gamma"].conj(), "G": data["G"].conj().T}
    result = estimated({key: variables[key] for key in keys} | GEOMETRY)
    np.testing.assert_allclose(result.channel[..., 1], expected)
    assert "G" not in keys or result.errors[1] < -25


def test_square_arrays_are_transposed_as_the_truth_shows(estimated):
    data = observed(antennas=32, pilots=32)
    result = estimated(data | {name: data[name].T for name in ("Y", "Gamma", "G")})
    assert result.errors[0] < -25
    assert "cannot be detected" not in result.err


def test_noise_is_not_taken_for_a_factor(estimated, clean):
    for seed in range(5):
        noise = gaussian(seed, 16, 24) * 8 * np.abs(clean[0]["Y"]).mean()
        assert "note" not in estimated(clean[0] | {"Y": clean[0]["Y"] + noise}, "--method", "a_omp").err
