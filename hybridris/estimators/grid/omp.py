"""This module implements A-OMP and P-OMP: orthogonal matching pursuit on the angular and on the polar dictionary.

Each step picks the atom with the largest normalised correlation, and refits all weights by least squares.
"""

from functools import partial

from hybridris.estimators.grid.framework import run_two_timescale
from hybridris.estimators.grid.greedy import GreedyOptions, PolarGreedyOptions, Pursuit, make_stopping_rule
from hybridris.estimators.grid.problem import Problem, Solution
from hybridris.estimators.method import Method

_ANGULAR_CITATION = (
    'Y. C. Pati, R. Rezaiifar and P. S. Krishnaprasad, "Orthogonal Matching Pursuit: Recursive Function '
    'Approximation with Applications to Wavelet Decomposition", Asilomar Conference, 1993'
)
POLAR_CITATION = (
    'M. Cui and L. Dai, "Channel Estimation for Extremely Large-Scale MIMO: Far-Field or Near-Field?", IEEE '
    "Transactions on Communications, 2022"
)


def _solve(problem: Problem, options: GreedyOptions) -> Solution:
    return Pursuit(problem, make_stopping_rule(problem, options)).finish()


_run = partial(run_two_timescale, _solve)
ANGULAR_METHOD = Method(GreedyOptions, _run, citation=_ANGULAR_CITATION)
POLAR_METHOD = Method(PolarGreedyOptions, _run, citation=POLAR_CITATION)
