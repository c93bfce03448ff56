"""This module runs the two-timescale framework (Algorithm 3): DK-ODC offline, and then any sparse solver online.

It also holds the options that all grid methods share. They choose the dictionary, and predict the memory of a call.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Literal

import numpy as np

from hybridris.channel.geometry import Surface, as_columns
from hybridris.channel.measurement import Measurement
from hybridris.checks import Cosine, Count, InputError, Natural, check_order
from hybridris.dictionary.atoms import (
    Atoms,
    DistanceAtoms,
    RingAtoms,
    compute_bs_beams,
    count_cached_bytes,
    count_rings,
    get_polar_grid,
)
from hybridris.dictionary.operators import Sensing, multiply_rows, project_off
from hybridris.estimators.grid.dk_odc import find_bs_cosines, make_steering_basis, polish_cosines
from hybridris.estimators.grid.problem import Problem, Solution, Solver, make_problem
from hybridris.estimators.grid.warnings import Diagnostics, PredictedError, diagnose, judge_fit, predict_error
from hybridris.estimators.memory import COMPLEX_BYTES, Allocations, Sizes, count_common_bytes
from hybridris.estimators.observation import (
    Normalised,
    Observation,
    find_direct,
    make_angle_link,
    make_surface,
    normalise,
)
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import Array, ComplexArray, RealArray, energy, power

STALE_WARNING = "The link no longer matches the data. The BS angles have changed, so they were found again."
_STALE_SHARE = 0.1  # of the signal's energy; new angles must explain this much more before they replace the link
_SAME_ANGLE = 0.05  # a difference of cosines times the antennas along that axis; closer paths count as one


@dataclass(frozen=True)
class AngularOptions:
    """These are the options of DK-ODC, for a method on the angular dictionary, which has N atoms."""

    bs_paths: Count = 4  # L1
    bs_cosines: tuple[Cosine, Cosine] = (-1.0, 1.0)  # the span of the BS grid
    polish: Natural = 0  # further passes of refinement, which the paper does not have
    remove_direct: bool = False  # remove what is the same in every pilot, at the cost of one pilot

    _DICTIONARY_KEYS: ClassVar[str] = "ris_shape or pilots"  # what to lower if the dictionary does not fit in memory
    USUAL_NMSE: ClassVar[float] = np.inf  # that the grid can cost on a clean channel. This one has no near field.
    # With no more rows of a combiner for each path, the BS angles are wrong in a third of the trials.
    _ROWS_PER_PATH: ClassVar[float] = 2

    def __post_init__(self) -> None:
        check_order(self.bs_cosines, "bs_cosines", strict=True)

    def make_dictionary(self, observation: Observation) -> Atoms:
        """Return the RIS-side dictionary D."""
        return RingAtoms(make_surface(observation), observation.ris_shape)

    @property
    def stores_sensing(self) -> bool:
        """This says whether the method holds all of Γᵀ D in memory."""
        return True

    def list_row_warnings(self, measurement: Measurement) -> list[str]:
        """Warn if a combiner has too few rows for a search of the BS angles. Wrong angles then fit Y almost as well."""
        if measurement.rows > min(self._ROWS_PER_PATH * self.bs_paths, measurement.antennas - 1):
            return []
        return [
            f"The combiner has only {measurement.rows} rows for bs_paths = {self.bs_paths}, so this method often finds "
            "wrong BS angles. Use more rows, or gridless."
        ]

    def count_ris_atoms(self, sizes: Sizes) -> int:
        return sizes.elements

    def count_measurements(self, sizes: Sizes) -> int:
        """Count the L1·T measurements that remain after Y is projected on the BS angles."""
        return min(self.bs_paths, sizes.antennas) * sizes.pilots

    def count_bytes(self, sizes: Sizes) -> Allocations:
        """Predict the large allocations of one call. A method that needs more extends this."""
        allocations = count_common_bytes(sizes)
        allocations["antennas"] = 4 * COMPLEX_BYTES * sizes.antennas**2
        allocations["pilots"] = 2 * COMPLEX_BYTES * sizes.pilots**2
        allocations[self._DICTIONARY_KEYS] = self.count_dictionary_bytes(sizes)
        return allocations

    def count_dictionary_bytes(self, sizes: Sizes) -> float:
        """Count the bytes of Γᵀ D, and of a few values for each atom on each BS path."""
        stored_rows = sizes.pilots if self.stores_sensing else 0
        return COMPLEX_BYTES * self.count_ris_atoms(sizes) * (stored_rows + 4 * self.bs_paths)


@dataclass(frozen=True)
class PolarOptions(AngularOptions):
    """These are the options of DK-ODC and of the polar dictionary. By default the geometry decides its size."""

    grid: tuple[Count, Count] | None = None  # directions along y and z
    rings: Count | None = None  # S
    sampling: Literal["curvature", "distance"] = "curvature"  # what is evenly spaced from ring to ring

    USUAL_NMSE: ClassVar[float] = 0.4
    _DICTIONARY_KEYS: ClassVar[str] = "ris_shape, pilots, grid or rings (or raise distance_m)"

    def choose_grid_and_rings(self, surface: Surface, nearest_m: float) -> tuple[tuple[int, int], int]:
        """Return the numbers of directions along (y, z), and the number of rings."""
        grid = self.grid or get_polar_grid(surface)
        if grid[0] < surface.shape[0] or grid[1] < surface.shape[1]:
            raise InputError(
                f"grid {list(grid)} is coarser than ris_shape {list(surface.shape)}. "
                "Give at least one direction for each element, along both axes."
            )
        return grid, self.rings or count_rings(surface, nearest_m)

    def make_dictionary(self, observation: Observation) -> Atoms:
        surface = make_surface(observation)
        nearest, farthest = observation.distance_m
        grid, rings = self.choose_grid_and_rings(surface, nearest)
        if self.sampling == "distance":
            return DistanceAtoms(surface, grid, tuple(np.linspace(nearest, farthest, rings)))
        return RingAtoms(surface, grid, tuple(np.linspace(0, 1 / (2 * nearest), rings)))

    def count_ris_atoms(self, sizes: Sizes) -> int:
        grid, rings = self.choose_grid_and_rings(sizes.surface, sizes.nearest_m)
        return grid[0] * grid[1] * rings

    def count_dictionary_bytes(self, sizes: Sizes) -> float:
        needed = super().count_dictionary_bytes(sizes)
        if self.sampling == "distance":  # D is cached, and Γᵀ D is in single precision, at half the size
            atoms = self.count_ris_atoms(sizes)
            needed += count_cached_bytes(sizes.elements, atoms) - COMPLEX_BYTES / 2 * atoms * sizes.pilots
        return needed


@dataclass(frozen=True, eq=False)
class OfflineStage:
    """An OfflineStage holds what DK-ODC leaves to a solver."""

    observation: Observation
    data: Normalised
    options: AngularOptions
    link: Link
    bs_cosines: RealArray  # of the problem's BS paths
    problem: Problem
    diagnostics: Diagnostics
    warnings: tuple[str, ...]


def run_two_timescale(
    solve: Solver, observation: Observation, options: AngularOptions, link: Link | None, shared: SharedWork
) -> Estimate:
    """Run ``solve`` at the BS angles of DK-ODC, or at those of ``link`` if they still match the data."""
    stage = run_offline_stage(observation, options, link, shared)
    problem, operator = stage.problem, stage.problem.operator
    solution = solve(problem, options)
    path_channels = operator.build_path_channels(solution.support, solution.weights)
    residual = problem.projected - operator.mixing @ multiply_rows(path_channels, stage.data.training)
    channel = problem.at_antennas @ (path_channels * stage.data.channel_scale)
    error = predict_error(stage.diagnostics.noise_power, residual, problem, solution)
    return make_estimate(stage, channel, solution, error)


def run_offline_stage(
    observation: Observation, options: AngularOptions, link: Link | None, shared: SharedWork
) -> OfflineStage:
    """Find the BS angles unless ``link`` still matches the data, and set up the sparse problem at those angles."""
    remove_direct = options.remove_direct
    data = shared.get(("normalised", remove_direct), lambda: prepare_data(observation, options))
    measurement = data.measurement

    def run_dk_odc() -> RealArray:
        settings, passes = (options.bs_paths, options.bs_cosines), options.polish
        find = partial(find_bs_cosines, data.received, data.training, observation.ris_shape, measurement, *settings)
        found = shared.get(("dk_odc", settings, remove_direct), find, small=True)
        polish = partial(polish_cosines, [data.received], [1.0], measurement, found, passes)
        return shared.get(("polish", settings, remove_direct, passes), polish, small=True) if passes else found

    warnings = []
    if link is not None and is_stale(data, drop_repeats(link.bs_cosines, measurement), run_dk_odc):
        warnings.append(STALE_WARNING)
        link = None
    if link is None:
        link = make_angle_link(observation, run_dk_odc())
        warnings += options.list_row_warnings(measurement)
    atoms = options.make_dictionary(observation)
    if isinstance(atoms, DistanceAtoms):
        # This is a request of its own, so that later observations with the same Γ are not charged for it.
        shared.get(("cached", atoms), atoms.fill_cache)
    sensing = shared.get((atoms, remove_direct), lambda: Sensing(atoms, data.training), training_only=True)
    cosines = get_link_cosines(link, measurement)
    problem = make_problem(data, cosines, sensing)
    diagnostics = shared.get(("diagnostics", remove_direct), lambda: diagnose(data, observation.ris_shape), small=True)
    return OfflineStage(observation, data, options, link, cosines, problem, diagnostics, tuple(warnings))


def make_estimate(stage: OfflineStage, channel: ComplexArray, solution: Solution, error: PredictedError) -> Estimate:
    """Return the estimate with its warnings. ``channel`` (M, N) is in the user's units."""
    observation, options, scale = stage.observation, stage.options, stage.data.received_scale
    warnings = list(stage.warnings)
    if not solution.converged:
        warnings.append(f"The method reached its limit at step {solution.iterations}, before it had converged.")
    remarks = judge_fit(stage.diagnostics, error, options.remove_direct, options.USUAL_NMSE)
    return Estimate(
        channel=channel,
        link=stage.link,
        noise_power=solution.noise_power * scale * scale,
        iterations=solution.iterations,
        n_paths=solution.iterations if solution.selects_paths else None,
        converged=solution.converged,
        warnings=(*warnings, *remarks.warnings),
        notes=remarks.notes,
        direct=find_direct(observation, channel) if options.remove_direct else None,
    )


