import json
import os
import resource
import shlex
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.io import loadmat

from hybridris.harness.plugins.watch import WRITTEN

COMMAND = [sys.executable, "-m", "hybridris", "run"]
SLOW = "import time\ndef estimate(seen, pause=0.03):\n    time.sleep(pause)\n    return seen.Y @ seen.Gamma.T\n"
WEIGHTED = """
from pathlib import Path
GAIN = float((Path(__file__).parent / "ckpt/best.json").read_text())
def estimate(seen):
    from helper import SIGN
    return SIGN * GAIN * seen.Y @ seen.Gamma.T
"""
DEADLY = """
import ctypes, os, signal, subprocess, sys, time
def estimate(seen, how):
    if how in ("segfault", "hang"):
        open("child", "w").write(str(subprocess.Popen(["sleep", "100"]).pid))
    if how == "cancelled":
        sys.stdout.close()
        raise GeneratorExit
    if how == "segfault":
        ctypes.string_at(0)
    if how == "abort":
        os.abort()
    if how == "killed":
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "exit":
        os._exit(0)
    if how == "hang":
        time.sleep(100)
    return seen.Y @ seen.Gamma.T
"""


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def means(folder):
    return pd.read_csv(f"{folder}/trials.csv").groupby("method")["nmse"].mean()


def errors(folder):
    return pd.read_csv(f"{folder}/trials.csv").set_index(["method", "snr_db", "trial"])["nmse"].sort_index()


def stored(folder):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{folder}/store.sqlite?mode=ro", uri=True)) as store:
        return store.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_folder_holds_the_design_and_the_summary_follows_from_the_trials(cli, tiny):
    result = cli("run", *tiny)
    folder = Path("results/ula_snr")
    assert "SI-VBL" in result.out
    assert "\r" not in result.err
    assert {"format", "versions", "commit", "cpu"} <= set(json.loads((folder / "run.json").read_text()))
    summary = pd.read_csv(folder / "summary.csv").set_index(["method", "snr_db"]).sort_index()
    np.testing.assert_allclose(
        summary["nmse_db"], 10 * np.log10(errors(folder).groupby(["method", "snr_db"]).mean()), atol=1e-4
    )
    assert sorted(loadmat(folder / "summary.mat")["nmse_db"].ravel()) == sorted(summary["nmse_db"])
    drawn = (folder / "ula_snr.pdf").read_bytes()
    assert b"/FontFile2" in drawn
    (folder / "ula_snr.pdf").unlink()
    cli("report", folder)
    assert (folder / "ula_snr.pdf").read_bytes() == drawn


@pytest.mark.usefixtures("unrendered")
def test_trials_do_not_depend_on_jobs_methods_or_other_points(cli, tiny):
    cli("run", *tiny, "methods=[si_vbl,gridless]", "out=a")
    cli("run", *tiny, "methods=[gridless,p_omp,si_vbl]", "sweep.snr_db=[10,5,0]", "jobs=2", "trials=4", "out=b")
    pd.testing.assert_series_equal(errors("a"), errors("b")[errors("a").index], check_exact=True)


