"""Propose the next path from the residual of a fit."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np

from hybridris.dictionary.atoms import beams_of, fine_grid, spectrum
from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.model import Fit, Move
from hybridris.estimators.gridless.paths import GAIN, PathSet
from hybridris.estimators.gridless.terms import Terms
from hybridris.types import Array, ComplexArray, RealArray, energy, power

SCANNED_SHARE = 1 / 3  # of the BS directions, by energy; a path at the threshold is among them 19 times in 20
FEWEST_BEAMS = 64
SCAN_BATCH = 100_000  # entries; keeps the temporaries of a scan in the cache


def _around(place: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """``place`` and its neighbours on a periodic grid."""
    return product(*({(at - 1) % size, at, (at + 1) % size} for at, size in zip(place, shape, strict=True)))


def peaks(scores: RealArray, count: int) -> list[tuple[int, ...]]:
    """Places of the ``count`` highest entries, no two of them neighbours on the periodic grid. Spoils ``scores``."""
    found = []
    for rank in range(count):
        place = tuple(int(index) for index in np.unravel_index(scores.argmax(), scores.shape))
        if scores[place] <= 0:
            break
        found.append(place)
        if rank < count - 1:
            for neighbour in _around(place, scores.shape):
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
    rings, count = max(SCAN_BATCH // total.shape[1], 1), max(SCAN_BATCH // total.size, 1)
    for ring, row in product(range(0, len(total), rings), range(0, len(rows), count)):
        dechirped = rows[row : row + count, None].astype(np.complex64) * block.dechirps[ring : ring + rings]
        total[ring : ring + rings] += power(spectrum(dechirped, shape, grid)).sum(axis=0)
    return total


def atom_energies(fit: Fit) -> RealArray:
    """The energy that each far user atom has in Y through the RIS-BS paths of ``fit``, over their mean."""
    combined = (np.linalg.qr(fit.beams.T, mode="r") @ fit.outgoing).conj()
    rows = (combined[:, None] * fit.conditions.training_adjoint).reshape(-1, combined.shape[1])
    exact = _scan(rows, fit.user.layout.phase("ris"), fit.data.surface.shape)
    return exact / (exact.mean() or 1) + 1e-3


def user_offers(fit: Fit, count: int, energies: RealArray | None = None) -> PathSet:
    """The user paths that best match the residual, at gain 0.

    ``energies`` are those of ``atom_energies``, where they vary enough to matter.
    """
    layout, shape = fit.user.layout, fit.data.surface.shape
    phase, grid = layout.phase("ris"), fine_grid(shape)
    scans: dict[Terms, RealArray] = {
        phase: _scan(fit.returned[None], phase, shape) / (1 if energies is None else energies)
    }
    for block in layout.on["ris"]:
        if block is not phase and block.rings is not None:  # these ride on the mean wavefront
            scans[block] = _scan(fit.returned * np.exp(-phase.exponent(phase.means[None])), block, shape)
    tops = np.array([scores.max(axis=0) for scores in scans.values()])
    rows = []
    for along_z, along_y in peaks(_focused(fit, tops.max(axis=0).reshape(grid[::-1])), count):
        cell = along_z * grid[0] + along_y
        block = list(scans)[tops[:, cell].argmax()]
        assert block.rings is not None
        terms = {block.name: block.rings[scans[block][:, cell].argmax()]}
        terms[phase.name] = phase.steered(_steps(grid, along_z, along_y), terms.get(phase.name))
        rows.append(layout.row(terms))
    return PathSet(layout, np.reshape(rows, (-1, layout.width)))


def link_offers(fit: Fit, count: int) -> PathSet:
    """The RIS-BS paths that best match the residual, at gain 0."""
    data, conditions, layout = fit.data, fit.conditions, fit.link.layout
    ris_grid, bs_grid = fine_grid(data.surface.shape), fine_grid(data.bs_shape)
    beams = _beams(fit)
    scanned = np.argsort(-power(beams).sum(axis=1))[: max(round(SCANNED_SHARE * len(beams)), FEWEST_BEAMS)]
    through = (conditions.training_adjoint * (fit.user_channel * conditions.elements).conj()).astype(np.complex64)
    found = power(spectrum(beams[scanned] @ through, data.surface.shape, ris_grid)).reshape(-1, *ris_grid[::-1])
    found = _focused(fit, found)
    rows = []
    for rank in range(count):
        beam, along_z, along_y = (int(index) for index in np.unravel_index(found.argmax(), found.shape))
        if found[beam, along_z, along_y] <= 0:
            break
        at_bs = divmod(int(scanned[beam]), bs_grid[0])
        terms = {
            "bs_phase": layout.phase("bs").steered(_steps(bs_grid, *at_bs)),
            "ris_phase": layout.phase("ris").steered(_steps(ris_grid, along_z, along_y)),
        }
        rows.append(layout.row(terms))
        if rank < count - 1:
            beside = np.isin(scanned, [z * bs_grid[0] + y for z, y in _around(at_bs, bs_grid[::-1])], kind="table")
            for near_z, near_y in _around((along_z, along_y), found.shape[1:]):
                found[beside, near_z, near_y] = 0
    return PathSet(layout, np.reshape(rows, (-1, layout.width)))


def _focused(fit: Fit, scores: RealArray) -> RealArray:
    for block in fit.blocks.values():
        scores = block.focused(scores)
    return scores


def _beams(fit: Fit) -> ComplexArray:
    shape, whitener = fit.data.bs_shape, fit.data.whitener
    if whitener is None:
        return beams_of((fit.residual * fit.conditions.antennas.conj()[:, None]).astype(np.complex64), shape)
    combiners = beams_of(whitener.conj().T, shape)
    return (combiners @ fit.residual / np.linalg.norm(combiners, axis=1, keepdims=True)).astype(np.complex64)


def user_moves(fit: Fit, count: int, energies: RealArray | None = None) -> list[Move]:
    offers, moves = user_offers(fit, count, energies), []
    for row, wave in zip(offers.values, offers.at_ris, strict=True):
        fall = _match(fit, fit.beams.T @ times(fit.outgoing * wave, fit.conditions.training), row)
        moves.append(Move(fall - fit.data.user_penalty, partial(fit.with_paths, user=fit.user.joined(row))))
    return moves


def link_moves(fit: Fit, count: int) -> list[Move]:
    offers, conditions, moves = link_offers(fit, count), fit.conditions, []
    sequences = times(offers.at_ris * (fit.user_channel * conditions.elements), conditions.training)
    steerings = fit.data.weighed(offers.at_bs * conditions.antennas)
    for row, steering, sequence in zip(offers.values, steerings, sequences, strict=True):
        fall = _match(fit, np.outer(steering, sequence), row)
        moves.append(Move(fall - fit.data.link_penalty, partial(fit.with_paths, link=fit.link.joined(row))))
    return moves


def first_moves(empty: Fit, directions: int, count: int) -> list[Move]:
    """Pairs of one RIS-BS path and one user path, ``count`` from each of the strongest BS ``directions``."""
    layout, grid = empty.link.layout, fine_grid(empty.data.bs_shape)
    strengths = power(_beams(empty)).sum(axis=1)
    moves, energies = [], None
    for place in peaks(strengths.reshape(grid[::-1]), directions):
        row = layout.row({"bs_phase": layout.phase("bs").steered(_steps(grid, *place))})
        start = empty.with_paths(link=PathSet(layout, row[None]).with_gains(np.ones(1, complex)))
        energies = atom_energies(start) if energies is None else energies
        moves += user_moves(start, count, energies)
    return moves


def _match(fit: Fit, response: ComplexArray, row: RealArray) -> float:
    """Give the new path ``row`` its least-squares gain, and return the fall in M·T·ln(residual energy)."""
    strength = energy(response) + fit.noise
    gain = np.vdot(response, fit.residual) / strength
    row[GAIN] = gain.real, gain.imag
    share = min(abs(gain) ** 2 * strength / (fit.noise * fit.conditions.samples), 1 - 1e-9)
    return -fit.conditions.samples * float(np.log1p(-share))
