"""This module words the warnings about one user's fit."""

import numpy as np

from hybridris.estimators.diagnostics import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.ridge import Ridge
from hybridris.estimators.gridless.search.diagnosis import HEAVY_LOAD, measure_load, outnumbers_pilots
from hybridris.estimators.gridless.search.tuning import SMALL_MISFIT
from hybridris.types import energy

WARN_CHANCE = 1e-5  # the probability that pure noise is taken for a misfit
WARN_SHARE = 1e-3  # of the signal. A smaller misfit is not worth a warning.
_MORE_PILOTS = "If these are right, use more pilots."


def count_parameters(fit: Fit) -> float:
    """Count the real parameters of the paths, with this user's share of the link's."""
    return int(fit.user.paths.live.sum()) + int(fit.link.live.sum()) / fit.problem.users


def is_capped(fit: Fit) -> bool:
    """Return whether either link has as many paths as ``max_paths`` allows."""
    return max(len(fit.link) - fit.fixed, len(fit.user.paths)) >= fit.most_paths


def _predict_error(fit: Fit) -> float:
    """Predict the NMSE, as a ratio, if the model is right: the fitted noise, plus the uncertainty of the nuisances."""
    user = fit.user
    signal = energy(user.conditions.received - user.residual)
    error = count_parameters(fit) / 2 * user.noise / (max(signal, 1e-300) * max(1 - measure_load(fit), 0.1))
    return error + sum(one.predict_channel_error(user) for one in user.nuisances.values())


def _describe_error(error: float) -> str:
    """Return the sentences that give the predicted NMSE, ``error`` as a ratio, and say how to lower it."""
    return f"The predicted NMSE is about {10 * np.log10(min(error, 1)):z.0f} dB. {CHECK_GEOMETRY} {_MORE_PILOTS}"


def _describe_misfit(fit: Fit, share: float) -> str:
    """Return the warning that a ``share`` of the signal is unexplained, with the causes that are possible here."""
    sentences = [f"The path model does not fit. About {share:.1%} of the signal is unexplained."]
    if fit.problem.prior and fit.problem.users == 1:
        sentences.append("The link that was given may be out of date.")
    sentences.append(CHECK_GEOMETRY)
    if not fit.data.band.is_narrow:
        keys = "frequencies_hz" if fit.data.band.repeats else "frequencies_hz and delay_window_s"
        sentences.append(f"Also check {keys}.")
    if fit.problem.users > 1:
        sentences.append("Make sure that all users share one RIS-BS channel.")
    return " ".join([*sentences, _MORE_PILOTS])


def list_warnings(fit: Fit) -> list[str]:
    """Return the warnings about an estimate that consists of paths alone."""
    user, found = fit.user, []
    if not fit.has_paths:
        found.append("No path stands out from the noise, so the estimate is zero.")
    # A misfit that is spread over all BS directions is measured only roughly, so it must be larger.
    misfit = max(user.measure_directed_misfit(WARN_CHANCE), user.misfit if user.misfit > SMALL_MISFIT else 0)
    if misfit > WARN_SHARE:
        found.append(_describe_misfit(fit, misfit))
    if is_capped(fit):
        found.append("The search reached max_paths. The channel may have more paths, or may not be sparse.")
    elif outnumbers_pilots(fit) or measure_load(fit) > 2 * HEAVY_LOAD:
        found.append(
            f"The fit has {fit.path_count} paths, which are too many to trust from so few pilots "
            f"(T = {fit.data.pilots}). Use more pilots."
        )
    elif fit.has_paths and (error := _predict_error(fit)) > DOUBTFUL_NMSE:
        found.append(f"The pilots do not determine the channel well. {_describe_error(error)}")
    return found


def list_ridge_warnings(ridge: Ridge) -> list[str]:
    """Return the warnings about an estimate that comes partly or wholly from ridge regression."""
    error = ridge.error / (ridge.power + energy(ridge.base.user.compute_channel()))
    if not ridge.base.has_paths:
        return [f"The path model does not fit, so the estimate comes from ridge regression. {_describe_error(error)}"]
    if error > DOUBTFUL_NMSE:
        return [f"Part of the channel does not consist of paths. {_describe_error(error)}"]
    return []
