"""The edges of a path that lights one stretch of the RIS along y and one along z, and the search for them.

Notes
-----
With the residual taken back to the elements, each element gives a measurement of each path's gain there. The lit
stretch is the one that gains most from holding the path, which cumulative sums find in one pass.

Paths that light only part of the RIS.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from hybridris.channel.surface import grid_places
from hybridris.estimators.gridless.effects import wavefront
from hybridris.estimators.gridless.effects.base import Effect, shows_first_path, shows_path
from hybridris.estimators.gridless.model.fit import Fit, Proposal, best_of
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import FEW_PILOTS
from hybridris.estimators.gridless.model.terms import Term
from hybridris.estimators.gridless.solver import refine
from hybridris.types import Array, ComplexArray, RealArray, energy, power

NAME = "edges"
DARK = -50.0  # the exponent where a path does not reach
PENALTY = 3.0  # log odds against any edges on a link, and 1 more for each path, since a crowd can imitate an edge
EDGE_MARGIN = 2.0  # log odds against each edge, beyond the logarithm of its possible places
REPEAT_PRICE = 1.0
ROUNDS = 3  # of fitting the stretch and the gain in turn
LEAST_GAIN = 0.2  # in score, for an edit to be worth making
# Where a new path is looked for once there are edges: the dark shares at both ends of halves and quarters.
STRETCHES = tuple((start / 8, (8 - start - length) / 8) for length in (2, 4) for start in range(9 - length))


@dataclass(frozen=True, eq=False)
class Edges(Term):
    """How many rows are dark at the low and at the high end of each axis. They are searched, and have no slopes."""

    smooth = False
    shape: tuple[int, int]

    @property
    def axes(self) -> list[int]:
        return [axis for axis in (0, 1) if self.shape[axis] > 1]

    def exponent(self, values: RealArray) -> RealArray:
        places, dark = grid_places(self.shape), np.zeros((len(values), self.shape[0] * self.shape[1]), dtype=bool)
        for axis, (low, high) in zip(self.axes, values.T.reshape(len(self.axes), 2, -1, 1), strict=True):
            dark |= (places[:, axis] < low - 0.5) | (places[:, axis] > self.shape[axis] - high - 0.5)
        return DARK * dark

    def slopes(self, values: RealArray) -> RealArray:
        return np.zeros((len(self.labels), self.shape[0] * self.shape[1]))

    def prices(self, values: RealArray) -> RealArray:
        """Of each path's edges. One that repeats an earlier path's is the same obstacle's shadow, and costs little."""
        repeats = (np.tril(np.abs(values.T[:, :, None] - values.T[:, None]) < 0.5, -1)).any(axis=2).T
        full = np.log([self.shape[axis] for axis in self.axes]).repeat(2) + EDGE_MARGIN
        return ((values > 0.5) * np.where(repeats, REPEAT_PRICE, full)).sum(axis=1)

    def occam(self, values: RealArray, information: RealArray) -> float:
        return price + PENALTY + len(values) if (price := float(self.prices(values).sum())) else 0.0


@lru_cache(maxsize=8)
def edges(shape: tuple[int, int]) -> Edges:
    labels = tuple(f"dark_{end}_{'yz'[axis]}" for axis in (0, 1) if shape[axis] > 1 for end in ("low", "high"))
    longer = 2 * (shape[1] > shape[0] > 1)
    rings = np.zeros((len(STRETCHES), len(labels)))
    rings[:, longer : longer + 2] = np.floor(max(shape) * np.array(STRETCHES))[:, : len(labels)]
    return Edges(NAME, "ris", labels, np.zeros(len(labels)), np.zeros(len(labels)), shape, rings=rings)


def _running(values: Array) -> Array:
    return np.concatenate([np.zeros((len(values), 1)), values.cumsum(axis=1)], axis=1)


