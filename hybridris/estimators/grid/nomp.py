"""This module implements P-NOMP: polar OMP whose atoms are refined off the grid by Newton steps.

The file has three parts: the atoms, the Newton steps, and the search.

Notes
-----
**The atoms.** An atom is a(φ) dᵀ(θ), with a_m = exp(jπ m·φ)/√M and d_n = exp(j Σ θ_ab yₙᵃ zₙᵇ)/√N. Antennas and
elements are counted from the centres of their arrays, and (y, z) is in units of the RIS's radius R. The terms of degree
1 are the cosines, and those of degree 2 are the curvature. A spherical wave from distance r also has terms of each
higher degree i, of about kR (R/r)^(i−1) radians. An atom without them leaves a misfit that further atoms must correct,
and an atom with free ones fits noise. So each term beyond the cosines has a Gaussian prior of that size.

**The Newton steps.** With b = Γᵀd, the cost is ‖Y − Σ g a bᵀ‖² + (σ²/2) Σ θ²/var(θ). A step solves the Newton equations
in the gains and the parameters together. It uses the Hessian's expected value Re JᴴJ, which is never indefinite. Each
column of the Jacobian J is a vector over the antennas times one over the pilots, so JᴴJ is the entrywise product of two
small Gram matrices.

**The search.** Each round detects the grid atom with the largest normalised correlation, refines it alone, refines the
atoms in turn, and refits all gains by least squares. An atom is kept while it removes more than
σ²(ln(atoms in the dictionary) + noise_margin) from the residual, where σ² is the residual's own power. Every atom has
its own BS angle, RIS wave and gain. The method does not use the fact that the channel is a product of two channels.
"""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from hybridris.channel.geometry import Surface, compute_element_distances, list_grid_indices, pad_bs_cosines
from hybridris.channel.measurement import Measurement
from hybridris.checks import Between, Count, Natural, NonNegative
from hybridris.dictionary.atoms import Atoms, RingAtoms, compute_grid_cosines
from hybridris.dictionary.operators import multiply_rows
from hybridris.estimators.grid.dk_odc import make_bs_grid, steer_bs_grid
from hybridris.estimators.grid.framework import OfflineStage, PolarOptions, make_estimate, run_offline_stage
from hybridris.estimators.grid.greedy import Selector
from hybridris.estimators.grid.problem import NOISE_FLOOR, Solution, predict_overfit_error
from hybridris.estimators.grid.warnings import PredictedError, predict_error
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes
from hybridris.estimators.method import Method
from hybridris.estimators.observation import Observation, make_surface
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, energy, make_phasors, power

_CITATION = (
    'B. Mamandipoor, D. Ramasamy and U. Madhow, "Newtonized Orthogonal Matching Pursuit: Frequency Estimation '
    'over the Continuum", IEEE Transactions on Signal Processing, 2016'
)

# These are a term's prior deviation over kR (R/r)^(i−1) at the nearest r. The curvature sin²φ/2 reaches 1/2, and the
# higher coefficients, such as sin²φ cos φ/2, stay under 1/5.
_CURVATURE_DEVIATION, _HIGHER_DEVIATION = 0.5, 0.1

_RIDGE = 1e-10  # of a matrix's diagonal; keeps the equations solvable when atoms coincide
_MIN_DECREASE = 0.1  # of σ²; a step that predicts less moves the fit by a fraction of its own uncertainty
_DAMPINGS = (0.0, 1e-3, 3e-2, 1.0)  # of the Hessian's diagonal, tried in turn until the cost falls

_MARGIN = 6.0  # a refined atom is the best of a continuum, so noise gives it more energy than it gives a grid atom
# With few antennas, the atoms that are still to be found are a large part of the residual, so σ² is overestimated.
_SMALL_BS_ANTENNAS, _SMALL_BS_MARGIN = 8, 2.0
_MIN_COUPLING = 0.3  # |aᴴa′| of two atoms at the BS; sidelobes stay under this, and hardly let one atom move another
_FINAL_STEPS = 4  # times joint_steps, on all atoms before the search may end
_PRUNE_SHARE = 0.9  # of the threshold; an atom is dropped only under this, so that it is not detected again at once
_ROUNDS = 2  # times max_atoms; a round may also drop atoms, so their number alone would not end the search


