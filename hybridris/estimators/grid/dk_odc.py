"""The BS angles that several subcarriers or users have in common.

DK-ODC (Algorithm 1): the BS-side angles, off the grid.

Notes
-----
A group Φ_m = a(φ_m) ⊗ (Γᵀ U) has more columns than pilots, so eq:24 is singular. With the pseudo-inverse, the
residual is Y projected off the chosen steering vectors, and no large matrix is needed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from hybridris.channel.geometry import bs_directions, grid_places, plane_wave
from hybridris.dictionary.atoms import grid_cosines, spectrum
from hybridris.dictionary.operators import times
from hybridris.types import Array, ComplexArray, RealArray, energy, power

TOLERANCE = 1e-6  # ε of Algorithm 1, relative to ‖y‖
PLANAR_ROUNDS = 3  # the two cosines of a path meet only through the other paths, so they settle at once


class View(NamedTuple):
    """Pilots at the frequency ``scale`` · f_c, with the other paths taken out."""

    residual: ComplexArray  # Y projected off ``basis``, (M, T)
    basis: ComplexArray  # of the other paths' steering vectors
    scale: float = 1.0


def find_bs_cosines(
    received: ComplexArray,
    training: Array,
    ris_shape: tuple[int, int],
    paths: int,
    span: tuple[float, float],
    polish: int = 0,
    bs_shape: tuple[int, int] | None = None,
) -> RealArray:
    """Up to ``paths`` (K) values of cos φ, from Y (M, T) and Γ (N, T), on a grid of step 1/M over ``span``.

    The paper refines each angle once, when it is found. ``polish`` further passes refine each against all the others.
    A planar BS gives (K, 2): the grid then has steps of 1/M_y over ``span`` and 1/M_z over [−1, 1).
    """
    shape = bs_shape or (len(received), 1)
    grid = bs_grid(shape, span)
    grid_adjoint = plane_wave(shape, grid).conj().T
    # Y (Γᵀ U)*. Projections act on the antenna axis alone, so they can be applied after this product.
    angular = np.ascontiguousarray(spectrum(times(received, training.conj().T), ris_shape, ris_shape))
    groups = grid_adjoint @ angular
    cells: list[int] = []
    cosines = np.zeros((0, 2))
    basis: ComplexArray = np.zeros((len(received), 0), dtype=np.complex128)
    residual = received
    while len(cosines) < min(paths, len(received), len(grid)) and energy(residual) > TOLERANCE**2 * energy(received):
        scores = np.abs(groups).sum(axis=1)  # eq:23
        scores[cells] = -1
        cells.append(int(np.argmax(scores)))
        cosines = np.vstack([cosines, refine([View(residual, basis)], shape, grid[cells[-1]])])
        basis = span_of(shape, cosines)
        residual = project_off(received, basis)
        groups -= np.outer(grid_adjoint @ basis[:, -1], basis[:, -1].conj() @ angular)
    for _ in range(polish):
        for index in range(len(cosines)):
            basis = span_of(shape, np.delete(cosines, index, axis=0))
            cosines[index] = refine([View(project_off(received, basis), basis)], shape, cosines[index])
    return bs_directions(cosines, shape)


def _axes(shape: tuple[int, int]) -> list[int]:
    """Those along which there is an angle to find."""
    return [axis for axis in (0, 1) if shape[axis] > 1] or [0]


def bs_grid(shape: tuple[int, int], span: tuple[float, float]) -> RealArray:
    """Cosines (cells, 2), twice as fine as the array resolves."""
    along_y, along_z = (
        np.arange(low, high - 1e-9, 1 / shape[axis]) if axis in _axes(shape) else np.zeros(1)
        for axis, (low, high) in enumerate((span, (-1, 1)))
    )
    return np.column_stack([np.tile(along_y, len(along_z)), along_z.repeat(len(along_y))])


def span_of(shape: int | tuple[int, int], cosines: RealArray) -> ComplexArray:
    """An orthonormal basis (M, K) of the steering vectors."""
    return np.linalg.qr(plane_wave(shape, cosines))[0]


def project_off(values: ComplexArray, basis: ComplexArray) -> ComplexArray:
    return values - basis @ (basis.conj().T @ values)


def misfit_and_slope(
    residual: ComplexArray, basis: ComplexArray, ramps: ComplexArray, cosines: RealArray, axis: int
) -> tuple[float, float]:
    """J(Θ) of eq:28 at its least-squares weights, less a constant, and dJ/dΘ of Appendix C along ``axis``.

    ``residual`` is Y projected off ``basis``, the span of the other paths. ``ramps`` (M, 2) is jπ times each antenna's
    place, and ``cosines`` (2,) the path's direction. The derivative has the sign of eq:4.
    """
    steering = np.exp(ramps @ cosines) / np.sqrt(len(residual))
    fresh = project_off(steering, basis)
    beam = fresh.conj() @ residual
    weights = beam / max(energy(fresh), 1e-14)
    turned = (ramps[:, axis] * steering).conj()
    slope = -2 * np.vdot(weights, turned @ residual - (turned @ fresh) * weights).real
    return -float(np.vdot(weights, beam).real), float(slope)


def refine(views: Sequence[View], shape: tuple[int, int], centre: RealArray) -> RealArray:
    """Descend the misfit of all ``views`` from a grid point, within half a cell of it, along each axis in turn.

    Alternating weights and angle, as Appendix C does, ends where the slope vanishes or at the edge of the cell.
    A root search reaches that point in a few steps.
    """
    cosines, ramps, axes = centre.copy(), 1j * np.pi * grid_places(shape), _axes(shape)

    def slope(cosine: float, axis: int) -> float:
        cosines[axis] = cosine
        return sum(misfit_and_slope(left, basis, scale * ramps, cosines, axis)[1] for left, basis, scale in views)

    for axis in axes * (PLANAR_ROUNDS if len(axes) > 1 else 1):
        start = slope(centre[axis], axis)
        edge = centre[axis] - np.sign(start) / (2 * shape[axis])
        at_edge = start * slope(edge, axis) >= 0
        cosines[axis] = edge if at_edge else brentq(slope, centre[axis], edge, args=(axis,), xtol=1e-10)
    return cosines


def dft_cosines(received: ComplexArray, shape: tuple[int, int], paths: int) -> RealArray:
    """The ``paths`` rows of the BS's DFT that hold most of ``received`` (M, pilots), as DS-OMP's first stage has it."""
    powers = power(spectrum(received.T, shape, shape)).sum(axis=0)
    cosines = grid_cosines(shape, np.argsort(-powers, kind="stable")[:paths])
    return bs_directions(cosines * (np.array(shape) > 1), shape)


def refined_cosines(
    blocks: Sequence[ComplexArray],
    scales: Sequence[float],
    shape: tuple[int, int],
    paths: int,
    span: tuple[float, float],
    polish: int,
) -> RealArray:
    """DK-ODC's grid and refinement, for ``blocks`` of pilots (M, T), each at the frequency of its scale times f_c.

    A cell's score is its energy in all blocks, as in simultaneous OMP.
    """
    grid, cosines, total = bs_grid(shape, span), np.zeros((0, 2)), sum(map(energy, blocks))
    cells: list[int] = []

    def beside(others: RealArray) -> list[View]:
        bases = (span_of(shape, scale * others) for scale in scales)
        return [
            View(project_off(Y, basis), basis, scale) for Y, basis, scale in zip(blocks, bases, scales, strict=True)
        ]

    while len(cosines) < min(paths, len(blocks[0]), len(grid)):
        views = beside(cosines)
        if sum(energy(view.residual) for view in views) <= TOLERANCE**2 * total:
            break
        scores = np.sum([_energies(view, shape, grid) for view in views], axis=0)
        scores[cells] = -1
        cells.append(int(scores.argmax()))
        cosines = np.vstack([cosines, refine(views, shape, grid[cells[-1]])])
    for index in list(range(len(cosines))) * polish:
        cosines[index] = refine(beside(np.delete(cosines, index, axis=0)), shape, cosines[index])
    return bs_directions(cosines, shape)


def _energies(view: View, shape: tuple[int, int], grid: RealArray) -> RealArray:
    return power(plane_wave(shape, view.scale * grid).conj().T @ view.residual).sum(axis=1)