def prepare_data(observation: Observation, options: AngularOptions) -> Normalised:
    """Normalise Y and Γ, after removing the direct path if the options ask for that."""
    if options.remove_direct:
        training = _remove_constant(observation.Gamma, "Gamma")
        observation = replace(observation, Gamma=training, Y=_remove_constant(observation.Y, "Y"))
    return normalise(observation)


def _remove_constant(values: Array, name: str) -> Array:
    """Return T − 1 combinations of the pilots (..., T) that hold nothing constant, and whose noise is still white.

    A Householder reflection turns the constant sequence into the first pilot, which is then left out.
    """
    root = values.shape[-1] ** 0.5
    rest = values[..., 1:] - (values.sum(axis=-1, keepdims=True) + root * values[..., :1]) / (root * (root + 1))
    if np.abs(rest).max(initial=0) <= 1e-12 * np.abs(values).max():
        raise InputError(
            f"{name} is the same in every pilot, so remove_direct would leave nothing. Set remove_direct=false."
        )
    return rest


def get_link_cosines(link: Link, measurement: Measurement) -> RealArray:
    """Return the BS angles of ``link`` for a grid method. Only a link from gridless can hold repeats."""
    if link.parameters is None:
        return link.bs_cosines[: measurement.rows]
    return drop_repeats(link.bs_cosines, measurement)


