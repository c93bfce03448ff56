"""A-SBL: evidence maximisation on the angular dictionary, with the noise learnt.

MacKay's update γ ← |μ|²/(1 − Σ_ii/γ) has the same fixed points as EM, and needs far fewer steps to reach one.
"""

from dataclasses import replace

import numpy as np

from hybridris.estimators.grid.evidence import EvidenceOptions, learn
from hybridris.estimators.grid.problem import Problem, Solution, tail_error
from hybridris.types import ComplexArray, RealArray, power

PRUNE = 1e-5  # an atom is dropped when the data determine less than this share of it


def solve(problem: Problem, options: EvidenceOptions) -> Solution:
    def update(_: RealArray, mean: ComplexArray, determined: RealArray) -> RealArray:
        return np.divide(power(mean), determined, out=np.zeros_like(determined), where=determined > PRUNE)

    found = learn(problem, options, update)
    # The posterior is sure of every atom that it has pruned, so it says little of the error.
    return replace(found, hidden=tail_error(problem, found.support, found.weights))
