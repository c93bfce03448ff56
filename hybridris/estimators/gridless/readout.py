"""From fits to physical paths."""

from collections.abc import Sequence

import numpy as np

from hybridris.channel.steering import bs_directions
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.polynomials import shape_of
from hybridris.estimators.gridless.terms import Aperture
from hybridris.estimators.result import Paths
from hybridris.types import ComplexArray, RealArray

_DELAYS = ("bs_delays_s and user_delays_s are known up to one common delay, so that path is given delay 0",)


def _shapes(paths: PathSet, aperture: Aperture, shape: tuple[int, int]) -> RealArray:
    return shape_of(paths.exponent(aperture), shape)


def _at_carrier(paths: PathSet) -> ComplexArray:
    delay = paths.layout.delay
    return paths.gains if delay is None else paths.gains * np.exp(paths.exponent("band")[:, 0] * (1 - delay.centre))


def paths_of(fits: Sequence[Fit], channel_scales: Sequence[float], indexed: bool) -> Paths:
    """Of the users of one link. ``indexed`` asks for whose each path is."""
    data, link = fits[0].data, fits[0].link.strongest(len(fits[0].link))
    surface, users = data.surface, [fit.user.strongest(len(fit.user)) for fit in fits]
    at_bs, departing = _shapes(link, "bs", data.bs_shape), _shapes(link, "ris", surface.shape)
    arriving = np.vstack([_shapes(user, "ris", surface.shape) for user in users])
    link_gains = _at_carrier(link) * np.exp(1j * (at_bs[:, 0] + departing[:, 0]))
    user_gains = np.concatenate([_at_carrier(user) * scale for user, scale in zip(users, channel_scales, strict=True)])
    shared, factor = (departing[0], link_gains[0]) if len(link) else (np.zeros(6), 1.0)
    first, unit = link.lags[0] if len(link) else 0.0, 2 * np.pi * surface.carrier_hz

    def steps(radians: RealArray) -> RealArray:
        """Over π. Only squint tells those outside [−1, 1) from those inside."""
        return (radians / np.pi + 1) % 2 - 1 if data.band.is_narrow else radians / np.pi

    return Paths(
        bs_cosines=bs_directions(steps(at_bs[:, 1:3]), data.bs_shape),
        bs_gains=link_gains / factor,
        bs_directions=steps(shared[1:3] - departing[:, 1:3]) / (2 * surface.spacing),
        user_gains=user_gains * np.exp(1j * arriving[:, 0]) * factor,
        user_directions=steps(shared[1:3] + arriving[:, 1:3]) / (2 * surface.spacing),
        user_curvatures=-(shared[3:] + arriving[:, 3:]) / (surface.wavenumber * surface.pitch**2),
        relative=Paths.relative + _DELAYS * (not data.band.is_narrow),
        bs_delays_s=None if data.band.is_narrow else (link.lags - first) / unit,
        user_delays_s=None if data.band.is_narrow else (np.concatenate([user.lags for user in users]) + first) / unit,
        user_index=np.arange(len(users)).repeat([len(user) for user in users]) if indexed else None,
    )
