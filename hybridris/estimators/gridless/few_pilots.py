"""The search where pilots are few, so that a wrong first path is likely and a wrong fit can leave only noise."""

from collections.abc import Iterator

import numpy as np

from hybridris.estimators.gridless.angles import bs_angles
from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.departures import visibility
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.search import ALLOWANCE, Search
from hybridris.estimators.gridless.whiten import evened, unwhitened, without_angles

SURE, PLAUSIBLE = 0.33, 0.7  # expenses below which a fit needs no second search, and is more likely right than wrong
HOPEFUL, HOPEFUL_SHARE = 0.9, 0.15  # the expense, and the share of the signal unexplained, up to which repair pays
HOPEFUL_ON_BAND = 0.5  # that expense with very few pilots, where repairing a wrong start would use up the allowance
RESERVE = 0.2  # of the allowance, for repairs at the end
PILOTS_A_PATH = 4  # through one BS angle; any further user paths would be chance
CLOSE_SHARE = 0.03  # of the signal, that a fit on the right paths may leave to departures
BAND_WIDTH = 4  # on a band, no wider search has been seen to help
WIDTHS = (1, 4, 16)  # of the searches, in turn


def expense(fit: Fit) -> float:
    """What the paths cost in score, over what their part of Y would cost as plain Gaussian sequences.

    Wrong paths explain Y no more briefly than that, however well they fit it.
    """
    expected = fit.beams.mT @ fit.sequences
    snrs = np.linalg.svd(expected, compute_uv=False) ** 2 / fit.noise
    brief = fit.data.looks * float(np.log1p(snrs.sum(axis=0) / fit.data.looks).sum())
    return float(fit.penalties[fit.known :].sum()) / max(brief, 1e-30)


def is_plausible(fit: Fit) -> bool:
    if not fit.data.has_few_pilots:
        return is_settled(fit)
    return len(fit.user) > 0 and fit.unexplained < CLOSE_SHARE and expense(fit) < PLAUSIBLE


def searched(search: Search, widest: int) -> Fit:
    """The best fit from ever dearer starts, up to the first that is sure or is found twice.

    Wrong paths are slow to repair and stay wrong, so a hopeless start is repaired only if it ends as the best.
    """
    best, finished = search.empty, None
    widest = widest if best.data.band.is_narrow else min(widest, BAND_WIDTH)
    hopeful = HOPEFUL_ON_BAND if best.data.leans_on_band else HOPEFUL
    limit, search.limit = search.limit, search.limit - RESERVE * (search.limit - search.empty.data.work)
    for found in _from_known_link(search, widest) if search.empty.known else _from_nothing(search, widest):
        if is_hopeful := expense(found) < hopeful and (found.unexplained < HOPEFUL_SHARE or visibility.is_on(found)):
            found = search.rebuild(search.polish(found))
        confirmed = is_hopeful and len(best.user) > 0 and abs(found.score - best.score) < _doubt(best)
        best = best_of(best, found)
        finished = best if is_hopeful and best is found else finished
        is_sure = is_settled(best) and expense(best) < SURE
        if is_sure or (confirmed and best.unexplained < CLOSE_SHARE) or search.spent:
            break
    search.limit = limit
    return refine(best if best is finished else search.rebuild(search.polish(best)), steps=30, tolerance=1e-3)


def _doubt(fit: Fit) -> float:
    """How far apart the scores of two searches may be that found the same paths, but for a few weak ones."""
    is_exact = fit.user.layout.is_plain and fit.link.layout.is_plain and is_settled(fit)
    return 2.0 if is_exact else 3 * fit.data.user_penalty


def user_paths(empty: Fit, width: int, allowance: float = ALLOWANCE) -> Fit:
    return Search(empty, allowance, users_only=True).grow(empty, width)


def _from_known_link(search: Search, widest: int) -> Iterator[Fit]:
    for width in sorted({min(width, widest) for width in WIDTHS} | {widest}):
        found = user_paths(evened(search.empty), width, search.limit - search.empty.data.work)
        yield (grown := search.grow(refine(unwhitened(found, search.empty)), 1))
        if width == 1 and grown.unexplained > 0 and (edged := visibility.with_edges(search.empty)) is not search.empty:
            yield search.grow(edged, 2)


def _from_nothing(search: Search, widest: int) -> Iterator[Fit]:
    empty, width = search.empty, min(4, widest)
    yield (first := search.grow(empty, width))
    if widest == 1:
        return
    # Wrong point paths leave only noise. Where they leave more, a partly lit RIS is the likeliest cause.
    if first.unexplained > HOPEFUL_SHARE and (edged := visibility.with_edges(empty)) is not empty:
        yield search.grow(edged, 2)
        empty, width = edged, 2
    angles = bs_angles([empty])[0]
    yield from _from_each_angle(search, empty, angles, width)
    if widest > width:
        yield from _from_each_angle(search, empty, angles, widest)
        yield search.grow(empty, widest)


def _from_each_angle(search: Search, empty: Fit, angles: PathSet, width: int) -> Iterator[Fit]:
    """Each BS angle sees the user's paths through other sequences, so one alone often shows what all do not."""
    for index in range(len(angles) if len(angles) > 1 else 0):
        alone = without_angles(empty.with_paths(link=angles.taken([index])), angles.without(index).at_bs)
        alone.data.max_paths = min(max(int(empty.data.looks / PILOTS_A_PATH), 1), alone.data.max_paths)
        if len((found := user_paths(alone, width, search.limit - empty.data.work)).user):
            yield search.grow(refine(unwhitened(found, empty)), 2)
