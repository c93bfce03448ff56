"""The final channel. A path near the threshold may or may not be real, so it enters at about the odds that it is."""

import numpy as np

from hybridris.estimators.gridless.clarity import is_clear
from hybridris.estimators.gridless.departures import wavefront
from hybridris.estimators.gridless.departures.ris_errors import RisPhases
from hybridris.estimators.gridless.detect import link_moves, user_moves
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.refine import refine
from hybridris.types import ComplexArray, power

TEMPERATURE = 1.5  # the score is only roughly a log evidence, so its odds are softened
SPAN = 8.0  # a fit that scores this much worse has no weight to speak of
UNLIKELY = 12.0  # a further path that promises to cost more is not tried
FAINT = 7.0  # the same beside a clear fit, where such a path is one of the noise's many peaks
LEAST_WEIGHT = 1e-3
RICH = 12  # paths
SHRINK = 2.0  # the energy, in noise powers, at which a path is halved


def averaged_channel(fits: list[Fit]) -> ComplexArray:
    """The mean of the best of ``fits`` and of its rivals, each weighted by its score.

    The rivals of a simple fit have one path more or less. Those of a rich one are the other ``fits``, and its score is
    uncertain by about as much for each path.
    """
    fit = best_of(*fits)
    if not len(fit.user):
        return fit.channel()
    if fit.grows or RisPhases.name in fit.blocks or (len(fits) > 1 and len(fit.gains) > RICH):
        return _mean(list(dict.fromkeys(fits)), TEMPERATURE * len(fit.gains))
    fit = wavefront.completed(fit)
    moves = user_moves(fit, 3) + (link_moves(fit, 3) if not fit.known else [])
    in_doubt = not is_clear(fit)
    others = [move.apply() for move in moves if move.promise > -(UNLIKELY if in_doubt else FAINT)]
    if in_doubt and len(fit.user) > 1:
        others.append(fit.with_paths(user=fit.user.without(int(np.abs(fit.user.gains).argmin()))))
    if in_doubt and len(fit.link) > 1 and not fit.known:
        others.append(fit.with_paths(link=fit.link.without(int(np.abs(fit.link.gains).argmin()))))
    return _mean([fit, *(refine(other, beat=fit.score + SPAN) for other in others)], TEMPERATURE)


def _mean(fits: list[Fit], temperature: float) -> ComplexArray:
    scores = np.array([one.score for one in fits])
    weights = np.exp((scores.min() - scores) / temperature)
    heavy = np.flatnonzero(weights > LEAST_WEIGHT)
    first, *others = heavy
    total = weights[first] * _shrunk(fits[first])
    for index in others:
        total += weights[index] * _shrunk(fits[index])
    return total / weights[heavy].sum()


def _shrunk(fit: Fit) -> ComplexArray:
    """Each parameter of a path fits some noise too, so a weak path is scaled down as a Wiener filter would."""
    pairs = zip(fit.strengths, (fit.link, fit.user), strict=True)
    link, user = (1 - SHRINK / (strengths * power(paths.at_ris[0]).mean(axis=1) + SHRINK) for strengths, paths in pairs)
    link[: fit.known] = 1
    return fit.with_paths(
        fit.link.with_gains(link * fit.link.gains), fit.user.with_gains(user * fit.user.gains)
    ).channel()
