"""Find the set of paths with the best score: grow, repair, and widen the search while the residual is not noise."""

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from hybridris.estimators.gridless.departures import wavefront
from hybridris.estimators.gridless.detect import atom_energies, first_moves, link_moves, user_moves
from hybridris.estimators.gridless.model import NOISE_FLOOR, Fit, Move
from hybridris.estimators.gridless.refine import refine
from hybridris.types import ComplexArray, RealArray, energy, power

REACH = 6.0  # how far refinement may lift a grid point's promise; a move further below zero is not tried
SAME = 0.5  # scores this close belong to one solution
FEW_PILOTS = 48
REBUILDS = 3


def beam_noise(values: ComplexArray) -> tuple[RealArray, float]:
    """The power of ``values`` (M, T) from each BS direction, and the noise power that their median implies."""
    antennas, pilots = values.shape
    beams = power(fft.fft(values, n=2 * antennas, axis=0)).mean(axis=1) / antennas
    return beams, float(np.median(beams) * pilots / gammainccinv(pilots, 0.5)) + NOISE_FLOOR


def leftover(fit: Fit, chance: float) -> float:
    """The share of the signal energy that ``fit`` leaves unexplained, or 0 if no BS direction stands out from noise.

    ``chance`` is the probability that pure noise stands out.
    """
    (beams, noise), pilots = beam_noise(fit.residual), fit.residual.shape[1]
    limit = noise * gammainccinv(pilots, chance / len(beams)) / pilots
    unexplained = float(np.sum(beams[beams > limit] - noise)) / len(beams)
    return unexplained / max(1 - noise, unexplained, 1e-12)


