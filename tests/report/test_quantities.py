"""The rate and the net rate, from a run to its table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from hybridris.harness.workers import pool
from hybridris.report.results import load_run

pytestmark = pytest.mark.usefixtures("unrendered")
NET = ["plot.y=net_rate", "plot.coherence_symbols=100"]


def table(folder):
    return pd.read_csv(f"{folder}/ula_snr_table.csv", index_col=0)


def test_the_rate_is_stored_and_drawn_from_the_store(cli, tiny):
    words = [*tiny, "methods=[p_omp,oracle_ls,crb]", "out=a"]
    cli("run", *words)
    trials = Path("a/trials.csv").read_bytes()
    cli("run", *words, "plot.y=rate")
    assert Path("a/trials.csv").read_bytes() == trials  # a trial that was computed again would have other times
    run = load_run(Path("a"))
    rates, perfect = (run.get_values("p_omp", {"snr_db": 0}, name) for name in ("rate", "perfect_rate"))
    assert list(table("a").index) == ["P-OMP", "Oracle LS", "Perfect knowledge"]
    np.testing.assert_allclose(table("a")["snr_db=0"].iloc[[0, 2]], [rates.mean(), perfect.mean()], atol=0.006)
    assert run.summary["rate_ci_high"][0] == pytest.approx(rates.mean() + 4.3027 * rates.std(ddof=1) / 3**0.5, abs=1e-3)
    assert np.isnan(run.get_values("crb", {}, "rate")).all()
    np.testing.assert_array_equal(loadmat("a/summary.mat")["rate"].ravel(), run.summary["rate"])


def test_report_draws_the_rate_of_stored_runs_and_alters_no_result(cli, tiny):
    cli("run", *tiny, "out=all/a")
    cli("run", "experiment=sparsity", *tiny[:3], "trials=1", "out=all/b")
    config, errors = Path("all/a/config.yaml").read_bytes(), table("all/a")
    assert cli("report", "all", *NET).status == 0
    rates = load_run(Path("all/a")).get_values("si_vbl", {"snr_db": 0}, "rate")
    assert table("all/a")["snr_db=0"]["SI-VBL"] == pytest.approx(0.8 * rates.mean(), abs=0.006)
    cli("report", "all/a", "plot.y=net_rate").refused("plot.coherence_symbols")
    cli("report", "all/a", "trials=5").refused("trials", "plot.y")
    cli("report", "all/a", "plot.y=rate,nmse").refused("plot.y", "Give one value")
    cli("report", "all/b", "plot.y=rate").refused("no methods", "plot.y=rate")
    cli("report", "all/a")
    pd.testing.assert_frame_equal(table("all/a"), errors)
    assert Path("all/a/config.yaml").read_bytes() == config


def test_the_net_rate_charges_each_user_its_pilots(cli, tiny):
    axes = ["experiment=ula_snr", "sweep.snr_db=null", "sweep.pilots=[40,2,8]", "scenario.served_users=2"]
    cli("run", *tiny[:2], *axes, "methods=[oracle_ls]", "trials=2", "jobs=1", *NET, "out=a")
    net = load_run(Path("a")).summary["rate"].to_numpy()[[1, 2, 0]] * [0.96, 0.84, 0.2]
    row = table("a").loc["Oracle LS"]
    np.testing.assert_allclose(row.iloc[:3], net, atol=0.006)
    assert row["Best T"] == [2, 8, 40][net.argmax()]


def test_the_oracle_is_left_out_of_cases_without_point_paths(cli, tiny):
    cases = ["experiment=real_links", "name=ula_snr", "sweep.case=[direct,partly_lit]", "methods=[ls,oracle_ls]"]
    result = cli("run", *cases, *tiny[:3], "trials=1", "jobs=1", "plot.y=rate", "out=a")
    assert any("oracle_ls" in line and "scenario.visible" in line for line in result.err.splitlines())
    assert table("a").loc[["direct", "partly_lit"]].isna().to_numpy().tolist() == [[False] * 3, [False, True, False]]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["plot.y=net_rate"], "plot.coherence_symbols"),
        ([*NET, "scenario.served_users=2"], "160"),
        (["plot.y=speed"], "net_rate"),
        (["plot.y=rate", "experiment=storage"], "storage"),
        (["plot.y=rate", "methods=[crb]"], "plot.y=rate"),
        (["methods=[oracle_ls]", "scenario=street_ula"], "oracle_ls"),
        (["methods=[oracle_ls]", "scenario.diffuse_db=0"], "diffuse_db"),
        (["sweep.seed=[1,2]"], "seed="),
    ],
)
def test_a_config_that_cannot_give_its_quantity_is_refused(cli, words, cause):
    cli("run", *words).refused(cause)


def test_a_swept_option_keeps_its_name_and_a_failure_has_rate_0(cli, tiny, monkeypatch):
    def in_this_process(task, *_):  # a process of its own would take seconds to start
        return ((pool.Row(key, task.trial, outcome), None) for key, outcome, _ in pool.run_task(task))

    monkeypatch.setattr(pool, "_run_until_crash", in_this_process)
    Path("own_rate.py").write_text("def estimate(seen, rate=1, seed=0):\n    return 1 / rate * seen.Y @ seen.Gamma.T\n")
    own = ["methods=[own]", "method.own._target_=own_rate.estimate", "sweep.rate=[0,1]", "sweep.seed=[5]"]
    assert cli("run", *tiny, "sweep.snr_db=null", *own, "plot.y=rate", "out=a").status == 1
    trials = pd.read_csv("a/trials.csv")
    assert (trials["result_rate"] > 0).equals(trials["rate"] == 1)
    assert table("a").loc["own", "rate=0"] == 0 < table("a").loc["own", "rate=1"]
    assert pd.read_csv("a/failures.csv").loc[0, ["seed", "result_seed"]].tolist() == [5, 0]


def test_a_stored_run_of_the_bound_alone_has_no_rate(cli, tiny):
    cli("run", *tiny, "methods=[crb]", "trials=1", "out=a")
    cli("report", "a", "plot.y=rate").refused("No method", "Set plot.y=nmse")
