"""This module defines the terms of a path: named groups of parameters, such as its delay or its phase on the RIS.

Notes
-----
A path is a complex gain times one factor for each axis: the antennas, the elements and the subcarriers. Each factor is
the exponential of a sum of terms. Most terms are polynomials over an array. Phases are those at the carrier.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar, Literal

import numpy as np

from hybridris.channel.geometry import Surface, list_grid_indices
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

# Powers of (y, z). Saved links name their parameters by places in this list.
MONOMIALS = tuple((degree - z, z) for degree in range(5) for z in range(degree + 1))
LINEAR, QUADRATIC = (1, 2), (3, 4, 5)
RING_STEP = 0.5  # rad rms between two rings. A wave between them loses at most 6 % of its energy for each term.
LEAST_DEVIATION = 1.5e-3  # rad rms. A smaller phase term is below −56 dB, and is left out.

Aperture = Literal["band", "bs", "ris"]
Monomial = tuple[int, complex]  # a place in MONOMIALS, with 1j for a phase or 1 for an amplitude


def make_centred_places(shape: tuple[int, int]) -> tuple[RealArray, RealArray]:
    """Return y and z of each element, in pitches from the centre of the array."""
    n_y, n_z = list_grid_indices(shape).T
    return n_y - (shape[0] - 1) / 2, n_z - (shape[1] - 1) / 2


@lru_cache(maxsize=8)
def make_polynomials(shape: tuple[int, int]) -> RealArray:
    """Return MONOMIALS made orthonormal in the mean, (15, N). A row is zero if the array is too small to carry it."""
    y, z = make_centred_places(shape)
    basis = np.zeros((len(MONOMIALS), len(y)))
    for index, (along_y, along_z) in enumerate(MONOMIALS):
        if along_y < shape[0] and along_z < shape[1]:
            values = (y / shape[0]) ** along_y * (z / shape[1]) ** along_z
            values -= basis.T @ (basis @ values) / len(y)
            basis[index] = values / np.sqrt(np.mean(values**2))
    return basis


@lru_cache(maxsize=8)
def _quadratic_fitter(shape: tuple[int, int]) -> RealArray:
    y, z = make_centred_places(shape)
    return np.linalg.pinv(np.array([y**0, y, z, y * y * (shape[0] > 2), y * z, z * z * (shape[1] > 2)]))


def fit_quadratics(exponents: ComplexArray, shape: tuple[int, int]) -> RealArray:
    """Fit each path's phase by a combination of (1, y, z, y², yz, z²), in pitches. The result is (paths, 6)."""
    return exponents.imag @ _quadratic_fitter(shape)


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A Term is a group of real parameters with independent Gaussian priors. Their ``values`` are (paths, width)."""

    smooth: ClassVar[bool] = True  # whether the parameters have derivatives; otherwise their effect searches for them
    name: str
    aperture: Aperture
    labels: tuple[str, ...]  # one for each parameter; saved links depend on them
    means: RealArray
    precisions: RealArray
    rings: RealArray | None = field(default=None, kw_only=True)  # (S, width): the values that a scan tries

    @abstractmethod
    def compute_exponent(self, values: RealArray) -> Array:
        """Return this term of each path's exponent, (paths, elements)."""

    @abstractmethod
    def compute_slopes(self, values: RealArray) -> Array:
        """Return the derivatives of the exponent: (paths, width, elements), or (width, elements) if all are alike."""

    def compute_penalty(self, values: RealArray, information: RealArray) -> float:
        """Return what the term adds to the score, for paths with the given Fisher ``information`` on a phase."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Delay(Term):
    """A Delay is a path's delay at the centres of the arrays, as the rms phase in radians that it gives over a band."""

    centre: float  # the mean scale of that band, at which the path's gain holds
    spread: float  # the rms of its scales about that

    def compute_exponent(self, values: RealArray) -> ComplexArray:
        """Return the exponent for each unit of scale beyond ``centre``, (paths, 1)."""
        return -1j * values / self.spread

    def compute_slopes(self, values: RealArray) -> ComplexArray:
        return np.full((1, 1), -1j / self.spread)


@lru_cache(maxsize=8)
def make_delay(centre: float, spread: float) -> Delay:
    return Delay("delay", "band", ("delay",), np.zeros(1), np.zeros(1), centre, spread)


