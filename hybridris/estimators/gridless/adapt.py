"""From point paths to the departures that their residual asks for: test, switch on, fit, and take back."""

from dataclasses import replace
from functools import partial

from hybridris.estimators.gridless.blocks import Block
from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.crowd import CROWD_STEPS, crowded
from hybridris.estimators.gridless.departures import bs_errors, visibility, wavefront
from hybridris.estimators.gridless.departures.base import interference
from hybridris.estimators.gridless.departures.registry import DEPARTURES
from hybridris.estimators.gridless.model import Fit, Move, best_of
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.search import ALLOWANCE, MANY_PATHS, Search
from hybridris.estimators.gridless.settle import GROW, MOST_STEPS, REARRANGE, settle

TRIAL_STEPS = 4  # joint steps after which a change must have paid for itself
RIVAL = 0.6  # of the best promise; the tests are too rough to tell two such departures apart
SURE = 40.0  # the support, beyond its penalty, from which a block is kept without a trial of its absence
CLOSE = 30.0  # in score; a simpler fit that may come this close is finished, since it decides what is reported
IMITATED = 0.01  # of the signal; beside so large a misfit, the user's wavefront terms only imitate something else
EARLY_PROMISE = 8.0  # over the interference, for the link's wavefront terms to go before any other departure
WAVEFRONT_PATHS = 40  # with more, further terms on every path never pay


def adapted(paths: Fit, rough: bool = False) -> list[Fit]:
    """The fits that are worth keeping. ``rough`` says that the search for ``paths`` was cut short."""
    if not len(paths.user):
        return [paths]
    if _has_values(paths):
        paths = settle(bs_errors.sharpened(paths), 0)  # its blocks have not yet been paid for
    kept, start = [paths], _prepared(paths, rough)
    fit = _widened(start, kept)
    unfinished = _has_values(fit) or visibility.is_on(fit) or not (rough or is_settled(fit))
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
    if (edged := visibility.relit(fit)) is not fit:
        fit = _grown(refine(edged))
    if (rough or fit.unexplained > IMITATED) and (plain := wavefront.plain_user(fit)) is not fit:
        fit = refine(plain)
    if fit.grows:
        return fit
    if rough:
        fit = settle(fit, MOST_STEPS, REARRANGE)
    elif fit.blocks:
        fit = settle(fit, 2, ())
    return fit if is_settled(fit) else _with_wavefronts(fit, early=True)


def _grown(fit: Fit) -> Fit:
    return Search(fit.emptied(), ALLOWANCE / 4, hands_over=True).grow(fit, 1)


def _widened(fit: Fit, kept: list[Fit]) -> Fit:
    """Switch on the departure with the most evidence, fit it, and test again. Each block gets one trial."""
    tried: set[str] = set()
    runners_up: list[Block] = []
    while not fit.data.spent and (offers := _offers(fit, tried, runners_up)):
        move, wider = offers[0]
        if len(offers) > 1 and not move.distinct and offers[1][0].promise >= RIVAL * move.promise > 0:
            steps = [settle(start, 1, ()) for _, start in offers[:2]]
            wider = best_of(*steps)
            loser = offers[1 if wider is steps[0] else 0][1]
            runners_up += [replace(block, variances=block.variances / 4) for block in _added(loser, fit)]
        added = _added(wider, fit)
        tried |= {block.name for block in added}
        if move.distinct and any(block.room > 1 for block in added):
            wider = crowded(wider)
        else:
            wider = settle(wider, TRIAL_STEPS, GROW if wider.grows else (), beat=fit.score)
        kept.append(wider)
        if wider.score < fit.score:
            fit = wider if wider.grows or is_settled(wider) else _grown(wider)
    return fit


def _offers(fit: Fit, tried: set[str], runners_up: list[Block]) -> list[tuple[Move, Fit]]:
    """Best first. A block that lost narrowly to a rival comes last, since that rival now hides it from its test."""
    moves = [move for departure in DEPARTURES for move in departure.moves(fit) if move.promise > 0]
    moves.sort(key=lambda move: (-move.distinct, -move.promise))
    moves += [Move(0, partial(fit.with_block, block)) for block in runners_up if block.name not in fit.blocks]
    offers = ((move, move.apply()) for move in moves)
    return [(move, wider) for move, wider in offers if tried.isdisjoint(wider.blocks.keys() - fit.blocks.keys())]


def _added(wider: Fit, fit: Fit) -> list[Block]:
    return [block for name, block in wider.blocks.items() if name not in fit.blocks]


def _finished(fit: Fit, kept: list[Fit]) -> Fit:
    """Settled, and without what only stood in for a departure that was found later."""
    fit = settle(bs_errors.sharpened(fit), MOST_STEPS, tolerance=1.5 + len(fit.gains) / 20)
    for name in sorted(fit.blocks, key=lambda name: fit.blocks[name].support(fit)):
        block = fit.blocks[name]
        if block.means is None and block.support(fit) < block.penalty + SURE:
            others = [other for other in fit.blocks.values() if other is not block]
            kept += [fit, settle(fit.with_blocks(others), TRIAL_STEPS, beat=fit.score)]
            fit = best_of(*kept[-2:])
    for departure in DEPARTURES:
        for simpler in departure.simpler(fit):
            kept += [fit, settle(simpler, CROWD_STEPS, GROW if fit.grows else REARRANGE, beat=fit.score + CLOSE)]
            fit = best_of(*kept[-2:])
    if fit.grows:
        return fit
    if len(fit.gains) > MANY_PATHS:
        return settle(fit, MOST_STEPS, REARRANGE)
    polished = Search(fit.emptied(), ALLOWANCE / 2, patient=True).resume(fit)
    return settle(polished, TRIAL_STEPS) if polished.score < fit.score - 1 else polished


def _with_wavefronts(fit: Fit, early: bool = False) -> Fit:
    """``early``, while other misfits remain, only the link's terms are tried, and they must stand out from those."""
    least = EARLY_PROMISE * interference(fit) if early else 0.0
    while len(fit.gains) < WAVEFRONT_PATHS and not fit.data.spent:
        move = max(wavefront.moves(fit, link_only=early), key=lambda move: move.promise, default=None)
        if move is None or move.promise <= least:
            break
        if (wider := settle(move.apply(), 3, () if early else GROW, beat=fit.score)).score >= fit.score:
            break
        fit = wider
    return fit
