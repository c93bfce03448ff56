"""Orthonormal polynomials over an array, and what spherical waves look like in them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hybridris.channel.surface import Surface, grid_places
from hybridris.types import ComplexArray, RealArray

# Powers of (y, z). Saved links name their parameters by places in this list.
MONOMIALS = tuple((degree - z, z) for degree in range(5) for z in range(degree + 1))
LINEAR, QUADRATIC = (1, 2), (3, 4, 5)
RING_STEP = 0.5  # rad rms; a wave between two rings loses at most 6 % of its energy a term


def centred(shape: tuple[int, int]) -> tuple[RealArray, RealArray]:
    """(y, z) of each element in pitches from the centre."""
    n_y, n_z = grid_places(shape).T
    return n_y - (shape[0] - 1) / 2, n_z - (shape[1] - 1) / 2


@lru_cache(maxsize=8)
def polynomials(shape: tuple[int, int]) -> RealArray:
    """MONOMIALS made orthonormal in the mean, shape (15, N); zero where the array is too small to carry one."""
    y, z = centred(shape)
    basis = np.zeros((len(MONOMIALS), len(y)))
    for index, (along_y, along_z) in enumerate(MONOMIALS):
        if along_y < shape[0] and along_z < shape[1]:
            values = (y / shape[0]) ** along_y * (z / shape[1]) ** along_z
            values -= basis.T @ (basis @ values) / len(y)
            basis[index] = values / np.sqrt(np.mean(values**2))
    return basis


def shape_of(exponents: ComplexArray, shape: tuple[int, int]) -> RealArray:
    """Each path's phase as a least-squares combination of (1, y, z, y², yz, z²), in pitches: shape (paths, 6)."""
    y, z = centred(shape)
    powers = np.array([y**0, y, z, y * y * (shape[0] > 2), y * z, z * z * (shape[1] > 2)])
    return np.linalg.lstsq(powers.T, exponents.imag.T, rcond=None)[0].T


@dataclass(frozen=True, eq=False)
class Wavefronts:
    """What spherical waves from beyond the nearest distance look like, per polynomial."""

    means: RealArray
    deviations: RealArray
    rings: RealArray  # (S, 15): a lattice that covers them, with no linear part


@lru_cache(maxsize=8)
def wavefronts(surface: Surface, nearest_m: float) -> Wavefronts:
    # Sources out to infinity are included, since a reflected path is longer than the user is far.
    inverse, tilt, turn = (
        axis.ravel()
        for axis in np.meshgrid(np.linspace(0.01, 1, 24), np.linspace(0, 0.98, 8), np.arange(12) * np.pi / 6)
    )
    y, z = (surface.pitch * axis for axis in centred(surface.shape))
    basis, coefficients = polynomials(surface.shape), []
    for part in np.array_split(np.arange(len(inverse)), 24):
        distance = nearest_m / inverse[part, None]
        along = tilt[part, None] * (np.cos(turn[part, None]) * y + np.sin(turn[part, None]) * z)
        lead = distance - np.sqrt(distance**2 + y**2 + z**2 - 2 * distance * along)
        coefficients.append(surface.wavenumber * lead @ basis.T / len(y))
    samples = np.vstack(coefficients)
    samples[:, :3] = 0
    means, deviations = samples.mean(axis=0), samples.std(axis=0)
    searched = deviations > RING_STEP / 4
    lattice = np.round(np.where(searched, samples / RING_STEP, 0))
    # The samples thin out at the most curved end; shrinking them fills the gaps between lattice points.
    shrunk = np.vstack([np.round(lattice * share) for share in (1, 0.985, 0.97)]) + 0.0
    return Wavefronts(means, deviations, np.where(searched, RING_STEP * np.unique(shrunk, axis=0), means))
