"""The fits of all users of one link, with their joint score.

The normal equations of a link and all its users, and one step on them.

Notes
-----
Users meet only through the link, so the Hessian is an arrow. Each user's block is eliminated, which leaves a system in
the link alone at a cost linear in the users. New RIS-BS paths are tested in it, on the evidence of all users at once.

The errors of the two arrays, fitted to all users at once while their paths are held.

From a rough link to the fit of all its users: find each user's paths through it, improve it on them all, repeat.

The departures that all users of a link share, tested on the evidence of all.

The whole link from a vote on some of its paths, where each user has very few pilots.

Notes
-----
Given the chance, each user imitates a missing RIS-BS path with false paths of its own, and so hides it. All is
therefore fitted on evened data, where that pays less. A new RIS-BS path is sought behind each user's strongest paths
alone, and is judged by finding every user's paths anew through it.

Links to try on all users: a kept one, a vote where pilots are few, or what one user finds alone.

From several users' pilots to the fits that explain them: try links until one serves all, then departures.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import numpy as np

from hybridris.estimators.gridless.effects import bs_errors, clusters, visibility, wavefront
from hybridris.estimators.gridless.effects.base import evidence, is_too_large
from hybridris.estimators.gridless.effects.clusters import CROWD
from hybridris.estimators.gridless.effects.registry import EFFECTS
from hybridris.estimators.gridless.effects.visibility import LEAST_GAIN
from hybridris.estimators.gridless.model.fit import Fit, best_of
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import LinkPrior, Prior
from hybridris.estimators.gridless.proposals.angles import fine_angles, vote_on_links
from hybridris.estimators.gridless.proposals.paths import best_alias, peaks, propose_splits, scan_link_paths
from hybridris.estimators.gridless.proposals.whiten import beam_snr, equalise_together, unwhiten
from hybridris.estimators.gridless.search.one_user import (
    PLAUSIBLE,
    SURE,
    description_ratio,
    fit_user,
    is_plausible,
    searched,
    select_effects,
    user_paths,
)
from hybridris.estimators.gridless.search.steps import (
    ALLOWANCE,
    LINK_OFFERS,
    MANY_PATHS,
    MOST_STEPS,
    PINNED,
    Search,
    batch_refine,
    learnt,
    residual_is_noise,
)
from hybridris.estimators.gridless.solver import (
    LOADING,
    Eliminated,
    Joint,
    likelihood,
    plans,
    refine,
    select_paths,
    step_without,
    total,
)
from hybridris.types import RealArray, power


@dataclass(frozen=True, eq=False)
class Group:
    """Several users pay for their link and its hardware here, once. A single one has done so in its own fit."""

    fits: tuple[Fit, ...]
    belief: LinkPrior | None = None
    occam: float = 0.0  # what integrating the hardware out adds to the score

    @property
    def link(self) -> PathSet:
        return self.fits[0].link

    @property
    def hardware(self) -> tuple[Nuisance, ...]:
        return tuple(block for block in self.fits[0].conditions.acting.values() if block.axis)

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.link, self.belief)

    @cached_property
    def _rays(self) -> tuple[RealArray, float]:
        return clusters.link_discounts(self.fits[0])

    @property
    def penalties(self) -> RealArray:
        """Of each RIS-BS path."""
        if len(self.fits) == 1:
            return self.fits[0].penalties[: len(self.link)]
        return self.fits[0].data.link_penalty - self._rays[0]

    @property
    def room(self) -> int:
        """For further RIS-BS paths."""
        most = self.fits[0].data.max_paths * (clusters.Clusters.room if self._rays[1] else 1)
        return max(most + self.prior.known - len(self.link), 0)

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two groups on one observation."""
        score, known = sum(fit.score for fit in self.fits), self.prior.known
        if len(self.fits) == 1:
            return score
        score += self.prior.cost + float(self.penalties[known:].sum()) + self._rays[1]
        score += self.link.occam(2 * np.sum([fit.strengths[0] for fit in self.fits], axis=0), known)
        return score + self.occam + sum(block.prior_cost + block.occam(self.fits[0]) for block in self.hardware)

    def with_fits(self, fits: Iterable[Fit]) -> "Group":
        return replace(self, fits=tuple(fits))

    def with_link(self, link: PathSet) -> "Group":
        return self if link is self.link else self.with_fits(fit.with_paths(link=link) for fit in self.fits)

    def with_hardware(self, blocks: Iterable[Nuisance], occam: float) -> "Group":
        hardware = tuple(blocks)
        return Group(tuple(sharing(fit, len(self.fits), hardware) for fit in self.fits), self.belief, occam)


