"""One observation posed for both a fast method and its dense twin."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hybridris.benchmark import dense
from hybridris.channel.steering import plane_wave
from hybridris.estimators.observation import Observation, bs_shape_of, normalise
from hybridris.types import ComplexArray, RealArray


class DenseProblem:
    """Building one stores Φ, as the paper does. ``options`` are those of the fast method."""

    def __init__(self, observation: Observation, options: Any, bs_cosines: RealArray) -> None:
        self.data, self.shape = normalise(observation), observation.ris_shape
        atoms = options.dictionary(observation)
        self.dictionary = atoms.columns(np.arange(atoms.size))
        self.steering = plane_wave(bs_shape_of(observation), bs_cosines)
        self.matrix, self.norms = dense.stored_matrix(self.steering, self.data.training, self.dictionary)
        self.stored_bytes = self.matrix.nbytes

    def solve(self, method: str, options: Any) -> ComplexArray:
        """The channel, in the units of the observation."""
        received, measured = self.data.received, self.data.received.ravel()
        reconstruct: Callable[..., ComplexArray] = partial(
            dense.channel_of, steering=self.steering, dictionary=self.dictionary
        )
        basis, mixing = np.linalg.qr(self.steering)
        outside = received - basis @ (basis.conj().T @ received)
        noise = float(np.linalg.norm(outside) ** 2 / (len(basis) - len(mixing)) / received.shape[1])
        if method == "si_vbl":
            weights = dense.si_vbl(
                self.matrix, measured, reconstruct, options.subspace, options.kappa, options.tolerance
            )
        elif method == "a_sbl":
            weights = dense.sbl(self.matrix, measured, noise, options.tolerance)
        elif method == "a_pc_sbl":
            weights = dense.sbl(
                self.matrix, measured, noise, options.tolerance, self._coupling(options.beta), options.shape
            )
        elif method == "p_laomp":
            weights = dense.laomp(self.matrix, self.norms, measured, options.atoms, options.look_ahead)
        elif method == "p_hsgp":
            rows = (basis.conj().T @ self.matrix.reshape(len(basis), -1)).reshape(-1, len(self.norms))
            projected = (basis.conj().T @ received).ravel()
            weights = dense.hsgp(rows, self.norms, projected, options.atoms, options.step, options.sweeps)
        elif options.stop == "noise":
            threshold = noise * (np.log(len(self.norms)) + options.noise_margin)
            weights = dense.omp(self.matrix, self.norms, measured, len(measured), threshold)
        else:
            weights = dense.omp(self.matrix, self.norms, measured, options.atoms)
        return reconstruct(weights) * self.data.channel_scale

    def _coupling(self, beta: float) -> RealArray:
        along_y, along_z = (np.roll(np.eye(size), 1, 0) * (size > 1) for size in self.shape)
        steps = np.kron(np.eye(self.shape[1]), along_y) + np.kron(along_z, np.eye(self.shape[0]))
        return np.kron(np.eye(self.steering.shape[1]), np.eye(len(steps)) + beta * (steps + steps.T))
