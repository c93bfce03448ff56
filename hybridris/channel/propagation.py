"""The two sides of the RIS, drawn once and then read at any frequency."""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.channel.paths import (
    LinkPaths,
    UserPaths,
    complex_normal,
    draw_delays,
    draw_link,
    draw_user,
    with_heights,
)
from hybridris.channel.scattering import draw_lit, link_clusters, per_ray, user_clusters
from hybridris.channel.scenario import Scenario
from hybridris.channel.streams import Stream, Streams
from hybridris.channel.surface import Surface
from hybridris.channel.tones import Tone
from hybridris.types import Array, ComplexArray, RealArray, energy

DIFFUSE_TAPS = 4  # over a band; at one frequency any number of white taps add up to one


@dataclass(frozen=True, eq=False)
class LinkSide:
    """From the RIS to the BS."""

    paths: LinkPaths  # of a cluster, its centre
    rays: LinkPaths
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


def draw_link_side(scenario: Scenario, streams: Streams) -> LinkSide:
    link = draw_link(scenario, streams(Stream.LINK))
    cosines = with_heights(link.bs_cosines, scenario.bs, streams(Stream.BS_HEIGHTS))
    delays = draw_delays(scenario, scenario.bs_paths, streams(Stream.LINK_DELAYS))
    rays = link = replace(link, bs_cosines=cosines, delays_s=delays)
    if scenario.spread:
        rays = link_clusters(link, scenario.spread, scenario.ris_shape, streams(Stream.LINK_RAYS))
    return LinkSide(link, rays, scenario.surface, scenario.bs)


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
