"""The random numbers of a trial."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np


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
    LINK_DELAYS = 16
    USER_DELAYS = 17
    OTHER_DELAYS = 18
    DIRECT_DELAYS = 19
    DIFFUSE_DELAYS = 20


Streams = Callable[[Stream], np.random.Generator]


def stream(seed: int, trial: int, kind: Stream, age: int = 0, user: int = 0) -> np.random.Generator:
    """User 0 draws what a single user does."""
    key = (trial, int(kind), age, user) if user else (trial, int(kind), age)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
