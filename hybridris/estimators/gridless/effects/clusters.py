"""This effect is clusters of rays around the paths of either link.

The rays are fitted as paths. Only their prior changes. A ray is expected near a stronger path, where it has far fewer
possible places, so it pays a smaller penalty.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

from hybridris.dictionary.atoms import get_fine_grid
from hybridris.estimators.gridless.effects.base import Effect, has_lost_link
from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import UserData
from hybridris.estimators.gridless.proposals.paths import (
    find_nearby,
    propose_first_paths,
    propose_user_paths,
    scan_link_paths,
    scan_user_paths,
)
from hybridris.estimators.gridless.proposals.whiten import transfer_paths, whiten
from hybridris.estimators.gridless.search.diagnosis import is_faint
from hybridris.estimators.gridless.search.steps import Batch
from hybridris.estimators.gridless.search.tuning import NEW_PATHS, SMALL_MISFIT, STARTS
from hybridris.estimators.gridless.solver import refine
from hybridris.types import Array, RealArray, power

RAY_REACH = 0.08  # in each cosine: how far a ray may be from the next stronger one
RAY_PENALTY = 8.0  # nats: about the logarithm of the places within reach, plus the penalty of a gain
FEWEST_RAYS = 8  # rays that earn no discount, since a few pairs of close paths are nothing unusual
LEAST_MAX_PATHS = 16  # paths. A user who sets ``max_paths`` lower wants no clusters.
PROBES = 4  # new paths on each link that are looked at


class Clusters(Nuisance):
    """Clusters is a nuisance with no values. It lowers the penalty of each path that is near a stronger one."""

    name = "spread"
    dense = True
    path_factor = 4

    def compute_discounts(self, paths: PathSet, data: UserData) -> RealArray:
        return _get_discount(data) * _find_rays(paths)

    def focus(self, energies: RealArray, data: UserData) -> RealArray:
        """Favour the peaks that have neighbours. A ray has some, and a chance peak of pilot crosstalk has none."""
        sides = [1 + 2 * round(RAY_REACH * side / 4) for side in get_fine_grid(data.surface.shape)[::-1]]
        return energies * uniform_filter(energies, sides, mode="wrap", axes=(-2, -1)) ** 2

    def compute_penalty(self, user: UserFit) -> float:
        """Cancel the discount of a few rays. Unrelated user paths can be close too, since only directions differ."""
        by_chance = len(user.paths) ** 2 / 2 * RAY_REACH ** len(user.paths.layout.get_phase("ris").axes)
        return (FEWEST_RAYS + by_chance) * _get_discount(user.data)

    def measure_support(self, user: UserFit) -> float:
        discount = sum(float(self.compute_discounts(paths, user.data).sum()) for paths in (user.link, user.paths))
        return discount - self.compute_penalty(user)


CLUSTERS = Clusters.at_zero()


def _get_discount(data: UserData) -> float:
    return max(min(data.link_penalty, data.user_penalty) - RAY_PENALTY, 0.0)


def _find_neighbours(paths: PathSet) -> Array:
    return np.asarray(paths.measure_gaps(paths) < RAY_REACH)


def _find_rays(paths: PathSet) -> Array:
    """Return whether each path has a stronger one within reach."""
    strengths = np.abs(paths.gains)
    return np.asarray((_find_neighbours(paths) & (strengths > strengths[:, None])).any(axis=1))


def propose(fit: Fit) -> Iterator[Proposal]:
    """Propose clusters if many paths, or most of the next paths that a scan finds, lie near other paths."""
    if Clusters.name in fit.nuisances or fit.problem.max_paths < LEAST_MAX_PATHS:
        return
    user, predicted = fit.user, CLUSTERS.measure_support(fit.user)
    if user.misfit > 0:
        on_link = find_nearby(fit.link, scan_link_paths([user], PROBES), RAY_REACH).sum() if fit.link_room else 0
        on_user = find_nearby(user.paths, scan_user_paths(user, PROBES), RAY_REACH).sum()
        if on_link + on_user > PROBES + 1 or PROBES in (on_link, on_user):
            predicted = np.inf
    yield Proposal(Clusters.name, partial(fit.with_nuisances, CLUSTERS), predicted)


def _propose_starts(fit: Fit, ranks: slice, whitened: bool) -> Iterator[Proposal]:
    """Propose starts from several BS angles. Among many rays, the first pair of paths is often a chance peak."""
    if fit.problem.max_paths < LEAST_MAX_PATHS:
        return
    empty = fit.start_over().with_nuisances(CLUSTERS)
    starts = propose_user_paths(empty, 1) if fit.fixed else propose_first_paths(empty, 4, 2)
    for rank, start in list(enumerate(starts[::2] + starts[1::2], 1))[ranks]:
        yield Proposal(f"clusters {rank}{', whitened' if whitened else ''}", partial(_start, start, whitened))


def _start(start: Proposal, whitened: bool) -> Fit:
    fit = refine(start.make())
    return _grow_whitened(fit) if whitened else fit


def restart(fit: Fit) -> Iterator[Proposal]:
    if has_lost_link(fit) and not is_faint(fit):
        yield from _propose_starts(fit, slice(1), whitened=False)
        yield from _propose_starts(fit, slice(STARTS), whitened=True)


def fall_back(fit: Fit) -> Iterator[Proposal]:
    return _propose_starts(fit, slice(STARTS, 2 * STARTS), whitened=True)


def _grow_whitened(fit: Fit) -> Fit:
    """Add rays on whitened data, where the strongest BS directions have fewer chance peaks."""
    for _ in range(10):
        start = whiten(fit).with_nuisances(CLUSTERS)
        (grown,) = Batch(3, tolerance=0)(start)
        fit = transfer_paths(grown, fit)
        if grown.score >= start.score or fit.misfit < SMALL_MISFIT or fit.link_room < NEW_PATHS + 2:
            break
    return fit


def report(fit: Fit) -> dict[str, float]:
    """Return the rms spread in a cosine, from the gaps between neighbouring rays, if there are more than by chance."""
    if Clusters.name not in fit.nuisances or CLUSTERS.measure_support(fit.user) <= 0:
        return {}
    paths = max(fit.link, fit.user.paths, key=lambda paths: int(_find_rays(paths).sum()))
    energies = power(paths.gains)
    weights = _find_neighbours(paths) * np.sqrt(np.outer(energies, energies)) * (1 - np.eye(len(energies)))
    if not weights.any():
        return {}
    gaps = (paths.cosines[:, None] - paths.cosines + 1) % 2 - 1
    return {Clusters.name: float(np.sqrt(np.average((gaps**2).mean(axis=2), weights=weights) / 2))}


PHRASES = {Clusters.name: lambda rms: f"clusters of rays, spread by {rms:.2g} rms in each cosine"}
EFFECT = Effect(propose=propose, restart=restart, fall_back=fall_back, report=report, phrases=PHRASES, order=80)
