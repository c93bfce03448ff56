"""P-SOMP: simultaneous OMP on the polar dictionary, with one support for all subcarriers.

M. Cui and L. Dai, "Channel Estimation for Extremely Large-Scale MIMO: Far-Field or Near-Field?", IEEE Transactions on
Communications, 2022.

Notes
-----
Each step takes the atom with the largest Σ_k |φ_kᴴ r_k|²/‖φ_k‖² over the subcarriers, and refits each subcarrier by
least squares. An atom of the cascaded channel pairs a BS angle with a polar atom of the RIS. The paper has the same
φ on every subcarrier; with ``squint``, φ_k is the same physical path at the frequency of subcarrier k.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridris.checks import InputError
from hybridris.dictionary.atoms import RingAtoms, SquintedAtoms
from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.dictionary.scan_cache import Strengths
from hybridris.estimators.diagnostics import noise_quantile
from hybridris.estimators.grid.framework import without_constant
from hybridris.estimators.grid.greedy import Pursuit, Selector, Stop, stopping_rule
from hybridris.estimators.grid.joint import JointOptions, Part, solve_jointly
from hybridris.estimators.grid.problem import SURE_SHARE, Problem, Solution
from hybridris.estimators.observation import Observation, normalise
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import ComplexArray, IndexArray, RealArray

SURE_GAIN = 2  # many subcarriers single out about this many times the atoms that one does


@dataclass(frozen=True)
class Options(JointOptions):
    squint: bool = True  # build each subcarrier's atoms at its own frequency, which the paper does not

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.squint and self.sampling == "distance":
            raise InputError("sampling=distance has atoms at the carrier alone, so it needs squint=false")

    def tuned_fineness(self, planar: bool) -> tuple[int, int]:
        return (2, 1) if planar else (8, 3)


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    parts = shared.get(("subcarriers", options), lambda: _subcarriers(observation, options))
    return solve_jointly(partial(solve, options=options), parts, observation, options, link, shared)


def _subcarriers(observation: Observation, options: Options) -> list[Part]:
    """All on one scale, since they share the noise level."""
    band = normalise(without_constant(observation) if options.remove_direct else observation)
    blocks = [replace(band, received=Y) for Y in band.received.reshape(-1, *band.received.shape[-2:])]
    atoms = options.dictionary(observation)
    if not (options.squint and observation.frequencies_hz is not None and isinstance(atoms, RingAtoms)):
        sensing = Sensing(atoms, band.training, stored=False)
        return [Part(block, sensing) for block in blocks]
    scales = (observation.frequencies_hz / observation.carrier_hz).tolist()
    return [
        Part(block, Sensing(SquintedAtoms(atoms, scale), band.training, stored=False), scale)
        for block, scale in zip(blocks, scales, strict=True)
    ]


class Band:
    """The subcarriers' operators as one, in which an atom's strength is the norm of its strengths on all."""

    def __init__(self, operators: Sequence[Kronecker]) -> None:
        self._operators = operators
        self.paths, self.ris_atoms = operators[0].paths, operators[0].ris_atoms

    def beams(self, projected: ComplexArray) -> ComplexArray:
        """A row for each BS path, with the subcarriers side by side, from one row of ``projected`` for each."""
        return np.hstack([operator.beams(row) for operator, row in zip(self._operators, projected, strict=True)])

    def strengths(self, beam: ComplexArray) -> RealArray:
        return _joint_strengths([operator.strengths for operator in self._operators], beam)

    def strengths_of(self, atoms: IndexArray) -> Strengths:
        return partial(_joint_strengths, [operator.strengths_of(atoms) for operator in self._operators])


def _joint_strengths(each: list[Strengths], beam: ComplexArray) -> RealArray:
    rows = beam.reshape(len(each), -1)
    return np.sqrt(sum(strengths(row) ** 2 for strengths, row in zip(each, rows, strict=True)))


def solve(problems: list[Problem], options: Options) -> list[Solution]:
    stop, selector = _stopping_rule(problems, options), Selector(Band([problem.operator for problem in problems]))
    pursuits = [Pursuit(problem, stop) for problem in problems]
    support: list[int] = []
    while len(support) < stop.most:
        score, atom = selector.best(np.array([pursuit.residual for pursuit in pursuits]), support)[0]
        if score <= stop.threshold:
            break
        support.append(atom)
        for pursuit in pursuits:
            pursuit.add(atom)
    return [pursuit.solution(SURE_SHARE * min(len(problems), SURE_GAIN)) for pursuit in pursuits]


def _stopping_rule(problems: list[Problem], options: Options) -> Stop:
    """That of one subcarrier, with a threshold that noise passes as seldom when summed over all."""
    rules = [stopping_rule(problem, options) for problem in problems]
    count, noise = len(rules), float(np.mean([rule.noise_power for rule in rules]))
    if options.stop == "atoms":
        return Stop(rules[0].most, count * rules[0].threshold, noise)
    chance = float(np.exp(-max(rules[0].threshold / rules[0].noise_power, 0)))
    return Stop(rules[0].most, count * noise * noise_quantile(count, chance), noise)
