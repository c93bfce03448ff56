from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.metrics import beams, block_rate, nmse, rate
from hybridris.analysis.references import oracle_ls
from hybridris.channel.paths import complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError

SMALL = Scenario(ris_shape=(8, 4), antennas=8, pilots=12, bs_paths=2, user_paths=3)
JOINT = {"subcarriers": 3, "bandwidth_hz": 1e10, "served_users": 2, "own_training": True}
REAL = {"direct_db": 0, "bs_error_deg": 30, "bs_error_db": 2, "ris_error_deg": 30, "phase_noise_deg": 20}


def rank_one(subcarriers=1):
    rng = np.random.default_rng(0)
    left, right = complex_normal(rng, subcarriers, 8), complex_normal(rng, 32)
    return left, right, left[:, :, None] * right


@pytest.mark.parametrize("subcarriers", [1, 3])
@pytest.mark.parametrize("scale", [1, -2j, 1e300, 1e-310])
def test_the_rate_of_a_rank_one_channel_has_a_closed_form(subcarriers, scale):
    left, right, channel = rank_one(subcarriers)
    gains = np.linalg.norm(left, axis=1) ** 2 * np.abs(right).sum() ** 2 / 32
    assert rate(scale * channel, channel, 0.3) == pytest.approx(np.log2(1 + gains / 0.3).mean())


def test_the_beams_come_from_the_estimate_and_the_score_from_the_truth():
    left, right, estimate = rank_one()
    truth = complex_normal(np.random.default_rng(1), 1, 8, 32)
    amplitude = left[0].conj() @ truth[0] @ (right.conj() / np.abs(right)) / np.linalg.norm(left) / np.sqrt(32)
    assert rate(estimate, truth, 2.0) == pytest.approx(np.log2(1 + abs(amplitude) ** 2 / 2))
    assert rate(0 * estimate, truth, 2.0) == 0


def test_the_beams_are_feasible_and_settled():
    channel = draw_realization(SMALL, 0, 0).channel
    phases, (combiner,) = beams(channel[None])
    np.testing.assert_allclose([*np.abs(phases) * np.sqrt(32), np.linalg.norm(combiner)], 1)
    row = combiner.conj() @ channel
    assert abs(row @ phases) == pytest.approx(np.abs(row).sum() / np.sqrt(32), rel=1e-3)


def test_each_user_has_its_own_beams_and_noise():
    block = draw_realization(replace(SMALL, **JOINT), 0, 0)
    own = [rate(user.channel, user.channel, user.noise_power) for user in block.by_user()]
    assert block_rate(block.channel, block) == pytest.approx(np.mean(own))


@pytest.mark.parametrize("keys", [{}, JOINT], ids=["narrowband", "joint"])
def test_the_oracle_is_the_dense_solution(keys):
    scenario = replace(SMALL, **keys)
    block = draw_realization(scenario, 0, 0)
    user, surface = block.by_user()[-1], scenario.surface
    pairs = [(replace(user.link, gains=a), replace(user.user, gains=b)) for a in np.eye(2) for b in np.eye(3)]
    atoms = np.array(
        [
            [link.channel(surface, scenario.bs, tone) * paths.channel(surface, tone=tone) for tone in scenario.tones]
            for link, paths in pairs
        ]
    )
    gains = np.linalg.lstsq((atoms @ user.training).reshape(6, -1).T, user.received.ravel())[0]
    found = oracle_ls(block, scenario).reshape(-1, *atoms.shape[1:])[-1]
    np.testing.assert_allclose(found, np.tensordot(gains, atoms, 1), atol=1e-10)


@pytest.mark.parametrize(
    "keys", [{}, JOINT, {"bs_shape": (4, 2), "drift_turns": 0.3}, {"fixed_bs_cosines": (0.5, 0.5)}]
)
def test_the_oracle_is_exact_on_a_real_link_without_noise(keys):
    scenario = replace(SMALL, snr_db=200, **REAL, **keys)
    block = draw_realization(scenario, 0, 0)
    assert nmse(oracle_ls(block, scenario), block.channel) < 1e-18


@pytest.mark.parametrize("name", ["oracle_ls", "crb"])
def test_a_reference_is_no_estimator(small, name):
    with pytest.raises(InputError, match="sweeps only"):
        hybridris.estimate(small["Y"], small["Gamma"], carrier_hz=28e9, ris_shape=(8, 4), method=name)
