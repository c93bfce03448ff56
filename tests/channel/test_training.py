"""The built-in designs of the training."""

import numpy as np
import pytest
from scipy.linalg import dft, hadamard

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import DESIGNS, Scenario


def draw(seed=0, trial=0, **keys):
    return draw_realization(Scenario(**{"ris_shape": (16, 1), "antennas": 4, "pilots": 8} | keys), seed, trial)


def draw_patterns(seed=0, trial=0, **keys):
    """Return the reflection coefficients, which are √N times Γ."""
    return 4 * draw(seed, trial, **keys).training


def test_the_codebooks_are_those_of_scipy():
    np.testing.assert_allclose(draw_patterns(training="dft"), dft(16)[:, :8], atol=1e-12)
    np.testing.assert_allclose(draw_patterns(training="hadamard"), hadamard(16)[:, :8])
    planar = draw_patterns(training="dft", ris_shape=(8, 2), pilots=16)
    np.testing.assert_allclose(planar, np.kron(dft(2), dft(8)), atol=1e-12)


@pytest.mark.parametrize(("design", "codebook"), [("random_dft", dft(16)), ("random_hadamard", hadamard(16))])
def test_a_random_codebook_takes_other_columns_in_each_trial(design, codebook):
    chosen = []
    for trial in (0, 1):
        overlaps = np.abs(codebook.conj().T @ draw_patterns(trial=trial, training=design))
        np.testing.assert_allclose(overlaps.max(axis=0), 16)
        chosen.append(set(overlaps.argmax(axis=0)))
    assert len(chosen[0]) == len(chosen[1]) == 8
    assert chosen[0] != chosen[1]


@pytest.mark.parametrize(("design", "pilots"), [("dft", 21), ("hadamard", 32)])
def test_a_long_codebook_has_orthogonal_rows(design, pilots):
    patterns = draw_patterns(training=design, pilots=pilots)
    np.testing.assert_allclose(patterns @ patterns.conj().T, pilots * np.eye(16), atol=1e-9)


def test_the_random_designs_take_their_values():
    assert set(draw_patterns().ravel()) == set(draw_patterns(training="fixed").ravel()) == {1, -1}
    assert set(draw_patterns(training="on_off").ravel()) == {0, 1}
    phases = draw_patterns(training="phases", pilots=400)
    np.testing.assert_allclose(np.abs(phases), 1)
    assert np.abs([phases.mean(), (phases**2).mean()]).max() < 0.05


def test_fixed_is_the_same_under_every_seed():
    np.testing.assert_array_equal(draw_patterns(0, 0, training="fixed"), draw_patterns(5, 3, training="fixed"))
    assert (draw_patterns(0, 0) != draw_patterns(0, 1)).any()


@pytest.mark.parametrize("design", DESIGNS)
def test_a_design_keeps_the_channel_and_more_pilots_extend_it(design):
    short, long = draw(training=design), draw(training=design, pilots=12)
    np.testing.assert_array_equal(short.channel, draw().channel)
    np.testing.assert_allclose(short.training, long.training[:, :8])


def test_scrambling_gives_each_element_one_sign():
    signs = draw_patterns(training="dft", scramble=True) / draw_patterns(training="dft")
    np.testing.assert_allclose(signs, signs[:, :1].real.round().repeat(8, axis=1), atol=1e-12)
    assert set(signs[:, 0].real.round()) == {1, -1}


def test_a_codebook_is_rounded_to_the_states():
    patterns = draw_patterns(training="dft", states=(1, 1j, -1, -1j))
    np.testing.assert_allclose(patterns**4, 1, atol=1e-12)
    assert np.abs(np.angle(patterns / dft(16)[:, :8])).max() <= np.pi / 4 + 1e-6


def test_the_snr_is_that_of_the_received_pilots_or_of_the_channel():
    for design in ("random", "on_off", "dft"):
        truth = draw(training=design, snr_db=10)
        assert truth.noise_power == pytest.approx(np.mean(np.abs(truth.channel @ truth.training) ** 2) / 10)
        truth = draw(training=design, snr_db=10, snr_of="channel")
        assert truth.noise_power == pytest.approx(np.mean(np.abs(truth.channel) ** 2) / 10)
