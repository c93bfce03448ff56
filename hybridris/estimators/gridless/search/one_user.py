"""Grow a crowd of rays, as clusters need.

From point paths to the departures that their residual asks for: test, switch on, fit, and take back.

Search anew from the starts that the departures offer, where one of them may have misled the search for paths.

The search where pilots are few, so that a wrong first path is likely and a wrong fit can leave only noise.

From Y to the fits that explain it: point paths, then departures, and other starts where those go astray.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hybridris.estimators.gridless.effects import bs_errors, clusters, diffuse, visibility, wavefront
from hybridris.estimators.gridless.effects.base import interference
from hybridris.estimators.gridless.effects.registry import EFFECTS
from hybridris.estimators.gridless.model.fit import Fit, Proposal, best_of
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.output.combine import follows_training, ridge
from hybridris.estimators.gridless.proposals.angles import find_bs_angles
from hybridris.estimators.gridless.proposals.paths import propose_user_paths
from hybridris.estimators.gridless.proposals.whiten import equalise, unwhiten, whiten, without_angles
from hybridris.estimators.gridless.search.steps import (
    ALLOWANCE,
    GROW,
    MANY_PATHS,
    MOST_STEPS,
    REARRANGE,
    Search,
    batch_refine,
    residual_is_noise,
)
from hybridris.estimators.gridless.solver import refine
from hybridris.types import energy, power

CROWD_STEPS = 13  # by which a crowd has found the channel, if it is going to without whitening
TOLERANCE = 5.0  # in score a step; a crowd keeps gaining a little for ever, with no gain in accuracy
FILLED = 0.875  # of its room, beyond which a crowd that is still growing has gone astray
KEPT_SHARE = 0.2  # of a crowd that has gone astray; its weaker paths are mostly chance peaks
CROWD_ROUNDS, ROUND_STEPS = 10, 3  # of whitening, and of growth after each
CAUGHT = 0.02  # of the signal; a misfit this small no longer needs whitening
NEARLY = 0.08  # plain growth can finish a crowd that leaves less


def fit_clusters(start: Fit) -> Fit:
    """Plain growth is quicker. Where it fills up with chance peaks, the crowd is grown again with more care."""
    fit = batch_refine(start, CROWD_STEPS, tolerance=TOLERANCE)
    if clusters.is_overfitted(fit):
        careful = _grown_whitened(start)
        if careful.misfit > NEARLY:
            careful = _grown_whitened(_cut_back(careful))
        if careful.misfit > NEARLY:
            return fit
        fit = batch_refine(careful, CROWD_STEPS, tolerance=TOLERANCE)
    done = clusters.is_overfitted(fit) or (residual_is_noise(fit) and len(fit.link) < clusters.CROWD)
    return fit if done else batch_refine(fit, MOST_STEPS, tolerance=TOLERANCE)


def _cut_back(fit: Fit) -> Fit:
    link, user = (paths.strongest(max(round(KEPT_SHARE * len(paths)), 1)) for paths in (fit.link, fit.user))
    return fit.with_paths(fit.link.taken(range(fit.known)) if fit.known else link, user)


def _grown_whitened(fit: Fit) -> Fit:
    for _ in range(CROWD_ROUNDS):
        start = whiten(fit).with_block(clusters.Clusters.at_zero())
        grown = batch_refine(start, ROUND_STEPS, tolerance=0)
        fit = unwhiten(grown, fit)
        if grown.score >= start.score or fit.misfit < CAUGHT or len(fit.link) > FILLED * fit.most_paths:
            break
    return fit


TRIAL_STEPS = 4  # joint steps after which a change must have paid for itself
RIVAL = 0.6  # of the best promise; the tests are too rough to tell two such departures apart
ADAPT_SURE = 40.0  # the support, beyond its penalty, from which a block is kept without a trial of its absence
CLOSE = 30.0  # in score; a simpler fit that may come this close is finished, since it decides what is reported
IMITATED = 0.01  # of the signal; beside so large a misfit, the user's wavefront terms only imitate something else
EARLY_PROMISE = 8.0  # over the interference, for the link's wavefront terms to go before any other departure
WAVEFRONT_PATHS = 40  # with more, further terms on every path never pay


def select_effects(paths: Fit, rough: bool = False) -> list[Fit]:
    """The fits that are worth keeping. ``rough`` says that the search for ``paths`` was cut short."""
    if not len(paths.user):
        return [paths]
    if _has_values(paths):
        paths = batch_refine(bs_errors.sharpened(paths), 0)  # its blocks have not yet been paid for
    kept, start = [paths], _prepared(paths, rough)
    fit = _widened(start, kept)
    unfinished = _has_values(fit) or visibility.is_on(fit) or not (rough or residual_is_noise(fit))
    if fit is not start or (unfinished and not fit.grows):
        fit = _finished(fit, kept)
    elif fit is paths:
        return kept
    fit = _with_wavefronts(fit)
    return [*kept, fit if fit.grows else refine(fit, steps=30, tolerance=1e-3)]


def _has_values(fit: Fit) -> bool:
    return any(len(block.values) for block in fit.blocks.values())


def _prepared(fit: Fit, rough: bool) -> Fit:
    """With the paths as good as they get without a further block, so that the tests see only what is left."""
    if (edged := visibility.update_regions(fit)) is not fit:
        fit = _grown(refine(edged))
    if (rough or fit.misfit > IMITATED) and (plain := wavefront.plain_user(fit)) is not fit:
        fit = refine(plain)
    if fit.grows:
        return fit
    if rough:
        fit = batch_refine(fit, MOST_STEPS, REARRANGE)
    elif fit.blocks:
        fit = batch_refine(fit, 2, ())
    return fit if residual_is_noise(fit) else _with_wavefronts(fit, early=True)


def _grown(fit: Fit) -> Fit:
    return Search(fit.emptied(), ALLOWANCE / 4, hands_over=True).grow(fit, 1)


def _widened(fit: Fit, kept: list[Fit]) -> Fit:
    """Switch on the departure with the most evidence, fit it, and test again. Each block gets one trial."""
    tried: set[str] = set()
    runners_up: list[Nuisance] = []
    while not fit.data.spent and (offers := _offers(fit, tried, runners_up)):
        move, wider = offers[0]
        if len(offers) > 1 and not move.distinct and offers[1][0].predicted >= RIVAL * move.predicted > 0:
            steps = [batch_refine(start, 1, ()) for _, start in offers[:2]]
            wider = best_of(*steps)
            loser = offers[1 if wider is steps[0] else 0][1]
            runners_up += [replace(block, variances=block.variances / 4) for block in _added(loser, fit)]
        added = _added(wider, fit)
        tried |= {block.name for block in added}
        if move.distinct and any(block.room > 1 for block in added):
            wider = fit_clusters(wider)
        else:
            wider = batch_refine(wider, TRIAL_STEPS, GROW if wider.grows else (), beat=fit.score)
        kept.append(wider)
        if wider.score < fit.score:
            fit = wider if wider.grows or residual_is_noise(wider) else _grown(wider)
    return fit


def _offers(fit: Fit, tried: set[str], runners_up: list[Nuisance]) -> list[tuple[Proposal, Fit]]:
    """Best first. A block that lost narrowly to a rival comes last, since that rival now hides it from its test."""
    moves = [move for effect in EFFECTS for move in effect.moves(fit) if move.predicted > 0]
    moves.sort(key=lambda move: (-move.distinct, -move.predicted))
    moves += [Proposal(0, partial(fit.with_block, block)) for block in runners_up if block.name not in fit.blocks]
    offers = ((move, move.apply()) for move in moves)
    return [(move, wider) for move, wider in offers if tried.isdisjoint(wider.blocks.keys() - fit.blocks.keys())]


def _added(wider: Fit, fit: Fit) -> list[Nuisance]:
    return [block for name, block in wider.blocks.items() if name not in fit.blocks]


def _finished(fit: Fit, kept: list[Fit]) -> Fit:
    """Settled, and without what only stood in for a departure that was found later."""
    fit = batch_refine(bs_errors.sharpened(fit), MOST_STEPS, tolerance=1.5 + len(fit.gains) / 20)
    for name in sorted(fit.blocks, key=lambda name: fit.blocks[name].support(fit)):
        block = fit.blocks[name]
        if block.means is None and block.support(fit) < block.penalty + ADAPT_SURE:
            others = [other for other in fit.blocks.values() if other is not block]
            kept += [fit, batch_refine(fit.with_blocks(others), TRIAL_STEPS, beat=fit.score)]
            fit = best_of(*kept[-2:])
    for effect in EFFECTS:
        for simpler in effect.simpler(fit):
            kept += [fit, batch_refine(simpler, CROWD_STEPS, GROW if fit.grows else REARRANGE, beat=fit.score + CLOSE)]
            fit = best_of(*kept[-2:])
    if fit.grows:
        return fit
    if len(fit.gains) > MANY_PATHS:
        return batch_refine(fit, MOST_STEPS, REARRANGE)
    polished = Search(fit.emptied(), ALLOWANCE / 2, patient=True).resume(fit)
    return batch_refine(polished, TRIAL_STEPS) if polished.score < fit.score - 1 else polished


def _with_wavefronts(fit: Fit, early: bool = False) -> Fit:
    """``early``, while other misfits remain, only the link's terms are tried, and they must stand out from those."""
    least = EARLY_PROMISE * interference(fit) if early else 0.0
    while len(fit.gains) < WAVEFRONT_PATHS and not fit.data.spent:
        move = max(wavefront.moves(fit, link_only=early), key=lambda move: move.predicted, default=None)
        if move is None or move.predicted <= least:
            break
        if (wider := batch_refine(move.apply(), 3, () if early else GROW, beat=fit.score)).score >= fit.score:
            break
        fit = wider
    return fit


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
    for effect in EFFECTS:
        for _ in range(ROUNDS):
            before = fit
            starts = (one for one in effect.restarts(fit, False) if whole or (len(one.link) and not one.grows))
            fit = _best_restart(fit, starts, astray)
            if fit is before or residual_is_noise(fit):
                break
    return fit, astray


