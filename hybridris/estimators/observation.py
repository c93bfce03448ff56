"""All that an estimator may see."""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.channel.geometry import Surface
from hybridris.estimators.result import Link
from hybridris.types import Array, ComplexArray, RealArray, energy


@dataclass(frozen=True, eq=False)
class Observation:
    """Received pilots Y = G Γ + noise, with what the receiver knows of the geometry."""

    Y: ComplexArray  # ([U,] [K,] M, T); the K axis is there exactly when ``frequencies_hz`` is
    Gamma: Array  # (N, T), or (U, N, T) if each user has its own; real or complex; element n = n_z * N_y + n_y
    carrier_hz: float
    ris_shape: tuple[int, int]  # (N_y, N_z)
    distance_m: tuple[float, float] = (5.0, 10.0)  # the range in which users may stand
    spacing: float = 0.5  # of the RIS elements, in wavelengths
    bs_shape: tuple[int, int] | None = None  # (M_y, M_z), antenna m = m_z * M_y + m_y; None is a line along y
    frequencies_hz: RealArray | None = None  # (K,), of the subcarriers: absolute, distinct, in any order


def has_users(observation: Observation) -> bool:
    """Whether Y has an axis of users, even if it holds only one."""
    return observation.Y.ndim == 3 + (observation.frequencies_hz is not None)


def by_user(observation: Observation) -> list[Observation]:
    """One observation for each user, without that axis."""
    if not has_users(observation):
        return [observation]
    training = np.broadcast_to(observation.Gamma, (len(observation.Y), *observation.Gamma.shape[-2:]))
    return [replace(observation, Y=Y, Gamma=Gamma) for Y, Gamma in zip(observation.Y, training, strict=True)]


def on_subcarrier(observation: Observation, index: int) -> Observation:
    """One subcarrier as a narrowband observation, without that axis. The RIS keeps its size in metres."""
    assert observation.frequencies_hz is not None
    frequency = float(observation.frequencies_hz[index])
    return replace(
        observation,
        Y=observation.Y[..., index, :, :],
        carrier_hz=frequency,
        spacing=observation.spacing * (frequency / observation.carrier_hz),
        frequencies_hz=None,
    )


def counts_of(observation: Observation) -> tuple[int, int]:
    """U and K, each 1 where there is no such axis."""
    users = len(observation.Y) if has_users(observation) else 1
    return users, 1 if observation.frequencies_hz is None else len(observation.frequencies_hz)


def channel_shape(observation: Observation) -> tuple[int, ...]:
    """([U,] [K,] M, N)."""
    return (*observation.Y.shape[:-1], observation.Gamma.shape[-2])


def bs_shape_of(observation: Observation) -> tuple[int, int]:
    return observation.bs_shape or (observation.Y.shape[-2], 1)


def surface_of(observation: Observation) -> Surface:
    return Surface(observation.ris_shape, observation.carrier_hz, observation.spacing)


def new_link(observation: Observation, bs_cosines: RealArray) -> Link:
    """A link that remembers the geometry of ``observation``."""
    geometry = (observation.Y.shape[-2], observation.ris_shape, observation.carrier_hz, observation.spacing)
    return Link(bs_cosines, *geometry, bs_shape=bs_shape_of(observation))


@dataclass(frozen=True, eq=False)
class Normalised:
    """Y at unit mean power and Γ with columns of unit mean energy, so that no constant depends on the user's units."""

    received: ComplexArray
    training: Array
    received_scale: float
    channel_scale: float  # turns an estimate from the normalised data into one of G


def normalise(observation: Observation) -> Normalised:
    """Of an observation with a single Γ."""
    received, received_scale = _unit(observation.Y, observation.Y.size)
    training, training_scale = _unit(observation.Gamma, observation.Gamma.shape[1])
    return Normalised(received, training, received_scale, received_scale / training_scale)


def _unit(values: Array, target: float) -> tuple[Array, float]:
    peak = float(np.max(np.abs(values)))  # dividing by it first keeps the squares from underflowing
    scale = peak * (energy(values / peak) / target) ** 0.5
    return np.ascontiguousarray(values / scale), scale
