"""This module gives one user's channel: the weighted mean of the best fits, or ridge regression if that is better."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.effects import UNSTRUCTURED
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.ridge import Ridge, fit_ridge, follows_training
from hybridris.estimators.gridless.output.warnings import (
    count_parameters,
    is_capped,
    list_ridge_warnings,
    list_warnings,
)
from hybridris.estimators.gridless.search.diagnosis import HEAVY_LOAD, measure_load
from hybridris.estimators.gridless.search.tuning import MANY_PATHS
from hybridris.types import ComplexArray, energy, power

SHRINKAGE = 2.0  # noise powers. A path of this energy is halved, which gains 0.1 dB at a low SNR (pilots_32_-10db).
REPORT_MARGIN = 2.5  # nats for each path. An effect that gains less is used, but not reported (contaminated).


@dataclass(frozen=True, eq=False)
class UserEstimate:
    """A UserEstimate holds the results for one user other than the channel, in the units of the fit."""

    fit: Fit  # the paths of the channel; there are none if ridge regression gave all of it
    noise: float  # σ²
    direct: ComplexArray | None  # (K, M)
    sizes: dict[str, float]  # of the effects
    warnings: list[str]
    is_capped: bool


def combine_fits(fits: Sequence[Fit]) -> tuple[ComplexArray, UserEstimate]:
    """Return the channel, (K, M, N), and the other results from one user's ``fits``. The best fit must be first."""
    ridge = _try_ridge(fits[0])
    if ridge is not None and ridge.base is not fits[0]:
        fits = [ridge.base]
    fit, user = fits[0], fits[0].user
    channel, sizes = _average_channels(fits), _report_sure_sizes(fits)
    noise = energy(user.residual) / max(user.conditions.samples - count_parameters(fit) / 2, 1)
    if ridge is not None:
        sizes[UNSTRUCTURED] = ridge.power / (ridge.power + energy(user.compute_channel()))
        channel, noise = channel + ridge.added, ridge.noise
    directs = (one.compute_direct_channel(user, channel) for one in user.nuisances.values())
    direct = next((one for one in directs if one is not None), None)
    warnings = list_warnings(fit) if ridge is None else list_ridge_warnings(ridge)
    return channel, UserEstimate(fit, noise, direct, sizes, warnings, is_capped(fit))


def _average_channels(fits: Sequence[Fit]) -> ComplexArray:
    """Return the mean channel of the ``fits``, weighted by their scores, so an uncertain path counts by its odds.

    With many paths or uncertain nuisances, the score is uncertain by about one nat for each path.
    """
    best = fits[0]
    errors = (one.predict_channel_error(best.user) for one in best.nuisances.values())
    is_rich = best.path_count > MANY_PATHS + 1 or any(errors)
    scores = np.array([fit.score for fit in fits])
    weights = np.exp((best.score - scores) / (best.path_count if is_rich else 1))
    weights *= weights > 1e-3
    factors = [_shrink(fit, weight / weights.sum()) for fit, weight in zip(fits, weights, strict=True) if weight]
    at_bs, at_ris = (np.concatenate(side, axis=1) for side in zip(*factors, strict=True))
    return at_bs.mT @ at_ris


def _shrink(fit: Fit, weight: float) -> tuple[ComplexArray, ComplexArray]:
    """Return the two factors of ``weight`` times the channel, with each weak path scaled down as by a Wiener filter."""
    user = fit.user
    energies = (
        own * power(paths.at_ris[0]).mean(axis=1)
        for own, paths in zip(user.strengths, (fit.link, user.paths), strict=True)
    )
    link_cuts, user_cuts = (SHRINKAGE / (own + SHRINKAGE) for own in energies)
    link_cuts[: fit.fixed] = 0
    h = user.h - (user_cuts * user.paths.gains) @ user.paths.at_ris
    return user.beams * (weight * (1 - link_cuts))[:, None], user.outgoing * h[:, None]


def _report_sure_sizes(fits: Sequence[Fit]) -> dict[str, float]:
    """Return the sizes of the effects of the best fit, unless a fit that is nearly as good does without them."""

    def report(fit: Fit) -> dict[str, float]:
        return {name: float(size) for effect in fit.problem.effects for name, size in effect.report(fit).items()}

    sizes = report(fits[0])
    for fit in fits[1:]:
        if sizes and fit.score < fits[0].score + REPORT_MARGIN * fit.path_count:
            found = report(fit)
            sizes = {name: size for name, size in sizes.items() if name in found}
    return sizes


def _try_ridge(fit: Fit) -> Ridge | None:
    """Return ridge regression, added to the best paths or in their place, if it has more evidence than they do."""
    user, alternatives = fit.user, []
    if fit.has_paths and follows_training(user):
        alternatives.append(fit_ridge(fit))
    if alternatives or fit.is_dense or not fit.has_paths or fit.misfit > 0 or measure_load(fit) > HEAVY_LOAD:
        directions, strengths, _ = np.linalg.svd(user.beams.mT @ user.sequences, full_matrices=False)
        rank = int(np.sum((strengths**2).mean(axis=0) > user.noise * fit.data.pilots / 4))
        held = fit.hardware if fit.problem.holds_link else ()
        empty = fit.without_paths().with_nuisances(*fit.data.initial_own, *held, without=fit.nuisances)
        alternatives += [fit_ridge(empty, directions[:, :, :count]) for count in {0, rank}]
    alternatives = [one for one in alternatives if one.power > 0]  # none is left where a direct path is all of Y
    # The rays of clusters have reduced penalties. That must not give them an advantage over a model with no paths.
    link_discount = (fit.data.link_penalty - fit.link_penalties[fit.fixed :]).sum()
    discount = float(link_discount + (fit.data.user_penalty - user.penalties).sum())
    scores = [one.score + (discount if one.base is fit else 0) for one in alternatives]
    return alternatives[int(np.argmin(scores))] if alternatives and min(scores) < fit.score + discount else None
