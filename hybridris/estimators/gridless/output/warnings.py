"""The reasons to distrust one user's fit, in words."""

import numpy as np

from hybridris.estimators.diagnostics import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.ridge import Ridge
from hybridris.estimators.gridless.search.diagnosis import HEAVY_LOAD, measure_load, outnumbers_pilots
from hybridris.estimators.gridless.search.tuning import SMALL_MISFIT
from hybridris.types import energy

WARN_CHANCE = 1e-5  # the probability that pure noise is taken for a misfit
WARN_SHARE = 1e-3  # of the signal. A smaller misfit is not worth a warning.


def count_parameters(fit: Fit) -> float:
    """Count the real parameters of the paths, with this user's share of the link's."""
    return int(fit.user.paths.live.sum()) + int(fit.link.live.sum()) / fit.problem.users


def is_capped(fit: Fit) -> bool:
    return max(len(fit.link) - fit.fixed, len(fit.user.paths)) >= fit.most_paths


def predict_error(fit: Fit) -> float:
    """Estimate the NMSE, as a ratio, if the model is right: what the pilots leave open, plus the fitted noise."""
    user = fit.user
    signal = energy(user.conditions.received - user.residual)
    error = count_parameters(fit) / 2 * user.noise / (max(signal, 1e-300) * max(1 - measure_load(fit), 0.1))
    return error + sum(one.channel_error(user) for one in user.nuisances.values())


def _describe_error(error: float) -> str:
    return f"the pilots leave much of the channel open: expect an NMSE near {10 * np.log10(min(error, 1)):.0f} dB"


def _describe_misfit(fit: Fit, share: float) -> str:
    band, checks = fit.data.band, CHECK_GEOMETRY
    if fit.problem.prior and fit.problem.users == 1:
        checks = f"the link may be out of date; otherwise {checks}"
    if not band.is_narrow:
        checks += ", frequencies_hz" if band.repeats else ", frequencies_hz and delay_window_s"
    if fit.problem.users > 1:
        checks += ", and that the users share one link"
    return f"the path model does not fit: about {share:.1%} of the signal is unexplained; {checks}, or use more pilots"


def list_warnings(fit: Fit) -> list[str]:
    user, found = fit.user, []
    if not fit.has_paths:
        found.append("no path stands out from the noise, so the estimate is zero")
    # A misfit that is spread over all BS directions is measured only roughly, so it must be larger.
    misfit = max(user.measure_directed_misfit(WARN_CHANCE), user.misfit if user.misfit > SMALL_MISFIT else 0)
    if misfit > WARN_SHARE:
        found.append(_describe_misfit(fit, misfit))
    if is_capped(fit):
        found.append("the search reached max_paths, so the channel may not consist of a few paths")
    elif outnumbers_pilots(fit) or measure_load(fit) > 2 * HEAVY_LOAD:
        found.append(f"{fit.path_count} paths are too many to trust from so few pilots")
    elif fit.has_paths and (error := predict_error(fit)) > DOUBTFUL_NMSE:
        found.append(f"{_describe_error(error)}; use more pilots, or {CHECK_GEOMETRY}")
    return found


def list_ridge_warnings(ridge: Ridge) -> list[str]:
    error = ridge.error / (ridge.power + energy(ridge.base.user.channel()))
    advice = f"{_describe_error(error)}; {CHECK_GEOMETRY}, or use more pilots"
    if not ridge.base.has_paths:
        return [f"the path model does not fit, so this is ridge regression; {advice}"]
    return [f"part of the channel follows no paths, and {advice}"] if error > DOUBTFUL_NMSE else []