def _best_restart(fit: Fit, starts: Iterator[Fit], astray: list[Fit]) -> Fit:
    for start in starts:
        if fit.data.spent:
            break
        found = _regrown(start, 2 if len(fit.user) >= visibility.PATCHED_PATHS or not len(start.link) else 1)
        if clusters.is_overfitted(found):
            astray.append(found)
        elif found.misfit <= max(CURED * fit.misfit, fit.misfit - RELIEF, SLIGHT):
            search = Search(found.emptied(), ALLOWANCE / 2, hands_over=True)
            fit = best_of(fit, found if found.grows else search.resume(found))
            if fit.misfit < FOUND:
                break
    return fit


def _regrown(start: Fit, width: int) -> Fit:
    """An edge can imitate the beat of two close paths, so a second search leaves edges for last, unless it has them."""
    if start.grows:
        return fit_clusters(start)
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
    for skeleton in (bare, *(refine(move.apply()) for move in propose_user_paths(bare, 1))):
        if (found := restarted(skeleton, whole=False)[0]) is not skeleton:
            return found if found.misfit < UNPATCHED else None
    return None


def restart_fallbacks(paths: Fit) -> Iterator[Fit]:
    """From the starts that nothing in the data speaks for, those that find the channel."""
    for effect in EFFECTS:
        for start in effect.restarts(paths, True):
            if paths.data.spent:
                return
            found = _regrown(start, 4)
            if found.misfit < FOUND and not clusters.is_overfitted(found):
                yield found


