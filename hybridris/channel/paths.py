"""The two sides of the RIS, drawn once and then read at any frequency.

Random propagation paths, and the channels that they make.

Paths that are not points: clusters of rays, and waves that light part of the RIS.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.channel.band import CARRIER, Tone
from hybridris.channel.geometry import Surface, bs_directions, far_field, near_field, plane_wave
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, Streams
from hybridris.types import Array, ComplexArray, RealArray, energy


@dataclass(frozen=True)
class RisBsPaths:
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


def draw_link(scenario: Scenario, rng: np.random.Generator) -> RisBsPaths:
    count = scenario.bs_paths
    gains = complex_normal(rng, count)
    cosines = _cosines(scenario, rng, scenario.bs_cosines, count)
    if scenario.fixed_bs_cosines is not None:
        gains, cosines = gains / np.abs(gains), np.array(scenario.fixed_bs_cosines)
    return RisBsPaths(gains, cosines, _directions(scenario, rng, count))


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


RAYS = 20  # of a cluster


def link_clusters(link: RisBsPaths, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> RisBsPaths:
    """Each path but the first as rays around it, with an rms of ``spread`` in each cosine. They share its delay."""
    gains, cosines = _ray_gains(link.gains, rng), _around(link.bs_cosines, spread, rng)
    return RisBsPaths(gains, cosines, _ray_directions(link.directions, spread, ris_shape, rng), _delays(link.delays_s))


def user_clusters(user: UserPaths, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> UserPaths:
    """As ``link_clusters``. The rays of a cluster share its distance."""
    gains, directions = _ray_gains(user.gains, rng), _ray_directions(user.directions, spread, ris_shape, rng)
    return UserPaths(gains, directions, per_ray(user.distances), _delays(user.delays_s))


def per_ray(values: Array) -> Array:
    """The value of each path, once for each of its rays."""
    return np.concatenate([values[:1], values[1:].repeat(RAYS, axis=0)])


def _delays(delays_s: RealArray | None) -> RealArray | None:
    return None if delays_s is None else per_ray(delays_s)


def _ray_gains(gains: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """A cluster has the mean power of a path, although a link's channel is normalised by its number of gains."""
    rays = np.concatenate([gains[:1], complex_normal(rng, RAYS * (len(gains) - 1)) / np.sqrt(RAYS)])
    return rays * np.sqrt(len(rays) / len(gains))


def _around(cosines: RealArray, spread: float | RealArray, rng: np.random.Generator) -> RealArray:
    rays = per_ray(cosines)
    rays[1:] += spread / np.sqrt(2) * rng.laplace(size=rays[1:].shape)
    return rays


def _ray_directions(
    centres: RealArray, spread: float, ris_shape: tuple[int, int], rng: np.random.Generator
) -> RealArray:
    rays = _around(centres, spread * (np.array(ris_shape) > 1), rng)
    return rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1)


def draw_lit(paths: int, least_share: float, ris_shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Whether each path lights each element, shape (paths, N): one stretch along y, of at least ``least_share``."""
    columns = ris_shape[0]
    lengths = np.maximum(np.round(columns * rng.uniform(least_share, 1, (paths, 1))), 1)
    starts = np.floor(rng.random((paths, 1)) * (columns - lengths + 1))
    along_y = np.tile(np.arange(columns), ris_shape[1])
    return (starts <= along_y) & (along_y < starts + lengths)


DIFFUSE_TAPS = 4  # over a band; at one frequency any number of white taps add up to one


@dataclass(frozen=True, eq=False)
class RisBsSide:
    """From the RIS to the BS."""

    paths: RisBsPaths  # of a cluster, its centre
    rays: RisBsPaths
    surface: Surface
    bs_shape: tuple[int, int]

    def channel(self, tones: list[Tone]) -> ComplexArray:
        """G_RB, shape (K, M, N)."""
        return np.array([self.rays.channel(self.surface, self.bs_shape, tone) for tone in tones])


@dataclass(frozen=True, eq=False)
class Diffuse:
    """The part of h that is white over the elements."""

    taps: ComplexArray  # (taps, N)
    delays_s: RealArray | None

    def channel(self, tones: list[Tone]) -> ComplexArray:
        """Shape (K, N)."""
        return np.array([tone.turned(self.taps.T, self.delays_s).sum(axis=1) for tone in tones])


@dataclass(frozen=True, eq=False)
class UserSide:
    """From one user to the RIS."""

    paths: UserPaths
    rays: UserPaths
    surface: Surface
    lit: Array  # (rays, N)
    diffuse: Diffuse | None = None

    def channel(self, tones: list[Tone]) -> ComplexArray:
        """h, shape (K, N)."""
        specular = np.array([self.rays.channel(self.surface, self.lit, tone) for tone in tones])
        return specular if self.diffuse is None else specular + self.diffuse.channel(tones)


def draw_link_side(scenario: Scenario, streams: Streams) -> RisBsSide:
    link = draw_link(scenario, streams(Stream.LINK))
    cosines = with_heights(link.bs_cosines, scenario.bs, streams(Stream.BS_HEIGHTS))
    delays = draw_delays(scenario, scenario.bs_paths, streams(Stream.LINK_DELAYS))
    rays = link = replace(link, bs_cosines=cosines, delays_s=delays)
    if scenario.spread:
        rays = link_clusters(link, scenario.spread, scenario.ris_shape, streams(Stream.LINK_RAYS))
    return RisBsSide(link, rays, scenario.surface, scenario.bs)


def draw_user_side(scenario: Scenario, streams: Streams) -> UserSide:
    rays = user = _delayed_user(scenario, streams(Stream.USER), streams(Stream.USER_DELAYS))
    lit = draw_lit(scenario.user_paths, scenario.visible, scenario.ris_shape, streams(Stream.VISIBILITY))
    if scenario.spread:
        rays, lit = user_clusters(user, scenario.spread, scenario.ris_shape, streams(Stream.USER_RAYS)), per_ray(lit)
    side = UserSide(user, rays, scenario.surface, lit)
    if scenario.diffuse_db is None:
        return side
    wanted = 10 ** (scenario.diffuse_db / 10) * energy(side.channel(scenario.tones))
    return replace(side, diffuse=_diffuse(scenario, wanted, streams))


def draw_others(scenario: Scenario, streams: Streams) -> ComplexArray:
    """The sum of h over those who contaminate one user's pilots, shape (K, N)."""
    paths, delays = streams(Stream.OTHER_USERS), streams(Stream.OTHER_DELAYS)
    others = [_delayed_user(scenario, paths, delays) for _ in range(scenario.users - 1)]
    return np.array([sum(one.channel(scenario.surface, tone=tone) for one in others) for tone in scenario.tones])


def _delayed_user(scenario: Scenario, paths: np.random.Generator, delays: np.random.Generator) -> UserPaths:
    return replace(draw_user(scenario, paths), delays_s=draw_delays(scenario, scenario.user_paths, delays))


def _diffuse(scenario: Scenario, wanted: float, streams: Streams) -> Diffuse:
    """With exactly the energy ``wanted`` over the band."""
    count = DIFFUSE_TAPS if scenario.wideband else 1
    taps = complex_normal(streams(Stream.DIFFUSE), count, scenario.surface.elements)
    drawn = Diffuse(taps, draw_delays(scenario, count, streams(Stream.DIFFUSE_DELAYS)))
    return replace(drawn, taps=taps * np.sqrt(wanted / energy(drawn.channel(scenario.tones))))
