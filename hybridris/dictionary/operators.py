"""The cascaded sensing operator.

A RIS-side dictionary as the training sees it.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import khatri_rao

from hybridris.dictionary.atoms import Atoms, DistanceAtoms, SquintedAtoms
from hybridris.dictionary.scan_cache import Strengths
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, power

_FFT_BATCH = 1 << 15  # entries; keeps the temporaries of a batch of pilots in the cache
_FEW_COLUMNS = 24  # up to this, the transposes of real arithmetic cost more than it saves


def times(rows: ComplexArray, matrix: Array) -> ComplexArray:
    """rows @ matrix, in real arithmetic when ``matrix`` is real and wide, which halves the work."""
    if matrix.dtype.kind == "c" or matrix.shape[1] <= _FEW_COLUMNS:
        return rows @ matrix
    return (matrix.T @ np.ascontiguousarray(rows.T).view(matrix.dtype)).view(rows.dtype).T


class Sensing:
    """The factor B = Γᵀ D, of shape (T, atoms), with the energy of each column.

    Without ``stored``, columns are made when asked for, so that each subcarrier or user can afford its own B.
    """

    def __init__(self, atoms: Atoms | SquintedAtoms, training: Array, *, stored: bool = True) -> None:
        self.atoms = atoms
        self._training_adjoint = training.conj().T
        self._single_adjoint = self._training_adjoint.astype(np.complex64, order="C")  # a single row is quicker so
        self.gain_bound = float(np.linalg.norm(self._training_adjoint @ training, 1))  # at least ‖Γ‖₂²
        self._conjugate: ComplexArray | None = None
        self._single_conjugate: ComplexArray | None = None  # for the atoms that no FFT can scan
        if isinstance(atoms, DistanceAtoms):  # one pass over D serves all the pilots
            self._single_conjugate = atoms.correlate(self._training_adjoint)
            self._conjugate = self._single_conjugate.astype(np.complex128)
        elif stored:
            self._conjugate = self._whole_conjugate()
        self.energies = self._column_energies()

    def _column_energies(self) -> RealArray:
        if self._conjugate is not None:
            parts = self._conjugate.view(np.float64)
            return np.einsum("tj,tj->j", parts, parts).reshape(-1, 2).sum(axis=1)
        energies = np.zeros(self.atoms.size, np.float32)
        for batch in self._batches():
            energies += power(self.atoms.correlate(self._single_adjoint[batch])).sum(axis=0)
        return energies

    def _whole_conjugate(self) -> ComplexArray:
        conjugate = np.empty((len(self._training_adjoint), self.atoms.size), dtype=np.complex128)
        for batch in self._batches():
            conjugate[batch] = self.atoms.correlate(self._training_adjoint[batch])
        return conjugate

    def _batches(self) -> list[slice]:
        step = max(1, _FFT_BATCH // self.atoms.size)
        return [slice(start, start + step) for start in range(0, len(self._training_adjoint), step)]

    @cached_property
    def _scales(self) -> RealArray:
        seen = self.energies > 1e-12 * self.energies.max()
        return np.divide(1, np.sqrt(self.energies), out=np.zeros(len(seen), np.float32), where=seen)

    def columns(self, indices: IndexArray | int) -> ComplexArray:
        """B[:, indices]."""
        if self._conjugate is None:
            taken = self._training_adjoint @ self.atoms.columns(np.atleast_1d(indices)).conj()
            return taken.conj().reshape(len(taken), *np.shape(indices))
        taken = self._conjugate.take(indices, axis=1)
        return np.conjugate(taken, out=taken)

    def correlate(self, rows: ComplexArray) -> ComplexArray:
        """rows · B*, shape (len(rows), atoms), for ``rows`` of shape (count, T), in the precision of ``rows``."""
        if self._single_conjugate is not None and self._conjugate is not None:
            return rows @ (self._single_conjugate if rows.dtype == np.complex64 else self._conjugate)
        if rows.dtype == np.complex64:
            return self.atoms.correlate(rows @ self._single_adjoint)
        return self.atoms.correlate(times(rows, self._training_adjoint))

    def strengths(self, row: ComplexArray) -> RealArray:
        """|bᴴ row|/‖b‖ for each column b, in single precision. It is 0 for an atom that the training cannot see."""
        scores = np.abs(self.correlate(row[None].astype(np.complex64))[0])
        scores *= self._scales
        return scores

    def strengths_of(self, indices: IndexArray) -> Strengths:
        """``strengths(row)[indices]``, as a function of the row."""
        rows = np.multiply(self.columns(indices).T.conj(), self._scales[indices, None], dtype=np.complex64)
        return lambda row: np.abs(rows @ row.astype(np.complex64))


class Kronecker:
    """Φ = Û ⊗ (Γᵀ D) (eq:29), kept as its two factors.

    Notes
    -----
    With y = vec(Yᵀ), atom i = k·J + j pairs BS path k with RIS atom j. For weights X of shape (K, J),
    Φx is Û X (Γᵀ D)ᵀ and Φᴴy is Ûᴴ Y (Γᵀ D)*.

    Every column lies in the span of Û = Q R. So the operator works on QᴴY, which has K·T entries where Y has M·T,
    and loses only an energy that no choice of weights can change. Its rows are those of R ⊗ (Γᵀ D).
    """

    def __init__(self, steering: ComplexArray, sensing: Sensing) -> None:
        self.steering = steering  # Û, (M, K)
        self.sensing = sensing
        self.basis, self.mixing = np.linalg.qr(steering)
        self.bs_gram = steering.conj().T @ steering
        self.paths = steering.shape[1]
        self.ris_atoms = sensing.atoms.size

    def project(self, received: ComplexArray) -> ComplexArray:
        """QᴴY, shape (K, T)."""
        return self.basis.conj().T @ received

    def column(self, index: int) -> ComplexArray:
        """One column, shape (K·T,)."""
        path, atom = divmod(index, self.ris_atoms)
        return (self.mixing[:, path, None] * self.sensing.columns(atom)).ravel()

    def columns(self, indices: IndexArray) -> ComplexArray:
        """Several columns, shape (K·T, len(indices))."""
        paths, atoms = np.divmod(indices, self.ris_atoms)
        return khatri_rao(self.mixing[:, paths], self.sensing.columns(atoms))

    def beams(self, projected: ComplexArray) -> ComplexArray:
        """ÛᴴY, shape (K, T), from QᴴY: the BS half of the adjoint."""
        return self.mixing.conj().T @ projected.reshape(len(self.mixing), -1)

    def strengths(self, beam: ComplexArray) -> RealArray:
        """|φᴴr|/‖φ‖ for the atoms of one BS path, shape (J,), from that path's row of ``beams``."""
        return self.sensing.strengths(beam)

    def strengths_of(self, atoms: IndexArray) -> Strengths:
        """The same for a few of a path's atoms, at the cost of those alone."""
        return self.sensing.strengths_of(atoms)

    def adjoint(self, projected: ComplexArray) -> ComplexArray:
        """Φᴴy, shape (K·J,), from QᴴY."""
        return self.sensing.correlate(self.beams(projected)).ravel()

    def channel(self, support: IndexArray, weights: ComplexArray) -> ComplexArray:
        """G = Û X Dᵀ, shape (M, N), for the ``weights`` of the atoms in ``support``."""
        return self.steering @ self.rows(support, weights)

    def rows(self, support: IndexArray, weights: ComplexArray) -> ComplexArray:
        """X Dᵀ, shape (K, N): the channel of each BS path."""
        paths, atoms = np.divmod(support, self.ris_atoms)
        distinct, places = np.unique(atoms, return_inverse=True)
        gathered = np.zeros((self.paths, len(distinct)), dtype=np.complex128)
        gathered[paths, places] = weights
        return gathered @ self.sensing.atoms.columns(distinct).T
