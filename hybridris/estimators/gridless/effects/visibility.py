"""This effect is visibility regions (VRs): a path reaches only one interval of the RIS along y, and one along z.

Notes
-----
With the residual back-projected to the elements, each element gives a measurement of each path's gain there. The VR is
the interval in which the path lowers the cost most, which cumulative sums find in one pass. The ends of a VR are its
*edges*, and the elements outside it are *dark*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from hybridris.channel.geometry import list_grid_indices
from hybridris.estimators.gridless.effects.base import LEAD, Effect, can_restart, is_patched, keep_link
from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit, pick_best
from hybridris.estimators.gridless.model.paths import DARK, PathSet
from hybridris.estimators.gridless.model.terms import Term
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.solver import TOLERANCE, refine
from hybridris.types import Array, ComplexArray, RealArray, energy, power

NAME = "edges"
EDGES_ODDS = 3.0  # log odds against any edges on a link. Without them, close paths pass for edges (phase_noise).
EDGE_MARGIN = 2.0  # log odds against each edge, beyond the logarithm of its possible places. A repeated edge pays half.
SLIGHT = 0.06  # of a side. Closer edges may be the same one (kept_partly_lit), and effects can imitate a shorter end.
SHORTEST = 8  # elements along the longer side, which a scan of eighths needs
# Where a new path is looked for once there are edges: the dark shares at both ends of halves and quarters.
REGIONS = tuple((start / 8, (8 - start - length) / 8) for length in (2, 4) for start in range(9 - length))


@dataclass(frozen=True, eq=False)
class Edges(Term):
    """Edges is a term that counts the dark rows at both ends of each axis. It is searched, and has no derivatives."""

    smooth = False
    shape: tuple[int, int]

    @property
    def axes(self) -> list[int]:
        return [axis for axis in (0, 1) if self.shape[axis] > 1]

    def compute_exponent(self, values: RealArray) -> RealArray:
        places, dark = list_grid_indices(self.shape), np.zeros((len(values), self.shape[0] * self.shape[1]), dtype=bool)
        for axis, (low, high) in zip(self.axes, values.T.reshape(len(self.axes), 2, -1, 1), strict=True):
            dark |= (places[:, axis] < low - 0.5) | (places[:, axis] > self.shape[axis] - high - 0.5)
        return DARK * dark

    def compute_slopes(self, values: RealArray) -> RealArray:
        return np.zeros((len(self.labels), self.shape[0] * self.shape[1]))

    def measure_penalties(self, values: RealArray) -> RealArray:
        """Return the penalty of each path's edges. An edge that an earlier path has too is cheap."""
        repeats = (np.tril(np.abs(values.T[:, :, None] - values.T[:, None]) < 0.5, -1)).any(axis=2).T
        full = np.log([self.shape[axis] for axis in self.axes]).repeat(2) + EDGE_MARGIN
        return ((values > 0.5) * np.where(repeats, EDGE_MARGIN / 2, full)).sum(axis=1)

    def compute_penalty(self, values: RealArray, information: RealArray) -> float:
        """Return the penalty of all edges. If there are any, each path adds 1, since many paths can imitate an edge."""
        total = float(self.measure_penalties(values).sum())
        return total + EDGES_ODDS + len(values) if total else 0.0


@lru_cache(maxsize=8)
def _make_edges(shape: tuple[int, int]) -> Edges:
    labels = tuple(f"dark_{end}_{'yz'[axis]}" for axis in (0, 1) if shape[axis] > 1 for end in ("low", "high"))
    longer = 2 if shape[1] > shape[0] > 1 else 0  # the first column of the longer side
    rings = np.zeros((len(REGIONS), len(labels)))
    rings[:, longer : longer + 2] = np.floor(max(shape) * np.array(REGIONS))[:, : len(labels)]
    return Edges(NAME, "ris", labels, np.zeros(len(labels)), np.zeros(len(labels)), shape, rings=rings)


def _accumulate(values: Array) -> Array:
    return np.concatenate([np.zeros((len(values), 1)), values.cumsum(axis=1)], axis=1)


def _find_regions(matches: ComplexArray, weights: RealArray, gains: ComplexArray) -> tuple[Array, Array]:
    """Return the start and the end of each path's best VR, from running sums (paths, places + 1) along one axis.

    The VR and the gain depend on each other, so they are fitted in turn.
    """
    rows = np.arange(len(gains))
    for _ in range(3):
        profit = 2 * (gains.conj()[:, None] * matches).real - power(gains)[:, None] * weights
        ends = (profit - np.minimum.accumulate(profit, axis=1))[:, 1:].argmax(axis=1) + 1
        starts = np.where(np.arange(profit.shape[1]) < ends[:, None], profit, np.inf).argmin(axis=1)
        gains = (matches[rows, ends] - matches[rows, starts]) / (weights[rows, ends] - weights[rows, starts] + 1e-30)
    return starts, ends


