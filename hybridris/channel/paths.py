"""This module draws the propagation paths on both sides of the RIS, and computes their channels at any frequency.

Notes
-----
With the steering vectors of ``geometry`` and the complex gains ω, the two channels are

    G_RB = √(MN/L1) Σ_l ω_l a_M(φ_l) a_N(u_l)ᴴ      from the RIS to the BS, shape (M, N) (eq:5)
    h    = √(N/L2) Σ_l ω'_l b_N(u'_l, r_l)          from a user to the RIS, shape (N,) (eq:8)

Three keys of the scenario extend this model. With ``spread``, every path except the first becomes a cluster of rays.
With ``visible``, each path of a user reaches only a part of the RIS, its visibility region. With ``diffuse_db``, h also
has a part that is white over the elements.
"""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.channel.band import CARRIER, Subcarrier
from hybridris.channel.geometry import Surface, squeeze_bs_cosines, steer_bs, steer_far_field, steer_near_field
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, Streams
from hybridris.types import Array, ComplexArray, RealArray, energy

_RAYS_PER_CLUSTER = 20
_DIFFUSE_TAPS = 4  # over a band; at a single frequency, any number of white taps add up to one tap


@dataclass(frozen=True)
class RisBsPaths:
    """RisBsPaths are the L1 far-field paths from the RIS to the BS."""

    gains: ComplexArray  # ω, (L1,)
    bs_cosines: RealArray  # cos φ at the BS, (L1,), or (L1, 2) at a planar BS
    directions: RealArray  # the cosines (u_y, u_z) at the RIS, (L1, 2)
    delays_s: RealArray | None = None  # from element 0 to antenna 0, (L1,); None without a band

    def compute_channel(
        self, surface: Surface, bs_shape: int | tuple[int, int], subcarrier: Subcarrier = CARRIER
    ) -> ComplexArray:
        """Return G_RB on one subcarrier, shape (M, N)."""
        steering = steer_bs(bs_shape, subcarrier.scale * self.bs_cosines)
        normalisation = np.sqrt(len(steering) * surface.elements / len(self.gains))
        gains = subcarrier.apply_delays(self.gains, self.delays_s) * normalisation
        return (steering * gains) @ steer_far_field(subcarrier.scale_surface(surface), self.directions).conj().T


@dataclass(frozen=True)
class UserPaths:
    """UserPaths are the L2 near-field paths from one user to the RIS."""

    gains: ComplexArray  # ω', (L2,)
    directions: RealArray  # the cosines (u_y, u_z) at the RIS, (L2, 2)
    distances: RealArray  # r, in metres from element 0, (L2,)
    delays_s: RealArray | None = None  # at element 0, (L2,); None without a band

    def compute_channel(
        self, surface: Surface, visibility: Array | None = None, subcarrier: Subcarrier = CARRIER
    ) -> ComplexArray:
        """Return h on one subcarrier, shape (N,). ``visibility`` (L2, N) says which elements each path reaches."""
        gains = subcarrier.apply_delays(self.gains, self.delays_s) * np.sqrt(surface.elements / len(self.gains))
        waves = steer_near_field(subcarrier.scale_surface(surface), self.directions, self.distances)
        if visibility is not None:
            waves = waves * visibility.T
        return waves @ gains


@dataclass(frozen=True, eq=False)
class RisBsSide:
    """A RisBsSide is all propagation from the RIS to the BS."""

    paths: RisBsPaths  # for a cluster, its centre
    rays: RisBsPaths  # equal to ``paths`` if there are no clusters
    surface: Surface
    bs_shape: tuple[int, int]

    def compute_channel(self, band: list[Subcarrier]) -> ComplexArray:
        """Return G_RB, shape (K, M, N)."""
        return np.array([self.rays.compute_channel(self.surface, self.bs_shape, subcarrier) for subcarrier in band])


@dataclass(frozen=True, eq=False)
class _Diffuse:
    """The _Diffuse part of h is a sum of taps that are white over the elements."""

    taps: ComplexArray  # (taps, N)
    delays_s: RealArray | None  # (taps,)

    def compute_channel(self, band: list[Subcarrier]) -> ComplexArray:
        """Return the diffuse part of h, shape (K, N)."""
        return np.array([subcarrier.apply_delays(self.taps.T, self.delays_s).sum(axis=1) for subcarrier in band])


