"""This module holds two ways to improve a start: ``Greedy`` tries one path at a time, and ``Batch`` tests many at once.

A step is called with a start and the score to beat. It returns the fits that it ends on, in any order. The functions at
the end of this file are the steps that the schedule makes from those two.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit, pick_best
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.proposals.delays import resolve_aliases
from hybridris.estimators.gridless.proposals.paths import (
    measure_atom_energies,
    propose_first_paths,
    propose_link_paths,
    propose_user_paths,
    scan_link_paths,
    scan_user_paths,
    split_paths,
    swap_paths,
)
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.diagnosis import find_unresolved_paths, measure_description_ratio
from hybridris.estimators.gridless.solver import TOLERANCE, Equations, WaldTest, refine
from hybridris.types import Array, RealArray, energy

Step = Callable[[Fit, float], list[Fit]]


@dataclass(frozen=True)
class Greedy:
    """Greedy is the step that adds the best path, refines all, and repeats while the score falls.

    It fits one user, with the nuisances held. It stalls when the next path would explain little of the misfit, since
    further paths would only imitate an effect.
    """

    width: int = 1  # the number of fits of each size that are kept, as in a beam search
    stalls: bool = True
    least_share: float = 0.0  # of the signal, that a new path must explain
    repairs: bool = True  # whether unresolved paths are then dropped or replaced

    def __call__(self, start: Fit, beat: float = np.inf) -> list[Fit]:
        if start.is_dense:
            return Batch(tolerance=tuning.DENSE_GAIN)(start)
        energies = measure_atom_energies(start.user) if start.fixed else None
        fits = self._grow(start, self.width, energies)
        if (resolved := resolve_aliases(fits[0])) is not fits[0]:  # later paths can show that an early alias was wrong
            fits = self._grow(refine(resolved), 1, energies) + fits
        for _ in range(tuning.ROUNDS if self.repairs else 0):
            best = pick_best(*fits)
            repaired = _repair(best, energies)
            if repaired is best:
                break
            fits += self._grow(repaired, 1, energies)
        best = pick_best(*fits)
        if any(len(one.values) and one.posterior is None for one in best.free_nuisances):
            # Their posterior is part of the score. Once they are fitted, weaker paths can show.
            return self._grow(Batch(scans=False)(best)[0], 1, energies)
        return fits

    def _grow(self, start: Fit, width: int, energies: RealArray | None) -> list[Fit]:
        """Return the best fit, and the alternative fits with one path more or less."""
        beam, best, alternatives, idle = [start], start, list[Fit](), 0
        while beam and idle < 2 and not start.problem.budget.is_spent:
            parent, children, beam = beam[0], self._extend(beam, width, energies), []
            improved = [child for fit, child in children if child.score < fit.score]
            for child in sorted(improved, key=lambda fit: fit.score):
                if not beam:  # a wrong alias is resolved at once, or later paths would make up for it
                    resolved = resolve_aliases(child, parent)
                    beam.append(child if resolved is child else refine(resolved))
                elif len(beam) < width and child.score - beam[-1].score >= tuning.SAME_SCORE:
                    beam.append(child)
            if beam and beam[0].score < best.score - (tuning.SAME_SCORE if width > 1 else 0):
                best, alternatives, idle = beam[0], [parent, *beam[1:]], 0
                if self.stalls and best.path_count > tuning.MANY_PATHS:
                    break
            else:
                alternatives += [child for _, child in children]
                idle += 1 if best.misfit > 0 else 2
        return [best, *alternatives]

    def _extend(self, beam: list[Fit], width: int, energies: RealArray | None) -> list[tuple[Fit, Fit]]:
        """Try the most promising proposals for the fits of a ``beam``. Return each parent with its refined child."""
        count = max(2, width if len(beam) == 1 else min(width, tuning.WIDTH))
        proposals = [(fit, one) for fit in beam for one in self._propose(fit, count, width, energies)]
        proposals.sort(key=lambda pair: pair[0].score - pair[1].predicted)
        if width == 1 and proposals and proposals[0][1].predicted > tuning.SURE_GAIN:
            return [(beam[0], _refine_roughly(proposals[0][1].make()))]
        return [(fit, refine(one.make(), beat=fit.score)) for fit, one in proposals[: 2 * width + 1]]

    def _propose(self, fit: Fit, count: int, width: int, energies: RealArray | None) -> list[Proposal]:
        """Propose about ``count`` new paths on each link, other terms for the paths, and the split of one."""
        if not len(fit.link):
            return _keep_promising(propose_first_paths(fit, 1 + count // 3, count))
        if energies is None and fit.data.has_few_pilots and fit.data.coverage.is_poor:
            energies = measure_atom_energies(fit.user)
        found = propose_user_paths(fit, count, energies) if len(fit.user.paths) < fit.most_paths else []
        if not fit.has_paths:
            return [] if self._is_stalled(fit, found) else _keep_promising(found)
        # Through a single RIS-BS path, a further one could be mistaken for a user path. A known link seldom lacks one.
        needed = 0 if fit.fixed else tuning.SURE_GAIN
        users_first = (fit.fixed or len(fit.link) == 1) and _get_best(found) > needed
        if fit.link_room and (not users_first or self._is_stalled(fit, found)):
            if width == 1 and not fit.data.has_few_pilots:
                found += propose_link_paths(fit, 2 * count, together=tuning.SURE_GAIN)
            else:
                found += propose_link_paths(fit, count)
        if fit.effects and width == 1 and self._may_be_imitation(fit, found):
            found += [one for effect in fit.effects for one in effect.reshape(fit)]
        if fit.effects and not self.least_share and self._is_stuck(fit, found):
            found += _propose_split(fit)
        return [] if self._is_stalled(fit, found) else _keep_promising(found)

    def _may_be_imitation(self, fit: Fit, proposals: list[Proposal]) -> bool:
        """Return whether an old path may cause the misfit, since the best new path is near one or gains little."""
        if not (fit.user.paths.layout.is_smooth and fit.link.layout.is_smooth) or self._is_stuck(fit, proposals):
            return True
        return _get_best(proposals) > 0 and max(proposals, key=lambda one: one.predicted).is_nearby

    def _is_stuck(self, fit: Fit, proposals: list[Proposal]) -> bool:
        """Return whether there is a misfit that none of the ``proposals`` explains."""
        return (_get_best(proposals) <= 0 or self._is_stalled(fit, proposals)) and fit.misfit > 0

    def _is_stalled(self, fit: Fit, proposals: list[Proposal]) -> bool:
        """Return whether the best of the ``proposals`` would explain too little of the signal, or of the misfit."""
        if not self.stalls:
            return False
        user, decrease = fit.user, max(_get_best(proposals), 0) + fit.data.user_penalty
        explained, signal = -math.expm1(-decrease / user.residual.size) * user.noise, 1 - fit.data.noise_level
        if explained < self.least_share * signal and user.misfit > 0:
            return True
        return explained < tuning.STALL_SHARE * user.noise and explained < tuning.STALL_SHARE * user.misfit * signal


def _keep_promising(proposals: list[Proposal]) -> list[Proposal]:
    return [one for one in proposals if one.predicted > -tuning.REACH]


def _get_best(proposals: list[Proposal]) -> float:
    """Return the largest predicted decrease of the score among the ``proposals``."""
    return max((one.predicted for one in proposals), default=-np.inf)


def _refine_roughly(fit: Fit) -> Fit:
    """Refine a fit only until the next step would gain little, compared with the paths that are still missing."""
    missing = max(1 - 1.2 * fit.data.noise_level / fit.user.noise, 0) if fit.data.whitener is None else 0
    return refine(fit, tolerance=TOLERANCE + tuning.SLIGHT_MISFIT * missing * fit.user.residual.size)


def _repair(fit: Fit, energies: RealArray | None) -> Fit:
    """Drop or replace each unresolved path. An early path can have a wrong partner, or belong to the other link."""
    if not fit.has_paths or fit.misfit > tuning.LARGE_MISFIT or fit.path_count > tuning.MANY_PATHS + 1:
        return fit
    fit = resolve_aliases(fit)
    unresolved = find_unresolved_paths(fit)
    if fit.data.has_few_pilots:
        if (ratio := measure_description_ratio(fit)) > tuning.HOPEFUL_RATIO:
            return fit
        if ratio > tuning.SURE_RATIO:
            unresolved = np.arange(len(fit.link)) >= fit.fixed, np.ones(len(fit.user.paths), bool)
    for is_link, rows in zip((True, False), unresolved, strict=True):
        for row in np.flatnonzero(rows)[::-1]:
            if not fit.problem.budget.is_spent and (len(fit.link) > 1 or not is_link):
                best = pick_best(fit, *_replace_path(fit, is_link, row, energies))
                fit = best if best.score < fit.score - tuning.SAME_SCORE else fit
    return fit


def _replace_path(fit: Fit, is_link: bool, row: int, energies: RealArray | None) -> Iterator[Fit]:
    """Yield the fit without one path, and with the best other path of either link in its place."""
    without = fit.with_paths(link=fit.link.drop(row)) if is_link else fit.with_paths(user=fit.user.paths.drop(row))
    proposals = [] if is_link else propose_user_paths(without, 1, energies)
    if without.has_paths:
        yield refine(without, beat=fit.score)
        proposals += propose_link_paths(without, 1) if is_link or not fit.fixed else []
    gap = energy(without.user.residual - fit.user.residual)
    for other in (one.make() for one in _keep_promising(proposals)):
        if len(other.link) != len(fit.link) or energy(other.user.residual - fit.user.residual) > gap / 2:
            yield refine(other, beat=fit.score)


def _add_candidates(fit: Fit, scans: bool, splits: bool) -> Fit:
    """Return the fit with new paths at gain 0: the peaks of a scan, paths next to strong ones, or both."""
    link, user, is_alone = fit.link, fit.users[0].paths, len(fit.users) == 1
    if scans and fit.link_room:
        link = link.join(scan_link_paths([one for one in fit.users if len(one.paths)], tuning.NEW_PATHS + 2).values)
    if scans and is_alone:
        user = user.join(scan_user_paths(fit.user, tuning.NEW_PATHS).values)
    if splits:
        link, user = link.join(split_paths(fit.link).values), user.join(split_paths(fit.users[0].paths).values)
    if splits and scans and is_alone:
        as_link, as_user = swap_paths(fit.link, fit.user.paths)
        link, user = link.join(as_link.values), user.join(as_user.values)
    link = fit.link if not fit.link_room else link.take(slice(len(fit.link) + fit.link_room))
    return fit.with_paths(link, user.take(slice(max(fit.most_paths, len(fit.user.paths)))) if is_alone else None)


def _propose_split(fit: Fit) -> list[Proposal]:
    """Propose to split one path in two. No scan finds the second, since the first has moved to imitate it."""
    equations = Equations(_add_candidates(fit, scans=False, splits=True), hold_nuisances=True)
    equations.pin_gauge()
    test, new = WaldTest(equations), equations.gains == 0
    if not new.any():
        return []
    statistics = np.where(new, test.measure(new), 0)
    dropped = new & (np.arange(len(new)) != statistics.argmax())

    def make() -> Fit:
        steps = ((equations.solve(damping, dropped), share) for damping, share in tuning.DAMPINGS[:2])
        moved = [equations.move(step, share, dropped) for step, share in steps if step is not None]
        return pick_best(fit, *(refine(one, steps=2) for one in moved))

    return [Proposal("split", make, float(statistics.max()) - fit.data.user_penalty)]


@dataclass(frozen=True)
class Batch:
    """Batch is the step that moves the paths and nuisances together, learns the priors, and adds or drops paths.

    New paths enter together at gain 0, and the Wald test says which paths, new or old, are worth their penalties.
    With several users only the RIS-BS paths are tested.
    """

    steps: int = 25
    scans: bool = True  # whether the peaks of a scan are tested as new paths
    splits: bool = False  # whether paths next to the strongest are tested too
    tolerance: float = 1.5  # in score, that a step must gain

    def __call__(self, start: Fit, beat: float = np.inf) -> list[Fit]:
        if not start.has_paths:
            return [start]
        fit, best, idle = start, None, 0
        is_new = any(one.posterior is None and (len(one.values) or one.dense) for one in start.nuisances.values())
        for step in range(self.steps):
            grows = self.scans or self.splits
            equations = Equations(_add_candidates(fit, self.scans, self.splits) if grows else fit)
            fit = equations.update_posteriors(fit)
            last = best = best or fit
            moved = resolve_aliases(_take_step(equations, fit), fit if step else None)
            for effect in fit.problem.effects:
                moved = effect.update(moved)
            best = pick_best(best, moved)
            gain = last.score - best.score
            # The step has gained little, or a few more like it would not reach the score to beat.
            is_slow = gain < self.tolerance + best.path_count / 20 or best.score - 4 * gain > beat
            # New paths need a further step to make room for each other, and new nuisances to learn their priors.
            is_settling = moved.path_count != fit.path_count or moved.has_rays or (step == 0 and is_new)
            if is_slow:
                idle += 1 if is_settling else 2
            else:
                idle = 0
            # Rays that fill their table and still leave a misfit are chance peaks.
            is_hopeless = moved.has_rays and not best.link_room and not best.fixed and best.misfit > tuning.SMALL_MISFIT
            if idle >= 2 or is_hopeless or fit.problem.budget.is_spent:
                break
            fit = _learn_priors(moved)
        return [best or start]


def _take_step(equations: Equations, before: Fit) -> Fit:
    """Take one step from ``before``. The ``equations`` are those of ``before`` with new paths at gain 0."""
    equations.pin_gauge()
    failed, new = _select_paths(equations), equations.gains == 0
    # The linearised model is least sure of what dropping a path does, so that is given up first.
    cautious = tuning.DAMPINGS[1:]
    for dropped, dampings in ((failed, tuning.DAMPINGS[:2]), (failed & new, cautious), (new, cautious)):
        # After a change of paths the score may rise for one step, since they have yet to make room for each other.
        grace = before.data.link_penalty * ((dropped & ~new).any() + (new & ~dropped).sum() / 2)
        for damping, share in dampings:
            step = equations.solve(damping, dropped)
            if step is not None and (moved := equations.move(step, share, dropped)).score < before.score + grace:
                return moved
    return before


def _select_paths(equations: Equations) -> Array:
    """Return whether to drop each path. The paths of the RIS-BS prior stay, and so does the strongest of each link."""
    fit, test, new = equations.fit, WaldTest(equations), equations.gains == 0
    tested = np.concatenate([np.arange(len(table)) != np.abs(table.gains).argmax() for table in equations.tables])
    of_link = [] if fit.problem.holds_link else [fit.link_penalties]
    penalties = np.concatenate(of_link + ([fit.user.penalties] if len(fit.users) == 1 else []))
    tested[: 0 if fit.problem.holds_link else fit.kept] = False
    statistics = test.measure(tested)
    best = statistics[new & tested].max(initial=0)
    entry = tuning.WARY_SHARE if fit.data.has_few_pilots and not fit.is_dense else tuning.ENTRY_SHARE
    needed = np.maximum(tuning.WALD_SHARE * penalties, np.where(new, entry, tuning.EXIT_SHARE) * best)
    dropped = np.zeros(len(new), bool)
    while statistics[path := int((statistics / needed).argmin())] < needed[path]:
        dropped[path] = True
        test.drop(path)
        statistics = test.measure(tested & ~dropped)
    return dropped


def _learn_priors(fit: Fit) -> Fit:
    """Update the prior variances of the nuisances, except those that come from earlier blocks."""

    def learn(nuisances: tuple[Nuisance, ...], user: UserFit) -> list[Nuisance]:
        return [one.learn(user) for one in nuisances if one.means is None and len(one.values)]

    hardware = [] if fit.problem.holds_link else learn(fit.hardware, fit.users[0])
    users = []
    for user in fit.users:
        if learnt := hardware + learn(user.conditions.own, user):
            user = UserFit(user.link, user.paths, user.change_conditions(learnt))
        users.append(user)
    return Fit(fit.problem, users)


def restart(start: Fit, beat: float) -> list[Fit]:
    """Find the user's paths through the RIS-BS paths of a start, and go on only if they beat the best fit."""
    if len(start.link) > 1 and not len(start.user.paths):
        held = Greedy(repairs=False)(start.split_users()[0])[0]
        start = refine(Fit(start.problem, held.users), beat=beat)
        if start.score > beat:
            return [start]
    fits = Greedy(repairs=False)(start)
    return fits if fits[0].misfit > tuning.SMALL_MISFIT else [*fits, *repair(fits[0], beat)]


