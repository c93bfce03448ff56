"""Find each of a run's trials in the files of a method's estimates, or say why it is not there.

A trial is found by its Y, which is drawn anew. A saved workspace may have reused a name such as ``trial`` or ``seed``,
so those only choose among equal observations and explain a refusal.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hybridris.channel.block import Block
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.files.scored import SAME, ScoredFile, Stack, listed
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.config.schema import text_of
from hybridris.harness.draws import geometry_of, outer_axes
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


def find_trial(plan: Plan, sources: list[Source], point: Point, trial: int, block: Block) -> tuple[Source, int]:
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
