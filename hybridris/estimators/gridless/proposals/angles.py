"""The BS angles from the energy of the pilots alone, before any path is known.

A link to start from, where no user has pilots enough to find one alone.

Notes
-----
The BS angles show in the energy of all users' pilots. Two RIS-BS paths then differ by one shift in direction at the RIS
and by one gain, which are the same for every user. For each shift and phase, every user's best single path through both
is found, and their log-likelihoods are added. A wrong shift suits one user by chance, but not all.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from hybridris.dictionary.atoms import grid_cosines, spectrum
from hybridris.estimators.gridless.model.band import NARROW
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.symptoms import noise_quantile
from hybridris.types import Array, ComplexArray, RealArray, energy, power

MOST_ANGLES = 5
FINE = 8  # cells in a beam
FINE_ANGLES = 128
ALIKE = 0.15  # rad rms of squint, within which the subcarriers around the middle one are taken together
STEPS = 6
DISTINCT = 0.01  # of a steering vector must lie outside the span of the others
CHANCE = 1e-3  # that noise passes for an angle


def find_bs_angles(empties: Sequence[Fit], distinct: float = DISTINCT) -> tuple[PathSet, ComplexArray]:
    """A RIS-BS path of gain 1 at each angle, strongest first, and its sequence over all users' pilots in turn."""
    shape, band = empties[0].data.bs_shape, empties[0].data.band
    middle = band.rising[len(band) // 2]
    alike = np.flatnonzero(np.abs(band.scales - middle) * np.pi * max(shape) / np.sqrt(12) < ALIKE)
    received = np.hstack([fit.residual[index] / fit.conditions.antennas[:, None] for fit in empties for index in alike])
    link = empties[0].link.taken([]).on(NARROW)
    grid = _grid(shape)
    limit = noise_quantile(received.shape[1], CHANCE / len(received))
    root = np.linalg.qr(received.T)[1].T  # the same energies from at most M columns
    while len(link) < min(MOST_ANGLES, len(received) - 1):
        basis = np.linalg.qr(link.at_bs[0].T)[0]
        energies = power(spectrum(np.hstack([basis, _off(root, basis)]).T, shape, grid))
        outside = 1 - energies[: len(link)].sum(axis=0) / len(received)  # the share of each cell that is still open
        beams = energies[len(link) :].sum(axis=0) / np.maximum(outside, distinct) * (outside > distinct)
        if beams.max() <= np.median(beams) * limit:
            break
        steps = grid_cosines(grid, np.array([beams.argmax()]))[0]
        link = _refined(
            link.joined(link.layout.row({"bs_phase": link.layout.phase("bs").steered(steps)})), root, distinct
        )
    sequences = np.linalg.lstsq(link.at_bs[0].T, received, rcond=None)[0]
    order = np.argsort(-power(sequences).sum(axis=1) / _noise_gains(link))
    link = link.with_values("bs_phase", link["bs_phase"] / middle).on(band)
    return link.taken(order).with_gains(np.ones(len(link), complex)), sequences[order]


def fine_angles(fit: Fit) -> PathSet:
    """A RIS-BS path of gain 0 at each of the fine angles from which most of Y comes."""
    shape, layout = fit.data.bs_shape, fit.link.layout
    received = (
        fit.data.received[0]
        if fit.data.whitener is None
        else np.linalg.solve(fit.data.whitener[0], fit.data.received[0])
    )
    cells = np.argsort(-power(spectrum(received.T, shape, _grid(shape))).sum(axis=0))[:FINE_ANGLES]
    rows = [layout.row({"bs_phase": layout.phase("bs").steered(steps)}) for steps in grid_cosines(_grid(shape), cells)]
    return PathSet(layout, np.array(rows))


def _grid(shape: tuple[int, int]) -> tuple[int, int]:
    return (FINE * shape[0] if shape[0] > 1 else 1, FINE * shape[1] if shape[1] > 1 else 1)


def _off(values: ComplexArray, basis: ComplexArray) -> ComplexArray:
    return values - basis @ (basis.conj().T @ values)


def _noise_gains(link: PathSet) -> RealArray:
    """How much more noise each path's sequence has than it would alone."""
    return power(np.linalg.pinv(link.at_bs[0].T)).sum(axis=1) * link.at_bs.shape[2]


def _refined(link: PathSet, values: ComplexArray, distinct: float) -> PathSet:
    """Gauss-Newton on the angles with the sequences solved, which parts two paths within one beam."""

    def misfit(paths: PathSet) -> float:
        return energy(_off(values, np.linalg.qr(paths.at_bs[0].T)[0]))

    slopes, least = link.layout.phase("bs").functions, misfit(link)
    for _ in range(STEPS):
        steering = link.at_bs[0]
        basis, sequences = np.linalg.qr(steering.T)[0], np.linalg.lstsq(steering.T, values, rcond=None)[0]
        turned = _off((steering[:, None] * slopes).reshape(-1, len(values)).T, basis).conj().T
        sequences = sequences.repeat(len(slopes), axis=0)
        hessian = ((turned @ turned.conj().T) * (sequences.conj() @ sequences.T)).real
        step = np.linalg.lstsq(hessian, np.vecdot(sequences, turned @ values).real, rcond=None)[0]
        for share in (1, 0.3):
            moved = link.with_values("bs_phase", link["bs_phase"] + share * step.reshape(len(link), -1))
            if (found := misfit(moved)) < least and _noise_gains(moved).max() < 1 / distinct:
                link, least = moved, found
                break
        else:
            break
    return link


ANCHORS = 3  # the strongest BS angles; each is one start, with the others voted on against it
SHORTLIST = 24  # of a user's atoms from each of the two paths, that are tried with every shift
PHASES = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)
APART = 0.5  # of a steering vector outside the span of the others
CLEAR = 5.0  # standard deviations, by which a shift must lead; the best one is taken regardless
MOST_VOTERS = 16  # so many settle the matter


