"""What ``hybridris.estimate`` finds on several subcarriers and for several users."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.bounds import compute_crb
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

CARRIER, GAP = 28e9, 3.5e8
SIZES = {"ris_shape": (32, 1), "antennas": 16, "pilots": 16, "bs_paths": 2, "user_paths": 2}
NARROW = Scenario(carrier_hz=CARRIER, snr_db=15, distance_m=(1, 3), **SIZES)
WIDE = replace(NARROW, subcarriers=8, bandwidth_hz=8 * GAP, delay_spread_s=0.25 / GAP)
USERS, BOTH = (replace(one, served_users=3) for one in (NARROW, WIDE))
NAMED = {"narrow": NARROW, "wide": WIDE, "users": USERS, "both": BOTH}
NAMED |= {"finer": replace(WIDE, subcarriers=12, bandwidth_hz=2e9), "own": replace(BOTH, own_training=True)}
BETWEEN = CARRIER + GAP * np.arange(-3, 4)

pytestmark = pytest.mark.filterwarnings("error::hybridris.EstimationWarning")


def draw(scenario, trial=0, age=0):
    return draw_realization(scenario, 1, trial, age=age)


def run(scenario, drawn, **options):
    keys = {key: getattr(scenario, key) for key in ("carrier_hz", "ris_shape", "bs_shape", "distance_m", "spacing")}
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        return hybridris.estimate(
            drawn.received, drawn.training, **keys | {"frequencies_hz": scenario.band_hz} | options
        )


def error_db(found, truth):
    assert found.shape == truth.shape
    return 20 * np.log10(np.linalg.norm(found - truth) / np.linalg.norm(truth))


def worst_db(result, drawn, users=slice(None)):
    return max(map(error_db, result.channel[users], drawn.channel[users]))


def over_bound_db(result, drawn, scenario):
    pairs = (
        zip(result.channel, drawn.channel, strict=True) if drawn.by_user()[1:] else [(result.channel, drawn.channel)]
    )
    return 10 * np.log10(np.mean([10 ** (error_db(*pair) / 10) for pair in pairs]) / compute_crb(drawn, scenario))


def on(places):
    return replace(WIDE, frequencies_hz=tuple(CARRIER + GAP * np.array(places, float)))


@pytest.fixture(scope="module")
def wide():
    return (drawn := draw(WIDE)), run(WIDE, drawn)


@pytest.mark.parametrize("name", ["wide", "users", "both", "own"])
def test_is_near_the_bound(name):
    scenario, gaps = NAMED[name], []
    for drawn in (draw(scenario, trial) for trial in range(2)):
        result = run(scenario, drawn)
        gaps.append(over_bound_db(result, drawn, scenario))
        assert (result.warnings, result.impairments, result.direct) == ((), {}, None)
        assert result.noise_power == pytest.approx(drawn.noise_power, rel=0.2)
    assert abs(np.mean(gaps)) < 1.5


def rebuilt(scenario, paths, frequencies, user):
    """By the formula in the docstring of ``Paths``."""

    def places(shape):
        return np.indices(shape[::-1]).reshape(2, -1)[::-1] - (np.array(shape)[:, None] - 1) / 2

    def waves(phases, delays=0.0):
        lags = phases - phases[:, :1] - 2 * np.pi * CARRIER * np.reshape(delays, (-1, 1))
        return np.exp(1j * (phases + (frequencies[:, None, None] / CARRIER - 1) * lags))

    y, z = 2 * np.pi * scenario.surface.spacings[:, None] * places(scenario.ris_shape)
    cosines = paths.bs_cosines.reshape(len(paths.bs_gains), -1)
    at_bs = waves(np.pi * cosines @ places(scenario.bs)[: cosines.shape[1]], paths.bs_delays_s)
    bends = paths.user_curvatures @ [y * y, y * z, z * z] / scenario.surface.wavenumber
    h = (paths.user_gains * (paths.user_index == user)) @ waves(
        paths.user_directions @ [y, z] - bends, paths.user_delays_s
    )
    return (at_bs.mT * paths.bs_gains) @ waves(-paths.bs_directions @ [y, z]) * h[:, None]


@pytest.mark.parametrize(
    "keys", [{}, {"ris_shape": (8, 4), "bs_shape": (4, 4), "spacing": (0.4, 0.3)}], ids=["line", "plane"]
)
def test_the_paths_rebuild_the_channel_and_have_the_true_delays(keys):
    scenario = replace(BOTH, snr_db=30, served_users=2, **keys)
    paths = run(scenario, drawn := draw(scenario)).paths
    assert (paths.bs_delays_s[0], paths.user_index.tolist()) == (0, [0, 0, 1, 1])
    for user, own in enumerate(drawn.by_user()):
        assert error_db(rebuilt(scenario, paths, BETWEEN, user), own.at(BETWEEN)) < -40
        found = np.add.outer(paths.bs_delays_s, paths.user_delays_s[paths.user_index == user])
        truth = np.add.outer(own.ris_bs.delays_s, own.user_paths.delays_s)
        np.testing.assert_allclose(np.sort(found, axis=None), np.sort(truth, axis=None), atol=2e-3 / GAP)


@pytest.mark.parametrize(
    "places",
    [
        range(-4, 4),
        [-5, -4, -3, -2, 2, 3, 4, 5],
        [-8, -7, -3, 0, 1, 5, 7],
        [2, -1, 3, 0, -3, 1, -2],
        range(8),
        [-4.1, -3.3, -1.7, 0.2, 0.9, 2.6, 3.8],
    ],
    ids=["even", "centre_gap", "subset", "shuffled", "carrier_at_the_edge", "uneven"],
)
def test_the_channel_between_the_pilots(places):
    scenario = on(places)
    result, band = run(scenario, drawn := draw(scenario)), scenario.band_hz
    between = np.linspace(band.max(), band.min(), 23)
    assert error_db(result.channel, drawn.channel) < -34
    assert error_db(result.at(between), drawn.at(between)) < -34
    assert error_db(result.at(band) * (1 + 1e-12), result.channel) < -150


def test_at_takes_one_number_repeats_and_gigahertz(wide):
    drawn, result = wide
    one = result.at(28.1e9)
    assert error_db(one, drawn.at(28.1e9)) < -34
    np.testing.assert_allclose(result.at([28.1e9, 27e9, 28.1e9])[::2], [one, one])
    with pytest.warns(hybridris.EstimationWarning, match="GHz"):
        np.testing.assert_allclose(result.at(28.1), one)
    with pytest.warns(hybridris.EstimationWarning, match="beyond the pilots"):
        result.at(30e9)


def test_at_follows_the_element_order_and_survives_pickling():
    scenario, order = replace(BOTH, ris_shape=(8, 4), served_users=2), np.arange(32).reshape(4, 8).T.ravel()
    drawn = draw(scenario, 6)
    result = pickle.loads(
        pickle.dumps(run(scenario, replace(drawn, training=drawn.training[order]), element_order="z"))
    )
    assert error_db(result.channel, drawn.channel[..., order]) < -25
    assert error_db(result.at(BETWEEN), drawn.at(BETWEEN)[..., order]) < -25
    assert error_db(result.at(CARRIER), drawn.at(CARRIER)[..., order]) < -25


@pytest.mark.parametrize("scenario", [NARROW, on([0]), on([7])], ids=["no_axis", "on_the_carrier", "off_it"])
def test_one_subcarrier_has_no_delays(scenario):
    result = run(scenario, drawn := draw(scenario))
    assert error_db(result.channel, drawn.channel) < -26
    with pytest.raises(ValueError, match="subcarrier"):
        result.at(CARRIER)


def test_a_short_side_does_not_keep_the_wrong_alias():
    """A processor's rounding decides a single trial. Without the test of aliases, about 2 of these 10 are right."""
    scenario = replace(WIDE, ris_shape=(8, 4))
    found = [run(scenario, draw(scenario, trial), effort=500).paths for trial in range(1, 11)]
    assert sum(len(paths.bs_gains) == len(paths.user_gains) == 2 for paths in found) >= 8


