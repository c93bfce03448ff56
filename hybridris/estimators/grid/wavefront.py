"""Polar atoms off the grid: a plane wave at the BS, and a wave whose phase is a polynomial over the RIS.

Notes
-----
An atom is a(φ) dᵀ(θ), with a_m = exp(jπ m·φ)/√M and d_n = exp(j Σ θ_ab yₙᵃ zₙᵇ)/√N. Antennas and elements are counted
from the centres of their arrays, and (y, z) is in units of the RIS's radius R. The terms of degree 1 are the cosines,
and those of degree 2 the curvature. A spherical wave from distance r also has terms of each higher degree i, of about
kR (R/r)^(i−1) radians. An atom without them leaves a misfit that further atoms must patch, and an atom with free ones
fits noise. So each term beyond the cosines has a Gaussian prior of that size.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.channel.steering import element_distances
from hybridris.channel.surface import Surface, grid_places
from hybridris.dictionary.atoms import Atoms, RingAtoms, grid_cosines
from hybridris.types import ComplexArray, RealArray

# A term's prior deviation over kR (R/r)^(i−1) at the nearest r. The curvature sin²φ/2 reaches 1/2, and the higher
# coefficients, such as sin²φ cos φ/2, stay under 1/5.
CURVATURE_SPREAD, HIGHER_SPREAD = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Wavefronts:
    """A family of atoms. The parameters of one are its BS cosines, then its θ."""

    bs_axes: list[int]  # those with more than one antenna
    bs_terms: RealArray  # (axes, M), the phase that a unit of each cosine gives
    ris_terms: RealArray  # (terms, N), the same for each θ
    precisions: RealArray  # (axes + terms,), of the priors; 0 for a cosine

    def steering(self, parameters: RealArray) -> ComplexArray:
        """a of each row of ``parameters``, shape (atoms, M)."""
        return _unit_waves(parameters[:, : len(self.bs_axes)] @ self.bs_terms)

    def waves(self, parameters: RealArray) -> ComplexArray:
        """d of each row of ``parameters``, shape (atoms, N)."""
        return _unit_waves(parameters[:, len(self.bs_axes) :] @ self.ris_terms)


def _unit_waves(phases: RealArray) -> ComplexArray:
    return np.exp(1j * phases) / phases.shape[1] ** 0.5


def wavefronts(surface: Surface, bs_shape: tuple[int, int], nearest_m: float, degree: int, faint: float) -> Wavefronts:
    """With the terms up to ``degree`` that are expected to move the phase by more than ``faint`` rad²."""
    radius = max(surface.aperture, surface.pitch) / 2
    along_y, along_z = _centred(surface.shape) * surface.pitch / radius
    terms, precisions = [], []
    for of_y, of_z in exponents(surface.shape, degree):
        term = along_y**of_y * along_z**of_z
        variance = _spread(of_y + of_z, surface.wavenumber * radius, radius / nearest_m) ** 2
        if variance * term.var() > faint:
            terms.append(term - term.mean())
            precisions.append(1 / variance)
    axes = [axis for axis in (0, 1) if bs_shape[axis] > 1]
    ris_terms = np.reshape(terms, (len(terms), surface.elements))
    return Wavefronts(axes, np.pi * _centred(bs_shape)[axes], ris_terms, np.array([0.0] * len(axes) + precisions))


def exponents(shape: tuple[int, int], degree: int) -> list[tuple[int, int]]:
    """(a, b) of the terms up to ``degree`` that so many elements can tell apart."""
    pairs = ((total - of_z, of_z) for total in range(1, degree + 1) for of_z in range(total + 1))
    return [(of_y, of_z) for of_y, of_z in pairs if of_y < shape[0] and of_z < shape[1]]


def _centred(shape: tuple[int, int]) -> RealArray:
    places = grid_places(shape)
    return (places - places.mean(axis=0)).T


def _spread(degree: int, radius_phase: float, nearness: float) -> float:
    """``radius_phase`` is kR, and ``nearness`` R/r. Beyond R/r = 1 the series diverges, and says nothing."""
    if degree == 1:
        return np.inf
    return (CURVATURE_SPREAD if degree == 2 else HIGHER_SPREAD) * radius_phase * min(nearness, 1.0) ** (degree - 1)


def grid_parameters(family: Wavefronts, atoms: Atoms, bs_cosines: RealArray, index: int) -> RealArray:
    """Those of the dictionary's atom ``index`` at ``bs_cosines`` (2,)."""
    surface = atoms.surface
    ring, cell = divmod(index, atoms.grid[0] * atoms.grid[1])
    cosines = grid_cosines(atoms.grid, np.array([cell]))
    if isinstance(atoms, RingAtoms):  # only terms of degree 1 and 2 are in these phases, so the others come out as 0
        plane = np.pi * grid_places(surface.shape) @ cosines[0]
        phases = plane - surface.wavenumber * atoms.curvatures[ring] * np.sum(surface.positions() ** 2, axis=1)
    else:
        distance = np.array(atoms.distances[ring : ring + 1])
        phases = (
            surface.wavenumber
            * (distance - element_distances(surface, cosines / (2 * surface.spacing), distance))[:, 0]
        )
    coefficients = np.linalg.solve(family.ris_terms @ family.ris_terms.T, family.ris_terms @ phases)
    return np.concatenate([bs_cosines[family.bs_axes], coefficients])
