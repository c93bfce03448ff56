"""Search anew from the starts that the departures offer, where one of them may have misled the search for paths."""

from collections.abc import Iterator

import numpy as np

from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.crowd import crowded
from hybridris.estimators.gridless.departures import clusters, visibility
from hybridris.estimators.gridless.departures.registry import DEPARTURES
from hybridris.estimators.gridless.detect import user_moves
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.search import ALLOWANCE, Search
from hybridris.types import energy, power

# A restart counts if it cuts the unexplained share to CURED of what it was, or by RELIEF, or to SLIGHT. Any further
# freedom cuts it a little, by imitation.
CURED, RELIEF, SLIGHT = 0.4, 0.15, 1e-3
FOUND = 0.2  # of the signal; a fit that leaves less has found the channel, and no further start is tried
ROUNDS = 3  # in which a departure is asked, as long as its restarts help
PATCHED_PATHS = 7  # user paths; so many may be patches on a few of another kind
WEAK_LINK = 0.005  # of the link's energy; a weaker path may be one of the patches
UNPATCHED = 0.01  # of the signal, that the fewer paths may leave


def restarted(fit: Fit, whole: bool = True) -> tuple[Fit, list[Fit]]:
    """The paths to go on from, and the crowds that went astray, which may yet be the best that is found.

    Unless ``whole``, only the user's paths are sought anew.
    """
    astray: list[Fit] = []
    for departure in DEPARTURES:
        for _ in range(ROUNDS):
            before = fit
            starts = (one for one in departure.restarts(fit, False) if whole or (len(one.link) and not one.grows))
            fit = _best_restart(fit, starts, astray)
            if fit is before or is_settled(fit):
                break
    return fit, astray


def _best_restart(fit: Fit, starts: Iterator[Fit], astray: list[Fit]) -> Fit:
    for start in starts:
        if fit.data.spent:
            break
        found = _regrown(start, 2 if len(fit.user) >= visibility.PATCHED_PATHS or not len(start.link) else 1)
        if clusters.is_astray(found):
            astray.append(found)
        elif found.unexplained <= max(CURED * fit.unexplained, fit.unexplained - RELIEF, SLIGHT):
            search = Search(found.emptied(), ALLOWANCE / 2, hands_over=True)
            fit = best_of(fit, found if found.grows else search.resume(found))
            if fit.unexplained < FOUND:
                break
    return fit


def _regrown(start: Fit, width: int) -> Fit:
    """An edge can imitate the beat of two close paths, so a second search leaves edges for last, unless it has them."""
    if start.grows:
        return crowded(start)
    search = Search(start.emptied(), ALLOWANCE, hands_over=True, points_first=not visibility.is_on(start))
    return search.grow(start, width)


def unpatched(fit: Fit) -> Fit | None:
    """A few user paths in place of many patches, if they show now that the RIS-BS paths are known."""
    patched = fit.grows or len(fit.user.layout.blocks) > 1
    if len(fit.user) < PATCHED_PATHS or len(fit.link) >= clusters.CROWD or not patched:
        return None
    link = fit.link.taken(np.flatnonzero(power(fit.link.gains) > WEAK_LINK * energy(fit.link.gains))).plain()
    link = fit.link if fit.known else link
    bare = fit.with_blocks(block for block in fit.blocks.values() if not block.grows)
    bare = bare.with_paths(link, fit.user.taken([]).plain())
    for skeleton in (bare, *(refine(move.apply()) for move in user_moves(bare, 1))):
        if (found := restarted(skeleton, whole=False)[0]) is not skeleton:
            return found if found.unexplained < UNPATCHED else None
    return None


def long_shots(paths: Fit) -> Iterator[Fit]:
    """From the starts that nothing in the data speaks for, those that find the channel."""
    for departure in DEPARTURES:
        for start in departure.restarts(paths, True):
            if paths.data.spent:
                return
            found = _regrown(start, 4)
            if found.unexplained < FOUND and not clusters.is_astray(found):
                yield found
