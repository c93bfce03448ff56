"""This module caches scans, because a greedy search meets nearly the same residual again and again.

A *scan* computes the strength (the normalised correlation) of every RIS atom for one beam, which is the residual as
one BS path sees it.

Notes
-----
By Cauchy-Schwarz, an atom's strengths for the beams x and x₀ differ by at most ‖x − x₀‖. So a scan of x₀ bounds every
strength for x. If x is near x₀, only the *leaders*, the atoms that were strongest for x₀, need to be computed again.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from hybridris.types import ComplexArray, IndexArray, RealArray

CACHED_SCANS = 192  # P-LAOMP seldom returns to an older scan
MAX_LEADERS = 64  # more would save few further scans
_LEADER_SHARE = 0.6  # of the top strength; an atom with at least this much is a leader
_ROUNDING = 1e-5  # of a beam's norm; well above the error of a strength in single precision

PartialScan = Callable[[ComplexArray], RealArray]  # from a beam to the strengths of a few atoms


class Scannable(Protocol):
    """A Scannable is what the selection of atoms needs of an operator. ``Kronecker`` documents each member."""

    paths: int
    ris_atoms: int

    def beamform(self, projected: ComplexArray) -> ComplexArray: ...

    def scan(self, beam: ComplexArray) -> RealArray: ...

    def make_partial_scan(self, atoms: IndexArray) -> PartialScan: ...


class CachedScan:
    """A CachedScan is what is kept of one scan: the top strength, the leaders, and a bound on all other atoms."""

    def __init__(self, operator: Scannable, strengths: RealArray) -> None:
        self._operator = operator
        self.top = float(strengths.max())
        self.others_bound = _LEADER_SHARE * self.top
        self.leaders = np.flatnonzero(strengths >= self.others_bound)
        if len(self.leaders) > MAX_LEADERS:
            leading = strengths[self.leaders]
            self.others_bound = float(np.partition(leading, -MAX_LEADERS)[-MAX_LEADERS])
            self.leaders = self.leaders[leading > self.others_bound]

    @cached_property
    def scan_leaders(self) -> PartialScan:
        """This function gives the strengths of the leaders for another beam. It is built on first use."""
        return self._operator.make_partial_scan(self.leaders)


class ScanCache:
    """A ScanCache holds the latest scans of an operator. All BS paths have the same atoms, so a scan serves any."""

    def __init__(self, operator: Scannable) -> None:
        self._operator = operator
        self._scans: list[CachedScan] = []
        self._count = 0  # of all scans so far; the newest overwrites the oldest
        self._beams = np.zeros((0, 0))  # one row for each scan, as real and imaginary parts
        self._energies = np.zeros(CACHED_SCANS)

    def find_nearest(self, beams: ComplexArray) -> list[tuple[CachedScan | None, float]]:
        """Return for each beam the nearest cached scan, and the most that any strength can differ from that scan."""
        if not self._scans:
            return [(None, np.inf)] * len(beams)
        parts, cached = np.ascontiguousarray(beams).view(np.float64), len(self._scans)
        # These are the squared distances, less the energy of the beam itself.
        gaps = self._energies[:cached] - 2 * (parts @ self._beams[:cached].T)
        places, energies = gaps.argmin(axis=1).tolist(), np.vecdot(parts, parts).tolist()
        nearest: list[tuple[CachedScan | None, float]] = []
        for place, row, beam_energy in zip(places, gaps, energies, strict=True):
            distance = max(beam_energy + float(row[place]), 0) ** 0.5
            nearest.append((self._scans[place], distance + _ROUNDING * beam_energy**0.5))
        return nearest

    def scan(self, beam: ComplexArray) -> RealArray:
        """Scan all atoms and cache the result. The caller may overwrite the strengths that are returned."""
        strengths = self._operator.scan(beam)
        parts = np.ascontiguousarray(beam).view(np.float64)
        if not self._count:
            self._beams = np.empty((CACHED_SCANS, len(parts)))
        place = self._count % CACHED_SCANS
        self._count += 1
        self._beams[place], self._energies[place] = parts, parts @ parts
        self._scans[place : place + 1] = [CachedScan(self._operator, strengths)]  # appends until the cache is full
        return strengths
