"""This module describes the arrays of the RIS and the BS, and computes their steering vectors.

Notes
-----
Element n of the RIS is at p_n = (y, z), in metres from element 0. With the wavenumber k = 2π/λ and the direction
cosines u = (u_y, u_z), the steering vectors are

    a_M(φ)[m]    = exp(jπ m cos φ) / √M         plane wave at a BS with half-wavelength spacing (eq:4)
    a_N(u)[n]    = exp(jk p_n·u) / √N           plane wave at the RIS
    b_N(u, r)[n] = exp(−jk (r_n − r)) / √N      spherical wave at the RIS, from r metres away (eq:7)

where r_n = √(r² + ‖p_n‖² − 2r p_n·u) is the exact distance to element n. Each vector has unit norm.
"""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import Count, InputError, Positive, convert, normalize_minus
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, list_values

_LIGHT_SPEED = 3e8  # m/s, rounded as in the paper's Rayleigh distances
_HZ_PER_UNIT = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_MIN_CARRIER_HZ = 1e7  # a smaller number was meant in another unit
_MAX_CARRIER_GHZ = 1e4  # a number under this was probably meant in GHz
_METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}

Spacing = Positive | tuple[Positive, Positive]  # in wavelengths: one for both axes, or one along y and one along z


@dataclass(frozen=True)
class Surface:
    """A Surface is an RIS of N_y × N_z elements in the y-z plane, numbered n = n_z·N_y + n_y. A ULA has N_z = 1."""

    shape: tuple[int, int]
    carrier_hz: float
    spacing: Spacing = 0.5

    @property
    def elements(self) -> int:
        """The number of elements, N."""
        return self.shape[0] * self.shape[1]

    @property
    def wavelength(self) -> float:
        """The wavelength λ, in metres."""
        return _LIGHT_SPEED / self.carrier_hz

    @property
    def wavenumber(self) -> float:
        """The wavenumber k = 2π/λ, in radians per metre."""
        return 2 * np.pi / self.wavelength

    @property
    def spacings(self) -> RealArray:
        """The distances between neighbouring elements along y and z, in wavelengths."""
        return np.full(2, self.spacing, float)

    @property
    def pitches(self) -> RealArray:
        """The distances between neighbouring elements along y and z, in metres."""
        return self.spacings * self.wavelength

    @property
    def aperture(self) -> float:
        """The distance between opposite corner elements, in metres."""
        return float(np.hypot(*self.pitches * np.subtract(self.shape, 1)))

    def positions(self) -> RealArray:
        """Return (y, z) of each element in metres from element 0, shape (N, 2)."""
        return self.pitches * list_grid_indices(self.shape)

    def centred_positions(self) -> RealArray:
        """Return (y, z) of each element in metres from the centre of the RIS, shape (N, 2)."""
        return self.pitches * (list_grid_indices(self.shape) - np.subtract(self.shape, 1) / 2)


def scale_spacing(spacing: Spacing, factors: ArrayLike) -> Spacing:
    """Multiply a spacing by one factor, or by one for each axis. Two equal spacings become one number."""
    along_y, along_z = (np.full(2, spacing, float) * np.asarray(factors)).tolist()
    return along_y if along_y == along_z else (along_y, along_z)