def best_group(*groups: Group) -> Group:
    return min(groups, key=lambda group: group.score)


def sharing(fit: Fit, users: int, hardware: tuple[Nuisance, ...]) -> Fit:
    """``fit`` as that of one of so many ``users``, who hold its link and the ``hardware`` in common."""
    data = replace(fit.data, belief=None, users=users, hardware=hardware, work=fit.data.work * fit.data.shares_link)
    own = [block for block in fit.blocks.values() if not block.axis]
    account = fit.conditions.account if len(own) == len(fit.blocks) else None
    return Fit(data, fit.link, fit.user, data.under(own, account))


class SchurSystem:
    def __init__(self, group: Group) -> None:
        self.group, self._size = group, group.link.values.size
        self.joints = [Joint(fit, with_link=True) for fit in group.fits if len(fit.user)]

    def _solved(self, joint: Joint, damping: float) -> tuple[RealArray, RealArray]:
        """A user's step is the first of these, less the second times the link's."""
        own, size = joint.hessian[self._size :, self._size :], self._size
        sides = np.column_stack([joint.descent[size:], joint.hessian[size:, :size]])
        solved = np.linalg.solve(own + np.diag(damping * own.diagonal()), sides)
        return solved[:, 0], solved[:, 1:]

    def reduced(self, damping: float = LOADING) -> tuple[RealArray, RealArray]:
        """The equations of the link, with every user free to follow it."""
        size = self._size
        hessian, descent = np.zeros((size, size)), np.zeros(size)
        for joint in self.joints:
            (alone, following), cross = self._solved(joint, damping), joint.hessian[:size, size:]
            hessian += joint.hessian[:size, :size] - cross @ following
            descent += joint.descent[:size] - cross @ alone
        if len(self.group.fits) > 1:
            self.group.prior.add_to(hessian, descent)
        return hessian, descent

    def pinned(self, damping: float = LOADING) -> tuple[RealArray, RealArray]:
        """The same with what the two links trade freely held, so that the other gains can be judged."""
        hessian, descent = self.reduced(damping)
        if self.group.belief is None:
            gauge = self.group.link.gauge
            hessian[gauge, gauge] += PINNED * sum(joint.hessian[gauge, gauge] for joint in self.joints)
        return hessian, descent

    def moved(self, link: PathSet, step: RealArray, damping: float, share: float) -> Group:
        """On ``link``, with each user moved by ``share`` of what goes with the link's ``step``."""
        joints, fits = iter(self.joints), []
        for fit in self.group.fits:
            if not len(fit.user):
                fits.append(fit.with_paths(link=link))
                continue
            alone, following = self._solved(joint := next(joints), damping)
            own = alone - following @ step
            conditions = joint.conditions(np.concatenate([step, own]), share)
            fits.append(learnt(Fit(fit.data, link, fit.user.moved(share * own), conditions)))
        return self.group.with_fits(fits)


def stepped(before: Group, offers: PathSet) -> Group:
    """After one step, with those of the RIS-BS paths, old or on offer at gain 0, that pay for themselves."""
    group = before.with_link(before.link.joined(offers.values[: before.room]))
    arrow, link = SchurSystem(group), group.link
    failed = select_paths([link], group.penalties, group.prior.known, *arrow.pinned())
    for dropped, damping, share, grace in plans([link], failed, group.fits[0].data.link_penalty):
        if (step := step_without([link], dropped, *arrow.pinned(damping), damping)) is not None:
            kept = link.moved(share * step).taken([path for path in range(len(link)) if path not in dropped])
            if (moved := arrow.moved(kept, step, damping, share)).score < before.score + grace:
                return moved
    return before


def calibrated(group: Group) -> Group:
    """After one Gauss-Newton step on the hardware, and one update of its variances."""
    if not (blocks := list(group.hardware)):
        return group
    blocks = [one.learnt(group.fits[0]) if one.means is None and one.posterior is not None else one for one in blocks]
    hessian, descent = total(
        likelihood(part, [block.columns(part) for block in blocks], fit.noise)
        for fit in group.fits
        for part in fit.parts()
    )
    stage = Eliminated(blocks, hessian, np.zeros((len(descent), 1)), descent)
    moves, posteriors = stage.split(stage.solve(np.zeros(1))), stage.split(stage.posterior())
    moved = (replace(one, values=one.values + moves[one.name], posterior=posteriors[one.name]) for one in blocks)
    return group.with_hardware(moved, stage.log_determinant)


