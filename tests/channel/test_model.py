from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybridris.channel.geometry import Surface, far_field, near_field, plane_wave, rayleigh_distance
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

ULA, UPA = Surface((256, 1), 100e9), Surface((128, 4), 28e9)
cosines = st.floats(-0.95, 0.95)


def test_rayleigh_distances_of_table_two():
    assert round(rayleigh_distance(ULA, "cells"), 1) == 98.3
    assert round(rayleigh_distance(UPA, "centres"), 1) == 86.5


def test_near_field_is_the_distance_to_a_point_in_space():
    direction, distance = np.array([0.3, -0.5]), 6.0
    source = distance * np.array([np.sqrt(1 - direction @ direction), *direction])
    elements = np.array([[0, y, z] for z in range(4) for y in range(128)]) * 3e8 / 28e9 / 2
    lag = np.linalg.norm(source - elements, axis=1) - distance
    wave = near_field(UPA, direction[None], np.array([distance]))[:, 0]
    np.testing.assert_allclose(wave, np.exp(-2j * np.pi * 28e9 / 3e8 * lag) / np.sqrt(512), atol=1e-10)


@given(cosines, cosines, st.floats(5, 10))
def test_lemma_1_far_times_near_is_a_near_field_wave(departure, arrival, distance):
    product = (
        far_field(ULA, np.array([[departure, 0]]))
        * near_field(ULA, np.array([[arrival, 0]]), np.array([distance])).conj()
    )
    offsets = np.arange(256) * ULA.pitch
    difference = offsets * (departure - arrival) + offsets**2 * (1 - arrival**2) / (2 * distance)
    cubic = ULA.wavenumber * offsets[-1] ** 3 * 0.22 / distance**2  # bounds what the lemma leaves out
    assert np.abs(256 * product[:, 0] - np.exp(1j * ULA.wavenumber * difference)).max() < cubic


@given(cosines, cosines)
def test_proposition_1_projection_is_a_dirichlet_kernel(grid, true):
    projection = np.vdot(plane_wave(64, np.array([grid])), plane_wave(64, np.array([true])))
    gap = grid - true
    assert projection == pytest.approx(
        np.exp(-1j * np.pi * 63 * gap / 2) * np.sinc(32 * gap) / np.sinc(gap / 2), abs=1e-9
    )


def test_channel_is_the_double_sum_of_eq_9():
    scenario = Scenario(ris_shape=(16, 2), antennas=8)
    block, surface = draw_realization(scenario, 0, 0), scenario.surface
    link, user = block.link, block.user
    arrivals = near_field(surface, user.directions, user.distances).T
    expected = sum(
        a * b * np.outer(bs, departure.conj() * arrival)
        for a, bs, departure in zip(
            link.gains, plane_wave(8, link.bs_cosines).T, far_field(surface, link.directions).T, strict=True
        )
        for b, arrival in zip(user.gains, arrivals, strict=True)
    )
    np.testing.assert_allclose(block.channel, np.sqrt(8 * 32 / 4 * 32 / 3) * expected)


def test_training_and_noise():
    block = draw_realization(Scenario(snr_db=3), 0, 0)
    signal = block.channel @ block.training
    assert set(np.unique(block.training)) == {-1 / 16, 1 / 16}
    assert np.mean(np.abs(signal) ** 2) / block.noise_power == pytest.approx(10**0.3)
    assert np.mean(np.abs(block.received - signal) ** 2) == pytest.approx(block.noise_power, rel=0.05)


def test_contamination_has_exactly_its_ratio_and_shares_the_link():
    clean, dirty = (draw_realization(Scenario(users=4, pcr_db=level), 0, 0) for level in (None, -7))
    added = dirty.received - clean.received
    assert np.linalg.norm(added) ** 2 / np.linalg.norm(clean.channel @ clean.training) ** 2 == pytest.approx(10**-0.7)
    assert np.linalg.matrix_rank(np.hstack([added, clean.channel])) == 4


def test_sweep_points_share_the_channel_and_earlier_blocks_only_the_link():
    scenario = Scenario()
    block, other = draw_realization(scenario, 3, 5), draw_realization(replace(scenario, snr_db=-5, pilots=32), 3, 5)
    np.testing.assert_array_equal(block.channel, other.channel)
    np.testing.assert_array_equal(block.training[:, :32], other.training)
    earlier = draw_realization(scenario, 3, 5, age=1)
    np.testing.assert_array_equal(block.link.gains, earlier.link.gains)
    assert not np.allclose(block.user.gains, earlier.user.gains)
    assert not np.allclose(block.channel, draw_realization(scenario, 3, 6).channel)


@given(st.floats(-0.7, 0.7), st.floats(-0.7, 0.7), st.floats(5, 10))
def test_lemma_2_the_same_on_a_planar_surface(along_y, along_z, distance):
    departure, arrival = np.array([0.4, -0.2]), np.array([along_y, along_z])
    product = far_field(UPA, departure[None]) * near_field(UPA, arrival[None], np.array([distance])).conj()
    places = np.array([[y, z] for z in range(4) for y in range(128)]) * UPA.pitch
    difference = places @ (departure - arrival) + (np.sum(places**2, axis=1) - (places @ arrival) ** 2) / (2 * distance)
    cubic = UPA.wavenumber * UPA.aperture**3 * 0.25 / distance**2
    error = np.angle(512 * product[:, 0] * np.exp(-1j * UPA.wavenumber * difference))
    assert np.all(np.abs(error) <= cubic * (np.linalg.norm(places, axis=1) / UPA.aperture) ** 3 + 1e-9)