def merge_groups(surface: Surface, group_shape: tuple[int, int]) -> Surface:
    """Return the surface that has one element at the centre of each group."""
    shape = (surface.shape[0] // group_shape[0], surface.shape[1] // group_shape[1])
    return Surface(shape, surface.carrier_hz, scale_spacing(surface.spacing, group_shape))


def list_groups(shape: tuple[int, int], group_shape: tuple[int, int]) -> IndexArray:
    """Return the group of each element, shape (N,). Groups are numbered as elements are, with y running fastest."""
    along_y, along_z = (list_grid_indices(shape) // group_shape).T
    return np.asarray(along_z * (shape[0] // group_shape[0]) + along_y)


def sum_groups(values: Array, shape: tuple[int, int], group_shape: tuple[int, int]) -> Array:
    """Return the sum of ``values`` (…, N) over each group, shape (…, groups)."""
    blocks = values.reshape(*values.shape[:-1], shape[1] // group_shape[1], group_shape[1], -1, group_shape[0])
    return np.asarray(blocks.sum(axis=(-3, -1))).reshape(*values.shape[:-1], -1)


def make_y_fastest_order(shape: tuple[int, int]) -> IndexArray:
    """Return for each element n = n_z·N_y + n_y its place in the other order, n_y·N_z + n_z."""
    return np.arange(shape[0] * shape[1]).reshape(shape).T.ravel()


def list_grid_indices(shape: tuple[int, int]) -> IndexArray:
    """Return the indices (n_y, n_z) of each element n = n_z·N_y + n_y of a planar array, shape (N, 2)."""
    along_z, along_y = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
    return np.column_stack([along_y, along_z])


def compute_rayleigh_distance(surface: Surface, aperture: Literal["cells", "centres"]) -> float:
    """Return 2D²/λ in metres.

    The paper takes D = N·d (``cells``) for its ULA, and the distance between the corner elements (``centres``) for its
    UPA.
    """
    extent = surface.aperture + (float(surface.pitches.max()) if aperture == "cells" else 0.0)
    return 2 * extent**2 / surface.wavelength


def steer_bs(shape: int | tuple[int, int], cosines: RealArray) -> ComplexArray:
    """Return the steering vectors a_M of the BS for L directions, shape (M, L).

    ``shape`` is M or (M_y, M_z). ``cosines`` is (L,) along y, or (L, 2) along y and z.
    """
    indices = list_grid_indices(shape if isinstance(shape, tuple) else (shape, 1))
    phases = np.outer(indices[:, 0], cosines) if cosines.ndim == 1 else indices @ cosines.T
    return np.exp(1j * np.pi * phases) / np.sqrt(len(indices))


def steer_far_field(surface: Surface, directions: RealArray) -> ComplexArray:
    """Return the plane waves a_N at the RIS, shape (N, L), for the direction cosines ``directions`` (L, 2)."""
    return np.exp(1j * surface.wavenumber * surface.positions() @ directions.T) / np.sqrt(surface.elements)


def steer_near_field(surface: Surface, directions: RealArray, distances: RealArray) -> ComplexArray:
    """Return the spherical waves b_N, shape (N, L), for ``directions`` (L, 2) and ``distances`` (L,) in metres."""
    path_differences = distances - compute_element_distances(surface, directions, distances)
    return np.exp(1j * surface.wavenumber * path_differences) / np.sqrt(surface.elements)


def compute_element_distances(surface: Surface, directions: RealArray, distances: RealArray) -> RealArray:
    """Return r_n in metres, shape (N, L), for sources in ``directions`` (L, 2) at ``distances`` (L,) from element 0."""
    positions = surface.positions()
    squared_norms = np.sum(positions**2, axis=1, keepdims=True)
    return np.sqrt(np.maximum(distances**2 + squared_norms - 2 * distances * (positions @ directions.T), 0))


def squeeze_bs_cosines(cosines: RealArray, bs_shape: tuple[int, int]) -> RealArray:
    """Return BS cosines (L, 2) in the shape that users see: (L, 2) for a planar BS, and (L,) for a line along y."""
    return cosines if bs_shape[1] > 1 else cosines[:, 0]


def pad_bs_cosines(cosines: RealArray) -> RealArray:
    """Return a copy of BS cosines as (L, 2), with zeros along z for a line. This undoes ``squeeze_bs_cosines``."""
    padded = np.zeros((len(cosines), 2))
    padded[:, : cosines.ndim] = as_columns(cosines)
    return padded


def as_columns(cosines: RealArray) -> RealArray:
    """Return BS cosines of shape (L,) or (L, 2) with one column for each axis of the array."""
    return cosines[:, None] if cosines.ndim == 1 else cosines


def parse_carrier(value: Any, name: str = "carrier_hz") -> float:
    """Return the carrier in Hz, from a number, a 1 × 1 array, or text such as ``28e9`` or ``28GHz``."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str) and (match := re.fullmatch(r"(.*?)\s*([kmgt]?hz|)", value.strip().lower())):
        try:
            value = float(normalize_minus(match[1])) * _HZ_PER_UNIT[match[2]]
        except ValueError:
            raise InputError(f"{name} must be a frequency such as 28e9 or 28GHz, not {value!r}.") from None
    carrier: float = convert(value, Positive, name)
    if carrier < _MIN_CARRIER_HZ:
        advice = "Give it in Hz."
        if carrier < _MAX_CARRIER_GHZ:
            advice += f" For {carrier:g} GHz, write {carrier:g}e9."
        raise InputError(f"{name} is {carrier:g} Hz, which is too low for a radio carrier. {advice}")
    return carrier


def parse_shape(value: Any, name: str = "ris_shape") -> tuple[int, int]:
    """Return (N_y, N_z), from a pair, a single count, or text such as ``128x4``."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, str):
        value = re.split(r"\s*[x×*,]\s*|\s+", value.strip(" []()").lower())
    sides = list_values(value)
    return convert([*sides, 1] if len(sides) == 1 else sides, tuple[Count, Count], name)


def parse_spacing(value: Any, carrier_hz: float, name: str = "spacing") -> Spacing:
    """Return the spacing in wavelengths, from one or two numbers, or from text such as ``0.4,0.3`` or ``20x13mm``."""
    factor = 1.0
    if isinstance(value, str):
        units = set(re.findall(r"[cm]?m\b|[cm]?m(?=x)", value))
        if len(units) == 1:
            factor = _METRES_PER_UNIT[unit := units.pop()] * carrier_hz / _LIGHT_SPEED
            value = value.replace(unit, " ")
        value = re.split(r"\s*[x×,]\s*|\s+", value.strip(" []()"))
    sides = list_values(value)
    if len(sides) not in (1, 2):
        raise InputError(f"{name} has {len(sides)} values. Give one, or one along y and one along z.")
    return scale_spacing(factor, [convert(side, Positive, name) for side in sides])


def parse_group_shape(value: Any, ris_shape: tuple[int, int], name: str = "group_shape") -> tuple[int, int]:
    """Return the elements of a group along (y, z), after checking that such groups tile the RIS. None is (1, 1)."""
    shape = (1, 1) if value is None else parse_shape(value, name)
    if ris_shape[0] % shape[0] or ris_shape[1] % shape[1]:
        raise InputError(
            f"{name} is {shape[0]} × {shape[1]}, which does not divide the RIS of {ris_shape[0]} × {ris_shape[1]}. "
            "Give the number of elements that share one control line, along y and along z."
        )
    return shape


def parse_bs_shape(value: Any, antennas: int, name: str = "bs_shape") -> tuple[int, int]:
    """Return (M_y, M_z), after checking that it has as many ``antennas`` as the data. None means a line array."""
    shape = (antennas, 1) if value is None else parse_shape(value, name)
    if shape[0] * shape[1] != antennas:
        raise InputError(
            f"{name} is {shape[0]} × {shape[1]}, but the data have {antennas} antennas. "
            f"Give a shape whose product is {antennas}. If the rows of Y are RF chains, give their combiner."
        )
    return shape