def hardware_offers(group: Group) -> list[Nuisance]:
    """The errors that are not yet on and that the residuals speak for, at zero, the best first."""
    fit, found = group.fits[0], []
    sizes = {"antennas": fit.residual.shape[1], "elements": fit.data.surface.elements}
    for kind in (kind for effect in EFFECTS for kind in effect.hardware):
        block = kind.at_zero(sizes[str(kind.axis)])
        if kind.name not in fit.conditions.acting and not is_too_large(block):
            started, predicted, _ = evidence(group.fits, block, [block.columns(one) for one in group.fits])
            found += [(predicted, started)] if started and predicted > 0 else []
    return [block for _, block in sorted(found, key=lambda pair: -pair[0])]


TEND_ROUNDS = 8
TOLERANCE = 1.5  # in score, that a step must gain
TRIAL_STEPS = 3  # after which a change to the link must have paid for itself
NEAR_SHARE = 0.1  # of the signal, that a user on the right paths may leave
WIDTH = 4  # of the search for each user's paths, with few pilots


def alternate(group: Group) -> Group:
    """With point paths, and whatever departures ``group`` has. Its users have been served."""
    for _ in range(TEND_ROUNDS):
        improved = _mended(group)
        group = improved.with_fits(map(fit_user_paths, improved.fits))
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
        return len(fit.user) > 0 and description_ratio(fit) < PLAUSIBLE
    return fit.misfit < NEAR_SHARE


def fit_user_paths(fit: Fit) -> Fit:
    """With few pilots, paths that were found through a poorer link may be wrong altogether."""
    if fit.grows or (len(fit.user) > MANY_PATHS and not fit.data.has_few_pilots):
        return batch_refine(fit, TRIAL_STEPS)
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
    return scan_link_paths([fit for fit in group.fits if len(fit.user)], LINK_OFFERS)


def _twins(group: Group) -> PathSet:
    return propose_splits(group.fits[0])[0]


def _none(group: Group) -> PathSet:
    return group.link.taken([])


def _edited(group: Group) -> Group:
    """After the changes to the link that no step makes: other aliases, and edges."""
    known = group.prior.known
    group = group.with_link(best_alias(group.link, known, lambda link: group.with_link(link).score))
    for _ in range(visibility.MOST_EDITS if len(group.link) > 1 and not all(map(residual_is_noise, group.fits)) else 0):
        fall, link = visibility.link_edit(group.fits, known)
        if fall < 0 or (edited := group.with_link(link)).score > group.score - LEAST_GAIN:
            break
        group = edited
    return group


def widened(group: Group) -> Group:
    """With the departures of the link that pay: a shadow, errors of the arrays, and wavefront terms."""
    if group.belief is None and (link := visibility.shaded_link(group.fits)) is not None:
        shaded = group.with_fits(_in_shade(fit.with_paths(link=link)) for fit in group.fits)
        group = best_group(group, settled(shaded, TRIAL_STEPS))
    group = with_errors(group)
    while (link := _with_wavefront(group)) is not None:
        if (wider := settled(group.with_link(link), TRIAL_STEPS, growing=False)).score >= group.score:
            break
        group = wider
    return group


def with_errors(group: Group) -> Group:
    """With those errors of the arrays that pay. They go before any new RIS-BS path, which could imitate them."""
    if group.belief is None and (fit := bs_errors.without_echoes(max(group.fits, key=lambda one: len(one.user)))):
        errors = (block for block in fit.conditions.acting.values() if block.axis)
        echoless = calibrated(group.with_link(fit.link).with_hardware(errors, 0.0))
        group = best_group(group, narrowed(settled(echoless, 2 * TRIAL_STEPS, growing=False)))
    for block in hardware_offers(group):
        wider = calibrated(group.with_hardware([*group.hardware, block], group.occam))
        group = best_group(group, settled(wider, TRIAL_STEPS, growing=False))
    return group


def _in_shade(fit: Fit) -> Fit:
    """A user's paths that imitated the shadow are no start for those that do not."""
    anew = fit.with_paths(user=fit.user.taken([]).plain()).with_blocks(
        one for one in fit.blocks.values() if not one.grows
    )
    return best_of(refine(fit.with_paths(user=fit.user.without_terms(visibility.NAME))), fit_user_paths(anew))


def narrowed(group: Group) -> Group:
    """Without those that do not, as when the user who gave the link saw them by chance."""
    for block in (block for block in group.hardware if block.means is None):
        others = [other for other in group.hardware if other.name != block.name]
        if block.support(group.fits[0]) < block.penalty * 2 or any(fit.grows for fit in group.fits):
            simpler = settled(calibrated(group.with_hardware(others, 0.0)), TRIAL_STEPS)
            group = best_group(group, simpler)
    if group.belief is None and not group.link.layout.is_plain:
        group = best_group(group, settled(group.with_link(group.link.plain()), TRIAL_STEPS + 1))
    return group


