"""Unit-norm array responses."""

import numpy as np

from hybridris.channel.surface import Surface, grid_places
from hybridris.types import ComplexArray, RealArray


def plane_wave(shape: int | tuple[int, int], cosines: RealArray) -> ComplexArray:
    """Responses a(φ) of a half-wavelength BS (eq:4), shape (M, L).

    ``shape`` is M or (M_y, M_z), and ``cosines`` is (L,) along y, or (L, 2) along y and z.
    """
    places = grid_places(shape if isinstance(shape, tuple) else (shape, 1))
    phases = np.outer(places[:, 0], cosines) if cosines.ndim == 1 else places @ cosines.T
    return np.exp(1j * np.pi * phases) / np.sqrt(len(places))


def bs_directions(cosines: RealArray, bs_shape: tuple[int, int]) -> RealArray:
    """``cosines`` (L, 2) as they are handed out: a BS that is a line along y has one for each path, shape (L,)."""
    return cosines if bs_shape[1] > 1 else cosines[:, 0]


def as_columns(cosines: RealArray) -> RealArray:
    """BS cosines of either shape as (L, axes)."""
    return cosines[:, None] if cosines.ndim == 1 else cosines


def far_field(surface: Surface, directions: RealArray) -> ComplexArray:
    """Plane waves on the RIS, shape (N, L), for direction cosines (u_y, u_z) of shape (L, 2)."""
    return np.exp(1j * surface.wavenumber * surface.positions() @ directions.T) / np.sqrt(surface.elements)


def element_distances(surface: Surface, directions: RealArray, distances: RealArray) -> RealArray:
    """Metres from each element to sources at ``distances`` (L,) from element 0, shape (N, L)."""
    positions = surface.positions()
    offsets = np.sum(positions**2, axis=1, keepdims=True)
    return np.sqrt(np.maximum(distances**2 + offsets - 2 * distances * (positions @ directions.T), 0))


def near_field(surface: Surface, directions: RealArray, distances: RealArray) -> ComplexArray:
    """Exact spherical waves b(φ, r) on the RIS (eq:7), shape (N, L); ``distances`` (L,) in metres."""
    lead = distances - element_distances(surface, directions, distances)
    return np.exp(1j * surface.wavenumber * lead) / np.sqrt(surface.elements)
