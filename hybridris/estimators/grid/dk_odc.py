"""This module finds the angles of the RIS-BS paths at the BS, off the grid, by DK-ODC (Algorithm 1).

It also finds the angles that several subcarriers or users have in common.

Notes
-----
A group Φ_m = a(φ_m) ⊗ (Γᵀ U), where U is the angular dictionary, has more columns than pilots. So eq:24 is singular.
With the pseudo-inverse, the residual is Y projected off the chosen steering vectors, and no large matrix is needed.

Behind a combiner, a(φ) is the effective steering vector W a(φ) at unit norm, and Y has R rows in place of M.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from hybridris.channel.geometry import list_grid_indices, pad_bs_cosines, squeeze_bs_cosines, steer_bs
from hybridris.channel.measurement import Measurement
from hybridris.dictionary.atoms import compute_grid_cosines, compute_spectrum
from hybridris.dictionary.operators import multiply_rows, project_off
from hybridris.types import Array, ComplexArray, RealArray, energy, power

_TOLERANCE = 1e-6  # ε of Algorithm 1, relative to ‖y‖
_PLANAR_ROUNDS = 3  # the two cosines of a path interact only through the other paths, so they converge quickly


class _Deflated(NamedTuple):
    """A _Deflated holds the pilots at one frequency, with the other paths projected out."""

    residual: ComplexArray  # Y projected off ``basis``, (M, T)
    basis: ComplexArray  # orthonormal, of the other paths' steering vectors
    scale: float = 1.0  # f/f_c


def find_bs_cosines(
    received: ComplexArray,
    training: Array,
    ris_shape: tuple[int, int],
    measurement: Measurement,
    paths: int,
    span: tuple[float, float],
) -> RealArray:
    """Find up to ``paths`` values of cos φ, shape (L1,), from Y (M, T) and Γ (N, T).

    The search starts on a grid of step 1/M over ``span``. The paper refines each angle once, when it is found.

    A planar BS gives shape (L1, 2). The grid then has steps of 1/M_y over ``span``, and of 1/M_z over [−1, 1).
    """
    shape = measurement.bs_shape
    grid, grid_adjoint = make_bs_grid(shape, span), steer_bs_grid(measurement, span)
    # This is Y (Γᵀ U)*. Projections act on the antenna axis alone, so they can be applied after this product.
    angular = np.ascontiguousarray(compute_spectrum(multiply_rows(received, training.conj().T), ris_shape, ris_shape))
    groups = grid_adjoint @ angular
    max_paths = min(paths, len(received), len(grid))
    cells: list[int] = []
    cosines = np.zeros((0, 2))
    basis: ComplexArray = np.zeros((len(received), 0), dtype=np.complex128)
    residual = received
    while len(cosines) < max_paths and energy(residual) > _TOLERANCE**2 * energy(received):
        scores = np.abs(groups).sum(axis=1)  # eq:23
        scores[cells] = -1
        cells.append(int(np.argmax(scores)))
        cosines = np.vstack([cosines, _refine([_Deflated(residual, basis)], measurement, grid[cells[-1]])])
        if len(cosines) < max_paths:
            ((residual, basis, _),) = _deflate([received], [1.0], measurement, cosines)
            groups -= np.dot(grid_adjoint @ basis[:, -1:], basis[:, -1:].conj().T @ angular)
    return squeeze_bs_cosines(cosines, shape)


def find_common_cosines(
    received: Sequence[ComplexArray],
    scales: Sequence[float],
    measurement: Measurement,
    paths: int,
    span: tuple[float, float],
) -> RealArray:
    """Find the BS angles that several matrices Y (M, T) share, with DK-ODC's grid and refinement.

    Each matrix was received at its entry of ``scales`` times f_c. The score of a grid cell is its energy in all the
    matrices, as in simultaneous OMP.
    """
    grid = make_bs_grid(measurement.bs_shape, span)
    total_energy = sum(map(energy, received))
    cells: list[int] = []
    cosines = np.zeros((0, 2))
    grid_adjoints = [steer_bs_grid(measurement, span, scale) for scale in scales]
    while len(cosines) < min(paths, len(received[0]), len(grid)):
        parts = _deflate(received, scales, measurement, cosines)
        if sum(energy(part.residual) for part in parts) <= _TOLERANCE**2 * total_energy:
            break
        beams = np.hstack([adjoint @ part.residual for adjoint, part in zip(grid_adjoints, parts, strict=True)])
        scores = np.vecdot(beams, beams).real
        scores[cells] = -1
        cells.append(int(scores.argmax()))
        cosines = np.vstack([cosines, _refine(parts, measurement, grid[cells[-1]])])
    return squeeze_bs_cosines(cosines, measurement.bs_shape)


def polish_cosines(
    received: Sequence[ComplexArray], scales: Sequence[float], measurement: Measurement, found: RealArray, passes: int
) -> RealArray:
    """Refine each of the ``found`` cosines against all the others, in further ``passes`` that the paper lacks."""
    cosines = pad_bs_cosines(found)
    for index in [*range(len(cosines))] * passes:
        parts = _deflate(received, scales, measurement, np.delete(cosines, index, axis=0))
        cosines[index] = _refine(parts, measurement, cosines[index])
    return squeeze_bs_cosines(cosines, measurement.bs_shape)


def find_dft_cosines(received: ComplexArray, measurement: Measurement, paths: int) -> RealArray:
    """Find the ``paths`` rows of the BS's DFT that hold most of ``received`` (M, any), as DS-OMP's first stage does."""
    shape = measurement.bs_shape
    powers = power(compute_spectrum(measurement.back_project(received).T, shape, shape)).sum(axis=0)
    cosines = compute_grid_cosines(shape, np.argsort(-powers, kind="stable")[: min(paths, len(received))])
    return squeeze_bs_cosines(cosines * (np.array(shape) > 1), shape)


def make_bs_grid(shape: tuple[int, int], span: tuple[float, float]) -> RealArray:
    """Return a grid of cosines, shape (cells, 2), that is twice as fine as the resolution of the BS."""
    along_y, along_z = (
        np.arange(low, high - 1e-9, 1 / shape[axis]) if axis in _list_axes(shape) else np.zeros(1)
        for axis, (low, high) in enumerate((span, (-1, 1)))
    )
    return np.column_stack([np.tile(along_y, len(along_z)), along_z.repeat(len(along_y))])


def steer_bs_grid(measurement: Measurement, span: tuple[float, float], scale: float = 1.0) -> ComplexArray:
    """Return the conjugate steering vectors of ``make_bs_grid`` at ``scale`` · f_c, shape (cells, rows of Y)."""
    if measurement.combiner is None:
        return _steer_bare_grid(measurement.bs_shape, span, scale)
    return measurement.steer(scale * make_bs_grid(measurement.bs_shape, span)).conj().T


@lru_cache(maxsize=1)
def _steer_bare_grid(shape: tuple[int, int], span: tuple[float, float], scale: float) -> ComplexArray:
    return steer_bs(shape, scale * make_bs_grid(shape, span)).conj().T


def make_steering_basis(measurement: Measurement, cosines: RealArray) -> ComplexArray:
    """Return an orthonormal basis (M, L1) of the steering vectors at ``cosines``."""
    return np.linalg.qr(measurement.steer(cosines))[0]


def _list_axes(shape: tuple[int, int]) -> list[int]:
    """List the axes of the BS along which there is an angle to find."""
    return [axis for axis in (0, 1) if shape[axis] > 1] or [0]


def _deflate(
    received: Sequence[ComplexArray], scales: Sequence[float], measurement: Measurement, cosines: RealArray
) -> list[_Deflated]:
    """Project the paths at ``cosines`` out of each matrix Y."""
    bases = [make_steering_basis(measurement, scale * cosines) for scale in scales]
    return [
        _Deflated(project_off(Y, basis), basis, scale) for Y, basis, scale in zip(received, bases, scales, strict=True)
    ]


def _refine(parts: Sequence[_Deflated], measurement: Measurement, centre: RealArray) -> RealArray:
    """Minimise the misfit of all ``parts`` within half a grid cell of ``centre`` (2,), along each axis in turn.

    Appendix C alternates between the weights and the angle. That ends where the slope vanishes, or at the edge of the
    cell. A root search reaches the same point in a few steps.
    """
    shape = measurement.bs_shape
    cosines, ramps, axes = centre.copy(), 1j * np.pi * list_grid_indices(shape), _list_axes(shape)

    @cache  # the root search asks again for the slopes at both ends
    def slope_at(cosine: float, axis: int, _round: int) -> float:
        cosines[axis] = cosine
        return sum(_compute_slope(part, measurement, part.scale * ramps, cosines, axis) for part in parts)

    rounds = _PLANAR_ROUNDS if len(axes) > 1 else 1
    for turn in range(rounds):
        for axis in axes:
            first_slope = slope_at(centre[axis], axis, turn)
            edge = centre[axis] - np.sign(first_slope) / (2 * shape[axis])
            if first_slope * slope_at(edge, axis, turn) >= 0:
                cosines[axis] = edge
            else:
                cosines[axis] = brentq(slope_at, centre[axis], edge, args=(axis, turn), xtol=1e-10)
    return cosines


def _compute_slope(
    part: _Deflated, measurement: Measurement, ramps: ComplexArray, cosines: RealArray, axis: int
) -> float:
    """Return dJ/dΘ of Appendix C along ``axis``, for the misfit J(Θ) of eq:28 at its least-squares weights.

    ``ramps`` (M, 2) is jπ times each antenna's place, and ``cosines`` (2,) is the path's direction. The derivative
    follows the sign convention of eq:4.
    """
    residual, steering = part.residual, np.exp(ramps @ cosines) / np.sqrt(len(ramps))
    orthogonal = project_off(measurement.combine(steering), part.basis)
    weights = orthogonal.conj() @ residual / max(energy(orthogonal), 1e-14)
    derivative = measurement.combine(ramps[:, axis] * steering).conj()
    return float(-2 * np.vdot(weights, derivative @ residual - (derivative @ orthogonal) * weights).real)
