"""The final channel. A path near the threshold may or may not be real, so it enters at about the odds that it is."""

import numpy as np

from hybridris.estimators.gridless.detect import link_moves, user_moves
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.refine import refine
from hybridris.types import ComplexArray

TEMPERATURE = 1.5  # the score is only roughly a log evidence, so its odds are softened
SPAN = 8.0  # a fit that scores this much worse has no weight to speak of
SHRINK = 2.0  # the energy, in noise powers, at which a path is halved


def averaged_channel(fit: Fit) -> ComplexArray:
    """The mean of ``fit`` and of the fits with one path more or less, each weighted by its score."""
    if not len(fit.user):
        return fit.channel()
    moves = user_moves(fit, 3) + (link_moves(fit, 3) if not fit.data.known else [])
    others = [move.apply() for move in moves if move.promise > -SPAN - 4]
    if len(fit.user) > 1:
        others.append(fit.with_paths(user=fit.user.without(int(np.abs(fit.user.gains).argmin()))))
    if len(fit.link) > 1 and not fit.data.known:
        others.append(fit.with_paths(link=fit.link.without(int(np.abs(fit.link.gains).argmin()))))
    fits = [fit, *(refine(other, beat=fit.score + SPAN) for other in others)]
    scores = np.array([one.score for one in fits])
    weights = np.exp((scores.min() - scores) / TEMPERATURE)
    return np.tensordot(weights / weights.sum(), [_shrunk(one) for one in fits], 1)


def _shrunk(fit: Fit) -> ComplexArray:
    """Each parameter of a path fits some noise too, so a weak path is scaled down as a Wiener filter would."""
    link, user = (strengths / (strengths + SHRINK) for strengths in fit.strengths)
    link[: fit.data.known] = 1
    return fit.with_paths(
        fit.link.with_gains(link * fit.link.gains), fit.user.with_gains(user * fit.user.gains)
    ).channel()
