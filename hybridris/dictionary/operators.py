"""This module applies the cascaded sensing operator Φ = Û ⊗ (Γᵀ D) without building it.

Û (M, L1) holds the steering vectors of the RIS-BS paths at the BS, Γ (N, T) the training, and D (N, J) the RIS-side
dictionary. ``Sensing`` is the factor Γᵀ D, and ``Kronecker`` is the whole product.

The *strength* of an atom φ for a residual r is its normalised correlation, |φᴴr|/‖φ‖.
"""

from functools import cached_property

import numpy as np
from scipy import fft
from scipy.linalg import khatri_rao

from hybridris.dictionary.atoms import Atoms, DistanceAtoms, RingAtoms, SquintedAtoms
from hybridris.dictionary.scan_cache import PartialScan
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, power

_BATCH_ENTRIES = 1 << 15  # so that the temporaries of a batch of pilots fit in the CPU's cache
_FEW_COLUMNS = 24  # up to this many, the transposes of real arithmetic cost more than it saves


def multiply_rows(rows: ComplexArray, matrix: Array) -> ComplexArray:
    """Return rows @ matrix. A real and wide ``matrix`` gets real arithmetic, which halves the work."""
    if matrix.dtype.kind == "c" or matrix.shape[1] <= _FEW_COLUMNS:
        return rows @ matrix
    return (matrix.T @ np.ascontiguousarray(rows.T).view(matrix.dtype)).view(rows.dtype).T


def project_off(values: ComplexArray, basis: ComplexArray) -> ComplexArray:
    """Return the part of ``values`` (M, ...) that is orthogonal to the orthonormal columns of ``basis``."""
    return values - basis @ (basis.conj().T @ values)


