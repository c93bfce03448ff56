"""`hybridris.run` and `hybridris.simulate`, with their arguments and the state of the caller's process."""

import base64
import functools
import logging
import os
import subprocess
import sys
import threading
import tracemalloc
from importlib.util import find_spec
from itertools import islice
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import hybridris
from hybridris.api import samples
from hybridris.harness.store import Store

SCENARIO = {"ris_shape": (32, 1), "antennas": 16, "pilots": 20}
TINY = {"scenario": SCENARIO, "sweep": {"snr_db": np.array([0, 10])}, "trials": 3, "jobs": 1, "out": "r"}


@pytest.fixture(autouse=True)
def _new_process(tmp_path, monkeypatch):
    """Reset this process, as if neither the command nor ``simulate`` had run in it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(samples, "_seeds_drawn", set())
    monkeypatch.setattr(samples, "_channels_drawn", set())
    log = logging.getLogger("hybridris")
    monkeypatch.setattr(log, "handlers", [])
    monkeypatch.setattr(log, "propagate", False)
    log.setLevel(logging.NOTSET)


def has_line(text, *words):
    """Return whether one line of ``text`` has all these words."""
    return any(all(word in line for word in words) for line in text.splitlines())


def matched(observation, gain=1.0):
    return gain * observation.Y @ observation.Gamma.T


@pytest.mark.usefixtures("unrendered")
class TestRun:
    def test_it_gives_the_numbers_of_the_command_in_the_columns_of_its_files(self, cli, tiny):
        run = hybridris.run("ula_snr", methods=["si_vbl", "p_omp"], **TINY)
        assert cli("run", *tiny, "out=c").status == 0
        assert Path("r/config.yaml").read_text() == Path("c/config.yaml").read_text()
        for frame, name in ((run.summary, "summary"), (run.trials, "trials")):
            stored = pd.read_csv(f"c/{name}.csv", dtype={"error": str}).fillna({"error": ""})
            timeless = (table.drop(columns=["seconds", "online_seconds"]) for table in (frame, stored))
            pd.testing.assert_frame_equal(*timeless)

    def test_functions_run_on_workers_and_a_changed_one_alone_is_recomputed(self, capsys):
        weights = np.array([0.5])

        def closure(observation):
            return matched(observation, weights[0])

        methods = [matched, closure, {"=gain 0.5": functools.partial(matched, gain=0.5)}]
        keys = TINY | {"jobs": 2, "sweep": {"snr_db": [0], "gain": [1, 0.5]}}
        first = hybridris.run(methods=methods, **keys)
        weights[0] = 1
        second = hybridris.run(methods=methods, **keys)
        assert has_line(capsys.readouterr().err, "matched 6 of 6", "closure 0 of 3", "=gain 0.5 3 of 3")
        drawn = [hybridris.load_run("r").sample(trial) for trial in range(3)]
        full, half = ([hybridris.nmse(matched(seen, gain), truth) for seen, truth in drawn] for gain in (1, 0.5))
        np.testing.assert_allclose(first.trials["nmse"], full + half * 5)
        np.testing.assert_allclose(second.trials["nmse"], full + half + full * 2 + half * 2)
        assert first.compare(closure, "=gain 0.5")["difference_db"].tolist() == [0, 0]
        assert first.compare(methods[2]["=gain 0.5"], closure)["difference_db"].tolist() == [0, 0]

    def test_a_failure_is_logged_and_the_commands_still_read_the_folder(self, cli, capsys, caplog):
        logging.getLogger("hybridris").addHandler(caplog.handler)
        run = hybridris.run(methods=["ls", {"a.b": lambda seen, k: 1 / 0}], **TINY | {"sweep": {"snr_db": 0, "k": [1]}})
        assert run.summary["failed"].tolist() == [0, 3]
        assert has_line(caplog.text, "a.b failed in 3 trials", "ZeroDivisionError")
        assert has_line(caplog.text, "To replay", ".sample(trial=0, point=0)")
        assert has_line(caplog.text, "Every failed trial", "failures.csv")
        assert f"{10 * np.log10(run.trials['nmse'][1]):.4f}" in cli("replay", "r", "--method=ls", "--trial=1").out
        cli("run", "-cp", "r").refused("a.b", "hybridris.run")

    def test_an_interrupt_keeps_the_finished_trials(self, monkeypatch, capsys, caplog):
        logging.getLogger("hybridris").addHandler(caplog.handler)
        add = Store.add

        def interrupted(store, rows):
            add(store, rows)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Store, "add", interrupted)
            hybridris.run(methods="ls", **TINY)
        assert "the same call resumes" in caplog.text
        hybridris.run(methods="ls", **TINY)
        assert "ls 1 of 6" in capsys.readouterr().err

    def test_a_function_that_serves_two_methods_must_be_named(self):
        with pytest.raises(ValueError, match=r"could be the method a or b\. Give the name"):
            hybridris.run(methods={"a": matched, "b": matched}, recompute=matched, **TINY)

    def test_the_folder_of_another_experiment_is_refused(self):
        hybridris.run(methods="ls", **TINY)
        with pytest.raises(ValueError, match=r"seed.* Choose another folder with out="):
            hybridris.run(methods="ls", seed=1, **TINY)

    def test_scoring_on_what_was_drawn_for_training_warns(self, recwarn):
        next(hybridris.simulate(scenario=SCENARIO, seed=7))
        next(hybridris.simulate("ray_traced", seed=7))
        hybridris.run(methods="ls", **TINY)
        assert not recwarn
        with pytest.warns(UserWarning, match=r"seed=7.*another seed") as caught:
            hybridris.run(methods="ls", **TINY | {"seed": 7, "out": "seven"})
        assert caught[0].filename == __file__
        with pytest.warns(UserWarning, match=r"which no seed changes.*other channels"):
            hybridris.run("ray_traced", methods="ls", trials=1, jobs=1, sweep={"snr_db": [0]})


def gridless(observation):
    return matched(observation)


def holding(lock):
    return lambda observation: lock


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"experiment": "ula"}, r"'ula'.*experiment"),
        ({"experiment": ["ula_snr"]}, r"\['ula_snr'\].*experiment"),
        ({"trails": 3}, r"trails.*trials"),
        ({"scenario": {"snr_db": 3}}, "snr_db"),
        ({"sweep": {"snr_db": {0, 1}}}, "not set"),
        ({"sweep": [0, 1]}, "sweep"),
        ({"method": {"si_vbl": {"kappa": np.ones(2)}}}, r"not ndarray.*functools.partial"),
        ({"methods": [3]}, "takes names and functions"),
        ({"methods": {"a": 3}}, "not int"),
        ({"methods": {"${a}": matched}}, "cannot be the name of a method"),
        ({"methods": []}, "methods"),
        ({"methods": [matched, functools.partial(matched)]}, r"Two methods are called matched.*dict"),
        ({"methods": [gridless]}, r"name of another method.*my_gridless"),
        ({"methods": [dict]}, "dict"),
        ({"methods": [holding(threading.Lock())]}, r"\block\b"),
        ({"config_dir": 3}, "path of a folder"),
    ],
)
def test_a_fault_in_the_arguments_is_a_value_error_before_any_work(keys, cause):
    with pytest.raises(ValueError, match=cause):
        hybridris.run(**keys)
    assert not os.listdir()


def test_a_positional_argument_must_be_an_override():
    with pytest.raises(ValueError, match=r"5 is not text.*keyword"):
        hybridris.run("ula_snr", 5)


def test_simulate_yields_what_the_command_exports_in_constant_memory(cli, tiny):
    cli("simulate", *tiny, "seed=7", "--out", "trials.npz")
    exported = np.load("trials.npz")
    drawn = sorted(hybridris.simulate(**TINY, seed=7), key=lambda one: (one.point["snr_db"], one.trial))
    for name, values in {"Y": [one.observation.Y for one in drawn], "G": [truth for _, truth in drawn]}.items():
        np.testing.assert_array_equal(values, exported[name])
    assert [one.noise_power for one in drawn] == exported["noise_power"].tolist()

    endless, peaks = hybridris.simulate(trials=10**6), []
    for count in (5, 50):
        tracemalloc.start()
        assert sum(1 for _ in islice(endless, count)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    with pytest.raises(ValueError, match=r"\bsnr\b"):
        hybridris.simulate(sweep={"snr": [0]})


def test_a_label_stays_text(unrendered):
    label = r"<b>${\bf G}$"
    run = hybridris.run(methods="ls", method={"ls": {"label": label}}, **TINY)
    (text,) = run.figure().legends[0].texts
    assert (text.get_text(), text.get_parse_math()) == (label, False)
    assert "&lt;b&gt;" in run._repr_html_()


SCRIPT = """
import logging, multiprocessing, os, random, sys
import hybridris
assert "numpy" not in sys.modules
import hydra.version, joblib, matplotlib, numpy as np

