"""One seeded coherence block: channel, training and received pilots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from hybridris.channel.impairments import at_level, draw_direct, drift, gain_errors, phase_errors
from hybridris.channel.paths import LinkPaths, UserPaths, complex_normal, draw_link, draw_user, with_heights
from hybridris.channel.scattering import draw_lit, link_clusters, per_ray, user_clusters
from hybridris.channel.scenario import Scenario
from hybridris.channel.training import contamination, draw_noise, draw_training
from hybridris.types import Array, ComplexArray, RealArray, energy


class Stream(IntEnum):
    """Each kind of draw has its own stream, so that changing one leaves the others as they were."""

    LINK = 0
    USER = 1
    TRAINING = 2
    NOISE = 3
    OTHER_USERS = 4
    ESTIMATOR = 5
    BS_HEIGHTS = 6
    DIRECT = 7
    BS_PHASES = 8
    BS_GAINS = 9
    RIS_PHASES = 10
    PHASE_NOISE = 11
    VISIBILITY = 12
    LINK_RAYS = 13
    USER_RAYS = 14
    DIFFUSE = 15


Streams = Callable[[Stream], np.random.Generator]


@dataclass(frozen=True)
class Block:
    """An observation with its truth. The paths are None for a channel that came from a file."""

    received: ComplexArray  # Y, (M, T)
    training: RealArray  # Γ, (N, T)
    channel: ComplexArray  # G, (M, N), with the errors of the antennas and elements
    noise_power: float
    link: LinkPaths | None  # of a cluster, its centre
    user: UserPaths | None
    antenna_errors: ComplexArray  # a, (M,)
    element_errors: ComplexArray  # e, (N,)
    pilot_errors: ComplexArray  # p, (T,)
    direct: ComplexArray | None  # d, (M,)
    diffuse: ComplexArray | None  # the white part of h, (N,)


def stream(seed: int, trial: int, kind: Stream, age: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(kind), age)))


def draw_block(
    scenario: Scenario,
    seed: int,
    trial: int,
    *,
    age: int = 0,
    channel: ComplexArray | None = None,
    direct: ComplexArray | None = None,
) -> Block:
    """The block of a trial. ``age`` > 0 gives an earlier one: the same link and hardware, all else drawn anew.

    ``channel`` (M, N) replaces the path model, and ``direct`` (M,) is the direct channel beside it, on the scale on
    which each element reflects with magnitude 1.
    """
    lasting, passing = partial(stream, seed, trial), partial(stream, seed, trial, age=age)
    surface, link, user, others, diffuse = scenario.surface, None, None, None, None
    training = draw_training(surface.elements, scenario.pilots, passing(Stream.TRAINING))
    if channel is None:
        link, ris_to_bs = _link(scenario, lasting)
        user, user_to_ris, diffuse = _user(scenario, passing)
        channel = ris_to_bs * user_to_ris
        if scenario.pcr_db is not None:
            rng = passing(Stream.OTHER_USERS)
            others = ris_to_bs * sum(draw_user(scenario, rng).channel(surface) for _ in range(scenario.users - 1))

    antennas = phase_errors(len(channel), scenario.bs_error_deg, lasting(Stream.BS_PHASES))
    antennas *= gain_errors(len(channel), scenario.bs_error_db, lasting(Stream.BS_GAINS))
    elements = phase_errors(surface.elements, scenario.ris_error_deg, lasting(Stream.RIS_PHASES))
    pilots = phase_errors(scenario.pilots, scenario.phase_noise_deg, passing(Stream.PHASE_NOISE))
    pilots *= drift(scenario.pilots, scenario.drift_turns)
    hardware: Array = np.outer(antennas, elements)
    channel = channel * hardware
    cascade: Array = channel @ training
    signal = cascade
    noise, noise_power = draw_noise(cascade, scenario.snr_db, passing(Stream.NOISE))
    if others is not None and scenario.pcr_db is not None:
        signal = signal + contamination(cascade, (others * hardware) @ training, scenario.pcr_db)
    if (direct := _direct(scenario, direct, antennas, cascade, passing)) is not None:
        signal = signal + direct[:, None]
    received = signal * pilots + noise
    return Block(received, training, channel, noise_power, link, user, antennas, elements, pilots, direct, diffuse)


def _link(scenario: Scenario, streams: Streams) -> tuple[LinkPaths, ComplexArray]:
    """The paths, and G_RB."""
    link = draw_link(scenario, streams(Stream.LINK))
    rays = link = replace(link, bs_cosines=with_heights(link.bs_cosines, scenario.bs, streams(Stream.BS_HEIGHTS)))
    if scenario.spread:
        rays = link_clusters(link, scenario.spread, scenario.ris_shape, streams(Stream.LINK_RAYS))
    return link, rays.channel(scenario.surface, scenario.bs)


def _user(scenario: Scenario, streams: Streams) -> tuple[UserPaths, ComplexArray, ComplexArray | None]:
    """The paths, h, and the diffuse part of h."""
    rays = user = draw_user(scenario, streams(Stream.USER))
    lit = draw_lit(scenario.user_paths, scenario.visible, scenario.ris_shape, streams(Stream.VISIBILITY))
    if scenario.spread:
        rays, lit = user_clusters(user, scenario.spread, scenario.ris_shape, streams(Stream.USER_RAYS)), per_ray(lit)
    channel = rays.channel(scenario.surface, lit)
    if scenario.diffuse_db is None:
        return user, channel, None
    diffuse = at_level(complex_normal(streams(Stream.DIFFUSE), len(channel)), energy(channel), scenario.diffuse_db)
    return user, channel + diffuse, diffuse


def _direct(
    scenario: Scenario, given: ComplexArray | None, antennas: ComplexArray, cascade: ComplexArray, streams: Streams
) -> ComplexArray | None:
    """d. A file's own keeps its level unless ``direct_db`` sets one."""
    if scenario.direct_db is None:
        # Γ is scaled by 1/√N, and so the direct path must be.
        return None if given is None else antennas * given / np.sqrt(scenario.surface.elements)
    if given is None or not given.any():
        given = draw_direct(scenario.bs, scenario.bs_cosines, streams(Stream.DIRECT))
    return at_level(antennas * given, energy(cascade) / scenario.pilots, scenario.direct_db)
