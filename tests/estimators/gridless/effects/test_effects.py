"""What ``hybridris.estimate`` finds on channels with impairments."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

BASE = Scenario(carrier_hz=28e9, ris_shape=(64, 1), antennas=32, pilots=48, snr_db=20, bs_paths=2, user_paths=2)
SEED = 3


def draw(trial=0, age=0, **keys):
    return draw_realization(replace(BASE, **keys), SEED, trial, age=age)


def run(drawn, pilots=None, **options):
    """The estimate, and its NMSE in dB."""
    options = {"carrier_hz": BASE.carrier_hz, "ris_shape": (len(drawn.training), 1)} | options
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        result = hybridris.estimate(drawn.received[:, :pilots], drawn.training[:, :pilots], **options)
    return result, error_db(result.channel, drawn.channel)


def error_db(found, truth):
    return 20 * np.log10(np.linalg.norm(found - truth) / np.linalg.norm(truth))


@pytest.mark.parametrize("trial", range(4))
def test_a_clean_link_reports_nothing(trial):
    result, error = run(draw(trial))
    assert (result.impairments, result.direct, result.link.hardware, result.warnings) == ({}, None, {}, ())
    assert error < -33


@pytest.mark.parametrize(
    ("key", "size", "within", "most_db"),
    [
        ("bs_error_deg", 10, 4, -28),
        ("bs_error_db", 1, 0.4, -28),
        ("ris_error_deg", 10, 3, -21),
        ("phase_noise_deg", 10, 3, -24),
        ("drift_turns", 0.2, 0.005, -32),
        ("drift_turns", -1.3, 0.005, -32),
        ("diffuse_db", -10, 3, -14),
        ("taper_db", 20, 2, -32),
        ("faulty_elements", 4, 0, -33),
    ],
)
def test_an_impairment_is_named_and_measured(key, size, within, most_db):
    result, error = run(draw(**{key: size}))
    assert result.impairments == {key: pytest.approx(size, abs=within)}
    assert error < most_db


@pytest.mark.parametrize("level", [-10, 10, 50])
def test_a_direct_path_is_returned_and_costs_almost_nothing(level):
    drawn = draw(direct_db=level)
    result, error = run(drawn)
    assert result.impairments == {"direct_db": pytest.approx(level, abs=0.5)}
    assert error < run(draw())[1] + 2
    # The mean of T pilots leaves σ²/T on each antenna.
    assert np.mean(np.abs(result.direct - drawn.direct) ** 2) < 2.5 * drawn.noise_power / BASE.pilots


def test_sizes_do_not_depend_on_the_units_of_the_data():
    drawn = draw(direct_db=10, drift_turns=0.2)
    plain, _ = run(drawn)
    scaled, _ = run(replace(drawn, received=1e-6 * drawn.received, training=8 * drawn.training))
    assert set(plain.impairments) == {"direct_db", "drift_turns"}
    assert scaled.impairments == pytest.approx(plain.impairments, rel=1e-2)
    assert error_db(1e6 * scaled.direct, drawn.direct) < -35
    assert error_db(8e6 * scaled.channel, drawn.channel) < -28


def test_an_uncalibrated_bs_needs_no_steering_vector():
    result, error = run(draw(bs_error_deg=180))
    assert result.impairments["bs_error_deg"] > 60
    assert error < -28


def test_several_impairments_are_distinguished():
    keys = {"direct_db": 10, "bs_error_deg": 10, "drift_turns": 0.2}
    result, error = run(draw(**keys))
    assert result.impairments == pytest.approx(keys, rel=0.4)
    assert error < -28


def test_a_visibility_region():
    result, error = run(draw(visible=0.25))
    assert 0.2 < result.impairments["visible"] < 0.95
    assert error < -29


def test_several_dead_elements_are_not_taken_for_scattering():
    found = [run(draw(trial, faulty_elements=4))[0].impairments for trial in range(8)]
    assert sum(list(one) == ["faulty_elements"] for one in found) >= 7


@pytest.mark.parametrize("order", ["y", "z"])
def test_stuck_elements_are_named_in_the_order_of_gamma(order):
    drawn = draw(ris_shape=(8, 8), user_paths=1, pilots=64)
    stuck, applied = [3, 20, 41], drawn.training.copy()
    applied[stuck] = 1 / 8
    places = np.arange(64) if order == "y" else np.arange(64).reshape(8, 8).T.ravel()
    received = drawn.received + drawn.channel @ (applied - drawn.training)
    result = hybridris.estimate(
        received, drawn.training[places], carrier_hz=28e9, ris_shape=(8, 8), element_order=order
    )
    assert sorted(places[result.faulty_elements]) == stuck
    assert np.abs(result.channel[:, result.faulty_elements]).max() < 1e-12
    assert error_db(result.direct, drawn.channel[:, stuck].sum(axis=1) / 8) < -15


def test_users_and_subcarriers_share_the_faulty_elements():
    scenario = replace(BASE, faulty_elements=3, served_users=2, subcarriers=3, bandwidth_hz=1e9)
    drawn = draw_realization(scenario, SEED, 0)
    geometry = {"carrier_hz": 28e9, "ris_shape": (64, 1), "frequencies_hz": scenario.band_hz}
    result = hybridris.estimate(drawn.received, drawn.training, **geometry)
    assert list(result.faulty_elements) == list(np.flatnonzero(drawn.element_errors == 0))


def test_a_narrow_beam_off_the_centre_is_one_path():
    along_z, along_y = np.divmod(np.arange(256), 16)
    beam = np.exp(-((along_y - 10) ** 2 + (along_z - 6) ** 2) / 12 + 0.7j * along_y)
    channel = np.outer(np.exp(1j * np.arange(8)), beam)
    drawn = draw_realization(replace(BASE, ris_shape=(16, 16), pilots=32), SEED, 0, channel=channel)
    result, error = run(drawn, ris_shape=(16, 16), search_width=2)
    assert (result.n_paths, list(result.impairments)) == (2, ["taper_db"])
    assert result.impairments["taper_db"] == pytest.approx(8.686 * 64 / 12, rel=0.1)
    assert error < -28


def test_on_off_patterns_give_no_false_direct_path():
    for trial in range(12):
        drawn = draw(trial, snr_db=15)
        training = (drawn.training > 0) / 8
        received = drawn.received + drawn.channel @ (training - drawn.training)
        result, _ = run(replace(drawn, received=received, training=training))
        assert (result.direct, result.impairments) == (None, {})
    result, _ = run(replace(drawn, received=received + 3 * np.abs(received).mean(), training=training))
    assert list(result.impairments) == ["direct_db"]


def test_clusters():
    """Among so many rays, a processor's rounding decides where one search ends. So several trials are judged."""
    keys = {"spread": 0.02, "antennas": 64, "ris_shape": (128, 1), "bs_paths": 3, "user_paths": 3}
    results, errors = zip(*(run(draw(trial, **keys)) for trial in range(5)), strict=True)
    assert np.median([result.impairments.get("spread", 0) for result in results]) == pytest.approx(0.02, rel=0.3)
    assert np.median(errors) < -26


