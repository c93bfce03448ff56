"""Find the unused atoms of largest normalised correlation |φᴴr|²/‖φ‖², with few scans.

Notes
-----
An atom on one BS path hardly changes the residual on the others. So a path is passed over if an earlier scan shows that
it holds no winner, and is scanned in full only if that scan's leaders cannot settle the matter. Scans only rank atoms,
so they run in single precision; fits stay in double.
"""

from collections.abc import Collection, Sequence

from hybridris.dictionary.recall import Recall, Scan, Scannable
from hybridris.types import ComplexArray, IndexArray, RealArray

Ranking = list[tuple[float, int]]  # strengths with their atoms, best first


class Selector:
    """It keeps no state of a search, so the branches of one can share it."""

    def __init__(self, operator: Scannable) -> None:
        self._operator, self._recall = operator, Recall(operator)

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
