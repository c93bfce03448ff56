"""A channel model of your own: Rician fading, with both the user and the BS in the near field of the RIS.

Notes
-----
Each of the two links is

    H = √(κ/(κ+1)) H_LoS + √(1/(κ+1)) H_NLoS,

and both parts have a mean power of 1 in each entry. H_LoS has the exact distance between each pair of antennas and
elements, so the RIS-BS channel has a rank above 1. H_NLoS is a sum over point scatterers with Rayleigh gains, and has
spherical waves on both sides. Every phase follows the length of its path, so the model also holds over a band.
"""

import numpy as np

from hybridris import Geometry

_LARGEST_ANGLE = np.radians(60)  # from the normal of the RIS, in azimuth; in elevation it is half of that


def draw(
    rng: np.random.Generator, geometry: Geometry, k_db: float = 10.0, bs_distance_m: float = 8.0, scatterers: int = 3
) -> dict[str, np.ndarray]:
    """Draw the channels of one user, with the Rician factor ``k_db`` and this many ``scatterers`` on each link."""
    frequencies = geometry.carrier_hz if geometry.frequencies_hz is None else geometry.frequencies_hz
    wavenumbers = 2 * np.pi / geometry.wavelength_m * np.asarray(frequencies / geometry.carrier_hz)[..., None, None]
    elements, kappa = geometry.element_positions_m, 10 ** (k_db / 10)

    def draw_place(distance_m: float) -> np.ndarray:
        azimuth, elevation = rng.uniform(-_LARGEST_ANGLE, _LARGEST_ANGLE, 2) * [1, 0.5]
        level = np.cos(elevation)
        return distance_m * np.array([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])

    def propagate(ends: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Return the spherical waves from S ``starts`` to E ``ends``, shape ([K,] E, S), at a mean power of 1."""
        distances = np.linalg.norm(ends[:, None] - starts, axis=-1)
        return np.exp(-1j * wavenumbers * distances) / distances / np.sqrt(np.mean(distances**-2.0))

    def draw_link(antennas: np.ndarray, distance_m: float) -> np.ndarray:
        """Return the channel between the RIS and these antennas, shape ([K,] antennas, N)."""
        channel = np.sqrt(kappa) * propagate(antennas, elements)
        for _ in range(scatterers):
            point = draw_place(distance_m * rng.uniform(0.5, 1.5))[None]
            gain = (rng.normal() + 1j * rng.normal()) / np.sqrt(2 * scatterers)
            channel += gain * propagate(antennas, point) @ propagate(point, elements)
        return channel / np.sqrt(kappa + 1)

    user_distance_m = rng.uniform(*geometry.distance_m)
    bs, user = draw_place(bs_distance_m), draw_place(user_distance_m)
    return {
        "G_RB": draw_link(bs + geometry.antenna_offsets_m, bs_distance_m),
        "h_UR": draw_link(user[None], user_distance_m)[..., 0, :],
        "position_m": user,
        "bs_position_m": bs,
    }
