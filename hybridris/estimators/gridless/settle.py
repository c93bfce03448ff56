"""Fit the paths and the shared blocks together: step, learn the priors, and admit or drop paths on the way.

With many paths or a large block, trying one move at a time costs too much. Here new paths enter together at gain 0, and
the linearised model says which paths, new or old, pay for themselves.
"""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np

from hybridris.estimators.gridless.delays import realiased
from hybridris.estimators.gridless.departures import visibility
from hybridris.estimators.gridless.detect import link_offers, user_offers
from hybridris.estimators.gridless.joint import Joint
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.rearrange import swaps, twins
from hybridris.estimators.gridless.selection import plans, step_without, unpaid

MOST_STEPS = 25  # that finishing a fit takes
LINK_OFFERS, USER_OFFERS = 8, 5  # new paths tested in each step
PINNED = 1e6  # times the curvature; holds a parameter still

Offers = Callable[[Fit], tuple[PathSet, PathSet]]


def scanned(fit: Fit) -> tuple[PathSet, PathSet]:
    link = fit.link.taken([]) if fit.data.shares_link else link_offers([fit], LINK_OFFERS)
    return link, user_offers(fit, USER_OFFERS)


GROW: tuple[Offers, ...] = (scanned,)
REARRANGE: tuple[Offers, ...] = (scanned, twins, swaps)


def settle(fit: Fit, steps: int, offers: Sequence[Offers] = GROW, tolerance: float = 1.5, beat: float = np.inf) -> Fit:
    """The best fit met in at most ``steps``, each of which takes its new paths from the next of ``offers``.

    It ends once a step gains less than ``tolerance`` on average, or the score is clearly not going to reach ``beat``.
    """
    if not (len(fit.link) and len(fit.user)):
        return fit
    best, scores, sources, window = None, [], cycle(offers), len(offers) + 1 if offers else 2
    for remaining in reversed(range(steps + 1)):
        joint = Joint(_extended(fit, *next(sources)(fit)) if remaining and offers else fit)
        fit = fit.with_blocks(joint.blocks(), joint.account) if joint.posteriors else fit
        best = fit if best is None or fit.score < best.score else best
        scores.append(best.score)
        if len(scores) > window:
            progress = (scores[-1 - window] - best.score) / window
            if progress < tolerance or best.score - 3 * progress > beat:
                break
        if not remaining or fit.data.spent:
            break
        fit = learnt(visibility.relit(realiased(_stepped(joint, fit))))
    assert best is not None
    return best


def learnt(fit: Fit) -> Fit:
    learning = [block for block in fit.blocks.values() if block.means is None and len(block.values)]
    return fit.with_block(*(block.learnt(fit) for block in learning)) if learning else fit


def _extended(fit: Fit, link: PathSet, user: PathSet) -> Fit:
    def joined(paths: PathSet, new: PathSet, known: int) -> PathSet:
        return paths.joined(new.values[: max(fit.most_paths + known - len(paths), 0)])

    return fit.with_paths(
        fit.link if fit.data.shares_link else joined(fit.link, link, fit.known), joined(fit.user, user, 0)
    )


def _stepped(joint: Joint, before: Fit) -> Fit:
    """One step from ``before``, which ``joint.fit`` extends by the offers."""
    fit = joint.fit
    tables, size, links = (fit.link, fit.user), fit.link.values.size, len(fit.link)
    if not fit.known:  # with what the two links trade freely held, the other gains can be judged
        joint.hessian[fit.link.gauge, fit.link.gauge] *= PINNED
    failed = unpaid(tables, fit.penalties, fit.known, joint.hessian, joint.descent)
    for dropped, damping, share, grace in plans(tables, failed, fit.data.link_penalty):
        if (step := step_without(tables, dropped, joint.hessian, joint.descent, damping)) is not None:
            kept = np.array([path not in dropped for path in range(len(fit.gains))])
            link = fit.link.moved(share * step[:size]).taken(kept[:links])
            user = fit.user.moved(share * step[size:]).taken(kept[links:])
            if (moved := Fit(fit.data, link, user, joint.conditions(step, share))).score < before.score + grace:
                return moved
    return before
