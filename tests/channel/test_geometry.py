import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybridris.channel.geometry import (
    Surface,
    compute_rayleigh_distance,
    parse_bs_shape,
    parse_carrier,
    parse_spacing,
    steer_bs,
    steer_far_field,
    steer_near_field,
)
from hybridris.checks import InputError

ULA, UPA = Surface((256, 1), 100e9), Surface((128, 4), 28e9)
cosines = st.floats(-0.95, 0.95)


def test_rayleigh_distances_of_table_two():
    assert round(compute_rayleigh_distance(ULA, "cells"), 1) == 98.3
    assert round(compute_rayleigh_distance(UPA, "centres"), 1) == 86.5


def test_near_field_is_the_distance_to_a_point_in_space():
    direction, distance = np.array([0.3, -0.5]), 6.0
    source = distance * np.array([np.sqrt(1 - direction @ direction), *direction])
    elements = np.array([[0, y, z] for z in range(4) for y in range(128)]) * 3e8 / 28e9 / 2
    lag = np.linalg.norm(source - elements, axis=1) - distance
    wave = steer_near_field(UPA, direction[None], np.array([distance]))[:, 0]
    np.testing.assert_allclose(wave, np.exp(-2j * np.pi * 28e9 / 3e8 * lag) / np.sqrt(512), atol=1e-10)


def test_two_spacings_are_along_y_and_z():
    surface = Surface((3, 2), 3e9, (0.4, 0.3))
    np.testing.assert_allclose(surface.positions()[[1, 3, 5]], [[0.04, 0], [0, 0.03], [0.08, 0.03]])
    assert surface.aperture == pytest.approx(np.hypot(0.08, 0.03))


@pytest.mark.parametrize(
    ("given", "spacing"),
    [
        *((form, (0.4, 0.3)) for form in ([0.4, 0.3], np.array([[0.4, 0.3]]), "0.4,0.3", "40x30mm", "4 cm, 3 cm")),
        *((form, 0.4) for form in (0.4, (0.4, 0.4), "0.4", "0.04m", "40mmx40mm")),
    ],
)
def test_a_spacing_is_read_in_wavelengths_or_as_a_length(given, spacing):
    assert parse_spacing(given, 3e9) == pytest.approx(spacing)


@pytest.mark.parametrize("given", [0, [1, 2, 3], "4cm,30mm", "wide", True])
def test_a_bad_spacing_is_refused(given):
    with pytest.raises(InputError, match="spacing"):
        parse_spacing(given, 3e9)


@given(cosines, cosines, st.floats(5, 10))
def test_lemma_1_far_times_near_is_a_near_field_wave(outgoing, incoming, distance):
    product = (
        steer_far_field(ULA, np.array([[outgoing, 0]]))
        * steer_near_field(ULA, np.array([[incoming, 0]]), np.array([distance])).conj()
    )
    offsets = np.arange(256) * ULA.pitches[0]
    difference = offsets * (outgoing - incoming) + offsets**2 * (1 - incoming**2) / (2 * distance)
    cubic = ULA.wavenumber * offsets[-1] ** 3 * 0.22 / distance**2  # bounds what the lemma leaves out
    assert np.abs(256 * product[:, 0] - np.exp(1j * ULA.wavenumber * difference)).max() < cubic


@given(cosines, cosines)
def test_proposition_1_projection_is_a_dirichlet_kernel(grid, true):
    projection = np.vdot(steer_bs(64, np.array([grid])), steer_bs(64, np.array([true])))
    gap = grid - true
    assert projection == pytest.approx(
        np.exp(-1j * np.pi * 63 * gap / 2) * np.sinc(32 * gap) / np.sinc(gap / 2), abs=1e-9
    )


@given(st.floats(-0.7, 0.7), st.floats(-0.7, 0.7), st.floats(5, 10))
def test_lemma_2_the_same_on_a_planar_surface(along_y, along_z, distance):
    outgoing, incoming = np.array([0.4, -0.2]), np.array([along_y, along_z])
    product = steer_far_field(UPA, outgoing[None]) * steer_near_field(UPA, incoming[None], np.array([distance])).conj()
    places = np.array([[y, z] for z in range(4) for y in range(128)]) * UPA.pitches
    difference = places @ (outgoing - incoming) + (np.sum(places**2, axis=1) - (places @ incoming) ** 2) / (
        2 * distance
    )
    cubic = UPA.wavenumber * UPA.aperture**3 * 0.25 / distance**2
    error = np.angle(512 * product[:, 0] * np.exp(-1j * UPA.wavenumber * difference))
    assert np.all(np.abs(error) <= cubic * (np.linalg.norm(places, axis=1) / UPA.aperture) ** 3 + 1e-9)


@pytest.mark.parametrize(
    ("given", "cause"), [("high", "such as 28e9"), (28, "For 28 GHz, write 28e9"), (28e3, r"Give it in Hz\.$")]
)
def test_a_carrier_that_is_no_radio_frequency_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        parse_carrier(given)


def test_the_shape_of_the_bs_must_fit_the_antennas():
    assert [parse_bs_shape(given, 12) for given in (None, "4x3")] == [(12, 1), (4, 3)]
    with pytest.raises(InputError, match="4 × 4, but the data have 12 antennas"):
        parse_bs_shape("4x4", 12)
