"""Users' functions that read files, crash or hang."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import pandas as pd
import psutil
import pytest

from hybridris.channel.scenario import Scenario
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.function import find_plugin
from hybridris.harness.plugins.watch import WRITTEN, compute_fingerprint
from hybridris.harness.trial import Task
from hybridris.harness.workers.pool import RunOptions, run_guarded, shut_down_pool

pytestmark = pytest.mark.usefixtures("unrendered")

WEIGHTED = """
from pathlib import Path
GAIN = float((Path(__file__).parent / "ckpt/best.json").read_text())
def estimate(seen):
    from helper import SIGN
    return SIGN * GAIN * seen.Y @ seen.Gamma.T
"""
READER = """
import functools, glob, os, sqlite3, subprocess, sys, tempfile
from pathlib import Path
import h5py, numpy as np
NETWORK = Path("nets") / "model.onnx"

@functools.cache
def weights():
    with h5py.File("weights.h5") as file:
        file["w"][()]
    np.memmap("mapped.bin")
    sqlite3.connect("file:base.db?mode=ro", uri=True)
    subprocess.run("dd if=told.txt of=output.txt", shell=True, cwd="lib", capture_output=True)
    sys.path.insert(0, "lib")
    __import__("dynamic")
    return os.path.exists("optional.npy"), glob.glob("epochs/*.txt"), Path("latest").resolve().read_text()

def estimate(seen, net):
    weights()
    header = not os.path.exists("log.txt")
    with open("log.txt", "a") as log:
        log.write("header" * header)
    Path("count.txt").write_text(Path("count.txt").read_text() + "1")
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/y.npy", seen.Y)
        return np.load(f"{folder}/y.npy") @ seen.Gamma.T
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


def test_recompute_discards_one_method_at_every_point_and_is_not_stored(cli, tiny):
    cli("run", *tiny, "out=r")
    said = cli("run", *tiny, "out=r", "recompute=p_omp", "sweep.snr_db=[0]").err
    assert "trials are reused: si_vbl 3 of 3, p_omp 0 of 3" in said
    assert " 0 estimates to compute" in cli("run", "--config-path", "r", "out=r").err
    assert "si_vbl 6 of 6, p_omp 3 of 6" in cli("run", *tiny, "out=r").err
    cli("run", *tiny, "out=r", "recompute=[pomp]").refused("did you mean p_omp")


def test_every_way_of_reading_is_seen_also_by_a_trial_that_reads_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs = ["nets/model.onnx", "folder/deep/w", "lib/dynamic.py", "lib/told.txt", "mapped.bin", "base.db"]
    for name in ("count.txt", "epochs/1.txt", *inputs):
        write(name, "0")
    write("reader.py", READER)
    os.symlink("epochs/1.txt", "latest")
    with h5py.File("weights.h5", "w") as file:
        file["w"] = 1
    spec = MethodSpec(find_plugin("reader.estimate", [tmp_path]), {"net": {"parts": ["folder"]}}, method="reader")
    scenario, terms = Scenario(ris_shape=(8, 1), antennas=8, pilots=4), RunOptions()
    _, second = run_guarded(Task(0, 0, scenario, None, {"first": spec, "second": spec}), terms)
    shut_down_pool(terms)
    assert second.outcome.error == ""
    assert {path for (_, path), mark in second.reads.items() if mark == WRITTEN} == {"count.txt", "lib/output.txt"}
    seen = {source: mark for source, mark in second.reads.items() if mark != WRITTEN}

    def noticed():
        now = {source: compute_fingerprint(source) for source in seen}
        changed = now != seen
        seen.update(now)
        return changed

    assert not noticed()
    assert not [path for _, path in second.reads if path.endswith(("y.npy", "log.txt")) or ".so" in path]
    for name in ("weights.h5", *inputs, "optional.npy", "epochs/9.txt", "log.txt", "other"):
        write(name, "1")
        assert noticed() == (name not in ("log.txt", "other")), name
    os.utime("epochs/9.txt", (0, 0))
    assert noticed()
    os.remove("latest")
    os.symlink("lib/dynamic.py", "latest")
    assert noticed()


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


def test_the_time_limit_holds_for_a_built_in_method(cli):
    words = ["methods=[a_sbl]", "sweep.snr_db=[0]", "trials=1", "jobs=1", "out=r"]
    assert "time_limit_s=0.001" in cli("run", *words, "time_limit_s=0.001").err
    assert cli("run", *words).status == 0


def test_a_crash_on_import_is_refused(cli, tiny):
    write("mine.py", "import os\nos._exit(3)\n")
    cli("run", *tiny, "methods=[mine]", "method.mine._target_=mine.estimate").refused("mine.py", "status 3")


def test_a_dask_worker_checks_its_own_memory(cli, tiny):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    unpaused = pytest.importorskip("dask").config.set({"distributed.worker.memory.pause": False})
    with unpaused, distributed.LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=10_000, **local) as cluster:
        result = cli("run", *tiny, "backend=dask", f"scheduler={cluster.scheduler_address}")
    assert result.status == 2
    assert "on the Dask worker" in result.err
