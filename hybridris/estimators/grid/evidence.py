"""This module holds what A-SBL and A-PC-SBL share: the Gaussian posterior, and the loop that learns priors and noise.

Notes
-----
With prior variances γ, the posterior follows from C = σ²I + Φ diag(γ) Φᴴ, whose side is L1·T and not L1·N:

    q = Φᴴ C⁻¹ y,    s = diag(Φᴴ C⁻¹ Φ),    μ = γ q,    Σ_ii = γ (1 − γ s).

The code calls 1 − Σ_ii/γ_i ``determined``. It is the share of weight i that the data determine.

In the coordinates Z = Û⁺Y, C is σ² (ÛᴴÛ)⁻¹ ⊗ I plus one T × T block for each BS path. Paths whose noise has a
correlation below ``coupling`` there are solved separately, which leaves T × T systems. These are solved in single
precision where the noise keeps them well conditioned. ``coupling=0`` is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.sparse.csgraph import connected_components

from hybridris.checks import Count, Fraction, NonNegative
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes
from hybridris.types import ComplexArray, IndexArray, RealArray, energy

_OVERCONFIDENCE = 1.9  # A-PC-SBL's error over its posterior variance, on the cases of the real_links experiment
_SINGLE_RANGE = 3e3  # C's diagonal over the noise; below this, single precision changes the NMSE by under 0.01 dB
_NOISE_FLOOR = 1e-6  # of the mean power of Y; C must stay positive definite in floating point

# An Update returns the next variances γ from the current γ, μ and ``determined``. Each has shape (L1, N).
_Update = Callable[[RealArray, ComplexArray, RealArray], RealArray]


@dataclass(frozen=True)
class EvidenceOptions(AngularOptions):
    """These are the options of the SBL methods."""

    max_iterations: Count = 1000
    tolerance: NonNegative = 2e-3  # on ‖Δμ‖/‖μ‖ from one iteration to the next
    coupling: Fraction = 0.2  # BS paths whose noise is less correlated than this are solved separately

    def count_bytes(self, sizes: Sizes) -> Allocations:
        rows = self.count_measurements(sizes)  # the side of C
        return super().count_bytes(sizes) | {"pilots or bs_paths": 2 * COMPLEX_BYTES * rows * (rows + sizes.elements)}


def maximise_evidence(problem: Problem, options: EvidenceOptions, update: _Update) -> Solution:
    """Alternate the posterior with ``update`` and with the fixed-point rule for σ², until μ stops changing."""
    operator, posterior = problem.operator, _Posterior(problem, options.coupling)
    first_variance = energy(problem.projected) / (operator.paths * operator.sensing.energies.sum())
    variances = np.full((operator.paths, operator.ris_atoms), first_variance)
    noise = max(problem.noise_power, _NOISE_FLOOR)
    mean = np.zeros(variances.shape, complex)
    converged, iterations = False, 0
    while not converged and iterations < options.max_iterations:
        previous = mean
        mean, determined = posterior.compute_moments(variances, noise)
        posterior_variance = float((variances * (1 - determined)).sum())
        variances = update(variances, mean, determined)
        fitted = operator.mixing @ (posterior.columns @ mean.T).T
        misfit = energy(problem.projected - fitted) + problem.outside_energy
        free_samples = max(problem.samples - float(determined.sum()), 1.0)
        noise = max(misfit / free_samples, _NOISE_FLOOR)
        converged = energy(mean - previous) <= options.tolerance**2 * energy(mean)
        iterations += 1
    support = np.flatnonzero(mean)
    overfit_error = _OVERCONFIDENCE * posterior_variance / max(energy(mean), 1e-300)
    return Solution(support, mean.ravel()[support], noise, iterations, converged, overfit_error, selects_paths=False)


class _Posterior:
    """A _Posterior computes the moments of the weights, for one group of coupled BS paths at a time."""

    def __init__(self, problem: Problem, coupling: float) -> None:
        operator = problem.operator
        self.columns = operator.sensing.columns(np.arange(operator.ris_atoms))  # Γᵀ D, (T, N)
        self._column_powers = operator.sensing.energies / len(self.columns)
        unmixing = np.linalg.inv(operator.mixing)
        separated = unmixing @ problem.projected  # Z
        noise_covariance = unmixing @ unmixing.conj().T  # (ÛᴴÛ)⁻¹
        self._noise_gains = noise_covariance.diagonal().real
        is_coupled = np.abs(noise_covariance) >= coupling * np.sqrt(np.outer(self._noise_gains, self._noise_gains))
        count, labels = connected_components(is_coupled)
        single_columns = self.columns.astype(np.complex64)
        self._groups = []
        for label in range(count):
            paths = np.flatnonzero(labels == label).tolist()
            covariance = noise_covariance[np.ix_(paths, paths)]
            # This is the highest level of signal, in noise powers, that single precision can take.
            single_limit = _SINGLE_RANGE * float(np.linalg.eigvalsh(covariance)[0]) if coupling else 0.0
            in_single = _PathGroup(paths, single_columns, separated[paths], covariance)
            in_double = _PathGroup(paths, self.columns, separated[paths], covariance)
            self._groups.append((paths, single_limit, in_single, in_double))

    def compute_moments(self, variances: RealArray, noise: float) -> tuple[ComplexArray, RealArray]:
        """Return μ and ``determined``, each of shape (L1, N). Atoms of zero variance cost no time."""
        mean, determined = np.zeros(variances.shape, complex), np.zeros(variances.shape)
        levels = (variances @ self._column_powers / noise + self._noise_gains).tolist()
        for paths, single_limit, in_single, in_double in self._groups:
            group = in_single if max(levels[path] for path in paths) < single_limit else in_double
            group.solve(variances, noise, mean, determined)
        return mean, determined


class _PathGroup:
    """A _PathGroup is a set of BS paths that are solved together, in the precision of ``columns``.

    It works on transposes, and factors the conjugate of C as UᴴU, because BLAS solves from the right far faster.
    """

    def __init__(self, paths: list[int], columns: ComplexArray, separated: ComplexArray, noise: ComplexArray) -> None:
        """Take the paths' rows of Z as ``separated``, and their block of (ÛᴴÛ)⁻¹ as ``noise``."""
        dtype = columns.dtype
        self._paths, self._columns = paths, columns
        self._data = separated.ravel().conj().astype(dtype)
        self._noise = np.asfortranarray(np.kron(noise.conj(), np.eye(len(columns))), dtype=dtype)
        self._herk, self._trsm, self._trsv = get_blas_funcs(("herk", "trsm", "trsv"), dtype=dtype)
        self._potrf = get_lapack_funcs("potrf", dtype=dtype)

    def solve(self, variances: RealArray, noise: float, mean: ComplexArray, determined: RealArray) -> None:
        """Fill the rows of ``mean`` and ``determined`` that belong to these paths."""
        pilots = len(self._columns)
        covariance = self._noise * float(noise)
        members = []
        for place, path in enumerate(self._paths):
            active, deviations, scaled = self._scale_columns(variances[path])
            if not len(active):
                continue
            start = place * pilots
            block = slice(start, start + pilots)
            covariance[block, block] = self._herk(1.0, scaled.T, 1.0, covariance[block, block], trans=2, overwrite_c=1)
            members.append((start, path, active, deviations, scaled))
        factor = self._potrf(covariance, clean=False, overwrite_a=True)[0]
        innovations = self._trsv(factor, self._data, trans=2)
        for start, path, active, deviations, scaled in members:
            later_rows = len(factor) - start - pilots  # of the later paths, in which this path's atoms are zero
            if later_rows:
                scaled = np.vstack([scaled, np.zeros((later_rows, scaled.shape[1]), scaled.dtype)])
            whitened = self._trsm(1.0, factor[start:, start:], scaled.T, side=1, overwrite_b=True).T
            mean[path, active] = deviations * (innovations[start:] @ whitened).conj()
            parts = whitened.view(deviations.dtype)
            squares = np.einsum("tj,tj->j", parts, parts)
            determined[path, active] = squares[::2] + squares[1::2]

    def _scale_columns(self, variances: RealArray) -> tuple[IndexArray, RealArray, ComplexArray]:
        """Return the atoms of nonzero variance, their deviations √γ, and their columns times √γ, shape (T, active)."""
        (active,) = variances.nonzero()
        real = self._columns.real.dtype
        deviations = np.sqrt(variances[active]).astype(real)
        columns = self._columns.take(active, axis=1) if len(active) < len(variances) else self._columns
        scaled = (columns.view(real) * deviations.repeat(2)).view(columns.dtype)
        return active, deviations, scaled