class Sensing:
    """A Sensing is the factor B = Γᵀ D, of shape (T, J), with the energy of each column.

    With ``stored=False``, a column is built only when it is needed, so that each subcarrier or user can have its own B.
    """

    def __init__(self, atoms: Atoms | SquintedAtoms, training: Array, *, stored: bool = True) -> None:
        self.atoms = atoms
        self._training_adjoint = training.conj().T
        self._single_adjoint = self._training_adjoint.astype(np.complex64, order="C")  # C order is faster for one row
        self.gain_bound = float(np.linalg.norm(self._training_adjoint @ training, 1))  # at least ‖Γ‖₂²
        self._conjugate: ComplexArray | None = None  # B*
        if isinstance(atoms, DistanceAtoms):  # one pass over D serves all the pilots, in D's single precision
            self._conjugate = atoms.correlate(self._training_adjoint)
        elif stored:
            self._conjugate = self._build_conjugate()
        self.energies = self._compute_energies()

    def columns(self, indices: IndexArray | int) -> ComplexArray:
        """Return B[:, indices]."""
        if self._conjugate is None:
            taken = self._training_adjoint @ self.atoms.columns(np.atleast_1d(indices)).conj()
            return taken.conj().reshape(len(taken), *np.shape(indices))
        return np.conjugate(self._conjugate.take(indices, axis=1), dtype=np.complex128)

    def correlate(self, rows: ComplexArray) -> ComplexArray:
        """Return rows · B*, shape (count, J), for ``rows`` of shape (count, T), in the precision of ``rows``."""
        if isinstance(self.atoms, DistanceAtoms):  # no FFT applies these, and BLAS is fastest on one row at a time
            return np.array([row @ self._conjugate for row in rows])
        if rows.dtype == np.complex64:
            return self.atoms.correlate(rows @ self._single_adjoint)
        return self.atoms.correlate(multiply_rows(rows, self._training_adjoint))

    def scan(self, row: ComplexArray) -> RealArray:
        """Return the strength |bᴴ row|/‖b‖ of each column b, shape (J,), in single precision.

        It is 0 for an atom that the training cannot see.
        """
        strengths = np.abs(self.correlate(row[None].astype(np.complex64))[0])
        strengths *= self._inverse_norms
        return strengths

    def make_partial_scan(self, indices: IndexArray) -> PartialScan:
        """Return a function that computes ``scan(row)[indices]`` at the cost of those columns alone."""
        adjoint = np.multiply(self.columns(indices).T.conj(), self._inverse_norms[indices, None], dtype=np.complex64)
        return lambda row: np.abs(adjoint @ row.astype(np.complex64))

    @cached_property
    def _inverse_norms(self) -> RealArray:
        is_seen = self.energies > 1e-12 * self.energies.max()
        return np.divide(1, np.sqrt(self.energies), out=np.zeros(len(is_seen), np.float32), where=is_seen)

    def _build_conjugate(self) -> ComplexArray:
        conjugate = np.empty((len(self._training_adjoint), self.atoms.size), dtype=np.complex128)
        for batch in self._split_pilots():
            conjugate[batch] = self.atoms.correlate(self._training_adjoint[batch])
        return conjugate

    def _compute_energies(self) -> RealArray:
        if self._conjugate is not None:
            parts = self._conjugate.view(self._conjugate.real.dtype)
            return np.einsum("tj,tj->j", parts, parts, dtype=np.float64).reshape(-1, 2).sum(axis=1)
        if min(self.atoms.surface.shape) == 1 and not isinstance(self.atoms, DistanceAtoms):
            return _compute_line_energies(self.atoms, self._training_adjoint)
        energies = np.zeros(self.atoms.size, np.float32)
        for batch in self._split_pilots():
            energies += power(self.atoms.correlate(self._single_adjoint[batch])).sum(axis=0)
        return energies

    def _split_pilots(self) -> list[slice]:
        step = max(1, _BATCH_ENTRIES // self.atoms.size)
        return [slice(start, start + step) for start in range(0, len(self._training_adjoint), step)]


def _compute_line_energies(atoms: RingAtoms | SquintedAtoms, rows: Array) -> RealArray:
    """Return the energy of each column of rows · D* on a line array, with one fine transform for each ring.

    A power spectrum is the transform of an autocorrelation, and those of all the rows can be added first.
    """
    elements = rows.shape[1]
    spectra = np.array([power(fft.fft(rows * dechirp, 2 * elements)).sum(axis=0) for dechirp in atoms.dechirps])
    lags = fft.ifft(spectra)[:, :elements]
    lags[:, 1:] *= 2  # the negative lags are the conjugates of these
    return np.maximum(atoms.transform(lags).real.ravel(), 0)


class Kronecker:
    """A Kronecker is the operator Φ = Û ⊗ (Γᵀ D) of eq:29, kept as its two factors.

    Notes
    -----
    With y = vec(Yᵀ), atom i = l·J + j pairs BS path l with RIS atom j. For weights X of shape (L1, J),
    Φx is Û X (Γᵀ D)ᵀ and Φᴴy is Ûᴴ Y (Γᵀ D)*.

    Every column lies in the span of Û = Q R. So the operator works on the projection QᴴY, which has L1·T entries where
    Y has M·T. That loses only an energy that no choice of weights can change. Its rows are those of R ⊗ (Γᵀ D).
    """

    def __init__(self, steering: ComplexArray, sensing: Sensing) -> None:
        self.steering = steering  # Û, (M, L1)
        self.sensing = sensing
        self.basis, self.mixing = np.linalg.qr(steering)  # Q and R
        self.bs_gram = steering.conj().T @ steering
        self.paths = steering.shape[1]  # L1
        self.ris_atoms = sensing.atoms.size  # J

    def project(self, received: ComplexArray) -> ComplexArray:
        """Return QᴴY, shape (L1, T)."""
        return self.basis.conj().T @ received

    def column(self, index: int) -> ComplexArray:
        """Return one column, shape (L1·T,)."""
        path, atom = divmod(index, self.ris_atoms)
        return (self.mixing[:, path, None] * self.sensing.columns(atom)).ravel()

    def columns(self, indices: IndexArray) -> ComplexArray:
        """Return several columns, shape (L1·T, len(indices))."""
        paths, atoms = np.divmod(indices, self.ris_atoms)
        return khatri_rao(self.mixing[:, paths], self.sensing.columns(atoms))

    def beamform(self, projected: ComplexArray) -> ComplexArray:
        """Return the beams ÛᴴY, shape (L1, T), from QᴴY. This is the BS half of the adjoint."""
        return self.mixing.conj().T @ projected.reshape(len(self.mixing), -1)

    def scan(self, beam: ComplexArray) -> RealArray:
        """Return the strengths of the atoms of one BS path, shape (J,), from that path's row of ``beamform``."""
        return self.sensing.scan(beam)

    def make_partial_scan(self, atoms: IndexArray) -> PartialScan:
        """Return a function that computes ``scan(beam)[atoms]`` at the cost of those atoms alone."""
        return self.sensing.make_partial_scan(atoms)

    def build_channel(self, support: IndexArray, weights: ComplexArray) -> ComplexArray:
        """Return G = Û X Dᵀ, shape (M, N), for the ``weights`` of the atoms in ``support``."""
        return self.steering @ self.build_path_channels(support, weights)

    def build_path_channels(self, support: IndexArray, weights: ComplexArray) -> ComplexArray:
        """Return X Dᵀ, shape (L1, N), whose rows are the channels of the BS paths."""
        paths, atoms = np.divmod(support, self.ris_atoms)
        distinct, places = np.unique(atoms, return_inverse=True)
        gathered = np.zeros((self.paths, len(distinct)), dtype=np.complex128)
        gathered[paths, places] = weights
        return gathered @ self.sensing.atoms.columns(distinct).T