@dataclass(frozen=True, eq=False)
class Polynomial(Term):
    """A Polynomial is the sum Σ θ_i t_i. The t_i are orthonormal, so every θ_i is an rms in radians or nepers."""

    shape: tuple[int, int]
    monomials: tuple[Monomial, ...]

    @classmethod
    def over(
        cls, name: str, aperture: Aperture, shape: tuple[int, int], monomials: Sequence[Monomial], deviation: float
    ) -> "Polynomial":
        """Make a term from those of the ``monomials`` that the array is large enough to carry."""
        kept = tuple(monomial for monomial in monomials if make_polynomials(shape)[monomial[0]].any())
        precisions = np.full(len(kept), deviation**-2.0)
        return cls(name, aperture, _make_labels(aperture, kept), np.zeros(len(kept)), precisions, shape, kept)

    @cached_property
    def functions(self) -> ComplexArray:
        """Return the polynomials t_i, (width, elements)."""
        basis = make_polynomials(self.shape)
        return np.array([unit * basis[index] for index, unit in self.monomials], complex).reshape(-1, basis.shape[1])

    def compute_exponent(self, values: RealArray) -> ComplexArray:
        return (values @ self.functions.view(np.float64)).view(np.complex128)

    def compute_slopes(self, values: RealArray) -> ComplexArray:
        return self.functions

    @cached_property
    def axes(self) -> list[int]:
        """Return the axes along which the array has a direction: 0 for y, 1 for z. Their parameters come first."""
        return [index - 1 for index, _ in self.monomials if index in LINEAR]

    @cached_property
    def units(self) -> RealArray:
        """Return the value of each direction parameter for a phase that advances by π from one element to the next."""
        return np.pi * np.sqrt((np.array(self.shape)[self.axes] ** 2 - 1) / 12)

    def compute_steps(self, values: RealArray) -> RealArray:
        """Return each path's phase advance over π from one element to the next, (paths, axes)."""
        return values[:, : len(self.axes)] / self.units


def _make_labels(aperture: Aperture, monomials: Sequence[Monomial]) -> tuple[str, ...]:
    return tuple(f"{aperture}_{'phase' if unit == 1j else 'amplitude'}_{index}" for index, unit in monomials)


@lru_cache(maxsize=16)
def make_plane_phase(aperture: Aperture, shape: tuple[int, int]) -> Polynomial:
    """Return the phase of a far-field path at one array. Its direction has no prior."""
    return Polynomial.over(f"{aperture}_phase", aperture, shape, [(index, 1j) for index in LINEAR], np.inf)


def find_cheap_distance(surface: Surface) -> float:
    """Return the distance in metres down to which a few rings suffice: there a wave lags by one turn at the corners."""
    return max(surface.aperture**2 / (8 * surface.wavelength), surface.aperture, surface.wavelength)


@lru_cache(maxsize=8)
def make_spherical_phase(surface: Surface, nearest_m: float) -> Polynomial:
    """Return the phase of a user path. Its priors and rings are those of spherical waves from beyond ``nearest_m``."""
    samples = _sample_wavefronts(surface, nearest_m, 24, 8)
    means, deviations = samples.mean(axis=0), samples.std(axis=0)
    quadratic, cubic = (np.abs(samples[:, part]).max() / RING_STEP for part in (slice(3, 6), slice(6, 10)))
    if quadratic > 24:  # a large RIS needs more samples, or its rings would have gaps
        samples = _sample_wavefronts(surface, nearest_m, int(min(quadratic, 600)), int(np.clip(cubic / 2, 8, 24)))
    searched = deviations > RING_STEP / 4
    lattice = np.round(np.where(searched, samples / RING_STEP, 0))
    # The samples thin out at the most curved end. Shrinking them fills the gaps between lattice points.
    shrunk = np.vstack([np.round(lattice * share) for share in (1, 0.985, 0.97)]) + 0.0
    rings = np.where(searched, RING_STEP * shrunk[find_distinct_rows(shrunk)[0]], means)

    deviations[list(LINEAR)] = np.inf
    carried = np.count_nonzero(make_polynomials(surface.shape), axis=1)
    kept = [index for index in range(1, len(MONOMIALS)) if carried[index] and deviations[index] > LEAST_DEVIATION]
    monomials = tuple((index, 1j) for index in kept)
    labels, priors = _make_labels("ris", monomials), (means[kept], deviations[kept] ** -2)
    return Polynomial("ris_phase", "ris", labels, *priors, surface.shape, monomials, rings=rings[:, kept])


def _sample_wavefronts(surface: Surface, nearest_m: float, distances: int, tilts: int) -> RealArray:
    """Return the polynomial coefficients of many spherical waves, without their linear part, (waves, 15)."""
    # Sources out to infinity are included, since a reflected path is longer than the user is far.
    grids = np.linspace(0.01, 1, distances), np.linspace(0, 0.98, tilts), np.arange(12) * np.pi / 6
    inverse, tilt, turn = (axis.ravel()[:, None] for axis in np.meshgrid(*grids))
    # A few elements along each side fix a polynomial of low degree.
    along_y, along_z = (np.unique(np.linspace(0, side - 1, 16).round().astype(int)) for side in surface.shape)
    places = (along_z[:, None] * surface.shape[0] + along_y).ravel()
    y, z = surface.centred_positions()[places].T
    fitter, coefficients = np.linalg.pinv(make_polynomials(surface.shape)[:, places]), []
    for part in np.array_split(np.arange(len(inverse)), distances):
        distance = nearest_m / inverse[part]
        along = tilt[part] * (np.cos(turn[part]) * y + np.sin(turn[part]) * z)
        lead = distance - np.sqrt(distance**2 + y**2 + z**2 - 2 * distance * along)
        coefficients.append(surface.wavenumber * lead @ fitter)
    samples = np.vstack(coefficients)
    samples[:, :3] = 0
    return samples


def find_distinct_rows(lattice: RealArray) -> tuple[IndexArray, IndexArray]:
    """Return the first place of each distinct row of whole numbers, and for each row which of those it equals."""
    keys = lattice.astype(np.int64) @ np.random.default_rng(0).integers(2**40, size=lattice.shape[1])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