SURE, PLAUSIBLE = 0.33, 0.7  # expenses below which a fit needs no second search, and is more likely right than wrong
HOPEFUL, HOPEFUL_SHARE = 0.9, 0.15  # the expense, and the share of the signal unexplained, up to which repair pays
HOPEFUL_ON_BAND = 0.5  # that expense with very few pilots, where repairing a wrong start would use up the allowance
RESERVE = 0.2  # of the allowance, for repairs at the end
PILOTS_A_PATH = 4  # through one BS angle; any further user paths would be chance
CLOSE_SHARE = 0.03  # of the signal, that a fit on the right paths may leave to departures
BAND_WIDTH = 4  # on a band, no wider search has been seen to help
WIDTHS = (1, 4, 16)  # of the searches, in turn


def description_ratio(fit: Fit) -> float:
    """What the paths cost in score, over what their part of Y would cost as plain Gaussian sequences.

    Wrong paths explain Y no more briefly than that, however well they fit it.
    """
    expected = fit.beams.mT @ fit.sequences
    snrs = np.linalg.svd(expected, compute_uv=False) ** 2 / fit.noise
    brief = fit.data.snapshots * float(np.log1p(snrs.sum(axis=0) / fit.data.snapshots).sum())
    return float(fit.penalties[fit.known :].sum()) / max(brief, 1e-30)


