"""Every way to describe the same measurement gives the same estimate, and a pattern in the form that was given."""

import numpy as np
import pytest

import hybridris
from hybridris.channel.states import parse_states

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (6, 4), "method": "ls"}
STATES = np.array([1, 1j, -1, -1j])
INDICES = RNG.integers(0, 4, (24, 30))
G = RNG.normal(size=(3, 24, 2)) @ [1, 1j]
Y = G @ STATES[INDICES]
BY_COLUMN = np.arange(24).reshape(4, 6).T.ravel()  # the element that has each place if z runs fastest


def estimate(*arrays, **keys):
    return hybridris.estimate(*arrays, **GEOMETRY | keys)


FORMS = {
    "indices": (lambda indices: indices, {"states": STATES}),
    "text": (lambda indices: indices, {"states": "1, 1i, 180deg, 1@-90°"}),
    "degrees": (lambda indices: 90 * indices, {"states": "degrees"}),
    "radians": (lambda indices: np.pi / 2 * indices - 2 * np.pi, {"states": "radians"}),
    "coefficients": (lambda indices: STATES[indices], {}),
    "transposed": (lambda indices: indices.T, {"states": STATES}),
    "matrices": (lambda indices: indices.T.reshape(*indices.shape[1:], 4, 6), {"states": STATES}),
    "turned matrices": (lambda indices: indices.T.reshape(*indices.shape[1:], 4, 6).mT, {"states": STATES}),
    "matrices in MATLAB": (lambda indices: indices.reshape(4, 6, *indices.shape[1:]), {"states": STATES}),
    "by column": (lambda indices: indices[BY_COLUMN], {"states": STATES, "element_order": "z"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_the_patterns_is_read_predicted_and_written(form):
    write, keys = FORMS[form]
    result = estimate(Y, write(INDICES), **keys)
    np.testing.assert_allclose(result.channel, G[:, BY_COLUMN] if "element_order" in keys else G, atol=1e-9)
    np.testing.assert_allclose(result.predict(write(INDICES[:, :5])), Y[:, :5], atol=1e-9)
    choice = result.best_pattern()
    assert (choice.values.shape, choice.n_states) == (write(INDICES[:, 0]).shape, 4)
    assert set(choice.values.flat) <= set(write(INDICES).flat)
    power = np.sum(np.abs(result.predict(choice.values)) ** 2)
    assert choice.gain_db == pytest.approx(10 * np.log10(30 * power / np.sum(np.abs(Y) ** 2)))
    assert choice.gain_db == pytest.approx(estimate(Y, STATES[INDICES]).best_pattern().gain_db)


@pytest.mark.parametrize("order", ["y", "z"])
@pytest.mark.parametrize("rows", ["elements", "groups", "matrices"])
def test_groups_are_estimated_as_sums(rows, order):
    lines = INDICES[:6].T.reshape(30, 2, 3)
    elements, channel = lines.repeat(2, axis=1).repeat(2, axis=2), G.reshape(3, 4, 6)
    sums = channel.reshape(3, 2, 2, 3, 2).sum(axis=(2, 4)).repeat(2, axis=1).repeat(2, axis=2)
    received = np.einsum("mzy,tzy->mt", channel, STATES[elements])
    if order == "z":
        lines, elements, sums = lines.mT, elements.mT, sums.mT
    given = {"elements": elements.reshape(30, -1).T, "groups": lines.reshape(30, -1).T, "matrices": lines}[rows]
    result = estimate(received, given, states=STATES, group_shape="2x2", element_order=order)
    np.testing.assert_allclose(4 * result.channel, sums.reshape(3, 24), atol=1e-9)
    np.testing.assert_allclose(result.predict(given), received, atol=1e-9)
    np.testing.assert_allclose(result.predict(elements.reshape(30, -1).T), received, atol=1e-9)
    best = max(np.sum(np.abs(sums[:, ::2, ::2].reshape(3, 6) @ STATES[list(one)]) ** 2) for one in np.ndindex(*[4] * 6))
    assert np.sum(np.abs(result.predict(result.best_pattern().values)) ** 2) == pytest.approx(best)


def test_as_many_patterns_as_elements_can_still_be_given_by_group():
    result = estimate(G[:, :6] @ STATES[INDICES[:6, :24]], INDICES[:6, :24], states=STATES, group_shape=(1, 4))
    np.testing.assert_allclose(result.channel, np.tile(G[:, :6], 4) / 4, atol=1e-9)


def test_continuous_phases_are_advised_in_the_unit_and_at_the_scale_of_the_patterns():
    phases = RNG.uniform(0, 360, (24, 30))
    coefficients = np.exp(1j * np.radians(phases))
    in_degrees = estimate(G[0] @ coefficients, phases, states="degrees").best_pattern()
    scaled = estimate(G[0] @ coefficients, coefficients / 5).best_pattern()
    assert in_degrees.n_states is scaled.n_states is None
    assert abs(G[0] @ np.exp(1j * np.radians(in_degrees.values))) == pytest.approx(np.abs(G[0]).sum())
    assert abs(G[0] @ scaled.values) == pytest.approx(np.abs(G[0]).sum() / 5)


def test_other_states_can_be_asked_for():
    result = estimate(Y[0], STATES[INDICES] / 5)
    gains = [result.best_pattern(states).gain_db for states in ([1, -1], None, "radians")]
    assert (
        gains[0]
        < gains[1]
        < gains[2]
        == pytest.approx(20 * np.log10(np.abs(G[0]).sum() / np.linalg.norm(Y[0]) * 30**0.5))
    )
    assert set(result.best_pattern([1, -1]).values) == {0, 1}


@pytest.mark.parametrize(
    ("patterns", "keys", "cause"),
    [
        (INDICES + 1, {"states": STATES}, r"unknown state 4 at index \(\d+, \d+\).*Subtract 1"),
        (2 * (INDICES > 1) - 1, {"states": [1, -1]}, "unknown state -1.*leave the states out"),
        (STATES[INDICES], {"states": "degrees"}, "coefficients already"),
        (INDICES, {"states": STATES, "group_shape": (4, 1)}, "does not divide"),
        (INDICES, {"states": STATES, "group_shape": (2, 1)}, r"Pattern \d+ sets the elements 0 and 1 differently"),
        (INDICES, {"states": [0, 90, 180, 270]}, "looks like a phase"),
        (INDICES, {"states": [1, 1]}, "two different"),
        (INDICES, {"states": "on,off"}, "'on', which is not a state"),
    ],
)
def test_a_wrong_description_is_refused(patterns, keys, cause):
    with pytest.raises(ValueError, match=cause):
        estimate(Y, patterns, **keys)


def test_a_state_may_be_written_in_polar_form():
    assert parse_states("0.9, 0.5@90deg, −1+2i") == (0.9, 0.5j, -1 + 2j)


@pytest.mark.parametrize(
    ("write", "cure"),
    [
        (lambda bits: bits, "states='1,-1'"),
        (lambda bits: 180 * bits, "'degrees'"),
        (lambda bits: np.pi * bits, "'radians'"),
    ],
)
def test_states_that_are_not_declared_are_warned_of(write, cure):
    bits, wave = INDICES % 2, np.exp(0.4j * np.arange(24))
    with pytest.warns(hybridris.EstimationWarning, match=cure):
        hybridris.estimate(wave @ (1 - 2 * bits), write(bits), carrier_hz=28e9, ris_shape=(24, 1))


def test_true_on_off_training_is_not_warned_of():
    bits, wave = INDICES % 2, np.exp(0.4j * np.arange(24))
    received = wave @ bits + 0.01 * RNG.normal(size=30)
    assert hybridris.estimate(received, bits, carrier_hz=28e9, ris_shape=(24, 1)).direct is None


def test_several_users_need_a_choice():
    result = estimate(np.stack([Y, 100 * Y.conj()]), INDICES, states=STATES)
    assert result.best_pattern(user=0).gain_db == pytest.approx(estimate(Y, STATES[INDICES]).best_pattern().gain_db)
    for user in (None, 2):
        with pytest.raises(ValueError, match="from 0 to 1"):
            result.best_pattern(user=user)
