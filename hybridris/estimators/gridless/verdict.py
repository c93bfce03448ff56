"""From the fits of one user to that user's channel: their mean, or ridge regression if that has more evidence."""

from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.average import averaged_channel
from hybridris.estimators.gridless.clarity import is_settled
from hybridris.estimators.gridless.departures import direct
from hybridris.estimators.gridless.departures.registry import UNSTRUCTURED, sizes_of, sure_sizes
from hybridris.estimators.gridless.doubts import WARN_LOAD, doubts, is_capped, load, parameters, too_open
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.ridge import Ridge, follows_training, ridge
from hybridris.estimators.symptoms import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.types import ComplexArray, energy


@dataclass(frozen=True, eq=False)
class Verdict:
    """In the units of the fit."""

    fit: Fit  # whose paths the channel follows; it has none if all was left to ridge regression
    noise: float
    direct: ComplexArray | None  # (K, M)
    departures: dict[str, float]
    warnings: tuple[str, ...]
    converged: bool


def verdict(fits: list[Fit]) -> tuple[ComplexArray, Verdict]:
    """The channel, (K, M, N), and all else that is to be said of it."""
    best = best_of(*fits)
    rest = _unstructured(best)
    fit = best if rest is None else rest.base
    channel = averaged_channel(fits) if fit is best else fit.channel()
    departures = sure_sizes(fits) if fit is best else sizes_of(fit)
    noise = energy(fit.residual) / max(fit.conditions.samples - parameters(fit) / 2, 1)
    warnings = doubts(fit) if rest is None else _ridge_doubts(rest)
    if rest is not None:
        departures[UNSTRUCTURED] = rest.power / (rest.power + energy(fit.channel()))
        channel, noise = channel + rest.added, rest.noise
    steady = direct.direct_of(fit, channel) if direct.Direct.name in fit.blocks else None
    return channel, Verdict(fit, noise, steady, departures, tuple(warnings), not is_capped(fit) and not fit.data.spent)


def _unstructured(fit: Fit) -> Ridge | None:
    """Ridge regression, beside the best paths or in their place, if it has more evidence than they have alone."""
    rivals = []
    if len(fit.user) and follows_training(fit):
        rivals.append(ridge(fit))
    if rivals or fit.grows or not is_settled(fit) or load(fit) > WARN_LOAD / 2:
        directions, strengths, _ = np.linalg.svd(fit.beams.mT @ fit.sequences, full_matrices=False)
        rank = int(np.sum((strengths**2).mean(axis=0) > fit.noise * fit.data.pilots / 4))
        steadied = fit.emptied().with_blocks(one for one in fit.data.opening if one.axis is None)
        rivals += [ridge(steadied, directions[:, :, :count]) for count in {0, rank}]
    rivals = [one for one in rivals if one.power > 0]  # none is left where a direct path is all of Y
    # Rays pay less for being expected, which is no advantage over a model without any.
    scores = [one.score + (fit.discount if one.base is fit else 0) for one in rivals]
    return rivals[int(np.argmin(scores))] if rivals and min(scores) < fit.score + fit.discount else None


def _ridge_doubts(rest: Ridge) -> list[str]:
    error = rest.error / (rest.power + energy(rest.base.channel()))
    advice = f"{CHECK_GEOMETRY}, or use more pilots"
    if not len(rest.base.user):
        return [f"the path model does not fit, so this is ridge regression; {too_open(error)}; {advice}"]
    return [f"part of the channel follows no paths, and {too_open(error)}; {advice}"] * (error > DOUBTFUL_NMSE)
