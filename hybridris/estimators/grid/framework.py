"""The two-timescale framework (Algorithm 3): DK-ODC offline, then any sparse solver online."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybridris.channel.geometry import Surface, as_columns, plane_wave
from hybridris.checks import Cosine, Count, InputError, Natural, check_order
from hybridris.dictionary.atoms import Atoms, DistanceAtoms, RingAtoms, beams_of, polar_grid, ring_count
from hybridris.dictionary.operators import Sensing, times
from hybridris.estimators.grid.dk_odc import find_bs_cosines, project_off, span_of
from hybridris.estimators.grid.problem import Problem, Solution, Solver, pose
from hybridris.estimators.grid.warnings import Shortfall, Signs, doubts, shortfall, signs_of
from hybridris.estimators.observation import Normalised, Observation, bs_shape_of, new_link, normalise, surface_of
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import Array, ComplexArray, RealArray, energy, power

STALE_SHARE = 0.1  # of the signal energy
STALE = "the link no longer matches the data: the BS angles have changed, so they were found anew"


@dataclass(frozen=True)
class AngularOptions:
    """Options of DK-ODC, and the angular dictionary (N_G = N)."""

    bs_paths: Count = 4  # K
    bs_cosines: tuple[Cosine, Cosine] = (-1.0, 1.0)  # the span of the BS grid
    polish: Natural = 0  # extra refinement passes, which the paper does not have
    remove_direct: bool = False  # take out what is the same in every pilot, at the cost of one pilot

    def __post_init__(self) -> None:
        check_order(self.bs_cosines, "bs_cosines", strict=True)

    def dictionary(self, observation: Observation) -> Atoms:
        return RingAtoms(surface_of(observation), observation.ris_shape)


@dataclass(frozen=True)
class PolarOptions(AngularOptions):
    """Options of DK-ODC and of the polar dictionary, which is sized from the geometry unless given."""

    grid: tuple[Count, Count] | None = None  # directions along y and z
    rings: Count | None = None  # S
    sampling: Literal["curvature", "distance"] = "curvature"

    def sizes(self, surface: Surface, nearest_m: float) -> tuple[tuple[int, int], int]:
        """The grid and the number of rings."""
        grid = self.grid or polar_grid(surface)
        if grid[0] < surface.shape[0] or grid[1] < surface.shape[1]:
            raise InputError(f"grid {list(grid)} must be at least as fine as ris_shape {list(surface.shape)}")
        return grid, self.rings or ring_count(surface, nearest_m)

    def dictionary(self, observation: Observation) -> Atoms:
        surface, (nearest, farthest) = surface_of(observation), observation.distance_m
        grid, rings = self.sizes(surface, nearest)
        if self.sampling == "distance":
            return DistanceAtoms(surface, grid, tuple(np.linspace(nearest, farthest, rings)))
        return RingAtoms(surface, grid, tuple(np.linspace(0, 1 / (2 * nearest), rings)))


@dataclass(frozen=True, eq=False)
class Stage:
    """What the offline stage leaves to a solver."""

    observation: Observation
    data: Normalised
    centred: bool  # whether ``data`` is without what is the same in every pilot
    link: Link
    cosines: RealArray  # of the problem's BS paths
    problem: Problem
    signs: Signs
    warnings: tuple[str, ...]


def two_timescale(
    solve: Solver, observation: Observation, options: AngularOptions, link: Link | None, shared: SharedWork
) -> Estimate:
    """Run ``solve`` on the dictionary that DK-ODC, or a ``link`` that still fits, has compressed."""
    stage = offline_stage(observation, options, link, shared)
    problem, data = stage.problem, stage.data
    solution = solve(problem, options)
    rows = problem.operator.rows(solution.support, solution.weights)
    residual = problem.projected - problem.operator.mixing @ times(rows, data.training)
    channel = problem.operator.steering @ (rows * data.channel_scale)
    return conclude(stage, channel, solution, shortfall(stage.signs.noise, residual, problem, solution))


def offline_stage(observation: Observation, options: AngularOptions, link: Link | None, shared: SharedWork) -> Stage:
    bs_shape, centred, warnings = bs_shape_of(observation), options.remove_direct, []
    data = shared.get(
        ("normalised", centred), lambda: normalise(without_constant(observation) if centred else observation)
    )

    def offline() -> RealArray:
        settings = (options.bs_paths, options.bs_cosines, options.polish, bs_shape)
        return shared.get(
            ("dk_odc", settings, centred),
            lambda: find_bs_cosines(data.received, data.training, observation.ris_shape, *settings),
        )

    if link is not None and is_stale(data.received, bs_shape, distinct(link.bs_cosines, bs_shape), offline):
        warnings.append(STALE)
        link = None
    link = link or new_link(observation, offline())
    atoms = options.dictionary(observation)
    if isinstance(atoms, DistanceAtoms):
        shared.get(("kept", atoms), atoms.keep)  # apart, so that only this observation is charged for it
    sensing = shared.get((atoms, centred), lambda: Sensing(atoms, data.training), of_training=True)
    cosines = link.bs_cosines if link.parameters is None else distinct(link.bs_cosines, bs_shape)
    problem = pose(data, plane_wave(bs_shape, cosines), sensing)
    signs = shared.get(("signs", centred), lambda: signs_of(data, observation.ris_shape, bs_shape))
    return Stage(observation, data, centred, link, cosines, problem, signs, tuple(warnings))


def conclude(stage: Stage, channel: ComplexArray, solution: Solution, short: Shortfall) -> Estimate:
    """The estimate with its warnings. ``channel`` is in the user's units."""
    observation, scale, warnings = stage.observation, stage.data.received_scale, list(stage.warnings)
    if not solution.converged:
        warnings.append(f"the method stopped at its cap, after {solution.iterations} steps, before it had converged")
    return Estimate(
        channel=channel,
        link=stage.link,
        noise_power=solution.noise_power * scale * scale,
        iterations=solution.iterations,
        converged=solution.converged,
        warnings=(*warnings, *doubts(stage.signs, short, stage.centred)),
        direct=observation.Y.mean(axis=1) - channel @ observation.Gamma.mean(axis=1) if stage.centred else None,
    )


