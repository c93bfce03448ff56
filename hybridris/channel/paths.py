"""Random propagation paths, and the channels that they make."""

from dataclasses import dataclass

import numpy as np

from hybridris.channel.scenario import Scenario
from hybridris.channel.steering import bs_directions, far_field, near_field, plane_wave
from hybridris.channel.surface import Surface
from hybridris.channel.tones import CARRIER, Tone
from hybridris.types import Array, ComplexArray, RealArray


@dataclass(frozen=True)
class LinkPaths:
    """The L1 far-field paths from the RIS to the BS."""

    gains: ComplexArray  # (L1,)
    bs_cosines: RealArray  # (L1,), or (L1, 2) at a planar BS
    directions: RealArray  # (L1, 2), cosines (u_y, u_z) at the RIS
    delays_s: RealArray | None = None  # (L1,), at antenna 0 and element 0; None without a band

    def channel(self, surface: Surface, bs_shape: int | tuple[int, int], tone: Tone = CARRIER) -> ComplexArray:
        """G_RB (eq:5), shape (M, N)."""
        steering = plane_wave(bs_shape, tone.scale * self.bs_cosines)
        gains = tone.turned(self.gains, self.delays_s) * np.sqrt(len(steering) * surface.elements / len(self.gains))
        return (steering * gains) @ far_field(tone.surface(surface), self.directions).conj().T


@dataclass(frozen=True)
class UserPaths:
    """The L2 near-field paths from a user to the RIS."""

    gains: ComplexArray  # (L2,)
    directions: RealArray  # (L2, 2)
    distances: RealArray  # (L2,), metres from element 0
    delays_s: RealArray | None = None  # (L2,), at element 0; None without a band

    def channel(self, surface: Surface, lit: Array | None = None, tone: Tone = CARRIER) -> ComplexArray:
        """h_UR (eq:8), shape (N,). ``lit`` (L2, N) says which elements each path reaches."""
        gains = tone.turned(self.gains, self.delays_s) * np.sqrt(surface.elements / len(self.gains))
        waves = near_field(tone.surface(surface), self.directions, self.distances)
        return (waves if lit is None else waves * lit.T) @ gains


def complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """CN(0, 1) samples. A longer first axis extends a shorter draw."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / np.sqrt(2)


def draw_link(scenario: Scenario, rng: np.random.Generator) -> LinkPaths:
    count = scenario.bs_paths
    gains = complex_normal(rng, count)
    cosines = _cosines(scenario, rng, scenario.bs_cosines, count)
    if scenario.fixed_bs_cosines is not None:
        gains, cosines = gains / np.abs(gains), np.array(scenario.fixed_bs_cosines)
    return LinkPaths(gains, cosines, _directions(scenario, rng, count))


def draw_user(scenario: Scenario, rng: np.random.Generator) -> UserPaths:
    count = scenario.user_paths
    gains = complex_normal(rng, count)
    return UserPaths(gains, _directions(scenario, rng, count), rng.uniform(*scenario.distance_m, count))


def draw_delays(scenario: Scenario, count: int, rng: np.random.Generator) -> RealArray | None:
    """Seconds, shape (count,). Without a band a delay is part of the gain's phase."""
    return rng.uniform(0, scenario.longest_delay_s, count) if scenario.wideband else None


def with_heights(cosines: RealArray, bs_shape: tuple[int, int], rng: np.random.Generator) -> RealArray:
    """At a planar BS, each cosine along y (L,) gets one along z, uniform over the directions that remain."""
    heights = np.sqrt(1 - cosines**2) * rng.uniform(-1, 1, len(cosines))
    return bs_directions(np.column_stack([cosines, heights]), bs_shape)


def _cosines(scenario: Scenario, rng: np.random.Generator, span: tuple[float, float], count: int) -> RealArray:
    if scenario.directions == "angle":
        return np.cos(rng.uniform(np.arccos(span[1]), np.arccos(span[0]), count))
    return rng.uniform(*span, count)


def _directions(scenario: Scenario, rng: np.random.Generator, count: int) -> RealArray:
    if min(scenario.ris_shape) == 1:
        along_array = np.eye(2)[np.argmax(scenario.ris_shape)]
        return np.outer(_cosines(scenario, rng, (-1.0, 1.0), count), along_array)
    azimuth, elevation = rng.uniform(-np.pi, np.pi, count), rng.uniform(-np.pi / 2, np.pi / 2, count)
    return np.column_stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])
