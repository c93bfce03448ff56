"""Score estimates that were made elsewhere, once they are known to be of the run's own trials.

Find each of a run's trials in the files of a method's estimates, or say why it is not there.

A trial is found by its Y, which is drawn anew. A saved workspace may have reused a name such as ``trial`` or ``seed``,
so those only choose among equal observations and explain a refusal.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.analysis.metrics import block_rate, decibels, nmse
from hybridris.channel.realization import Realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.files.external_estimates import SAME, ScoredFile, Stack, listed
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.config.schema import text_of
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.estimate_files import ESTIMATES, EstimateFiles
from hybridris.harness.sampling import distinct, geometry_of, outer_axes, stacks, task_of
from hybridris.harness.trial import Outcome, failed, scored
from hybridris.harness.workers.pool import Row
from hybridris.machine import one_thread
from hybridris.types import Array

log = logging.getLogger("hybridris")


@dataclass
class Source:
    """A file, read as holding blocks of one size."""

    file: ScoredFile
    stack: Stack
    scenario: Scenario
    _labels: dict[str, Array | None] = field(default_factory=dict)

    @cached_property
    def estimates(self) -> Array:
        values, axes = self.file.estimates(self.stack, outer_axes(self.scenario), _sizes(self.scenario))
        if axes.index("blocks") != self.stack.axes.index("blocks") and len(values) > 1:
            log.info("note: the estimates in %s are read as %s, unlike its Y", self.file.path, " × ".join(axes))
        return values

    @cached_property
    def seconds(self) -> Array:
        times = self.label("seconds")
        if times is None and self.file.has("seconds"):
            log.info("note: seconds in %s is passed over, since it is not one number for each block", self.file.path)
        return np.full(len(self.estimates), np.nan) if times is None else np.where(times > 0, times, np.nan)

    def label(self, key: str) -> Array | None:
        if key not in self._labels:
            self._labels[key] = self.file.label(key, len(self.stack.received))
        return self._labels[key]

    def agreements(self, block: int, labels: dict[str, float]) -> int:
        known = ((values, value) for key, value in labels.items() if (values := self.label(key)) is not None)
        return sum(math.isclose(values[block], value, rel_tol=SAME) for values, value in known)


def _sizes(scenario: Scenario) -> dict[str, int]:
    counts = {"users": scenario.served_users, "subcarriers": scenario.band_size}
    return counts | {"antennas": scenario.bs_size, "elements": scenario.surface.elements, "pilots": scenario.pilots}


def sources_of(files: list[ScoredFile], scenario: Scenario) -> list[Source]:
    """The readings of the files that have the scenario's sizes and geometry."""
    outer, sizes, sources, faults = outer_axes(scenario), _sizes(scenario), [], []
    for file in files:
        readings, differences = file.stacks(outer, sizes), list(file.differences(geometry_of(scenario)))
        if not readings:
            wanted = " × ".join(f"{sizes[axis]} {axis}" for axis in (*outer[1:], "antennas", "pilots"))
            differences.append(f"its Y is {file.size}, and a block here is {wanted}")
        if differences:
            faults.append((len(differences), f"{file.path} is of another scenario: {'; '.join(differences)}"))
        else:
            sources += [Source(file, stack, scenario) for stack in readings]
    if not sources:
        raise InputError(f"none of the {len(files)} files fits; " * (len(files) > 1) + min(faults)[1])
    return sources


def _labels(plan: Plan, point: Point) -> dict[str, float]:
    """The numbers that `hybridris simulate` may have written for a block of this point."""
    values: dict[str, Any] = vars(point.scenario)
    return {key: values[key] for key in ("snr_db", *plan.settings.sweep) if type(values.get(key)) in (int, float)}


def find_trial(plan: Plan, sources: list[Source], point: Point, trial: int, block: Realization) -> tuple[Source, int]:
    found = [(source, index) for source in sources for index in source.stack.blocks_with(block.received)]
    if not found:
        raise InputError(_why_missing(plan, sources, point, trial))
    agreements = [source.agreements(index, _labels(plan, point)) for source, index in found]
    (source, index), *others = (one for one, count in zip(found, agreements, strict=True) if count == max(agreements))
    for other, its_index in others:
        if not np.array_equal(source.estimates[index], other.estimates[its_index], equal_nan=True):
            raise InputError(
                f"block {index + 1} of {source.file.path} and block {its_index + 1} of {other.file.path} hold "
                f"different estimates of {_place(point, trial)}: keep one"
            )
    return source, index


def _place(point: Point, trial: int) -> str:
    values = ", ".join(f"{key}={text_of(value)}" for key, value in point.values.items())
    return f"trial {trial}" + f" at {values}" * bool(values)


