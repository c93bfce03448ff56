"""P-NOMP: polar OMP whose atoms are refined off the grid by Newton steps.

B. Mamandipoor, D. Ramasamy and U. Madhow, "Newtonized Orthogonal Matching Pursuit: Frequency Estimation over the
Continuum", IEEE Transactions on Signal Processing, 2016.

Notes
-----
Each round detects the grid atom of largest normalised correlation with the residual, refines it alone, refines the
atoms in turn, and refits all gains by least squares. An atom is kept while it takes more than
σ²(ln(atoms in the dictionary) + noise_margin) out of the residual, with σ² the residual's own power. Every atom has its
own BS angle, RIS wave and gain: nothing tells the method that the channel is a product of two links.

Polar atoms off the grid: a plane wave at the BS, and a wave whose phase is a polynomial over the RIS.

Notes
-----
An atom is a(φ) dᵀ(θ), with a_m = exp(jπ m·φ)/√M and d_n = exp(j Σ θ_ab yₙᵃ zₙᵇ)/√N. Antennas and elements are counted
from the centres of their arrays, and (y, z) is in units of the RIS's radius R. The terms of degree 1 are the cosines,
and those of degree 2 the curvature. A spherical wave from distance r also has terms of each higher degree i, of about
kR (R/r)^(i−1) radians. An atom without them leaves a misfit that further atoms must patch, and an atom with free ones
fits noise. So each term beyond the cosines has a Gaussian prior of that size.

A sum of atoms fitted to Y, and the Newton steps that move them.

Notes
-----
With b = Γᵀd, the cost is ‖Y − Σ g a bᵀ‖² + (σ²/2) Σ θ²/var(θ). A step solves the Newton equations in the gains and the
parameters together, with the Hessian's expected value Re JᴴJ, which is never indefinite. Each column of J is a vector
over the antennas times one over the pilots, so JᴴJ is the entrywise product of two small Gram matrices.
"""

from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np

from hybridris.channel.geometry import Surface, as_columns, element_distances, grid_places, plane_wave
from hybridris.checks import Between, Count, Natural, NonNegative
from hybridris.dictionary.atoms import Atoms, RingAtoms, grid_cosines
from hybridris.dictionary.operators import times
from hybridris.estimators.grid.dk_odc import bs_grid
from hybridris.estimators.grid.framework import PolarOptions, Stage, conclude, offline_stage
from hybridris.estimators.grid.greedy import Selector
from hybridris.estimators.grid.problem import NOISE_FLOOR, Solution, tail_error
from hybridris.estimators.grid.warnings import shortfall
from hybridris.estimators.observation import Observation, bs_shape_of, surface_of
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, energy, power

# A term's prior deviation over kR (R/r)^(i−1) at the nearest r. The curvature sin²φ/2 reaches 1/2, and the higher
# coefficients, such as sin²φ cos φ/2, stay under 1/5.
CURVATURE_SPREAD, HIGHER_SPREAD = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Wavefronts:
    """A family of atoms. The parameters of one are its BS cosines, then its θ."""

    bs_axes: list[int]  # those with more than one antenna
    bs_terms: RealArray  # (axes, M), the phase that a unit of each cosine gives
    ris_terms: RealArray  # (terms, N), the same for each θ
    precisions: RealArray  # (axes + terms,), of the priors; 0 for a cosine

    def steering(self, parameters: RealArray) -> ComplexArray:
        """a of each row of ``parameters``, shape (atoms, M)."""
        return _unit_waves(parameters[:, : len(self.bs_axes)] @ self.bs_terms)

    def waves(self, parameters: RealArray) -> ComplexArray:
        """d of each row of ``parameters``, shape (atoms, N)."""
        return _unit_waves(parameters[:, len(self.bs_axes) :] @ self.ris_terms)


def _unit_waves(phases: RealArray) -> ComplexArray:
    return np.exp(1j * phases) / phases.shape[1] ** 0.5


def wavefronts(surface: Surface, bs_shape: tuple[int, int], nearest_m: float, degree: int, faint: float) -> Wavefronts:
    """With the terms up to ``degree`` that are expected to move the phase by more than ``faint`` rad²."""
    radius = max(surface.aperture, surface.pitch) / 2
    along_y, along_z = _centred(surface.shape) * surface.pitch / radius
    terms, precisions = [], []
    for of_y, of_z in exponents(surface.shape, degree):
        term = along_y**of_y * along_z**of_z
        variance = _spread(of_y + of_z, surface.wavenumber * radius, radius / nearest_m) ** 2
        if variance * term.var() > faint:
            terms.append(term - term.mean())
            precisions.append(1 / variance)
    axes = [axis for axis in (0, 1) if bs_shape[axis] > 1]
    ris_terms = np.reshape(terms, (len(terms), surface.elements))
    return Wavefronts(axes, np.pi * _centred(bs_shape)[axes], ris_terms, np.array([0.0] * len(axes) + precisions))