def test_two_subcarriers():
    result = run(scenario := on([-1, 0]), drawn := draw(scenario))
    assert over_bound_db(result, drawn, scenario) < 3


def test_the_window_is_moved_for_long_delays(wide):
    (drawn, plain), delay = wide, 3.3 / GAP

    def turns(frequencies):
        return np.exp(-2j * np.pi * (frequencies - CARRIER) * delay)[:, None, None]

    late = replace(drawn, received=drawn.received * turns(WIDE.band_hz))
    result = run(WIDE, late, delay_window_s=(3.2 / GAP, 4.2 / GAP))
    assert error_db(result.at(BETWEEN), drawn.at(BETWEEN) * turns(BETWEEN)) < -34
    np.testing.assert_allclose(result.paths.user_delays_s, plain.paths.user_delays_s + delay, atol=5e-3 / GAP)
    assert error_db(run(WIDE, late).channel, drawn.channel * turns(WIDE.band_hz)) < -34
    with pytest.raises(ValueError, match=r"delay_window_s.*modulo"):
        run(WIDE, late, delay_window_s=(0, 1.1 / GAP))


def test_a_window_with_too_many_delays_is_refused():
    scenario = on([-4.1, -3.3, -1.7, 0.2, 0.9, 2.6, 3.8])
    with pytest.raises(ValueError, match=r"too many to search.*shorter delay_window_s"):
        run(scenario, draw(scenario), delay_window_s=(0, 1000 / GAP))


