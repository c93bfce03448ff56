from dataclasses import replace

import numpy as np
import pytest

from hybridris.channel.geometry import steer_bs, steer_far_field, steer_near_field
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from tests.channel.literal_model import ERRORS, NARROW, WIDE, compute_cascade, list_paths, tabulate_paths

IMPAIRMENTS = {**ERRORS, "direct_db": 10, "diffuse_db": -10, "visible": 0.5, "spread": 0.02}


def test_a_realization_follows_the_equation_of_the_model():
    realization = draw_realization(replace(WIDE, snr_db=250, direct_db=10, **ERRORS), 1, 2)
    ris_bs, users = tabulate_paths(realization)
    hardware = np.outer(realization.antenna_errors, realization.element_errors)
    frequencies = [*WIDE.band_hz, 29e9]
    channel = np.array(
        [[hardware * compute_cascade(list_paths(ris_bs), list_paths(user), f) for f in frequencies] for user in users]
    )
    np.testing.assert_allclose(realization.channel, channel[:, :3], atol=1e-10)
    np.testing.assert_allclose(realization.at(29e9), channel[:, 3], atol=1e-10)
    signal = channel[:, :3] @ realization.training[:, None]
    received = (signal + realization.direct[..., None]) * realization.pilot_errors[:, None, None]
    np.testing.assert_allclose(realization.received, received, atol=1e-9)
    powers = np.mean(np.abs(signal) ** 2, axis=(1, 2, 3))
    np.testing.assert_allclose([one.noise_power for one in realization.by_user()], 1e-25 * powers)
    np.testing.assert_allclose(np.mean(np.abs(realization.direct) ** 2, axis=(1, 2)), 10 * powers)


def test_even_subcarriers_and_their_delays():
    scenario = replace(NARROW, subcarriers=4, bandwidth_hz=4e9, bs_paths=500)
    np.testing.assert_allclose(scenario.band_hz, [26.5e9, 27.5e9, 28.5e9, 29.5e9])
    delays = draw_realization(scenario, 0, 0).ris_bs.delays_s
    np.testing.assert_allclose(np.quantile(delays, [0, 0.5, 1]) / 0.25e-9, [0, 0.5, 1], atol=0.05)


def test_more_users_extend_fewer_and_the_carrier_is_the_narrowband_channel():
    real = replace(WIDE, users=2, pcr_db=-10, **IMPAIRMENTS)
    one, two, three = (draw_realization(replace(real, served_users=count), 1, 2) for count in (1, 2, 3))
    np.testing.assert_array_equal(three.received[:2], two.received)
    np.testing.assert_array_equal(two.received[0], one.received)
    np.testing.assert_allclose(two.at(WIDE.band_hz), two.channel)
    assert two.diffuse.shape == (2, 3, 8) and not np.allclose(two.diffuse[:, 0], two.diffuse[:, 1])
    keys = IMPAIRMENTS | {"diffuse_db": None}
    narrow, wide = (draw_realization(replace(scenario, **keys), 1, 2) for scenario in (NARROW, WIDE))
    np.testing.assert_allclose(wide.at(28e9)[0], narrow.channel)


def test_an_earlier_block_keeps_the_delays_of_the_ris_bs_paths_alone():
    now, earlier = (draw_realization(WIDE, 1, 2, age=age) for age in (0, 1))
    np.testing.assert_array_equal(now.ris_bs.delays_s, earlier.ris_bs.delays_s)
    assert not np.allclose(now.user_paths.delays_s, earlier.user_paths.delays_s, atol=0)


def test_channel_is_the_double_sum_of_eq_9():
    scenario = Scenario(ris_shape=(16, 2), antennas=8)
    realization, surface = draw_realization(scenario, 0, 0), scenario.surface
    ris_bs, user = realization.ris_bs, realization.user_paths
    incoming_waves = steer_near_field(surface, user.directions, user.distances).T
    expected = sum(
        a * b * np.outer(bs, outgoing.conj() * incoming)
        for a, bs, outgoing in zip(
            ris_bs.gains, steer_bs(8, ris_bs.bs_cosines).T, steer_far_field(surface, ris_bs.directions).T, strict=True
        )
        for b, incoming in zip(user.gains, incoming_waves, strict=True)
    )
    np.testing.assert_allclose(realization.channel, np.sqrt(8 * 32 / 4 * 32 / 3) * expected)


def test_training_and_noise():
    realization = draw_realization(Scenario(snr_db=3), 0, 0)
    signal = realization.channel @ realization.training
    assert set(np.unique(realization.training)) == {-1 / 16, 1 / 16}
    assert np.mean(np.abs(signal) ** 2) / realization.noise_power == pytest.approx(10**0.3)
    assert np.mean(np.abs(realization.received - signal) ** 2) == pytest.approx(realization.noise_power, rel=0.05)


def test_contamination_has_exactly_its_ratio_and_shares_the_ris_bs_paths():
    clean, dirty = (draw_realization(Scenario(users=4, pcr_db=level), 0, 0) for level in (None, -7))
    added = dirty.received - clean.received
    assert np.linalg.norm(added) ** 2 / np.linalg.norm(clean.channel @ clean.training) ** 2 == pytest.approx(10**-0.7)
    assert np.linalg.matrix_rank(np.hstack([added, clean.channel])) == 4


def test_sweep_points_share_the_channel_and_earlier_blocks_only_the_ris_bs_paths():
    scenario = Scenario()
    realization, other = (
        draw_realization(scenario, 3, 5),
        draw_realization(replace(scenario, snr_db=-5, pilots=32), 3, 5),
    )
    np.testing.assert_array_equal(realization.channel, other.channel)
    np.testing.assert_array_equal(realization.training[:, :32], other.training)
    earlier = draw_realization(scenario, 3, 5, age=1)
    np.testing.assert_array_equal(realization.ris_bs.gains, earlier.ris_bs.gains)
    assert not np.allclose(realization.user_paths.gains, earlier.user_paths.gains)
    assert not np.allclose(realization.channel, draw_realization(scenario, 3, 6).channel)


def test_a_given_channel_has_no_other_frequencies():
    with pytest.raises(ValueError, match="only on its own subcarriers"):
        draw_realization(NARROW, 0, 0, channel=np.ones((4, 8))).at(28e9)
