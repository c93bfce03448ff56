"""Unit-norm array responses.

The geometry of the RIS.
"""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hybridris.checks import Count, InputError, Positive, convert, plain_minus
from hybridris.types import ComplexArray, IndexArray, RealArray

LIGHT_SPEED = 3e8  # m/s, rounded as in the paper's Rayleigh distances
_UNITS = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


@dataclass(frozen=True)
class Surface:
    """An N_y × N_z surface in the y-z plane, element n = n_z * N_y + n_y. A ULA has N_z = 1."""

    shape: tuple[int, int]
    carrier_hz: float
    spacing: float = 0.5  # wavelengths

    @property
    def elements(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def wavelength(self) -> float:
        return LIGHT_SPEED / self.carrier_hz

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi / self.wavelength

    @property
    def pitch(self) -> float:
        """Distance between neighbouring elements, in metres."""
        return self.spacing * self.wavelength

    @property
    def aperture(self) -> float:
        """Distance between opposite corner elements, in metres."""
        return float(self.pitch * np.hypot(self.shape[0] - 1, self.shape[1] - 1))

    def positions(self) -> RealArray:
        """(y, z) of each element in metres from element 0, shape (N, 2)."""
        return self.pitch * grid_places(self.shape)


def grid_places(shape: tuple[int, int]) -> IndexArray:
    """(n_y, n_z) of each element n = n_z * N_y + n_y of a planar array, shape (N, 2)."""
    return np.column_stack(np.divmod(np.arange(shape[0] * shape[1]), shape[0])[::-1])


def rayleigh_distance(surface: Surface, aperture: Literal["cells", "centres"]) -> float:
    """2D²/λ in metres. The paper takes D = N·d (``cells``) for its ULA, corner to corner for its UPA."""
    extent = surface.aperture + (surface.pitch if aperture == "cells" else 0.0)
    return 2 * extent**2 / surface.wavelength


def parse_carrier(value: Any, name: str = "carrier_hz") -> float:
    """A carrier in Hz from a number, a 1 × 1 array or text such as ``28e9`` and ``28GHz``."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str) and (match := re.fullmatch(r"(.*?)\s*([kmgt]?hz|)", value.strip().lower())):
        try:
            value = float(plain_minus(match[1])) * _UNITS[match[2]]
        except ValueError:
            raise InputError(f"{name} must be a frequency such as 28e9 or 28GHz, not {value!r}") from None
    carrier: float = convert(value, Positive, name)
    if carrier < 1e7:
        meant = f"; if you mean {carrier:g} GHz, give {carrier:g}e9" if carrier < 1e4 else ""
        raise InputError(f"{name} is {carrier:g} Hz, too low for a radio carrier: it is in Hz{meant}")
    return carrier


def parse_shape(value: Any, name: str = "ris_shape") -> tuple[int, int]:
    """(N_y, N_z) from a pair, a single count or text such as ``128x4``."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = re.split(r"\s*[x×*,]\s*|\s+", value.strip(" []()").lower())
    sides = np.ravel(np.asarray(value, dtype=object)).tolist()
    return convert([*sides, 1] if len(sides) == 1 else sides, tuple[Count, Count], name)


def parse_bs_shape(value: Any, antennas: int, name: str = "bs_shape") -> tuple[int, int]:
    """(M_y, M_z) of a BS that is known to have ``antennas``. None is a line."""
    shape = (antennas, 1) if value is None else parse_shape(value, name)
    if shape[0] * shape[1] != antennas:
        raise InputError(f"{name} is {shape[0]} × {shape[1]}, but the data have {antennas} antennas")
    return shape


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
