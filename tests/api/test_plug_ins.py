"""Whole runs with the user's training, channel model, metrics and learned methods.

Each plug-in starts a process, so each test checks several things in one run.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hybridris

pytestmark = pytest.mark.usefixtures("empty_folder", "unrendered")

SMALL = {"ris_shape": (8, 1), "antennas": 4, "pilots": 16}
MINE = """
import os, numpy as np

def read(name):
    # The file watcher does not see this, as it would not see compiled code.
    return float(os.popen("cat " + "".join(reversed(name))).read())

def draw(rng, geometry, scale=1.0):
    return scale * rng.normal(size=(geometry.antennas, geometry.elements))

def power(estimate, sample):
    if sample.trial == read("txt.pots"):
        return [1, 2]
    return np.sum(abs(sample.channel) ** 2)
"""


class Shrink:
    """It learns the factor by which least squares should be shrunk."""

    def __init__(self):
        self.factor, self.seen = None, []

    def fit(self, samples):
        plain = np.array([seen.Y @ np.linalg.pinv(seen.Gamma) for seen, _ in samples])
        self.seen = samples
        self.factor = np.vdot(plain, [channel for _, channel in samples]).real / np.vdot(plain, plain).real

    def __call__(self, observation):
        return self.factor * observation.Y @ np.linalg.pinv(observation.Gamma)


def test_a_learned_method_is_trained_once_on_other_trials_than_it_is_scored_on():
    method, keys = Shrink(), {"scenario": SMALL | {"training": "fixed"}, "jobs": 1, "out": "r"}
    keys |= {"methods": {"net": method}, "method": {"net": {"train_samples": 6, "train_per": "sweep"}}}
    first = hybridris.run(sweep={"snr_db": [-10, 0]}, trials=2, **keys)
    trained = first.trained("net")
    assert method.factor is None
    assert [sample.point["snr_db"] for sample in trained.seen] == [-10, 0] * 3
    for row in first.trials.itertuples():
        seen, channel = first.sample(row.trial, point=int(row.snr_db == 0))
        assert row.nmse == pytest.approx(hybridris.nmse(trained(seen), channel))
        np.testing.assert_array_equal(trained.seen[0].observation.Gamma, seen.Gamma)
        assert not np.isin(channel, [sample.channel for sample in trained.seen]).any()
    assert (first.summary["train_seconds"] > 0).all()
    second = hybridris.run(sweep={"snr_db": [-10, 0]}, trials=1, **keys)
    assert second.summary["train_seconds"].tolist() == first.summary["train_seconds"].tolist()


def test_an_object_with_fit_is_not_trained_unless_it_is_asked_for():
    method = Shrink()
    method.factor = 1.0
    run = hybridris.run(methods=[method, "ls"], scenario=SMALL, sweep={"snr_db": [0]}, trials=1, jobs=1)
    assert run.trials["nmse"][0] == pytest.approx(run.trials["nmse"][1])
    assert run.summary["train_seconds"].isna().all()
    with pytest.raises(ValueError, match="needs train_samples"):
        run.trained(method)


def test_a_model_and_a_metric_from_a_file_lose_no_trial_and_follow_depends_on(cli):
    Path("mine.py").write_text(MINE)
    Path("stop.txt").write_text("2")
    sizes = ["scenario.ris_shape=[8,1]", "scenario.antennas=4", "scenario.pilots=16", "sweep.snr_db=[100]"]
    metric = ["metrics=[mine.power]", "metric.power.better=higher", "metric.power.depends_on=[stop.txt]"]
    words = ["run", *sizes, *metric, "methods=[ls]", "scenario.model=mine.draw", "sweep.scale=[1,3]", "jobs=1", "out=r"]
    failed = cli(*words, "trials=3")
    assert failed.status == 2
    assert all(word in failed.err for word in ("metric power", "trial 2", "shape (2,)"))
    assert "0 estimates to compute" in cli(*words, "trials=2", "sweep.scale=[1]").err
    Path("stop.txt").write_text("9")
    again = cli(*words, "trials=2")
    assert "4 estimates to compute" in again.err
    assert "stop.txt" in again.err
    trials = pd.read_csv("r/trials.csv")
    np.testing.assert_allclose(trials["power"][2:], 9 * trials["power"][:2], rtol=1e-6)
    assert (trials["nmse"] < 1e-9).all()
    assert pd.read_csv("r/summary.csv")["power"][0] == pytest.approx(trials["power"][:2].mean(), rel=1e-4)


def test_the_rate_gets_a_paired_verdict(cli):
    keys = {"scenario": SMALL | {"ris_shape": (64, 1)}, "sweep": {"snr_db": [10]}, "trials": 12, "jobs": 1, "out": "r"}
    run = hybridris.run(methods=["ls", "oracle_ls"], **keys)
    (row,) = run.compare("ls", "oracle_ls", y="rate").itertuples()
    first, second = run.trials["rate"].to_numpy().reshape(2, -1)
    assert (row.difference, row.won) == pytest.approx(((first - second).mean(), (first > second).mean()))
    assert (row.ci_low, row.ci_high) == pytest.approx(stats.ttest_rel(first, second).confidence_interval())
    assert row.verdict == "oracle_ls is better"
    (net,) = run.compare("ls", "oracle_ls", y="net_rate", coherence_symbols=32).itertuples()
    assert net.difference == pytest.approx(row.difference / 2)
    assert "is better" in cli("compare", "r", "ls", "oracle_ls", "--y", "rate").out


def test_the_bound_follows_the_training():
    once = np.random.default_rng(0).choice([-1, 1], (32, 16))
    sweep = {"snr_db": [40], "training": {"once": once, "twice": np.hstack([once, once]), "blind": np.ones((32, 16))}}
    run = hybridris.run(methods="crb", scenario={"ris_shape": (32, 1), "antennas": 8}, sweep=sweep, trials=1, jobs=1)
    bounds = dict(run.summary[["training", "nmse_db"]].values)
    assert bounds["once"] < -30
    assert bounds["twice"] == pytest.approx(bounds["once"] - 10 * np.log10(2), abs=0.01)
    assert bounds["blind"] == 0


def draw(rng, geometry, scale=1.0):
    return scale * rng.normal(size=(geometry.antennas, geometry.elements))


def plain(observation, training=0):
    return training * observation.Y @ observation.Gamma.T


def nmse(estimate, sample):
    return 0


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"scenario": {"model": draw}, "methods": "crb"}, "crb"),
        ({"scenario": {"model": draw, "spread": 0.1}}, "spread"),
        ({"scenario": {"model": draw, "channels": "street_ula"}}, "model.*channels|channels.*model"),
        ({"scenario": {"model": draw}, "sweep": {"scales": [1]}}, "scales.*scale"),
        ({"scenario": {"model": lambda rng: 0}}, "geometry"),
        ({"metrics": [nmse]}, "in use"),
        ({"metrics": ["rates"]}, "rates.*rate"),
        ({"metrics": [draw], "metric": {"draw": {"better": "more"}}}, "lower.*higher"),
        ({"metrics": [draw], "metric": {"draw": {"depends_on": ["lost.bin"]}}}, r"lost\.bin"),
        ({"methods": [plain], "method": {"plain": {"train_samples": 5}}}, "no method fit"),
        ({"methods": {"net": Shrink}}, "train_samples"),
        ({"methods": {"net": Shrink}, "method": {"net": {"train_samples": 5, "epochs": 1}}}, "epochs"),
    ],
)
def test_a_wrong_plug_in_is_refused_before_any_work(keys, cause):
    with pytest.raises(ValueError, match=cause):
        hybridris.run(**keys)
    assert not os.listdir()


def test_a_methods_option_keeps_its_sweep_from_a_new_scenario_key():
    run = hybridris.run(methods=[plain], scenario=SMALL, sweep={"snr_db": [0], "training": [0, 1]}, trials=1, jobs=1)
    seen, channel = run.sample()
    assert run.trials["nmse"].tolist() == pytest.approx([1, hybridris.nmse(plain(seen, 1), channel)])
