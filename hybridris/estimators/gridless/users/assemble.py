"""The whole link from a vote on some of its paths, where each user has very few pilots.

Notes
-----
Given the chance, each user imitates a missing RIS-BS path with false paths of its own, and so hides it. All is
therefore fitted on evened data, where that pays less. A new RIS-BS path is sought behind each user's strongest paths
alone, and is judged by finding every user's paths anew through it.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from hybridris.estimators.gridless.angles import fine_angles
from hybridris.estimators.gridless.detect import peaks
from hybridris.estimators.gridless.few_pilots import user_paths
from hybridris.estimators.gridless.model import Fit, best_of
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.gridless.refine import refine
from hybridris.estimators.gridless.search import ALLOWANCE, Search
from hybridris.estimators.gridless.users.arrow import stepped
from hybridris.estimators.gridless.users.group import Group, best_group
from hybridris.types import RealArray, power

ROUNDS = 6
DEPTHS = (1, 2, 3)  # how many of each user's paths are kept while a RIS-BS path is sought
OFFERS = 2  # at each depth


def relinked(group: Group, link: PathSet, width: int = 1) -> Group:
    """On ``link``, with each user's paths found anew, and all refined together."""
    group = group.with_fits(_anew(fit.with_paths(link=link), width) for fit in group.fits)
    for _ in range(2 if any(len(fit.user) for fit in group.fits) else 0):
        group = stepped(group, link.taken([]))
    return group


def _anew(fit: Fit, width: int) -> Fit:
    return best_of(refine(fit), user_paths(fit.emptied(), width))


def with_more_paths(fit: Fit) -> Fit:
    return Search(fit.emptied(), ALLOWANCE / 4, users_only=True).grow(refine(fit), 1)


def assembled(group: Group) -> Iterator[Group]:
    """Ever better groups, each with one RIS-BS path more, fewer or other than the last."""
    for _ in range(ROUNDS):
        best = best_group(group, *(relinked(group, link) for link in _changed(group)))
        if best.score > group.score - 1:
            return
        yield (group := relinked(best, best.link, 2))


def _changed(group: Group) -> Iterator[PathSet]:
    link, tried = group.link, set[int]()
    for base in (link, *[link.strongest(len(link) - 1)] * (len(link) > 2)):
        for depth in DEPTHS if base is link else DEPTHS[1:2]:
            fits = [refine(fit.with_paths(base, fit.user.strongest(depth))) for fit in group.fits if len(fit.user)]
            for cell, row in _offers(fits) if fits else ():
                if base is not link or tried.isdisjoint((cell - 1, cell, cell + 1)):
                    tried.add(cell)
                    yield base.joined(row)
    if len(link) > 2:
        yield link.strongest(len(link) - 1)


def _offers(fits: Sequence[Fit]) -> Iterator[tuple[int, RealArray]]:
    """New RIS-BS paths with their gains and cells. Evened data part close BS angles, so those are scanned finely."""
    first = fits[0]
    angles, grid = fine_angles(first), first.data.ris_grid
    steering = first.weighed(angles.at_bs)[0]
    norms = power(steering).sum(axis=1)
    returned = sum(fit.conditions.back(steering.conj() @ fit.residual[0]) * fit.user_channel.conj() for fit in fits)
    matches = grid.spectrum(np.asarray(returned, np.complex64)[None])[0]
    weight = sum(float(power(fit.user_channel[0]) @ fit.conditions.pattern_energies) for fit in fits)
    energies = power(matches) / norms[:, None]
    for along_z, along_y in peaks(energies.max(axis=0).reshape(grid.cells[::-1]), OFFERS):
        cell = along_z * grid.cells[0] + along_y
        angle = int(energies[:, cell].argmax())
        path = angles.taken([angle]).with_values(
            "ris_phase", angles.layout.phase("ris").steered(grid.steps(along_z, along_y))
        )
        gain = matches[angle, cell] / (norms[angle] * weight * path.at_ris[0, :, 0])  # scans count from element 0
        yield cell, path.with_gains(gain).values
