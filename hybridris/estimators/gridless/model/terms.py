"""Orthonormal polynomials over an array, and what spherical waves look like in them.

Named blocks of parameters that each path of a link has.

A path is a complex gain times one factor for each axis: the antennas, the elements and the subcarriers. A factor is the
exponential of a sum, and each block of terms adds its share to that sum. Phases are those at the carrier.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import ClassVar, Literal

import numpy as np

from hybridris.channel.surface import Surface, grid_places
from hybridris.types import Array, ComplexArray, RealArray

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


LEAST_DEVIATION = 1.5e-3  # rad rms; a smaller phase term is below −56 dB, and is left out
COARSE_STEP, MOST_COARSE = 2.5, 4  # rad rms between coarse rings, and their largest number

Aperture = Literal["band", "bs", "ris"]
Monomial = tuple[int, complex]  # a place in MONOMIALS, with 1j for a phase or 1 for an amplitude


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A block of real parameters with independent Gaussian priors. Its ``values`` are (paths, width)."""

    smooth: ClassVar[bool] = True  # whether the parameters have slopes; others are searched
    name: str
    aperture: Aperture
    labels: tuple[str, ...]  # one for each parameter; saved links depend on them
    means: RealArray
    precisions: RealArray
    rings: RealArray | None = field(default=None, kw_only=True)  # (S, width): where a new user path is looked for

    @abstractmethod
    def exponent(self, values: RealArray) -> Array:
        """This block's share of each path's exponent, (paths, elements)."""

    @abstractmethod
    def slopes(self, values: RealArray) -> Array:
        """The derivatives of ``exponent``, (paths, width, elements), or (width, elements) if all paths share them."""

    def occam(self, values: RealArray, information: RealArray) -> float:
        """What the block adds to the score, for paths with the given Fisher ``information`` on a phase."""
        return 0.0

    @cached_property
    def dechirp_exponents(self) -> ComplexArray:
        """The logarithm of ``dechirps``, whose phase scales with frequency."""
        assert self.rings is not None
        exponents = self.exponent(self.rings).conj()
        return (exponents - np.log(np.exp(2 * exponents.real).mean(axis=1, keepdims=True)) / 2).astype(np.complex64)

    @cached_property
    def dechirps(self) -> ComplexArray:
        """The conjugate wave of each ring at unit power, (S, elements)."""
        return np.exp(self.dechirp_exponents)


@dataclass(frozen=True, eq=False)
class Delay(Term):
    """A path's delay at the centres of the arrays, as the rms in radians of the phase that it gives over a band."""

    centre: float  # the mean scale of that band, at which the path's gain holds
    spread: float  # the rms of its scales about that

    def exponent(self, values: RealArray) -> ComplexArray:
        """For each unit of scale beyond ``centre``, (paths, 1)."""
        return -1j * values / self.spread

    def slopes(self, values: RealArray) -> ComplexArray:
        return np.full((1, 1), -1j / self.spread)


def delay(centre: float, spread: float) -> Delay:
    return Delay("delay", "band", ("delay",), np.zeros(1), np.zeros(1), centre, spread)


@dataclass(frozen=True, eq=False)
class Polynomial(Term):
    """Σ θ_i t_i, with orthonormal polynomials t_i, so that every θ is an rms in radians or nepers."""

    shape: tuple[int, int]
    monomials: tuple[Monomial, ...]

    @classmethod
    def over(
        cls, name: str, aperture: Aperture, shape: tuple[int, int], monomials: Sequence[Monomial], deviation: float
    ) -> "Polynomial":
        """With those of ``monomials`` that the array is large enough to carry."""
        kept = tuple(monomial for monomial in monomials if polynomials(shape)[monomial[0]].any())
        precisions = np.full(len(kept), deviation**-2.0)
        return cls(name, aperture, _labels(aperture, kept), np.zeros(len(kept)), precisions, shape, kept)

    @cached_property
    def functions(self) -> ComplexArray:
        """t_i, (width, elements)."""
        basis = polynomials(self.shape)
        return np.array([unit * basis[index] for index, unit in self.monomials], complex).reshape(-1, basis.shape[1])

    def exponent(self, values: RealArray) -> ComplexArray:
        return (values @ self.functions.view(np.float64)).view(np.complex128)

    def slopes(self, values: RealArray) -> ComplexArray:
        return self.functions

    @property
    def axes(self) -> int:
        """How many of the terms, which come first, are the direction."""
        return sum(index in LINEAR for index, _ in self.monomials)

    @cached_property
    def coarse_rings(self) -> RealArray:
        """Enough of the rings for half of the array, on which each bends a quarter as much."""
        assert self.rings is not None
        count = min(round(float(np.ptp(self.rings, axis=0).max()) / COARSE_STEP), MOST_COARSE)
        if count < 2:
            return self.means[None]
        widest = int(np.ptp(self.rings, axis=0).argmax())
        places = np.linspace(self.rings[:, widest].min(), self.rings[:, widest].max(), 2 * count + 1)[1::2]
        return np.where(np.arange(len(self.means)) == widest, places[:, None], self.means)

    def steps(self, values: RealArray) -> RealArray:
        """Each path's phase advance over π from one element to the next, along each axis that the array has."""
        places = [place for place, (index, _) in enumerate(self.monomials) if index in LINEAR]
        sides = np.array([self.shape[self.monomials[place][0] - 1] for place in places])
        return values[:, places] / (np.pi * np.sqrt((sides**2 - 1) / 12))

    def steered(self, steps: RealArray, values: RealArray | None = None) -> RealArray:
        """``values``, or the prior means, with the linear phase that advances π·steps an element along (y, z)."""
        steered = (self.means if values is None else values).copy()
        for place, (index, _) in enumerate(self.monomials):
            if index in LINEAR:
                steered[place] = np.pi * steps[index - 1] * np.sqrt((self.shape[index - 1] ** 2 - 1) / 12)
        return steered


def _labels(aperture: Aperture, monomials: Sequence[Monomial]) -> tuple[str, ...]:
    return tuple(f"{aperture}_{'phase' if unit == 1j else 'amplitude'}_{index}" for index, unit in monomials)


@lru_cache(maxsize=16)
def plane_phase(aperture: Aperture, shape: tuple[int, int]) -> Polynomial:
    """A far-field path's direction at one array, with no prior."""
    return Polynomial.over(f"{aperture}_phase", aperture, shape, [(index, 1j) for index in LINEAR], np.inf)


@lru_cache(maxsize=8)
def spherical_phase(surface: Surface, nearest_m: float) -> Polynomial:
    """A user path's direction, and its higher terms with the priors of spherical waves from beyond ``nearest_m``."""
    waves = wavefronts(surface, nearest_m)
    deviations = waves.deviations.copy()
    deviations[list(LINEAR)] = np.inf
    carried = [basis.any() for basis in polynomials(surface.shape)]
    kept = [index for index in range(1, len(MONOMIALS)) if carried[index] and deviations[index] > LEAST_DEVIATION]
    monomials = tuple((index, 1j) for index in kept)
    priors = (waves.means[kept], deviations[kept] ** -2)
    labels = _labels("ris", monomials)
    return Polynomial("ris_phase", "ris", labels, *priors, surface.shape, monomials, rings=waves.rings[:, kept])