def _edit_axis(
    along: ComplexArray, mass: RealArray, gains: ComplexArray, now: RealArray, noise: float
) -> tuple[RealArray, RealArray, ComplexArray]:
    """Return the decrease of the score, the dark counts (paths, 2) and the gain of each path's best VR."""
    size, rows = along.shape[1], np.arange(len(gains))
    matches, weights = _accumulate(along), _accumulate(mass)
    profit = 2 * (gains.conj()[:, None] * matches).real - power(gains)[:, None] * weights
    if not now.any() and (profit >= 0).all() and (profit <= profit[:, -1:]).all():  # every end helps every path
        return np.zeros(len(gains)), now, gains
    start, end = _find_regions(matches, weights, gains)
    low, high = now.round().astype(int).T
    # The present VR, and then the best one with each choice of its ends left open, which saves their penalty.
    first, last = np.zeros_like(start), np.full_like(end, size)
    starts, ends = np.array([low, start, start, first, first]), np.array([size - high, end, last, end, last])
    match, weight = (sums[rows, ends] - sums[rows, starts] for sums in (matches, weights))
    penalties = (np.log(size) + EDGE_MARGIN) * ((starts > 0) * 1.0 + (ends < size))
    evidence = power(match) / ((weight + 1e-30) * noise) - penalties
    best = evidence.argmax(axis=0), rows
    dark = np.column_stack([starts[best], size - ends[best]])
    return evidence[best] - evidence[0], dark, match[best] / (weight[best] + 1e-30)


def _find_best_edit(user: UserFit, paths: PathSet, matches: ComplexArray, weights: RealArray) -> tuple[float, PathSet]:
    """Return the predicted decrease of the score, and the ``paths`` with the best new VR for one of them.

    ``matches`` is the residual back-projected to each path's factor over the elements, and ``weights`` the energy in Y
    of a unit change of that factor at each element. Both are (K, paths or 1, N).
    """
    term, has_edges = _make_edges(user.data.surface.shape), paths.has(NAME)
    now = paths[NAME] if has_edges else np.zeros((len(paths), len(term.labels)))
    waves = paths.without_terms(NAME).at_ris if now.any() else paths.at_ris
    matches = (waves.conj() * (matches + weights * paths.gains[:, None] * paths.at_ris)).sum(axis=0)
    weights = weights.sum(axis=0) * power(waves[0])
    best, edited = -np.inf, paths
    for place, axis in enumerate(term.axes):
        own, values = slice(2 * place, 2 * place + 2), now.copy()
        values[:, own] = 0
        across = term.compute_exponent(values) == 0 if values.any() else 1.0
        along, mass = ((one * across).reshape(-1, *term.shape[::-1]).sum(axis=1 + axis) for one in (matches, weights))
        falls, values[:, own], gains = _edit_axis(along, mass, paths.gains, now[:, own], user.noise)
        path = int(falls.argmax())
        fall = falls[path] - (0 if now.any() else EDGES_ODDS + len(paths))
        if fall > max(best, TOLERANCE):
            chosen = np.arange(len(paths)) == path
            edited = paths.with_terms(term).with_values(NAME, np.where(chosen[:, None], values, now))
            best, edited = float(fall), edited.with_gains(np.where(chosen, gains, paths.gains))
    return best, edited.without_terms(NAME) if has_edges and not edited[NAME].any() else edited


def _edit_link(fit: Fit) -> tuple[float, PathSet]:
    """Return the best new VR for a RIS-BS path, on the evidence of all users, and its predicted decrease."""
    first = fit.users[0]
    matches, weights = np.zeros_like(first.outgoing), np.zeros(first.outgoing.shape)
    for user in fit.users:
        through, share = (user.h * user.conditions.elements)[:, None], first.noise / user.noise
        matches += user.training.backward(user.steering.conj() @ user.residual) * (share * through.conj())
        weights += power(user.steering).sum(axis=2, keepdims=True) * (share * power(through) * user.training.energies)
    return _find_best_edit(first, fit.link, matches, weights)


def _propose_edit(fit: Fit) -> Proposal:
    """Propose the best new VR for one path of either link."""
    predicted, make = -np.inf, partial(fit.with_paths)
    if fit.has_rays and fit.misfit > 2 * tuning.SLIGHT_MISFIT:
        return Proposal(NAME, make, predicted)  # an edge would only imitate the rays that are still missing
    if len(fit.users) == 1:
        user = fit.user
        predicted, paths = _find_best_edit(
            user, user.paths, user.back_projection[:, None], user.element_energies[:, None]
        )
        make = partial(fit.with_paths, user=paths)
    # Through a single path on the other link, either side could hold the edge. It is then called the user's.
    if len(fit.link) > 1 and not fit.fixed:
        decrease, link = _edit_link(fit)
        if decrease > max(LEAD * predicted, predicted):
            predicted, make = decrease, partial(fit.with_paths, link=link)
    return Proposal(NAME, make, predicted)