def _stretches(matches: ComplexArray, weights: RealArray, gains: ComplexArray) -> tuple[Array, Array]:
    """The start and end of each path's best stretch, from running sums (paths, places + 1) along one axis."""
    rows = np.arange(len(gains))
    for _ in range(ROUNDS):
        profit = 2 * (gains.conj()[:, None] * matches).real - power(gains)[:, None] * weights
        ends = (profit - np.minimum.accumulate(profit, axis=1))[:, 1:].argmax(axis=1) + 1
        starts = np.where(np.arange(profit.shape[1]) < ends[:, None], profit, np.inf).argmin(axis=1)
        gains = (matches[rows, ends] - matches[rows, starts]) / (weights[rows, ends] - weights[rows, starts] + 1e-30)
    return starts, ends


def _axis_edit(
    along: ComplexArray, mass: RealArray, gains: ComplexArray, now: RealArray, noise: float
) -> tuple[RealArray, RealArray, ComplexArray]:
    """For each path, the fall in score, the dark counts (paths, 2) and the gain of its best stretch on one axis."""
    size, rows = along.shape[1], np.arange(len(gains))
    matches, weights = _running(along), _running(mass)
    start, end = _stretches(matches, weights, gains)
    low, high = now.round().astype(int).T
    # The present stretch, and then the best one with each choice of its ends left open, which saves their price.
    starts, ends = (
        np.array([low, start, start, 0 * start, 0 * start]),
        np.array([size - high, *[end, 0 * end + size] * 2]),
    )
    match, weight = (sums[rows, ends] - sums[rows, starts] for sums in (matches, weights))
    prices = (np.log(size) + EDGE_MARGIN) * ((starts > 0) * 1.0 + (ends < size))
    worth = power(match) / ((weight + 1e-30) * noise) - prices
    best = worth.argmax(axis=0), rows
    return (
        worth[best] - worth[0],
        np.column_stack([starts[best], size - ends[best]]),
        match[best] / (weight[best] + 1e-30),
    )


def best_edit(fit: Fit, paths: PathSet, matches: ComplexArray, weights: RealArray, first: int) -> tuple[float, PathSet]:
    """The best new stretch for one path from ``first`` on, with the fall in score that it promises.

    ``matches`` is the residual taken back to each path's factor over the elements, and ``weights`` the energy in Y of a
    unit change of that factor at each element. Both are (K, paths or 1, N).
    """
    block, has_edges = edges(fit.data.surface.shape), NAME in paths.layout.blocks
    now = paths[NAME] if has_edges else np.zeros((len(paths), len(block.labels)))
    waves = paths.without_terms(NAME).at_ris if now.any() else paths.at_ris
    matches = (waves.conj() * (matches + weights * paths.gains[:, None] * paths.at_ris)).sum(axis=0)
    weights = weights.sum(axis=0) * power(waves[0])
    best, edited = -np.inf, paths
    for place, axis in enumerate(block.axes):
        own, values = slice(2 * place, 2 * place + 2), now.copy()
        values[:, own] = 0
        across = block.exponent(values) == 0 if values.any() else 1.0
        along, mass = ((one * across).reshape(-1, *block.shape[::-1]).sum(axis=1 + axis) for one in (matches, weights))
        falls, values[:, own], gains = _axis_edit(along, mass, paths.gains, now[:, own], fit.noise)
        falls[:first] = -np.inf
        if (fall := falls[path := int(falls.argmax())] - (PENALTY + len(paths)) * (not now.any())) > max(
            best, LEAST_GAIN
        ):
            chosen = np.arange(len(paths)) == path
            edited = paths.with_terms(block).with_values(NAME, np.where(chosen[:, None], values, now))
            best, edited = float(fall), edited.with_gains(np.where(chosen, gains, paths.gains))
    return best, edited.without_terms(NAME) if has_edges and not first and not edited[NAME].any() else edited


SAME_EDGE = 0.06  # of a side; edges this close may be one
LINK_LEAD = 1.5  # by which an edge on a RIS-BS path must beat one on a user path, which it can imitate
WEIGHTY = 0.01  # of the energy of its link
FEW_EDGES = 2
PATCHED_PATHS = 5  # edges on so many user paths may be patches on the beat of two close ones
BEATING_PATHS = 8  # among so many user paths, a few edges are not reported, since such beats are then common
PATCHED_SHARE = 0.02  # of the signal; patches leave less unexplained
FIRST_LEAD = 1.25  # by which a partly lit first path must beat the best whole one
SHORTEST = 8  # elements along the longer side, for a scan of stretches
SLIGHT = 0.06  # of a side; scattering or element errors can imitate a dark end that is shorter
CROWD_SHARE = 0.005  # of the signal; while a crowd of rays leaves more, an edge only imitates the missing ones
MOST_EDITS = 8  # in one move