def test_a_user_much_nearer_than_distance_m():
    drawn = draw(ris_shape=(128, 1), distance_m=(0.8, 1.2))
    result, error = run(drawn, distance_m=(5, 10))
    assert result.impairments["distance_m"] == pytest.approx(drawn.user_paths.distances.min(), rel=0.5)
    assert error < -30


@pytest.mark.parametrize(("method", "most_db", "within"), [("gridless", -33, 0.005), ("si_vbl", -12, 0.03)])
def test_a_planar_bs(method, most_db, within):
    drawn = draw(bs_shape=(6, 3))
    result, error = run(drawn, method=method, bs_shape=(6, 3))
    assert error < most_db
    gaps = np.abs(drawn.ris_bs.bs_cosines[:, None] - result.link.bs_cosines).max(axis=2)
    assert gaps.min(axis=1).max() < within


@pytest.mark.parametrize("pilots", [24, 64])
def test_a_channel_without_structure_is_as_good_as_under_ridge_regression(pilots):
    rng = np.random.default_rng(SEED)
    channel = (rng.standard_normal((16, 32)) + 1j * rng.standard_normal((16, 32))) / np.sqrt(2)
    drawn = draw_realization(replace(BASE, ris_shape=(32, 1), pilots=pilots, snr_db=10), SEED, 0, channel=channel)
    training = drawn.training  # the rival knows the true powers of channel and noise
    ridge = drawn.received @ np.linalg.solve(training.T @ training + drawn.noise_power * np.eye(pilots), training.T)
    result, error = run(drawn)
    assert error < error_db(ridge, channel) + 0.3
    assert result.impairments["unstructured"] > 0.9
    assert any("comes from ridge regression" in warning for warning in result.warnings)


