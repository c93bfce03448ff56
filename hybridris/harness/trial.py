"""This module runs one trial: it draws an observation, gives it to each method, and scores the estimates."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from hybridris.analysis.bed_metrics import compute_gain_lost_db, compute_position_error_m, compute_power_nmse
from hybridris.analysis.metrics import compute_rate, nmse, to_decibels
from hybridris.analysis.references import REFERENCES
from hybridris.analysis.sparsity import compute_worst_angle_error
from hybridris.channel.realization import Realization, draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, make_generator
from hybridris.estimators.observation import Observation, make_angle_link
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import BOUND, METHODS, Method
from hybridris.estimators.result import Estimate, EstimationWarning, Link
from hybridris.estimators.shared_work import SharedWork, TimedCache
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.function import Plugin, load_function
from hybridris.machine import limit_to_one_thread
from hybridris.types import ComplexArray, to_array

_FAILED_NMSE = 1.0  # a failed trial stays in the mean, with the NMSE of an all-zero estimate
_MAX_ERROR_LENGTH = 500  # characters, since the error is stored with every trial that fails


class Outcome(NamedTuple):
    """An Outcome is the result of one method in one trial. Its fields are columns of the store, in the same order."""

    nmse: float
    seconds: float  # what the method would take on its own, including the work that it shares with other methods
    online_seconds: float  # without DK-ODC and ΓᵀD
    iterations: int = 0
    converged: int = 1
    warnings: int = 0
    angle_error: float | None = None  # the largest error of a BS cosine
    error: str = ""  # why the trial failed; empty if it did not
    rate: float | None = None  # bit/s/Hz; the bound has none
    perfect_rate: float | None = None  # the rate with the true channel; None if the trial's process died
    expected_nmse: float | None = None  # what the method expected without the truth, if it can tell
    gain_lost_db: float | None = None  # by the best pattern; this and the next are scored only on a test bed
    position_error_m: float | None = None


@dataclass(frozen=True)
class Task:
    """A Task holds all that a worker needs to run some methods on one trial, so that it needs no shared disk."""

    seed: int
    trial: int
    scenario: Scenario
    channel: ComplexArray | None  # G from a channel file, shape ([U,] [K,] M, N); None if it is to be drawn
    specs: dict[str, MethodSpec]  # by the key of the job
    direct: ComplexArray | None = None  # the direct path from the same file, shape ([U,] [K,] M)

    def draw(self) -> Realization:
        return draw_realization(self.scenario, self.seed, self.trial, channel=self.channel, direct=self.direct)


def observe(scenario: Scenario, realization: Realization) -> Observation:
    """Return the part of a realization that a method may see: Y, Γ and the geometry."""
    surface = scenario.observed_surface
    geometry = (surface.carrier_hz, surface.shape, scenario.assumed_distance_m, surface.spacing, scenario.bs)
    return Observation(realization.received, realization.training, *geometry, scenario.band_hz, scenario.power)


@lru_cache(maxsize=1)
def get_training_cache(*_: Hashable) -> TimedCache:
    """Return the cache of work for one geometry and Γ, which the arguments identify.

    Only the latest is kept. The SNRs of a trial run one after another, and share both.
    """
    return {}


def run_task(task: Task, on_start: Callable[[MethodSpec], None] = lambda _: None) -> Iterator[tuple[str, Outcome]]:
    """Yield the key and the outcome of each job of a task. A method that fails does not stop the others.

    ``on_start`` is called when a method is loaded and about to run.
    """
    with limit_to_one_thread():
        realization = task.draw()
        training_work = get_training_cache(
            task.scenario.observed_surface, task.scenario.assumed_distance_m, realization.training.tobytes()
        )
        shared = SharedWork(training_work)
        perfect_rate = compute_rate(realization.channel, realization)
        for key, spec in task.specs.items():
            start = perf_counter()
            try:
                if isinstance(spec.estimator, Plugin):
                    load_function(spec.estimator)
                on_start(spec)
                outcome = measure_method(spec, task, realization, shared)
            except KeyboardInterrupt:
                raise
            except BaseException as error:
                cause = f"{type(error).__name__}: {error}"
                outcome = make_failed_outcome(spec, task.scenario, cause, perf_counter() - start)
            yield key, outcome._replace(perfect_rate=perfect_rate)


def measure_method(spec: MethodSpec, task: Task, realization: Realization, shared: SharedWork) -> Outcome:
    """Run one method on a realization, and return its error and its time."""
    if spec.is_reference:
        return _measure_reference(str(spec.estimator), task.scenario, realization)
    if isinstance(spec.estimator, Plugin):
        load_function(spec.estimator)  # here, so that the import is not timed
        np.random.seed(make_generator(task.seed, task.trial, Stream.ESTIMATOR).integers(2**32))
    link = _learn_link(spec, task)

    offline_before, saved_before, start = shared.offline_seconds, shared.saved_seconds, perf_counter()
    estimate = apply_method(spec, observe(task.scenario, realization), link, shared)
    seconds = perf_counter() - start + shared.saved_seconds - saved_before

    outcome = score_estimate(estimate.channel, realization, task.scenario, seconds, estimate.direct)
    angle_error = None
    if realization.ris_bs and len(estimate.link.bs_cosines):
        angle_error = compute_worst_angle_error(estimate.link.bs_cosines, realization.ris_bs.bs_cosines)
    return outcome._replace(
        online_seconds=seconds - (shared.offline_seconds - offline_before),
        iterations=int(estimate.iterations),
        converged=int(estimate.converged),
        warnings=len(estimate.warnings),
        angle_error=angle_error,
        expected_nmse=None if estimate.expected_nmse is None else float(estimate.expected_nmse),
    )


def _measure_reference(name: str, scenario: Scenario, realization: Realization) -> Outcome:
    start = perf_counter()
    result = REFERENCES[name].run(realization, scenario)
    seconds = perf_counter() - start
    if isinstance(result, np.ndarray):
        return score_estimate(result, realization, scenario, seconds, realization.direct)
    return Outcome(result, seconds, seconds)  # the bound gives an NMSE, and no estimate


def _learn_link(spec: MethodSpec, task: Task) -> Link | None:
    """Run a method on its earlier coherence blocks, and return the RIS-BS prior that it has learnt from them."""
    link = None
    for age in range(1, spec.earlier_blocks + 1):
        scenario = replace(task.scenario, pilots=task.scenario.first_block_pilots) if age == 1 else task.scenario
        realization = draw_realization(scenario, task.seed, task.trial, age=age)
        link = apply_method(spec, observe(scenario, realization), link, SharedWork()).link
    return link


def apply_method(spec: MethodSpec, observation: Observation, link: Link | None, shared: SharedWork) -> Estimate:
    """Return the estimate of a built-in estimator or of a user's function."""
    if not isinstance(spec.estimator, Plugin):
        return run_method(METHODS[spec.estimator], observation, spec.build_options(), link, shared)
    call = partial(_call_function, spec.estimator, spec.earlier_blocks > 0)
    method = Method(dict, call, users=spec.whole, subcarriers=spec.whole)
    return run_method(method, observation, spec.options, link, shared)


