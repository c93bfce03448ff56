"""SI-VBL (Algorithm 2): one pass of Bayesian admission tests over the Q best-correlated atoms.

Notes
-----
Every quantity of eq:41 to eq:48 follows from Gram entries, Ξᴴy and ‖y‖². With λ = 1/σ̂ (the paper's σ̂ is a
precision), C = Ξ_SᴴΞ_S + λÂ = L Lᴴ and v = L⁻¹Ξ_Sᴴψ, a candidate has ς = λ/s and w = c/s, where

    s = ‖ψ‖² − ‖v‖²,    c = ψᴴy − vᴴ L⁻¹Ξ_Sᴴy.

Nothing changes between two admissions, so the candidates between them are tested together.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg.blas import zhemv
from scipy.linalg.lapack import zpotrf, ztrtri

from hybridris.checks import Count, NonNegative
from hybridris.estimators.grid.framework import PolarOptions
from hybridris.estimators.grid.problem import Problem, Solution, tail_error
from hybridris.types import ComplexArray, IndexArray, RealArray, energy, power

GAMMA_PRIOR = 1e-4  # c₁ = d₁
TAIL_SHARE = 0.07  # its weak atoms mostly cancel each other, so they tell of far less error than those of a pursuit
FIRST_WINDOW, WIDEST_WINDOW = 8, 200  # candidates tested together; admissions grow rarer along the list
IN_SPAN = 1e-9  # of ‖ψ‖²: below this, s is rounding error and the candidate is already in the active span


@dataclass(frozen=True)
class Options(PolarOptions):
    subspace: Count = 1000  # Q
    kappa: NonNegative = 14.0
    tolerance: NonNegative = 1e-8  # ε
    order: Literal["energy", "index"] = "energy"


@dataclass(frozen=True, eq=False)
class _Candidates:
    """The screened atoms, in the order of their tests."""

    indices: IndexArray
    paths: IndexArray
    columns: ComplexArray  # of Γᵀ D, (T, Q)
    norms: RealArray  # ‖ψ‖²
    matched: ComplexArray  # ψᴴy


class _Passed(NamedTuple):
    """A candidate that has passed its test."""

    place: int
    fresh: float  # s
    gain: complex  # c
    crossed: ComplexArray  # Ξ_Sᴴψ
    overlap: ComplexArray  # v


class _Active:
    """The admitted atoms with their posterior. Its arrays are filled as they come."""

    def __init__(self, problem: Problem, candidates: _Candidates) -> None:
        self._operator, self._candidates, self._samples = problem.operator, candidates, problem.samples
        self._total = energy(problem.projected) + problem.outside  # ‖y‖²
        self.most = min(len(candidates.indices), problem.projected.size)
        self.size, self.noise = 0, 1.0
        self._support, self._alphas = np.empty(self.most, np.intp), np.empty(self.most)
        self._gram = np.zeros((64, 64), complex)  # the lower triangle of Ξ_SᴴΞ_S
        self._data = np.empty(self.most, complex)  # Ξ_Sᴴy
        # Ξ_Sᴴ by its two factors.
        self._couplings = np.empty((self.most, self._operator.paths), complex)
        self._adjoints = np.empty((self.most, len(candidates.columns)), complex)
        self._whitener, self._whitened = np.zeros((0, 0), complex), np.zeros(0, complex)  # L⁻¹ and L⁻¹Ξ_Sᴴy
        self.weights = self._previous = np.zeros(0, complex)

    @property
    def support(self) -> IndexArray:
        return self._support[: self.size]

    def first_passed(self, window: slice, kappa: float) -> _Passed | None:
        """Of the candidates in ``window``, by eq:40."""
        candidates = self._candidates
        crossed = self._adjoints[: self.size] @ candidates.columns[:, window]
        crossed *= self._couplings[: self.size].take(candidates.paths[window], axis=1)
        overlaps = crossed.T @ self._whitener.T
        fresh = candidates.norms[window] - np.vecdot(overlaps, overlaps).real
        gains = candidates.matched[window] - np.vecdot(overlaps, self._whitened)
        passed = np.abs(gains) ** 2 > (1 + kappa) * self.noise * fresh
        if not passed[first := int(passed.argmax())]:
            return None
        place = window.start + first
        return _Passed(place, float(fresh[first]), complex(gains[first]), crossed[:, first], overlaps[first])

    def admit(self, new: _Passed) -> None:
        alpha = 1 / (abs(new.gain / new.fresh) ** 2 - self.noise / new.fresh)
        pivot = new.fresh + self.noise * alpha
        mean, shrunk = self._bordered(new, alpha, pivot)
        self._append(new, alpha)
        self._previous, self.weights = self.weights, mean
        self._learn_noise(energy(self._whitened) + abs(new.gain) ** 2 / pivot, shrunk)

    def _bordered(self, new: _Passed, alpha: float, pivot: float) -> tuple[ComplexArray, float]:
        """μ and tr(ÂΣ)/λ (eq:45, eq:46) at the σ̂ in force: the new atom only adds a border to L."""
        adjoint, alphas, weight = self._whitener.T.conj(), self._alphas[: self.size], new.gain / pivot
        border, mean = adjoint @ new.overlap, np.empty(self.size + 1, complex)
        mean[:-1], mean[-1] = adjoint @ self._whitened - border * weight, weight
        of_old = float(alphas @ np.vecdot(adjoint, adjoint).real)
        return mean, of_old + (float(np.vdot(border, alphas * border).real) + alpha) / pivot

    def _append(self, new: _Passed, alpha: float) -> None:
        candidates, last = self._candidates, self.size
        self._support[last], self._alphas[last] = candidates.indices[new.place], alpha
        self._data[last] = candidates.matched[new.place]
        self._couplings[last] = self._operator.bs_gram[candidates.paths[new.place]]
        self._adjoints[last] = candidates.columns[:, new.place].conj()
        if last == len(self._gram):
            self._gram = np.pad(self._gram, (0, last))
        self._gram[last, :last], self._gram[last, last] = new.crossed.conj(), candidates.norms[new.place]
        self.size += 1

    def _learn_noise(self, explained: float, shrunk: float) -> None:
        """eq:48."""
        prior = float(np.vdot(self.weights, self._alphas[: self.size] * self.weights).real)
        misfit = self._total - explained - self.noise * prior
        spread = self.noise * (self.size - self.noise * shrunk)
        self.noise = (max(misfit, 0) + spread + GAMMA_PRIOR) / (self._samples + GAMMA_PRIOR)

    def has_settled(self, tolerance: float) -> bool:
        """Whether the newest atom moved the channel by at most ε of its energy."""
        operator, previous, step = self._operator, self._previous, self.weights.copy()
        step[:-1] -= previous
        # ‖Ψδ‖ ≥ ‖Φδ‖/‖Γ‖ and ‖Ψμ‖² ≤ R‖μ‖², which nearly always answers without building a channel.
        moved = np.vdot(step, zhemv(1, self._gram[: self.size, : self.size], step, lower=True)).real
        if moved > tolerance * operator.sensing.gain_bound * len(previous) * energy(previous):
            return False
        before = operator.channel(self.support[:-1], previous)
        return energy(operator.channel(self.support, step)) <= tolerance * energy(before)

    def refactored(self) -> bool:
        """eq:41 needs Σ at the new σ̂, or ς can go negative. False if the atoms span the data to rounding error."""
        system = self._gram[: self.size, : self.size].copy(order="F")
        system.reshape(-1, order="F")[:: self.size + 1] += self.noise * self._alphas[: self.size]
        factor, failed = zpotrf(system, lower=True, clean=False, overwrite_a=True)
        if not failed:
            self._whitener = ztrtri(factor, lower=True, overwrite_c=True)[0]
            self._whitened = self._whitener @ self._data[: self.size]
        return not failed


def solve(problem: Problem, options: Options) -> Solution:
    candidates = _screened(problem, options)
    active = _Active(problem, candidates)
    start, stride = 0, FIRST_WINDOW
    while start < len(candidates.indices) and active.size < active.most:
        new = active.first_passed(slice(start, start + stride), options.kappa)
        if new is None:
            start, stride = start + stride, min(3 * stride, WIDEST_WINDOW)
            continue
        start, stride = new.place + 1, max(FIRST_WINDOW, new.place - start)
        if new.fresh > IN_SPAN * candidates.norms[new.place]:
            active.admit(new)
            if active.has_settled(options.tolerance) or not active.refactored():
                break
    hidden = TAIL_SHARE * tail_error(problem, active.support, active.weights)
    return Solution(active.support, active.weights, active.noise, active.size, hidden=hidden)


def _screened(problem: Problem, options: Options) -> _Candidates:
    operator = problem.operator
    correlations = operator.adjoint(problem.projected)
    indices = _strongest(correlations, options)
    paths, atoms = np.divmod(indices, operator.ris_atoms)
    sensing = operator.sensing
    return _Candidates(indices, paths, sensing.columns(atoms), sensing.energies[atoms], correlations[indices])


def _strongest(correlations: ComplexArray, options: Options) -> IndexArray:
    """The Q atoms of largest correlation energy (eq:31, eq:I_sub), in the order of their tests."""
    strengths = power(correlations)
    count = min(options.subspace, len(strengths))
    (candidates,) = np.nonzero(strengths >= np.partition(strengths, -count)[-count])
    return (
        candidates[:count]
        if options.order == "index"
        else candidates[np.argsort(-strengths[candidates], kind="stable")[:count]]
    )
