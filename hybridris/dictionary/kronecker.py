"""The cascaded sensing operator."""

import numpy as np
from scipy.linalg import khatri_rao

from hybridris.dictionary.recall import Strengths
from hybridris.dictionary.sensing import Sensing
from hybridris.types import ComplexArray, IndexArray, RealArray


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
