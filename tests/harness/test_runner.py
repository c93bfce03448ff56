"""These tests make whole runs, which resume, recompute, and survive crashes. Most wait on other processes."""

import json
import os
import re
import resource
import shlex
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.io import loadmat

from hybridris.cli.main import main
from hybridris.harness.plugins.watch import WRITTEN

COMMAND = [sys.executable, "-m", "hybridris", "run"]
# While the file `closed` exists, each process stops at its fourth call. A test can thus break a run that is half done.
GATED = """
import itertools, os, time
calls = itertools.count(1)
def estimate(seen):
    if next(calls) > 3:
        while os.access("closed", os.F_OK):
            time.sleep(0.01)
    return seen.Y @ seen.Gamma.T
"""
GATED_WORDS = ["methods=[ls,gated]", "method.gated._target_=gated.estimate"]
FULL_DISK_TRIALS = 30  # enough to outgrow the five pages that the store may have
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


def read_means(folder):
    return pd.read_csv(f"{folder}/trials.csv").groupby("method")["nmse"].mean()


def read_errors(folder):
    return pd.read_csv(f"{folder}/trials.csv").set_index(["method", "snr_db", "trial"])["nmse"].sort_index()


def count_stored(folder):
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
        summary["nmse_db"], 10 * np.log10(read_errors(folder).groupby(["method", "snr_db"]).mean()), atol=1e-4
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
    pd.testing.assert_series_equal(read_errors("a"), read_errors("b")[read_errors("a").index], check_exact=True)


@pytest.mark.usefixtures("unrendered")
def test_only_what_is_new_is_computed(cli, tiny, monkeypatch):
    assert "12 estimates to compute" in cli("run", *tiny).err
    assert " 0 estimates to compute" in cli("run", *tiny).err
    assert " 4 estimates to compute" in cli("run", *tiny, "trials=4").err
    assert " 6 estimates to compute" in cli("run", *tiny, "sweep.snr_db=[0,5,10]").err
    assert " 6 estimates to compute" in cli("run", *tiny, "+method=a_omp").err
    for module in ("jobs", "folder"):
        monkeypatch.setattr(f"hybridris.harness.{module}.compute_code_digest", lambda with_gridless=True: "edited")
    said = cli("run", *tiny).err
    assert "The code has changed" in said
    assert "12 estimates to compute" in said


