"""This module runs the two-timescale framework on several subcarriers or users, which share their BS angles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

from hybridris.channel.geometry import Surface
from hybridris.checks import Count, Natural
from hybridris.dictionary.operators import Sensing, multiply_rows
from hybridris.estimators.grid.dk_odc import find_common_cosines, find_dft_cosines, polish_cosines
from hybridris.estimators.grid.framework import STALE_WARNING, drop_repeats, get_link_cosines, is_stale
from hybridris.estimators.grid.greedy import PolarGreedyOptions
from hybridris.estimators.grid.problem import Problem, Solution, make_problem
from hybridris.estimators.grid.warnings import Diagnostics, PredictedError, Remarks, diagnose, judge_fit, predict_error
from hybridris.estimators.memory import COMPLEX_BYTES, Sizes
from hybridris.estimators.observation import Normalised, Observation, find_direct, get_channel_shape, make_angle_link
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import RealArray

_MIN_DIRECT_PARTS = 0.1  # the share of the parts that must show a direct path; among hundreds, a few do so by chance


@dataclass(frozen=True)
class JointOptions(PolarGreedyOptions):
    """These are the options of the common BS angles, and of a polar dictionary that may be finer than the paper's."""

    polish: Natural = 2
    stop: Literal["atoms", "noise"] = "noise"
    noise_margin: float = 8.0
    bs_angles: Literal["refined", "dft"] = "refined"
    oversampling: Count | None = None  # the fewest directions for each element along an axis, unless ``grid`` is given
    ring_density: Count | None = None  # rings for each quarter turn at the edge, unless ``rings`` is given

    def get_default_fineness(self, is_planar: bool) -> tuple[int, int]:
        """Return the method's tuned defaults of ``oversampling`` and ``ring_density``."""
        raise NotImplementedError

    def choose_grid_and_rings(self, surface: Surface, nearest_m: float) -> tuple[tuple[int, int], int]:
        grid, rings = super().choose_grid_and_rings(surface, nearest_m)
        default_oversampling, default_density = self.get_default_fineness(is_planar=min(surface.shape) > 1)
        if self.grid is None:
            oversampling = self.oversampling or default_oversampling
            along_y, along_z = (
                max(oversampling * count, cells) if count > 1 else 1
                for count, cells in zip(surface.shape, grid, strict=True)
            )
            grid = along_y, along_z
        if self.rings is None:
            rings = (self.ring_density or default_density) * (rings - 1) + 1
        return grid, rings

    @property
    def stores_sensing(self) -> bool:
        return self.sampling == "distance"

    def count_part_bytes(self, sizes: Sizes, widening: float = 1) -> float:
        """Count what is kept for each subcarrier or user: the energy of each atom, and the chirp of each ring.

        The part's grid has ``widening`` times as many directions as ``choose_grid_and_rings`` gives.
        """
        grid, rings = self.choose_grid_and_rings(sizes.surface, sizes.nearest_m)
        stored_rows = 0.5 * sizes.pilots if self.stores_sensing else 0  # Γᵀ D, in single precision
        return COMPLEX_BYTES * rings * (grid[0] * grid[1] * widening * (1 + stored_rows) + sizes.elements)


@dataclass(frozen=True, eq=False)
class Part:
    """A Part is one subcarrier or one user."""

    data: Normalised
    sensing: Sensing
    scale: float = 1.0  # the frequency at which its atoms are built, over the carrier


class _SolvedPart:
    """A _SolvedPart is a part with its problem and its solution."""

    def __init__(self, part: Part, problem: Problem, solution: Solution) -> None:
        self.data, self.problem, self.solution = part.data, problem, solution
        self.path_channels = problem.operator.build_path_channels(solution.support, solution.weights)
        self.noise_power = solution.noise_power * part.data.received_scale * part.data.received_scale

    def predict_error(self, diagnostics: Diagnostics) -> PredictedError:
        problem = self.problem
        residual = problem.projected - problem.operator.mixing @ multiply_rows(self.path_channels, self.data.training)
        # With few pilots the paths fill half the eigenvalues, so the noise power that is read from them is too high.
        noise_power = min(diagnostics.noise_power, problem.noise_power)
        return predict_error(noise_power, residual, problem, self.solution)


