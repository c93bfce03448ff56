"""This module makes small arrays and observations for the tests of files."""

import numpy as np

from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

SHAPE = (32, 1)
GEOMETRY = {"carrier_hz": 28e9, "ris_shape": SHAPE}


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def cell(items):
    held = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        held[0, index] = item
    return held


def structs(**fields):
    held = np.empty((1, len(next(iter(fields.values())))), [(name, object) for name in fields])
    for name, items in fields.items():
        held[name] = cell(items)
    return held


def observed(antennas=16, pilots=24, seed=0):
    """With training whose phases are random, so that its conjugate differs."""
    channel = draw_realization(Scenario(**GEOMETRY, antennas=antennas, bs_paths=2, user_paths=2), 7, seed).channel
    training = np.exp(2j * np.pi * np.random.default_rng(seed).random((32, pilots)))
    clean = channel @ training
    noise = gaussian(seed, *clean.shape) * 0.05 * np.abs(clean).mean()
    return {"Y": clean + noise, "Gamma": training, "G": channel, **GEOMETRY}


def without(data, *names):
    return {name: value for name, value in data.items() if name not in names}