def _user_edit(fit: Fit) -> Proposal:
    fall, user = best_edit(fit, fit.user, fit.back_projection[:, None], fit.element_energies[:, None], 0)
    return Proposal(fall, partial(fit.with_paths, user=user))


def _link_edit(fit: Fit) -> Proposal:
    if fit.data.shares_link:
        return Proposal(-np.inf, lambda: fit)
    fall, link = link_edit([fit], fit.known)
    return Proposal(fall, partial(fit.with_paths, link=link))


def link_edit(fits: Sequence[Fit], known: int) -> tuple[float, PathSet]:
    """The best new stretch for a RIS-BS path that the users of ``fits`` share, with its promise."""
    fit = fits[0]
    if known and NAME not in fit.link.layout.blocks:  # a kept link fixes the terms of its paths
        return -np.inf, fit.link
    matches, weights = _link_residual(fit)
    for other in fits[1:]:
        for total, more in zip((matches, weights), _link_residual(other), strict=True):
            total += more * (fit.noise / other.noise)
    return best_edit(fit, fit.link, matches, weights, known)


def _link_residual(fit: Fit) -> tuple[Array, Array]:
    """The ``matches`` and ``weights`` of the RIS-BS paths."""
    through = (fit.user_channel * fit.conditions.elements)[:, None]
    matches = fit.conditions.back(fit.steering.conj() @ fit.residual) * through.conj()
    weights = power(fit.steering).sum(axis=2, keepdims=True) * (power(through) * fit.conditions.pattern_energies)
    return matches, weights


def _edit(fit: Fit) -> Proposal:
    if fit.most_paths > fit.data.max_paths and fit.misfit > CROWD_SHARE:
        return Proposal(-np.inf, lambda: fit)
    # Through a single path on the other link, either side could hold the edge; it is then called the user's.
    user = _user_edit(fit)
    link = _link_edit(fit) if len(fit.link) > 1 else user
    return link if link.predicted > max(LINK_LEAD * user.predicted, user.predicted) else user


def update_regions(fit: Fit) -> Fit:
    """After the edits that lower the score, one at a time, since paths at one element share its residual."""
    for _ in range(MOST_EDITS if len(fit.user) else 0):
        if (move := _edit(fit)).predicted < 0 or (edited := move.apply()).score > fit.score - LEAST_GAIN:
            break
        fit = edited
    return _shadowed(fit) if fit.data.pilots <= FEW_PILOTS else fit


def _shadow_of(fit: Fit) -> RealArray:
    """The edges of the strongest user path."""
    user = fit.user.with_terms(edges(fit.data.surface.shape))
    return user[NAME][np.argmax(power(user.gains) * power(user.at_ris[0]).sum(axis=1))]


