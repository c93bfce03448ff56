"""Paths that light only part of the RIS."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hybridris.estimators.gridless.data import FEW_PILOTS
from hybridris.estimators.gridless.departures import wavefront
from hybridris.estimators.gridless.departures.base import Departure, shows_first_path, shows_path
from hybridris.estimators.gridless.edges import LEAST_GAIN, NAME, best_edit, edges
from hybridris.estimators.gridless.model import Fit, Move, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.refine import refine
from hybridris.types import Array, RealArray, energy, power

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


def _user_edit(fit: Fit) -> Move:
    fall, user = best_edit(fit, fit.user, fit.returned[:, None], fit.element_energies[:, None], 0)
    return Move(fall, partial(fit.with_paths, user=user))


def _link_edit(fit: Fit) -> Move:
    if fit.data.shares_link:
        return Move(-np.inf, lambda: fit)
    fall, link = link_edit([fit], fit.known)
    return Move(fall, partial(fit.with_paths, link=link))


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


def _edit(fit: Fit) -> Move:
    if fit.most_paths > fit.data.max_paths and fit.unexplained > CROWD_SHARE:
        return Move(-np.inf, lambda: fit)
    # Through a single path on the other link, either side could hold the edge; it is then called the user's.
    user = _user_edit(fit)
    link = _link_edit(fit) if len(fit.link) > 1 else user
    return link if link.promise > max(LINK_LEAD * user.promise, user.promise) else user


def relit(fit: Fit) -> Fit:
    """After the edits that lower the score, one at a time, since paths at one element share its residual."""
    for _ in range(MOST_EDITS if len(fit.user) else 0):
        if (move := _edit(fit)).promise < 0 or (edited := move.apply()).score > fit.score - LEAST_GAIN:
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


def path_moves(fit: Fit) -> list[Move]:
    """For the search, in which an edge competes with a further path."""
    return [Move(move.promise, partial(relit, fit))] if (move := _edit(fit)).promise > 0 else []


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
    if NAME in fit.user.layout.blocks and fit.unexplained < PATCHED_SHARE:
        if len(fit.user) >= PATCHED_PATHS or _are_few(fit.user):
            yield fit.with_paths(link, user)
    elif fit.unexplained > 0 and len(fit.link) and shows_path(fit, block):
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
DEPARTURE = Departure(sizes, WORDS, restarts=restarts, simpler=simpler)
