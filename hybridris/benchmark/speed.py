"""Each method beside its dense twin, on the paper's ULA at 5 dB and on one thread."""

import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np

from hybridris.analysis.nmse import decibels, nmse
from hybridris.analysis.storage import peak_bytes
from hybridris.benchmark.pairs import DenseProblem
from hybridris.channel.block import draw_block
from hybridris.channel.scenario import Scenario
from hybridris.estimators.api import estimate
from hybridris.estimators.observation import Observation
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import EstimationWarning
from hybridris.estimators.shared import SharedWork
from hybridris.harness.trial import observe
from hybridris.machine import one_thread
from hybridris.report.tables import Table

T = TypeVar("T")
REPEATS = 5  # of each fast call, which is short enough for one hiccup to matter; the median counts
SLOW_TWINS = {"a_sbl": 3, "a_pc_sbl": 3, "p_laomp": 1}  # trials for those that take many seconds
_METHODS = ("si_vbl", "p_omp", "a_omp", "p_hsgp", "p_laomp", "a_sbl", "a_pc_sbl", "gridless")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = perf_counter()
    return work(), perf_counter() - start


def _online(name: str, observation: Observation, options: Any) -> float:
    shared = SharedWork()
    return timed(partial(METHODS[name].run, observation, options, None, shared))[1] - shared.offline_seconds


def _measure(name: str, trial: int) -> dict[str, float]:
    scenario = Scenario()
    block = draw_block(scenario, 0, trial)
    given: dict[str, Any] = {} if name == "gridless" else {"bs_cosines": scenario.bs_cosines}
    observation, options = observe(scenario, block), METHODS[name].options(**given)
    geometry: dict[str, Any] = {"carrier_hz": scenario.carrier_hz, "ris_shape": scenario.ris_shape}
    call = partial(estimate, block.received, block.training, method=name, **geometry, **given)
    fast = call()
    row = {
        "whole": float(np.median([timed(call)[1] for _ in range(REPEATS)])),
        "online": float(np.median([_online(name, observation, options) for _ in range(REPEATS)])),
        "bytes": peak_bytes(call),
    }
    if name != "gridless":
        problem, row["build"] = timed(partial(DenseProblem, observation, options, fast.link.bs_cosines))
        channel, row["dense"] = timed(partial(problem.solve, name, options))
        row["stored"] = problem.matrix.nbytes
        row["gap"] = abs(decibels(nmse(fast.channel, block.channel)) - decibels(nmse(channel, block.channel)))
    return row


def speed_table(trials: int, methods: tuple[str, ...] = _METHODS) -> Table:
    rows, means = [], {}
    for name in methods:
        with one_thread(), warnings.catch_warnings(action="ignore", category=EstimationWarning):
            found = [_measure(name, trial) for trial in range(min(trials, SLOW_TWINS.get(name, trials)))]
        mean = means[name] = {key: float(np.mean([row[key] for row in found])) for key in found[0]}
        twin = mean if "dense" in mean else means["si_vbl"]
        rows.append(
            [
                name if twin is mean else f"{name} (against dense si_vbl)",
                str(len(found)),
                *(
                    f"{1e3 * mean['online']:.1f}",
                    f"{1e3 * twin['dense']:.0f}",
                    f"{twin['dense'] / mean['online']:.0f}×",
                ),
                *(f"{1e3 * mean['whole']:.1f}", f"{1e3 * (twin['build'] + twin['dense']):.0f}"),
                f"{(twin['build'] + twin['dense']) / mean['whole']:.0f}×",
                f"{max(row['gap'] for row in found):.0e}" if twin is mean else "",
                *(f"{max(row['bytes'] for row in found) / 1e6:.0f}", f"{twin['stored'] / 1e6:.0f}"),
            ]
        )
    header = [
        "Method",
        "Trials",
        "Online ms",
        "Dense ms",
        "Ratio",
        "Whole ms",
        "Dense ms",
        "Ratio",
        "Gap dB",
        "Peak MB",
        "Dense MB",
    ]
    caption = (
        "The paper's ULA at 5 dB, one thread. Whole is a call of hybridris.estimate with fresh training; its dense "
        "twin is the build of the matrix plus the online stage. Gap is the largest difference in NMSE between the "
        "two, and dense MB counts the stored matrix alone."
    )
    return Table("speed", caption, header, rows)