def test_at_warns_of_paths_at_the_end_of_the_window(wide):
    result = run(WIDE, wide[0], delay_window_s=(-0.75 / GAP, 0.25 / GAP))
    with pytest.warns(hybridris.EstimationWarning, match="end of the delay window.*Move delay_window_s"):
        result.at(BETWEEN)


def test_at_warns_of_pilots_that_confuse_delays():
    scenario = on([-4.1, -4, 4, 4.13])
    result = run(scenario, draw(scenario), effort=100)
    with pytest.warns(hybridris.EstimationWarning) as caught:
        result.at(CARRIER)
    assert any("hardly distinguish some delays" in str(one.message) for one in caught)


def test_an_axis_of_one_user_changes_nothing(wide):
    drawn, plain = wide
    result = run(WIDE, replace(drawn, received=drawn.received[None], training=drawn.training[None]))
    np.testing.assert_allclose(result.at(BETWEEN), plain.at(BETWEEN)[None])
    assert (result.paths.user_index.tolist(), plain.paths.user_index) == ([0, 0], None)


def test_users_at_very_different_scales_and_snrs():
    snrs, scales = (-5, 50, 15), np.reshape([1e7, 1e-9, 1], (3, 1, 1, 1))
    received = [draw(replace(BOTH, snr_db=snr)).received[user] for user, snr in enumerate(snrs)]
    result = run(BOTH, replace(drawn := draw(BOTH), received=scales * received))
    assert (np.array(list(map(error_db, result.channel / scales, drawn.channel))) + snrs < -20).all()


@pytest.mark.parametrize("name", ["users", "both"])
@pytest.mark.parametrize("silent", [1, 3])
def test_users_who_are_pure_noise_get_nearly_zero(name, silent):
    drawn = draw(NAMED[name])
    drawn.received[:silent] = draw_complex_normal(np.random.default_rng(0), *drawn.received[:silent].shape)
    result = run(NAMED[name], drawn)
    assert np.mean(np.abs(result.predict(drawn.training)[:silent]) ** 2) < 0.01
    assert f"{silent} of 3 users" in result.warnings[0]
    assert "No path stands out" in result.warnings[0]
    assert silent == 3 or worst_db(result, drawn, slice(silent, None)) < -27


@pytest.mark.parametrize("name", ["wide", "users", "both"])
def test_noiseless_data_give_the_channel(name):
    drawn = draw(NAMED[name])
    assert worst_db(run(NAMED[name], replace(drawn, received=drawn.channel @ drawn.training), effort=600), drawn) < -50


@pytest.mark.parametrize(
    "keys", [{"pilots": 1}, {"pilots": 2}, {"antennas": 1}, {"ris_shape": (1, 1)}, {"ris_shape": (2, 1)}], ids=str
)
def test_tiny_sizes_are_right_or_say_so(keys):
    result = run(scenario := replace(BOTH, served_users=2, **keys), drawn := draw(scenario), effort=300)
    assert np.isfinite(result.channel).all()
    assert result.warnings or worst_db(result, drawn) < -15


@pytest.mark.parametrize("name", ["users", "both"])
def test_a_user_on_another_link_is_reported(name):
    drawn, other = (draw(replace(NAMED[name], own_training=True), trial) for trial in (0, 5))
    drawn.received[2], drawn.training[2] = other.received[2], other.training[2]
    result = run(NAMED[name], drawn, effort=300)
    assert error_db(result.channel[2], other.channel[2]) < -20 or result.warnings


@pytest.mark.parametrize("name", ["wide", "users", "both"])
def test_a_direct_path_is_returned_for_each_user_and_subcarrier(name):
    result = run(scenario := replace(NAMED[name], direct_db=10), drawn := draw(scenario))
    assert result.impairments == {"direct_db": pytest.approx(10, abs=0.5)}
    assert error_db(result.channel, drawn.channel) < -27
    assert result.direct.shape == drawn.direct.shape
    assert np.mean(np.abs(result.direct - drawn.direct) ** 2) < 2 * drawn.noise_power / scenario.pilots


