"""A-PC-SBL: pattern-coupled SBL (Fang, Shen, Li and Wang) on the angular dictionary.

Notes
-----
Weight i has precision α_i + β Σ α_j over its neighbours j: the adjacent RIS angles within one BS path, wrapping
round, along both axes of a UPA. With m = |μ|² + Σ_ii, the EM step is α_i = a/(m_i + β Σ m_j).
"""

from dataclasses import dataclass

import numpy as np

from hybridris.checks import Fraction, NonNegative, Positive
from hybridris.estimators.grid.evidence import EvidenceOptions, learn
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.types import ComplexArray, RealArray, power


@dataclass(frozen=True)
class Options(EvidenceOptions):
    tolerance: NonNegative = 5e-3
    beta: Fraction = 1.0  # β
    shape: Positive = 1.1  # a, of the Gamma hyperprior; larger is sparser


def solve(problem: Problem, options: Options) -> Solution:
    grid = problem.operator.sensing.atoms.grid
    cells = np.arange(grid[0] * grid[1]).reshape(grid[::-1])
    neighbours = [np.roll(cells, shift, axis).ravel() for axis in (0, 1) if cells.shape[axis] > 1 for shift in (-1, 1)]

    def coupled(values: RealArray) -> RealArray:
        return values + options.beta * sum(values[:, neighbour] for neighbour in neighbours)

    def update(variances: RealArray, mean: ComplexArray, determined: RealArray) -> RealArray:
        moments = power(mean) + variances * np.maximum(1 - determined, 0)
        return 1 / coupled(options.shape / (coupled(moments) + 1e-12))

    return learn(problem, options, update)