@dataclass(frozen=True)
class _Options(PolarOptions):
    """These are the options of P-NOMP."""

    polish: Natural = 2
    newton_steps: Natural = 3  # R_s, on a new atom
    cycles: Natural = 1  # R_c, of one step on each atom in turn
    joint_steps: Natural = 2  # on coupled atoms together, which the 2016 paper does not have
    prune: bool = True  # drop an atom that later ones have made needless, which that paper does not do either
    degree: Annotated[int, Between(2, 6)] = 4  # of the phase over the RIS; 2 is the curvature alone
    noise_margin: NonNegative | None = None  # None is _MARGIN, or _SMALL_BS_MARGIN at a small BS
    max_atoms: Count = 100

    USUAL_NMSE: ClassVar[float] = 0.0  # it leaves the grid
    _ROWS_PER_PATH: ClassVar[float] = 1.5  # it searches for the BS angle of each atom again

    def count_bytes(self, sizes: Sizes) -> Allocations:
        # An atom has a complex gain, up to two BS cosines, and its θ. The joint steps take all atoms at once.
        per_atom = 4 + len(_list_exponents(sizes.surface.shape, self.degree))
        unknowns = min(self.max_atoms, sizes.antennas * sizes.pilots) * per_atom
        equations = 3 * COMPLEX_BYTES * unknowns * (unknowns + sizes.elements + sizes.pilots + sizes.antennas)
        return super().count_bytes(sizes) | {"max_atoms or degree": equations}


# The atoms


@dataclass(frozen=True, eq=False)
class _Wavefronts:
    """_Wavefronts are the family of all atoms. The parameters of one atom are its BS cosines, and then its θ."""

    bs_axes: list[int]  # the axes with more than one antenna
    bs_terms: RealArray  # (axes, M), the phase for a unit of each cosine
    ris_terms: RealArray  # (terms, N), the phase for a unit of each θ
    precisions: RealArray  # (axes + terms,), of the priors; 0 for a cosine
    measurement: Measurement

    def build_steering(self, parameters: RealArray) -> ComplexArray:
        """Return the vector a for each row of ``parameters``, shape (atoms, M)."""
        return _make_unit_waves(parameters[:, : len(self.bs_axes)] @ self.bs_terms)

    def observe_steering(self, parameters: RealArray) -> ComplexArray:
        """Return each vector a as Y shows it, at unit norm. Behind a combiner, that is a multiple of W a."""
        steering = self.measurement.combine_rows(self.build_steering(parameters))
        return steering if self.measurement.combiner is None else np.asarray(steering / _compute_norms(steering))

    def differentiate_steering(self, parameters: RealArray, observed: ComplexArray) -> ComplexArray:
        """Return the derivatives of the ``observed`` steering in the cosines, over j: (axes, atoms, rows of Y).

        The change of the norm is left out. It lies along the vector itself, so the atom's gain makes up for it.
        """
        if self.measurement.combiner is None:
            return observed * self.bs_terms[:, None]
        steering = self.build_steering(parameters)
        slopes = self.measurement.combine_rows(steering * self.bs_terms[:, None])
        return np.asarray(slopes / _compute_norms(self.measurement.combine_rows(steering)))

    def build_waves(self, parameters: RealArray) -> ComplexArray:
        """Return the vector d for each row of ``parameters``, shape (atoms, N)."""
        return _make_unit_waves(parameters[:, len(self.bs_axes) :] @ self.ris_terms)


def _compute_norms(rows: ComplexArray) -> RealArray:
    return np.sqrt(power(rows).sum(axis=1, keepdims=True) + 1e-300)


def _make_unit_waves(phases: RealArray) -> ComplexArray:
    return make_phasors(phases) * phases.shape[1] ** -0.5


def _make_wavefronts(
    surface: Surface, measurement: Measurement, nearest_m: float, degree: int, min_variance: float
) -> _Wavefronts:
    """Return the family with the terms up to ``degree`` whose expected phase variance exceeds ``min_variance`` rad²."""
    radius = max(surface.aperture, surface.pitches.min()) / 2
    along_y, along_z = surface.centred_positions().T / radius
    terms, precisions = [], []
    for power_y, power_z in _list_exponents(surface.shape, degree):
        term = along_y**power_y * along_z**power_z
        variance = _compute_prior_deviation(power_y + power_z, surface.wavenumber * radius, radius / nearest_m) ** 2
        if variance * term.var() > min_variance:
            terms.append(term - term.mean())
            precisions.append(1 / variance)
    axes = [axis for axis in (0, 1) if measurement.bs_shape[axis] > 1]
    return _Wavefronts(
        bs_axes=axes,
        bs_terms=np.pi * _make_centred_places(measurement.bs_shape)[axes],
        ris_terms=np.reshape(terms, (len(terms), surface.elements)),
        precisions=np.array([0.0] * len(axes) + precisions),
        measurement=measurement,
    )


