"""Score estimates that were made elsewhere, once they are known to be of the run's own trials."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hybridris.analysis.nmse import decibels, nmse
from hybridris.analysis.rate import block_rate
from hybridris.channel.block import Block
from hybridris.checks import InputError
from hybridris.files.scored import SAME, ScoredFile
from hybridris.harness.cell import Recipe
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.draws import distinct, stacks, task_of
from hybridris.harness.plugins.estimate_files import ESTIMATES, EstimateFiles
from hybridris.harness.plugins.matching import Source, find_trial, sources_of
from hybridris.harness.trial import Outcome, failed, scored
from hybridris.harness.workers.crew import Row
from hybridris.machine import one_thread
from hybridris.types import Array

_FAR_BETTER_DB = 3.0  # by which another reading of the estimates must gain, on average, to be worth a warning
log = logging.getLogger("hybridris")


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
        for name, cell in point.cells.items():
            if cell.recipe.estimator == ESTIMATES:
                uses.setdefault((name, EstimateFiles.of(cell.recipe.options, name)), []).append(point)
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
        cell = point.cells[name]
        for trial in range(plan.settings.trials):
            block = task_of(plan, point, trial, {}).draw()
            source, index = find_trial(plan, sources, point, trial, block)
            outcome = _outcome(cell.recipe, source, index, block)
            if not outcome.error:
                tally.look_at(source.estimates[index].astype(np.complex128), block.channel)
            tally.rows.append(Row(cell.key, trial, outcome._replace(perfect_rate=block_rate(block.channel, block))))


def _outcome(recipe: Recipe, source: Source, index: int, block: Block) -> Outcome:
    seconds = float(source.seconds[index])
    estimate = source.estimates[index].astype(np.complex128)
    try:
        return scored(estimate, block, seconds)
    except ValueError as error:
        return failed(recipe, f"block {index + 1} of {source.file.path}: {error}", seconds)
