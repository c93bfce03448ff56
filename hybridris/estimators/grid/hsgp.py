"""This module implements P-HSGP: greedy selection, with least-mean-squares sweeps in place of least squares.

Notes
-----
A sweep visits the L1·T compressed measurements in turn: w ← w + μ a_iᴴ (y_i − a_i w), for row a_i of the active
columns A. Its scaled errors g_i = μ(y_i − a_i w) solve the triangular system (I/μ + L) g = y − A w₀, where L is the
part of A Aᴴ below the diagonal. The sweep ends at w₀ + Aᴴg. So one triangular solve is one exact sweep.
"""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
from scipy.linalg.blas import zher, ztrsv

from hybridris.checks import Between, Count
from hybridris.estimators.grid.framework import run_two_timescale
from hybridris.estimators.grid.greedy import PolarGreedyOptions, Selector, make_stopping_rule
from hybridris.estimators.grid.problem import Problem, Solution, predict_overfit_error
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes
from hybridris.estimators.method import Method
from hybridris.types import power

_CITATION = (
    'H. Lei, J. Zhang, Z. Wang, B. Ai and D. W. K. Ng, "Hybrid-Field Channel Estimation for XL-MIMO Systems with '
    'Stochastic Gradient Pursuit Algorithm", IEEE Transactions on Signal Processing, 2024'
)


@dataclass(frozen=True)
class _Options(PolarGreedyOptions):
    """These are the options of P-HSGP."""

    step: Annotated[float, Between(0, 2, open_low=True)] = 0.1  # μ times the largest row energy
    sweeps: Count = 5  # I_g, after each new atom

    def count_bytes(self, sizes: Sizes) -> Allocations:
        rows = self.count_measurements(sizes)  # the side of the triangular system
        return super().count_bytes(sizes) | {"pilots or bs_paths": 2 * COMPLEX_BYTES * rows * (rows + sizes.elements)}


def _solve(problem: Problem, options: _Options) -> Solution:
    stop, selector = make_stopping_rule(problem, options), Selector(problem.operator)
    measured = residual = problem.projected.ravel()
    support: list[int] = []
    columns, weights = np.zeros((0, len(measured)), complex), np.zeros(0, complex)  # Aᵀ and w
    system = np.zeros((len(measured), len(measured)), dtype=np.complex128, order="F")  # I/μ + L
    row_energies = np.zeros(len(measured))
    while len(support) < stop.max_atoms:
        [(score, atom)] = selector.find_best(residual, support)
        if score <= stop.threshold:
            break
        column = problem.operator.column(atom)
        support.append(atom)
        columns, weights = np.vstack([columns, column]), np.append(weights, 0)
        row_energies += power(column)
        system = zher(1.0, column, lower=True, a=system, overwrite_a=True)
        np.fill_diagonal(system, row_energies.max() / options.step)
        for _ in range(options.sweeps):
            scaled_errors = ztrsv(system, residual, lower=True)
            weights += (columns @ scaled_errors.conj()).conj()
            residual = measured - weights @ columns
    atoms = np.array(support, dtype=np.intp)
    overfit_error = predict_overfit_error(problem, atoms, weights)
    return Solution(atoms, weights, stop.noise_power, len(atoms), overfit_error=overfit_error)


METHOD = Method(_Options, partial(run_two_timescale, _solve), citation=_CITATION)