@pytest.fixture(scope="module")
def unbroken(tiny, tmp_path_factory):
    """The errors of a run of GATED that nothing disturbs."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("unbroken"))
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        write("gated.py", GATED)
        assert main(["run", *tiny, *GATED_WORDS, f"trials={FULL_DISK_TRIALS}", "out=run"]) == 0
        return read_errors("run")


@pytest.mark.parametrize(
    ("accident", "trials"),
    [(signal.SIGKILL, 5), (signal.SIGINT, 5), ("full disk", FULL_DISK_TRIALS)],
    ids=["kill", "Ctrl-C", "full disk"],
)
@pytest.mark.usefixtures("unrendered")
def test_a_broken_run_resumes_to_the_same_values(unbroken, cli, tiny, accident, trials, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # a full disk would leave Python's caches cut short
    write("gated.py", GATED)
    words = [*tiny, *GATED_WORDS, f"trials={trials}", "out=broken"]
    if accident != "full disk":
        write("closed", "")

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if accident == "full disk":
            resource.setrlimit(
                resource.RLIMIT_FSIZE, (33_000, 33_000)
            )  # eight pages of the store, which starts at seven

    process = subprocess.Popen(
        [*COMMAND, *words, "jobs=2"], stderr=subprocess.PIPE, text=True, preexec_fn=prepare, start_new_session=True
    )
    try:
        if accident != "full disk":
            wait_for(lambda: count_stored("broken") > 4)
            send = os.killpg if accident == signal.SIGINT else os.kill
            send(process.pid, accident)
        message = process.communicate(timeout=60)[1]  # returns only once the workers have gone too
    finally:
        process.kill()
        Path("closed").unlink(missing_ok=True)
    assert process.returncode != 0
    assert accident == signal.SIGKILL or "Traceback" not in message
    if accident == "full disk":
        assert "The finished trials are kept. Make room" in message
    cli("report", "broken").refused("broken")
    resumed = cli("run", *words).err
    assert " 0 already" not in resumed
    assert " 0 estimates" not in resumed
    pd.testing.assert_series_equal(read_errors("broken"), unbroken.loc[:, :, : trials - 1], check_exact=True)


@pytest.mark.usefixtures("unrendered")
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
    assert "holds NaN" in pd.read_csv("run/failures.csv")["error"].iloc[-1]
    replayed = cli(*shlex.split(pd.read_csv("run/failures.csv")["replay"][4])[1:])
    assert replayed.status == 1
    assert re.search(r"snr_db\W+10\b.*seed\W0.*trial\W1", replayed.out)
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
    assert set(read_errors("a")["si_vbl"]) == set(read_errors("b")["si_vbl"])
    cli("run", *words, "method.mine.scael=1").refused("scael", "Its options are: scale")


@pytest.mark.usefixtures("unrendered")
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
    np.testing.assert_allclose(np.load("found.npz")["nmse"], read_errors("a"), rtol=1e-3)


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
    before = read_means("r")
    assert before["a"] == 1 != before["b"]
    write("a/unread.txt", "new")
    write("b/ckpt/best.json", "1")
    assert "trials are reused: a 6 of 6, b 6 of 6, p_omp 6 of 6" in cli("run", *words).err
    write("a/ckpt/best.json", "1")
    said = cli("run", *words).err
    assert re.search(r"a is recomputed.*a/ckpt/best\.json", said)
    assert "trials are reused: a 0 of 6, b 6 of 6, p_omp 6 of 6" in said
    assert read_means("r")["a"] == before["b"]


@pytest.mark.usefixtures("unrendered")
def test_recompute_discards_one_method_at_every_point_and_is_not_stored(cli, tiny):
    cli("run", *tiny, "out=r")
    said = cli("run", *tiny, "out=r", "recompute=p_omp", "sweep.snr_db=[0]").err
    assert "trials are reused: si_vbl 3 of 3, p_omp 0 of 3" in said
    assert " 0 estimates to compute" in cli("run", "--config-path", "r", "out=r").err
    assert "si_vbl 6 of 6, p_omp 3 of 6" in cli("run", *tiny, "out=r").err
    cli("run", *tiny, "out=r", "recompute=[pomp]").refused("recompute", "pomp", "p_omp")


@pytest.mark.usefixtures("unrendered")
def test_a_file_that_changes_during_a_run_is_reported_but_not_one_that_the_function_keeps(cli, tiny):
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
    assert "add recompute=mine" in said


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize(
    ("workers", "causes"),
    [
        (
            ["jobs=1"],
            {
                "segfault": "crashed. Its process was killed by SIGSEGV",
                "cancelled": "GeneratorExit",
                "exit": "status 0",
            },
        ),
        (["jobs=2", "time_limit_s=1"], {"killed": "memory runs out", "hang": "time_limit_s=1. Raise"}),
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


@pytest.mark.usefixtures("unrendered")
def test_dask_starts_a_local_cluster(cli, tiny):
    pytest.importorskip("distributed")
    assert subprocess.run([*COMMAND, *tiny, "backend=dask", "out=a"], check=False).returncode == 0
    cli("run", *tiny, "out=b")
    pd.testing.assert_series_equal(read_errors("a"), read_errors("b"), check_exact=True)


@pytest.mark.usefixtures("unrendered")
def test_dask_gives_the_same_values_when_a_worker_is_killed(cli, tiny, tmp_path, small):
    distributed = pytest.importorskip("distributed")
    write("gated.py", GATED)
    np.savez("own.npz", **small)
    words = [*tiny, *GATED_WORDS, "scenario.channels=own.npz", "trials=5"]
    gate = tmp_path / "elsewhere/closed"  # the workers start in a folder without the function and the channel file
    write(gate, "")

    def kill_when_half_done(worker):
        try:
            wait_for(lambda: count_stored("a") > 6)  # one worker alone stops at 6 estimates
            worker.kill()
            return count_stored("a")
        finally:
            gate.unlink()

    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host=127.0.0.1"]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=gate.parent, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            with ThreadPoolExecutor(1) as thread:
                stored_at_kill = thread.submit(kill_when_half_done, workers[0])
                assert cli("run", *words, "backend=dask", f"scheduler={cluster.scheduler_address}", "out=a").status == 0
            assert stored_at_kill.result() < 20
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    cli("run", *words, "out=b")
    pd.testing.assert_series_equal(read_errors("a"), read_errors("b"), check_exact=True)


def test_a_dask_scheduler_that_cannot_be_reached_is_refused(cli, tiny, monkeypatch):
    def refuse(*_, **__):
        raise OSError("timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    result = cli("run", *tiny, "backend=dask", "scheduler=inproc://nowhere")
    assert result.status == 2
    assert "cannot be reached (timed out). Check the address" in result.err


@pytest.mark.usefixtures("unrendered")
@pytest.mark.parametrize(("words", "missing"), [((), [12, 0]), (("recompute=p_omp",), [12, 6])])
def test_experiments_of_one_command_share_the_trials_that_they_have_in_common(cli, tiny, words, missing):
    result = cli("run", "-m", *tiny, "name=one,two", *words, "out=both")
    assert [int(count) for count in re.findall(r"has (\d+) estimates to compute", result.err)] == missing
    assert list(read_errors("both/1")) == list(read_errors("both/0"))
