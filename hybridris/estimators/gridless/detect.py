"""Propose the next path from the residual of a fit."""

from functools import partial
from itertools import product

import numpy as np

from hybridris.dictionary.atoms import spectrum
from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.model import Fit, Move
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.terms import Terms
from hybridris.types import Array, ComplexArray, RealArray, energy, power

SCAN_BATCH = 200_000  # entries; keeps the temporaries of a scan in the cache


def fine_grid(shape: tuple[int, int]) -> tuple[int, int]:
    """Twice as fine as the array's resolution."""
    return (2 * shape[0] if shape[0] > 1 else 1, 2 * shape[1] if shape[1] > 1 else 1)


def peaks(scores: RealArray, count: int) -> list[tuple[int, ...]]:
    """Places of the ``count`` highest entries, no two of them neighbours on the periodic grid. Spoils ``scores``."""
    found = []
    for rank in range(count):
        place = tuple(int(index) for index in np.unravel_index(scores.argmax(), scores.shape))
        if scores[place] <= 0:
            break
        found.append(place)
        if rank < count - 1:
            around = [{(at - 1) % size, at, (at + 1) % size} for at, size in zip(place, scores.shape, strict=True)]
            for neighbour in product(*around):
                scores[neighbour] = 0
    return found


def _steps(grid: tuple[int, int], along_z: int, along_y: int) -> RealArray:
    """The phase steps over π, in [−1, 1), of one cell of the grid."""
    return np.array([(2 * along_y / grid[0] + 1) % 2 - 1, (2 * along_z / grid[1] + 1) % 2 - 1])


def _scan(rows: Array, block: Terms, shape: tuple[int, int]) -> RealArray:
    """Energy of the correlation of ``rows`` (count, N) with each atom of ``block``, summed over rows: (rings, cells).

    Scans only start a fit, so single precision serves.
    """
    grid = fine_grid(shape)
    total = np.zeros((len(block.dechirps), grid[0] * grid[1]), dtype=np.float32)
    for part in np.array_split(rows, min(len(rows), 1 + len(rows) * total.size // SCAN_BATCH)):
        total += power(spectrum(part.astype(np.complex64)[:, None] * block.dechirps, shape, grid)).sum(0)
    return total


def atom_energies(fit: Fit) -> RealArray:
    """The energy that each user atom has in Y through the RIS-BS paths of ``fit``."""
    combined = (np.linalg.qr(fit.beams.T, mode="r") @ fit.link.at_ris).conj()
    rows = (combined[:, None] * fit.data.training_adjoint).reshape(-1, combined.shape[1])
    exact = _scan(rows, fit.user.layout.phase("ris"), fit.data.surface.shape)
    return exact + 1e-3 * exact.mean()


def user_moves(fit: Fit, count: int, energies: RealArray | None = None) -> list[Move]:
    """``energies`` are those of ``atom_energies``, where they vary enough to matter."""
    data, layout = fit.data, fit.user.layout
    returned = times(fit.beams.conj() @ fit.residual, data.training_adjoint)
    phase, grid = layout.phase("ris"), fine_grid(data.surface.shape)
    scores = _scan(np.vecdot(fit.link.at_ris.T, returned.T)[None], phase, data.surface.shape)
    if energies is not None:
        scores /= energies
    moves = []
    assert phase.rings is not None
    for along_z, along_y in peaks(scores.max(axis=0).reshape(grid[::-1]), count):
        ring = phase.rings[scores[:, along_z * grid[0] + along_y].argmax()]
        path = PathSet(layout, layout.row({phase.name: phase.steered(_steps(grid, along_z, along_y), ring)})[None])
        row, fall = _matched(fit, fit.beams.T @ times(fit.link.at_ris * path.at_ris, data.training), path)
        moves.append(Move(fall - data.user_penalty, partial(fit.with_paths, user=fit.user.joined(row))))
    return moves


def link_moves(fit: Fit, count: int) -> list[Move]:
    data, layout = fit.data, fit.link.layout
    ris_grid, bs_grid = fine_grid(data.surface.shape), fine_grid(data.bs_shape)
    beams = spectrum(fit.residual.T.astype(np.complex64), data.bs_shape, bs_grid).T
    returned = beams @ (data.training_adjoint * fit.user_channel.conj()).astype(np.complex64)
    scores = np.abs(spectrum(returned, data.surface.shape, ris_grid))
    moves = []
    for place in peaks(scores.reshape(*bs_grid[::-1], *ris_grid[::-1]), count):
        terms = {
            "ris_phase": layout.phase("ris").steered(_steps(ris_grid, *place[2:])),
            "bs_phase": layout.phase("bs").steered(_steps(bs_grid, *place[:2])),
        }
        path = PathSet(layout, layout.row(terms)[None])
        row, fall = _matched(fit, path.at_bs.T @ times(path.at_ris * fit.user_channel, data.training), path)
        moves.append(Move(fall - data.link_penalty, partial(fit.with_paths, link=fit.link.joined(row))))
    return moves


def first_moves(empty: Fit, count: int) -> list[Move]:
    """Pairs of one RIS-BS path and one user path, from the strongest BS directions."""
    layout, grid = empty.link.layout, fine_grid(empty.data.bs_shape)
    strengths = power(spectrum(empty.residual.T, empty.data.bs_shape, grid)).sum(axis=0)
    moves, energies = [], None
    for place in peaks(strengths.reshape(grid[::-1]), 1 + count // 3):
        row = layout.row({"bs_phase": layout.phase("bs").steered(_steps(grid, *place))})
        start = empty.with_paths(link=PathSet(layout, row[None]).with_gains(np.ones(1, complex)))
        energies = atom_energies(start) if energies is None else energies
        moves += user_moves(start, count, energies)
    return moves


def _matched(fit: Fit, response: ComplexArray, path: PathSet) -> tuple[RealArray, float]:
    """The row of a new path with its least-squares gain, and the fall in M·T·ln(residual energy)."""
    strength = energy(response) + fit.noise
    gain = np.vdot(response, fit.residual) / strength
    share = min(abs(gain) ** 2 * strength / (fit.noise * response.size), 1 - 1e-9)
    return path.with_gains(np.array([gain])).values, -response.size * float(np.log1p(-share))