@dataclass(frozen=True, eq=False)
class UserSide:
    """A UserSide is all propagation from one user to the RIS."""

    paths: UserPaths  # for a cluster, its centre
    rays: UserPaths  # equal to ``paths`` if there are no clusters
    surface: Surface
    visibility: Array  # whether each ray reaches each element, (rays, N)
    diffuse: _Diffuse | None = None

    def compute_channel(self, band: list[Subcarrier]) -> ComplexArray:
        """Return h, shape (K, N)."""
        specular = np.array(
            [self.rays.compute_channel(self.surface, self.visibility, subcarrier) for subcarrier in band]
        )
        return specular if self.diffuse is None else specular + self.diffuse.compute_channel(band)


def draw_ris_bs_side(scenario: Scenario, streams: Streams) -> RisBsSide:
    paths = _draw_ris_bs_paths(scenario, streams)
    rays = paths
    if scenario.spread:
        rays = _draw_ris_bs_rays(paths, scenario, streams(Stream.RIS_BS_RAYS))
    return RisBsSide(paths, rays, scenario.surface, scenario.bs)


def draw_user_side(scenario: Scenario, streams: Streams) -> UserSide:
    paths = _draw_user_paths(scenario, streams(Stream.USER), streams(Stream.USER_DELAYS))
    rays, visibility = paths, _draw_visibility(scenario, streams(Stream.VISIBILITY))
    if scenario.spread:
        rays = _draw_user_rays(paths, scenario, streams(Stream.USER_RAYS))
        visibility = _repeat_for_rays(visibility)
    side = UserSide(paths, rays, scenario.surface, visibility)
    if scenario.diffuse_db is None:
        return side
    diffuse_energy = 10 ** (scenario.diffuse_db / 10) * energy(side.compute_channel(scenario.band))
    return replace(side, diffuse=_draw_diffuse(scenario, diffuse_energy, streams))


def draw_copilot_channel(scenario: Scenario, streams: Streams) -> ComplexArray:
    """Draw the sum of h over the co-pilot users, who contaminate the pilots of one served user, shape (K, N)."""
    rng, delay_rng = streams(Stream.COPILOT_USERS), streams(Stream.COPILOT_DELAYS)
    users = [_draw_user_paths(scenario, rng, delay_rng) for _ in range(scenario.copilot_users - 1)]
    return np.array(
        [
            sum(user.compute_channel(scenario.surface, subcarrier=subcarrier) for user in users)
            for subcarrier in scenario.band
        ]
    )