def exponents(shape: tuple[int, int], degree: int) -> list[tuple[int, int]]:
    """(a, b) of the terms up to ``degree`` that so many elements can tell apart."""
    pairs = ((total - of_z, of_z) for total in range(1, degree + 1) for of_z in range(total + 1))
    return [(of_y, of_z) for of_y, of_z in pairs if of_y < shape[0] and of_z < shape[1]]


def _centred(shape: tuple[int, int]) -> RealArray:
    places = grid_places(shape)
    return (places - places.mean(axis=0)).T


def _spread(degree: int, radius_phase: float, nearness: float) -> float:
    """``radius_phase`` is kR, and ``nearness`` R/r. Beyond R/r = 1 the series diverges, and says nothing."""
    if degree == 1:
        return np.inf
    return (CURVATURE_SPREAD if degree == 2 else HIGHER_SPREAD) * radius_phase * min(nearness, 1.0) ** (degree - 1)


def grid_parameters(family: Wavefronts, atoms: Atoms, bs_cosines: RealArray, index: int) -> RealArray:
    """Those of the dictionary's atom ``index`` at ``bs_cosines`` (2,)."""
    surface = atoms.surface
    ring, cell = divmod(index, atoms.grid[0] * atoms.grid[1])
    cosines = grid_cosines(atoms.grid, np.array([cell]))
    if isinstance(atoms, RingAtoms):  # only terms of degree 1 and 2 are in these phases, so the others come out as 0
        plane = np.pi * grid_places(surface.shape) @ cosines[0]
        phases = plane - surface.wavenumber * atoms.curvatures[ring] * np.sum(surface.positions() ** 2, axis=1)
    else:
        distance = np.array(atoms.distances[ring : ring + 1])
        phases = (
            surface.wavenumber
            * (distance - element_distances(surface, cosines / (2 * surface.spacing), distance))[:, 0]
        )
    coefficients = np.linalg.solve(family.ris_terms @ family.ris_terms.T, family.ris_terms @ phases)
    return np.concatenate([bs_cosines[family.bs_axes], coefficients])


RIDGE = 1e-10  # of a matrix's diagonal; keeps atoms that coincide solvable
SETTLED = 0.1  # of σ²; a step that promises less moves the fit by a fraction of its own uncertainty
DAMPINGS = (0.0, 1e-3, 3e-2, 1.0)  # of the Hessian's diagonal, tried in turn until the cost falls


class Model(NamedTuple):
    family: Wavefronts
    training: Array  # Γ, (N, T)


@dataclass(frozen=True, eq=False)
class Fit:
    """One row for each atom."""

    parameters: RealArray
    steering: ComplexArray  # a, (atoms, M)
    waves: ComplexArray  # d, (atoms, N)
    sensed: ComplexArray  # b, (atoms, T)
    gains: ComplexArray
    residual: ComplexArray  # (M, T)

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def atoms(self) -> tuple[Array, Array, Array, Array]:
        return self.parameters, self.steering, self.waves, self.sensed

    @property
    def signal(self) -> ComplexArray:
        return (self.steering.T * self.gains) @ self.sensed


def fit_at(model: Model, parameters: RealArray, target: ComplexArray) -> Fit:
    """The atoms at ``parameters``, with the least-squares gains for ``target`` (M, T)."""
    waves = model.family.waves(parameters)
    return _solved(parameters, model.family.steering(parameters), waves, times(waves, model.training), target)


def _solved(
    parameters: RealArray, steering: ComplexArray, waves: ComplexArray, sensed: ComplexArray, target: ComplexArray
) -> Fit:
    gains = np.linalg.solve(_damped(_gram(steering, sensed)), _correlations(steering, sensed, target))
    return Fit(parameters, steering, waves, sensed, gains, target - (steering.T * gains) @ sensed)


