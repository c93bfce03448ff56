"""The commands run, export and find impairments."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hybridris.analysis.bounds import compute_crb
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from tests.channel.impaired import draw, ratio_db

SIZES = ["scenario.ris_shape=[32,1]", "scenario.antennas=16", "scenario.pilots=24", "trials=2", "jobs=1"]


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
