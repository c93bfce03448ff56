import gc
import logging
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.cli.main import main
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS
from hybridris.machine import limit_to_one_thread

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """Tests of whole runs often wait on other processes. They go first, while `make test` has mypy to fill the gaps."""
    items.sort(key=lambda item: item.path.name != "test_runner.py")


def pytest_collection_finish():
    """The libraries' objects never die, and each full pass of the collector would take 0.2 s to find that out."""
    gc.freeze()
    gc.set_threshold(20_000)


@dataclass
class Result:
    status: int
    out: str
    err: str

    def refused(self, *words):
        lines = self.err.strip().splitlines()
        assert self.status == 2
        assert len(lines) == 1, self.err
        assert all(word in lines[0] for word in words), self.err


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    with limit_to_one_thread():
        yield


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def reference_of(root):
    """The folder of an experiment in the reference run."""
    return lambda name: root / "results/reference" / ("beyond" * (name in BEYOND_EXPERIMENTS)) / name


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(empty_folder, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.setattr(logging.getLogger("hybridris"), "handlers", [])  # the command's would outlive its stream

    def run(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def unrendered(monkeypatch):
    """Figures are made but saved empty, since rendering takes longer than a small run."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


@pytest.fixture(scope="session")
def tiny():
    """Overrides for a sweep that takes milliseconds a trial."""
    sizes = ["scenario.ris_shape=[32,1]", "scenario.antennas=16", "scenario.pilots=20"]
    return [*sizes, "sweep.snr_db=[0,10]", "methods=[si_vbl,p_omp]", "trials=3", "jobs=1"]


@pytest.fixture(scope="session")
def small():
    """A block on an 8 × 4 surface, as the variables of a user's file."""
    block = draw_realization(Scenario(carrier_hz=28e9, ris_shape=(8, 4), antennas=16, pilots=24, snr_db=20), 7, 0)
    return {"Y": block.received, "Gamma": block.training, "G": block.channel, "carrier_hz": 28e9, "ris_shape": (8, 4)}