def _list_exponents(shape: tuple[int, int], degree: int) -> list[tuple[int, int]]:
    """List the exponents (a, b) of the terms yᵃ zᵇ up to ``degree`` that an array of ``shape`` can distinguish."""
    pairs = ((total - power_z, power_z) for total in range(1, degree + 1) for power_z in range(total + 1))
    return [(power_y, power_z) for power_y, power_z in pairs if power_y < shape[0] and power_z < shape[1]]


def _make_centred_places(shape: tuple[int, int]) -> RealArray:
    """Return the indices along y and z from the centre of an array, shape (2, elements)."""
    places = list_grid_indices(shape)
    return (places - places.mean(axis=0)).T


def _compute_prior_deviation(degree: int, radius_phase: float, nearness: float) -> float:
    """Return the prior deviation of a term's θ, in radians. ``radius_phase`` is kR, and ``nearness`` is R/r.

    Beyond R/r = 1 the series diverges and gives no information, so the ratio is clipped there.
    """
    if degree == 1:
        return np.inf
    factor = _CURVATURE_DEVIATION if degree == 2 else _HIGHER_DEVIATION
    return factor * radius_phase * min(nearness, 1.0) ** (degree - 1)


def _compute_grid_parameters(family: _Wavefronts, atoms: Atoms, bs_cosines: RealArray, index: int) -> RealArray:
    """Return the parameters of the dictionary's atom ``index`` at the BS direction ``bs_cosines`` (2,)."""
    surface = atoms.surface
    ring, cell = divmod(index, atoms.grid[0] * atoms.grid[1])
    cosines = compute_grid_cosines(atoms.grid, np.array([cell]))
    if isinstance(atoms, RingAtoms):  # these phases have only terms of degree 1 and 2, so the others come out as 0
        plane = np.pi * list_grid_indices(surface.shape) @ cosines[0]
        phases = plane - surface.wavenumber * atoms.curvatures[ring] * np.sum(surface.positions() ** 2, axis=1)
    else:
        distance = np.array(atoms.distances[ring : ring + 1])
        distances = compute_element_distances(surface, cosines / (2 * surface.spacings), distance)
        phases = surface.wavenumber * (distance - distances)[:, 0]
    coefficients = np.linalg.solve(family.ris_terms @ family.ris_terms.T, family.ris_terms @ phases)
    return np.concatenate([bs_cosines[family.bs_axes], coefficients])


# The Newton steps


class _Model(NamedTuple):
    """A _Model is what turns the parameters of atoms into received pilots."""

    family: _Wavefronts
    training: Array  # Γ, (N, T)


@dataclass(frozen=True, eq=False)
class _Fit:
    """A _Fit is a sum of atoms that was fitted to Y. Each array except the residual has one row for each atom."""

    parameters: RealArray
    steering: ComplexArray  # a, (atoms, M)
    waves: ComplexArray  # d, (atoms, N)
    sensed: ComplexArray  # b, (atoms, T)
    gains: ComplexArray  # g, (atoms,)
    residual: ComplexArray  # (M, T)

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def atoms(self) -> tuple[Array, Array, Array, Array]:
        return self.parameters, self.steering, self.waves, self.sensed

    @property
    def signal(self) -> ComplexArray:
        return _add_atoms(self.steering, self.gains, self.sensed)


def _add_atoms(steering: ComplexArray, gains: ComplexArray, sensed: ComplexArray) -> ComplexArray:
    """Return Σ g a bᵀ, shape (M, T). ``dot`` is several times faster than ``@`` for a single atom."""
    return np.asarray(np.dot(steering.T * gains, sensed))


def _fit_atoms(model: _Model, parameters: RealArray, target: ComplexArray) -> _Fit:
    """Return the atoms at ``parameters``, with the least-squares gains for ``target`` (M, T)."""
    steering, waves = model.family.observe_steering(parameters), model.family.build_waves(parameters)
    return _solve_gains(parameters, steering, waves, multiply_rows(waves, model.training), target)


