"""This module implements SI-VBL (Algorithm 2): one pass of Bayesian admission tests over the Q best-correlated atoms.

Notes
-----
Let Ξ_S hold the admitted atoms, and let ψ be a candidate. Every quantity of eq:41 to eq:48 follows from Gram entries,
Ξᴴy and ‖y‖². With λ = 1/σ̂ (the paper's σ̂ is a precision), C = Ξ_SᴴΞ_S + λÂ = L Lᴴ and v = L⁻¹Ξ_Sᴴψ, the candidate has
ς = λ/s and w = c/s, where

    s = ‖ψ‖² − ‖v‖²,    c = ψᴴy − vᴴ L⁻¹Ξ_Sᴴy.

Nothing changes between two admissions, so the candidates between them are tested together.
"""

from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg.blas import zhemv, ztrmm
from scipy.linalg.lapack import zpotrf, ztrtri

from hybridris.checks import Count, NonNegative
from hybridris.estimators.grid.framework import PolarOptions, run_two_timescale
from hybridris.estimators.grid.problem import Problem, Solution, predict_overfit_error
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes
from hybridris.estimators.method import Method
from hybridris.types import ComplexArray, IndexArray, RealArray, energy, power

_CITATION = (
    'W. Liu, N. Ma, J. Chen, H. Zhang and P. Zhang, "Hybrid-Field Sparse Channel Representation and Recovery for '
    'XL-RIS-Assisted mmWave MIMO Systems", 2026'
)
_GAMMA_PRIOR = 1e-4  # c₁ = d₁, of the Gamma prior on the noise precision
_TAIL_SHARE = 0.07  # the weak atoms mostly cancel each other, so they imply far less error than those of a pursuit
_FIRST_WINDOW, _MAX_WINDOW = 8, 200  # candidates that are tested together; admissions grow rarer along the list
_IN_SPAN = 1e-9  # of ‖ψ‖²; a smaller s is rounding error, and the admitted atoms already span the candidate


@dataclass(frozen=True)
class Options(PolarOptions):
    """These are the options of SI-VBL."""

    subspace: Count = 1000  # Q, the number of candidates
    kappa: NonNegative = 14.0  # κ; a candidate is admitted if |w|²/ς > 1 + κ
    tolerance: NonNegative = 1e-8  # ε; the pass ends when an atom changes the channel by this share of its energy
    order: Literal["energy", "index"] = "energy"  # in which the candidates are tested

    def count_bytes(self, sizes: Sizes) -> Allocations:
        allocations = super().count_bytes(sizes)
        candidates = min(self.subspace, self.count_ris_atoms(sizes) * self.bs_paths)
        admitted = min(candidates, self.count_measurements(sizes))
        allocations["subspace"] = COMPLEX_BYTES * (admitted**2 + candidates * (sizes.pilots + self.bs_paths))
        return allocations


@dataclass(frozen=True, eq=False)
class _Candidates:
    """_Candidates are the Q screened atoms, in the order of their tests."""

    indices: IndexArray  # in Φ
    paths: IndexArray  # the BS path of each
    columns: ComplexArray  # of Γᵀ D, (T, Q)
    energies: RealArray  # ‖ψ‖²
    correlations: ComplexArray  # ψᴴy


class _Passed(NamedTuple):
    """A _Passed is a candidate that has passed its test."""

    place: int  # among the candidates
    residual_energy: float  # s
    residual_correlation: complex  # c
    gram_column: ComplexArray  # Ξ_Sᴴψ
    overlap: ComplexArray  # v


def _solve(problem: Problem, options: Options) -> Solution:
    candidates = _screen_atoms(problem, options)
    active = _ActiveSet(problem, candidates)
    start, window = 0, _FIRST_WINDOW
    while start < len(candidates.indices) and active.size < active.max_size:
        new = active.find_first_passed(slice(start, start + window), options.kappa)
        if new is None:
            start += window
            window = min(3 * window, _MAX_WINDOW)
            continue
        window = max(_FIRST_WINDOW, new.place - start)
        start = new.place + 1
        if new.residual_energy > _IN_SPAN * candidates.energies[new.place]:
            active.admit(new)
            if active.has_converged(options.tolerance) or not active.update_factor():
                break
    overfit_error = _TAIL_SHARE * predict_overfit_error(problem, active.support, active.weights)
    return Solution(active.support, active.weights, active.noise, active.size, overfit_error=overfit_error)


