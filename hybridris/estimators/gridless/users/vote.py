"""A link to start from, where no user has pilots enough to find one alone.

Notes
-----
The BS angles show in the energy of all users' pilots. Two RIS-BS paths then differ by one shift in direction at the RIS
and by one gain, which are the same for every user. For each shift and phase, every user's best single path through both
is found, and their log-likelihoods are added. A wrong shift suits one user by chance, but not all.
"""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from hybridris.estimators.gridless.angles import bs_angles
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import Array, ComplexArray, RealArray, energy, power

ANCHORS = 3  # the strongest BS angles; each is one start, with the others voted on against it
SHORTLIST = 24  # of a user's atoms from each of the two paths, that are tried with every shift
PHASES = np.exp(2j * np.pi * np.arange(8) / 8).astype(np.complex64)
APART = 0.5  # of a steering vector outside the span of the others
CLEAR = 5.0  # standard deviations, by which a shift must lead; the best one is taken regardless
MOST_VOTERS = 16  # so many settle the matter


def voted_links(empties: Sequence[Fit]) -> Iterator[PathSet]:
    """From the users' fits with no paths, the clearest first, on one subcarrier.

    Angles within one beam are first parted, and then left as one, since their sequences may come out mixed.
    """
    voters = empties[:MOST_VOTERS]
    yield from islice(_voted(voters, *bs_angles(voters)), 1)
    links = list(_voted(voters, *bs_angles(voters, APART)))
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
    returned = (conditions.back(sequences) * conditions.elements.conj()).astype(np.complex64)
    first, second = grid.spectrum(returned[:, None] * phase.dechirps)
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
