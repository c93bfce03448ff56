"""How one user's G on one subcarrier changes with the parameters of its paths."""

import numpy as np

from hybridris.channel.paths import LinkPaths, UserPaths
from hybridris.channel.steering import element_distances, far_field, near_field, plane_wave
from hybridris.channel.surface import Surface, grid_places
from hybridris.channel.tones import CARRIER, Tone
from hybridris.types import ComplexArray


def link_parameters(link: LinkPaths) -> int:
    """How many of θ belong to the RIS-BS paths."""
    return len(link.gains) * (6 + (link.delays_s is not None))


def channel_jacobian(
    link: LinkPaths,
    user: UserPaths,
    surface: Surface,
    bs_shape: tuple[int, int],
    diffuse: ComplexArray | None = None,
    tone: Tone = CARRIER,
) -> tuple[ComplexArray, ComplexArray]:
    """∂G/∂θ_p = left @ right[p], with ``left`` (M, 3·L1) and ``right`` (P, 3·L1, N).

    θ runs over the RIS-BS paths (gain re, gain im, two cosines at the BS, u_y, u_z), then over the user's (gain re,
    gain im, u_y, u_z, r). A path that has a delay has that last.
    """
    count = len(link.gains)
    steering = plane_wave(bs_shape, tone.scale * link.bs_cosines)
    steering *= np.sqrt(len(steering) * surface.elements / count)
    slopes = [1j * np.pi * tone.scale * places[:, None] * steering for places in grid_places(bs_shape).T]
    turns = tone.turned(np.ones_like(link.gains), link.delays_s)
    departures = turns[:, None] * far_field(tone.surface(surface), link.directions).conj().T
    to_ris = user.channel(surface, tone=tone) + (0 if diffuse is None else diffuse)
    of_link, of_h = _of_link(link, departures * to_ris, surface, tone), _of_h(user, surface, tone)
    of_user = np.zeros((len(of_h), 3 * count, surface.elements), dtype=np.complex128)
    of_user[:, :count] = of_h[:, None] * (link.gains[:, None] * departures)
    return np.hstack([steering, *slopes]), np.concatenate([of_link, of_user])


def _of_link(link: LinkPaths, waves: ComplexArray, surface: Surface, tone: Tone) -> ComplexArray:
    """The rows of ``right`` for the RIS-BS paths. ``waves`` (L1, N) is each one's cascade at unit gain."""
    count = len(link.gains)
    by_direction = -1j * tone.scale * surface.wavenumber * surface.positions().T
    rows = np.zeros((count, link_parameters(link) // count, 3 * count, surface.elements), dtype=np.complex128)
    for path, (gain, wave) in enumerate(zip(link.gains, waves, strict=True)):
        rows[path, :2, path] = wave, 1j * wave
        rows[path, 2, count + path] = rows[path, 3, 2 * count + path] = gain * wave
        rows[path, 4:6, path] = by_direction * gain * wave
        rows[path, 6:, path] = -2j * np.pi * tone.offset_hz * gain * wave
    return rows.reshape(-1, *rows.shape[2:])


def _of_h(user: UserPaths, surface: Surface, tone: Tone) -> ComplexArray:
    """∂h/∂θ for the user's paths, one row a parameter."""
    positions, wavenumber = surface.positions(), tone.scale * surface.wavenumber
    levels = tone.turned(np.ones_like(user.gains), user.delays_s) * np.sqrt(surface.elements / len(user.gains))
    waves = (near_field(tone.surface(surface), user.directions, user.distances) * levels).T
    ranges = element_distances(surface, user.directions, user.distances).T
    rows = []
    for path, (gain, wave, distance) in enumerate(zip(user.gains, waves, user.distances, strict=True)):
        by_direction = distance * positions.T / ranges[path]
        by_distance = 1 - (distance - positions @ user.directions[path]) / ranges[path]
        rows += [wave, 1j * wave, 1j * wavenumber * gain * wave * np.vstack([by_direction, by_distance])]
        if user.delays_s is not None:
            rows.append(-2j * np.pi * tone.offset_hz * gain * wave)
    return np.vstack(rows)