def drop_repeats(cosines: RealArray, measurement: Measurement) -> RealArray:
    """Return distinct BS angles, no more than Y has rows. Several paths at one angle would make Û singular."""
    columns = as_columns(cosines)
    gaps = np.abs(columns[:, None] - columns) * measurement.bs_shape[: columns.shape[1]]
    is_close = (gaps < _SAME_ANGLE).all(axis=2)
    is_repeat = np.tril(is_close, -1).any(axis=1)
    return cosines[~is_repeat][: measurement.rows]


def is_stale(data: Normalised, cosines: RealArray, find_cosines: Callable[[], RealArray]) -> bool:
    """Return whether new BS angles explain clearly more of Y (M, T) than ``cosines`` do.

    ``find_cosines`` gives the new angles. It is called only if a direction outside ``cosines`` stands out.
    """
    received, measurement = data.received, data.measurement
    rows, pilots = received.shape
    if not len(cosines):
        return True
    residual = project_off(received, make_steering_basis(measurement, cosines))
    beam_energies = power(compute_bs_beams(residual, measurement)).sum(axis=1)
    noise = float(np.median(beam_energies))
    signal_margin = _STALE_SHARE * (energy(received) - rows * noise)
    noise_margin = noise * (6 / np.sqrt(pilots) + 12 / pilots)
    margin = max(signal_margin, noise_margin)
    if beam_energies.max() - noise < margin:
        return False
    new_residual = project_off(received, make_steering_basis(measurement, find_cosines()))
    return energy(residual) - energy(new_residual) > margin
