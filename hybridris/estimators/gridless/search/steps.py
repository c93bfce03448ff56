"""Whether a fit is so clear that the search may spare its second thoughts.

On the tuning seeds, no repair of some 2,400 such fits changed one. Regrowth is never spared: two RIS-BS paths at one
BS angle can pass for a clear fit with twice the user paths.

Fit the paths and the shared blocks together: step, learn the priors, and admit or drop paths on the way.

With many paths or a large block, trying one move at a time costs too much. Here new paths enter together at gain 0, and
the linearised model says which paths, new or old, pay for themselves.

Find the set of paths with the best score: grow, repair, and widen the search while the residual is not noise.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import cycle

import numpy as np

from hybridris.estimators.gridless.effects import visibility, wavefront
from hybridris.estimators.gridless.model.fit import Fit, Proposal, best_of
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import FEW_PILOTS
from hybridris.estimators.gridless.proposals.paths import (
    atom_energies,
    propose_first_paths,
    propose_link_paths,
    propose_splits,
    propose_swaps,
    propose_user_paths,
    resolve_aliases,
    scan_link_paths,
    scan_user_paths,
)
from hybridris.estimators.gridless.solver import Joint, plans, refine, select_paths, step_without
from hybridris.types import ComplexArray, RealArray, energy

STRONG = 50.0  # noise powers in the weakest path: about three times its penalty
APART = 0.5  # the most correlation between two paths of one link, beyond which one may stand in for both


def residual_is_noise(fit: Fit) -> bool:
    return len(fit.user) > 0 and fit.misfit == 0


def is_well_resolved(fit: Fit) -> bool:
    """Point paths that leave only noise, each strong and unlike the others."""
    if not (len(fit.link) and len(fit.user) and fit.link.layout.is_plain and fit.user.layout.is_plain):
        return False
    if min(strengths.min() for strengths in fit.strengths) < STRONG or not residual_is_noise(fit):
        return False
    of_link = _correlations(fit.link.at_bs) * _correlations(fit.link.at_ris)
    return bool(max(of_link.max(), _correlations(fit.user.at_ris).max()) < APART)


def _correlations(waves: ComplexArray) -> RealArray:
    """Between each two different paths, from their ``waves`` (K, paths, any) of unit modulus."""
    found = np.abs((waves @ waves.conj().mT).sum(axis=0)) / waves[:, 0].size
    np.fill_diagonal(found, 0)
    return found


MOST_STEPS = 25  # that finishing a fit takes
LINK_OFFERS, USER_OFFERS = 8, 5  # new paths tested in each step
PINNED = 1e6  # times the curvature; holds a parameter still

Offers = Callable[[Fit], tuple[PathSet, PathSet]]


def scanned(fit: Fit) -> tuple[PathSet, PathSet]:
    link = fit.link.taken([]) if fit.data.shares_link else scan_link_paths([fit], LINK_OFFERS)
    return link, scan_user_paths(fit, USER_OFFERS)


GROW: tuple[Offers, ...] = (scanned,)
REARRANGE: tuple[Offers, ...] = (scanned, propose_splits, propose_swaps)


def batch_refine(
    fit: Fit, steps: int, offers: Sequence[Offers] = GROW, tolerance: float = 1.5, beat: float = np.inf
) -> Fit:
    """The best fit met in at most ``steps``, each of which takes its new paths from the next of ``offers``.

    It ends once a step gains less than ``tolerance`` on average, or the score is clearly not going to reach ``beat``.
    """
    if not (len(fit.link) and len(fit.user)):
        return fit
    best, scores, sources, window = None, [], cycle(offers), len(offers) + 1 if offers else 2
    for remaining in reversed(range(steps + 1)):
        joint = Joint(_extended(fit, *next(sources)(fit)) if remaining and offers else fit)
        fit = fit.with_blocks(joint.blocks(), joint.account) if joint.posteriors else fit
        best = fit if best is None or fit.score < best.score else best
        scores.append(best.score)
        if len(scores) > window:
            progress = (scores[-1 - window] - best.score) / window
            if progress < tolerance or best.score - 3 * progress > beat:
                break
        if not remaining or fit.data.spent:
            break
        fit = learnt(visibility.update_regions(resolve_aliases(_stepped(joint, fit))))
    assert best is not None
    return best


def learnt(fit: Fit) -> Fit:
    learning = [block for block in fit.blocks.values() if block.means is None and len(block.values)]
    return fit.with_block(*(block.learnt(fit) for block in learning)) if learning else fit


def _extended(fit: Fit, link: PathSet, user: PathSet) -> Fit:
    def joined(paths: PathSet, new: PathSet, known: int) -> PathSet:
        return paths.joined(new.values[: max(fit.most_paths + known - len(paths), 0)])

    return fit.with_paths(
        fit.link if fit.data.shares_link else joined(fit.link, link, fit.known), joined(fit.user, user, 0)
    )


def _stepped(joint: Joint, before: Fit) -> Fit:
    """One step from ``before``, which ``joint.fit`` extends by the offers."""
    fit = joint.fit
    tables, size, links = (fit.link, fit.user), fit.link.values.size, len(fit.link)
    if not fit.known:  # with what the two links trade freely held, the other gains can be judged
        joint.hessian[fit.link.gauge, fit.link.gauge] *= PINNED
    failed = select_paths(tables, fit.penalties, fit.known, joint.hessian, joint.descent)
    for dropped, damping, share, grace in plans(tables, failed, fit.data.link_penalty):
        if (step := step_without(tables, dropped, joint.hessian, joint.descent, damping)) is not None:
            kept = np.array([path not in dropped for path in range(len(fit.gains))])
            link = fit.link.moved(share * step[:size]).taken(kept[:links])
            user = fit.user.moved(share * step[size:]).taken(kept[links:])
            if (moved := Fit(fit.data, link, user, joint.conditions(step, share))).score < before.score + grace:
                return moved
    return before


REACH = 6.0  # how far refinement may lift a grid point's promise; a move further below zero is not tried
SAME = 0.5  # scores this close belong to one solution
ALLOWANCE = 400  # of work for one narrow search; the paper's channels take under half of it
MANY_PATHS = 10  # beyond this many, one move at a time is slower than ``settle``
BESIDE = 0.15  # in each cosine: how far the sidelobes of an edge reach
WEAK_SHARE = 0.01  # of Y; wavefront terms are small, so they are worth a test only once no stronger path is missing
REBUILDS = 3
STALL_SHARE = 0.15  # of what is unexplained: the best of a few missing paths holds more, a path that imitates less
STALL_PATHS = 4  # before there are this many, one path pair holds little of a rich channel


class Search:
    """For point paths, under the conditions of ``empty``.

    It ends after an ``allowance`` of work. Unless it is ``patient``, it stops growing once the next path would explain
    little of what is left: that is the mark of a departure, which further paths would only imitate. One that
    ``hands_over`` also ends when the paths grow many, and ``points_first`` tries edges and wavefronts only last.
    One for ``users_only`` adds nothing but user paths, and never stalls.
    """

    def __init__(
        self,
        empty: Fit,
        allowance: float,
        *,
        patient: bool = False,
        hands_over: bool = False,
        points_first: bool = False,
        users_only: bool = False,
    ) -> None:
        self.empty, self.max_paths, self.few = empty, empty.data.max_paths, empty.data.has_few_pilots
        self.patient, self.hands_over, self.points_first = patient, hands_over, points_first
        self.users_only = users_only
        self.limit = min(empty.data.work + allowance, empty.data.effort)
        self.stalled = self.handed_over = False

    @cached_property
    def energies(self) -> RealArray | None:
        return atom_energies(self.empty) if len(self.empty.link) and self.few else None

    @property
    def spent(self) -> bool:
        return self.handed_over or self.empty.data.work > self.limit

    def run(self, widest: int, first: int = 1, best: Fit | None = None) -> Fit:
        """Ever wider, from ``first``. ``best`` is what a narrower search has found."""
        width = min(widest, first)
        best = best or self.empty
        while True:
            found = self.rebuild(self.polish(self.grow(self.empty, width)))
            confirmed = abs(found.score - best.score) < 10 and len(best.user) > 0
            best = best_of(best, found)
            settled = residual_is_noise(best) or (confirmed and best.misfit < 0.01)
            if settled or width >= widest or self.spent:
                return refine(best, steps=30, tolerance=1e-3)
            width = min(4 * width, widest)

    def resume(self, fit: Fit) -> Fit:
        return refine(self.polish(self.grow(fit, 1)), steps=30, tolerance=1e-3)

    def moves(self, fit: Fit, count: int) -> list[Proposal]:
        if not len(fit.link):
            return propose_first_paths(fit, 1 + count // 3, count)
        moves = propose_user_paths(fit, count, self.energies) if len(fit.user) < self.max_paths else []
        if self.users_only:
            return moves
        strongest = max((move.predicted for move in moves), default=0)
        # Through one RIS-BS path, a further one could pass for a user path, so the user's come first; a kept link
        # rarely lacks a path at all.
        users_first = (len(fit.link) == 1 and strongest > 4 * REACH) or (fit.known and strongest > 0)
        has_room = len(fit.user) and not fit.data.shares_link and len(fit.link) - fit.known < self.max_paths
        if has_room and (not users_first or self.is_stalled(fit, moves)):
            moves += propose_link_paths(fit, count)
        if len(fit.user):
            moves += self.shape_moves(fit, moves)
        stalled = self.is_stalled(fit, moves)
        self.stalled |= stalled
        return [] if stalled else moves

    def shape_moves(self, fit: Fit, paths: list[Proposal]) -> list[Proposal]:
        """Edges and wavefront terms, where the best of the new ``paths`` leaves room for them."""
        best = max(paths, key=lambda move: move.predicted, default=Proposal(0, lambda: fit))
        ending = best.predicted <= 0 or self.is_stalled(fit, paths)
        if self.points_first and not ending:
            return []
        moves = wavefront.moves(fit) if best.predicted * fit.noise < WEAK_SHARE * fit.residual.size else []
        if visibility.is_on(fit) or (fit.misfit > 0 if ending else _is_beside(fit, best.apply())):
            moves += visibility.path_moves(fit)
        return moves

    def is_stalled(self, fit: Fit, moves: list[Proposal]) -> bool:
        if self.patient or len(fit.link) + len(fit.user) < STALL_PATHS:
            return False
        fall = max((move.predicted for move in moves), default=0) + fit.data.user_penalty
        explained = -math.expm1(-fall / fit.residual.size) * fit.noise
        # The first test is implied by the second, and spares most calls its cost.
        least = explained / STALL_SHARE
        return least < fit.noise and least < fit.misfit * (1 - fit.data.noise_level)

    def grow(self, start: Fit, width: int) -> Fit:
        """Beam search: keep the ``width`` best fits of each size."""
        beam, best, idle = [start], start, 0
        while beam and idle < 2 and not self.spent:
            count = max(2, width if len(beam) == 1 else min(width, 4))
            offers = [(fit, move) for fit in beam for move in self.moves(fit, count) if move.predicted > -REACH]
            offers.sort(key=lambda offer: offer[0].score - offer[1].predicted)
            if width == 1 and offers and offers[0][1].predicted > 4 * REACH:
                offers = offers[:1]
            children = [(fit, refine(move.apply(), beat=fit.score)) for fit, move in offers[: 2 * width + 1]]
            beam = []
            for child in sorted((child for fit, child in children if child.score < fit.score), key=_score):
                if len(beam) < width and not (beam and child.score - beam[-1].score < SAME):
                    beam.append(child if beam else _realiased(child))
            if beam and beam[0].score < best.score - SAME * (width > 1):
                best, idle = beam[0], 0
                self.handed_over |= self.hands_over and len(best.gains) > MANY_PATHS + 1
            else:
                idle += 1 if best.misfit > 0 else 2
        return best

    def polish(self, fit: Fit) -> Fit:
        for _ in range(6):
            is_rough = fit.data.pilots <= FEW_PILOTS and visibility.is_on(fit)  # edges placed among missing paths
            repaired = self.repair(resolve_aliases(visibility.update_regions(fit) if is_rough else fit))
            if repaired is fit:
                break
            fit = self.grow(repaired, 1)
        return fit

    def rebuild(self, fit: Fit) -> Fit:
        """Regrow from a single RIS-BS path. Two of them at one BS angle look like one with twice the user paths, and
        only a start from another angle undoes that."""
        tried: list[ComplexArray] = [fit.steering[:, 0]] if len(fit.link) else []  # the search began with the first
        while not fit.known and len(tried) <= REBUILDS and not self.spent:
            fresh = [
                index
                for index in np.argsort(-np.abs(fit.link.gains))
                if not any(_same_angle(fit.steering[:, index], other) for other in tried)
            ]
            if not fresh:
                break
            tried.append(fit.steering[:, fresh[0]])
            alone = wavefront.ideal(fit.with_paths(link=fit.link.taken(fresh[:1])))
            found = self.grow(self.prune(refine(alone)), 1)
            if abs(found.score - fit.score) > 4 * SAME:
                found = self.polish(found)
            if abs(found.score - fit.score) <= 4 * SAME:
                return best_of(fit, found)
            fit = best_of(fit, found)
        return fit

    def prune(self, fit: Fit) -> Fit:
        """Drop the user paths that do not pay for themselves, weakest first."""
        while len(fit.user) > 1:
            without = fit.with_paths(user=fit.user.without(int(np.abs(fit.user.gains).argmin())))
            if (without := refine(without, beat=fit.score)).score > fit.score:
                break
            fit = without
        return fit

    def repair(self, fit: Fit) -> Fit:
        """Drop each path in turn, or replace it: an early path can lock on to the wrong partner, or stand in for
        a path of the other link."""
        if is_well_resolved(fit):
            return fit
        for is_link in (True, False):
            for index in reversed(range(fit.known if is_link else 0, len(fit.link if is_link else fit.user))):
                rows = (fit.link if is_link else fit.user).without(index)
                if (is_link and not len(rows)) or self.spent:
                    continue
                without = fit.with_paths(link=rows) if is_link else fit.with_paths(user=rows)
                trials = [refine(without, beat=fit.score)] if len(rows) else []
                moves = []
                if len(without.user) and (is_link or not fit.known):
                    moves += propose_link_paths(without, 1)
                if not is_link:
                    moves += propose_user_paths(without, 1, self.energies)
                for replaced in (move.apply() for move in moves if move.predicted > -REACH):
                    is_new = energy(replaced.residual - fit.residual) > 0.5 * energy(without.residual - fit.residual)
                    if is_new or len(replaced.link) != len(fit.link):
                        trials.append(refine(replaced, beat=fit.score))
                fit = _better(fit, trials)
        return self.simplify(fit)

    def simplify(self, fit: Fit) -> Fit:
        """Two close paths can pass for one with an uneven amplitude, so try more paths in place of departures."""
        if not wavefront.can_be_dropped(fit) or self.spent:
            return fit
        ideal = refine(wavefront.ideal(fit), steps=15)
        moves = propose_user_paths(ideal, 2) + propose_link_paths(ideal, 1)
        return _better(fit, [ideal, *(refine(move.apply(), steps=15) for move in moves)])


def _realiased(fit: Fit) -> Fit:
    """At once, since further paths would patch up a wrong alias."""
    return fit if (other := resolve_aliases(fit)) is fit else refine(other)


def _is_beside(fit: Fit, wider: Fit) -> bool:
    """Whether the new path lies beside an old one, as those that imitate an edge do."""
    paths = wider.user if len(wider.user) > len(fit.user) else wider.link
    return bool((np.abs(paths.gaps()[-1, :-1]) < BESIDE).all(axis=1).any())


def _better(fit: Fit, trials: list[Fit]) -> Fit:
    best = min(trials, key=_score, default=fit)
    return best if best.score < fit.score - SAME else fit


def _same_angle(first: ComplexArray, second: ComplexArray) -> bool:
    return bool(abs(np.vdot(first, second)) ** 2 > 0.25 * energy(first) * energy(second))


def _score(fit: Fit) -> float:
    return fit.score
