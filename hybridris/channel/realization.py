"""One seeded coherence block: channel, training and received pilots."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.band import tones_of
from hybridris.channel.impairments import at_level, draw_direct, drift, gain_errors, phase_errors
from hybridris.channel.paths import (
    RisBsPaths,
    RisBsSide,
    UserPaths,
    UserSide,
    draw_link_side,
    draw_others,
    draw_user_side,
)
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, Streams, stream
from hybridris.channel.training import contamination, draw_noise, draw_training
from hybridris.types import Array, ComplexArray, RealArray, energy

OBJECT_BYTES = 4000  # of the Python objects of one user or subcarrier


@dataclass(frozen=True)
class Realization:
    """An observation with its truth. The paths are None for a channel that came from a file.

    The U axis is there only for several served users, and the K axis only if the scenario has a band.
    """

    received: ComplexArray  # Y, ([U,] [K,] M, T)
    training: RealArray  # Γ, (N, T), or (U, N, T) if each user has its own
    channel: ComplexArray  # G, ([U,] [K,] M, N), with the errors of the antennas and elements
    noise_power: float  # the mean over users; ``by_user`` has each one's
    link: RisBsPaths | None  # of a cluster, its centre
    user: UserPaths | None  # those of user 0
    antenna_errors: ComplexArray  # a, (M,)
    element_errors: ComplexArray  # e, (N,)
    pilot_errors: ComplexArray  # p, ([U,] T)
    direct: ComplexArray | None  # d, ([U,] [K,] M)
    diffuse: ComplexArray | None  # the white part of h, ([U,] [K,] N)
    _users: tuple["Realization", ...] = field(default=(), repr=False)
    _response: Callable[[RealArray], ComplexArray] | None = field(default=None, repr=False)

    def by_user(self) -> list["Realization"]:
        """One block for each served user, without that axis."""
        return list(self._users) or [self]

    def at(self, frequencies_hz: ArrayLike) -> ComplexArray:
        """The true G at other frequencies: ([U,] F, M, N) for F of them, and ([U,] M, N) for a single number."""
        if self._users:
            return np.array([one.at(frequencies_hz) for one in self._users])
        if self._response is None:
            raise ValueError("a channel from a file is known on its own subcarriers alone")
        frequencies = np.asarray(frequencies_hz, dtype=float)
        return self._response(frequencies.ravel()).reshape(*frequencies.shape, *self.channel.shape[-2:])


@dataclass(frozen=True, eq=False)
class _Site:
    """What all users, subcarriers and ages of a trial share."""

    link: RisBsSide | None
    ris_to_bs: ComplexArray | None  # G_RB, (K, M, N)
    antenna_errors: ComplexArray
    element_errors: ComplexArray

    @property
    def hardware(self) -> Array:
        return np.outer(self.antenna_errors, self.element_errors)


def draw_realization(
    scenario: Scenario,
    seed: int,
    trial: int,
    *,
    age: int = 0,
    channel: ComplexArray | None = None,
    direct: ComplexArray | None = None,
) -> Realization:
    """The block of a trial. ``age`` > 0 gives an earlier one: the same link and hardware, all else drawn anew.

    ``channel`` ([U,] [K,] M, N) replaces the path model, and ``direct`` ([U,] [K,] M) is the direct channel beside
    it, on the scale on which each element reflects with magnitude 1.
    """
    site = _draw_site(scenario, partial(stream, seed, trial), channel)
    shape = (scenario.served_users, scenario.band_size, len(site.antenna_errors), len(site.element_errors))
    channels = np.empty(shape, np.complex128) if channel is None else channel.astype(np.complex128).reshape(shape)
    users: list[Realization] = []
    for user, own in enumerate(channels):
        streams = partial(stream, seed, trial, age=age, user=user)
        if users and not scenario.own_training:
            training = users[0].training
        else:
            training = draw_training(shape[-1], scenario.pilots, streams(Stream.TRAINING))
        given = None if direct is None else direct.reshape(shape[:-1])[user]
        users.append(_draw_user_block(scenario, site, streams, training, own, given))
    return users[0] if len(users) == 1 else _joined(users, channels, scenario.own_training)


def count_realization_bytes(scenario: Scenario) -> float:
    """What drawing a block takes at most."""
    users, subcarriers, elements = float(scenario.served_users), float(scenario.band_size), scenario.surface.elements
    channels = (users * (1 if scenario.channels is None else 3) + 3) * elements  # with G_RB and its products
    entries = subcarriers * scenario.bs_size * (channels + (2 * users + 4) * scenario.pilots)
    patterns = (users if scenario.own_training else 1) * elements * scenario.pilots
    return 16 * (entries + patterns) + OBJECT_BYTES * (users + subcarriers)


def _draw_site(scenario: Scenario, streams: Streams, channel: ComplexArray | None) -> _Site:
    count = scenario.bs_size if channel is None else channel.shape[-2]
    antennas = phase_errors(count, scenario.bs_error_deg, streams(Stream.BS_PHASES))
    antennas *= gain_errors(count, scenario.bs_error_db, streams(Stream.BS_GAINS))
    elements = phase_errors(scenario.surface.elements, scenario.ris_error_deg, streams(Stream.RIS_PHASES))
    if channel is not None:
        return _Site(None, None, antennas, elements)
    link = draw_link_side(scenario, streams)
    return _Site(link, link.channel(scenario.tones), antennas, elements)


def _draw_user_block(
    scenario: Scenario,
    site: _Site,
    streams: Streams,
    training: RealArray,
    channel: ComplexArray,
    direct: ComplexArray | None,
) -> Realization:
    """``channel`` (K, M, N) is completed in place, so that the largest array exists once."""
    side = None
    if site.ris_to_bs is not None:
        side = draw_user_side(scenario, streams)
        np.multiply(site.ris_to_bs, side.channel(scenario.tones)[:, None], out=channel)
    channel *= site.hardware
    cascade: Array = channel @ training
    noise, noise_power = draw_noise(cascade, scenario.snr_db, streams(Stream.NOISE))
    signal = _contaminated(cascade, scenario, site, training, streams)
    if (direct := _direct(scenario, direct, site.antenna_errors, cascade, streams)) is not None:
        signal = signal + direct[..., None]
    pilots = phase_errors(scenario.pilots, scenario.phase_noise_deg, streams(Stream.PHASE_NOISE))
    pilots *= drift(scenario.pilots, scenario.drift_turns)
    band = slice(None) if scenario.wideband else 0
    return Realization(
        received=(signal * pilots + noise)[band],
        training=training,
        channel=channel[band],
        noise_power=noise_power,
        link=site.link.paths if site.link else None,
        user=side.paths if side else None,
        antenna_errors=site.antenna_errors,
        element_errors=site.element_errors,
        pilot_errors=pilots,
        direct=None if direct is None else direct[band],
        diffuse=side.diffuse.channel(scenario.tones)[band] if side and side.diffuse else None,
        _response=partial(_channel_at, replace(site, ris_to_bs=None), side) if side else None,
    )


def _channel_at(site: _Site, side: UserSide, frequencies_hz: RealArray) -> ComplexArray:
    assert site.link is not None
    tones = tones_of(frequencies_hz, side.surface.carrier_hz)
    return site.link.channel(tones) * side.channel(tones)[:, None] * site.hardware


def _contaminated(cascade: Array, scenario: Scenario, site: _Site, training: RealArray, streams: Streams) -> Array:
    if scenario.pcr_db is None or site.ris_to_bs is None:
        return cascade
    others = site.ris_to_bs * draw_others(scenario, streams)[:, None] * site.hardware
    return cascade + contamination(cascade, others @ training, scenario.pcr_db)


def _direct(
    scenario: Scenario, given: ComplexArray | None, antennas: ComplexArray, cascade: ComplexArray, streams: Streams
) -> ComplexArray | None:
    """d, shape (K, M). A file's own keeps its level unless ``direct_db`` sets one."""
    if scenario.direct_db is None:
        # Γ is scaled by 1/√N, and so the direct path must be.
        return None if given is None else antennas * given / np.sqrt(scenario.surface.elements)
    if given is None or not given.any():
        given = draw_direct(scenario, streams(Stream.DIRECT), streams(Stream.DIRECT_DELAYS))
    return at_level(antennas * given, energy(cascade) / scenario.pilots, scenario.direct_db)


def _joined(users: list[Realization], channels: ComplexArray, own_training: bool) -> Realization:
    """The users' blocks on one axis. ``channels`` (U, K, M, N) already holds theirs."""
    first = users[0]
    return replace(
        first,
        received=np.array([one.received for one in users]),
        training=np.array([one.training for one in users]) if own_training else first.training,
        channel=channels.reshape(len(users), *first.channel.shape),
        noise_power=float(np.mean([one.noise_power for one in users])),
        pilot_errors=np.array([one.pilot_errors for one in users]),
        direct=None if first.direct is None else np.array([one.direct for one in users]),
        diffuse=None if first.diffuse is None else np.array([one.diffuse for one in users]),
        _users=tuple(users),
    )
