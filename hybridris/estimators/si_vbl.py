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
from scipy.linalg.lapack import zpotrf, ztrtri

from hybridris.checks import Count, NonNegative
from hybridris.dictionary.kronecker import Kronecker
from hybridris.estimators.framework import PolarOptions, Problem, Solution
from hybridris.types import ComplexArray, IndexArray, energy, power

GAMMA_PRIOR = 1e-4  # c₁ = d₁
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
    distinct, places = np.unique(atoms, return_inverse=True)
    columns, couplings = operator.sensing.columns(distinct), operator.bs_gram[:, paths]
    norms = operator.sensing.energies[atoms]
    total = energy(problem.projected) + problem.outside

    most = min(len(candidates), problem.projected.size)
    active, alphas = np.zeros(most, dtype=np.intp), np.zeros(most)
    gram = np.empty((most, len(candidates)), dtype=np.complex128)  # Ξ_SᴴΞ; rows are touched only once admitted
    whitener, whitened, weights = np.zeros((0, 0), complex), np.zeros(0, complex), np.zeros(0, complex)
    noise, size, start, stride = 1.0, 0, 0, 16
    while start < len(candidates) and size < most:
        window = slice(start, start + stride)
        overlaps = whitener @ gram[:size, window]
        fresh = norms[window] - np.vecdot(overlaps, overlaps, axis=0).real
        gains = matched[window] - whitened @ overlaps.conj()
        passed = (power(gains) > (1 + options.kappa) * noise * fresh) & (fresh > IN_SPAN * norms[window])  # eq:40
        first = int(passed.argmax())
        if not passed[first]:
            start, stride = start + stride, 2 * stride
            continue

        index, s, c = start + first, float(fresh[first]), complex(gains[first])
        start, stride = index + 1, max(16, first)
        alpha = 1 / (abs(c / s) ** 2 - noise / s)
        gram[size] = couplings[paths[index]] * (columns[:, places[index]].conj() @ columns)[places]
        active[size], alphas[size] = index, alpha
        size += 1

        # Σ and μ (eq:45, eq:46) at the σ̂ in force: the new atom only adds a border to L.
        pivot = s + noise * alpha
        border = whitener.conj().T @ overlaps[:, first]
        mean = np.concatenate([whitener.conj().T @ whitened - border * (c / pivot), [c / pivot]])
        variances = np.vecdot(whitener, whitener, axis=0).real + power(border) / pivot
        misfit = total - energy(whitened) - abs(c) ** 2 / pivot - noise * (alphas[:size] @ power(mean))
        spread = noise * (size - noise * (alphas[: size - 1] @ variances + alpha / pivot))
        noise = (max(misfit, 0) + spread + GAMMA_PRIOR) / (problem.samples + GAMMA_PRIOR)  # eq:48

        previous, weights = weights, mean
        inner = gram[:size, active[:size]]
        if _has_settled(operator, candidates[active[:size]], inner, previous, weights, options.tolerance):
            break
        # eq:41 needs Σ at the new σ̂; with the stale one, ς can go negative.
        inner.flat[:: size + 1] += noise * alphas[:size]
        factor, failed = zpotrf(inner, lower=True)
        if failed:  # the active atoms span the data to rounding error
            break
        whitener = ztrtri(factor, lower=True, overwrite_c=True)[0]
        whitened = whitener @ matched[active[:size]]
    return Solution(candidates[active[:size]], weights, noise, size)


def _screen(correlations: ComplexArray, options: Options) -> IndexArray:
    """The Q atoms of largest correlation energy (eq:31, eq:I_sub), in the order of their tests."""
    strengths = power(correlations)
    count = min(options.subspace, len(strengths))
    candidates = np.sort(np.argpartition(strengths, -count)[-count:])
    return candidates if options.order == "index" else candidates[np.argsort(-strengths[candidates], kind="stable")]


def _has_settled(
    operator: Kronecker,
    support: IndexArray,
    gram: ComplexArray,
    previous: ComplexArray,
    weights: ComplexArray,
    tolerance: float,
) -> bool:
    """Whether the newest atom moved the channel by at most ε of its energy."""
    previous = np.concatenate([previous, [0]])
    step = weights - previous
    # ‖Ψδ‖ ≥ ‖Φδ‖/‖Γ‖ and ‖Ψμ‖ ≤ ‖μ‖₁, which nearly always answers without building a channel.
    if np.vdot(step, gram @ step).real > tolerance * operator.sensing.gain_bound * np.abs(previous).sum() ** 2:
        return False
    return energy(operator.channel(support, step)) <= tolerance * energy(operator.channel(support, previous))