def _gram(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    return (left.conj() @ left.T) * (right.conj() @ right.T)


def _correlations(left: ComplexArray, right: ComplexArray, values: ComplexArray) -> ComplexArray:
    return np.vecdot(right, left.conj() @ values)


def _damped(matrix: Array, damping: float = 0.0) -> Array:
    damped = matrix.copy()
    damped.flat[:: len(matrix) + 1] = matrix.diagonal() * (1 + RIDGE + damping) + 1e-100
    return damped


def refit(fit: Fit) -> Fit:
    """With the least-squares gains of all atoms."""
    return _solved(*fit.atoms, fit.residual + fit.signal)


def part_of(fit: Fit, which: IndexArray) -> Fit:
    """The atoms ``which``, with the residual of the whole."""
    parameters, steering, waves, sensed = (rows[which] for rows in fit.atoms)
    return Fit(parameters, steering, waves, sensed, fit.gains[which], fit.residual)


def joined(fit: Fit, new: Fit) -> Fit:
    """``new`` was fitted to the residual of ``fit``."""
    parameters, steering, waves, sensed = map(np.concatenate, zip(fit.atoms, new.atoms, strict=True))
    return Fit(parameters, steering, waves, sensed, np.concatenate([fit.gains, new.gains]), new.residual)


def without(fit: Fit, atom: int) -> Fit:
    """The other atoms, refitted."""
    return _solved(*part_of(fit, np.delete(np.arange(len(fit)), atom)).atoms, fit.residual + fit.signal)


def worths(fit: Fit) -> RealArray:
    """How much the residual's energy would grow without each atom, for least-squares gains."""
    return power(fit.gains) / np.linalg.inv(_damped(_gram(fit.steering, fit.sensed))).diagonal().real


def cost(model: Model, fit: Fit, noise: float) -> float:
    return energy(fit.residual) + noise / 2 * float((fit.parameters**2 @ model.family.precisions).sum())


def newton_equations(model: Model, fit: Fit, noise: float) -> tuple[RealArray, RealArray]:
    """Half the cost's Hessian, and half its downhill slope, in Re g, Im g and the parameters of each atom in turn."""
    left, right = _jacobian(model, fit)
    hessian, downhill = _gram(left, right).real.copy(), _correlations(left, right, fit.residual).real
    pull, values = np.zeros((2, len(fit), 2 + fit.parameters.shape[1]))
    pull[:, 2:], values[:, 2:] = noise / 2 * model.family.precisions, fit.parameters
    hessian.flat[:: len(hessian) + 1] += pull.ravel()
    return hessian, downhill - (pull * values).ravel()


def _jacobian(model: Model, fit: Fit) -> tuple[ComplexArray, ComplexArray]:
    """The factors of each column of J, (columns, M) and (columns, T)."""
    family, unknowns = model.family, 2 + fit.parameters.shape[1]
    ris = 2 + len(family.bs_axes)  # where an atom's θ start
    left, right = fit.steering[:, None].repeat(unknowns, axis=1), fit.sensed[:, None].repeat(unknowns, axis=1)
    left[:, 1] *= 1j
    left[:, 2:] *= 1j * fit.gains[:, None, None]
    left[:, 2:ris] *= family.bs_terms
    turned = (fit.waves[:, None] * family.ris_terms).reshape(-1, len(model.training))
    right[:, ris:] = times(turned, model.training).reshape(right[:, ris:].shape)
    return left.reshape(-1, left.shape[-1]), right.reshape(-1, right.shape[-1])


def _step(model: Model, fit: Fit, noise: float) -> Fit | None:
    """None if no step is worth taking."""
    hessian, downhill = newton_equations(model, fit, noise)
    target, before = fit.residual + fit.signal, cost(model, fit, noise)
    for damping in DAMPINGS:
        step = np.linalg.solve(_damped(hessian, damping), downhill)
        if step @ downhill < SETTLED * noise:
            break
        moved = fit_at(model, fit.parameters + step.reshape(len(fit), -1)[:, 2:], target)
        if cost(model, moved, noise) < before:
            return moved
    return None


def descend(model: Model, fit: Fit, noise: float, steps: int) -> Fit:
    """After up to ``steps`` Newton steps on all the atoms of ``fit`` together."""
    for _ in range(steps):
        if (moved := _step(model, fit, noise)) is None:
            break
        fit = moved
    return fit


def refine(model: Model, fit: Fit, which: IndexArray, noise: float, steps: int) -> Fit:
    """``descend`` on the atoms ``which``, with the others held."""
    part = part_of(fit, which)
    if (moved := descend(model, part, noise, steps)) is part:
        return fit
    whole = replace(part_of(fit, np.arange(len(fit))), residual=moved.residual)
    for rows, own in zip((*whole.atoms, whole.gains), (*moved.atoms, moved.gains), strict=True):
        rows[which] = own
    return whole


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
    fit = fit_at(model, np.zeros((0, len(model.family.precisions))), stage.data.received)
    settled = True  # whether all atoms have been refined since the last was added
    for _ in range(ROUNDS * options.max_atoms + 1):
        noise = _noise_power(fit)
        detected = fit_at(model, detector.best(fit.residual)[None], fit.residual)
        new = descend(model, detected, noise, options.newton_steps)
        wanted = energy(new.signal) > threshold * noise
        if wanted and len(fit) < options.max_atoms:
            fit, settled = joined(fit, new), False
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
        fit = refine(model, fit, atom[None], noise, 1)
    return refit(refine(model, fit, which, noise, joint_steps))


def _pruned(fit: Fit, threshold: float) -> Fit:
    while len(fit) > 1 and (values := worths(fit)).min() < KEPT * threshold * _noise_power(fit):
        fit = without(fit, int(values.argmin()))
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
