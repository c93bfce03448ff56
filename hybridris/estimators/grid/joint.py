"""The two-timescale framework for several subcarriers or users, which share their BS angles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from hybridris.channel.geometry import Surface, plane_wave
from hybridris.checks import Count, Natural
from hybridris.dictionary.operators import Sensing, times
from hybridris.estimators.grid.dk_odc import dft_cosines, refined_cosines
from hybridris.estimators.grid.framework import STALE, distinct, is_stale
from hybridris.estimators.grid.omp import PolarGreedyOptions
from hybridris.estimators.grid.problem import Problem, Solution, pose
from hybridris.estimators.grid.warnings import Shortfall, Signs, doubts, shortfall, signs_of
from hybridris.estimators.observation import Normalised, Observation, bs_shape_of, new_link
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import ComplexArray, RealArray

TONED_SHARE = 0.1  # of the parts; among hundreds, a few show a direct path by chance


@dataclass(frozen=True)
class JointOptions(PolarGreedyOptions):
    """Options of the common BS angles, and of a polar dictionary that may be finer than the other methods'."""

    polish: Natural = 2
    stop: Literal["atoms", "noise"] = "noise"
    noise_margin: float = 8.0
    bs_angles: Literal["refined", "dft"] = "refined"
    oversampling: Count | None = None  # the least directions for each element along an axis, unless ``grid`` is given
    ring_density: Count | None = None  # rings for each quarter turn at the edge, unless ``rings`` is given

    def tuned_fineness(self, planar: bool) -> tuple[int, int]:
        """The defaults of ``oversampling`` and ``ring_density``."""
        raise NotImplementedError

    def sizes(self, surface: Surface, nearest_m: float) -> tuple[tuple[int, int], int]:
        grid, rings = super().sizes(surface, nearest_m)
        oversampling, density = self.tuned_fineness(planar=min(surface.shape) > 1)
        along_y, along_z = (
            max((self.oversampling or oversampling) * count, cells) if count > 1 else 1
            for count, cells in zip(surface.shape, grid, strict=True)
        )
        return self.grid or (along_y, along_z), self.rings or (self.ring_density or density) * (rings - 1) + 1


@dataclass(frozen=True, eq=False)
class Part:
    """One subcarrier or one user."""

    data: Normalised
    sensing: Sensing
    scale: float = 1.0  # the frequency at which its atoms are built, over the carrier


def solve_jointly(
    solve: Callable[[list[Problem]], list[Solution]],
    parts: Sequence[Part],
    observation: Observation,
    options: JointOptions,
    link: Link | None,
    shared: SharedWork,
) -> Estimate:
    """Run ``solve`` on all ``parts`` at once. They lie along the first axis of Y, unless it is one block."""
    bs_shape = bs_shape_of(observation)
    link, warnings = _common_link(parts, observation, options, link, shared)
    cosines = link.bs_cosines if link.parameters is None else distinct(link.bs_cosines, bs_shape)
    problems = [pose(part.data, plane_wave(bs_shape, part.scale * cosines), part.sensing) for part in parts]
    solutions = solve(problems)
    fits = [_Fit(*each) for each in zip(parts, problems, solutions, strict=True)]
    channel = np.empty((*observation.Y.shape[:-1], observation.Gamma.shape[-2]), dtype=np.complex128)
    for fit, block in zip(fits, channel.reshape(len(fits), *channel.shape[-2:]), strict=True):
        block[:] = fit.problem.operator.steering @ (fit.rows * fit.part.data.channel_scale)
    return Estimate(
        channel=channel,
        link=link,
        noise_power=float(np.mean([fit.noise_power for fit in fits])),
        iterations=max(len(solution.support) for solution in solutions),
        warnings=(*warnings, *_doubts(fits, observation, options.remove_direct)),
        direct=_direct(observation, channel) if options.remove_direct else None,
    )


def _common_link(
    parts: Sequence[Part], observation: Observation, options: JointOptions, link: Link | None, shared: SharedWork
) -> tuple[Link, list[str]]:
    """The ``link`` if it still fits most parts, and otherwise a new one; and the warnings."""
    bs_shape = bs_shape_of(observation)

    def offline() -> RealArray:
        return shared.get(("common angles", options), lambda: _find_cosines(parts, bs_shape, options))

    if link is None:
        return new_link(observation, offline()), []
    kept, fresh = distinct(link.bs_cosines, bs_shape), cache(offline)

    def has_moved(part: Part) -> bool:
        return is_stale(part.data.received, bs_shape, part.scale * kept, lambda: part.scale * fresh())

    if 2 * sum(map(has_moved, parts)) < len(parts):
        return link, []
    return new_link(observation, fresh()), [STALE]


def _find_cosines(parts: Sequence[Part], bs_shape: tuple[int, int], options: JointOptions) -> RealArray:
    blocks, scales = [part.data.received for part in parts], [part.scale for part in parts]
    if options.bs_angles == "dft":
        return dft_cosines(np.hstack(blocks), bs_shape, options.bs_paths)
    if len(set(scales)) == 1:
        blocks, scales = [np.hstack(blocks)], scales[:1]
    return refined_cosines(blocks, scales, bs_shape, options.bs_paths, options.bs_cosines, options.polish)


class _Fit:
    """A part with its solution."""

    def __init__(self, part: Part, problem: Problem, solution: Solution) -> None:
        self.part, self.problem, self.solution = part, problem, solution
        self.rows = problem.operator.rows(solution.support, solution.weights)
        self.noise_power = solution.noise_power * part.data.received_scale * part.data.received_scale

    def shortfall(self, signs: Signs) -> Shortfall:
        residual = self.problem.projected - self.problem.operator.mixing @ times(self.rows, self.part.data.training)
        # With few pilots the paths fill half the eigenvalues, and the level read from them is too high.
        return shortfall(min(signs.noise, self.problem.noise_power), residual, self.problem, self.solution)


def _doubts(fits: Sequence[_Fit], observation: Observation, removed: bool) -> list[str]:
    """Those of the mean part, so that there is one warning however many parts there are."""
    signs = [signs_of(fit.part.data, observation.ris_shape, bs_shape_of(observation)) for fit in fits]
    short = Shortfall(*np.mean([fit.shortfall(each) for fit, each in zip(fits, signs, strict=True)], axis=0))
    toned = [each for each in signs if each.direct_turns is not None]
    return doubts(toned[0] if len(toned) > TONED_SHARE * len(signs) else Signs(signs[0].noise, None), short, removed)


def _direct(observation: Observation, channel: ComplexArray) -> ComplexArray:
    return observation.Y.mean(axis=-1) - (channel @ observation.Gamma.mean(axis=-1, keepdims=True))[..., 0]
