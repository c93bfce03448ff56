"""Fit the paths and the shared blocks together: step, learn the priors, and admit or drop paths on the way.

With many paths or a large block, trying one move at a time costs too much. Here new paths enter together at gain 0, and
the linearised model says which paths, new or old, pay for themselves.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import cycle

import numpy as np

from hybridris.estimators.gridless.departures import visibility
from hybridris.estimators.gridless.detect import link_offers, user_offers
from hybridris.estimators.gridless.joint import Joint
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import GAIN, PathSet
from hybridris.estimators.gridless.rearrange import swaps, twins
from hybridris.estimators.gridless.refine import damped_step
from hybridris.estimators.gridless.selection import unpaid

MOST_STEPS = 25  # that finishing a fit takes
LINK_OFFERS, USER_OFFERS = 8, 5  # new paths tested in each step
PINNED = 1e6  # times the curvature; holds a parameter still
DAMPINGS = ((1e-4, 1.0), (3e-2, 1.0), (0.3, 0.5), (3.0, 0.2))  # each with the share of the step that is taken

Offers = Callable[[Fit], tuple[PathSet, PathSet]]


def scanned(fit: Fit) -> tuple[PathSet, PathSet]:
    return link_offers(fit, LINK_OFFERS), user_offers(fit, USER_OFFERS)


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
        fit = _learnt(visibility.relit(_stepped(joint, fit)))
    assert best is not None
    return best


def _learnt(fit: Fit) -> Fit:
    learning = [block for block in fit.blocks.values() if block.means is None and len(block.values)]
    return fit.with_block(*(block.learnt(fit) for block in learning)) if learning else fit


def _extended(fit: Fit, link: PathSet, user: PathSet) -> Fit:
    def joined(paths: PathSet, new: PathSet, known: int) -> PathSet:
        return paths.joined(new.values[: max(fit.most_paths + known - len(paths), 0)])

    return fit.with_paths(joined(fit.link, link, fit.data.known), joined(fit.user, user, 0))


def _stepped(joint: Joint, before: Fit) -> Fit:
    """One step from ``before``, which ``joint.fit`` extends by the offers."""
    fit = joint.fit
    if not fit.data.known:
        # A scale and a direction move freely between the two links. Held here, the other gains can be judged.
        held = fit.rows[int(np.abs(fit.link.gains).argmax())][np.r_[GAIN, fit.link.layout.columns["ris_phase"]]]
        joint.hessian[held, held] *= PINNED
    offers, failed = set(np.flatnonzero(fit.gains == 0).tolist()), unpaid(fit, joint.hessian, joint.descent)
    # The linearised model is least sure of what dropping a path does, so that is given up first.
    for dropped, dampings in ((failed, DAMPINGS[:2]), (failed & offers, DAMPINGS[1:]), (offers, DAMPINGS[1:])):
        # A change of paths is given a step's grace, since they have yet to make room for each other.
        grace = fit.data.link_penalty * (bool(dropped - offers) + len(offers - dropped) / 2)
        for moved in _moves(joint, dropped, dampings):
            if moved.score < before.score + grace:
                return moved
    return before


def _moves(joint: Joint, dropped: set[int], dampings: Sequence[tuple[float, float]]) -> Iterator[Fit]:
    """The fit after a step without the paths ``dropped``, for each damping."""
    fit, size = joint.fit, joint.fit.link.values.size
    values = np.concatenate([fit.link.values, fit.user.values], axis=None)
    step, free = np.zeros(len(values)), fit.live.copy()
    for row in (fit.rows[path] for path in dropped):
        step[row[GAIN]], free[row] = -values[row[GAIN]], False
    hessian, descent = joint.hessian[free][:, free], (joint.descent - joint.hessian @ step)[free]
    kept = np.array([path not in dropped for path in range(len(fit.rows))])
    for damping, share in dampings:
        if (solved := damped_step(hessian, descent, damping)) is not None:
            step[free] = solved
            link = fit.link.moved(share * step[:size]).taken(kept[: len(fit.link)])
            user = fit.user.moved(share * step[size:]).taken(kept[len(fit.link) :])
            yield Fit(fit.data, link, user, joint.conditions(step, share))