def repair(start: Fit, beat: float) -> list[Fit]:
    """Drop or replace the unresolved paths of a start, and add further ones if that has helped."""
    repaired = _repair(start, None)
    return [start] if repaired is start else Greedy()(repaired)


def alternate(start: Fit, beat: float) -> list[Fit]:
    """Fit the nuisances of a start with a batch step, and then add the paths that have become visible."""
    if start.is_dense:
        return Batch(tolerance=tuning.DENSE_GAIN)(start, beat)
    (fit,) = Batch(4, scans=False)(start, beat)
    if fit.score >= beat or len(fit.users) > 1 or (fit.misfit == 0 and not fit.nuisances):
        return [fit]
    return Greedy(repairs=False)(fit)


def rearrange(start: Fit, beat: float) -> list[Fit]:
    """Add, drop, split and swap paths in batches. The start may be one path's penalty behind, and still catch up."""
    return Batch(13, splits=not start.is_dense)(start, beat + start.data.user_penalty)


def prune(start: Fit, beat: float = np.inf) -> list[Fit]:
    """Drop the weakest path of either link while the score falls. The Wald test of a batch step is only approximate."""
    while True:
        shorter = []
        if len(start.link) > max(start.fixed, 1):
            weakest = start.fixed + int(np.abs(start.link.gains[start.fixed :]).argmin())
            shorter.append(start.with_paths(link=start.link.drop(weakest)))
        if len(start.users) == 1 and len(start.user.paths) > 1:
            paths = start.user.paths
            shorter.append(start.with_paths(user=paths.drop(int(np.abs(paths.gains).argmin()))))
        best = pick_best(start, *(refine(one, beat=start.score) for one in shorter))
        if best is start:
            return [start]
        start = best


def finish(start: Fit, beat: float) -> list[Fit]:
    """Refine a start closely. Earlier steps refine only as far as their decisions need."""
    if start.is_dense:
        return [start]
    if any(len(one.values) for one in start.nuisances.values()):
        return Batch(scans=False)(start)
    return [refine(start, steps=30, tolerance=TOLERANCE / 15)]
