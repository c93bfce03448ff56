"""What the greedy baselines share: stopping rules and the least-squares pursuit.

Find the unused atoms of largest normalised correlation |φᴴr|²/‖φ‖², with few scans.

Notes
-----
An atom on one BS path hardly changes the residual on the others. So a path is passed over if an earlier scan shows that
it holds no winner, and is scanned in full only if that scan's leaders cannot settle the matter. Scans only rank atoms,
so they run in single precision; fits stay in double.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from hybridris.checks import Count, Positive
from hybridris.dictionary.scan_cache import Scan, ScanCache, Scannable
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.grid.problem import SURE_SHARE, Problem, Solution, tail_error
from hybridris.types import ComplexArray, IndexArray, RealArray, energy

Ranking = list[tuple[float, int]]  # strengths with their atoms, best first


class Selector:
    """It keeps no state of a search, so the branches of one can share it."""

    def __init__(self, operator: Scannable) -> None:
        self._operator, self._recall = operator, ScanCache(operator)

    def best(
        self, residual: ComplexArray, used: Sequence[int], count: int = 1, closed: Collection[int] = ()
    ) -> Ranking:
        """The ``count`` best (score, atom) pairs, best first, on BS paths that are not ``closed``."""
        beams = self._operator.beams(residual)
        nearest = self._recall.nearest(beams)
        bounds = [moved + (scan.top if scan else 0) for scan, moved in nearest]
        found: Ranking = []
        for path in sorted(range(len(beams)), key=bounds.__getitem__, reverse=True):
            if len(found) == count and bounds[path] < found[-1][0]:
                break
            if path not in closed:
                found = self._with_path(found, path, beams[path], *nearest[path], used, count)
        return [(strength**2, atom) for strength, atom in found]

    def _with_path(
        self,
        found: Ranking,
        path: int,
        beam: ComplexArray,
        scan: Scan | None,
        moved: float,
        used: Sequence[int],
        count: int,
    ) -> Ranking:
        offset = path * self._operator.ris_atoms
        if scan and len(scan.leaders) >= count:
            others = scan.floor + moved  # the most that any but its leaders can have
            if others < max(scan.top, found[-1][0] if len(found) == count else 0):  # or else it is a long shot
                ranking = _merged(found, scan.strengths(beam), offset, scan.leaders, used, count)
                if others < ranking[-1][0]:
                    return ranking
        return _merged(found, self._recall.scan(beam), offset, None, used, count)


def _merged(
    found: Ranking, strengths: RealArray, offset: int, atoms: IndexArray | None, used: Sequence[int], count: int
) -> Ranking:
    """With the best of ``strengths``, which are those of ``atoms``, or else of all on a path. It spoils them."""
    own: Ranking = []
    while len(own) < count:
        place = int(strengths.argmax())
        strength, atom = float(strengths[place]), offset + (place if atoms is None else int(atoms[place]))
        if atom not in used or not strength > 0:
            own.append((strength, atom))
        strengths[place] = 0
    return sorted(found + own, reverse=True)[:count]


SPANNED = 1e-20  # of an atom's energy; less than this outside the support is rounding


@dataclass(frozen=True)
class GreedyOptions(AngularOptions):
    """``stop="atoms"`` takes bs_paths · user_paths atoms. ``stop="noise"`` goes on while the best normalised
    correlation exceeds σ²(ln(atoms in the dictionary) + noise_margin)."""

    user_paths: Count = 3  # L2
    stop: Literal["atoms", "noise"] = "atoms"
    noise_margin: float = 2.0
    noise_power: Positive | None = None  # σ² in the units of Y; None measures it outside the BS paths

    @property
    def atoms(self) -> int:
        return self.bs_paths * self.user_paths


@dataclass(frozen=True)
class Stop:
    most: int  # atoms
    threshold: float  # on the normalised correlation energy
    noise_power: float
    on_a_path: int | None = None  # the most atoms on one BS path


def stopping_rule(problem: Problem, options: GreedyOptions) -> Stop:
    told = options.noise_power
    noise = problem.noise_power if told is None else told / problem.received_scale**2
    if options.stop == "atoms":
        return Stop(min(options.atoms, problem.projected.size), 1e-16 * problem.samples, noise)
    atoms = problem.operator.paths * problem.operator.ris_atoms
    return Stop(problem.projected.size, noise * (np.log(atoms) + options.noise_margin), noise)


class Pursuit:
    """A growing support with its least-squares residual, kept by Gram-Schmidt updates."""

    def __init__(self, problem: Problem, stop: Stop) -> None:
        self.problem, self.stop = problem, stop
        self.support: list[int] = []
        self.residual = problem.projected.ravel()
        self._selector = Selector(problem.operator)
        self._basis = np.empty((min(stop.most, 32), len(self.residual)), dtype=np.complex128)

    def branch(self) -> Self:
        """A copy that can grow on its own."""
        twin = copy(self)
        twin.support, twin._basis = list(self.support), self._basis.copy()
        return twin

    def candidates(self, count: int = 1) -> list[int]:
        """The best next atoms that pass the stopping rule."""
        if len(self.support) >= self.stop.most:
            return []
        best = self._selector.best(self.residual, self.support, count, self._full_paths())
        return [atom for score, atom in best if score > self.stop.threshold]

    def _full_paths(self) -> list[int]:
        if self.stop.on_a_path is None:
            return []
        counts = Counter(atom // self.problem.operator.ris_atoms for atom in self.support)
        return [path for path, count in counts.items() if count >= self.stop.on_a_path]

    def add(self, atom: int) -> None:
        """An atom that the support already spans, as one chosen for other data may be, is left out."""
        size = len(self.support)
        if size == len(self._basis):
            self._basis = np.vstack([self._basis, np.empty_like(self._basis)])
        basis, direction = self._basis[:size], self.problem.operator.column(atom)
        whole = energy(direction)
        direction -= (basis @ direction.conj()).conj() @ basis
        if (fresh := energy(direction)) <= SPANNED * whole:
            return
        self._basis[size] = direction = direction / np.sqrt(fresh)
        self.residual = self.residual - direction * np.vdot(direction, self.residual)
        self.support.append(atom)

    def finish(self) -> Solution:
        """Go on as OMP until the rule stops it, then solve for the weights."""
        while best := self.candidates():
            size = len(self.support)
            self.add(best[0])
            if len(self.support) == size:
                break
        return self.solution()

    def solution(self, sure_share: float = SURE_SHARE) -> Solution:
        """The least-squares weights of the support."""
        support = np.array(self.support, dtype=np.intp)
        basis = self._basis[: len(support)].conj()
        weights = np.linalg.solve(
            basis @ self.problem.operator.columns(support), basis @ self.problem.projected.ravel()
        )
        hidden = tail_error(self.problem, support, weights, sure_share)
        return Solution(support, weights, self.stop.noise_power, len(support), hidden=hidden)