class Search:
    def __init__(self, empty: Fit, max_paths: int, effort: float) -> None:
        self.empty, self.max_paths, self.effort = empty, max_paths, effort
        self.pilots = empty.residual.shape[1]
        self.energies = atom_energies(empty) if empty.data.known and self.pilots <= FEW_PILOTS else None

    @property
    def spent(self) -> bool:
        """Data that fit no model would be searched for minutes. Work is counted, not timed, so that results repeat."""
        return self.empty.data.work > self.effort

    def run(self, widest: int) -> Fit:
        """Few pilots make wrong starts likely, and a wrong fit can pass for a right one, so they start wider."""
        width = min(widest, 1 if self.pilots > FEW_PILOTS else 4)
        best = self.empty
        while True:
            found = self.rebuild(self.polish(self.grow(self.empty, width)))
            confirmed = abs(found.score - best.score) < 10 and len(best.user) > 0
            best = min(best, found, key=_score)
            rest = leftover(best, 0.01)
            settled = (len(best.user) and rest == 0) or (confirmed and rest < 0.01)
            if settled or width >= widest or self.spent:
                return refine(best, steps=30, tolerance=1e-3)
            width = min(4 * width, widest)

    def moves(self, fit: Fit, count: int) -> list[Move]:
        if not len(fit.link):
            return first_moves(fit, count)
        moves = user_moves(fit, count, self.energies) if len(fit.user) < self.max_paths else []
        strongest = max((move.promise for move in moves), default=0)
        # Through one RIS-BS path, a further one could pass for a user path, so the user's come first; a kept link
        # rarely lacks a path at all.
        users_first = (len(fit.link) == 1 and strongest > 4 * REACH) or (fit.data.known and strongest > 0)
        if len(fit.user) and len(fit.link) < self.max_paths and not users_first:
            moves += link_moves(fit, count)
        # Departures are small, so they are worth a test only once no strong path is missing.
        strongest = max((move.promise for move in moves), default=0)
        if len(fit.user) and strongest * fit.noise < 0.01 * fit.residual.size:
            moves += wavefront.moves(fit)
        return moves

    def grow(self, start: Fit, width: int) -> Fit:
        """Beam search: keep the ``width`` best fits of each size."""
        beam, best, idle = [start], start, 0
        while beam and idle < 2 and not self.spent:
            count = max(2, width if len(beam) == 1 else min(width, 4))
            offers = [(fit, move) for fit in beam for move in self.moves(fit, count) if move.promise > -REACH]
            offers.sort(key=lambda offer: offer[0].score - offer[1].promise)
            if width == 1 and offers and offers[0][1].promise > 4 * REACH:
                offers = offers[:1]
            children = [(fit, refine(move.apply(), beat=fit.score)) for fit, move in offers[: 2 * width + 1]]
            beam = []
            for child in sorted((child for fit, child in children if child.score < fit.score), key=_score):
                if len(beam) < width and not (beam and child.score - beam[-1].score < SAME):
                    beam.append(child)
            if beam and beam[0].score < best.score - SAME * (width > 1):
                best, idle = beam[0], 0
            else:
                idle += 1 if leftover(best, 0.01) > 0 else 2
        return best

    def polish(self, fit: Fit) -> Fit:
        for _ in range(6):
            repaired = self.repair(fit)
            if repaired is fit:
                break
            fit = self.grow(repaired, 1)
        return fit

    def rebuild(self, fit: Fit) -> Fit:
        """Regrow from a single RIS-BS path. Two of them at one BS angle look like one with twice the user paths, and
        only a start from another angle undoes that."""
        tried: list[ComplexArray] = list(fit.steering[:1])  # the search began with the first
        while not fit.data.known and len(tried) <= REBUILDS and not self.spent:
            fresh = [
                index
                for index in np.argsort(-np.abs(fit.link.gains))
                if not any(_same_angle(fit.steering[index], other) for other in tried)
            ]
            if not fresh:
                break
            tried.append(fit.steering[fresh[0]])
            alone = wavefront.ideal(fit.with_paths(link=fit.link.taken(fresh[:1])))
            found = self.grow(self.prune(refine(alone)), 1)
            if abs(found.score - fit.score) > 4 * SAME:
                found = self.polish(found)
            if abs(found.score - fit.score) <= 4 * SAME:
                return min(fit, found, key=_score)
            fit = min(fit, found, key=_score)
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
        for is_link in (True, False):
            for index in reversed(range(fit.data.known if is_link else 0, len(fit.link if is_link else fit.user))):
                rows = (fit.link if is_link else fit.user).without(index)
                if (is_link and not len(rows)) or self.spent:
                    continue
                without = fit.with_paths(link=rows) if is_link else fit.with_paths(user=rows)
                trials = [refine(without, beat=fit.score)] if len(rows) else []
                moves = []
                if len(without.user) and (is_link or not fit.data.known):
                    moves += link_moves(without, 1)
                if not is_link:
                    moves += user_moves(without, 1, self.energies)
                for replaced in (move.apply() for move in moves if move.promise > -REACH):
                    is_new = energy(replaced.residual - fit.residual) > 0.5 * energy(without.residual - fit.residual)
                    if is_new or len(replaced.link) != len(fit.link):
                        trials.append(refine(replaced, beat=fit.score))
                fit = _better(fit, trials)
        return self.simplify(fit)

    def simplify(self, fit: Fit) -> Fit:
        """Two close paths can pass for one with an uneven amplitude, so try more paths in place of departures."""
        if not wavefront.is_on(fit) or fit.data.known or self.spent:
            return fit
        ideal = refine(wavefront.ideal(fit), steps=15)
        moves = user_moves(ideal, 2) + link_moves(ideal, 1)
        return _better(fit, [ideal, *(refine(move.apply(), steps=15) for move in moves)])


def _better(fit: Fit, trials: list[Fit]) -> Fit:
    best = min(trials, key=_score, default=fit)
    return best if best.score < fit.score - SAME else fit


def _same_angle(first: ComplexArray, second: ComplexArray) -> bool:
    return bool(abs(np.vdot(first, second)) ** 2 > 0.25 * energy(first) * energy(second))


def _score(fit: Fit) -> float:
    return fit.score