def _with_wavefront(group: Group) -> PathSet | None:
    """The link with the block of terms that promises most."""
    link, data = group.link, group.fits[0].data
    shapes = (data.surface.shape, data.bs_shape)
    absent = [block for block in wavefront.link_terms(*shapes, 1.0) if block.name not in link.layout.blocks]
    if group.belief is not None or not absent:  # a kept link's terms are fixed
        return None
    rich = group.with_link(link.with_terms(*absent))
    if not (found := wavefront.best_priors(*SchurSystem(rich).pinned(), [rich.link], [block.name for block in absent])):
        return None
    _, name, deviation = max(found)
    return link.with_terms(*(block for block in wavefront.link_terms(*shapes, deviation) if block.name == name))


ROUNDS = 6
DEPTHS = (1, 2, 3)  # how many of each user's paths are kept while a RIS-BS path is sought
OFFERS = 2  # at each depth


def relinked(group: Group, link: PathSet, width: int = 1) -> Group:
    """On ``link``, with each user's paths found anew, and all refined together."""
    group = group.with_fits(_anew(fit.with_paths(link=link), width) for fit in group.fits)
    for _ in range(2 if any(len(fit.user) for fit in group.fits) else 0):
        group = stepped(group, link.taken([]))
    return group


def _anew(fit: Fit, width: int) -> Fit:
    return best_of(refine(fit), user_paths(fit.emptied(), width))


def with_more_paths(fit: Fit) -> Fit:
    return Search(fit.emptied(), ALLOWANCE / 4, users_only=True).grow(refine(fit), 1)


def assembled(group: Group) -> Iterator[Group]:
    """Ever better groups, each with one RIS-BS path more, fewer or other than the last."""
    for _ in range(ROUNDS):
        best = best_group(group, *(relinked(group, link) for link in _changed(group)))
        if best.score > group.score - 1:
            return
        yield (group := relinked(best, best.link, 2))


def _changed(group: Group) -> Iterator[PathSet]:
    link, tried = group.link, set[int]()
    for base in (link, *[link.strongest(len(link) - 1)] * (len(link) > 2)):
        for depth in DEPTHS if base is link else DEPTHS[1:2]:
            fits = [refine(fit.with_paths(base, fit.user.strongest(depth))) for fit in group.fits if len(fit.user)]
            for cell, row in _offers(fits) if fits else ():
                if base is not link or tried.isdisjoint((cell - 1, cell, cell + 1)):
                    tried.add(cell)
                    yield base.joined(row)
    if len(link) > 2:
        yield link.strongest(len(link) - 1)


def _offers(fits: Sequence[Fit]) -> Iterator[tuple[int, RealArray]]:
    """New RIS-BS paths with their gains and cells. Evened data part close BS angles, so those are scanned finely."""
    first = fits[0]
    angles, grid = fine_angles(first), first.data.ris_grid
    steering = first.weighed(angles.at_bs)[0]
    norms = power(steering).sum(axis=1)
    back_projection = sum(
        fit.conditions.back(steering.conj() @ fit.residual[0]) * fit.user_channel.conj() for fit in fits
    )
    matches = grid.spectrum(np.asarray(back_projection, np.complex64)[None])[0]
    weight = sum(float(power(fit.user_channel[0]) @ fit.conditions.pattern_energies) for fit in fits)
    energies = power(matches) / norms[:, None]
    for along_z, along_y in peaks(energies.max(axis=0).reshape(grid.cells[::-1]), OFFERS):
        cell = along_z * grid.cells[0] + along_y
        angle = int(energies[:, cell].argmax())
        path = angles.taken([angle]).with_values(
            "ris_phase", angles.layout.phase("ris").steered(grid.steps(along_z, along_y))
        )
        gain = matches[angle, cell] / (norms[angle] * weight * path.at_ris[0, :, 0])  # scans count from element 0
        yield cell, path.with_gains(gain).values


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
    return len(fit.user) > 0 and fit.misfit < FOUND_SHARE and description_ratio(fit) < PLAUSIBLE