def is_plausible(fit: Fit) -> bool:
    if not fit.data.has_few_pilots:
        return residual_is_noise(fit)
    return len(fit.user) > 0 and fit.misfit < CLOSE_SHARE and description_ratio(fit) < PLAUSIBLE


def searched(search: Search, widest: int) -> Fit:
    """The best fit from ever dearer starts, up to the first that is sure or is found twice.

    Wrong paths are slow to repair and stay wrong, so a hopeless start is repaired only if it ends as the best.
    """
    best, finished = search.empty, None
    widest = widest if best.data.band.is_narrow else min(widest, BAND_WIDTH)
    hopeful = HOPEFUL_ON_BAND if best.data.leans_on_band else HOPEFUL
    limit, search.limit = search.limit, search.limit - RESERVE * (search.limit - search.empty.data.work)
    for found in _from_known_link(search, widest) if search.empty.known else _from_nothing(search, widest):
        if is_hopeful := description_ratio(found) < hopeful and (
            found.misfit < HOPEFUL_SHARE or visibility.is_on(found)
        ):
            found = search.rebuild(search.polish(found))
        confirmed = is_hopeful and len(best.user) > 0 and abs(found.score - best.score) < _doubt(best)
        best = best_of(best, found)
        finished = best if is_hopeful and best is found else finished
        is_sure = residual_is_noise(best) and description_ratio(best) < SURE
        if is_sure or (confirmed and best.misfit < CLOSE_SHARE) or search.spent:
            break
    search.limit = limit
    return refine(best if best is finished else search.rebuild(search.polish(best)), steps=30, tolerance=1e-3)


def _doubt(fit: Fit) -> float:
    """How far apart the scores of two searches may be that found the same paths, but for a few weak ones."""
    is_exact = fit.user.layout.is_plain and fit.link.layout.is_plain and residual_is_noise(fit)
    return 2.0 if is_exact else 3 * fit.data.user_penalty


def user_paths(empty: Fit, width: int, allowance: float = ALLOWANCE) -> Fit:
    return Search(empty, allowance, users_only=True).grow(empty, width)


def _from_known_link(search: Search, widest: int) -> Iterator[Fit]:
    for width in sorted({min(width, widest) for width in WIDTHS} | {widest}):
        found = user_paths(equalise(search.empty), width, search.limit - search.empty.data.work)
        yield (grown := search.grow(refine(unwhiten(found, search.empty)), 1))
        if width == 1 and grown.misfit > 0 and (edged := visibility.with_edges(search.empty)) is not search.empty:
            yield search.grow(edged, 2)