def _call_function(
    plugin: Plugin,
    takes_link: bool,
    observation: Observation,
    options: dict[str, Any],
    link: Link | None,
    _: SharedWork,
) -> Estimate:
    """Call a user's function as a method. It gets copies, so that it cannot change what other methods see."""
    copied = replace(deepcopy(observation), Y=observation.Y.copy())  # Y is then in C order, however it was drawn
    link_argument = {"link": link} if takes_link else {}
    with warnings.catch_warnings(action="ignore", category=EstimationWarning):
        result = load_function(plugin)(copied, **deepcopy(options), **link_argument)
    if isinstance(result, Estimate):
        return result
    if result is None:
        raise TypeError("The function returned nothing. It must return the M × N channel.")
    return Estimate(to_array(result), make_angle_link(observation, np.zeros(0)), math.nan)


def score_estimate(
    estimate: ComplexArray,
    realization: Realization,
    scenario: Scenario,
    seconds: float,
    direct: ComplexArray | None = None,
) -> Outcome:
    """Score an estimate of G, shape ([U,] [K,] M, N), that took ``seconds`` and found the ``direct`` channel."""
    has_users = len(realization.by_user()) > 1
    error = nmse(estimate, realization.channel, users=has_users)
    if not math.isfinite(error):
        raise ValueError("The estimate holds NaN or infinite values.")
    if scenario.power:
        error = compute_power_nmse(estimate, realization.channel, has_users)
    outcome = Outcome(error, seconds, seconds, rate=compute_rate(estimate, realization))
    if not scenario.is_test_bed:
        return outcome
    return outcome._replace(
        gain_lost_db=compute_gain_lost_db(estimate, direct, realization, scenario),
        position_error_m=compute_position_error_m(estimate, realization, scenario),
    )


def make_failed_outcome(spec: MethodSpec, scenario: Scenario, cause: str, seconds: float) -> Outcome:
    """Return the outcome of a failed trial, which scores as an all-zero estimate. ``cause`` is put on one line."""
    rate = None if spec.estimator == BOUND else 0.0
    error = " ".join(cause.split())[:_MAX_ERROR_LENGTH]
    outcome = Outcome(_FAILED_NMSE, seconds, seconds, error=error, rate=rate)
    if rate is None or not scenario.is_test_bed:
        return outcome
    # It loses the whole array gain, and finds no position.
    position_error = None if scenario.channels else math.inf
    return outcome._replace(
        gain_lost_db=to_decibels(scenario.observed_surface.elements), position_error_m=position_error
    )
