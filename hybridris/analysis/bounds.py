"""The Cramér-Rao bound on the cascaded channel, for the exact path model.

Notes
-----
With J_Y and J_G the Jacobians of GΓ and G in all real path parameters,
MSE(G) ≥ (σ²/2)·tr[(Re J_YᴴJ_Y)⁺ Re J_GᴴJ_G]. It holds for unbiased estimators, so a method that uses priors or
drops paths under the noise can dip below it.
"""

import numpy as np

from hybridris.channel.block import Block
from hybridris.channel.paths import LinkPaths, UserPaths
from hybridris.channel.steering import element_distances, far_field, near_field, plane_wave
from hybridris.channel.surface import Surface
from hybridris.types import ComplexArray, energy


def channel_jacobian(
    link: LinkPaths, user: UserPaths, surface: Surface, antennas: int
) -> tuple[ComplexArray, ComplexArray]:
    """∂G/∂θ_p = left @ right[p], with ``left`` (M, 2·L1) and ``right`` (P, 2·L1, N).

    θ runs over the RIS-BS paths (gain re, gain im, cos φ, u_y, u_z), then the user's (gain re, gain im, u_y, u_z, r).
    """
    count, positions, wavenumber = len(link.gains), surface.positions(), surface.wavenumber
    steering = plane_wave(antennas, link.bs_cosines) * np.sqrt(antennas * surface.elements / count)
    left = np.hstack([steering, 1j * np.pi * np.arange(antennas)[:, None] * steering])
    departures = far_field(surface, link.directions).conj().T
    right = np.zeros((count + len(user.gains), 5, 2 * count, surface.elements), dtype=np.complex128)
    for path, (gain, wave) in enumerate(zip(link.gains, departures * user.channel(surface), strict=True)):
        right[path, :2, path] = wave, 1j * wave
        right[path, 2, count + path] = gain * wave
        right[path, 3:, path] = -1j * wavenumber * positions.T * gain * wave
    arrivals = near_field(surface, user.directions, user.distances).T * np.sqrt(surface.elements / len(user.gains))
    ranges = element_distances(surface, user.directions, user.distances).T
    for path, (gain, wave, distance) in enumerate(zip(user.gains, arrivals, user.distances, strict=True)):
        by_direction = distance * positions.T / ranges[path]
        by_distance = 1 - (distance - positions @ user.directions[path]) / ranges[path]
        rows = np.vstack([wave, 1j * wave, 1j * wavenumber * gain * wave * np.vstack([by_direction, by_distance])])
        right[count + path, :, :count] = rows[:, None] * (link.gains[:, None] * departures)
    return left, right.reshape(-1, 2 * count, surface.elements)


def cramer_rao(block: Block, surface: Surface) -> float:
    """The bound on one block's NMSE, as a ratio."""
    if block.link is None or block.user is None:
        raise ValueError("the bound needs the true paths")
    left, right = channel_jacobian(block.link, block.user, surface, len(block.received))
    of_channel = np.linalg.qr(left, mode="r") @ right
    of_pilots = np.ascontiguousarray(of_channel @ block.training).reshape(len(right), -1).view(np.float64)
    scales = np.linalg.norm(of_pilots, axis=1)
    used = scales > 0  # a ULA has no u_z
    # The SVD of the Jacobian keeps the weakly identifiable directions that squaring it would round away.
    directions, strengths, _ = np.linalg.svd(of_pilots[used] / scales[used, None], full_matrices=False)
    kept = strengths > 1e-9 * strengths[0]
    steps = (directions[:, kept] / strengths[kept]).T / scales[used]
    return block.noise_power / 2 * energy(steps @ of_channel.reshape(len(right), -1)[used]) / energy(block.channel)
