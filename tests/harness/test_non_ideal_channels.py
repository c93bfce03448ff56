"""The simulator, the bound and the commands agree on non-ideal channels."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hybridris.analysis.bounds import compute_crb
from hybridris.channel.paths import RisBsPaths, UserPaths, draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

BASE = Scenario(carrier_hz=28e9, ris_shape=(32, 1), antennas=12, pilots=20, snr_db=10)
SIZES = ["scenario.ris_shape=[32,1]", "scenario.antennas=16", "scenario.pilots=24", "trials=2", "jobs=1"]
DRAWS = ("antenna_errors", "element_errors", "pilot_errors", "direct", "diffuse")
# Each key with a size, and the field of a realization that it sets.
KEYS = {
    "direct_db": (10, "direct"),
    "bs_error_deg": (5, "antenna_errors"),
    "bs_error_db": (0.5, "antenna_errors"),
    "ris_error_deg": (10, "element_errors"),
    "phase_noise_deg": (10, "pilot_errors"),
    "drift_turns": (0.2, "pilot_errors"),
    "diffuse_db": (-10, "diffuse"),
    "visible": (0.25, None),
    "spread": (0.02, None),
}
BOUNDED = {key: size for key, (size, field) in KEYS.items() if field}


def draw(**keys):
    return draw_realization(replace(BASE, **keys), 5, 1)


def unit_noise(drawn):
    """What the model's equation leaves of Y, over σ."""
    direct = 0 if drawn.direct is None else np.outer(drawn.direct, np.ones(drawn.training.shape[1]))
    signal = (drawn.channel @ drawn.training + direct) @ np.diag(drawn.pilot_errors)
    return (drawn.received - signal) / np.sqrt(drawn.noise_power)


def ratio_db(above, below):
    return 20 * np.log10(np.linalg.norm(above) / np.linalg.norm(below))


@pytest.mark.parametrize("key", KEYS)
def test_a_key_leaves_the_other_draws_as_they_were(key):
    size, own = KEYS[key]
    plain, drawn = draw(), draw(**{key: size})
    assert not np.allclose(drawn.received, plain.received)
    changed = [name for name in DRAWS if not np.array_equal(getattr(drawn, name), getattr(plain, name))]
    assert changed == ([own] if own else [])
    np.testing.assert_array_equal(drawn.training, plain.training)
    np.testing.assert_equal([vars(drawn.ris_bs), vars(drawn.user_paths)], [vars(plain.ris_bs), vars(plain.user_paths)])
    np.testing.assert_allclose(unit_noise(drawn), unit_noise(plain), atol=1e-10)


def test_a_planar_bs_and_an_assumed_distance_leave_them_too():
    plain, planar = draw(), draw(bs_shape=(4, 3))
    np.testing.assert_array_equal(planar.ris_bs.bs_cosines[:, 0], plain.ris_bs.bs_cosines)
    np.testing.assert_equal(vars(planar.user_paths), vars(plain.user_paths))
    np.testing.assert_allclose(unit_noise(planar), unit_noise(plain), atol=1e-10)
    np.testing.assert_array_equal(draw(told_distance_m=(1, 2)).received, plain.received)


def test_a_realization_follows_the_equation_of_the_model():
    drawn = draw(bs_shape=(4, 3), snr_db=250, **BOUNDED)
    link, paths = drawn.ris_bs, drawn.user_paths.compute_channel(BASE.surface)
    along_z, along_y = np.divmod(np.arange(12), 4)
    ris_to_bs = sum(
        gain * np.outer(np.exp(1j * np.pi * (along_y * y + along_z * z)), np.exp(-1j * np.pi * np.arange(32) * u))
        for gain, (y, z), u in zip(link.gains, link.bs_cosines, link.directions[:, 0], strict=True)
    ) / np.sqrt(BASE.bs_paths)
    channel = np.diag(drawn.antenna_errors) @ ris_to_bs @ np.diag((paths + drawn.diffuse) * drawn.element_errors)
    cascade, direct = channel @ drawn.training, np.outer(drawn.direct, np.ones(20))
    np.testing.assert_allclose(drawn.channel, channel, atol=1e-10)
    np.testing.assert_allclose(drawn.received, (cascade + direct) @ np.diag(drawn.pilot_errors), atol=1e-9)
    assert ratio_db(direct, cascade) == pytest.approx(10)
    assert ratio_db(drawn.diffuse, paths) == pytest.approx(-10)
    assert 10 * np.log10(np.mean(np.abs(cascade) ** 2) / drawn.noise_power) == pytest.approx(250)


