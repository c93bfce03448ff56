"""Scans of a literal dictionary that reuse earlier ones, for a search that meets nearly the same residual often."""

import numpy as np

from hybridris.dictionary.kronecker import Kronecker
from hybridris.types import ComplexArray, IndexArray, RealArray

KEPT_SCANS = 128  # P-LAOMP seldom returns to an older one
SHORT_SHARE = 0.15  # of the atoms; gathering more than this costs about as much as a scan of all
ROUNDING = 1e-5  # of a beam's norm; well above the error of a strength in single precision


class Recall:
    """An operator whose ``strengths`` are right for the ``count`` strongest atoms, and may be 0 for the others.

    Notes
    -----
    By Cauchy-Schwarz, an atom's strengths for beams x and x₀ differ by at most ‖x − x₀‖. The leaders of the nearest
    x₀ that was scanned in full give a floor that the leaders of x must reach, so only the atoms that were within
    ‖x − x₀‖ of that floor are looked at again.
    """

    def __init__(self, operator: Kronecker, count: int) -> None:
        self.paths, self.ris_atoms = operator.paths, operator.ris_atoms
        self._operator, self._count = operator, min(count, operator.ris_atoms)
        self._beams = np.zeros((0, len(operator.sensing.columns(0))), np.complex128)
        self._scans: list[tuple[RealArray, IndexArray]] = []  # the strengths for each beam, and their leaders

    def beams(self, projected: ComplexArray) -> ComplexArray:
        return self._operator.beams(projected)

    def strengths(self, beam: ComplexArray) -> RealArray:
        rivals = self._rivals(beam)
        if rivals is None:
            return self._scan(beam)
        scores = np.zeros(self.ris_atoms, np.float32)
        scores[rivals] = self._operator.sensing.strengths_of(rivals, beam)
        return scores

    def _rivals(self, beam: ComplexArray) -> IndexArray | None:
        """The atoms that could be among the leaders, or None if they are too many."""
        if not self._scans:
            return None
        moves = self._beams - beam
        distances = np.sqrt(np.vecdot(moves, moves).real)
        nearest = int(distances.argmin())
        scores, leaders = self._scans[nearest]
        floor = self._operator.sensing.strengths_of(leaders, beam).min()
        within = scores >= float(floor - distances[nearest] - ROUNDING * np.linalg.norm(beam))
        return np.flatnonzero(within) if np.count_nonzero(within) <= SHORT_SHARE * self.ris_atoms else None

    def _scan(self, beam: ComplexArray) -> RealArray:
        scores = self._operator.strengths(beam)
        leaders = np.argpartition(scores, -self._count)[-self._count :].copy()
        self._beams = np.vstack([self._beams, beam])[-KEPT_SCANS:]
        self._scans = [*self._scans, (scores.copy(), leaders)][-KEPT_SCANS:]
        return scores
