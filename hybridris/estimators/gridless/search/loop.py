"""This module holds the loop of the search. It runs the stages of a schedule, and only the score accepts a change."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.model.fit import Fit, Proposal, pick_best
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.diagnosis import Diagnosis
from hybridris.estimators.gridless.search.steps import Step

MOST_RIVALS = 8  # fits that the pool keeps for the final mean. Further ones would have no weight (ula_-10db).


@dataclass(frozen=True)
class Stage:
    """A Stage is one row of a schedule."""

    name: str
    when: str  # the property of ``Diagnosis`` that must hold before each proposal
    propose: Callable[[Fit], Iterable[Proposal]]  # makes starts from the best fit so far
    step: Step  # improves each start
    work: float = np.inf  # the most that the stage may do
    independent: bool = False  # whether its starts are new ones, so that reaching the best fit again confirms that fit


class Pool:
    """A Pool holds the best fit so far and the nearest alternative fits, in the order of their scores."""

    def __init__(self, start: Fit) -> None:
        self.fits, self.diagnosis = [start], Diagnosis(start)
        self.ends: list[Fit] = []  # the best fit of each independent start

    @property
    def best(self) -> Fit:
        return self.fits[0]

    def add(self, fits: Sequence[Fit], independent: bool = False) -> float:
        """Add the fits that one start has ended on. Return how far the best of them lowers the score."""
        before, gain = self.diagnosis, self.best.score - pick_best(*fits).score
        self.ends += [pick_best(*fits)] if independent else []
        ranked = sorted([*self.fits, *fits], key=lambda fit: fit.score)
        self.fits = []
        for fit in ranked:
            is_near = fit.score < ranked[0].score + fit.data.user_penalty * (fit.path_count + 1)
            if is_near and len(self.fits) < MOST_RIVALS and not any(_is_same(fit, other) for other in self.fits):
                self.fits.append(fit)
        is_confirmed = (independent and abs(gain) < before.tie) or (before.is_confirmed and gain < before.tie)
        if self.best is not before.fit or is_confirmed != before.is_confirmed:
            self.diagnosis = Diagnosis(self.best, is_confirmed)
        return gain


def _is_same(fit: Fit, other: Fit) -> bool:
    is_alike = fit.path_count == other.path_count and fit.nuisances.keys() == other.nuisances.keys()
    return is_alike and abs(fit.score - other.score) < tuning.SAME_SCORE


def search(start: Fit, schedule: Sequence[Stage]) -> Pool:
    """Run each stage while its condition holds and it has proposals that it has not tried.

    A stage proposes anew after a gain. Independent starts hardly depend on the best fit, so each of them is tried only
    once in a search, and they are proposed anew only when the misfit has halved.
    """
    pool, budget = Pool(start), start.problem.budget
    exhausted: dict[str, Fit] = {}  # the fit for which each stage last ran out of proposals
    starts_tried: set[str] = set()
    for stage in schedule:
        tried = starts_tried if stage.independent else set[str]()
        proposals = None
        with budget.allow(stage.work):
            while exhausted.get(stage.name) is not pool.best and not budget.is_spent and pool.diagnosis[stage.when]:
                work, row = budget.work, len(budget.trace or ())
                if proposals is None:
                    base = pool.best
                    proposals = iter(stage.propose(base))
                proposal = next((one for one in proposals if one.name not in tried), None)
                if proposal is None:
                    exhausted[stage.name] = pool.best
                    break
                tried.add(proposal.name)
                fits = stage.step(proposal.make(), pool.best.score)
                gain = pool.add(fits, stage.independent)
                if gain > 0 and (not stage.independent or pool.best.misfit <= base.misfit / 2):
                    proposals = None
                if budget.trace is not None and (gain or budget.work > work):
                    names = "  " * (budget.depth - 1) + stage.name, proposal.name
                    budget.trace.insert(row, (*names, *_describe(pick_best(*fits), gain, budget.work - work)))
    return pool


def search_further(schedule: Sequence[Stage], start: Fit, beat: float) -> list[Fit]:
    """Improve a start by a whole ``schedule``. ``partial(search_further, schedule)`` is a step."""
    return search(start, schedule).fits


def _describe(fit: Fit, gain: float, work: float) -> tuple[str, ...]:
    """Return the last four cells of a row of the trace."""
    paths = f"{len(fit.link)} + {sum(len(user.paths) for user in fit.users)}"
    return paths, f"{fit.misfit:.2%}", f"{gain:+z.1f}", f"{work:.0f}"


def format_trace(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows of a trace as a table. A search inside a stage is indented below that stage."""
    return _align([("Stage", "Proposal", "Paths", "Misfit", "Gain", "Work"), *rows])


def format_schedule(schedule: Sequence[Stage]) -> str:
    """Return a table that names the condition, the proposals and the step of each stage."""

    def get_name(function: object) -> str:
        return getattr(getattr(function, "func", function), "__name__", type(function).__name__)

    rows = [(stage.name, stage.when, get_name(stage.propose), get_name(stage.step)) for stage in schedule]
    return _align([("Stage", "While", "Proposals", "Step"), *rows])


def _align(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
