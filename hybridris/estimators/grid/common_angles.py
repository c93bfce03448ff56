"""The BS angles that several subcarriers or users have in common."""

from collections.abc import Sequence

import numpy as np

from hybridris.channel.steering import bs_directions, plane_wave
from hybridris.dictionary.atoms import grid_cosines, spectrum
from hybridris.estimators.grid.dk_odc import TOLERANCE, View, bs_grid, project_off, refine, span_of
from hybridris.types import ComplexArray, RealArray, energy, power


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