def shaded_link(fits: Sequence[Fit]) -> PathSet | None:
    """The link with the edges that most of its users have: that part of the RIS is then dark for all, as if covered."""
    shape, link = fits[0].data.surface.shape, fits[0].link
    if max(shape) < SHORTEST or len(shadows := np.array([_shadow_of(fit) for fit in fits if len(fit.user)])) < 2:
        return None
    middle = np.sort(shadows, axis=0)[len(shadows) // 2]
    shared = (np.abs(shadows - middle) < SAME_EDGE * max(shape) / 2).sum(axis=0) >= max(len(fits) / 2, 2)
    if not (middle * shared).any():
        return None
    link = link.with_terms(edges(shape))
    return link.with_values(NAME, np.maximum(link[NAME], middle * shared))


def _shadowed(fit: Fit) -> Fit:
    """With the strongest user path's edges on each other one that gains by it: few pilots show weak ones poorly."""
    if NAME not in fit.user.layout.blocks or not 1 < len(fit.user) <= BEATING_PATHS:
        return fit
    shadow = _shadow_of(fit)
    for path in range(len(fit.user) if shadow.any() else 0):
        dark = fit.user[NAME].copy()
        dark[path] = np.where(
            (shadow > 0) & (dark[path] < shadow + SAME_EDGE * max(fit.data.surface.shape)), shadow, dark[path]
        )
        if (dark != fit.user[NAME]).any():
            fit = best_of(fit, refine(fit.with_paths(user=fit.user.with_values(NAME, dark)), 2, beat=fit.score))
    return fit


def is_on(fit: Fit) -> bool:
    return NAME in fit.user.layout.blocks or (NAME in fit.link.layout.blocks and not fit.data.shares_link)


def with_edges(fit: Fit) -> Fit:
    """So that partly lit user paths are scanned for too, where the RIS is long enough."""
    shape = fit.data.surface.shape
    return fit.with_paths(user=fit.user.with_terms(edges(shape))) if max(shape) >= SHORTEST else fit


def path_moves(fit: Fit) -> list[Proposal]:
    """For the search, in which an edge competes with a further path."""
    return [Proposal(move.predicted, partial(update_regions, fit))] if (move := _edit(fit)).predicted > 0 else []


def sizes(fit: Fit) -> dict[str, float]:
    """The least share of the RIS that a path of any weight lights."""
    least = 1.0
    for paths, total in ((fit.link, energy(fit.link.gains)), (fit.user, float(power(fit.user_channel).mean()))):
        if NAME in paths.layout.blocks and not (paths is fit.user and len(paths) >= BEATING_PATHS and _are_few(paths)):
            lit = (paths.layout.blocks[NAME].exponent(paths[NAME]) == 0).mean(axis=1)
            least = min(least, float(lit[lit * power(paths.gains) > WEIGHTY * total].min(initial=1)))
    return {"visible": least} if least < 1 - SLIGHT * bool(fit.blocks) else {}


def _are_few(paths: PathSet) -> bool:
    return bool(np.count_nonzero(paths[NAME]) <= max(FEW_EDGES, len(paths) / 2))


def restarts(fit: Fit, desperate: bool) -> Iterator[Fit]:
    """The user's paths anew: with edges from the start if the search has missed them, or last if they are patches."""
    if desperate or fit.grows or max(fit.data.surface.shape) < SHORTEST:
        return
    block, link = edges(fit.data.surface.shape), fit.link if fit.known else fit.link.plain()
    user = wavefront.plain_user(fit).user.taken([]).without_terms(NAME)
    if NAME in fit.user.layout.blocks and fit.misfit < PATCHED_SHARE:
        if len(fit.user) >= PATCHED_PATHS or _are_few(fit.user):
            yield fit.with_paths(link, user)
    elif fit.misfit > 0 and len(fit.link) and shows_path(fit, block):
        yield fit.with_paths(link, user.with_terms(block))
    if shows_first_path(fit, block, FIRST_LEAD):
        yield fit.with_paths(link, user.with_terms(block)).emptied()


def simpler(fit: Fit) -> Iterator[Fit]:
    """An edge on a strong RIS-BS path can stand in for edges on the user's paths, and a lone edge for a path."""
    if NAME in fit.link.layout.blocks and not fit.known:
        yield fit.with_paths(link=fit.link.without_terms(NAME))
    if NAME in fit.user.layout.blocks and _are_few(fit.user):
        yield fit.with_paths(user=fit.user.without_terms(NAME))
    elif NAME in fit.user.layout.blocks and fit.blocks:
        dark = fit.user[NAME]
        if (kept := dark * (dark > SLIGHT * max(fit.data.surface.shape))).sum() < dark.sum():
            yield fit.with_paths(user=fit.user.with_values(NAME, kept))


WORDS = {"visible": lambda share: f"a partly lit RIS: one path reaches only {share:.0%} of it"}
EFFECT = Effect(sizes, WORDS, restarts=restarts, simpler=simpler)