def _why_missing(plan: Plan, sources: list[Source], point: Point, trial: int) -> str:
    paths = " and ".join(dict.fromkeys(str(source.file.path) for source in sources))
    if trial:  # the earlier ones were found, so seed and scenario are right
        return (
            f"{_place(point, trial)} is missing from {paths}, and this run has trials={plan.settings.trials}: "
            f"export and estimate more, or set trials={trial}"
        )
    seeds = [_seed_of(source.file) for source in sources]
    if all(seed not in (None, str(plan.settings.seed)) for seed in seeds):
        return f"{paths} was made with seed={seeds[0]}, and this run has seed={plan.settings.seed}"
    cause = next(_absent_labels(sources, _labels(plan, point) | {"trial": trial}), None)
    otherwise = "no Y there is this run's, so it is of another scenario or seed, or Y was changed before it was saved"
    return f"{_place(point, trial)} is missing from {paths}: {cause or otherwise}"


def _seed_of(file: ScoredFile) -> str | None:
    seed = file.setting("seed")
    return text_of(seed.item()) if seed is not None and seed.size == 1 else None


def _absent_labels(sources: list[Source], labels: dict[str, float]) -> Iterator[str]:
    for key, value in labels.items():
        known = [values for source in sources if (values := source.label(key)) is not None]
        if known and not np.isclose(present := np.unique(np.concatenate(known)), value, rtol=SAME, atol=0).any():
            yield f"{key} is {listed(present)} there, and {value:g} here"


_FAR_BETTER_DB = 3.0  # by which another reading of the estimates must gain, on average, to be worth a warning


@dataclass
class _Tally:
    """What is worth saying of one method's estimates."""

    rows: list[Row] = field(default_factory=list)
    zeros: int = 0
    truths: int = 0
    gains_db: dict[str, list[float]] = field(default_factory=dict)  # of other readings than the one scored

    def look_at(self, estimate: Array, truth: Array) -> None:
        self.zeros += not estimate.any()
        self.truths += nmse(estimate, truth) < SAME**2
        readings = {"conjugate": estimate.conj()}
        if estimate.shape[-1] == estimate.shape[-2]:
            readings |= {"transpose": estimate.mT, "conjugate transpose": estimate.mT.conj()}
        for name, reading in readings.items():
            self.gains_db.setdefault(name, []).append(decibels(nmse(estimate, truth)) - decibels(nmse(reading, truth)))

    def say(self, name: str, paths: list[Path]) -> None:
        log.info("%s: %d estimates scored from %s", name, len(self.rows), ", ".join(map(str, paths)))
        if self.zeros:
            log.warning("warning: %d estimates of %s are all zeros, as when a loop stops early", self.zeros, name)
        if self.truths:
            log.warning("warning: %d estimates of %s equal the true G to six digits", self.truths, name)
        gains = {reading: float(np.mean(values)) for reading, values in self.gains_db.items()}
        if gains and (best := max(gains.values())) > _FAR_BETTER_DB:
            words = "warning: %s is scored as stored, but its %s would be %.0f dB better; the model is Y = G Gamma"
            log.warning(words, name, max(gains, key=gains.__getitem__), best)


def _uses(plan: Plan) -> dict[tuple[str, EstimateFiles], list[Point]]:
    """The points of each method that is stored in files, by those files."""
    uses: dict[tuple[str, EstimateFiles], list[Point]] = {}
    for point in plan.points:
        for name, job in point.jobs.items():
            if job.spec.estimator == ESTIMATES:
                uses.setdefault((name, EstimateFiles.of(job.spec.options, name)), []).append(point)
    return uses


def _paths(plan: Plan, given: EstimateFiles, points: list[Point]) -> list[Path]:
    return given.paths(plan.folders[1:], len(stacks(points)) > 1)


def estimate_files(plan: Plan) -> list[Path]:
    return [path for (_, given), points in _uses(plan).items() for path in _paths(plan, given, points)]


def score_files(plan: Plan) -> list[Row]:
    """Every trial of every such method. That is quick, so none is ever reused."""
    rows = []
    for (name, given), points in _uses(plan).items():
        paths, tally = _paths(plan, given, points), _Tally()
        try:
            files = [ScoredFile(path, given.variable) for path in paths]
            with one_thread(), np.errstate(all="ignore"):
                for group in stacks(distinct(points)):
                    _score_stack(plan, name, files, group, tally)
        except InputError as error:
            raise InputError(f"method.{name}.{ESTIMATES}: {error}") from None
        tally.say(name, paths)
        rows += tally.rows
    return rows


def _score_stack(plan: Plan, name: str, files: list[ScoredFile], points: list[Point], tally: _Tally) -> None:
    sources = sources_of(files, points[0].scenario)
    for point in points:
        job = point.jobs[name]
        for trial in range(plan.settings.trials):
            block = task_of(plan, point, trial, {}).draw()
            source, index = find_trial(plan, sources, point, trial, block)
            outcome = _outcome(job.spec, source, index, block)
            if not outcome.error:
                tally.look_at(source.estimates[index].astype(np.complex128), block.channel)
            tally.rows.append(Row(job.key, trial, outcome._replace(perfect_rate=block_rate(block.channel, block))))


def _outcome(spec: MethodSpec, source: Source, index: int, block: Realization) -> Outcome:
    seconds = float(source.seconds[index])
    estimate = source.estimates[index].astype(np.complex128)
    try:
        return scored(estimate, block, seconds)
    except ValueError as error:
        return failed(spec, f"block {index + 1} of {source.file.path}: {error}", seconds)