def test_errors_have_the_sizes_that_their_keys_state():
    drawn = draw(antennas=400, ris_shape=(400, 1), pilots=400, **BOUNDED | {"ris_error_deg": 20})
    steadied = drawn.pilot_errors * np.exp(-2j * np.pi * 0.2 * np.arange(400) / 400)
    phases = [np.angle(errors, deg=True).std() for errors in (drawn.antenna_errors, drawn.element_errors, steadied)]
    assert phases == pytest.approx([5, 20, 10], rel=0.12)
    assert np.std(20 * np.log10(np.abs(drawn.antenna_errors))) == pytest.approx(0.5, rel=0.12)


def test_an_earlier_block_shares_the_hardware_alone():
    scenario = replace(BASE, **BOUNDED)
    now, earlier = (draw_realization(scenario, 5, 1, age=age) for age in (0, 1))
    shared = [name for name in DRAWS if np.allclose(getattr(now, name), getattr(earlier, name))]
    assert shared == ["antenna_errors", "element_errors"]


def bound(**keys):
    return compute_crb(draw(**keys), replace(BASE, **keys))


@pytest.mark.parametrize("key", ["bs_error_deg", "bs_error_db", "ris_error_deg", "phase_noise_deg"])
def test_the_bound_rises_from_that_of_an_ideal_channel(key):
    size = KEYS[key][0]
    assert bound(**{key: 1e-4 * size}) == pytest.approx(bound(), rel=1e-2)
    assert 1.02 * bound() < bound(**{key: size}) < bound(**{key: 3 * size})