def _from_nothing(search: Search, widest: int) -> Iterator[Fit]:
    empty, width = search.empty, min(4, widest)
    yield (first := search.grow(empty, width))
    if widest == 1:
        return
    # Wrong point paths leave only noise. Where they leave more, a partly lit RIS is the likeliest cause.
    if first.misfit > HOPEFUL_SHARE and (edged := visibility.with_edges(empty)) is not empty:
        yield search.grow(edged, 2)
        empty, width = edged, 2
    angles = find_bs_angles([empty])[0]
    yield from _from_each_angle(search, empty, angles, width)
    if widest > width:
        yield from _from_each_angle(search, empty, angles, widest)
        yield search.grow(empty, widest)


def _from_each_angle(search: Search, empty: Fit, angles: PathSet, width: int) -> Iterator[Fit]:
    """Each BS angle sees the user's paths through other sequences, so one alone often shows what all do not."""
    for index in range(len(angles) if len(angles) > 1 else 0):
        alone = without_angles(empty.with_paths(link=angles.taken([index])), angles.without(index).at_bs)
        alone.data.max_paths = min(max(int(empty.data.snapshots / PILOTS_A_PATH), 1), alone.data.max_paths)
        if len((found := user_paths(alone, width, search.limit - empty.data.work)).user):
            yield search.grow(refine(unwhiten(found, empty)), 2)


FEW_PILOTS_SHARE = 0.6  # of the effort, for the wide search; the rest is kept for departures
HEAVY = 85  # paths; a crowd this large may be imitating strong scattering
LOST = 0.1  # of the signal unexplained at the end: the paths themselves are in doubt
DROWNED = 0.5  # scattering this strong, beside the user's paths, may instead be paths that the search has missed
SURE_SHARE = 0.03  # the same where wrong paths are less likely
TRIED_SHARE = 0.005  # a smaller misfit is not worth a wider search, once departures have been tried on it


def fit_user(empty: Fit, widest: int) -> list[Fit]:
    """Every fit that is worth keeping. With few pilots, wrong paths are likelier than a departure, so a wide search
    comes first; otherwise it comes last."""
    few = empty.data.has_few_pilots
    search = Search(empty, FEW_PILOTS_SHARE * empty.data.effort) if few else Search(empty, ALLOWANCE, hands_over=True)
    found = searched(search, widest) if few else search.run(1)
    if _is_unstructured(found):
        return [found]
    rough = search.spent and not search.stalled
    paths, astray = restarted(found)
    fits = select_effects(paths, rough and paths is found) + astray
    if len(paths.gains) > HEAVY:
        fits += select_effects(found)
    if not empty.data.shares_link and (calibrated := bs_errors.without_echoes(best_of(*fits))) is not None:
        fits += select_effects(batch_refine(calibrated, MOST_STEPS, ()))
    if few or empty.data.belief:  # a kept link that fails is given up, not searched further
        return fits
    if (simple := unpatched(best_of(*fits))) is not None:
        fits += select_effects(simple)
    if _is_lost(fit := best_of(*fits)):
        for start in restart_fallbacks(found if paths.grows else paths):
            fits += select_effects(start)
            if not _is_lost(best_of(*fits)):
                break
    elif not fit.blocks and fit.misfit > _worth_widening(fit, len(fits) > 2):
        fits.append(Search(paths.emptied(), 2 * ALLOWANCE, patient=True).run(widest, first=4, best=fit))
    return fits


def _worth_widening(fit: Fit, tried: bool) -> float:
    """The least misfit for a wider search. It seldom helps through a link that others confirm, or on a band."""
    if fit.data.shares_link or not fit.data.band.is_narrow:
        return SURE_SHARE
    return TRIED_SHARE if tried else 0.0


def _is_unstructured(fit: Fit) -> bool:
    """Whether most of what passes for noise is channel. No departure would explain that, and trying them takes long."""
    elements, pilots = fit.data.training.shape
    return pilots > elements and follows_training(fit) and ridge(fit).noise < fit.data.noise_level / 2


def _is_lost(fit: Fit) -> bool:
    return fit.misfit > LOST or diffuse.share(fit) > DROWNED or clusters.is_overfitted(fit)
