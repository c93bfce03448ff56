"""From several users' pilots to the fits that explain them: try links until one serves all, then departures."""

from collections.abc import Sequence

from hybridris.estimators.gridless.adapt import adapted
from hybridris.estimators.gridless.explain import explain
from hybridris.estimators.gridless.few_pilots import PLAUSIBLE, SURE, expense, is_plausible, searched
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.search import ALLOWANCE, Search
from hybridris.estimators.gridless.users.group import Group, best_group, sharing
from hybridris.estimators.gridless.users.link_departures import narrowed, widened, with_errors
from hybridris.estimators.gridless.users.starts import is_found, starts
from hybridris.estimators.gridless.users.tend import served, settled, tended

SOUND_SHARE = 0.6  # of the users; a link that explains so many is the right one
AGREED = 10.0  # in score for each user; two starts that end this close have found the same link


def explain_users(empties: Sequence[Fit], widest: int) -> tuple[Group, list[list[Fit]]]:
    """The best group, and each user's fits that are worth keeping. ``empties`` are posed as if each were alone."""
    best = None
    for start in starts(empties, widest):
        is_near = all(len(fit.user) and expense(fit) < PLAUSIBLE for fit in start.fits)
        group = tended(with_errors(start) if is_near else start)
        agreed = best is not None and abs(group.score - best.score) < AGREED * len(empties)
        best = best_group(best or group, group)
        is_sound = sum(map(is_plausible, best.fits)) >= SOUND_SHARE * len(empties)
        if is_sound or (all(map(is_found, best.fits)) and (agreed or not empties[0].data.has_few_pilots)):
            break
    if best is None or not any(len(fit.user) for fit in best.fits):
        best = best or Group(tuple(empties))
        return best, [[fit] for fit in best.fits]
    return _finished(best, empties, widest)


def _finished(plain: Group, empties: Sequence[Fit], widest: int) -> tuple[Group, list[list[Fit]]]:
    """With the departures of the link, then those of each user, and then the link's once more if that changed much."""
    group = widened(narrowed(plain))
    group = group if group is plain else tended(group.with_fits(map(served, group.fits)))
    rivals = [_rivals(fit, empty, widest) for fit, empty in zip(group.fits, empties, strict=True)]
    departed = group.with_fits(best_of(*fits) for fits in rivals)
    if departed.score > group.score - group.penalties.max():
        return departed, rivals
    group = tended(widened(narrowed(settled(departed))))
    rivals = [adapted(fit) for fit in group.fits]
    return group.with_fits(best_of(*fits) for fits in rivals), rivals


def _rivals(fit: Fit, empty: Fit, widest: int) -> list[Fit]:
    """A user who is not yet explained is searched anew, with all the care that one alone would get."""
    if fit.data.band.is_narrow and fit.data.has_few_pilots and len(fit.user) and expense(fit) > SURE:
        fit = best_of(fit, searched(Search(fit.emptied(), 2 * ALLOWANCE), widest))
    fits = adapted(fit)
    if not fit.blocks and not is_plausible(best_of(*fits)):
        fits += explain(sharing(empty.with_paths(link=fit.link), fit.data.users, fit.data.hardware), widest)
    return fits
