"""How sparse a channel is in the dictionaries, and how well BS angles were found."""

import numpy as np

from hybridris.channel.geometry import as_columns, plane_wave
from hybridris.dictionary.atoms import Atoms
from hybridris.dictionary.operators import Kronecker, Sensing
from hybridris.estimators.grid.greedy import Pursuit, Stop
from hybridris.estimators.grid.problem import Problem
from hybridris.types import ComplexArray, IndexArray, RealArray, energy, power


def bs_spectrum(values: ComplexArray, cosines: RealArray) -> RealArray:
    """Energy of ``values`` (M, any) along each BS direction: a sum of Dirichlet kernels, one for each path."""
    return power(plane_wave(len(values), cosines).conj().T @ values).sum(axis=1)


def group_share(channel: ComplexArray, groups: int) -> float:
    """The share of the energy of G (M, N) in the strongest ``groups`` of the M orthogonal BS directions."""
    energies = np.sort(power(np.fft.fft(channel, axis=0)).sum(axis=1))
    return float(energies[-groups:].sum() / energies.sum())


def atoms_needed(channel: ComplexArray, bs_cosines: RealArray, identity: Sensing, share: float) -> IndexArray:
    """Atoms that OMP takes to hold ``share`` of the energy of G, seen whole (Γ = I) and at its true BS angles."""
    operator = Kronecker(plane_wave(len(channel), bs_cosines), identity)
    projected = operator.project(channel)
    pursuit = Pursuit(Problem(operator, projected, 0.0, channel.size, 1.0), Stop(projected.size, 0.0, 0.0))
    while energy(pursuit.residual) > (1 - share) * energy(channel) and (best := pursuit.candidates()):
        pursuit.add(best[0])
    return np.array(pursuit.support, dtype=np.intp)


def atom_map(values: ComplexArray, atoms: Atoms) -> RealArray:
    """Energy of each row of ``values`` (count, N) in each atom, shape (count, rings, u_y), at the best u_z."""
    energies = power(atoms.correlate(values)).reshape(len(values), -1, atoms.grid[1], atoms.grid[0])
    return np.fft.fftshift(energies.max(axis=2), axes=-1)


def worst_angle_error(found: RealArray, true: RealArray) -> float:
    """The largest distance in cos φ from a true path to the nearest one found. cos φ = 1 and −1 are one direction."""
    gaps = np.linalg.norm((as_columns(true)[:, None] - as_columns(found) + 1) % 2 - 1, axis=2)
    return float(gaps.min(axis=1, initial=1.0).max())