def starts(empties: Sequence[Fit], widest: int) -> Iterator[Group]:
    """Each with the paths that every user has through it. ``empties`` are posed as if each were alone."""
    clearest = sorted(empties, key=lambda fit: fit.data.noise_level)
    first = clearest[0]
    if first.data.belief is not None:
        yield _all_served(_on_link_of(first, empties), widest)
        return
    if first.data.band.is_narrow and first.data.pilots <= VOTED_PILOTS:
        yield from _from_votes(_on_link_of(first, empties), vote_on_links(clearest))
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
    for empty in clearest[: LEADS if clearest[0].data.snapshots > VOTED_PILOTS / 2 else 1]:
        data = replace(empty.data, effort=LEAD_EFFORT * empty.data.effort)
        fit = best_of(*fit_user(Fit(data, empty.link, empty.user, empty.conditions), widest))
        data.effort = empty.data.effort
        if is_found(fit) and len(fit.link) < CROWD:
            yield empty, fit
        elif len(fit.user):
            doubtful.append((empty, fit))
    yield from sorted(doubtful, key=lambda pair: description_ratio(pair[1]) + pair[1].misfit)[
        : (len(clearest) + 1) // 2
    ]


def _all_served(group: Group, widest: int, lead: Fit | None = None) -> Group:
    """A user's own departures must be found before the link moves, or it would imitate them."""
    expected = lead is not None and (bool(lead.blocks) or not lead.user.layout.is_plain)

    def explained(empty: Fit) -> Fit:
        if empty.data.has_few_pilots and expected:
            return best_of(*fit_user(empty, WIDTH))
        fit = fit_user_paths(empty)
        if fit.misfit <= (0 if expected else SLIGHT_SHARE) and len(fit.user) <= MANY_PATHS / 2:
            return fit
        return best_of(
            fit, *(select_effects(fit) if fit.data.has_few_pilots and is_plausible(fit) else fit_user(empty, widest))
        )

    return calibrated(group.with_fits(fit if fit is lead else explained(fit) for fit in group.fits))


def _from_votes(bare: Group, links: Iterator[PathSet]) -> Iterator[Group]:
    """The first vote is usually the whole link. If not, that is assembled from the votes that explain most briefly."""
    even = bare.with_fits(equalise_together(bare.fits))

    def plain(found: Group) -> Group:
        for level in (level for level in LEVELS if level < beam_snr(bare.fits)):
            fits = map(unwhiten, found.fits, equalise_together(bare.fits, level))
            found = settled(bare.with_fits(map(with_more_paths, fits)), TRIAL_STEPS, growing=False)
        return calibrated(bare.with_fits(map(fit_user_paths, map(unwhiten, found.fits, bare.fits))))

    if (first := next(links, None)) is None:
        return
    voted = [relinked(even, first, 2)]
    yield plain(voted[0])
    voted += [relinked(even, link, 2) for link in links]
    distinct = {round(one.score / ALIKE): one for one in voted if any(len(fit.user) for fit in one.fits)}
    for start in sorted(distinct.values(), key=lambda one: sum(map(description_ratio, one.fits)))[:ASSEMBLIES]:
        yield plain([start, *assembled(start)][-1])


SOUND_SHARE = 0.6  # of the users; a link that explains so many is the right one
AGREED = 10.0  # in score for each user; two starts that end this close have found the same link


def fit_users(empties: Sequence[Fit], widest: int) -> tuple[Group, list[list[Fit]]]:
    """The best group, and each user's fits that are worth keeping. ``empties`` are posed as if each were alone."""
    best = None
    for start in starts(empties, widest):
        is_near = all(len(fit.user) and description_ratio(fit) < PLAUSIBLE for fit in start.fits)
        group = alternate(with_errors(start) if is_near else start)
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
    group = group if group is plain else alternate(group.with_fits(map(fit_user_paths, group.fits)))
    rivals = [_rivals(fit, empty, widest) for fit, empty in zip(group.fits, empties, strict=True)]
    departed = group.with_fits(best_of(*fits) for fits in rivals)
    if departed.score > group.score - group.penalties.max():
        return departed, rivals
    group = alternate(widened(narrowed(settled(departed))))
    rivals = [select_effects(fit) for fit in group.fits]
    return group.with_fits(best_of(*fits) for fits in rivals), rivals


def _rivals(fit: Fit, empty: Fit, widest: int) -> list[Fit]:
    """A user who is not yet explained is searched anew, with all the care that one alone would get."""
    if fit.data.band.is_narrow and fit.data.has_few_pilots and len(fit.user) and description_ratio(fit) > SURE:
        fit = best_of(fit, searched(Search(fit.emptied(), 2 * ALLOWANCE), widest))
    fits = select_effects(fit)
    if not fit.blocks and not is_plausible(best_of(*fits)):
        fits += fit_user(sharing(empty.with_paths(link=fit.link), fit.data.users, fit.data.hardware), widest)
    return fits