def state():
    log = logging.getLogger("hybridris")
    return (
        dict(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules, os.getcwd(), dict(os.environ),
        log.level, log.propagate, log.handlers[:], log.filters[:], logging.root.handlers[:], logging.root.level,
        np.random.get_state()[1].tolist(), random.getstate(), multiprocessing.get_start_method(True),
        hydra.version.getbase(),
    )

class Net:
    def __call__(self, seen):
        return seen.Y @ seen.Gamma.T

print("top of the script")
before = state()
run = hybridris.run(methods=[Net(), "ls"], trials=1, sweep={"snr_db": [0]}, jobs=1, backend="dask")
run.figure()
assert run.summary["failed"].sum() == 0
assert state() == before
"""


def test_a_script_needs_no_guard_and_is_left_as_it_was():
    Path("script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "top of the script\n"), done.stderr
    (note,) = done.stderr.splitlines()
    assert has_line(note, "ula_snr", "2 estimates")


@pytest.mark.parametrize(
    ("name", "method", "verdict"),
    [("your_method", "low_rank", "gridless is better"), ("your_network", "net", "net is better")],
)
def test_a_notebook_runs_and_shows_its_table_and_figure(root, name, method, verdict):
    if name == "your_network" and find_spec("torch") is None:
        pytest.skip("PyTorch is not installed")
    notebook = nbformat.read(root / f"examples/{name}.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=200).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    table, figure, verdicts = (output["data"] for output in outputs if "data" in output)
    assert f"<td>{method}</td>" in table["text/html"]
    assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert verdict in verdicts["text/html"]
