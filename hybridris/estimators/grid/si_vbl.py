"""SI-VBL (Algorithm 2): one pass of Bayesian admission tests over the Q best-correlated atoms.

Notes
-----
Every quantity of eq:41 to eq:48 follows from Gram entries, Ξᴴy and ‖y‖². With λ = 1/σ̂ (the paper's σ̂ is a
precision), C = Ξ_SᴴΞ_S + λÂ = L Lᴴ and v = L⁻¹Ξ_Sᴴψ, a candidate has ς = λ/s and w = c/s, where

    s = ‖ψ‖² − ‖v‖²,    c = ψᴴy − vᴴ L⁻¹Ξ_Sᴴy.

Nothing changes between two admissions, so the candidates between them are tested together.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg.blas import zhemv
from scipy.linalg.lapack import zpotrf, ztrtri

from hybridris.checks import Count, NonNegative
from hybridris.dictionary.kronecker import Kronecker
from hybridris.estimators.grid.framework import PolarOptions
from hybridris.estimators.grid.problem import Problem, Solution, tail_error
from hybridris.types import ComplexArray, IndexArray, energy, power

GAMMA_PRIOR = 1e-4  # c₁ = d₁
TAIL_SHARE = 0.07  # its weak atoms mostly cancel each other, so they tell of far less error than those of a pursuit
IN_SPAN = 1e-9  # of ‖ψ‖²: below this, s is rounding error and the candidate is already in the active span


@dataclass(frozen=True)
class Options(PolarOptions):
    subspace: Count = 1000  # Q
    kappa: NonNegative = 14.0
    tolerance: NonNegative = 1e-8  # ε
    order: Literal["energy", "index"] = "energy"


def solve(problem: Problem, options: Options) -> Solution:
    operator = problem.operator
    correlations = operator.adjoint(problem.projected)
    candidates = _screen(correlations, options)
    matched = correlations[candidates]
    paths, atoms = np.divmod(candidates, operator.ris_atoms)
    columns, norms = operator.sensing.columns(atoms), operator.sensing.energies[atoms]
    total = energy(problem.projected) + problem.outside

    # Of the active atoms, filled as they are admitted: the lower triangle of Ξ_SᴴΞ_S, Ξ_Sᴴy, and Ξ_Sᴴ by its factors.
    most = min(len(candidates), problem.projected.size)
    support, alphas = np.empty(most, dtype=np.intp), np.empty(most)
    gram, data = np.zeros((64, 64), complex), np.empty(most, complex)
    couplings, adjoints = np.empty((most, operator.paths), complex), np.empty((most, len(columns)), complex)
    whitener, whitened, weights = np.zeros((0, 0), complex), np.zeros(0, complex), np.zeros(0, complex)
    noise, size, start, stride = 1.0, 0, 0, 8
    while start < len(candidates) and size < most:
        window = slice(start, start + stride)
        crossed = adjoints[:size] @ columns[:, window]
        crossed *= couplings[:size].take(paths[window], axis=1)
        overlaps = crossed.T @ whitener.T  # v, one candidate a row
        fresh = norms[window] - np.vecdot(overlaps, overlaps).real
        gains = matched[window] - np.vecdot(overlaps, whitened)
        passed = np.abs(gains) ** 2 > (1 + options.kappa) * noise * fresh  # eq:40
        first = int(passed.argmax())
        if not passed[first]:
            start, stride = start + stride, min(3 * stride, 200)
            continue
        index, s, c = start + first, float(fresh[first]), complex(gains[first])
        start, stride = index + 1, max(8, first)
        if s <= IN_SPAN * norms[index]:
            continue
        alpha = 1 / (abs(c / s) ** 2 - noise / s)

        # Σ and μ (eq:45, eq:46) at the σ̂ in force: the new atom only adds a border to L.
        pivot, adjoint, mean = s + noise * alpha, whitener.T.conj(), np.empty(size + 1, complex)
        border = adjoint @ overlaps[first]
        mean[:size], mean[size] = adjoint @ whitened - border * (c / pivot), c / pivot
        shrunk = float(alphas[:size] @ np.vecdot(adjoint, adjoint).real)  # becomes tr(ÂΣ)/λ
        shrunk += (float(np.vdot(border, alphas[:size] * border).real) + alpha) / pivot
        support[size], alphas[size], data[size] = candidates[index], alpha, matched[index]
        couplings[size], adjoints[size] = operator.bs_gram[paths[index]], columns[:, index].conj()
        gram = gram if size < len(gram) else np.pad(gram, (0, size))
        gram[size, :size], gram[size, size] = crossed[:, first].conj(), norms[index]
        size += 1
        prior = float(np.vdot(mean, alphas[:size] * mean).real)
        misfit = total - energy(whitened) - abs(c) ** 2 / pivot - noise * prior
        spread = noise * (size - noise * shrunk)
        noise = (max(misfit, 0) + spread + GAMMA_PRIOR) / (problem.samples + GAMMA_PRIOR)  # eq:48

        previous, weights, inner = weights, mean, gram[:size, :size].copy(order="F")
        if _has_settled(operator, support[:size], inner, previous, weights, options.tolerance):
            break
        # eq:41 needs Σ at the new σ̂; with the stale one, ς can go negative.
        inner.reshape(-1, order="F")[:: size + 1] += noise * alphas[:size]
        factor, failed = zpotrf(inner, lower=True, clean=False, overwrite_a=True)
        if failed:  # the active atoms span the data to rounding error
            break
        whitener = ztrtri(factor, lower=True, overwrite_c=True)[0]
        whitened = whitener @ data[:size]
    return Solution(
        support[:size], weights, noise, size, hidden=TAIL_SHARE * tail_error(problem, support[:size], weights)
    )


def _screen(correlations: ComplexArray, options: Options) -> IndexArray:
    """The Q atoms of largest correlation energy (eq:31, eq:I_sub), in the order of their tests."""
    strengths = power(correlations)
    count = min(options.subspace, len(strengths))
    (candidates,) = np.nonzero(strengths >= np.partition(strengths, -count)[-count])
    return (
        candidates[:count]
        if options.order == "index"
        else candidates[np.argsort(-strengths[candidates], kind="stable")[:count]]
    )


def _has_settled(
    operator: Kronecker,
    support: IndexArray,
    gram: ComplexArray,
    previous: ComplexArray,
    weights: ComplexArray,
    tolerance: float,
) -> bool:
    """Whether the newest atom moved the channel by at most ε of its energy."""
    step = weights.copy()
    step[:-1] -= previous
    # ‖Ψδ‖ ≥ ‖Φδ‖/‖Γ‖ and ‖Ψμ‖² ≤ R‖μ‖², which nearly always answers without building a channel.
    moved = np.vdot(step, zhemv(1, gram, step, lower=True)).real
    if moved > tolerance * operator.sensing.gain_bound * len(previous) * energy(previous):
        return False
    return energy(operator.channel(support, step)) <= tolerance * energy(operator.channel(support[:-1], previous))
