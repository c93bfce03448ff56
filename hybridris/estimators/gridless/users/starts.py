"""Links to try on all users: a kept one, a vote where pilots are few, or what one user finds alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from hybridris.estimators.gridless.adapt import adapted
from hybridris.estimators.gridless.departures.clusters import CROWD
from hybridris.estimators.gridless.explain import explain
from hybridris.estimators.gridless.few_pilots import PLAUSIBLE, expense, is_plausible
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.search import MANY_PATHS
from hybridris.estimators.gridless.users.assemble import assembled, relinked, with_more_paths
from hybridris.estimators.gridless.users.group import Group, sharing
from hybridris.estimators.gridless.users.hardware import calibrated
from hybridris.estimators.gridless.users.tend import TRIAL_STEPS, WIDTH, served, settled
from hybridris.estimators.gridless.users.vote import voted_links
from hybridris.estimators.gridless.whiten import beam_snr, evened_together, unwhitened

VOTED_PILOTS = 24  # with more, one user alone finds the link; with half as many, hardly any does
ASSEMBLIES = 3  # votes that a link is assembled from
# The SNRs that clean data are evened to in turn. The link must sharpen as they do, or users would patch its errors.
LEVELS = (4e2, 4e3, 4e4, 4e5)
ALIKE = 10.0  # in score; votes that end this close are one
LEADS = 3  # users whose own link may be tried on the others
LEAD_EFFORT = 0.3  # of the effort; the others will finish the link
FOUND_SHARE = 0.05  # of the signal; a fit that leaves less has found the channel
SLIGHT_SHARE = 0.01  # a user who leaves less may only lack what the others will add to the link


def is_found(fit: Fit) -> bool:
    return len(fit.user) > 0 and fit.unexplained < FOUND_SHARE and expense(fit) < PLAUSIBLE


def starts(empties: Sequence[Fit], widest: int) -> Iterator[Group]:
    """Each with the paths that every user has through it. ``empties`` are posed as if each were alone."""
    clearest = sorted(empties, key=lambda fit: fit.data.noise_level)
    first = clearest[0]
    if first.data.belief is not None:
        yield _all_served(_on_link_of(first, empties), widest)
        return
    if first.data.band.is_narrow and first.data.pilots <= VOTED_PILOTS:
        yield from _from_votes(_on_link_of(first, empties), voted_links(clearest))
    for empty, fit in _leads(clearest, widest):
        group = _on_link_of(fit, empties)
        lead = sharing(fit, len(empties), group.hardware)
        fits = (lead if one is empty else other for one, other in zip(empties, group.fits, strict=True))
        yield _all_served(group.with_fits(fits), widest, lead)


def _on_link_of(fit: Fit, empties: Sequence[Fit]) -> Group:
    hardware = tuple(block for block in fit.blocks.values() if block.axis)
    fits = (sharing(empty.with_paths(link=fit.link), len(empties), hardware) for empty in empties)
    return Group(tuple(fits), fit.data.belief)


def _leads(clearest: Sequence[Fit], widest: int) -> Iterator[tuple[Fit, Fit]]:
    """Users with the fits that they reach alone. A doubtful one waits, since the next user may do better quickly."""
    doubtful = []
    for empty in clearest[: LEADS if clearest[0].data.looks > VOTED_PILOTS / 2 else 1]:
        data = replace(empty.data, effort=LEAD_EFFORT * empty.data.effort)
        fit = best_of(*explain(Fit(data, empty.link, empty.user, empty.conditions), widest))
        data.effort = empty.data.effort
        if is_found(fit) and len(fit.link) < CROWD:
            yield empty, fit
        elif len(fit.user):
            doubtful.append((empty, fit))
    yield from sorted(doubtful, key=lambda pair: expense(pair[1]) + pair[1].unexplained)[: (len(clearest) + 1) // 2]


def _all_served(group: Group, widest: int, lead: Fit | None = None) -> Group:
    """A user's own departures must be found before the link moves, or it would imitate them."""
    expected = lead is not None and (bool(lead.blocks) or not lead.user.layout.is_plain)

    def explained(empty: Fit) -> Fit:
        if empty.data.has_few_pilots and expected:
            return best_of(*explain(empty, WIDTH))
        fit = served(empty)
        if fit.unexplained <= (0 if expected else SLIGHT_SHARE) and len(fit.user) <= MANY_PATHS / 2:
            return fit
        return best_of(
            fit, *(adapted(fit) if fit.data.has_few_pilots and is_plausible(fit) else explain(empty, widest))
        )

    return calibrated(group.with_fits(fit if fit is lead else explained(fit) for fit in group.fits))


def _from_votes(bare: Group, links: Iterator[PathSet]) -> Iterator[Group]:
    """The first vote is usually the whole link. If not, that is assembled from the votes that explain most briefly."""
    even = bare.with_fits(evened_together(bare.fits))

    def plain(found: Group) -> Group:
        for level in (level for level in LEVELS if level < beam_snr(bare.fits)):
            fits = map(unwhitened, found.fits, evened_together(bare.fits, level))
            found = settled(bare.with_fits(map(with_more_paths, fits)), TRIAL_STEPS, growing=False)
        return calibrated(bare.with_fits(map(served, map(unwhitened, found.fits, bare.fits))))

    if (first := next(links, None)) is None:
        return
    voted = [relinked(even, first, 2)]
    yield plain(voted[0])
    voted += [relinked(even, link, 2) for link in links]
    distinct = {round(one.score / ALIKE): one for one in voted if any(len(fit.user) for fit in one.fits)}
    for start in sorted(distinct.values(), key=lambda one: sum(map(expense, one.fits)))[:ASSEMBLIES]:
        yield plain([start, *assembled(start)][-1])
