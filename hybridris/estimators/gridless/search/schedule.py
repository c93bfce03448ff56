"""This module lists the stages of the search, in order. ``loop.format_schedule`` prints them as a table."""

from collections.abc import Iterator
from functools import partial

from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.proposals.paths import propose_link_paths, propose_user_paths
from hybridris.estimators.gridless.proposals.signatures import propose_bs_angles
from hybridris.estimators.gridless.search.loop import Stage, search_further
from hybridris.estimators.gridless.search.prepare import forget_link
from hybridris.estimators.gridless.search.several_users import alternate_users, propose_each_user, propose_links
from hybridris.estimators.gridless.search.starts import (
    propose_band_mean,
    propose_new_user_paths,
    propose_regrowth,
    propose_stronger_paths,
    propose_wide_search,
    propose_wider_searches,
)
from hybridris.estimators.gridless.search.steps import Greedy, alternate, finish, prune, rearrange, repair, restart
from hybridris.estimators.gridless.search.tuning import STRONG_SHARE, WORK


def go_on(fit: Fit) -> list[Proposal]:
    """Propose the fit as it is."""
    return [Proposal("", lambda: fit)]


def propose_effects(fit: Fit) -> list[Proposal]:
    return fit.effect_proposals


def propose_distinct_effects(fit: Fit) -> list[Proposal]:
    """Propose the effects that no missing path could imitate, if they are predicted to gain more than any path."""
    found = [one for one in fit.effect_proposals if one.distinct]
    if not found:
        return []
    paths = propose_user_paths(fit, 1) + (propose_link_paths(fit, 1) if fit.link_room else [])
    return [one for one in found if all(one.predicted > path.predicted for path in paths)]


def propose_restarts(fit: Fit) -> Iterator[Proposal]:
    yield from propose_new_user_paths(fit)
    for effect in fit.effects:
        yield from effect.restart(fit)


def propose_fallbacks(fit: Fit) -> Iterator[Proposal]:
    for effect in fit.effects:
        yield from effect.fall_back(fit)
    yield from propose_wide_search(fit)


def propose_simpler(fit: Fit) -> Iterator[Proposal]:
    """Propose the fit without each nuisance that is worth less than a path, and as each effect would simplify it."""
    learnt = [one for one in fit.free_nuisances if one.means is None]
    for support, name in sorted((one.measure_support(fit.users[0]), one.name) for one in learnt):
        if support < fit.data.user_penalty:
            yield Proposal(f"without {name}", partial(fit.with_nuisances, without=[name]))
    for effect in fit.effects:
        yield from effect.simplify(fit)


def _propose_no_prior(fit: Fit) -> list[Proposal]:
    return [Proposal("", partial(forget_link, fit))]


_ADD_PATHS = Stage("add paths", "always", go_on, Greedy(), WORK)
ADD_EFFECTS = Stage("add effects", "is_structured", propose_effects, alternate)
_REPAIR = Stage("repair", "is_unresolved", go_on, repair, WORK)
_RESOLVE_ANGLES = Stage("resolve BS angles", "may_have_wrong_angles", propose_bs_angles, Greedy(repairs=False), WORK)
_REARRANGE = Stage("rearrange", "may_lack_paths", go_on, rearrange)
_SIMPLIFY = Stage("simplify", "has_effects", propose_simpler, rearrange)
_SHORT_SEARCH = partial(search_further, (_ADD_PATHS, ADD_EFFECTS, _REARRANGE, _SIMPLIFY))
_SEARCH_WIDER = (
    Stage("search wider", "may_be_chance", propose_wider_searches, Greedy(), 6 * WORK, independent=True),
    Stage("search again", "may_be_patched", propose_wider_searches, Greedy(), 3 * WORK, independent=True),
)
_PROPOSE_BAND_MEAN = partial(propose_band_mean, (_ADD_PATHS, *_SEARCH_WIDER))

ONE_USER = (
    Stage("add strong paths", "always", go_on, Greedy(repairs=False, least_share=STRONG_SHARE), WORK),
    _RESOLVE_ANGLES,
    Stage("search the mean", "is_untidy_on_a_flat_band", _PROPOSE_BAND_MEAN, Greedy(), 6 * WORK, independent=True),
    Stage("add distinct effects", "may_have_effects", propose_distinct_effects, alternate),
    Stage("add paths", "has_misfit", go_on, Greedy(repairs=False), WORK),
    *_SEARCH_WIDER,
    _REPAIR,
    Stage("regrow", "has_doubled_paths", propose_regrowth, Greedy(), WORK, independent=True),
    _RESOLVE_ANGLES,
    Stage("rearrange", "is_nearly_right", go_on, rearrange),
    Stage("restart", "always", propose_restarts, restart, independent=True),
    Stage("rearrange", "is_rich_on_a_band", go_on, rearrange),
    ADD_EFFECTS,
    Stage("restart", "is_dense", propose_restarts, restart, independent=True),
    _REARRANGE,
    _SIMPLIFY,
    Stage("search again", "is_patched_on_a_band", propose_wide_search, Greedy(), 2 * WORK, independent=True),
    Stage("regrow weak paths", "is_rich", propose_stronger_paths, prune),
    Stage("prune", "has_many_paths", go_on, prune),
    _REPAIR,
    Stage("fall back", "is_lost", propose_fallbacks, _SHORT_SEARCH, independent=True),
    Stage("refine", "has_paths", go_on, finish),
)

# This finds the paths of one of several users, while the link is still moving.
_PATHS_ONLY = (
    _ADD_PATHS,
    Stage("search wider", "is_implausible", propose_wider_searches, Greedy(), WORK / 2, independent=True),
)
_PROPOSE_LINKS = partial(propose_links, ONE_USER, _PATHS_ONLY)
_ALTERNATE_USERS = partial(alternate_users, _PATHS_ONLY)

SEVERAL_USERS = (
    Stage("find the link", "users_disagree", _PROPOSE_LINKS, _ALTERNATE_USERS, independent=True),
    Stage("add shared effects", "has_paths", propose_effects, alternate),
    _SIMPLIFY,
    Stage("search each user", "has_misfit", partial(propose_each_user, ONE_USER), _ALTERNATE_USERS),
    Stage("add shared effects", "has_misfit", propose_effects, alternate),
)


def get_schedule(start: Fit) -> tuple[Stage, ...]:
    """Return the stages for a start. A RIS-BS prior may be out of date, so half the work is saved for a new search."""
    stages = ONE_USER if len(start.users) == 1 else SEVERAL_USERS
    if start.problem.prior is None:
        return stages
    whole_search = partial(search_further, stages)
    return (
        Stage("use the link", "always", go_on, whole_search, start.problem.budget.limit / 2),
        Stage("forget the link", "link_is_suspect", _propose_no_prior, whole_search),
    )
