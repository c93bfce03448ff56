"""The ``gridless`` method: explain the pilots of all users and subcarriers, from a kept link if there is one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hybridris.checks import Count, check_order
from hybridris.estimators.gridless.effects import diffuse
from hybridris.estimators.gridless.model.fit import Fit, best_of
from hybridris.estimators.gridless.model.problem import LinkPrior
from hybridris.estimators.gridless.output.combine import WARN_LOAD, load
from hybridris.estimators.gridless.output.estimate import Found, make_estimate
from hybridris.estimators.gridless.output.link import read_prior
from hybridris.estimators.gridless.search.one_user import fit_user
from hybridris.estimators.gridless.search.several_users import Group, fit_users
from hybridris.estimators.gridless.search.start import make_empty, on_band, prepare
from hybridris.estimators.observation import Observation
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared import SharedWork
from hybridris.types import energy

GROWN_SHARE = 0.05  # of a link's energy in paths that it did not know: it may be another link altogether
HIDING_PATHS = 6  # with few pilots, a wrong link can hide behind more false user paths than this
HIDING_SHARE = 0.1  # or behind this much scattering


@dataclass(frozen=True)
class Options:
    margin: float = 7.5  # at 0 dB, a path must lower the score by this much more than ln(its possible places)
    beam: Count = 16  # the widest search
    max_paths: Count = 16  # on each link; four times as many where they are the rays of clusters
    effort: Count = 4000  # a user's search ends after about this many Gauss-Newton steps; a usual one takes under 200
    delay_window_s: tuple[float, float] | None = None  # of cascaded delays; None starts a little before zero

    def __post_init__(self) -> None:
        if self.delay_window_s is not None:
            check_order(self.delay_window_s, "delay_window_s", strict=True)


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    band, users, rising = on_band(observation, options.delay_window_s)

    def search(belief: LinkPrior | None = None) -> Found:
        starts = (make_empty(observation, user, band, belief) for user in users)
        empties = [prepare(start, options.margin, options.max_paths, options.effort) for start in starts]
        if len(empties) > 1:
            return Found(*fit_users(empties, options.beam))
        fits = fit_user(empties[0], options.beam)
        return Found(Group((best_of(*fits),), belief), [fits])

    if link is None:
        found = search()
    elif link.parameters is None or link.precision is None:
        found = _anew(search(), "the link holds no RIS-BS paths (only gridless keeps them), so they were found anew")
    elif link.band is None and not band.is_narrow:
        found = _anew(search(), "the link was learnt on one subcarrier and holds no delays, so it was learnt anew")
    else:
        found = _kept_or_fresh(replace(search(read_prior(link, band)), blocks=link.blocks + 1), search)
    return make_estimate(observation, users, rising, found, link)


def _anew(found: Found, reason: str) -> Found:
    return replace(found, warnings=(reason,))


def _has_changed(group: Group) -> bool:
    """Whether the known paths or hardware have moved further than chance allows, or much is new."""
    link, kept = group.link, [block for block in group.hardware if block.means is not None]
    moved = group.prior.distance > link.values.size + 10 or any(one.prior_cost > len(one.values) + 10 for one in kept)
    return moved or energy(link.gains[group.prior.known :]) > GROWN_SHARE * energy(link.gains)


def _is_suspect(fit: Fit) -> bool:
    hidden = load(fit) > WARN_LOAD / 2 or len(fit.user) > HIDING_PATHS or diffuse.share(fit) > HIDING_SHARE
    new_errors = any(block.axis and block.means is None for block in fit.conditions.acting.values())
    return hidden or fit.leftover(1e-3) > 0 or new_errors


def _kept_or_fresh(kept: Found, search: Callable[[], Found]) -> Found:
    group, changed = kept.group, _has_changed(kept.group)
    if not changed and sum(map(_is_suspect, group.fits)) <= len(group.fits) / 2:
        return kept
    # A link that had to be bent loses the head start of not paying for its paths.
    if (fresh := search()).group.score < group.score + changed * float(group.penalties[: group.prior.known].sum()):
        return _anew(fresh, "the link no longer matches the data, so it was learnt anew from this block alone")
    if changed:
        return _anew(kept, "the link no longer matches the data well, and was updated; send a longer block")
    return kept
