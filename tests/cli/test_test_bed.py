"""From the example's logs to the next pattern, and test beds in sweeps."""

import re
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import hybridris
from examples.bed import simulate
from hybridris.analysis.sample import make_sample
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import make_failed_outcome, score_estimate, wrap_channel

pytestmark = pytest.mark.usefixtures("unrendered")

FLAGS = ["--states", "1,-1", "--carrier", "5.5GHz", "--shape", "16x16", "--spacing", "22mm"]
SWEEP = ["scenario=test_bed", "scenario.ris_shape=[8,6]", "scenario.user_paths=1", "sweep.snr_db=[30]", "jobs=1"]


@pytest.fixture
def logs(cli, root):
    shutil.copytree(root / "examples/bed", ".", dirs_exist_ok=True)
    return np.loadtxt("patterns.csv", int, delimiter=","), np.loadtxt("responses.csv", delimiter=",", skiprows=1) @ [
        1,
        1j,
    ]


def measure_loss_db(pattern):
    channel = simulate.compute_field(simulate.RECEIVER_M) * simulate.compute_field(simulate.USER_M)
    rivals = (channel * np.exp(2j * np.pi * np.arange(360) / 360)[:, None]).real > 0
    return 20 * np.log10(np.abs(simulate.respond(rivals.astype(int))).max() / abs(simulate.respond(pattern)))


def test_the_commands_of_the_guide_give_the_pattern_and_the_position(cli, root, logs):
    guide = (root / "docs/guides/test-bed.md").read_text(encoding="utf-8").replace("\\\n", "")
    commands = re.findall(r"^hybridris (estimate (?:responses|rssi).*)", guide, re.MULTILINE)
    assert len(commands) == 2
    for command in commands:
        result = cli(*shlex.split(command), "--out", "out.npz")
        assert (result.status, "warning" in result.err, "BS angle" in result.out) == (0, False, False)
        pattern = np.loadtxt("next.csv", int, delimiter=",")
        assert measure_loss_db(pattern) < 0.05
        gain_db = 10 * np.log10(abs(simulate.respond(pattern)) ** 2 / np.mean(np.abs(logs[1]) ** 2))
        assert float(re.search(r"2 states: (\S+) dB", result.out)[1]) == pytest.approx(gain_db, abs=0.3)
        written = np.load("out.npz")
        assert np.linalg.norm(written["position_m"] - simulate.USER_M) < 2 * written["position_error_m"] < 0.5
    assert Path("out.png").exists()
    exec(re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1], variables := {})
    np.testing.assert_array_equal(variables["choice"].values, pattern)


def test_the_example_holds_what_its_script_writes(root, logs):
    simulate.write_logs()
    for name in ("patterns.csv", "responses.csv", "rssi.csv"):
        assert Path(name).read_text() == (root / "examples/bed" / name).read_text()


def test_a_folder_of_touchstone_files_needs_no_carrier_and_can_be_narrowed(cli, logs):
    Path("sweeps").mkdir()
    ghz = (5.4, 5.5, 5.6, 7)
    for number, response in enumerate(logs[1], 1):
        lines = [
            f"{hz} 0 0 {value.real} {value.imag} 0 0 0 0" for hz, value in zip(ghz, (1j, response, 1j, 1j), strict=True)
        ]
        Path(f"sweeps/p{number}.s2p").write_text("\n".join(["# GHz S RI R 50", *lines, ""]))
    flags = ["--patterns", "patterns.csv", *FLAGS[:2], *FLAGS[4:], "--best-pattern", "next.csv"]
    result = cli("estimate", "sweeps", *flags, "--band", "5GHz", "6GHz", "--points", "1")
    assert "5.5 GHz (middle of the sweep)" in result.out
    assert "uses 1 of 3 frequencies" in result.err
    assert measure_loss_db(np.loadtxt("next.csv", int, delimiter=",")) < 0.05
    cli("estimate", "sweeps", *flags, "--band", "1GHz", "2GHz").refused("within --band")


def test_an_archive_with_conjugated_phases_gets_its_pattern_in_the_same_convention(cli):
    degrees, channel = np.random.default_rng(0).uniform(0, 360, (2, 40, 4, 6)), np.exp(0.7j * np.arange(24))
    received = np.exp(-1j * np.radians(degrees[0])).reshape(40, 24) @ channel
    np.savez("in.npz", Y=received, Gamma=degrees[0], carrier_hz=28e9, ris_shape=(6, 4))
    result = cli("estimate", "in.npz", "--states", "degrees", "--best-pattern", "next.mat", "--plot")
    assert "conjugate of Gamma" in result.err
    pattern = loadmat("next.mat")["pattern"]
    assert pattern.shape == (4, 6)
    assert abs(np.exp(-1j * np.radians(pattern)).ravel() @ channel) == pytest.approx(24, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["rssi.csv", *FLAGS], "--power dBm"),
        (["responses.csv", *FLAGS[:4]], "--shape"),
        (["responses.csv", *FLAGS[:2], *FLAGS[4:]], "--carrier"),
        (["responses.csv", *FLAGS, "--best-pattern", "patterns.csv"], "patterns.csv"),
        (["responses.csv", *FLAGS, "--axes", "users"], "only to an archive"),
        (["responses.csv", *FLAGS, "--bs-position", "-1,0,0"], "in front of the RIS"),
    ],
)
def test_faults_get_one_line(cli, logs, words, cause):
    cli("estimate", *words, "--patterns", "patterns.csv").refused(cause)