@pytest.mark.parametrize("keys", [*({key: size} for key, size in BOUNDED.items()), BOUNDED], ids=[*BOUNDED, "all"])
def test_the_bound_against_a_dense_fisher_matrix(keys):
    sizes = {"ris_shape": (8, 1), "antennas": 5, "pilots": 12, "bs_paths": 2, "user_paths": 1, "distance_m": (0.1, 0.2)}
    scenario = replace(BASE, **sizes, **keys)
    drawn = draw_realization(scenario, 5, 1)
    link, user = drawn.ris_bs, drawn.user_paths
    scattered = np.inf if drawn.diffuse is None else np.sqrt(np.mean(np.abs(drawn.diffuse) ** 2) / 2)
    # The number of real parameters and the deviation of their prior.
    groups = {"paths": (12, np.inf)} | {
        key: group
        for key, group in {
            "direct_db": (10, np.inf),
            "bs_error_deg": (5, scenario.bs_error_deg),
            "bs_error_db": (5, scenario.bs_error_db),
            "ris_error_deg": (8, scenario.ris_error_deg),
            "phase_noise_deg": (12, scenario.phase_noise_deg),
            "drift_turns": (1, np.inf),
            "diffuse_db": (16, scattered),
        }.items()
        if key in keys
    }
    deviations = np.concatenate([np.full(*group) for group in groups.values()])

    def model(step):
        parts = dict(zip(groups, np.split(step, np.cumsum([count for count, _ in groups.values()])), strict=False))
        direct, diffuse = (parts[key].view(complex) if key in keys else 0 for key in ("direct_db", "diffuse_db"))
        paths, phase = parts["paths"], lambda key: np.exp(1j * np.radians(parts.get(key, 0)))
        directions = link.directions + np.outer(paths[6:8], [1, 0])
        ris_to_bs = RisBsPaths(link.gains + paths[:4].view(complex), link.bs_cosines + paths[4:6], directions)
        to_ris = UserPaths(
            user.gains + paths[10:].view(complex), user.directions + np.array([paths[8], 0]), user.distances + paths[9]
        )
        h = to_ris.compute_channel(scenario.surface) + diffuse + (0 if drawn.diffuse is None else drawn.diffuse)
        a = drawn.antenna_errors * phase("bs_error_deg") * 10 ** (parts.get("bs_error_db", 0) / 20)
        e = drawn.element_errors * phase("ris_error_deg")
        p = drawn.pilot_errors * phase("phase_noise_deg")
        p = p * np.exp(2j * np.pi * parts.get("drift_turns", 0) * np.arange(12) / 12)
        d = np.zeros(5) if drawn.direct is None else drawn.direct + direct
        channel = np.diag(a) @ ris_to_bs.compute_channel(scenario.surface, 5) @ np.diag(h * e)
        return np.concatenate([(channel @ drawn.training + d[:, None]) * p, channel], axis=None)

    slopes = np.array([(model(step) - model(-step)) / 2e-6 for step in 1e-6 * np.eye(len(deviations))])
    of_y, of_g = ((part.conj() @ part.T).real for part in np.split(slopes, [drawn.received.size], axis=1))
    fisher = 2 / drawn.noise_power * of_y + np.diag(deviations**-2.0)
    dense = np.trace(np.linalg.pinv(fisher, 1e-12, hermitian=True) @ of_g) / np.sum(np.abs(drawn.channel) ** 2)
    assert compute_crb(drawn, scenario) == pytest.approx(dense, rel=1e-3)


@pytest.mark.parametrize("key", ["visible", "spread"])
def test_the_bound_refuses_what_has_no_gaussian_prior(cli, key):
    with pytest.raises(ValueError, match="paths"):
        bound(**{key: KEYS[key][0]})
    cli("run", *SIZES, "methods=[crb]", f"scenario.{key}={KEYS[key][0]}").refused("crb", f"scenario.{key}")


def experiment(cases="{none: {}, direct: {direct_db: 10}, lit: {visible: 0.5}}"):
    Path("conf/experiment").mkdir(parents=True)
    lines = ["# @package _global_", "methods: [p_omp, crb]", "scenario: {snr_db: 10}", f"cases: {cases}"]
    Path("conf/experiment/mine.yaml").write_text("\n".join([*lines, "sweep: {case: [none, direct, lit]}"]))
    return ["--config-dir", "conf", "experiment=mine", *SIZES]


def test_an_experiment_runs_each_case_on_its_own_scenario(cli):
    assert cli("run", *experiment(), "out=run").status == 0
    errors = pd.read_csv("run/trials.csv").set_index(["method", "case", "trial"])["nmse"].sort_index()
    assert errors["p_omp", "none"].max() < 0.5 < 1 < errors["p_omp", "direct"].min()
    assert set(errors["p_omp"].index.unique("case")) - set(errors["crb"].dropna().index.unique("case")) == {"lit"}
    scenario = Scenario(ris_shape=(32, 1), antennas=16, pilots=24, snr_db=10, direct_db=10)
    bounds = [compute_crb(draw_realization(scenario, 0, trial), scenario) for trial in range(2)]
    np.testing.assert_allclose(errors["crb", "direct"], bounds, rtol=1e-4)


@pytest.mark.parametrize(
    ("cases", "words", "cause"),
    [
        ("{none: {}, direct: {}}", [], "lit"),
        ("{none: {}, direct: {direkt_db: 10}, lit: {}}", [], "direkt_db"),
        ("{none: {}, direct: {direct_db: 10}, lit: {}}", ["scenario.direct_db=3"], "cases.direct.direct_db"),
    ],
)
def test_faulty_cases_are_refused(cli, cases, words, cause):
    cli("run", *experiment(cases), *words).refused(cause)


