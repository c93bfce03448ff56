"""PyLops's OMP on the same problem, as a user who had no hybridris would set it up.

Each method's equations on a stored Φ = Û ⊗ (Γᵀ D), with y = vec(Yᵀ). Each returns the weights of all atoms.

These share no code with the fast estimators, so the tests use them as the reference.

One observation posed for both a fast method and its dense twin.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from hybridris.channel.geometry import plane_wave
from hybridris.estimators.observation import Observation, bs_shape_of, normalise
from hybridris.types import Array, ComplexArray, RealArray


def stored_matrix(steering: ComplexArray, training: Array, dictionary: ComplexArray) -> tuple[ComplexArray, RealArray]:
    """Φ (eq:29) and the norms of its columns, for steering vectors of unit norm."""
    factor = training.T @ dictionary
    return np.kron(steering, factor), np.tile(np.linalg.norm(factor, axis=0), steering.shape[1])


def channel_of(weights: ComplexArray, steering: ComplexArray, dictionary: ComplexArray) -> ComplexArray:
    used = np.flatnonzero(weights)
    paths, atoms = np.divmod(used, dictionary.shape[1])
    return (steering[:, paths] * weights[used]) @ dictionary[:, atoms].T


def _squared(values: Array) -> float:
    return float(np.linalg.norm(values) ** 2)


def _spread(size: int, support: list[int], weights: ComplexArray) -> ComplexArray:
    spread = np.zeros(size, dtype=np.complex128)
    spread[support] = weights
    return spread


def si_vbl(
    matrix: ComplexArray,
    measured: ComplexArray,
    reconstruct: Callable[[ComplexArray], ComplexArray],
    subspace: int = 1000,
    kappa: float = 14.0,
    tolerance: float = 1e-8,
) -> ComplexArray:
    """Algorithm 2, with candidates by falling energy and Σ brought up to date for eq:41."""
    order = np.argsort(-np.abs(measured.conj() @ matrix), kind="stable")[:subspace]
    candidates = np.ascontiguousarray(matrix[:, order].T)
    support: list[int] = []
    alphas: list[float] = []
    adjoint, covariance = np.zeros((0, len(measured)), complex), np.zeros((0, 0), complex)
    precision, residual, weights = 1.0, measured, np.zeros(matrix.shape[1], complex)
    channel = reconstruct(weights)
    for index, column in zip(order, candidates, strict=True):
        overlap, own = adjoint @ column, _squared(column)
        fresh = own - precision * np.vdot(overlap, covariance @ overlap).real
        if fresh <= 1e-9 * own:
            continue
        variance = 1 / (precision * fresh)  # eq:41
        strength = abs(variance * precision * np.vdot(column, residual)) ** 2  # eq:42
        if strength / variance <= 1 + kappa:
            continue
        support.append(index)
        alphas.append(1 / (strength - variance))  # eq:40
        adjoint = np.vstack([adjoint, column.conj()])
        active = adjoint.conj().T
        gram, matched = adjoint @ active, adjoint @ measured
        covariance = np.linalg.inv(precision * gram + np.diag(alphas))  # eq:45
        mean = precision * covariance @ matched  # eq:46
        misfit = _squared(measured - active @ mean) + np.trace(covariance @ gram).real
        precision = (len(measured) + 1e-4) / (misfit + 1e-4)  # eq:48
        weights = _spread(len(weights), support, mean)
        previous, channel = channel, reconstruct(weights)
        if _squared(channel - previous) <= tolerance * _squared(previous):
            break
        covariance = np.linalg.inv(precision * gram + np.diag(alphas))
        residual = measured - active @ (precision * covariance @ matched)
    return weights


def _ranked(
    matrix: ComplexArray, norms: RealArray, residual: ComplexArray, used: list[int], count: int
) -> list[tuple[float, int]]:
    scores = (np.abs(residual.conj() @ matrix) / norms) ** 2
    scores[used] = 0
    return [(float(scores[atom]), int(atom)) for atom in np.argsort(-scores)[:count]]


def _pursue(
    matrix: ComplexArray, norms: RealArray, measured: ComplexArray, support: list[int], atoms: int, threshold: float = 0
) -> tuple[list[int], ComplexArray, ComplexArray]:
    while True:
        active = matrix[:, support]
        weights = np.linalg.lstsq(active, measured)[0]
        residual = measured - active @ weights
        if len(support) >= atoms or (best := _ranked(matrix, norms, residual, support, 1)[0])[0] <= threshold:
            return support, weights, residual
        support = [*support, best[1]]


def omp(
    matrix: ComplexArray, norms: RealArray, measured: ComplexArray, atoms: int, threshold: float = 0
) -> ComplexArray:
    return _spread(len(norms), *_pursue(matrix, norms, measured, [], atoms, threshold)[:2])


def laomp(matrix: ComplexArray, norms: RealArray, measured: ComplexArray, atoms: int, look_ahead: int) -> ComplexArray:
    support, weights, residual = _pursue(matrix, norms, measured, [], 0)
    while len(support) < atoms:
        options = [[*support, atom] for _, atom in _ranked(matrix, norms, residual, support, look_ahead)]
        endings = np.array([_squared(_pursue(matrix, norms, measured, option, atoms)[2]) for option in options])
        chosen = options[int(np.argmax(endings <= endings.min() * (1 + 1e-10)))]  # a tie goes to the better atom
        support, weights, residual = _pursue(matrix, norms, measured, chosen, 0)
    return _spread(len(norms), support, weights)


def hsgp(
    matrix: ComplexArray, norms: RealArray, measured: ComplexArray, atoms: int, step: float, sweeps: int
) -> ComplexArray:
    """The sweeps depend on the order and basis of the rows, so this takes the same K·T rows as the fast method."""
    support: list[int] = []
    weights, residual = np.zeros(0, complex), measured
    for _ in range(atoms):
        support.append(_ranked(matrix, norms, residual, support, 1)[0][1])
        active, weights = matrix[:, support], np.append(weights, 0)
        rate = step / np.max(np.sum(np.abs(active) ** 2, axis=1))
        for _ in range(sweeps):
            for row, value in zip(active, measured, strict=True):
                weights += rate * row.conj() * (value - row @ weights)
        residual = measured - active @ weights
    return _spread(len(norms), support, weights)


def sbl(
    matrix: ComplexArray,
    measured: ComplexArray,
    noise: float,
    tolerance: float,
    coupling: RealArray | None = None,
    shape: float = 1.0,
) -> ComplexArray:
    """Evidence maximisation that inverts the K·N × K·N posterior precision at every step.

    ``coupling`` is PC-SBL's matrix, with ones on its diagonal and β between neighbours; without it this is plain SBL.
    """
    gram, matched = matrix.conj().T @ matrix, measured.conj() @ matrix
    explained = _squared(measured) - noise * len(measured)
    precisions = np.full(len(gram), np.trace(gram).real / max(explained, noise))
    mean = np.zeros(len(gram), complex)
    for _ in range(1000):
        covariance = np.linalg.inv(gram / noise + np.diag(precisions))
        previous, mean, variances = mean, covariance @ matched.conj() / noise, covariance.diagonal().real
        determined = np.maximum(1 - precisions * variances, 1e-14)
        if coupling is None:
            precisions = np.minimum(determined / np.maximum(np.abs(mean) ** 2, 1e-300), 1e10)
        else:
            precisions = coupling @ (shape / (coupling @ (np.abs(mean) ** 2 + variances) + 1e-12))
        noise = _squared(measured - matrix @ mean) / (len(measured) - determined.sum())
        if _squared(mean - previous) <= tolerance**2 * _squared(mean):
            break
    return mean


class DenseProblem:
    """Building one stores Φ, as the paper does. ``options`` are those of the fast method."""

    def __init__(self, observation: Observation, options: Any, bs_cosines: RealArray) -> None:
        self.data, self.shape = normalise(observation), observation.ris_shape
        atoms = options.dictionary(observation)
        self.dictionary = atoms.columns(np.arange(atoms.size))
        self.steering = plane_wave(bs_shape_of(observation), bs_cosines)
        self.matrix, self.norms = stored_matrix(self.steering, self.data.training, self.dictionary)
        self.stored_bytes = self.matrix.nbytes

    def solve(self, method: str, options: Any) -> ComplexArray:
        """The channel, in the units of the observation."""
        received, measured = self.data.received, self.data.received.ravel()
        reconstruct: Callable[..., ComplexArray] = partial(
            channel_of, steering=self.steering, dictionary=self.dictionary
        )
        basis, mixing = np.linalg.qr(self.steering)
        outside = received - basis @ (basis.conj().T @ received)
        noise = float(np.linalg.norm(outside) ** 2 / (len(basis) - len(mixing)) / received.shape[1])
        if method == "si_vbl":
            weights = si_vbl(self.matrix, measured, reconstruct, options.subspace, options.kappa, options.tolerance)
        elif method == "a_sbl":
            weights = sbl(self.matrix, measured, noise, options.tolerance)
        elif method == "a_pc_sbl":
            weights = sbl(self.matrix, measured, noise, options.tolerance, self._coupling(options.beta), options.shape)
        elif method == "p_laomp":
            weights = laomp(self.matrix, self.norms, measured, options.atoms, options.look_ahead)
        elif method == "p_hsgp":
            rows = (basis.conj().T @ self.matrix.reshape(len(basis), -1)).reshape(-1, len(self.norms))
            projected = (basis.conj().T @ received).ravel()
            weights = hsgp(rows, self.norms, projected, options.atoms, options.step, options.sweeps)
        elif options.stop == "noise":
            threshold = noise * (np.log(len(self.norms)) + options.noise_margin)
            weights = omp(self.matrix, self.norms, measured, len(measured), threshold)
        else:
            weights = omp(self.matrix, self.norms, measured, options.atoms)
        return reconstruct(weights) * self.data.channel_scale

    def _coupling(self, beta: float) -> RealArray:
        along_y, along_z = (np.roll(np.eye(size), 1, 0) * (size > 1) for size in self.shape)
        steps = np.kron(np.eye(self.shape[1]), along_y) + np.kron(along_z, np.eye(self.shape[0]))
        return np.kron(np.eye(self.steering.shape[1]), np.eye(len(steps)) + beta * (steps + steps.T))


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
        return channel_of(weights, self.steering, self.dictionary) * self.data.channel_scale
