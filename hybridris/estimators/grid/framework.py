"""The two-timescale framework (Algorithm 3): DK-ODC offline, then any sparse solver online."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hybridris.channel.steering import plane_wave
from hybridris.channel.surface import Surface
from hybridris.checks import Cosine, Count, InputError, Natural, check_order
from hybridris.dictionary.atoms import Atoms, DistanceAtoms, RingAtoms, polar_grid, ring_count
from hybridris.dictionary.kronecker import Kronecker
from hybridris.dictionary.sensing import Sensing
from hybridris.estimators.grid.dk_odc import find_bs_cosines, project_off, span_of
from hybridris.estimators.observation import Normalised, Observation, new_link, normalise, surface_of
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared import SharedWork
from hybridris.types import ComplexArray, IndexArray, RealArray, energy

NOISE_FLOOR = 1e-8  # of the mean power of Y; keeps noiseless data well posed
STALE_SHARE = 0.1  # of the signal energy


@dataclass(frozen=True)
class AngularOptions:
    """Options of DK-ODC, and the angular dictionary (N_G = N)."""

    bs_paths: Count = 4  # K
    bs_cosines: tuple[Cosine, Cosine] = (-1.0, 1.0)  # the span of the BS grid
    polish: Natural = 0  # extra refinement passes, which the paper does not have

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


Solver = Callable[[Problem, Any], Solution]


def pose(data: Normalised, bs_cosines: RealArray, sensing: Sensing) -> Problem:
    operator = Kronecker(plane_wave(len(data.received), bs_cosines), sensing)
    projected = operator.project(data.received)
    outside = energy(data.received - operator.basis @ projected)
    return Problem(operator, projected, outside, data.received.size, data.received_scale)


def two_timescale(
    solve: Solver, observation: Observation, options: AngularOptions, link: Link | None, shared: SharedWork
) -> Estimate:
    """Run ``solve`` on the dictionary that DK-ODC, or a ``link`` that still fits, has compressed."""
    data, warnings = shared.get("normalised", lambda: normalise(observation)), []

    def offline() -> RealArray:
        settings = (options.bs_paths, options.bs_cosines, options.polish)
        return shared.get(
            ("dk_odc", settings),
            lambda: find_bs_cosines(data.received, data.training, observation.ris_shape, *settings),
        )

    if link is not None and _is_stale(data.received, _distinct(link.bs_cosines, link.antennas), offline):
        warnings.append("the link no longer matches the data: the BS angles have changed, so they were found anew")
        link = None
    link = link or new_link(observation, offline())
    atoms = options.dictionary(observation)
    sensing = shared.get(atoms, lambda: Sensing(atoms, data.training))
    cosines = link.bs_cosines if link.parameters is None else _distinct(link.bs_cosines, link.antennas)
    problem = pose(data, cosines, sensing)
    solution = solve(problem, options)
    if not solution.converged:
        warnings.append(f"the method stopped at its cap, after {solution.iterations} steps, before it had converged")
    return Estimate(
        channel=problem.operator.channel(solution.support, solution.weights) * data.channel_scale,
        link=link,
        noise_power=solution.noise_power * data.received_scale * data.received_scale,
        iterations=solution.iterations,
        converged=solution.converged,
        warnings=tuple(warnings),
    )


def _distinct(cosines: RealArray, antennas: int) -> RealArray:
    """Without repeats: a gridless link can hold several paths at one BS angle, which would make Û singular."""
    repeats = np.tril(np.abs(cosines[:, None] - cosines) < 0.05 / antennas, -1).any(axis=1)
    return cosines[~repeats][:antennas]


def _is_stale(received: ComplexArray, cosines: RealArray, offline: Callable[[], RealArray]) -> bool:
    """Whether new angles explain clearly more of Y. DK-ODC runs only if a beam outside the link stands out."""
    antennas, pilots = received.shape
    if not len(cosines):
        return True
    residual = project_off(received, span_of(antennas, cosines))
    beams = np.sum(np.abs(np.fft.fft(residual, 2 * antennas, axis=0)) ** 2, axis=1) / antennas
    noise = float(np.median(beams))
    margin = max(STALE_SHARE * (energy(received) - antennas * noise), noise * (6 / np.sqrt(pilots) + 12 / pilots))
    if beams.max() - noise < margin:
        return False
    return energy(residual) - energy(project_off(received, span_of(antennas, offline()))) > margin