def _screen_atoms(problem: Problem, options: Options) -> _Candidates:
    """Return the Q atoms with the largest correlation energy (eq:31, eq:I_sub). Single precision picks them."""
    operator, sensing = problem.operator, problem.operator.sensing
    beams = operator.beamform(problem.projected)
    scores = np.abs(sensing.correlate(beams.astype(np.complex64))).ravel()
    count = min(options.subspace, len(scores))
    (indices,) = np.nonzero(scores >= np.partition(scores, -count)[-count])
    paths, atoms = np.divmod(indices, operator.ris_atoms)
    columns = sensing.columns(atoms)
    correlations = (beams.conj() @ columns)[paths, np.arange(len(atoms))].conj()
    order = np.argsort(-power(correlations), kind="stable") if options.order == "energy" else np.arange(len(atoms))
    order = order[:count]
    energies = sensing.energies[atoms[order]]
    return _Candidates(indices[order], paths[order], columns.take(order, axis=1), energies, correlations[order])


class _ActiveSet:
    """An _ActiveSet holds the admitted atoms and their posterior. Its arrays are filled as the atoms are admitted."""

    def __init__(self, problem: Problem, candidates: _Candidates) -> None:
        self._operator, self._candidates, self._samples = problem.operator, candidates, problem.samples
        self._total_energy = energy(problem.projected) + problem.outside_energy  # ‖y‖²
        self.max_size = min(len(candidates.indices), problem.projected.size)
        self.size = 0
        self.noise = 1.0  # λ
        self.weights = self._previous_weights = np.zeros(0, complex)  # μ
        self._norm_bound = 0.0  # at least ‖Ψμ‖, the norm of the channel
        self._support = np.empty(self.max_size, np.intp)
        self._alphas = np.empty(self.max_size)  # the diagonal of Â
        self._gram = np.zeros((64, 64), complex)  # the lower triangle of Ξ_SᴴΞ_S
        self._correlations = np.empty(self.max_size, complex)  # Ξ_Sᴴy
        # Ξ_Sᴴ is kept as its two Kronecker factors.
        self._bs_factors = np.empty((self.max_size, self._operator.paths), complex)
        self._ris_factors = np.empty((self.max_size, len(candidates.columns)), complex)
        self._whitener = np.zeros((0, 0), complex)  # L⁻¹
        self._whitened = np.zeros(0, complex)  # L⁻¹Ξ_Sᴴy

    @property
    def support(self) -> IndexArray:
        return self._support[: self.size]

    def find_first_passed(self, window: slice, kappa: float) -> _Passed | None:
        """Return the first candidate in ``window`` that passes the test of eq:40, or None if none does."""
        candidates = self._candidates
        gram_columns = self._ris_factors[: self.size] @ candidates.columns[:, window]
        gram_columns *= self._bs_factors[: self.size].take(candidates.paths[window], axis=1)
        overlaps = ztrmm(1, self._whitener, gram_columns.T, side=1, lower=1, trans_a=1) if self.size else gram_columns.T
        s = candidates.energies[window] - np.vecdot(overlaps, overlaps).real
        c = candidates.correlations[window] - np.vecdot(overlaps, self._whitened)
        has_passed = np.abs(c) ** 2 > (1 + kappa) * self.noise * s
        first = int(has_passed.argmax())
        if not has_passed[first]:
            return None
        place = window.start + first
        return _Passed(place, float(s[first]), complex(c[first]), gram_columns[:, first], overlaps[first])

    def admit(self, new: _Passed) -> None:
        """Add a candidate, and update the weights and the noise power."""
        s, c = new.residual_energy, new.residual_correlation
        alpha = 1 / (abs(c / s) ** 2 - self.noise / s)
        pivot = s + self.noise * alpha
        mean, prior_trace = self._extend_posterior(new, alpha, pivot)
        self._append(new, alpha)
        self._previous_weights, self.weights = self.weights, mean
        self._update_noise(energy(self._whitened) + abs(c) ** 2 / pivot, prior_trace)

    def has_converged(self, tolerance: float) -> bool:
        """Return whether the newest atom changed the channel by at most ``tolerance`` of its energy."""
        operator, previous = self._operator, self._previous_weights
        step = self.weights.copy()
        step[:-1] -= previous
        # The step δ has ‖Ψδ‖ ≥ ‖Φδ‖/‖Γ‖, and ‖Ψδ‖ ≤ ‖δ‖₁. That nearly always decides without building a channel.
        seen_change = np.vdot(step, zhemv(1, self._gram[: self.size, : self.size], step, lower=True)).real
        least_change, previous_norm = seen_change / operator.sensing.gain_bound, self._norm_bound
        if least_change <= tolerance * previous_norm**2:
            previous_norm = energy(operator.build_channel(self.support[:-1], previous)) ** 0.5
        self._norm_bound = previous_norm + float(np.abs(step).sum())
        allowed = tolerance * previous_norm**2
        return least_change <= allowed and energy(operator.build_channel(self.support, step)) <= allowed

    def update_factor(self) -> bool:
        """Factor C at the new noise power, and return whether that worked.

        eq:41 needs Σ at the new σ̂, or else ς can become negative. The factorisation fails if the atoms span the data to
        within rounding error.
        """
        system = self._gram[: self.size, : self.size].copy(order="F")
        system.reshape(-1, order="F")[:: self.size + 1] += self.noise * self._alphas[: self.size]
        factor, failed = zpotrf(system, lower=True, clean=False, overwrite_a=True)
        if failed:
            return False
        self._whitener = ztrtri(factor, lower=True, overwrite_c=True)[0]
        self._whitened = self._whitener @ self._correlations[: self.size]
        return True

    def _extend_posterior(self, new: _Passed, alpha: float, pivot: float) -> tuple[ComplexArray, float]:
        """Return μ and tr(ÂΣ)/λ (eq:45, eq:46) at the current σ̂, where the new atom only adds a border to L."""
        adjoint, alphas = self._whitener.T.conj(), self._alphas[: self.size]
        new_weight = new.residual_correlation / pivot
        border = adjoint @ new.overlap
        mean = np.empty(self.size + 1, complex)
        mean[:-1] = adjoint @ self._whitened - border * new_weight
        mean[-1] = new_weight
        old_trace = float(alphas @ np.vecdot(adjoint, adjoint).real)
        return mean, old_trace + (float(np.vdot(border, alphas * border).real) + alpha) / pivot

    def _append(self, new: _Passed, alpha: float) -> None:
        candidates, last = self._candidates, self.size
        self._support[last] = candidates.indices[new.place]
        self._alphas[last] = alpha
        self._correlations[last] = candidates.correlations[new.place]
        self._bs_factors[last] = self._operator.bs_gram[candidates.paths[new.place]]
        self._ris_factors[last] = candidates.columns[:, new.place].conj()
        if last == len(self._gram):
            self._gram = np.pad(self._gram, (0, last))
        self._gram[last, :last] = new.gram_column.conj()
        self._gram[last, last] = candidates.energies[new.place]
        self.size += 1

    def _update_noise(self, explained_energy: float, prior_trace: float) -> None:
        """Update λ by eq:48. ``prior_trace`` is tr(ÂΣ)/λ."""
        prior_energy = float(np.vdot(self.weights, self._alphas[: self.size] * self.weights).real)
        misfit = self._total_energy - explained_energy - self.noise * prior_energy
        uncertainty = self.noise * (self.size - self.noise * prior_trace)
        self.noise = (max(misfit, 0) + uncertainty + _GAMMA_PRIOR) / (self._samples + _GAMMA_PRIOR)


METHOD = Method(Options, partial(run_two_timescale, _solve), citation=_CITATION)
