"""Reasons to distrust a fit, in words."""

import numpy as np

from hybridris.estimators.gridless.departures import diffuse
from hybridris.estimators.gridless.departures.ris_errors import RisPhases
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.symptoms import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.types import energy

WARN_CHANCE = 1e-5  # that pure noise is taken for a misfit
WARN_LOAD = 0.4  # parameters for each number measured, beyond which wrong paths fit as well as right ones
PATHS_A_PILOT = 2  # with very few pilots on a band, more than these have been wrong, whatever their load
WARN_SHARE = 1e-3  # of the signal energy; a smaller misfit is not worth a warning
WIDE_SHARE = 0.02  # the same for a misfit that is spread over all BS directions, and so is measured more roughly


def load(fit: Fit) -> float:
    """Real parameters of the paths, over the real numbers that Y holds in the directions of the RIS-BS paths."""
    strengths = np.linalg.svd(fit.steering[0], compute_uv=False)
    directions = max(int(np.sum(strengths > 0.1 * strengths.max(initial=0))), 1)
    return int(fit.user.live.sum() + fit.link.live[fit.known :].sum()) / (2 * fit.data.looks * directions)


def parameters(fit: Fit) -> float:
    """The real parameters of the paths, with this user's share of the link's."""
    return int(fit.user.live.sum()) + int(fit.link.live.sum()) / fit.data.users


def _is_overloaded(fit: Fit) -> bool:
    is_crowded = fit.data.leans_on_band and len(fit.gains) - fit.known > PATHS_A_PILOT * fit.data.pilots
    return is_crowded or load(fit) > WARN_LOAD


def is_capped(fit: Fit) -> bool:
    return max(len(fit.link) - fit.known, len(fit.user)) >= fit.most_paths


def expected_error(fit: Fit) -> float:
    """About the NMSE, as a ratio, if the model is right: what the pilots leave open, and the noise that is fitted."""
    signal = energy(fit.conditions.received - fit.residual)
    error = parameters(fit) / 2 * fit.noise / (max(signal, 1e-300) * max(1 - load(fit), 0.1))
    for name, scale in ((diffuse.Diffuse.name, energy(fit.user_channel)), (RisPhases.name, fit.data.surface.elements)):
        if name in fit.conditions.acting and (posterior := fit.conditions.acting[name].posterior) is not None:
            error += float(posterior.sum()) / scale
    return error


def too_open(error: float) -> str:
    return f"the pilots leave much of the channel open: expect an NMSE near {10 * np.log10(min(error, 1)):.0f} dB"


def _further_causes(fit: Fit) -> str:
    band, causes = fit.data.band, ""
    if not band.is_narrow:
        causes += ", frequencies_hz" if band.repeats else ", frequencies_hz and delay_window_s"
    return causes + ", and that the users share one link" * fit.data.shares_link


def doubts(fit: Fit) -> list[str]:
    rest, found = max(fit.leftover(WARN_CHANCE), fit.unexplained * (fit.unexplained > WIDE_SHARE)), []
    if not len(fit.user):
        found.append("no path stands out from the noise, so the estimate is zero")
    if rest > WARN_SHARE:
        causes = "the link may be out of date; otherwise " if fit.data.belief else ""
        found.append(
            f"the path model does not fit: about {rest:.1%} of the signal is unexplained; {causes}"
            f"{CHECK_GEOMETRY}{_further_causes(fit)}, or use more pilots"
        )
    if is_capped(fit):
        found.append("the search reached max_paths, so the channel may not consist of a few paths")
    elif _is_overloaded(fit):
        found.append(f"{len(fit.gains)} paths are too many to trust from so few pilots")
    elif len(fit.user) and (error := expected_error(fit)) > DOUBTFUL_NMSE:
        found.append(f"{too_open(error)}; use more pilots, or {CHECK_GEOMETRY}")
    return found
