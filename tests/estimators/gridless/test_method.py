"""What ``gridless`` finds on the paper's channels, alone and with a link from earlier blocks."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.bounds import compute_crb
from hybridris.analysis.metrics import to_decibels
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

ULA, UPA = Scenario(), Scenario(carrier_hz=28e9, ris_shape=(128, 4))


def run(scenario, drawn, received=None, **options):
    geometry = {"carrier_hz": scenario.carrier_hz, "ris_shape": scenario.ris_shape, "distance_m": scenario.distance_m}
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        result = hybridris.estimate(
            drawn.received if received is None else received, drawn.training, **geometry, **options
        )
    return result, hybridris.nmse(result.channel, drawn.channel)


@pytest.mark.parametrize(
    ("scenario", "trials", "within_db"),
    [
        (replace(ULA, snr_db=10), 20, 0.8),
        (replace(ULA, snr_db=-10), 20, 1.8),
        (replace(UPA, snr_db=10), 6, 2),
        (Scenario(carrier_hz=28e9, ris_shape=(32, 32), distance_m=(1, 3), snr_db=10), 3, 3),
        (replace(ULA, fixed_bs_cosines=(0.3, 0.3, 0.6, 0.8)), 6, 1.5),
        (replace(ULA, bs_paths=1, user_paths=1), 20, 2),
        (replace(ULA, pilots=24), 20, 1.5),
        (Scenario(carrier_hz=28e9, ris_shape=(8, 4), antennas=16, pilots=24, snr_db=20), 40, 1.5),
    ],
)
def test_is_near_the_bound(scenario, trials, within_db):
    draws = [draw_realization(scenario, 2, trial) for trial in range(trials)]
    error, bound = (
        sum(run(scenario, one)[1] for one in draws),
        sum(compute_crb(one, scenario) for one in draws),
    )
    assert abs(to_decibels(error / bound)) < within_db


def test_paths_and_noise_match_the_truth():
    scenario = replace(ULA, snr_db=20, fixed_bs_cosines=(0.1, 0.4, 0.6, 0.8))
    drawn = draw_realization(scenario, 2, 0)
    result, _ = run(scenario, drawn)
    paths, user = result.paths, drawn.user_paths
    np.testing.assert_allclose(np.sort(paths.bs_cosines), [0.1, 0.4, 0.6, 0.8], atol=1e-4)
    curvatures = (1 - user.directions[:, 0] ** 2) / (2 * user.distances)
    np.testing.assert_allclose(np.sort(paths.user_curvatures[:, 0]), np.sort(curvatures), atol=6e-3)
    assert result.noise_power == pytest.approx(drawn.noise_power, rel=0.05)
    assert not result.warnings

    places, k = (np.arange(256) - 127.5) * scenario.surface.pitches[0], scenario.surface.wavenumber
    at_bs = paths.bs_gains * np.exp(1j * np.pi * np.outer(np.arange(64) - 31.5, paths.bs_cosines))
    phases = np.outer(places, paths.user_directions[:, 0]) - np.outer(places**2, paths.user_curvatures[:, 0])
    rebuilt = (
        at_bs
        @ np.exp(-1j * k * np.outer(paths.bs_directions[:, 0], places))
        * (np.exp(1j * k * phases) @ paths.user_gains)
    )
    assert hybridris.nmse(rebuilt, drawn.channel) < 2e-3


def test_pure_noise_gives_nearly_zero_and_noiseless_data_the_channel():
    drawn = draw_realization(ULA, 2, 0)
    result, _ = run(ULA, drawn, draw_complex_normal(np.random.default_rng(0), 64, 80))
    assert np.mean(np.abs(result.predict(drawn.training)) ** 2) < 1e-3
    assert result.n_paths == 0
    assert result.noise_power == pytest.approx(1, rel=0.05)
    assert "No path stands out" in result.warnings[0]
    assert run(ULA, drawn, drawn.channel @ drawn.training)[1] < 1e-5


def test_warns_when_the_model_does_not_fit():
    drawn, other = draw_realization(replace(ULA, snr_db=20), 2, 0), draw_realization(ULA, 2, 1)
    with pytest.warns(hybridris.EstimationWarning) as caught:
        result = hybridris.estimate(drawn.received, other.training, carrier_hz=100e9, ris_shape=(256, 1), effort=200)
    assert any("does not fit" in str(one.message) for one in caught)
    assert np.isfinite(result.channel).all()


def test_a_kept_link_needs_few_pilots_and_improves():
    short, errors = replace(ULA, pilots=16), {1: [], 5: []}
    for trial in range(6):
        link = None
        for age in range(1, 6):
            link = run(ULA, draw_realization(ULA, 2, trial, age=age), link=link)[0].link
            assert link.blocks == age
            if age in errors:
                errors[age].append(run(short, draw_realization(short, 2, trial), link=link)[1])
    assert np.mean(errors[5]) < np.mean(errors[1]) < 10**-2.3


@pytest.mark.parametrize("method", ["gridless", "si_vbl"])
def test_a_stale_link_is_reported_and_replaced(method):
    link, drawn = run(ULA, draw_realization(ULA, 2, 0), method=method)[0].link, draw_realization(ULA, 2, 1)
    result, error = run(ULA, drawn, link=link, method=method)
    assert "link" in result.warnings[0]
    assert "match" in result.warnings[0]
    assert error == pytest.approx(run(ULA, drawn, method=method)[1])


@pytest.mark.parametrize("pilots", [16, 80])
def test_one_changed_path_is_reported(pilots):
    scenario = replace(ULA, pilots=pilots, fixed_bs_cosines=(0.1, 0.4, 0.6, 0.8))
    for trial in range(3):
        link = run(ULA, draw_realization(replace(scenario, pilots=80), 2, trial, age=1))[0].link
        drawn = draw_realization(scenario, 2, trial)
        turned = replace(drawn.ris_bs, gains=drawn.ris_bs.gains * [1, 1j, 1, 1])
        channel = turned.compute_channel(ULA.surface, 64) * drawn.user_paths.compute_channel(ULA.surface)
        assert not run(ULA, drawn, link=link)[0].warnings
        assert run(ULA, draw_realization(scenario, 2, trial, channel=channel), link=link)[0].warnings
