"""P-NOMP: polar OMP whose atoms are refined off the grid by Newton steps.

B. Mamandipoor, D. Ramasamy and U. Madhow, "Newtonized Orthogonal Matching Pursuit: Frequency Estimation over the
Continuum", IEEE Transactions on Signal Processing, 2016.

Notes
-----
Each round detects the grid atom of largest normalised correlation with the residual, refines it alone, refines the
atoms in turn, and refits all gains by least squares. An atom is kept while it takes more than
σ²(ln(atoms in the dictionary) + noise_margin) out of the residual, with σ² the residual's own power. Every atom has its
own BS angle, RIS wave and gain: nothing tells the method that the channel is a product of two links.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from hybridris.channel.steering import as_columns, plane_wave
from hybridris.checks import Between, Count, Natural, NonNegative
from hybridris.dictionary.atoms import Atoms
from hybridris.estimators.grid import newton
from hybridris.estimators.grid.dk_odc import bs_grid
from hybridris.estimators.grid.doubts import shortfall
from hybridris.estimators.grid.framework import PolarOptions, Stage, conclude, offline_stage
from hybridris.estimators.grid.newton import Fit, Model
from hybridris.estimators.grid.problem import NOISE_FLOOR, Solution, tail_error
from hybridris.estimators.grid.selector import Selector
from hybridris.estimators.grid.wavefront import grid_parameters, wavefronts
from hybridris.estimators.observation import Observation, bs_shape_of, surface_of
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared import SharedWork
from hybridris.types import ComplexArray, IndexArray, RealArray, energy, power

MARGIN = 6.0  # a refined atom is the best of a continuum, so noise gives it more than it gives one on the grid
# With few antennas, the atoms still to be found are a large part of the residual, and so σ² is overstated.
SMALL_BS, SMALL_BS_MARGIN = 8, 2.0
COUPLED = 0.3  # |aᴴa′| of two atoms at the BS; sidelobes stay under this, and through them an atom hardly moves another
FINAL_STEPS = 4  # times joint_steps, on all atoms before the search may end
KEPT = 0.9  # of the threshold; an atom is dropped only under this, so that it is not at once detected again
ROUNDS = 2  # times max_atoms; a round may also drop atoms, so their number alone would not end the search


@dataclass(frozen=True)
class Options(PolarOptions):
    polish: Natural = 2
    newton_steps: Natural = 3  # R_s, on a new atom
    cycles: Natural = 1  # R_c, of one step on each atom in turn
    joint_steps: Natural = 2  # on coupled atoms together, which the 2016 paper does not have
    prune: bool = True  # drop an atom that later ones have made needless, which it does not have either
    degree: Annotated[int, Between(2, 6)] = 4  # of the phase over the RIS; 2 is the curvature alone
    noise_margin: NonNegative | None = None  # MARGIN, or SMALL_BS_MARGIN
    max_atoms: Count = 100


class Detector:
    """Scans the polar grid at the link's BS angles, and at the BS direction that holds most of the residual."""

    def __init__(self, stage: Stage, model: Model, span: tuple[float, float]) -> None:
        self._operator, self._family = stage.problem.operator, model.family
        self._selector = Selector(self._operator)
        self._link = np.zeros((len(stage.cosines), 2))
        self._link[:, : stage.cosines.ndim] = as_columns(stage.cosines)
        self._grid = bs_grid(bs_shape_of(stage.observation), span)
        self._grid_adjoint = plane_wave(bs_shape_of(stage.observation), self._grid).conj().T

    def best(self, residual: ComplexArray) -> RealArray:
        """The parameters of the best grid atom."""
        operator, atoms = self._operator, self._operator.sensing.atoms
        assert isinstance(atoms, Atoms)
        beams = self._grid_adjoint @ residual
        cell = int(power(beams).sum(axis=1).argmax())
        strengths = operator.strengths(beams[cell])
        [(score, atom)] = self._selector.best(operator.project(residual), [])
        if strengths.max() ** 2 > score:
            return grid_parameters(self._family, atoms, self._grid[cell], int(strengths.argmax()))
        path, index = divmod(atom, operator.ris_atoms)
        return grid_parameters(self._family, atoms, self._link[path], index)


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    stage = offline_stage(observation, options, link, shared)
    geometry = (surface_of(observation), bs_shape_of(observation), observation.distance_m[0])
    family = wavefronts(*geometry, options.degree, _faint_phase(stage))
    fit, converged = pursue(stage, Model(family, stage.data.training), options)
    channel = (fit.steering.T * fit.gains) @ fit.waves * stage.data.channel_scale
    return _concluded(stage, fit, channel, converged)


