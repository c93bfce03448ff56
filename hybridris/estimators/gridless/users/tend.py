"""From a rough link to the fit of all its users: find each user's paths through it, improve it on them all, repeat."""

from itertools import cycle

import numpy as np

from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.delays import best_alias
from hybridris.estimators.gridless.departures import visibility
from hybridris.estimators.gridless.detect import link_offers
from hybridris.estimators.gridless.edges import LEAST_GAIN
from hybridris.estimators.gridless.few_pilots import PLAUSIBLE, expense, is_plausible, searched
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.rearrange import twins
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.search import ALLOWANCE, MANY_PATHS, Search
from hybridris.estimators.gridless.settle import LINK_OFFERS, MOST_STEPS, settle
from hybridris.estimators.gridless.users.arrow import stepped
from hybridris.estimators.gridless.users.group import Group, best_group
from hybridris.estimators.gridless.users.hardware import calibrated

ROUNDS = 8
TOLERANCE = 1.5  # in score, that a step must gain
TRIAL_STEPS = 3  # after which a change to the link must have paid for itself
NEAR_SHARE = 0.1  # of the signal, that a user on the right paths may leave
WIDTH = 4  # of the search for each user's paths, with few pilots


def tended(group: Group) -> Group:
    """With point paths, and whatever departures ``group`` has. Its users have been served."""
    for _ in range(ROUNDS):
        improved = _mended(group)
        group = improved.with_fits(map(served, improved.fits))
        if group.score > improved.score - improved.penalties.max() / 2:
            break
    return group


def _mended(group: Group) -> Group:
    """A user on wrong paths would bend the link to suit them, so such users are left out."""
    trusted = [_is_near(fit) for fit in group.fits]
    if all(trusted) or not any(trusted):
        return settled(group)
    inner = settled(
        group.with_fits(fit if kept else fit.emptied() for fit, kept in zip(group.fits, trusted, strict=True))
    )
    pairs = zip(inner.fits, group.fits, trusted, strict=True)
    return inner.with_fits(new if kept else refine(new.with_paths(user=old.user)) for new, old, kept in pairs)


def _is_near(fit: Fit) -> bool:
    if fit.data.has_few_pilots:
        return len(fit.user) > 0 and expense(fit) < PLAUSIBLE
    return fit.unexplained < NEAR_SHARE


def served(fit: Fit) -> Fit:
    """With few pilots, paths that were found through a poorer link may be wrong altogether."""
    if fit.grows or (len(fit.user) > MANY_PATHS and not fit.data.has_few_pilots):
        return settle(fit, TRIAL_STEPS)
    search = Search(fit.emptied(), ALLOWANCE / 2, hands_over=True)
    found = search.polish(search.grow(fit, 1)) if len(fit.user) or not search.few else fit
    if search.few and not is_plausible(found):
        return best_of(found, searched(search, WIDTH if len(fit.user) else 1))
    return found


def settled(group: Group, steps: int = MOST_STEPS, growing: bool = True) -> Group:
    """The best that joint steps reach. Unless it is ``growing``, the link gains no paths."""
    if not any(len(fit.user) for fit in group.fits):
        return group
    best, idle = group, 0
    sources = (_scanned, _twins) if growing else (_none,)
    for _, source in zip(range(steps), cycle(sources), strict=False):
        group = _edited(calibrated(stepped(group, source(group))))
        idle = 0 if group.score < best.score - TOLERANCE - len(group.link) / 5 else idle + 1
        best = best_group(best, group)
        if idle >= len(sources) or all(fit.data.spent for fit in group.fits):
            break
    return _pruned(best)


def _pruned(group: Group) -> Group:
    """Without the weakest RIS-BS paths, as long as they do not pay. A step lets them in for a little less."""
    while len(group.link) > max(group.prior.known, 1):
        weakest = group.prior.known + int(np.abs(group.link.gains[group.prior.known :]).argmin())
        if (without := group.with_link(group.link.without(weakest))).score > group.score + TOLERANCE:
            break
        group = without
    return group


def _scanned(group: Group) -> PathSet:
    return link_offers([fit for fit in group.fits if len(fit.user)], LINK_OFFERS)


def _twins(group: Group) -> PathSet:
    return twins(group.fits[0])[0]


def _none(group: Group) -> PathSet:
    return group.link.taken([])


def _edited(group: Group) -> Group:
    """After the changes to the link that no step makes: other aliases, and edges."""
    known = group.prior.known
    group = group.with_link(best_alias(group.link, known, lambda link: group.with_link(link).score))
    for _ in range(visibility.MOST_EDITS if len(group.link) > 1 and not all(map(is_settled, group.fits)) else 0):
        fall, link = visibility.link_edit(group.fits, known)
        if fall < 0 or (edited := group.with_link(link)).score > group.score - LEAST_GAIN:
            break
        group = edited
    return group