def update(fit: Fit) -> Fit:
    return _edit(fit) if fit.link.has(NAME) or (len(fit.users) == 1 and fit.user.paths.has(NAME)) else fit


def _edit(fit: Fit) -> Fit:
    """Make the changes of VRs that lower the score, one at a time, since paths at one element share its residual."""
    for _ in range(tuning.ROUNDS + 2 if fit.has_paths else 0):
        edit = _propose_edit(fit)
        if edit.predicted < 0:
            break
        edited = edit.make()
        if edited.score > fit.score - TOLERANCE:
            break
        fit = edited
    return _share_edges(fit) if len(fit.users) == 1 and fit.data.has_few_pilots else fit


def reshape(fit: Fit) -> list[Proposal]:
    predicted = _propose_edit(fit).predicted
    return [Proposal(NAME, partial(_edit, fit), predicted)] if predicted > 0 else []


def _get_strongest_edges(user: UserFit) -> RealArray:
    """Return the edges of the strongest user path."""
    paths = user.paths.with_terms(_make_edges(user.data.surface.shape))
    return paths[NAME][np.argmax(power(paths.gains) * power(paths.at_ris[0]).sum(axis=1))]


def _share_edges(fit: Fit) -> Fit:
    """Try the strongest user path's edges on each other one. Few pilots show the edges of weak paths poorly."""
    if not fit.user.paths.has(NAME) or len(fit.user.paths) < 2:
        return fit
    edges = _get_strongest_edges(fit.user)
    for path in range(len(fit.user.paths) if edges.any() else 0):
        paths = fit.user.paths
        dark = paths[NAME].copy()
        is_near = (edges > 0) & (dark[path] < edges + SLIGHT * max(fit.data.surface.shape))
        dark[path] = np.where(is_near, edges, dark[path])
        if (dark != paths[NAME]).any():
            fit = pick_best(fit, refine(fit.with_paths(user=paths.with_values(NAME, dark)), 2, beat=fit.score))
    return fit


def _add_edges(start: Fit) -> Fit:
    return start.with_paths(user=start.user.paths.with_terms(_make_edges(start.data.surface.shape)))


def restart(fit: Fit) -> Iterator[Proposal]:
    """Search for the user's paths anew, with a scan that includes visibility regions."""
    if max(fit.data.surface.shape) < SHORTEST or not can_restart(fit):
        return
    is_incomplete = len(fit.user.paths) > tuning.FEW_PATHS or fit.misfit > 0 or fit.is_dense
    if is_patched(fit) or (fit.user.paths.has(NAME) and is_incomplete):
        # Each name is tried once, so this one changes when a later stage has found another link.
        link = "a new link" if fit.misfit > tuning.LOST_MISFIT else f"{len(fit.link)} RIS-BS paths"
        yield Proposal(f"visibility regions, {link}", lambda: _add_edges(keep_link(fit)))


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose user paths without edges, if there are few. A lone edge can imitate a close path."""
    paths = fit.users[0].paths
    if len(fit.users) == 1 and paths.has(NAME) and np.count_nonzero(paths[NAME]) <= max(2, len(paths) / 2):
        yield Proposal("no edges", partial(fit.with_paths, user=paths.without_terms(NAME)))


def report(fit: Fit) -> dict[str, float]:
    """Return the smallest share of the RIS that any path reaches, apart from very weak paths."""
    least, user = 1.0, fit.user
    for paths, total in ((fit.link, energy(fit.link.gains)), (user.paths, float(power(user.h).mean()))):
        if paths.has(NAME):
            visible = (paths.layout.terms[NAME].compute_exponent(paths[NAME]) == 0).mean(axis=1)
            is_strong = visible * power(paths.gains) > tuning.STRONG_SHARE * total
            least = min(least, float(visible[is_strong].min(initial=1)))
    return {"visible": least} if least < (1 - SLIGHT if fit.nuisances else 1) else {}


PHRASES = {"visible": lambda share: f"a visibility region, in which one path reaches only {share:.0%} of the RIS"}
EFFECT = Effect(
    propose=reshape,
    reshape=reshape,
    update=update,
    restart=restart,
    simplify=simplify,
    report=report,
    phrases=PHRASES,
    link_terms=lambda ris_shape, bs_shape: [_make_edges(ris_shape)],
    is_shared=True,
    order=70,
)
