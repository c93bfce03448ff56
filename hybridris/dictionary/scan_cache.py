"""Scans that are remembered, since a greedy search meets nearly the same residual again and again.

Notes
-----
By Cauchy-Schwarz, an atom's strengths for beams x and x₀ differ by at most ‖x − x₀‖. So a scan of x₀ bounds every
strength for x, and if x is near, only the atoms that led for x₀ need another look.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from hybridris.types import ComplexArray, IndexArray, RealArray

KEPT_SCANS = 192  # P-LAOMP seldom returns to an older one
LEADING_SHARE = 0.6  # of the top strength, from which an atom counts among the leaders
MOST_LEADERS = 64  # more would spare few further scans
ROUNDING = 1e-5  # of a beam's norm; well above the error of a strength in single precision

Strengths = Callable[[ComplexArray], RealArray]  # of some atoms, for a beam


class Scannable(Protocol):
    """What selection needs of an operator; ``Kronecker`` says what each is."""

    paths: int
    ris_atoms: int

    def beams(self, projected: ComplexArray) -> ComplexArray: ...

    def strengths(self, beam: ComplexArray) -> RealArray: ...

    def strengths_of(self, atoms: IndexArray) -> Strengths: ...


class Scan:
    """What is kept of one."""

    def __init__(self, operator: Scannable, strengths: RealArray, top: float) -> None:
        self._operator, self.top = operator, top
        self.floor = LEADING_SHARE * top  # that no other atom passes
        self.leaders = np.flatnonzero(strengths >= self.floor)
        if len(self.leaders) > MOST_LEADERS:
            own = strengths[self.leaders]
            self.floor = float(np.partition(own, -MOST_LEADERS)[-MOST_LEADERS])
            self.leaders = self.leaders[own > self.floor]

    @cached_property
    def strengths(self) -> Strengths:
        """Of the leaders."""
        return self._operator.strengths_of(self.leaders)


class ScanCache:
    """The latest scans of an operator. All of its BS paths have the same atoms, so a scan serves any of them."""

    def __init__(self, operator: Scannable) -> None:
        self._operator = operator
        self._scans: list[Scan] = []
        self._count = 0
        self._beams, self._energies = np.zeros((0, 0)), np.zeros(KEPT_SCANS)

    def nearest(self, beams: ComplexArray) -> list[tuple[Scan | None, float]]:
        """For each beam, a scan and how far any strength can have moved since."""
        if not self._scans:
            return [(None, np.inf)] * len(beams)
        parts, kept = np.ascontiguousarray(beams).view(np.float64), len(self._scans)
        gaps = self._energies[:kept] - 2 * (parts @ self._beams[:kept].T)
        found = zip(gaps.argmin(axis=1).tolist(), gaps, np.vecdot(parts, parts).tolist(), strict=True)
        return [
            (self._scans[place], max(own + float(row[place]), 0) ** 0.5 + ROUNDING * own**0.5)
            for place, row, own in found
        ]

    def scan(self, beam: ComplexArray) -> RealArray:
        """The strengths of all atoms, which the caller may overwrite."""
        strengths, parts = self._operator.strengths(beam), np.ascontiguousarray(beam).view(np.float64)
        if not self._count:
            self._beams = np.empty((KEPT_SCANS, len(parts)))
        place, self._count = self._count % KEPT_SCANS, self._count + 1
        self._beams[place], self._energies[place] = parts, parts @ parts
        self._scans[place : place + 1] = [Scan(self._operator, strengths, float(strengths.max()))]
        return strengths
