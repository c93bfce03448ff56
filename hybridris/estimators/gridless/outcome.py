"""From what the search has found to an ``Estimate``, in the units and on the axes of the observation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.delays import wrapped
from hybridris.estimators.gridless.kept import link_of
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.readout import paths_of
from hybridris.estimators.gridless.response import Response, rays_of
from hybridris.estimators.gridless.users.group import Group
from hybridris.estimators.gridless.verdict import Verdict, verdict
from hybridris.estimators.merging import mean_departures, merge_warnings
from hybridris.estimators.observation import Normalised, Observation, channel_shape, counts_of, has_users, new_link
from hybridris.estimators.result import Estimate, Link
from hybridris.types import ComplexArray, IndexArray


@dataclass(frozen=True)
class Found:
    group: Group
    rivals: list[list[Fit]]  # each user's fits that are worth keeping
    blocks: int = 1  # that the link has been learnt from
    warnings: tuple[str, ...] = ()


def estimate_of(
    observation: Observation, users: Sequence[Normalised], rising: IndexArray | slice, found: Found, link: Link | None
) -> Estimate:
    """``rising`` is the order in which the fits hold the subcarriers, and ``link`` the one that was given."""
    channel = np.empty((*counts_of(observation), *channel_shape(observation)[-2:]), np.complex128)
    verdicts, received_scales, channel_scales = [], [], []
    for user, fits, own in zip(users, found.rivals, channel, strict=True):
        own[rising], said = verdict(fits)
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
        link = link_of(group, new_link(observation, paths.bs_cosines), found.blocks)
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
    observation: Observation, verdicts: list[Verdict], scales: list[float], rising: IndexArray | slice
) -> ComplexArray | None:
    """Zero for the users who have none."""
    if all(one.direct is None for one in verdicts):
        return None
    direct = np.zeros((*counts_of(observation), observation.Y.shape[-2]), np.complex128)
    for own, one, scale in zip(direct, verdicts, scales, strict=True):
        own[rising] = 0 if one.direct is None else one.direct * scale
    return direct.reshape(observation.Y.shape[:-1])
