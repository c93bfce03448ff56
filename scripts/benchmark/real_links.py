"""This benchmark times ``gridless`` on each case of the experiment ``real_links``, against the dense SI-VBL."""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.api import estimate
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import EstimationWarning
from hybridris.estimators.shared_work import SharedWork
from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import make_plan
from hybridris.harness.config.schema import CASE
from hybridris.harness.sampling import make_task
from hybridris.harness.trial import Task
from hybridris.machine import limit_to_one_thread
from hybridris.report.tables import Table
from scripts.benchmark.dense import DenseProblem
from scripts.benchmark.speed import time_call


def _list_cases(trials: int, channel_files: Sequence[Path]) -> Iterator[tuple[str, list[Task]]]:
    """Yield the name and the trials of each case of the experiment, and then of each channel file."""
    runs = {"": ["experiment=real_links"]}
    for path in channel_files:
        runs[path.stem] = ["experiment=ray_traced", f"scenario.channels='{path}'", "sweep.snr_db=10"]
    # All plans are made first, so that a bad file is refused before anything is timed.
    plans = {
        name: make_plan(compose([*overrides, "methods=[gridless]"], Library([]))) for name, overrides in runs.items()
    }
    for name, plan in plans.items():
        for point in plan.points:
            yield name or point.values[CASE], [make_task(plan, point, trial, {}) for trial in range(trials)]


def _time_dense_stage(trial: int) -> float:
    """Return the seconds that the online stage of the dense SI-VBL takes on the paper's ULA."""
    scenario = Scenario()
    observation = observe(scenario, draw_realization(scenario, 0, trial))
    options = METHODS["si_vbl"].options(bs_cosines=scenario.bs_cosines)
    link = METHODS["si_vbl"].run(observation, options, None, SharedWork()).link
    problem = DenseProblem(observation, options, link.bs_cosines)
    return time_call(partial(problem.solve, "si_vbl", options))[1]


def _measure_call(task: Task) -> tuple[float, float]:
    """Return the NMSE, as a ratio, and the seconds of one call of ``estimate``."""
    realization, scenario = task.draw(), task.scenario
    result, seconds = time_call(
        lambda: estimate(
            realization.received,
            realization.training,
            carrier_hz=scenario.carrier_hz,
            ris_shape=scenario.ris_shape,
            bs_shape=scenario.bs,
            distance_m=scenario.assumed_distance_m,
            spacing=scenario.spacing,
        )
    )
    return nmse(result.channel, realization.channel), seconds


def make_real_links_table(trials: int, channel_files: Sequence[Path] = ()) -> Table:
    """Return the table. The dense stage is timed after each case, so that both see the machine's changes of speed."""
    found, dense_times = [], []
    with limit_to_one_thread(), warnings.catch_warnings(action="ignore", category=EstimationWarning):
        for number, (name, tasks) in enumerate(_list_cases(trials, channel_files)):
            error, seconds = np.mean([_measure_call(task) for task in tasks], axis=0)
            found.append((name, error, seconds))
            dense_times.append(_time_dense_stage(number))
    dense = float(np.median(dense_times))
    rows = [
        [name, f"{to_decibels(error):.1f}", f"{1e3 * seconds:.0f}", f"{seconds / dense:.1f}"]
        for name, error, seconds in found
    ]
    caption = (
        f"Mean of {trials} calls of hybridris.estimate at 10 dB, on one thread. The dense SI-VBL's online stage on the "
        f"paper's ULA took {1e3 * dense:.0f} ms, the median of {len(dense_times)} trials timed between the cases."
    )
    return Table("real_links", caption, ["Case", "NMSE dB", "Whole ms", "Times the dense stage"], rows)
