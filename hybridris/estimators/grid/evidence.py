"""What A-SBL and A-PC-SBL share: the Gaussian posterior, and the loop that learns the priors and the noise.

Notes
-----
With prior variances γ, the posterior follows from C = σ²I + Φ diag(γ) Φᴴ, of side K·T rather than K·N:

    q = Φᴴ C⁻¹ y,    s = diag(Φᴴ C⁻¹ Φ),    μ = γ q,    Σ_ii = γ (1 − γ s).

In the coordinates Z = Û⁺Y, C is σ² (ÛᴴÛ)⁻¹ ⊗ I plus one T × T block a BS path. Paths whose noise is all but
uncorrelated there (below ``coupling``) are solved apart, which leaves T × T systems, and in single precision where the
noise keeps them well conditioned. ``coupling=0`` is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from hybridris.checks import Count, Fraction, NonNegative
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.types import ComplexArray, IndexArray, RealArray, energy

OVERCONFIDENCE = 1.9  # A-PC-SBL's error over its posterior variance, on the cases of the real_links experiment
WIDEST_SINGLE = 3e3  # of C's diagonal over the noise; below this, single precision moves the NMSE by under 0.01 dB
LEAST_NOISE = 1e-6  # of the mean power of Y; C must stay positive definite in floating point


@dataclass(frozen=True)
class EvidenceOptions(AngularOptions):
    max_iterations: Count = 1000
    tolerance: NonNegative = 2e-3  # on ‖Δμ‖/‖μ‖ from one iteration to the next
    coupling: Fraction = 0.2


# The next variances (K, N) from the present ones, the posterior mean μ and 1 − Σ_ii/γ_i.
Update = Callable[[RealArray, ComplexArray, RealArray], RealArray]


class _Precision:
    """The columns of Γᵀ D, one a row, and the routines for their type."""

    def __init__(self, rows: ComplexArray, kind: type) -> None:
        self.rows: ComplexArray = np.ascontiguousarray(rows, dtype=kind)
        self.parts = self.rows.view(self.rows.real.dtype)
        self.herk, self.trmm = get_blas_funcs(("herk", "trmm"), dtype=kind)
        self.potrf, self.trtri = get_lapack_funcs(("potrf", "trtri"), dtype=kind)

    def scaled(self, alive: IndexArray | slice, deviations: RealArray) -> ComplexArray:
        """(T, alive), in Fortran's order."""
        return (self.parts[alive] * deviations.astype(self.parts.dtype)[:, None]).view(self.rows.dtype).T


class Posterior:
    def __init__(self, problem: Problem, coupling: float) -> None:
        operator = problem.operator
        self.columns = operator.sensing.columns(np.arange(operator.ris_atoms))
        self._double, self._single = (_Precision(self.columns.T, kind) for kind in (np.complex128, np.complex64))
        self._mean_energies = operator.sensing.energies / len(self.columns)
        self._widest_single = WIDEST_SINGLE if coupling else 0.0
        unmixing = np.linalg.inv(operator.mixing)
        self._separated = unmixing @ problem.projected
        self._noise_shape = unmixing @ unmixing.conj().T
        deviations = np.sqrt(self._noise_shape.diagonal().real)
        count, labels = connected_components(np.abs(self._noise_shape) >= coupling * np.outer(deviations, deviations))
        self._groups = [np.flatnonzero(labels == label).tolist() for label in range(count)]
        identity = np.eye(len(self.columns))
        self._noises = [np.kron(self._noise_shape[np.ix_(group, group)], identity).T.copy().T for group in self._groups]
        self._least_noises = [np.linalg.eigvalsh(self._noise_shape[np.ix_(one, one)])[0] for one in self._groups]

    def moments(self, variances: RealArray, noise: float) -> tuple[ComplexArray, RealArray]:
        """μ and 1 − Σ_ii/γ_i, each (K, N). Atoms of zero variance cost nothing."""
        mean, determined = np.zeros(variances.shape, complex), np.zeros(variances.shape)
        signals = variances @ self._mean_energies + noise * self._noise_shape.diagonal().real
        for group, shape, least in zip(self._groups, self._noises, self._least_noises, strict=True):
            is_mild = max(signals[path] for path in group) < self._widest_single * noise * least
            precision = self._single if is_mild else self._double
            covariance = np.multiply(shape, noise, dtype=precision.rows.dtype)
            self._solve(precision, group, variances, covariance, mean, determined)
        return mean, determined

    def _solve(
        self,
        precision: _Precision,
        group: list[int],
        variances: RealArray,
        covariance: ComplexArray,
        mean: ComplexArray,
        determined: RealArray,
    ) -> None:
        """``covariance`` comes as that of the noise."""
        pilots, members = len(self.columns), []
        for place, path in enumerate(group):
            block, (alive,) = slice(place * pilots, (place + 1) * pilots), variances[path].nonzero()
            if len(alive):
                atoms = alive if len(alive) < variances.shape[1] else slice(None)
                deviations = np.sqrt(variances[path, atoms])
                scaled = precision.scaled(atoms, deviations)
                covariance[block, block] += precision.herk(1.0, scaled, lower=True)
                members.append((block, path, atoms, deviations, scaled))
        factor = precision.potrf(covariance, lower=True, overwrite_a=True)[0]
        whitener = precision.trtri(factor, lower=True, overwrite_c=True)[0]
        innovations = whitener @ self._separated[group].ravel().astype(whitener.dtype)
        solved = innovations.conj() @ whitener
        for block, path, atoms, deviations, scaled in members:
            mean[path, atoms] = deviations * (solved[block] @ scaled).conj()
            whitened = precision.trmm(1.0, _own_whitener(whitener, block), scaled, lower=True, overwrite_b=True)
            parts = whitened.T.view(precision.parts.dtype)
            determined[path, atoms] = np.vecdot(parts, parts)


def _own_whitener(whitener: ComplexArray, block: slice) -> ComplexArray:
    """A lower triangle W for which WᴴW is one path's block of C⁻¹."""
    if block.stop == len(whitener):
        return whitener[block, block]
    below = whitener[block.start :, block]
    return np.linalg.cholesky((below.conj().T @ below)[::-1, ::-1], upper=True)[::-1, ::-1]


def learn(problem: Problem, options: EvidenceOptions, update: Update) -> Solution:
    """Alternate the posterior with ``update`` and with the fixed-point rule for σ², until μ stops moving."""
    operator, posterior = problem.operator, Posterior(problem, options.coupling)
    flat = energy(problem.projected) / (operator.paths * operator.sensing.energies.sum())
    variances = np.full((operator.paths, operator.ris_atoms), flat)
    noise = max(problem.noise_power, LEAST_NOISE)
    mean, converged, iterations = np.zeros(variances.shape, complex), False, 0
    while not converged and iterations < options.max_iterations:
        previous, (mean, determined) = mean, posterior.moments(variances, noise)
        open_ = float((variances * (1 - determined)).sum())
        variances = update(variances, mean, determined)
        misfit = energy(problem.projected - operator.mixing @ (mean @ posterior.columns.T)) + problem.outside
        noise = max(misfit / max(problem.samples - float(determined.sum()), 1.0), LEAST_NOISE)
        converged = energy(mean - previous) <= options.tolerance**2 * energy(mean)
        iterations += 1
    support = np.flatnonzero(mean)
    return Solution(
        support, mean.ravel()[support], noise, iterations, converged, OVERCONFIDENCE * open_ / max(energy(mean), 1e-300)
    )