def test_a_sweep_scores_samples_and_powers_on_the_same_trials(cli):
    words = ["methods=[gridless,power_fit]", "sweep.power=[null,dBm]", "scenario.group_shape=[1,2]", "trials=2"]
    assert cli("run", *SWEEP, *words, "scenario.states=[1,1j,-1]", "plot.y=gain_lost_db", "out=run").status == 0
    trials = pd.read_csv("run/trials.csv")
    assert trials[["method", "power"]].drop_duplicates().values.tolist() == [["gridless", "none"], ["power_fit", "dBm"]]
    assert trials["nmse"].max() < 0.02
    assert trials["gain_lost_db"].abs().max() < 0.05
    assert "Median position error in m" in cli("report", "run", "plot.y=position_error_m").out


def test_the_true_channel_loses_nothing_and_a_failure_everything():
    keys = {"ris_shape": (16, 12), "bs_paths": 1, "user_paths": 1, "antennas": 2, "carrier_hz": 6e9}
    scenario = Scenario(**keys, distance_m=(1, 2), states="degrees", direct_db=20, served_users=2)
    drawn = draw_realization(scenario, 0, 0)
    sample = make_sample(scenario, drawn)
    truth = wrap_channel(drawn.channel, sample.observation)
    exact = score_estimate(replace(truth, direct=drawn.direct), sample, 0)
    assert (exact.gain_lost_db, exact.position_error_m) == pytest.approx((0, 0), abs=0.01)
    assert score_estimate(replace(truth, direct=-drawn.direct), sample, 0).gain_lost_db > 3
    failed = make_failed_outcome(MethodSpec("ls", {}), scenario, "It failed.", 0)
    assert (failed.gain_lost_db, failed.position_error_m) == pytest.approx((10 * np.log10(192), np.inf))


def test_simulated_hardware_is_the_plain_model_with_other_patterns():
    def draw(**keys):
        scenario = {"ris_shape": (4, 4), "antennas": 2} | keys
        return next(hybridris.simulate(scenario=scenario, sweep={"snr_db": [200]}, seed=2026))

    plain, grouped, powers = draw(), draw(group_shape=(2, 2), states=[1, 0.5j]), draw(power="dBm")
    np.testing.assert_array_equal(draw(states=[1, -1]).observation.Y, plain.observation.Y)
    np.testing.assert_allclose(powers.observation.Y, 20 * np.log10(np.abs(plain.observation.Y)))
    observation, sums = grouped.observation, plain.channel.reshape(2, 2, 2, 2, 2).sum(axis=(2, 4)).reshape(2, 4)
    assert (observation.ris_shape, observation.spacing, set(2 * observation.Gamma.ravel())) == ((2, 2), 1, {1, 0.5j})
    np.testing.assert_allclose(observation.Y, sums @ observation.Gamma / 2, atol=1e-6)
    np.testing.assert_allclose(grouped.channel, sums / 2)


def test_exported_powers_are_estimated_as_powers(cli):
    assert cli("simulate", *SWEEP, "scenario.power=dBm", "trials=1", "--out", "trials.mat").status == 0
    result = cli("estimate", "trials.mat", "--hold-out", "0.5")
    assert float(re.search(r"NMSE: (\S+) dB", result.out)[1]) < -20
    assert float(re.search(r"power_fit (\S+) dB", result.out)[1]) < -10


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["scenario.power=dBm", "methods=[si_vbl]"], "si_vbl does not cover scenario.power"),
        (["methods=[power_fit]"], "needs scenario.power"),
        (["scenario.group_shape=[2,2]", "methods=[crb]"], "crb does not cover scenario.group_shape"),
        (["scenario.group_shape=[3,1]"], "does not divide"),
        (["scenario.states=null", "plot.y=gain_lost_db"], "only on a test bed"),
    ],
)
def test_a_sweep_refuses_what_does_not_fit(cli, words, cause):
    cli("run", *SWEEP, *words).refused(cause)


def test_a_function_keeps_the_sweep_of_its_option_and_is_told_of_powers(cli):
    Path("mine.py").write_text("def scale(seen, power=1):\n    return power * seen.Y @ seen.Gamma.T\n")
    words = ["scenario.power=dBm", "method.a._target_=mine.py:scale", "methods=[a]", "sweep.power=[1,2]", "trials=1"]
    result = cli("run", *SWEEP, *words, "out=run")
    assert "sweep.power sets method.a.power" in result.err
    assert "the Y that a gets holds powers" in result.err
    assert pd.read_csv("run/trials.csv")["nmse"].nunique() == 2
