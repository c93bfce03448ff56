"""P-HSGP: greedy selection, with the weights updated by least-mean-squares sweeps in place of least squares.

Notes
-----
A sweep visits the K·T compressed measurements in turn: w ← w + μ a_iᴴ (y_i − a_i w), for row a_i of the active
columns A. Its scaled errors g_i = μ(y_i − a_i w) solve the triangular system (I/μ + L) g = y − A w₀, where L is the
part of A Aᴴ below the diagonal, and it ends at w₀ + Aᴴg. So one triangular solve is one exact sweep.
"""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.linalg.blas import zher, ztrsv

from hybridris.checks import Between, Count
from hybridris.estimators.grid.greedy import Selector, stopping_rule
from hybridris.estimators.grid.omp import PolarGreedyOptions
from hybridris.estimators.grid.problem import Problem, Solution, tail_error
from hybridris.types import power


@dataclass(frozen=True)
class Options(PolarGreedyOptions):
    step: Annotated[float, Between(0, 2, open_low=True)] = 0.1  # μ times the largest row energy
    sweeps: Count = 5  # I_g, after each new atom


def solve(problem: Problem, options: Options) -> Solution:
    stop, selector = stopping_rule(problem, options), Selector(problem.operator)
    measured = residual = problem.projected.ravel()
    support: list[int] = []
    columns, weights = np.zeros((0, len(measured)), complex), np.zeros(0, complex)
    system = np.zeros((len(measured), len(measured)), dtype=np.complex128, order="F")
    row_energies = np.zeros(len(measured))
    while len(support) < stop.most:
        score, atom = selector.best(residual, support)[0]
        if score <= stop.threshold:
            break
        column = problem.operator.column(atom)
        support.append(atom)
        columns, weights = np.vstack([columns, column]), np.append(weights, 0)
        row_energies += power(column)
        system = zher(1.0, column, lower=True, a=system, overwrite_a=True)
        np.fill_diagonal(system, row_energies.max() / options.step)
        for _ in range(options.sweeps):
            weights += (columns @ ztrsv(system, residual, lower=True).conj()).conj()
            residual = measured - weights @ columns
    atoms = np.array(support, dtype=np.intp)
    return Solution(atoms, weights, stop.noise_power, len(atoms), hidden=tail_error(problem, atoms, weights))