def test_simulate_exports_the_cases_with_their_keys(cli):
    words = [*experiment(), "scenario.bs_shape=[4,4]", "scenario.told_distance_m=[1,3]", "scenario.drift_turns=0.2"]
    assert cli("simulate", *words, "--out", "sim.npz").status == 0
    saved = dict(np.load("sim.npz"))
    assert list(saved["case_name"]) == ["none", "none", "direct", "direct", "lit", "lit"]
    expected = {
        "direct_db": [np.nan, np.nan, 10, 10, np.nan, np.nan],
        "visible": [1, 1, 1, 1, 0.5, 0.5],
        "drift_turns": [0.2] * 6,
        "bs_shape": [4, 4],
        "distance_m": [1, 3],
        "true_distance_m": [[5, 10]] * 6,
    }
    np.testing.assert_equal({key: saved[key] for key in expected}, expected)
    assert list(saved["direct"].any(axis=1)) == [False, False, True, True, False, False]
    turned = np.exp(2j * np.pi * 0.2 * np.arange(24) / 24)
    noise = saved["Y"] - (saved["G"] @ saved["Gamma"] + saved["direct"][..., None]) * turned
    np.testing.assert_allclose(np.mean(np.abs(noise) ** 2, axis=(1, 2)), saved["noise_power"], rtol=0.2)


def test_estimate_reports_the_impairments_that_it_found(cli):
    drawn = draw(bs_shape=(4, 3), pilots=40, snr_db=20, bs_paths=2, user_paths=2, direct_db=20, drift_turns=0.25)
    np.savez("in.npz", Y=drawn.received, Gamma=drawn.training, G=drawn.channel, carrier_hz=28e9, ris_shape=(32, 1))
    out = cli("estimate", "in.npz", "--bs-shape", "4x3", "--out", "out.npz").out
    assert "20 dB" in out
    assert "0.25 turns" in out
    saved = dict(np.load("out.npz"))
    assert {key for key in saved if key.startswith("found_")} == {"found_direct_db", "found_drift_turns"}
    assert saved["found_drift_turns"] == pytest.approx(0.25, abs=0.002)
    assert ratio_db(saved["direct"] - drawn.direct, drawn.direct) < -35
    assert ratio_db(saved["G_hat"] - drawn.channel, drawn.channel) < -28
    cli("estimate", "in.npz", "--bs-shape", "4x4").refused("4", "12")


def test_estimate_finds_no_impairment_in_an_ideal_channel(cli, small):
    np.savez("in.npz", **small)
    assert "nothing" in cli("estimate", "in.npz", "--out", "out.npz").out.lower()
    assert not [key for key in np.load("out.npz") if key.startswith("found_")]


def test_a_channel_file_gives_the_bs_shape_and_the_direct_path(cli):
    rng = np.random.default_rng(0)
    channels, direct = 1e-7 * draw_complex_normal(rng, 2, 6, 16), 1e-6 * draw_complex_normal(rng, 2, 6)
    np.savez("own.npz", G=channels, h_UB=direct, bs_shape=(3, 2), ris_shape=(16, 1), carrier_hz=28e9)
    words = ["scenario.channels=own.npz", "sweep.snr_db=[200]", "methods=[p_omp]", "trials=2"]
    assert cli("simulate", *words, "--out", "sim.npz").status == 0
    saved = dict(np.load("sim.npz"))
    assert list(saved["bs_shape"]) == [3, 2]
    # Each element reflects with magnitude 1, and Y is known up to a scale.
    truth = channels @ np.sign(saved["Gamma"]) + direct[..., None]
    np.testing.assert_allclose(saved["Y"] / saved["Y"][:, :1, :1], truth / truth[:, :1, :1], rtol=1e-6)