def without_constant(observation: Observation) -> Observation:
    """With T − 1 combinations of the pilots that hold nothing constant, and whose noise is still white."""

    def changes(values: Array, name: str) -> Array:
        # A Householder reflection that turns the constant sequence into the first pilot, which is then left out.
        root = values.shape[-1] ** 0.5
        rest = values[..., 1:] - (values.sum(axis=-1, keepdims=True) + root * values[..., :1]) / (root * (root + 1))
        if np.abs(rest).max(initial=0) <= 1e-12 * np.abs(values).max():
            raise InputError(f"remove_direct leaves nothing, since {name} is the same in every pilot")
        return rest

    return replace(observation, Gamma=changes(observation.Gamma, "Gamma"), Y=changes(observation.Y, "Y"))


def distinct(cosines: RealArray, bs_shape: tuple[int, int]) -> RealArray:
    """Without repeats: a gridless link can hold several paths at one BS angle, which would make Û singular."""
    columns = as_columns(cosines)
    close = (np.abs(columns[:, None] - columns) * bs_shape[: columns.shape[1]] < 0.05).all(axis=2)
    return cosines[~np.tril(close, -1).any(axis=1)][: bs_shape[0] * bs_shape[1]]


def is_stale(
    received: ComplexArray, bs_shape: tuple[int, int], cosines: RealArray, offline: Callable[[], RealArray]
) -> bool:
    """Whether new angles explain clearly more of Y. DK-ODC runs only if a beam outside the link stands out."""
    antennas, pilots = received.shape
    if not len(cosines):
        return True
    residual = project_off(received, span_of(bs_shape, cosines))
    beams = power(beams_of(residual, bs_shape)).sum(axis=1)
    noise = float(np.median(beams))
    margin = max(STALE_SHARE * (energy(received) - antennas * noise), noise * (6 / np.sqrt(pilots) + 12 / pilots))
    if beams.max() - noise < margin:
        return False
    return energy(residual) - energy(project_off(received, span_of(bs_shape, offline()))) > margin
