"""The sparse problem that DK-ODC leaves, and what a solver returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.estimators.observation import Normalised
from hybridris.types import ComplexArray, IndexArray, energy, power

NOISE_FLOOR = 1e-8  # of the mean power of Y; keeps noiseless data well posed
SURE_SHARE = 0.125  # the atoms on one BS path that each pilot can single out
TAIL_GAIN = 3.5  # the error over the energy of the further atoms, on the cases of the real_links experiment


@dataclass(frozen=True)
class Problem:
    """y = Φx + e after DK-ODC, for Y at unit mean power."""

    operator: Kronecker
    projected: ComplexArray  # QᴴY, (K, T)
    outside: float  # the energy of Y outside the span of Û
    samples: int  # M·T
    received_scale: float

    @property
    def noise_power(self) -> float:
        """σ², measured outside the span of Û. Where that span is everything, a guess of 10 dB SNR."""
        spare = self.samples - self.projected.size
        return max(self.outside / spare, NOISE_FLOOR) if spare else 0.1


@dataclass(frozen=True)
class Solution:
    support: IndexArray
    weights: ComplexArray
    noise_power: float
    iterations: int
    converged: bool = True
    hidden: float = 0.0  # about the NMSE, as a ratio, that the method has fitted away and its residual does not show


Solver = Callable[[Problem, Any], Solution]


def pose(data: Normalised, steering: ComplexArray, sensing: Sensing) -> Problem:
    operator = Kronecker(steering, sensing)
    projected = operator.project(data.received)
    outside = energy(data.received - operator.basis @ projected)
    return Problem(operator, projected, outside, data.received.size, data.received_scale)


def tail_error(problem: Problem, support: IndexArray, weights: ComplexArray, sure_share: float = SURE_SHARE) -> float:
    """``Solution.hidden`` of a method that goes on until the residual is noise, and so ends in a tail of weak atoms."""
    operator, energies, pilots = problem.operator, power(weights), problem.projected.shape[1]
    paths, sure = support // operator.ris_atoms, round(sure_share * pilots)
    tail = sum(np.sort(energies[paths == path])[::-1][sure:].sum() for path in range(operator.paths))
    unseen = max(1 - pilots / operator.sensing.atoms.surface.elements, 0)
    return TAIL_GAIN * unseen * float(tail) / max(float(energies.sum()), 1e-300)
