"""DK-ODC (Algorithm 1): the BS-side angles, off the grid.

Notes
-----
A group Φ_m = a(φ_m) ⊗ (Γᵀ U) has more columns than pilots, so eq:24 is singular. With the pseudo-inverse, the
residual is Y projected off the chosen steering vectors, and no large matrix is needed.
"""

import numpy as np
from scipy.optimize import brentq

from hybridris.channel.steering import plane_wave
from hybridris.dictionary.atoms import spectrum
from hybridris.dictionary.sensing import times
from hybridris.types import Array, ComplexArray, RealArray, energy

TOLERANCE = 1e-6  # ε of Algorithm 1, relative to ‖y‖


def find_bs_cosines(
    received: ComplexArray,
    training: Array,
    ris_shape: tuple[int, int],
    paths: int,
    span: tuple[float, float],
    polish: int = 0,
) -> RealArray:
    """Up to ``paths`` (K) values of cos φ, from Y (M, T) and Γ (N, T), on a grid of step 1/M over ``span``.

    The paper refines each angle once, when it is found. ``polish`` further passes refine each against all the others.
    """
    antennas = len(received)
    grid = np.arange(span[0], span[1] - 1e-9, 1 / antennas)
    grid_adjoint = plane_wave(antennas, grid).conj().T
    # Y (Γᵀ U)*. Projections act on the antenna axis alone, so they can be applied after this product.
    angular = np.ascontiguousarray(spectrum(times(received, training.conj().T), ris_shape, ris_shape))
    groups = grid_adjoint @ angular
    cells: list[int] = []
    cosines: list[float] = []
    basis: ComplexArray = np.zeros((antennas, 0), dtype=np.complex128)
    residual = received
    while len(cosines) < min(paths, antennas, len(grid)) and energy(residual) > TOLERANCE**2 * energy(received):
        scores = np.abs(groups).sum(axis=1)  # eq:23
        scores[cells] = -1
        cells.append(int(np.argmax(scores)))
        cosines.append(_refine(residual, basis, grid[cells[-1]]))
        basis = span_of(antennas, np.array(cosines))
        residual = project_off(received, basis)
        groups -= np.outer(grid_adjoint @ basis[:, -1], basis[:, -1].conj() @ angular)
    for _ in range(polish):
        for index in range(len(cosines)):
            basis = span_of(antennas, np.delete(cosines, index))
            cosines[index] = _refine(project_off(received, basis), basis, cosines[index])
    return np.array(cosines)


def span_of(antennas: int, cosines: RealArray) -> ComplexArray:
    """An orthonormal basis (M, K) of the steering vectors."""
    return np.linalg.qr(plane_wave(antennas, cosines))[0]


def project_off(values: ComplexArray, basis: ComplexArray) -> ComplexArray:
    return values - basis @ (basis.conj().T @ values)


def misfit_and_slope(residual: ComplexArray, basis: ComplexArray, cosine: float) -> tuple[float, float]:
    """J(Θ) of eq:28 at its least-squares weights, less a constant, and dJ/dΘ of Appendix C.

    ``residual`` is Y projected off ``basis``, the span of the other paths. The derivative has the sign of eq:4.
    """
    ramp = 1j * np.pi * np.arange(len(residual))
    steering = np.exp(ramp * cosine) / np.sqrt(len(residual))
    fresh = project_off(steering, basis)
    beam = fresh.conj() @ residual
    weights = beam / max(energy(fresh), 1e-14)
    turned = (ramp * steering).conj()
    slope = -2 * np.vdot(weights, turned @ residual - (turned @ fresh) * weights).real
    return -float(np.vdot(weights, beam).real), float(slope)


def _refine(residual: ComplexArray, basis: ComplexArray, centre: float) -> float:
    """Descend from a grid point, within half a cell of it.

    Alternating weights and angle, as Appendix C does, ends where the slope vanishes or at the edge of the cell.
    A root search reaches that point in a few steps.
    """

    def slope(cosine: float) -> float:
        return misfit_and_slope(residual, basis, cosine)[1]

    start = slope(centre)
    edge = centre - np.sign(start) / (2 * len(residual))
    if start * slope(edge) >= 0:
        return float(edge)
    return float(brentq(slope, centre, edge, xtol=1e-10))