def draw_complex_normal(rng: np.random.Generator, *shape: int) -> ComplexArray:
    """Draw samples of CN(0, 1). A longer first axis extends the same sequence."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / np.sqrt(2)


def draw_delays(scenario: Scenario, count: int, rng: np.random.Generator) -> RealArray | None:
    """Draw delays in seconds, shape (count,). Without a band, return None: a delay is then just a phase of the gain."""
    return rng.uniform(0, scenario.longest_delay_s, count) if scenario.wideband else None


def add_z_cosines(y_cosines: RealArray, bs_shape: tuple[int, int], rng: np.random.Generator) -> RealArray:
    """Return (L, 2) cosines at a planar BS, uniform along z over the possible range. A line keeps ``y_cosines``."""
    z_cosines = np.sqrt(1 - y_cosines**2) * rng.uniform(-1, 1, len(y_cosines))
    return squeeze_bs_cosines(np.column_stack([y_cosines, z_cosines]), bs_shape)


def _draw_ris_bs_paths(scenario: Scenario, streams: Streams) -> RisBsPaths:
    count, rng = scenario.bs_paths, streams(Stream.RIS_BS)
    gains = draw_complex_normal(rng, count)
    cosines = _draw_cosines(scenario, rng, scenario.bs_cosines, count)
    directions = _draw_directions(scenario, rng, count)
    if scenario.fixed_bs_cosines is not None:
        gains, cosines = gains / np.abs(gains), np.array(scenario.fixed_bs_cosines)
    cosines = add_z_cosines(cosines, scenario.bs, streams(Stream.BS_Z_COSINES))
    return RisBsPaths(gains, cosines, directions, draw_delays(scenario, count, streams(Stream.RIS_BS_DELAYS)))


def _draw_user_paths(scenario: Scenario, rng: np.random.Generator, delay_rng: np.random.Generator) -> UserPaths:
    count = scenario.user_paths
    gains = draw_complex_normal(rng, count)
    directions = _draw_directions(scenario, rng, count)
    distances = rng.uniform(*scenario.distance_m, count)
    return UserPaths(gains, directions, distances, draw_delays(scenario, count, delay_rng))


def _draw_cosines(scenario: Scenario, rng: np.random.Generator, limits: tuple[float, float], count: int) -> RealArray:
    """Draw cosines along one axis between ``limits``, uniform in the cosine or in the angle, shape (count,)."""
    if scenario.directions == "angle":
        return np.cos(rng.uniform(np.arccos(limits[1]), np.arccos(limits[0]), count))
    return rng.uniform(*limits, count)


def _draw_directions(scenario: Scenario, rng: np.random.Generator, count: int) -> RealArray:
    """Draw (u_y, u_z) at the RIS, shape (count, 2). On a UPA, the azimuth and the elevation are uniform."""
    if min(scenario.ris_shape) == 1:
        along_array = np.eye(2)[np.argmax(scenario.ris_shape)]
        return np.outer(_draw_cosines(scenario, rng, (-1.0, 1.0), count), along_array)
    azimuth = rng.uniform(-np.pi, np.pi, count)
    elevation = rng.uniform(-np.pi / 2, np.pi / 2, count)
    return np.column_stack([np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def _draw_ris_bs_rays(paths: RisBsPaths, scenario: Scenario, rng: np.random.Generator) -> RisBsPaths:
    """Replace every path except the first by a cluster of rays, which share its delay."""
    gains = _draw_ray_gains(paths.gains, rng)
    bs_cosines = _draw_ray_cosines(paths.bs_cosines, scenario.spread, rng)
    directions = _draw_ray_directions(paths.directions, scenario, rng)
    delays_s = None if paths.delays_s is None else _repeat_for_rays(paths.delays_s)
    return RisBsPaths(gains, bs_cosines, directions, delays_s)


def _draw_user_rays(paths: UserPaths, scenario: Scenario, rng: np.random.Generator) -> UserPaths:
    """Replace every path except the first by a cluster of rays, which share its distance and its delay."""
    gains = _draw_ray_gains(paths.gains, rng)
    directions = _draw_ray_directions(paths.directions, scenario, rng)
    delays_s = None if paths.delays_s is None else _repeat_for_rays(paths.delays_s)
    return UserPaths(gains, directions, _repeat_for_rays(paths.distances), delays_s)


def _repeat_for_rays(values: Array) -> Array:
    """Repeat the value of each path once for each of its rays. The first path stays one ray."""
    return np.concatenate([values[:1], values[1:].repeat(_RAYS_PER_CLUSTER, axis=0)])


def _draw_ray_gains(gains: ComplexArray, rng: np.random.Generator) -> ComplexArray:
    """Draw gains with which a cluster has the mean power of one path."""
    in_clusters = draw_complex_normal(rng, _RAYS_PER_CLUSTER * (len(gains) - 1)) / np.sqrt(_RAYS_PER_CLUSTER)
    rays = np.concatenate([gains[:1], in_clusters])
    return rays * np.sqrt(len(rays) / len(gains))  # since a channel is normalised by its number of gains


def _draw_ray_cosines(centres: RealArray, spread: float | RealArray, rng: np.random.Generator) -> RealArray:
    """Draw cosines around ``centres``, with Laplacian offsets whose rms is ``spread``."""
    rays = _repeat_for_rays(centres)
    rays[1:] += spread / np.sqrt(2) * rng.laplace(size=rays[1:].shape)
    return rays


def _draw_ray_directions(centres: RealArray, scenario: Scenario, rng: np.random.Generator) -> RealArray:
    """Draw (u_y, u_z) around ``centres``, within the unit circle. On a ULA, they spread only along the array."""
    rays = _draw_ray_cosines(centres, scenario.spread * (np.array(scenario.ris_shape) > 1), rng)
    return rays / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1)


def _draw_visibility(scenario: Scenario, rng: np.random.Generator) -> Array:
    """Draw whether each path of a user reaches each element, shape (L2, N).

    A visibility region is one interval along y, which covers at least the share ``scenario.visible`` of the RIS.
    """
    paths, (columns, rows) = scenario.user_paths, scenario.ris_shape
    lengths = np.maximum(np.round(columns * rng.uniform(scenario.visible, 1, (paths, 1))), 1)
    starts = np.floor(rng.random((paths, 1)) * (columns - lengths + 1))
    along_y = np.tile(np.arange(columns), rows)
    return (starts <= along_y) & (along_y < starts + lengths)


def _draw_diffuse(scenario: Scenario, total_energy: float, streams: Streams) -> _Diffuse:
    """Draw a diffuse part whose energy over the band is exactly ``total_energy``."""
    count = _DIFFUSE_TAPS if scenario.wideband else 1
    taps = draw_complex_normal(streams(Stream.DIFFUSE), count, scenario.surface.elements)
    unscaled = _Diffuse(taps, draw_delays(scenario, count, streams(Stream.DIFFUSE_DELAYS)))
    return replace(unscaled, taps=taps * np.sqrt(total_energy / energy(unscaled.compute_channel(scenario.band))))
