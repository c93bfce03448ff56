"""This module implements A-SBL: sparse Bayesian learning on the angular dictionary, which also learns the noise.

Notes
-----
MacKay's update γ ← |μ|²/(1 − Σ_ii/γ) has the same fixed points as EM, and needs far fewer steps to reach one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from hybridris.estimators.grid.evidence import EvidenceOptions, maximise_evidence
from hybridris.estimators.grid.framework import run_two_timescale
from hybridris.estimators.grid.problem import Problem, Solution, predict_overfit_error
from hybridris.estimators.method import Method
from hybridris.types import ComplexArray, RealArray, power

CITATION = (
    'M. E. Tipping, "Sparse Bayesian Learning and the Relevance Vector Machine", Journal of Machine Learning '
    "Research, 2001"
)
_PRUNE_SHARE = 1e-5  # an atom is dropped when the data determine less than this share of it


def _solve(problem: Problem, options: EvidenceOptions) -> Solution:
    def update(_: RealArray, mean: ComplexArray, determined: RealArray) -> RealArray:
        return np.divide(power(mean), determined, out=np.zeros_like(determined), where=determined > _PRUNE_SHARE)

    solution = maximise_evidence(problem, options, update)
    # The posterior is certain of every atom that it has pruned, so its variance says little about the error.
    return replace(solution, overfit_error=predict_overfit_error(problem, solution.support, solution.weights))


METHOD = Method(EvidenceOptions, partial(run_two_timescale, _solve), citation=CITATION)
