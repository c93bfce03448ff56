"""A-OMP and P-OMP: pick by normalised correlation, refit by least squares."""

from dataclasses import dataclass

from hybridris.estimators.grid.framework import PolarOptions
from hybridris.estimators.grid.greedy import GreedyOptions, Pursuit, stopping_rule
from hybridris.estimators.grid.problem import Problem, Solution


@dataclass(frozen=True)
class PolarGreedyOptions(GreedyOptions, PolarOptions):
    """A greedy method on the polar dictionary."""


def solve(problem: Problem, options: GreedyOptions) -> Solution:
    return Pursuit(problem, stopping_rule(problem, options)).finish()
