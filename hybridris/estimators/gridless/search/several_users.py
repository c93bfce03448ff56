"""This module holds the starts and steps for several users. Each is fitted alone, and they share the RIS-BS paths."""

from collections.abc import Iterator, Sequence
from functools import partial

from hybridris.estimators.gridless.model.fit import Fit, Proposal, pick_best
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.proposals.angles import scan_fine_angles, vote_on_links
from hybridris.estimators.gridless.proposals.whiten import equalise, measure_beam_snr, transfer_paths
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.diagnosis import is_plausible, measure_description_ratio
from hybridris.estimators.gridless.search.loop import Stage, search
from hybridris.estimators.gridless.search.prepare import make_empty, make_start, share_link
from hybridris.estimators.gridless.search.starts import find_user_paths
from hybridris.estimators.gridless.search.steps import Batch, prune
from hybridris.estimators.gridless.solver import refine

VOTED_PILOTS = 24  # pilots. With no more, one user alone may not find the link, so the users vote on it (users_8).
LEVELS = (4e2, 4e3, 4e4, 4e5)  # SNRs of one BS direction, through which equalising is undone (users_8_25db)


def _search_each_user(fit: Fit, schedule: Sequence[Stage]) -> Fit:
    """Search for the paths of each user in turn, with the link held."""
    return Fit(fit.problem, [search(one, schedule).best.user for one in fit.split_users()])


def propose_each_user(schedule: Sequence[Stage], fit: Fit) -> list[Proposal]:
    return [Proposal("", partial(_search_each_user, fit, schedule))]


def alternate_users(schedule: Sequence[Stage], start: Fit, beat: float) -> list[Fit]:
    """Improve the link on all users, then each user's paths by a ``schedule``, and repeat while that gains."""
    fit = start
    for _ in range(tuning.ROUNDS):
        improved = prune(_improve_link(fit))[0]
        fit = _search_each_user(improved, schedule)
        if fit.score > improved.score - fit.data.link_penalty / 2:
            break
    return [fit]


def _improve_link(fit: Fit) -> Fit:
    """Improve the link on the users with plausible paths. A user with wrong paths would distort it."""
    step, trusted = Batch(splits=True), [is_plausible(one) for one in fit.split_users()]
    if all(trusted) or not any(trusted):
        return step(fit)[0]
    pairs = list(zip(fit.split_users(), trusted, strict=True))
    (inner,) = step(Fit(fit.problem, ((one if kept else one.without_paths()).user for one, kept in pairs)))
    users = zip(inner.split_users(), pairs, strict=True)
    fits = [new if kept else refine(new.with_paths(user=old.user.paths)) for new, (old, kept) in users]
    return Fit(fit.problem, [one.user for one in fits])


def propose_links(one_user: Sequence[Stage], paths_only: Sequence[Stage], fit: Fit) -> Iterator[Proposal]:
    """Propose links to try on all users: the prior's, a vote where pilots are few, or what one user finds alone."""
    users = [user.data for user in fit.users]
    empty, clearest = make_start(fit.problem, users), sorted(users, key=lambda data: data.noise_level)
    if fit.problem.prior is not None:
        yield Proposal("the kept link", partial(_fit_users, empty, one_user, paths_only))
        return
    if fit.data.band.is_narrow and fit.data.pilots <= VOTED_PILOTS:
        yield from _propose_votes(empty, paths_only)
    leaders = tuning.STARTS if clearest[0].snapshots > VOTED_PILOTS / 2 else 1
    for rank, data in enumerate(clearest[:leaders], 1):
        yield Proposal(
            f"the link of clearest user {rank}",
            partial(_follow_leader, make_empty(fit.problem, data), fit, one_user, paths_only),
        )