def solve_jointly(
    solve: Callable[[list[Problem]], list[Solution]],
    parts: Sequence[Part],
    observation: Observation,
    options: JointOptions,
    link: Link | None,
    shared: SharedWork,
) -> Estimate:
    """Run ``solve`` on all ``parts`` at once. They lie along the first axis of Y, unless Y is one matrix."""
    link, warnings = _find_common_link(parts, observation, options, link, shared)
    cosines = get_link_cosines(link, parts[0].data.measurement)
    problems = [make_problem(part.data, part.scale * cosines, part.sensing) for part in parts]
    solutions = solve(problems)
    solved = [_SolvedPart(*each) for each in zip(parts, problems, solutions, strict=True)]
    channel = np.empty(get_channel_shape(observation), dtype=np.complex128)
    for part, own_channel in zip(solved, channel.reshape(len(solved), *channel.shape[-2:]), strict=True):
        own_channel[:] = part.problem.at_antennas @ (part.path_channels * part.data.channel_scale)
    n_paths = max(len(solution.support) for solution in solutions)
    remarks = _judge_mean_fit(solved, observation, options)
    return Estimate(
        channel=channel,
        link=link,
        noise_power=float(np.mean([part.noise_power for part in solved])),
        iterations=n_paths,
        n_paths=n_paths,
        warnings=(*warnings, *remarks.warnings),
        notes=remarks.notes,
        direct=find_direct(observation, channel) if options.remove_direct else None,
    )


def _find_common_link(
    parts: Sequence[Part], observation: Observation, options: JointOptions, link: Link | None, shared: SharedWork
) -> tuple[Link, list[str]]:
    """Return ``link`` if it still matches most parts, and otherwise a new link. Return the warnings too."""

    @cache  # so that the search is charged once, however many parts ask for it
    def find_cosines() -> RealArray:
        return shared.get(("common angles", options), lambda: _find_cosines(parts, options))

    doubts = options.list_row_warnings(parts[0].data.measurement)
    if link is None:
        return make_angle_link(observation, find_cosines()), doubts
    old_cosines = drop_repeats(link.bs_cosines, parts[0].data.measurement)

    def has_moved(part: Part) -> bool:
        return is_stale(part.data, part.scale * old_cosines, lambda: part.scale * find_cosines())

    if 2 * sum(map(has_moved, parts)) < len(parts):
        return link, []
    return make_angle_link(observation, find_cosines()), [STALE_WARNING, *doubts]


def _find_cosines(parts: Sequence[Part], options: JointOptions) -> RealArray:
    received, scales = [part.data.received for part in parts], [part.scale for part in parts]
    measurement = parts[0].data.measurement
    if options.bs_angles == "dft":
        return find_dft_cosines(np.hstack(received), measurement, options.bs_paths)
    if len(set(scales)) == 1:
        received, scales = [np.hstack(received)], scales[:1]
    found = find_common_cosines(received, scales, measurement, options.bs_paths, options.bs_cosines)
    return polish_cosines(received, scales, measurement, found, options.polish)


def _judge_mean_fit(solved: Sequence[_SolvedPart], observation: Observation, options: JointOptions) -> Remarks:
    """Judge the average part, so that there is one remark for any number of parts."""
    diagnostics = [diagnose(part.data, observation.ris_shape) for part in solved]
    errors = [part.predict_error(own) for part, own in zip(solved, diagnostics, strict=True)]
    with_direct = [own for own in diagnostics if own.direct_turns is not None]
    if len(with_direct) > _MIN_DIRECT_PARTS * len(diagnostics):
        typical = with_direct[0]
    else:
        typical = replace(diagnostics[0], direct_turns=None)
    return judge_fit(typical, PredictedError(*np.mean(errors, axis=0)), options.remove_direct, options.USUAL_NMSE)