@pytest.mark.parametrize("method", ["si_vbl", "p_omp"])
def test_a_grid_method_warns_of_a_direct_path_and_can_remove_it(method):
    drawn = draw(direct_db=10)
    with pytest.warns(hybridris.EstimationWarning, match="remove_direct"):
        misled = hybridris.estimate(drawn.received, drawn.training, carrier_hz=28e9, ris_shape=(64, 1), method=method)
    assert error_db(misled.channel, drawn.channel) > 0
    mended, error = run(drawn, method=method, remove_direct=True)
    clean, clean_error = run(draw(), method=method)
    assert error < min(clean_error + 2, -10)
    assert error_db(mended.direct, drawn.direct) < -25
    assert not any("direct" in warning for warning in mended.warnings + clean.warnings)


def test_a_kept_link_holds_the_errors_of_the_bs(tmp_path):
    keys = {"bs_error_deg": 15, "bs_error_db": 1.5}
    first, later = draw(**keys), draw(age=1, **keys)
    link, unaided = run(first)[0].link, run(later, pilots=12)[1]
    for name in ("link.npz", "link.mat"):
        hybridris.save_link(link, tmp_path / name)
        loaded = hybridris.load_link(tmp_path / name)
        assert set(loaded.hardware) == set(keys)
        for key in keys:
            np.testing.assert_array_equal(loaded.hardware[key], link.hardware[key])

        # The paths' gains take up a common factor, and their angles a linear phase.
        misses = (
            loaded.hardware["bs_error_db"][0] + 1j * loaded.hardware["bs_error_deg"][0] - np.log(first.antenna_errors)
        )
        line = np.vander(np.arange(BASE.antennas), 2)
        assert np.std(misses - line @ np.linalg.lstsq(line, misses)[0]) < 0.04

        result, error = run(later, pilots=12, link=loaded)
        assert (result.link.blocks, result.warnings) == (2, ())
        assert error < min(-26, unaided - 1)
        assert all((result.link.hardware[key][1] < loaded.hardware[key][1]).all() for key in keys)


def test_a_link_of_format_2_still_tracks(root):
    """The file was learnt from the block of age 0 of this scenario."""
    later = draw(age=1, bs_shape=(8, 4), bs_error_deg=15, bs_error_db=1.5)
    link = hybridris.load_link(root / "tests/files/link_format_2.npz")
    assert (link.bs_shape, set(link.hardware)) == ((8, 4), {"bs_error_deg", "bs_error_db"})
    result, error = run(later, pilots=12, bs_shape=(8, 4), link=link)
    assert (result.link.blocks, result.warnings) == (2, ())
    assert error < -26
    with pytest.raises(ValueError, match="bs_shape"):
        run(later, link=link)


def test_a_link_with_the_parameters_of_another_array_is_refused():
    link = run(draw())[0].link
    labels = tuple(label.replace("ris_phase_1", "ris_phase_2") for label in link.labels)
    with pytest.raises(ValueError, match=r"damaged.*ris_phase_2.*without the link"):
        run(draw(), link=replace(link, labels=labels))


@pytest.mark.parametrize("values", [np.ones((2, 31)), np.zeros((2, 32)), np.full((2, 32), np.nan)])
def test_a_link_with_damaged_hardware_is_refused(root, tmp_path, values):
    arrays = dict(np.load(root / "tests/files/link_format_2.npz")) | {"hardware_bs_error_deg": values}
    np.savez(tmp_path / "link.npz", **arrays)
    with pytest.raises(ValueError, match="damaged"):
        run(draw(bs_shape=(8, 4)), bs_shape=(8, 4), link=hybridris.load_link(tmp_path / "link.npz"))
