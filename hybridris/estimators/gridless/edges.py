"""The edges of a path that lights one stretch of the RIS along y and one along z, and the search for them.

Notes
-----
With the residual taken back to the elements, each element gives a measurement of each path's gain there. The lit
stretch is the one that gains most from holding the path, which cumulative sums find in one pass.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hybridris.channel.surface import grid_places
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.terms import Terms
from hybridris.types import Array, ComplexArray, RealArray, power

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
class Edges(Terms):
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
