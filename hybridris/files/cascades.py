"""Whether a matrix is a cascade or one link, from the user's channel that lies beside it.

Notes
-----
Dividing a cascade by the user's channel leaves the link, whose columns are more even and whose paths are fewer and
sharper. Dividing a link by it does the opposite. A single plane wave changes neither, and then nothing can be told.
"""

import numpy as np

from hybridris.dictionary.atoms import spectrum
from hybridris.types import Array, power

CASES = 8  # that are judged
CLEAR = 0.1  # the mean of the logarithms by which the division changes both measures, from which it counts
EVEN = 0.05  # a deviation of log amplitudes below this says little


def is_cascade(matrices: Array, vectors: Array, ris_shape: tuple[int, int]) -> bool | None:
    """Of ``matrices`` (cases, M, N) beside ``vectors`` (cases, N), of which one may serve all. None is not known."""
    count = min(max(len(matrices), len(vectors)), CASES)
    pairs = [(matrices[case % len(matrices)], vectors[case % len(vectors)]) for case in range(count)]
    if any(matrix[:, vector == 0].any() for matrix, vector in pairs):
        return False
    if min(len(matrices), CASES) < count:  # a cascade would change with the user
        return False
    # A workspace keeps the vector of the last case that its loop made.
    if len(vectors) == 1 < len(matrices) and _change(matrices[-1], vectors[0], ris_shape) < -CLEAR:
        return True
    change = np.mean([_change(matrix, vector, ris_shape) for matrix, vector in pairs])
    return bool(change < 0) if abs(change) > CLEAR else None


def _change(matrix: Array, vector: Array, ris_shape: tuple[int, int]) -> float:
    if not matrix.any():
        return 0.0
    divided = matrix / np.where(vector == 0, 1, vector)
    return _roughness(divided, ris_shape) - _roughness(matrix, ris_shape)


def _roughness(matrix: Array, ris_shape: tuple[int, int]) -> float:
    matrix = matrix / np.abs(matrix).max()
    norms = np.linalg.norm(matrix, axis=0)
    unevenness = np.log(norms[norms > 0]).std() + EVEN
    energies = power(spectrum(matrix, ris_shape, (2 * ris_shape[0], 2 * ris_shape[1]))).sum(axis=0)
    directions = energies.sum() ** 2 / (energies**2).sum()
    return float(np.log(unevenness * directions))
