"""Clusters: rays that crowd around a path, on either link.

The rays are fitted as paths. What changes is their prior: beside a stronger path there are far fewer places to be, and
a ray is expected there, so it pays a smaller penalty.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter

from hybridris.dictionary.atoms import fine_grid
from hybridris.estimators.gridless.effects.base import LOST_SHARE, Effect
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.proposals.paths import (
    propose_first_paths,
    propose_user_paths,
    scan_link_paths,
    scan_user_paths,
)
from hybridris.estimators.gridless.solver import refine
from hybridris.types import Array, RealArray, power

REACH = 0.08  # in each cosine: how far a ray may be from the next stronger one
RAY_PENALTY = 8.0  # about the logarithm of the places within reach, plus the price of a gain
FEWEST_RAYS = 8  # a few pairs of close paths are nothing unusual
CROWD = 25  # RIS-BS paths, from which they are surely rays
LEAST_CAP = 16  # a user who sets ``max_paths`` lower wants no crowd
FULL = 0.7  # of its room; the rays of a few clusters take less
ASTRAY_SHARE = 0.01  # of the signal; a crowd that is this full and right leaves less
FEWEST_LOOKS = 32  # with fewer pilots a crowd of chance peaks fits anything
STARTS = 4  # BS angles to start from
EARLY_STARTS = 3  # of them, before any other departure is tried
PROBES = 4  # new paths on each link that are looked at


class Clusters(Nuisance):
    name = "spread"
    grows = True
    room = 4

    def discounts(self, fit: Fit) -> RealArray:
        return _saving(fit) * np.concatenate([_rays(fit.link), _rays(fit.user)])

    def focused(self, fit: Fit, scores: RealArray) -> RealArray:
        """A ray has neighbours, where a chance peak of the crosstalk between pilots has none."""
        sides = [1 + 2 * round(REACH * side / 4) for side in fine_grid(fit.data.surface.shape)[::-1]]
        return scores * uniform_filter(scores, sides, mode="wrap", axes=(-2, -1)) ** 2

    def occam(self, fit: Fit) -> float:
        return _by_chance(fit) * _saving(fit)

    def support(self, fit: Fit) -> float:
        return float(self.discounts(fit).sum()) - self.occam(fit)


def _saving(fit: Fit) -> float:
    return max(min(fit.data.link_penalty, fit.data.user_penalty) - RAY_PENALTY, 0.0)


def _by_chance(fit: Fit) -> float:
    """So many rays are no sign of clusters: unrelated user paths meet too, having only the RIS to differ at."""
    return FEWEST_RAYS + len(fit.user) ** 2 / 2 * REACH ** fit.user.layout.phase("ris").axes


def _near(paths: PathSet) -> Array:
    return np.asarray((np.abs(paths.gaps()) < REACH).all(axis=2))


def _rays(paths: PathSet) -> Array:
    """Whether each path has a stronger one within reach."""
    strengths = np.abs(paths.gains)
    return np.asarray((_near(paths) & (strengths > strengths[:, None])).any(axis=1))


def link_discounts(fit: Fit) -> tuple[RealArray, float]:
    """What each path of a link that users share saves as a ray, and the price of that. Both are 0 unless it pays."""
    savings, price = _saving(fit) * _rays(fit.link), FEWEST_RAYS * _saving(fit)
    return (savings, price) if savings.sum() > price and fit.data.max_paths >= LEAST_CAP else (0.0 * savings, 0.0)


def is_overfitted(fit: Fit) -> bool:
    """Whether a crowd has nearly filled its room and still leaves a misfit, as one of chance peaks does."""
    crowd = max(len(fit.link) - fit.known, len(fit.user))
    if Clusters.name not in fit.blocks or crowd <= FULL * fit.most_paths:
        return False
    return fit.misfit > (ASTRAY_SHARE if crowd < fit.most_paths - 2 else 0)


def _is_open(fit: Fit) -> bool:
    return Clusters.name not in fit.blocks and fit.data.max_paths >= LEAST_CAP


def _beside(paths: PathSet, new: PathSet) -> int:
    """How many of the ``new`` paths are within reach of an old one."""
    return int(_near(paths.joined(new.values))[len(paths) :, : len(paths)].any(axis=1).sum())


def moves(fit: Fit) -> list[Proposal]:
    """Clusters are told from other misfits by where the next paths would be: beside the ones that are there."""
    if not _is_open(fit):
        return []
    clustered = partial(fit.with_block, Clusters.at_zero())
    predicted = (int(_rays(fit.link)[fit.known :].sum() + _rays(fit.user).sum()) - _by_chance(fit)) * _saving(fit)
    if fit.misfit > 0:
        beside = (
            0 if fit.data.shares_link else _beside(fit.link, scan_link_paths([fit], PROBES)),
            _beside(fit.user, scan_user_paths(fit, PROBES)),
        )
        if sum(beside) > 1.25 * PROBES or max(beside) == PROBES:
            return [Proposal(max(predicted, 1.0), clustered, 1.0)]
    return [Proposal(predicted, clustered)]


def restarts(fit: Fit, desperate: bool) -> Iterator[Fit]:
    """Among many rays the first pair found is often a chance peak, so several are tried, each from another BS angle."""
    if not _is_open(fit) or fit.data.snapshots < FEWEST_LOOKS or not (desperate or fit.misfit > LOST_SHARE):
        return
    empty = fit.emptied()
    empty = empty.with_paths(empty.link if fit.known else empty.link.plain(), empty.user.plain())
    empty = empty.with_block(Clusters.at_zero())
    starts = propose_user_paths(empty, 1) if fit.known else propose_first_paths(empty, STARTS, 2)
    starts = starts[::2] + starts[1::2]
    tried = EARLY_STARTS if fit.misfit > LOST_SHARE else 0
    for move in starts[tried:] if desperate else starts[:tried]:
        yield refine(move.apply())


def sizes(fit: Fit) -> dict[str, float]:
    """The rms spread in a cosine, from the gaps between neighbouring rays, if there are more than chance gives."""
    if Clusters.name not in fit.blocks or fit.blocks[Clusters.name].support(fit) <= 0:
        return {}
    paths = max(fit.link, fit.user, key=lambda paths: int(_rays(paths).sum()))
    gaps, energies = paths.gaps(), power(paths.gains)
    weights = _near(paths) * np.sqrt(np.outer(energies, energies)) * (1 - np.eye(len(energies)))
    if not weights.any():
        return {}
    return {Clusters.name: float(np.sqrt(np.average((gaps**2).mean(axis=2), weights=weights) / 2))}


WORDS = {Clusters.name: lambda rms: f"clusters of rays, spread by {rms:.2g} rms in each cosine"}
EFFECT = Effect(sizes, WORDS, moves=moves, restarts=restarts)
