"""This module implements P-SOMP: simultaneous OMP on the polar dictionary, with one support for all subcarriers.

Notes
-----
Each step takes the atom with the largest Σ_k |φ_kᴴ r_k|²/‖φ_k‖² over the subcarriers, and refits each subcarrier by
least squares. An atom of the cascaded channel pairs a BS angle with a polar atom of the RIS. The paper of Cui and Dai
has the same φ on every subcarrier. With ``squint``, φ_k is the same physical path at the frequency of subcarrier k.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hybridris.checks import InputError
from hybridris.dictionary.atoms import RingAtoms, SquintedAtoms
from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.dictionary.scan_cache import PartialScan
from hybridris.estimators.diagnostics import compute_noise_quantile
from hybridris.estimators.grid.framework import prepare_data
from hybridris.estimators.grid.greedy import Pursuit, Selector, Stop, make_stopping_rule
from hybridris.estimators.grid.joint import JointOptions, Part, solve_jointly
from hybridris.estimators.grid.omp import POLAR_CITATION
from hybridris.estimators.grid.problem import RELIABLE_ATOMS_PER_PILOT, Problem, Solution
from hybridris.estimators.memory import STACKED_KEY, Allocations, Sizes
from hybridris.estimators.method import Method
from hybridris.estimators.observation import Observation
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import ComplexArray, IndexArray, RealArray

_BAND_GAIN = 2  # many subcarriers identify about this many times the atoms that one subcarrier does


@dataclass(frozen=True)
class _Options(JointOptions):
    """These are the options of P-SOMP."""

    squint: bool = True  # build each subcarrier's atoms at its own frequency, which the paper does not do

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.squint and self.sampling == "distance":
            raise InputError("sampling=distance builds its atoms at the carrier only. Set squint=false to use it.")

    def get_default_fineness(self, is_planar: bool) -> tuple[int, int]:
        return (2, 1) if is_planar else (8, 3)

    def count_bytes(self, sizes: Sizes) -> Allocations:
        allocations = super().count_bytes(sizes)
        if sizes.is_stacked:
            spacings = sizes.surface.spacings[np.array(sizes.surface.shape) > 1]
            widening = float(np.prod(4 * spacings)) if self.squint else 1  # a squinted grid spans [−2, 2)
            allocations[STACKED_KEY] += sizes.subcarriers * self.count_part_bytes(sizes, widening)
        return allocations


def _run(observation: Observation, options: _Options, link: Link | None, shared: SharedWork) -> Estimate:
    parts = shared.get(("subcarriers", options), lambda: _split_subcarriers(observation, options))
    return solve_jointly(partial(_solve, options=options), parts, observation, options, link, shared)


def _split_subcarriers(observation: Observation, options: _Options) -> list[Part]:
    """Return one part for each subcarrier. All are normalised together, because they share the noise level."""
    band = prepare_data(observation, options)
    subcarriers = [replace(band, received=Y) for Y in band.received.reshape(-1, *band.received.shape[-2:])]
    atoms = options.make_dictionary(observation)
    if options.squint and observation.frequencies_hz is not None and isinstance(atoms, RingAtoms):
        scales = (observation.frequencies_hz / observation.carrier_hz).tolist()
        return [
            Part(data, Sensing(SquintedAtoms(atoms, scale), band.training, stored=False), scale)
            for data, scale in zip(subcarriers, scales, strict=True)
        ]
    sensing = Sensing(atoms, band.training, stored=False)
    return [Part(data, sensing) for data in subcarriers]


class _BandOperator:
    """A _BandOperator joins the operators of all subcarriers. An atom's strength is the norm of its K strengths."""

    def __init__(self, operators: Sequence[Kronecker]) -> None:
        self._operators = operators
        self.paths, self.ris_atoms = operators[0].paths, operators[0].ris_atoms

    def beamform(self, projected: ComplexArray) -> ComplexArray:
        """Return the beams (L1, K·T), with the subcarriers side by side, from ``projected`` (K, L1·T)."""
        return np.hstack([operator.beamform(row) for operator, row in zip(self._operators, projected, strict=True)])

    def scan(self, beam: ComplexArray) -> RealArray:
        return _scan_jointly([operator.scan for operator in self._operators], beam)

    def make_partial_scan(self, atoms: IndexArray) -> PartialScan:
        return partial(_scan_jointly, [operator.make_partial_scan(atoms) for operator in self._operators])


def _scan_jointly(scans: list[PartialScan], beam: ComplexArray) -> RealArray:
    rows = beam.reshape(len(scans), -1)
    return np.sqrt(sum(scan(row) ** 2 for scan, row in zip(scans, rows, strict=True)))


def _solve(problems: list[Problem], options: _Options) -> list[Solution]:
    stop = _make_joint_stopping_rule(problems, options)
    selector = Selector(_BandOperator([problem.operator for problem in problems]))
    pursuits = [Pursuit(problem, stop) for problem in problems]
    support: list[int] = []
    while len(support) < stop.max_atoms:
        residuals = np.array([pursuit.residual for pursuit in pursuits])
        [(score, atom)] = selector.find_best(residuals, support)
        if score <= stop.threshold:
            break
        support.append(atom)
        for pursuit in pursuits:
            pursuit.add(atom)
    reliable_atoms_per_pilot = RELIABLE_ATOMS_PER_PILOT * min(len(problems), _BAND_GAIN)
    return [pursuit.solve_weights(reliable_atoms_per_pilot) for pursuit in pursuits]


def _make_joint_stopping_rule(problems: list[Problem], options: _Options) -> Stop:
    """Return the rule for scores that are summed over the subcarriers, with the false-alarm rate of one subcarrier."""
    rules = [make_stopping_rule(problem, options) for problem in problems]
    first, subcarriers = rules[0], len(rules)
    noise = float(np.mean([rule.noise_power for rule in rules]))
    if options.stop == "atoms":
        return Stop(first.max_atoms, subcarriers * first.threshold, noise)
    false_alarm = float(np.exp(-max(first.threshold / first.noise_power, 0)))
    return Stop(first.max_atoms, subcarriers * noise * compute_noise_quantile(subcarriers, false_alarm), noise)


METHOD = Method(_Options, _run, subcarriers=True, citation=POLAR_CITATION)