@pytest.mark.parametrize("name", ["users", "both"])
def test_users_share_the_errors_of_the_bs(name):
    result = run(scenario := replace(NAMED[name], bs_error_deg=15), drawn := draw(scenario, age=1))
    assert result.impairments == {"bs_error_deg": pytest.approx(15, abs=5)}
    assert set(result.link.hardware) == {"bs_error_deg"}
    assert over_bound_db(result, drawn, scenario) < 3


@pytest.mark.parametrize(
    "names", ["wide wide", "wide finer", "wide narrow wide", "both wide both", "users narrow users", "both users"]
)
def test_a_kept_link_moves_between_bands_and_users(names):
    first, *later = map(NAMED.get, names.split())
    link = run(first, draw(first, age=3)).link
    for age, scenario in enumerate(replace(one, pilots=8) for one in later):
        result = run(scenario, drawn := draw(scenario, age=age), link=link)
        assert (result.link.blocks, result.warnings) == (age + 2, ())
        assert over_bound_db(result, drawn, scenario) < 3
        link = result.link


def test_a_narrowband_link_is_learnt_anew_on_a_band(wide):
    drawn, plain = wide
    result = run(WIDE, drawn, link=run(NARROW, draw(NARROW, age=1)).link)
    assert "delays" in result.warnings[0]
    np.testing.assert_allclose(result.channel, plain.channel)


@pytest.mark.parametrize("name", ["wide", "both"])
def test_a_changed_link_is_reported_and_replaced(name):
    link = run(scenario := NAMED[name], draw(scenario, 1, age=1)).link
    result = run(scenario, drawn := draw(scenario, 5), link=link, effort=300)
    assert "link" in result.warnings[0]
    assert "match" in result.warnings[0]
    assert over_bound_db(result, drawn, scenario) < 4


@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_a_saved_link_keeps_its_delays(wide, tmp_path, suffix):
    hybridris.save_link(link := wide[1].link, tmp_path / f"link.{suffix}")
    loaded, drawn = hybridris.load_link(tmp_path / f"link.{suffix}"), draw(WIDE, age=1)
    assert loaded.band == pytest.approx((1, np.std(WIDE.band_hz) / CARRIER))
    np.testing.assert_allclose(*(run(WIDE, drawn, link=one).at(BETWEEN) for one in (loaded, link)), atol=1e-6)


def test_a_link_of_format_3_still_tracks(root):
    """The file was learnt from the block of age 1 of ``BOTH``, with these errors."""
    scenario = replace(NAMED["finer"], pilots=12, bs_error_deg=15)
    result = run(scenario, drawn := draw(scenario), link=hybridris.load_link(root / "tests/files/link_format_3.npz"))
    assert (result.link.blocks, result.warnings, set(result.link.hardware)) == (2, (), {"bs_error_deg"})
    assert error_db(result.at(CARRIER), drawn.at(CARRIER)) < -30


def test_the_commands_carry_both_axes(cli, tmp_path):
    keys = {
        "ris_shape": "[32,1]",
        "antennas": 16,
        "pilots": 20,
        "subcarriers": 6,
        "bandwidth_hz": 1e10,
        "served_users": 2,
    }
    words = [f"scenario.{key}={value}" for key, value in keys.items()]
    assert cli("simulate", *words, "sweep.snr_db=[20]", "trials=1", "--out", "trials.npz").status == 0
    result = cli("estimate", "trials.npz", "--out", "found.npz", "--plot", "found.png")
    assert result.status == 0, result.err
    assert error_db(np.load("found.npz")["G_hat"], np.load("trials.npz")["G"]) < -30
    assert (tmp_path / "found.png").read_bytes().startswith(b"\x89PNG")


def test_four_pilots_on_a_band_are_enough():
    scenario = Scenario(subcarriers=16, bandwidth_hz=10e9, pilots=4, snr_db=0)
    draws = [draw(scenario, trial) for trial in range(6)]
    assert max(error_db(run(scenario, drawn).channel, drawn.channel) for drawn in draws) < -19


@pytest.mark.parametrize("trial", [5, 148])
def test_a_flat_band_with_few_pilots_is_searched_as_one_subcarrier(trial):
    scenario = Scenario(subcarriers=16, bandwidth_hz=0.1e9, delay_spread_s=0.2e-9, snr_db=0, pilots=16)
    drawn = draw_realization(scenario, 1000, trial)
    result = run(scenario, drawn, trace=True)
    assert "search the mean" in result.trace
    assert error_db(result.channel, drawn.channel) < 10 * np.log10(compute_crb(drawn, scenario)) + 3
