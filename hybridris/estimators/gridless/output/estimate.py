"""From fits to physical paths.

From what the search has found to an ``Estimate``, in the units and on the axes of the observation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridris.channel.steering import bs_directions
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.terms import Aperture, shape_of
from hybridris.estimators.gridless.output.combine import UserEstimate, combine_fits
from hybridris.estimators.gridless.output.link import make_link
from hybridris.estimators.gridless.output.response import Response, rays_of
from hybridris.estimators.gridless.proposals.paths import wrapped
from hybridris.estimators.gridless.search.several_users import Group
from hybridris.estimators.merging import mean_departures, merge_warnings
from hybridris.estimators.observation import Normalised, Observation, channel_shape, counts_of, has_users, new_link
from hybridris.estimators.result import Estimate, Link, Paths
from hybridris.types import ComplexArray, IndexArray, RealArray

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


@dataclass(frozen=True)
class Found:
    group: Group
    rivals: list[list[Fit]]  # each user's fits that are worth keeping
    blocks: int = 1  # that the link has been learnt from
    warnings: tuple[str, ...] = ()


def make_estimate(
    observation: Observation, users: Sequence[Normalised], rising: IndexArray | slice, found: Found, link: Link | None
) -> Estimate:
    """``rising`` is the order in which the fits hold the subcarriers, and ``link`` the one that was given."""
    channel = np.empty((*counts_of(observation), *channel_shape(observation)[-2:]), np.complex128)
    verdicts, received_scales, channel_scales = [], [], []
    for user, fits, own in zip(users, found.rivals, channel, strict=True):
        own[rising], said = combine_fits(fits)
        verdicts.append(said)
        received_scales.append(said.fit.data.scale * user.received_scale)
        channel_scales.append(said.fit.data.scale * user.channel_scale)
        own *= channel_scales[-1]
    group = _in_window(found.group.with_fits(one.fit for one in verdicts))
    paths, channel = (
        paths_of(group.fits, channel_scales, has_users(observation)),
        channel.reshape(channel_shape(observation)),
    )
    if len(paths.user_gains):  # a block with no paths must not erase a link
        link = make_link(group, new_link(observation, paths.bs_cosines), found.blocks)
    response = None
    if observation.frequencies_hz is not None:
        rays = list(map(rays_of, group.fits, channel_scales))
        response = Response(rays, channel, observation.frequencies_hz.copy(), observation.carrier_hz)
    return Estimate(
        channel=channel,
        link=link or new_link(observation, paths.bs_cosines),
        noise_power=float(
            np.mean([one.noise * scale * scale for one, scale in zip(verdicts, received_scales, strict=True)])
        ),
        iterations=len(paths.bs_gains) + len(paths.user_gains),
        converged=all(one.converged for one in verdicts) and (len(users) == 1 or group.room > 0),
        paths=paths,
        warnings=(*found.warnings, *merge_warnings([one.warnings for one in verdicts], "users")),
        direct=_direct(observation, verdicts, received_scales, rising),
        departures=mean_departures([one.departures for one in verdicts]),
        _response=response,
    )


def _in_window(group: Group) -> Group:
    """With every delay in the period that the window names. The clearest user is the one that the link is timed by."""
    if group.link.layout.band.is_narrow:
        return group
    group = group.with_fits(fit.with_paths(user=wrapped(fit.user, fit.link)) for fit in group.fits)
    clearest = min(group.fits, key=lambda fit: (not len(fit.user), fit.noise))
    return group.with_link(wrapped(group.link, clearest.user, group.prior.known))


def _direct(
    observation: Observation, verdicts: list[UserEstimate], scales: list[float], rising: IndexArray | slice
) -> ComplexArray | None:
    """Zero for the users who have none."""
    if all(one.direct is None for one in verdicts):
        return None
    direct = np.zeros((*counts_of(observation), observation.Y.shape[-2]), np.complex128)
    for own, one, scale in zip(direct, verdicts, scales, strict=True):
        own[rising] = 0 if one.direct is None else one.direct * scale
    return direct.reshape(observation.Y.shape[:-1])
