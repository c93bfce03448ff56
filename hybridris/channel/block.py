"""One seeded coherence block: channel, training and received pilots."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hybridris.channel.paths import LinkPaths, UserPaths, draw_link, draw_user
from hybridris.channel.scenario import Scenario
from hybridris.channel.training import contamination, draw_noise, draw_training
from hybridris.types import ComplexArray, RealArray


class Stream(IntEnum):
    """Each kind of draw has its own stream, so that changing one leaves the others as they were."""

    LINK = 0
    USER = 1
    TRAINING = 2
    NOISE = 3
    OTHER_USERS = 4
    ESTIMATOR = 5


@dataclass(frozen=True)
class Block:
    """An observation with its truth. The paths are None for a channel that came from a file."""

    received: ComplexArray  # Y, (M, T)
    training: RealArray  # Γ, (N, T)
    channel: ComplexArray  # G, (M, N)
    noise_power: float
    link: LinkPaths | None
    user: UserPaths | None


def stream(seed: int, trial: int, kind: Stream, age: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(kind), age)))


def draw_block(
    scenario: Scenario,
    seed: int,
    trial: int,
    *,
    age: int = 0,
    channel: ComplexArray | None = None,
) -> Block:
    """The block of a trial. ``age`` > 0 gives an earlier one: the same link, all else drawn anew.

    ``channel`` (M, N) replaces the path model.
    """
    surface, link, user, others = scenario.surface, None, None, None
    training = draw_training(surface.elements, scenario.pilots, stream(seed, trial, Stream.TRAINING, age))
    if channel is None:
        link = draw_link(scenario, stream(seed, trial, Stream.LINK))
        user = draw_user(scenario, stream(seed, trial, Stream.USER, age))
        ris_to_bs = link.channel(surface, scenario.antennas)
        channel = ris_to_bs * user.channel(surface)
        if scenario.pcr_db is not None:
            rng = stream(seed, trial, Stream.OTHER_USERS, age)
            others = ris_to_bs * sum(draw_user(scenario, rng).channel(surface) for _ in range(scenario.users - 1))
    signal = channel @ training
    noise, noise_power = draw_noise(signal, scenario.snr_db, stream(seed, trial, Stream.NOISE, age))
    if others is not None and scenario.pcr_db is not None:
        signal = signal + contamination(signal, others @ training, scenario.pcr_db)
    return Block(signal + noise, training, channel, noise_power, link, user)