def vote_on_links(empties: Sequence[Fit]) -> Iterator[PathSet]:
    """From the users' fits with no paths, the clearest first, on one subcarrier.

    Angles within one beam are first parted, and then left as one, since their sequences may come out mixed.
    """
    voters = empties[:MOST_VOTERS]
    yield from islice(_voted(voters, *find_bs_angles(voters)), 1)
    links = list(_voted(voters, *find_bs_angles(voters, APART)))
    yield from links
    for link in links[:1]:  # one wrong shift would mislead every user
        yield from (link.without(path) for path in range(1, len(link)) if len(link) > 2)


def _voted(voters: Sequence[Fit], angles: PathSet, sequences: ComplexArray) -> Iterator[PathSet]:
    grid = voters[0].data.ris_grid
    strengths, phase = np.sqrt(power(sequences).mean(axis=1)), angles.layout.phase("ris")
    own = np.split(sequences / strengths[:, None], len(voters), axis=1)
    for anchor in range(min(len(angles), ANCHORS) if len(angles) > 1 else 0):
        shifts, gains, leads = angles["ris_phase"].copy(), strengths.astype(complex), np.full(len(angles), np.inf)
        for other in set(range(len(angles))) - {anchor}:
            votes = np.sum([_votes(fit, both[[anchor, other]]) for fit, both in zip(voters, own, strict=True)], axis=0)
            votes[:, 0] = votes.mean()  # no shift at all is the mark of sequences that leak into each other
            turn, cell = np.unravel_index(votes.argmax(), votes.shape)
            shifts[other] = phase.steered(grid.steps(*divmod(int(cell), grid.cells[0])))
            gains[other] *= PHASES[turn]
            leads[other] = (votes.max() - votes.mean()) / (votes.std() + 1e-30)
        link = angles.with_values("ris_phase", shifts)
        link = link.with_gains(gains / link.at_ris[0, :, 0] / np.linalg.norm(gains))  # votes count from element 0
        yield link.taken(np.flatnonzero(leads >= min(CLEAR, np.sort(leads)[-2])))


def _votes(fit: Fit, sequences: ComplexArray) -> RealArray:
    """The log-likelihood of one user's best path through two ``sequences``, for each phase and shift of the second."""
    grid, phase, conditions = fit.data.ris_grid, fit.user.layout.phase("ris"), fit.conditions
    energies = grid.summed_energies((conditions.training_adjoint * conditions.elements.conj())[None], phase) + 1e-6
    back_projection = (conditions.back(sequences) * conditions.elements.conj()).astype(np.complex64)
    first, second = grid.spectrum(back_projection[:, None] * phase.dechirps)
    best = np.zeros((len(PHASES), grid.size), np.float32)
    for sign, listed, other in ((1, first, second), (-1, second, first)):
        order = np.argsort(-(power(listed) / energies), axis=None)[:SHORTLIST]
        rings, cells = np.unravel_index(order, listed.shape)
        partners = (rings[:, None], _shifted(cells, sign, grid.cells))
        turns = PHASES.conj() if sign > 0 else PHASES
        matches = listed[rings, cells, None] + turns[:, None, None] * other[partners]
        best = np.maximum(best, (power(matches) / (energies[rings, cells, None] + energies[partners])).max(axis=1))
    return -sequences.size * np.log1p(-np.minimum(best / (energy(sequences) + 1e-30), 0.99))


def _shifted(cells: Array, sign: int, grid: tuple[int, int]) -> Array:
    """Each of ``cells`` moved by every cell of the periodic ``grid``, (cells, all)."""
    (along_z, along_y), (by_z, by_y) = np.divmod(cells[:, None], grid[0]), np.divmod(np.arange(np.prod(grid)), grid[0])
    return np.asarray((along_z + sign * by_z) % grid[1] * grid[0] + (along_y + sign * by_y) % grid[0])