def _solve_gains(
    parameters: RealArray, steering: ComplexArray, waves: ComplexArray, sensed: ComplexArray, target: ComplexArray
) -> _Fit:
    gains = np.linalg.solve(_damp(_compute_gram(steering, sensed)), _correlate(steering, sensed, target))
    return _Fit(parameters, steering, waves, sensed, gains, target - _add_atoms(steering, gains, sensed))


def _compute_gram(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """Return the Gram matrix of the outer products of the rows of ``left`` (count, M) and ``right`` (count, T)."""
    return (left.conj() @ left.T) * (right.conj() @ right.T)


def _correlate(left: ComplexArray, right: ComplexArray, values: ComplexArray) -> ComplexArray:
    """Correlate ``values`` (M, T) with the outer product of each row of ``left`` and the same row of ``right``."""
    return np.vecdot(right, left.conj() @ values)


def _damp(matrix: Array, damping: float = 0.0) -> Array:
    damped = matrix.copy()
    damped.ravel()[:: len(matrix) + 1] = matrix.diagonal() * (1 + _RIDGE + damping) + 1e-100
    return damped


def _take_atoms(fit: _Fit, which: IndexArray | slice) -> _Fit:
    """Return the atoms ``which``, with the residual of the whole fit."""
    atoms = fit.parameters[which], fit.steering[which], fit.waves[which], fit.sensed[which]
    return _Fit(*atoms, fit.gains[which], fit.residual)


def _join_fits(fit: _Fit, new: _Fit) -> _Fit:
    """Return the atoms of both fits. ``new`` must have been fitted to the residual of ``fit``."""
    parameters, steering, waves, sensed = map(np.concatenate, zip(fit.atoms, new.atoms, strict=True))
    return _Fit(parameters, steering, waves, sensed, np.concatenate([fit.gains, new.gains]), new.residual)


def _compute_cost(model: _Model, fit: _Fit, noise: float) -> float:
    return energy(fit.residual) + noise / 2 * float((fit.parameters**2 @ model.family.precisions).sum())


def _build_newton_equations(model: _Model, fit: _Fit, noise: float) -> tuple[RealArray, RealArray]:
    """Return half the cost's Hessian and half its negative gradient.

    The unknowns are Re g of all atoms, then Im g, and then each parameter.
    """
    left, right = _build_jacobian_factors(model, fit)
    # A column of J is the left factor of one unknown times b, or a times the right factor of one θ.
    of_left = [*range(len(left)), *[0] * (len(right) - 1)]
    of_right = [*[0] * len(left), *range(1, len(right))]
    products = _compute_column_gram(left, of_left)
    products *= _compute_column_gram(right, of_right)
    hessian = products.real.copy()
    seen = (left.reshape(-1, left.shape[-1]).conj() @ fit.residual).reshape(len(left), len(fit), -1)
    negative_gradient = np.concatenate([np.vecdot(right[0], seen), np.vecdot(right[1:], seen[0])]).real
    penalties = noise / 2 * model.family.precisions
    hessian.ravel()[:: len(hessian) + 1][2 * len(fit) :] += penalties.repeat(len(fit))
    negative_gradient[2:] -= (penalties * fit.parameters).T
    return hessian, negative_gradient.ravel()


def _build_jacobian_factors(model: _Model, fit: _Fit) -> tuple[ComplexArray, ComplexArray]:
    """Return the factors of J: a, j·a and the slopes of g·a, (·, atoms, M); b and the slopes of g·b, (·, atoms, T)."""
    family, turned_gains = model.family, 1j * fit.gains[:, None]
    bs_slopes = turned_gains * family.differentiate_steering(fit.parameters, fit.steering)
    derivatives = (fit.waves * family.ris_terms[:, None]).reshape(-1, len(model.training))
    ris_slopes = turned_gains * multiply_rows(derivatives, model.training).reshape(-1, *fit.sensed.shape)
    left = np.concatenate([fit.steering[None], 1j * fit.steering[None], bs_slopes])
    return left, np.concatenate([fit.sensed[None], ris_slopes])


def _compute_column_gram(factors: ComplexArray, which: list[int]) -> ComplexArray:
    """Return the Gram matrix of all rows of ``factors[which]``. A factor that is repeated is multiplied only once."""
    kinds, atoms, length = factors.shape
    rows = factors.reshape(-1, length)
    gram = (rows.conj() @ rows.T).reshape(kinds, atoms, kinds, atoms)
    return gram.take(which, axis=2).take(which, axis=0).reshape(len(which) * atoms, -1)


def _take_newton_step(model: _Model, fit: _Fit, noise: float) -> _Fit | None:
    """Return the fit after one damped Newton step, or None if no step lowers the cost by enough."""
    hessian, negative_gradient = _build_newton_equations(model, fit, noise)
    for damping in _DAMPINGS:
        _, step, failed = dposv(_damp(hessian, damping).T, negative_gradient, lower=True, overwrite_a=True)
        if failed:
            continue
        if step @ negative_gradient < _MIN_DECREASE * noise:
            break
        moved = _fit_atoms(model, fit.parameters + step.reshape(-1, len(fit))[2:].T, fit.residual + fit.signal)
        if _compute_cost(model, moved, noise) < _compute_cost(model, fit, noise):
            return moved
    return None


def _refine_all(model: _Model, fit: _Fit, noise: float, steps: int) -> _Fit:
    """Take up to ``steps`` Newton steps on all atoms together. If none is taken, return ``fit`` itself."""
    for _ in range(steps):
        moved = _take_newton_step(model, fit, noise)
        if moved is None:
            break
        fit = moved
    return fit


def _refine_in_place(model: _Model, fit: _Fit, which: IndexArray | slice, noise: float, steps: int) -> None:
    """Take up to ``steps`` Newton steps on the atoms ``which``, and hold the others fixed."""
    part = _take_atoms(fit, which)
    moved = _refine_all(model, part, noise, steps)
    if moved is not part:
        fit.residual[:] = moved.residual
        for rows, moved_rows in zip((*fit.atoms, fit.gains), (*moved.atoms, moved.gains), strict=True):
            rows[which] = moved_rows


# The search


def _run(observation: Observation, options: _Options, link: Link | None, shared: SharedWork) -> Estimate:
    stage = run_offline_stage(observation, options, link, shared)
    surface, measurement, nearest_m = make_surface(observation), stage.data.measurement, observation.distance_m[0]
    family = _make_wavefronts(surface, measurement, nearest_m, options.degree, _compute_min_variance(stage))
    fit, converged = _search(stage, _Model(family, stage.data.training), options)
    at_antennas = measurement.scale_to_rows(family.build_steering(fit.parameters).T)
    channel = (at_antennas * fit.gains) @ fit.waves * stage.data.channel_scale
    solution, error = _assess_fit(stage, fit, converged)
    return make_estimate(stage, channel, solution, error)


def _compute_min_variance(stage: OfflineStage) -> float:
    """Return the smallest phase variance, in rad², that Y could show if it were a single atom."""
    # With more paths than this, the median eigenvalue is signal and does not measure the noise.
    is_noise_measured = 2 * len(stage.bs_cosines) < min(stage.data.received.shape)
    noise = stage.diagnostics.noise_power if is_noise_measured else 0
    return max(noise, NOISE_FLOOR) / stage.problem.samples


class _Detector:
    """A _Detector scans the polar grid at the link's BS angles, and at the BS direction of the strongest residual."""

    def __init__(self, stage: OfflineStage, model: _Model, span: tuple[float, float]) -> None:
        self._operator, self._family = stage.problem.operator, model.family
        self._selector = Selector(self._operator)
        self._link_cosines = pad_bs_cosines(stage.bs_cosines)
        self._grid = make_bs_grid(stage.data.measurement.bs_shape, span)
        self._grid_adjoint = steer_bs_grid(stage.data.measurement, span)

    def detect(self, residual: ComplexArray) -> RealArray:
        """Return the parameters of the grid atom that best matches ``residual`` (M, T)."""
        operator, atoms = self._operator, self._operator.sensing.atoms
        assert isinstance(atoms, Atoms)
        beams = self._grid_adjoint @ residual
        cell = int(power(beams).sum(axis=1).argmax())
        strengths = operator.scan(beams[cell])
        [(link_score, link_atom)] = self._selector.find_best(operator.project(residual), [])
        if strengths.max() ** 2 > link_score:
            return _compute_grid_parameters(self._family, atoms, self._grid[cell], int(strengths.argmax()))
        path, index = divmod(link_atom, operator.ris_atoms)
        return _compute_grid_parameters(self._family, atoms, self._link_cosines[path], index)


def _search(stage: OfflineStage, model: _Model, options: _Options) -> tuple[_Fit, bool]:
    """Return the fit, and whether the noise stop ended the search."""
    detector = _Detector(stage, model, options.bs_cosines)
    threshold = _compute_threshold(stage, options.noise_margin)
    fit = _fit_atoms(model, np.zeros((0, len(model.family.precisions))), stage.data.received)
    is_refined = True  # whether all atoms have been refined since the last one was added
    for _ in range(_ROUNDS * options.max_atoms + 1):
        noise = _estimate_noise_power(fit)
        detected = _fit_atoms(model, detector.detect(fit.residual)[None], fit.residual)
        new = _refine_all(model, detected, noise, options.newton_steps)
        is_significant = energy(new.signal) > threshold * noise
        if is_significant and len(fit) < options.max_atoms:
            fit = _join_fits(fit, new)
            coupled = np.flatnonzero(np.abs(fit.steering @ new.steering[0].conj()) > _MIN_COUPLING)
            fit = _refine_cyclically(model, fit, coupled, options.cycles, options.joint_steps)
            is_refined = False
        elif is_refined:
            return fit, not is_significant
        else:
            final_steps = _FINAL_STEPS * options.joint_steps
            fit = _refine_cyclically(model, fit, np.arange(len(fit)), options.cycles, final_steps)
            is_refined = True
        if options.prune:
            fit = _prune(fit, threshold)
    return fit, False


def _compute_threshold(stage: OfflineStage, margin: float | None) -> float:
    """Return the energy that an atom must remove from the residual, in units of σ²."""
    if margin is None:
        margin = _MARGIN if len(stage.data.received) > _SMALL_BS_ANTENNAS else _SMALL_BS_MARGIN
    return float(np.log(stage.problem.operator.paths * stage.problem.operator.ris_atoms)) + margin


def _estimate_noise_power(fit: _Fit) -> float:
    """Return the residual's energy over the number of complex samples that the fit has left free."""
    fitted_samples = len(fit) + fit.parameters.size / 2
    return max(energy(fit.residual) / max(fit.residual.size - fitted_samples, 1), NOISE_FLOOR)


def _refine_cyclically(model: _Model, fit: _Fit, which: IndexArray, cycles: int, joint_steps: int) -> _Fit:
    """Refine the atoms ``which`` one at a time, then together, and then refit the gains of all atoms."""
    noise, fit = _estimate_noise_power(fit), deepcopy(fit)
    for atom in which.tolist() * cycles:
        _refine_in_place(model, fit, slice(atom, atom + 1), noise, 1)
    _refine_in_place(model, fit, which, noise, joint_steps)
    return _solve_gains(*fit.atoms, fit.residual + fit.signal)


def _prune(fit: _Fit, threshold: float) -> _Fit:
    """Drop the least useful atom and refit the gains, for as long as one is clearly under the threshold."""
    while len(fit) > 1:
        # Without each atom, the energy of the least-squares residual would grow by this much.
        gram = _damp(_compute_gram(fit.steering, fit.sensed))
        losses = power(fit.gains) / np.linalg.inv(gram).diagonal().real
        if not losses.min() < _PRUNE_SHARE * threshold * _estimate_noise_power(fit):
            break
        others = _take_atoms(fit, np.delete(np.arange(len(fit)), int(losses.argmin())))
        fit = _solve_gains(*others.atoms, fit.residual + fit.signal)
    return fit


def _assess_fit(stage: OfflineStage, fit: _Fit, converged: bool) -> tuple[Solution, PredictedError]:
    """Judge the fit like that of a grid method, with each atom counted on the nearest of the link's BS paths."""
    operator = stage.problem.operator
    nearest_paths = np.abs(fit.steering.conj() @ operator.steering).argmax(axis=1)
    support = nearest_paths * operator.ris_atoms
    inside = operator.project(fit.residual)
    problem = replace(stage.problem, outside_energy=energy(fit.residual) - energy(inside))
    overfit_error = predict_overfit_error(problem, support, fit.gains)
    solution = Solution(support, fit.gains, _estimate_noise_power(fit), len(fit), converged, overfit_error)
    return solution, predict_error(stage.diagnostics.noise_power, inside, problem, solution)


METHOD = Method(_Options, _run, citation=_CITATION)
