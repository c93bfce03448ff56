"""PyLops's OMP on the same problem, as a user who had no hybridris would set it up."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from hybridris.benchmark import dense
from hybridris.channel.steering import plane_wave
from hybridris.estimators.observation import Observation, bs_shape_of, normalise
from hybridris.types import ComplexArray, RealArray


def has_pylops() -> bool:
    return find_spec("pylops") is not None


class PylopsProblem:
    """Û ⊗ (Γᵀ D) as a matrix-free Kronecker operator.

    Its factors get unit columns here, since PyLops would find their norms with one product for each atom.
    """

    def __init__(self, observation: Observation, options: Any, bs_cosines: RealArray) -> None:
        import pylops

        self.data, atoms = normalise(observation), options.dictionary(observation)
        self.dictionary = atoms.columns(np.arange(atoms.size))
        self.steering = plane_wave(bs_shape_of(observation), bs_cosines)
        sensed = self.data.training.T @ self.dictionary
        self.norms, self.stored_bytes = np.linalg.norm(sensed, axis=0), sensed.nbytes
        factors = (pylops.MatrixMult(one, dtype=complex) for one in (self.steering, sensed / self.norms))
        self.operator = pylops.Kronecker(*factors, dtype=complex)

    def solve(self, method: str, options: Any) -> ComplexArray:
        """The channel, in the units of the observation."""
        from pylops.optimization.sparsity import omp

        scaled = omp(self.operator, self.data.received.ravel(), niter_outer=options.atoms)[0]
        weights = (scaled.reshape(-1, len(self.norms)) / self.norms).ravel()
        return dense.channel_of(weights, self.steering, self.dictionary) * self.data.channel_scale