def _follow_leader(start: Fit, fit: Fit, one_user: Sequence[Stage], paths_only: Sequence[Stage]) -> Fit:
    """Search for the link with the one user of ``start``, and then fit all users of ``fit`` through it."""
    leader = search(start, one_user).best
    has_effects = bool(leader.nuisances) or not leader.user.paths.layout.is_plain
    shared = share_link(leader, [user.data for user in fit.users])
    if not leader.has_paths:
        return shared
    return _search_each_user(shared, one_user) if has_effects else _fit_users(shared, one_user, paths_only)


def _fit_users(fit: Fit, one_user: Sequence[Stage], paths_only: Sequence[Stage]) -> Fit:
    """Find each user's paths, and any own effects. Otherwise the link would imitate those effects when it moves."""
    users = _search_each_user(fit, paths_only).split_users()
    fits = [search(one, one_user).best if one.misfit > tuning.SMALL_MISFIT else one for one in users]
    return Fit(fit.problem, [one.user for one in fits])


def _propose_votes(empty: Fit, paths_only: Sequence[Stage]) -> Iterator[Proposal]:
    """Propose the first vote, which is usually the whole link. Then assemble links from the briefest votes."""
    equalised, links = equalise(empty), vote_on_links(empty)

    def finish(found: Fit) -> Fit:
        # The link must sharpen as the equalising is undone, or the users would fit its errors with paths.
        for level in (level for level in LEVELS if level < measure_beam_snr(empty)):
            users = transfer_paths(found, equalise(empty, level)).split_users()
            start = Fit(equalised.problem, [find_user_paths(refine(one), 1).user for one in users])
            (found,) = Batch(3, scans=False)(start)
        return _search_each_user(transfer_paths(found, empty), paths_only)

    def assemble(start: Fit) -> Fit:
        return finish(_assemble(start))

    first = next(links, None)
    if first is None:
        return
    yield Proposal("the first vote", lambda: finish(_relink(equalised, first, 2)))
    voted = [_relink(equalised, link, 2) for link in (first, *links)]
    distinct = {round(one.score / one.data.link_penalty): one for one in voted if one.has_paths}.values()
    ranked = sorted(distinct, key=lambda one: sum(map(measure_description_ratio, one.split_users())))
    for rank, start in enumerate(ranked[: tuning.STARTS], 1):
        yield Proposal(f"vote {rank}, assembled", partial(assemble, start))


def _relink(fit: Fit, link: PathSet, width: int = 1) -> Fit:
    """Find each user's paths anew through ``link``, and refine all together."""
    users = fit.with_paths(link=link).split_users()
    found = [pick_best(refine(one), find_user_paths(one.without_paths(), width)).user for one in users]
    return Batch(2, scans=False)(Fit(fit.problem, found))[0]


def _assemble(fit: Fit) -> Fit:
    """Add, drop or replace one RIS-BS path at a time, and judge each change by finding every user's paths anew.

    Each user imitates a missing RIS-BS path with false paths of its own, and so hides it. A new path is therefore
    sought behind each user's strongest paths alone.
    """
    for _ in range(tuning.ROUNDS):
        best = pick_best(fit, *(_relink(fit, link) for link in _change_link(fit)))
        if best.score > fit.score - tuning.SAME_SCORE:
            break
        fit = _relink(best, best.link, 2)
    return fit


def _change_link(fit: Fit) -> Iterator[PathSet]:
    """Yield the link with one path added, with its weakest path replaced, and with that path dropped."""
    link, tried = fit.link, set[int]()
    shorter = [link.take_strongest(len(link) - 1)] if len(link) > 2 else []
    for base, depth in [(link, 1), (link, 2), (link, 3), *((one, 2) for one in shorter)]:
        fits = [one for one in fit.split_users() if one.has_paths]
        users = [refine(one.with_paths(base, one.user.paths.take_strongest(depth))).user for one in fits]
        for cell, row in scan_fine_angles(users, 2) if users else ():
            if base is not link or tried.isdisjoint((cell - 1, cell, cell + 1)):
                tried.add(cell)
                yield base.join(row)
    yield from shorter