@pytest.mark.usefixtures("unrendered")
def test_only_what_is_new_is_computed(cli, tiny, monkeypatch):
    assert "12 estimates to compute" in cli("run", *tiny).err
    assert " 0 estimates to compute" in cli("run", *tiny).err
    assert " 4 estimates to compute" in cli("run", *tiny, "trials=4").err
    assert " 6 estimates to compute" in cli("run", *tiny, "sweep.snr_db=[0,5,10]").err
    assert " 6 estimates to compute" in cli("run", *tiny, "+method=a_omp").err
    monkeypatch.setattr("hybridris.harness.jobs.compute_code_digest", lambda with_gridless=True: "edited")
    assert "12 estimates to compute" in cli("run", *tiny).err


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT, "full disk"])
@pytest.mark.usefixtures("unrendered")
def test_a_broken_run_resumes_to_the_same_values(cli, tiny, blow, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # a full disk would leave Python's caches cut short
    Path("slow.py").write_text(SLOW)
    words = [*tiny, "methods=[si_vbl,slow]", "method.slow._target_=slow.estimate", "trials=30", "jobs=2"]

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if blow == "full disk":
            resource.setrlimit(resource.RLIMIT_FSIZE, (21_000, 21_000))  # five pages of the store, which starts at four

    process = psutil.Popen(
        [*COMMAND, *words, "out=a"], stderr=subprocess.PIPE, text=True, preexec_fn=prepare, start_new_session=True
    )
    if blow != "full disk":
        wait_for(lambda: stored("a") > 4)
        (os.killpg if blow == signal.SIGINT else os.kill)(process.pid, blow)
    message = process.communicate(timeout=60)[1]  # returns only once the workers have gone too
    assert process.returncode != 0
    assert blow == signal.SIGKILL or "Traceback" not in message
    cli("report", "a").refused("has not finished")
    assert " 0 already" not in (resumed := cli("run", *words, "jobs=1", "out=a").err)
    assert " 0 estimates" not in resumed
    cli("run", *words, "method.slow.pause=0", "jobs=1", "out=b")
    pd.testing.assert_series_equal(errors("a"), errors("b"), check_exact=True)


def test_failures_are_counted_kept_in_the_mean_and_replayed(cli, tiny):
    Path("flaky.py").write_text(
        "def boom(seen):\n    raise RuntimeError('=bad')\n"
        "def nan(seen):\n    return seen.Y @ seen.Gamma.T * float('nan')\n"
    )
    result = cli(
        "run", *tiny, "methods=[p_omp,a,b]", "method.a._target_=flaky.boom", "method.b._target_=flaky.py:nan", "out=run"
    )
    assert result.status == 1
    summary = pd.read_csv("run/summary.csv")
    assert list(summary["failed"]) == [0, 0, 3, 3, 3, 3]
    assert list(summary["nmse_db"][2:]) == [0] * 4
    replayed = cli(*shlex.split(pd.read_csv("run/failures.csv")["replay"][4])[1:])
    assert replayed.status == 1
    assert "'snr_db': 10}, seed 0, trial 1" in replayed.out
    assert "RuntimeError: =bad" in replayed.err


@pytest.mark.usefixtures("unrendered")
def test_editing_an_estimator_or_its_helper_recomputes_it_alone(cli, tiny):
    Path("mine.py").write_text(
        "def estimate(seen, scale=1.0):\n    from helper import GAIN\n"
        "    found = GAIN * scale * seen.Y @ seen.Gamma.T\n"
        "    seen.Y[:] = 0\n    seen.Gamma[:] = 0\n    return found\n"
    )
    words = [*tiny, "methods=[mine,si_vbl]", "method.mine._target_=mine.estimate", "sweep.scale=[0,1]", "out=a"]
    for gain, computed in ((1, 18), (2, 12)):
        Path("helper.py").write_text(f"GAIN = {gain}\n")
        assert f" {computed} estimates to compute" in cli("run", *words).err
    trials = pd.read_csv("a/trials.csv")
    assert set(trials.query("method == 'mine' and scale == 0")["nmse"]) == {1}
    cli("run", *tiny, "out=b")
    assert set(errors("a")["si_vbl"]) == set(errors("b")["si_vbl"])
    cli("run", *words, "method.mine.scael=1").refused("scael", "Its options are: scale")


def test_the_worked_example(cli, root):
    assert cli("run", "--config-dir", root / "examples", "experiment=rank", "trials=2", "jobs=2").status == 0
    levels = pd.read_csv("results/rank/summary.csv").query("snr_db == 10").set_index(["method", "rank"])["nmse_db"]
    assert levels["low_rank", 4] == pytest.approx(levels["p_omp", 4], abs=1)
    assert levels["low_rank", 2] > levels["low_rank", 4]


@pytest.mark.parametrize("name", ["sim.npz", "sim.mat"])
@pytest.mark.usefixtures("unrendered")
def test_simulate_exports_the_very_same_trials(cli, tiny, name):
    cli("run", *tiny, "methods=[gridless]", "method.gridless.effort=100", "out=a")
    cli("simulate", *tiny, "--out", name)
    cli("estimate", name, "-o", "effort=100", "--out", "found.npz")
    np.testing.assert_allclose(np.load("found.npz")["nmse"], errors("a"), rtol=1e-3)


@pytest.mark.usefixtures("unrendered")
def test_dask_gives_the_same_values_when_a_worker_is_killed(cli, tiny, tmp_path, small):
    distributed = pytest.importorskip("distributed")
    Path("slow.py").write_text(SLOW)
    np.savez("own.npz", **small)
    words = [
        *tiny,
        "scenario.channels=own.npz",
        "methods=[si_vbl,slow]",
        "method.slow._target_=slow.estimate",
        "trials=20",
    ]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        start = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host=127.0.0.1"]
        flags = ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen([*start, *flags], cwd=elsewhere, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            runner = subprocess.Popen(
                [*COMMAND, *words, "backend=dask", f"scheduler={cluster.scheduler_address}", "out=a"]
            )
            wait_for(lambda: stored("a") > 4)
            workers[0].kill()
            assert stored("a") < 80
            assert runner.wait(120) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    cli("run", *words, "method.slow.pause=0", "out=b")
    pd.testing.assert_series_equal(errors("a"), errors("b"), check_exact=True)


@pytest.mark.usefixtures("unrendered")
def test_dask_starts_a_local_cluster(cli, tiny):
    pytest.importorskip("distributed")
    assert subprocess.run([*COMMAND, *tiny, "backend=dask", "out=a"], check=False).returncode == 0
    cli("run", *tiny, "out=b")
    pd.testing.assert_series_equal(errors("a"), errors("b"), check_exact=True)


@pytest.mark.usefixtures("unrendered")
def test_twins_keep_their_own_weights_and_retraining_recomputes_one(cli, tiny):
    for name, gain in (("a", 0), ("b", 1)):
        write(f"{name}/net.py", WEIGHTED)
        write(f"{name}/helper.py", "SIGN = 1")
        write(f"{name}/ckpt/best.json", str(gain))
    words = [
        *tiny,
        "methods=[a,b,p_omp]",
        *(f"method.{name}._target_={name}/net.py:estimate" for name in "ab"),
        "out=r",
    ]
    cli("run", *words)
    before = means("r")
    assert before["a"] == 1 != before["b"]
    write("a/unread.txt", "new")
    write("b/ckpt/best.json", "1")
    assert "trials are reused: a 6 of 6, b 6 of 6, p_omp 6 of 6" in cli("run", *words).err
    write("a/ckpt/best.json", "1")
    said = cli("run", *words).err
    assert "a/ckpt/best.json" in said
    assert "trials are reused: a 0 of 6, b 6 of 6, p_omp 6 of 6" in said
    assert means("r")["a"] == before["b"]


@pytest.mark.usefixtures("unrendered")
def test_recompute_discards_one_method_at_every_point_and_is_not_stored(cli, tiny):
    cli("run", *tiny, "out=r")
    said = cli("run", *tiny, "out=r", "recompute=p_omp", "sweep.snr_db=[0]").err
    assert "trials are reused: si_vbl 3 of 3, p_omp 0 of 3" in said
    assert " 0 estimates to compute" in cli("run", "--config-path", "r", "out=r").err
    assert "si_vbl 6 of 6, p_omp 3 of 6" in cli("run", *tiny, "out=r").err
    cli("run", *tiny, "out=r", "recompute=[pomp]").refused("did you mean p_omp")


@pytest.mark.usefixtures("unrendered")
def test_a_file_that_changes_during_a_run_is_told_of_but_not_one_that_the_function_keeps(cli, tiny):
    write("weights", "1")
    write("count", "")
    write("retrain.sh", "test -s done || (echo 1 >> weights; echo > done)")
    write(
        "mine.py",
        "import os, pathlib\ndef estimate(seen):\n    gain = len(open('weights').read())\n"
        "    pathlib.Path('count').write_text(open('count').read() + '1')\n"
        "    os.system('sh retrain.sh')\n    return gain * seen.Y @ seen.Gamma.T\n",
    )
    words = [*tiny, "methods=[mine]", "method.mine._target_=mine.estimate"]
    assert "changed during the run: weights." in cli("run", *words).err
    for sweep in ("sweep.snr_db=[0]", "sweep.snr_db=[0,10]"):
        said = cli("run", *words, sweep).err
        assert " 3 estimates to compute" in said
        assert "during the run" not in said
    with closing(sqlite3.connect("results/ula_snr/store.sqlite")) as store, store:  # as a kill leaves it
        store.execute("UPDATE reads SET fingerprint = ? WHERE path = ?", (WRITTEN, b"count"))
    said = cli("run", *words).err
    assert " 0 estimates to compute" in said
    assert "mine was writing count" in said


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize(
    ("workers", "causes"),
    [
        (["jobs=1"], {"segfault": "SIGSEGV", "cancelled": "GeneratorExit", "exit": "status 0"}),
        (["jobs=2", "time_limit_s=1"], {"killed": "memory runs out", "hang": "time_limit_s=1"}),
        (["jobs=1", "backend=dask"], {"abort": "SIGABRT"}),
    ],
)
def test_a_crash_or_a_hang_costs_its_own_trial_alone(cli, tiny, workers, causes):
    if "backend=dask" in workers:
        pytest.importorskip("distributed")
    write("deadly.py", DEADLY)
    words = [*tiny, "methods=[mine,p_omp]", "method.mine._target_=deadly.estimate", "trials=1"]
    result = cli("run", *words, "sweep.snr_db=[0]", f"sweep.how=[{','.join(causes)},fine]", *workers, "out=r")
    assert result.status == 1, result.err
    trials = pd.read_csv("r/trials.csv", keep_default_na=False).set_index(["method", "how"])
    for how, cause in causes.items():
        assert cause in trials.loc[("mine", how), "error"]
        assert trials.loc[("mine", how), "nmse"] == 1
    assert (trials["error"] != "").sum() == len(causes) == len(pd.read_csv("r/failures.csv"))
    if causes.keys() & {"segfault", "hang"}:
        child = int(Path("child").read_text())
        assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


@pytest.mark.usefixtures("unrendered")
def test_the_time_limit_holds_for_a_built_in_method(cli):
    words = ["methods=[a_sbl]", "sweep.snr_db=[0]", "trials=1", "jobs=1", "out=r"]
    assert "time_limit_s=0.001" in cli("run", *words, "time_limit_s=0.001").err
    assert cli("run", *words).status == 0


@pytest.mark.usefixtures("unrendered")
def test_a_dask_worker_checks_its_own_memory(cli, tiny):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    unpaused = pytest.importorskip("dask").config.set({"distributed.worker.memory.pause": False})
    with unpaused, distributed.LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=10_000, **local) as cluster:
        result = cli("run", *tiny, "backend=dask", f"scheduler={cluster.scheduler_address}")
    assert result.status == 2
    assert "on the Dask worker" in result.err
