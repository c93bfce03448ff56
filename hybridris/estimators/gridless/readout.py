"""From a fit to physical paths."""

import numpy as np

from hybridris.channel.steering import bs_directions
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.polynomials import shape_of
from hybridris.estimators.result import Paths
from hybridris.types import RealArray


def _wrap(steps: RealArray) -> RealArray:
    """Radians an element, as a multiple of π in [−1, 1)."""
    return (steps / np.pi + 1) % 2 - 1


def paths_of(fit: Fit, channel_scale: float) -> Paths:
    surface = fit.data.surface
    links, users = np.argsort(-np.abs(fit.link.gains)), np.argsort(-np.abs(fit.user.gains))
    at_bs = shape_of(fit.link.exponent("bs")[links], fit.data.bs_shape)
    departing = shape_of(fit.link.exponent("ris")[links], surface.shape)
    arriving = shape_of(fit.user.exponent("ris")[users], surface.shape)
    link_gains = fit.link.gains[links] * np.exp(1j * (at_bs[:, 0] + departing[:, 0]))
    shared, factor = (departing[0], link_gains[0]) if len(links) else (np.zeros(6), 1.0)
    return Paths(
        bs_cosines=bs_directions(_wrap(at_bs[:, 1:3]), fit.data.bs_shape),
        bs_gains=link_gains / factor,
        bs_directions=_wrap(shared[1:3] - departing[:, 1:3]) / (2 * surface.spacing),
        user_gains=fit.user.gains[users] * np.exp(1j * arriving[:, 0]) * factor * channel_scale,
        user_directions=_wrap(shared[1:3] + arriving[:, 1:3]) / (2 * surface.spacing),
        user_curvatures=-(shared[3:] + arriving[:, 3:]) / (surface.wavenumber * surface.pitch**2),
    )
