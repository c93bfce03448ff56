"""One trial: draw an observation, and give it to each method. This is all that a worker runs."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from hybridris.analysis.metrics import block_rate, nmse
from hybridris.analysis.references import REFERENCES
from hybridris.analysis.sparsity import worst_angle_error
from hybridris.channel.realization import Realization, draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, stream
from hybridris.estimators.observation import Observation, new_link
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import BOUND, METHODS, Method
from hybridris.estimators.result import Estimate, EstimationWarning, Link
from hybridris.estimators.shared_work import Built, SharedWork
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.function import Plugin, load
from hybridris.machine import one_thread
from hybridris.types import ComplexArray

FAILED_NMSE = 1.0  # that of an all-zero estimate: a failed trial stays in the mean


class Outcome(NamedTuple):
    nmse: float
    seconds: float  # all that the method would take on its own, work shared with other methods included
    online_seconds: float  # without DK-ODC and ΓᵀD
    iterations: int = 0
    converged: int = 1
    warnings: int = 0
    angle_error: float | None = None
    error: str = ""
    rate: float | None = None  # bit/s/Hz; the bound has none
    perfect_rate: float | None = None  # with the truth as the estimate; lost if the trial's process dies


@dataclass(frozen=True)
class Task:
    seed: int
    trial: int
    scenario: Scenario
    channel: ComplexArray | None  # from a file; it travels with the task, so that workers need no disk
    specs: dict[str, MethodSpec]  # by the key of the cell
    direct: ComplexArray | None = None  # from the same file

    def draw(self) -> Realization:
        return draw_realization(self.scenario, self.seed, self.trial, channel=self.channel, direct=self.direct)


def observe(scenario: Scenario, block: Realization) -> Observation:
    geometry = (scenario.carrier_hz, scenario.ris_shape, scenario.told_m, scenario.spacing, scenario.bs)
    return Observation(block.received, block.training, *geometry, scenario.band_hz)


def failed(spec: MethodSpec, cause: str, seconds: float) -> Outcome:
    rate = None if spec.estimator == BOUND else 0.0
    return Outcome(FAILED_NMSE, seconds, seconds, error=" ".join(cause.split())[:500], rate=rate)


@lru_cache(maxsize=1)
def work_on_training(*_: Hashable) -> Built:
    """Of the latest geometry and Γ. The SNRs of a trial come one after another, and share both."""
    return {}


def run_task(task: Task, ready: Callable[[MethodSpec], None] = lambda _: None) -> Iterator[tuple[str, Outcome]]:
    """For each key in turn; ``ready`` is called as its work begins. A method that fails does not stop the others."""
    with one_thread():
        block = task.draw()
        shared = SharedWork(work_on_training(task.scenario.surface, task.scenario.told_m, block.training.tobytes()))
        perfect_rate = block_rate(block.channel, block)
        for key, spec in task.specs.items():
            start = perf_counter()
            try:
                if isinstance(spec.estimator, Plugin):
                    load(spec.estimator)
                ready(spec)
                outcome = measure(spec, task, block, shared)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                outcome = failed(spec, f"{type(error).__name__}: {error}", perf_counter() - start)
            yield key, outcome._replace(perfect_rate=perfect_rate)


def measure(spec: MethodSpec, task: Task, block: Realization, shared: SharedWork) -> Outcome:
    if spec.is_reference:
        return _measure_reference(str(spec.estimator), task.scenario, block)
    if isinstance(spec.estimator, Plugin):
        load(spec.estimator)  # outside the timing
        np.random.seed(stream(task.seed, task.trial, Stream.ESTIMATOR).integers(2**32))
    link = None
    for age in range(1, spec.earlier_blocks + 1):
        earlier = replace(task.scenario, pilots=task.scenario.first_block_pilots) if age == 1 else task.scenario
        link = apply(
            spec, observe(earlier, draw_realization(earlier, task.seed, task.trial, age=age)), link, SharedWork()
        ).link
    offline, saved, start = shared.offline_seconds, shared.saved_seconds, perf_counter()
    estimate = apply(spec, observe(task.scenario, block), link, shared)
    seconds = perf_counter() - start + shared.saved_seconds - saved
    found = estimate.link.bs_cosines
    return scored(estimate.channel, block, seconds)._replace(
        online_seconds=seconds - (shared.offline_seconds - offline),
        iterations=int(estimate.iterations),
        converged=int(estimate.converged),
        warnings=len(estimate.warnings),
        angle_error=worst_angle_error(found, block.link.bs_cosines) if block.link and len(found) else None,
    )


def _measure_reference(name: str, scenario: Scenario, block: Realization) -> Outcome:
    start = perf_counter()
    result, seconds = REFERENCES[name].run(block, scenario), perf_counter() - start
    return scored(result, block, seconds) if isinstance(result, np.ndarray) else Outcome(result, seconds, seconds)


def scored(estimate: ComplexArray, block: Realization, seconds: float) -> Outcome:
    error = nmse(estimate, block.channel, users=len(block.by_user()) > 1)
    if not math.isfinite(error):
        raise ValueError("the estimate holds NaN or infinite values")
    return Outcome(error, seconds, seconds, rate=block_rate(estimate, block))


def apply(spec: MethodSpec, observation: Observation, link: Link | None, shared: SharedWork) -> Estimate:
    if not isinstance(spec.estimator, Plugin):
        return run_method(METHODS[spec.estimator], observation, spec.typed_options(), link, shared)
    call = partial(_call, spec.estimator, spec.earlier_blocks > 0)
    return run_method(Method(dict, call, spec.whole, spec.whole), observation, spec.options, link, shared)


def _call(
    plugin: Plugin, tracked: bool, observation: Observation, options: dict[str, Any], link: Link | None, _: SharedWork
) -> Estimate:
    """A user's function as a method. It gets copies, so that it cannot change what other methods see."""
    own = replace(deepcopy(observation), Y=observation.Y.copy())  # in C order, however Y was drawn
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        result = load(plugin)(own, **deepcopy(options), **({"link": link} if tracked else {}))
    if isinstance(result, Estimate):
        return result
    if result is None:
        raise TypeError("the function returned nothing; it must return the M × N channel")
    return Estimate(np.asarray(result), new_link(observation, np.zeros(0)), math.nan)