def _faint_phase(stage: Stage) -> float:
    """The least change of phase, in rad², that Y could show if it were a single atom."""
    measured = 2 * len(stage.cosines) < min(stage.data.received.shape)  # or else the median eigenvalue is signal
    return max(stage.signs.noise if measured else 0, NOISE_FLOOR) / stage.problem.samples


def pursue(stage: Stage, model: Model, options: Options) -> tuple[Fit, bool]:
    """The fit, and whether the noise stop ended it."""
    detector, threshold = Detector(stage, model, options.bs_cosines), _threshold(stage, options.noise_margin)
    fit = newton.fit_at(model, np.zeros((0, len(model.family.precisions))), stage.data.received)
    settled = True  # whether all atoms have been refined since the last was added
    for _ in range(ROUNDS * options.max_atoms + 1):
        noise = _noise_power(fit)
        detected = newton.fit_at(model, detector.best(fit.residual)[None], fit.residual)
        new = newton.descend(model, detected, noise, options.newton_steps)
        wanted = energy(new.signal) > threshold * noise
        if wanted and len(fit) < options.max_atoms:
            fit, settled = newton.joined(fit, new), False
            fit = _refined(model, fit, _coupled(fit, new), options.cycles, options.joint_steps)
        elif settled:
            return fit, not wanted
        else:
            fit = _refined(model, fit, np.arange(len(fit)), options.cycles, FINAL_STEPS * options.joint_steps)
            settled = True
        if options.prune:
            fit = _pruned(fit, threshold)
    return fit, False


def _threshold(stage: Stage, margin: float | None) -> float:
    """The energy that an atom must take out of the residual, in units of σ²."""
    if margin is None:
        margin = MARGIN if len(stage.data.received) > SMALL_BS else SMALL_BS_MARGIN
    return float(np.log(stage.problem.operator.paths * stage.problem.operator.ris_atoms)) + margin


def _noise_power(fit: Fit) -> float:
    """The residual's power over the samples that the fit has left free."""
    spent = len(fit) + fit.parameters.size / 2
    return max(energy(fit.residual) / max(fit.residual.size - spent, 1), NOISE_FLOOR)


def _coupled(fit: Fit, new: Fit) -> IndexArray:
    return np.flatnonzero(np.abs(fit.steering @ new.steering[0].conj()) > COUPLED)


def _refined(model: Model, fit: Fit, which: IndexArray, cycles: int, joint_steps: int) -> Fit:
    """Cyclic refinement of the atoms ``which``, then joint steps on them, then the least-squares gains of all."""
    noise = _noise_power(fit)
    for atom in np.tile(which, cycles):
        fit = newton.refine(model, fit, atom[None], noise, 1)
    return newton.refit(newton.refine(model, fit, which, noise, joint_steps))


def _pruned(fit: Fit, threshold: float) -> Fit:
    while len(fit) > 1 and (worths := newton.worths(fit)).min() < KEPT * threshold * _noise_power(fit):
        fit = newton.without(fit, int(worths.argmin()))
    return fit


def _concluded(stage: Stage, fit: Fit, channel: ComplexArray, converged: bool) -> Estimate:
    """Judged as a grid method's fit is, with each atom counted on the nearest of the link's BS paths."""
    operator = stage.problem.operator
    support = np.abs(fit.steering.conj() @ operator.steering).argmax(axis=1) * operator.ris_atoms
    inside = operator.project(fit.residual)
    problem = replace(stage.problem, outside=energy(fit.residual) - energy(inside))
    hidden = tail_error(problem, support, fit.gains)
    solution = Solution(support, fit.gains, _noise_power(fit), len(fit), converged, hidden)
    return conclude(stage, channel, solution, shortfall(stage.signs.noise, inside, problem, solution))
