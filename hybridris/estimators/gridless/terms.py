"""The terms of a path's wavefront, and their priors.

A path is a complex gain times exp(Σ θ_i t_i), where each term t_i is a polynomial over an array: times j for a phase
term, times 1 for an amplitude term. The polynomials are orthonormal, so every θ is an rms in radians or nepers.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.types import ComplexArray, IndexArray, RealArray

# Powers of (y, z). Saved links depend on this order and on that of the terms below.
MONOMIALS = tuple((degree - z, z) for degree in range(5) for z in range(degree + 1))
LINEAR, QUADRATIC = (1, 2), (3, 4, 5)
FREE, IDEAL = "free", "ideal"

# (polynomial, unit, group). FREE terms have no prior and IDEAL ones the prior of a spherical wave. The other groups
# are departures from the paper's model, and are off until the data ask for them.
Term = tuple[int, complex, str]
BS_TERMS: tuple[Term, ...] = ((1, 1j, FREE), (1, 1, "bs_shape"), (3, 1j, "bs_shape"))
LINK_TERMS: tuple[Term, ...] = (
    *((index, 1j, FREE) for index in LINEAR),
    *((index, 1, "link_slope") for index in LINEAR),
    *((index, 1j, "link_curvature") for index in QUADRATIC),
)
USER_TERMS: tuple[Term, ...] = (
    *((index, 1j, FREE) for index in LINEAR),
    *((index, 1j, IDEAL) for index in range(3, len(MONOMIALS))),
    *((index, 1, "user_slope") for index in LINEAR),
    *((index, 1, "user_taper") for index in QUADRATIC),
)
LINK_GROUPS = ("bs_shape", "link_slope", "link_curvature")
USER_GROUPS = ("user_slope", "user_taper")
LINK_WIDTH = 2 + len(BS_TERMS) + len(LINK_TERMS)
LEAST_DEVIATION = 1.5e-3  # rad rms; a smaller phase term is below −56 dB, and is left out
RING_STEP = 0.5  # rad rms; a wave between two rings loses at most 6 % of its energy a term

Groups = tuple[tuple[str, float], ...]  # the departures that are on, each with its prior deviation


def centred(shape: tuple[int, int]) -> tuple[RealArray, RealArray]:
    """(y, z) of each element in pitches from the centre."""
    n_z, n_y = np.divmod(np.arange(shape[0] * shape[1]), shape[0])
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


@dataclass(frozen=True, eq=False)
class Side:
    """The terms in use on one array."""

    chosen: IndexArray  # places in BS_TERMS, LINK_TERMS or USER_TERMS
    indices: IndexArray  # places in MONOMIALS
    units: ComplexArray
    functions: ComplexArray  # t_i, (terms, elements)
    means: RealArray
    precisions: RealArray
    groups: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Terms:
    """A path is a row: its gain (re, im), then its bs and link terms, or its user terms."""

    groups: Groups
    bs: Side
    link: Side
    user: Side

    @property
    def link_columns(self) -> IndexArray:
        """Where a RIS-BS row's entries stand in a row with every term."""
        return np.concatenate([[0, 1], 2 + self.bs.chosen, 2 + len(BS_TERMS) + self.link.chosen])

    @property
    def user_columns(self) -> IndexArray:
        return np.concatenate([[0, 1], 2 + self.user.chosen])


@lru_cache(maxsize=64)
def terms_for(surface: Surface, antennas: int, nearest_m: float, groups: Groups) -> Terms:
    waves, deviations = wavefronts(surface, nearest_m), dict(groups) | {FREE: np.inf}

    def side(table: tuple[Term, ...], shape: tuple[int, int]) -> Side:
        basis = polynomials(shape)
        spreads = np.array(
            [waves.deviations[i] if group == IDEAL else deviations.get(group, 0) for i, _, group in table]
        )
        means = np.array([waves.means[index] if group == IDEAL else 0.0 for index, _, group in table])
        indices, units = np.array([term[0] for term in table]), np.array([term[1] for term in table])
        chosen = np.flatnonzero((spreads > LEAST_DEVIATION) & basis[indices].any(axis=1))
        indices, units, names = indices[chosen], units[chosen], tuple(table[place][2] for place in chosen)
        return Side(
            chosen, indices, units, units[:, None] * basis[indices], means[chosen], spreads[chosen] ** -2, names
        )

    return Terms(
        groups, side(BS_TERMS, (antennas, 1)), side(LINK_TERMS, surface.shape), side(USER_TERMS, surface.shape)
    )
