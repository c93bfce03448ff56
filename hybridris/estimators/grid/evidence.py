"""What A-SBL and A-PC-SBL share: the Gaussian posterior, and the loop that learns the priors and the noise.

Notes
-----
With prior variances γ, the posterior follows from C = σ²I + Φ diag(γ) Φᴴ, of side K·T rather than K·N:

    q = Φᴴ C⁻¹ y,    s = diag(Φᴴ C⁻¹ Φ),    μ = γ q,    Σ_ii = γ (1 − γ s).

In the coordinates Z = Û⁺Y, C is σ² (ÛᴴÛ)⁻¹ ⊗ I plus one T × T block a BS path. Paths whose noise is all but
uncorrelated there (below ``coupling``) are solved apart, which leaves T × T systems. ``coupling=0`` is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import zherk, ztrmm
from scipy.linalg.lapack import zpotrf, ztrtri
from scipy.sparse.csgraph import connected_components

from hybridris.checks import Count, Fraction, NonNegative
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.types import ComplexArray, IndexArray, RealArray, energy

OVERCONFIDENCE = 1.9  # A-PC-SBL's error over its posterior variance, on the cases of the real_links experiment
LEAST_NOISE = 1e-6  # of the mean power of Y; C must stay positive definite in floating point


@dataclass(frozen=True)
class EvidenceOptions(AngularOptions):
    max_iterations: Count = 1000
    tolerance: NonNegative = 2e-3  # on ‖Δμ‖/‖μ‖ from one iteration to the next
    coupling: Fraction = 0.2


# The next variances (K, N) from the present ones, the posterior mean μ and 1 − Σ_ii/γ_i.
Update = Callable[[RealArray, ComplexArray, RealArray], RealArray]


class Posterior:
    def __init__(self, problem: Problem, coupling: float) -> None:
        operator = problem.operator
        self.columns = np.asfortranarray(operator.sensing.columns(np.arange(operator.ris_atoms)))
        unmixing = np.linalg.inv(operator.mixing)
        self._separated = unmixing @ problem.projected
        self._noise_shape = unmixing @ unmixing.conj().T
        deviations = np.sqrt(self._noise_shape.diagonal().real)
        count, labels = connected_components(np.abs(self._noise_shape) >= coupling * np.outer(deviations, deviations))
        self._groups = [np.flatnonzero(labels == label) for label in range(count)]

    def moments(self, variances: RealArray, noise: float) -> tuple[ComplexArray, RealArray]:
        """μ and 1 − Σ_ii/γ_i, each (K, N). Atoms of zero variance cost nothing."""
        mean, determined = np.zeros(variances.shape, complex), np.zeros(variances.shape)
        for group in self._groups:
            self._solve(group, variances, noise, mean, determined)
        return mean, determined

    def _solve(
        self, group: IndexArray, variances: RealArray, noise: float, mean: ComplexArray, determined: RealArray
    ) -> None:
        pilots = len(self.columns)
        covariance = np.zeros((len(group) * pilots,) * 2, dtype=np.complex128, order="F")
        blocks = [slice(place * pilots, (place + 1) * pilots) for place in range(len(group))]
        members = []
        for block, path in zip(blocks, group, strict=True):
            alive = np.flatnonzero(variances[path])
            if len(alive):
                deviations = np.sqrt(variances[path, alive])
                scaled = (self.columns if len(alive) == variances.shape[1] else self.columns[:, alive]) * deviations
                covariance[block, block] = zherk(1.0, scaled, lower=True)
                members.append((block, path, alive, deviations, scaled))
            for other_block, other in zip(blocks, group, strict=True):
                np.einsum("ii->i", covariance[block, other_block])[:] += noise * self._noise_shape[path, other]
        factor = zpotrf(covariance, lower=True, overwrite_a=True)[0]
        whitener = ztrtri(factor, lower=True, overwrite_c=True)[0]
        solved = (whitener @ self._separated[group].ravel()).conj() @ whitener
        for block, path, alive, deviations, scaled in members:
            mean[path, alive] = deviations * (solved[block] @ scaled).conj()
            own = whitener[block, block]
            if block.stop < len(whitener):
                below = whitener[block.start :, block]
                own = np.linalg.cholesky((below.conj().T @ below)[::-1, ::-1], upper=True)[::-1, ::-1]
            whitened = ztrmm(1.0, own, scaled, lower=True, overwrite_b=True).T.view(np.float64)
            determined[path, alive] = np.einsum("jt,jt->j", whitened, whitened)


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
