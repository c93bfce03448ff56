"""A RIS-side dictionary as the training sees it."""

import numpy as np

from hybridris.dictionary.atoms import Atoms, RingAtoms
from hybridris.types import Array, ComplexArray, IndexArray

_FFT_BATCH = 1 << 15  # entries; keeps the temporaries of a batch of pilots in the cache


def times(rows: ComplexArray, matrix: Array) -> ComplexArray:
    """rows @ matrix, in real arithmetic when ``matrix`` is real, which halves the work."""
    if np.iscomplexobj(matrix):
        return rows @ matrix
    return (matrix.T @ np.ascontiguousarray(rows.T).view(matrix.dtype)).view(rows.dtype).T


class Sensing:
    """The factor B = Γᵀ D, of shape (T, atoms), with the energy of each column."""

    def __init__(self, atoms: Atoms, training: Array) -> None:
        self.atoms = atoms
        self._training_adjoint = training.conj().T
        self._single_adjoint = self._training_adjoint.astype(np.complex64 if np.iscomplexobj(training) else np.float32)
        pilots = training.shape[1]
        self.gain_bound = float(np.linalg.norm(self._training_adjoint @ training, 1))  # at least ‖Γ‖₂²
        step = max(1, _FFT_BATCH // atoms.size) if isinstance(atoms, RingAtoms) else pilots
        self._conjugate = np.empty((pilots, atoms.size), dtype=np.complex128)
        for start in range(0, pilots, step):
            self._conjugate[start : start + step] = atoms.correlate(self._training_adjoint[start : start + step])
        parts = self._conjugate.view(np.float64)
        self.energies = np.einsum("tj,tj->j", parts, parts).reshape(-1, 2).sum(axis=1)

    def columns(self, indices: IndexArray | int) -> ComplexArray:
        """B[:, indices]."""
        taken = self._conjugate.take(indices, axis=1)
        return np.conjugate(taken, out=taken)

    def correlate(self, rows: ComplexArray) -> ComplexArray:
        """rows · B*, shape (len(rows), atoms), for ``rows`` of shape (count, T), in the precision of ``rows``."""
        if isinstance(self.atoms, RingAtoms):
            adjoint = self._single_adjoint if rows.dtype == np.complex64 else self._training_adjoint
            return self.atoms.correlate(times(rows, adjoint))
        return rows @ self._conjugate
