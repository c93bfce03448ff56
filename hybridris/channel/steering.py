"""Unit-norm array responses."""

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.types import ComplexArray, RealArray


def plane_wave(count: int, cosines: RealArray) -> ComplexArray:
    """Responses a(φ) of a half-wavelength line array (eq:4), shape (count, len(cosines))."""
    return np.exp(1j * np.pi * np.outer(np.arange(count), cosines)) / np.sqrt(count)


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
