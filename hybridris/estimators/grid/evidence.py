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


class _Group:
    """BS paths that are solved together, in one precision.

    It works on transposes, with the conjugate of C as UᴴU, since BLAS solves from the right far faster.
    """

    def __init__(self, paths: list[int], columns: ComplexArray, separated: ComplexArray, noise: ComplexArray) -> None:
        """``separated`` is their rows of Z, and ``noise`` their block of (ÛᴴÛ)⁻¹."""
        self._paths, self._columns, kind = paths, columns, columns.dtype
        self._data = separated.ravel().conj().astype(kind)
        self._noise = np.asfortranarray(np.kron(noise.conj(), np.eye(len(columns))), dtype=kind)
        self._herk, self._trsm, self._trsv = get_blas_funcs(("herk", "trsm", "trsv"), dtype=kind)
        self._potrf = get_lapack_funcs("potrf", dtype=kind)

    def solve(self, variances: RealArray, noise: float, mean: ComplexArray, determined: RealArray) -> None:
        """Fills its paths' rows of ``mean`` and ``determined``."""
        pilots, covariance = len(self._columns), self._noise * float(noise)
        members = [(place * pilots, path, *self._scaled(variances[path])) for place, path in enumerate(self._paths)]
        members = [member for member in members if member[-1].size]
        for start, *_, scaled in members:
            block = slice(start, start + pilots)
            covariance[block, block] = self._herk(1.0, scaled.T, 1.0, covariance[block, block], trans=2, overwrite_c=1)
        factor = self._potrf(covariance, clean=False, overwrite_a=True)[0]
        innovations = self._trsv(factor, self._data, trans=2)
        for start, path, alive, deviations, scaled in members:
            if later := len(factor) - start - pilots:  # rows of the later paths, in which its atoms are zero
                scaled = np.vstack([scaled, np.zeros((later, scaled.shape[1]), scaled.dtype)])
            whitened = self._trsm(1.0, factor[start:, start:], scaled.T, side=1, overwrite_b=True).T
            mean[path, alive] = deviations * (innovations[start:] @ whitened).conj()
            parts = whitened.view(deviations.dtype)
            squares = np.einsum("tj,tj->j", parts, parts)
            determined[path, alive] = squares[::2] + squares[1::2]

    def _scaled(self, variances: RealArray) -> tuple[IndexArray, RealArray, ComplexArray]:
        """The atoms that are alive, their deviations, and their columns times those, (T, alive)."""
        (alive,), real = variances.nonzero(), self._columns.real.dtype
        deviations = np.sqrt(variances[alive]).astype(real)
        columns = self._columns.take(alive, axis=1) if len(alive) < len(variances) else self._columns
        scaled = (columns.view(real) * deviations.repeat(2)).view(columns.dtype)
        return alive, deviations, scaled


class Posterior:
    def __init__(self, problem: Problem, coupling: float) -> None:
        operator = problem.operator
        self.columns = operator.sensing.columns(np.arange(operator.ris_atoms))
        self._mean_energies = operator.sensing.energies / len(self.columns)
        unmixing = np.linalg.inv(operator.mixing)
        separated, shape = unmixing @ problem.projected, unmixing @ unmixing.conj().T
        self._noises = shape.diagonal().real
        count, labels = connected_components(np.abs(shape) >= coupling * np.sqrt(np.outer(self._noises, self._noises)))
        single = self.columns.astype(np.complex64)
        self._groups = []  # each with the most signal, in noise powers, that single precision can take
        for paths in (np.flatnonzero(labels == label).tolist() for label in range(count)):
            own = shape[np.ix_(paths, paths)]
            limit = WIDEST_SINGLE * float(np.linalg.eigvalsh(own)[0]) if coupling else 0.0
            in_single, in_double = (_Group(paths, one, separated[paths], own) for one in (single, self.columns))
            self._groups.append((paths, limit, in_single, in_double))

    def moments(self, variances: RealArray, noise: float) -> tuple[ComplexArray, RealArray]:
        """μ and 1 − Σ_ii/γ_i, each (K, N). Atoms of zero variance cost nothing."""
        mean, determined = np.zeros(variances.shape, complex), np.zeros(variances.shape)
        levels = (variances @ self._mean_energies / noise + self._noises).tolist()
        for paths, limit, in_single, in_double in self._groups:
            group = in_single if max(levels[path] for path in paths) < limit else in_double
            group.solve(variances, noise, mean, determined)
        return mean, determined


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
        misfit = energy(problem.projected - operator.mixing @ (posterior.columns @ mean.T).T) + problem.outside
        noise = max(misfit / max(problem.samples - float(determined.sum()), 1.0), LEAST_NOISE)
        converged = energy(mean - previous) <= options.tolerance**2 * energy(mean)
        iterations += 1
    support = np.flatnonzero(mean)
    return Solution(
        support, mean.ravel()[support], noise, iterations, converged, OVERCONFIDENCE * open_ / max(energy(mean), 1e-300)
    )
