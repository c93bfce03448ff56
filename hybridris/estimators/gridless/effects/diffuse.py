"""Scattering on the user's side: a Gaussian part δh of h, with an angular spectrum that is learnt.

Notes
-----
The values are the weights of the N orthogonal plane waves on each subcarrier. Their variances follow MacKay's update,
smoothed over the band and over neighbouring directions. A flat spectrum is a rough surface, and a narrow one a
scatterer near a path. The width of the smoothing is the one under which the neighbours of each weight predict it best.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from hybridris.estimators.gridless.effects.base import LARGEST_BLOCK, Effect, relative, tested
from hybridris.estimators.gridless.effects.ris_errors import RisPhases
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Cascade, Elementwise
from hybridris.estimators.gridless.model.nuisance import LEAST_VARIANCE, Nuisance
from hybridris.estimators.gridless.proposals.paths import propose_first_paths
from hybridris.types import ComplexArray, RealArray, energy, power

WIDTHS = (2.0, 5.0, 12.0)  # of the smoothing, rms, in the number of directions that a line array would take in
FLAT_SHARE = 0.02  # of the smoothing spreads over all directions, so that no variance dies out for good
WEAK = 12.0  # penalties; the energy in noise powers of a path that scattering could have made
FEWEST_WEAK = 3  # fewer are nothing unusual
STRONG_SHARE = 0.02  # of the user's energy; a weaker path may be part of what is scattered
TURNED = 1.5  # scattering changes phases and amplitudes alike; errors of the elements, the phases this much more
MOST_ENTRIES = 2**24  # of the N × N factors that a joint step holds, one for each user and subcarrier
FLAT_ODDS = 4.0  # log odds in favour of a flat spectrum


class Diffuse(Nuisance):
    name = "diffuse_db"
    grows = True
    penalty = 10.0  # several paths that are each too weak to be found look a little like it

    def scattered(self, shape: tuple[int, int]) -> ComplexArray:
        return fft.ifft2(self.values.reshape(-1, *shape[::-1]), norm="ortho").reshape(-1, shape[0] * shape[1])

    def columns(self, fit: Cascade) -> Elementwise:
        return Elementwise(np.ones_like(fit.user_channel), fit.data.surface.shape)

    def learnt(self, fit: Fit) -> Self:
        shape, rows = fit.data.surface.shape, fit.user_channel.shape
        energies, determined = power(self.values).reshape(rows), np.clip(self.determined, 1e-9, 1 - 1e-12).reshape(rows)
        # What the data alone say of each weight: a measurement, and its variance.
        measured, error = energies / determined**2, self.variances.reshape(rows) * (1 / determined - 1)
        energies, determined = energies.mean(axis=0), determined.mean(axis=0)

        def distance(variances: RealArray | float) -> float:
            return float((np.log(variances + error) + measured / (variances + error)).sum())

        flat = super().learnt(fit).variances[: rows[1]]
        best, least = flat, distance(flat) - FLAT_ODDS
        for width in WIDTHS:
            (above, own), (below, _) = _smoothed(energies, shape, width), _smoothed(determined, shape, width)
            if (found := distance((above - own * energies) / (below - own * determined))) < least:
                best, least = above / below, found
        return replace(self, variances=np.tile(np.maximum(best, LEAST_VARIANCE), rows[0]))


def _smoothed(values: RealArray, shape: tuple[int, int], width: float) -> tuple[RealArray, float]:
    """With the weight that each value has in its own mean."""
    sigma = width if min(shape) == 1 else np.sqrt(width / np.sqrt(2 * np.pi))
    impulse = np.eye(1, len(values))
    near, kernel = (gaussian_filter(one.reshape(shape[::-1]), sigma, mode="wrap").ravel() for one in (values, impulse))
    return near + FLAT_SHARE * values.mean(), float(kernel[0])


def moves(fit: Fit) -> list[Proposal]:
    """Also in place of the weak user paths, which may be no more than its highest peaks."""
    size, elements = fit.user_channel.size, fit.data.surface.elements
    if elements > LARGEST_BLOCK or fit.data.users * size * elements > MOST_ENTRIES:
        return []
    block = Diffuse(np.zeros(size, complex), np.ones(size))
    found = tested(fit, block)
    strong = fit.strengths[1] >= min(WEAK * fit.data.user_penalty, fit.strengths[1].max())
    if found and np.sum(~strong) >= FEWEST_WEAK:
        bare = fit.with_paths(user=fit.user.taken(strong))
        found += [
            replace(move, predicted=move.predicted - (bare.score - fit.score) / 2) for move in tested(bare, block)
        ]
    return [max(found, key=lambda move: move.predicted)] if found else []


def restarts(fit: Fit, desperate: bool) -> Iterator[Fit]:
    """Where h is mostly scattering, as on an uncalibrated RIS, one RIS-BS path gives enough of it to show the rest."""
    if desperate and not fit.grows and not fit.known:
        empty = fit.emptied()
        for start in (
            move.apply() for move in propose_first_paths(empty.with_paths(empty.link.plain(), empty.user.plain()), 1, 1)
        ):
            yield from (move.apply() for move in moves(start))


def simpler(fit: Fit) -> Iterator[Fit]:
    """Errors of the elements in place of scattering that turns the strong paths far more than it scales them."""
    if Diffuse.name not in fit.blocks or RisPhases.name in fit.conditions.acting or fit.data.shares_link:
        return
    user = fit.user.taken(fit.strengths[1] > STRONG_SHARE * fit.strengths[1].sum())
    paths = user.gains @ user.at_ris
    beats = ((fit.user_channel - paths) * paths.conj()).sum(axis=0)
    if energy(beats.imag) > TURNED * energy(beats.real):
        weights = power(paths).sum(axis=0)
        phases = beats.imag / (weights + 0.1 * weights.mean())
        errors = RisPhases(phases, np.full(len(phases), 2 * np.mean(phases**2)))
        yield fit.with_blocks([*(one for one in fit.blocks.values() if one.name != Diffuse.name), errors]).with_paths(
            user=user
        )


def share(fit: Fit) -> float:
    """The energy of δh over that of the user's paths."""
    if Diffuse.name not in fit.blocks:
        return 0.0
    paths = max(energy(fit.user.gains @ fit.user.at_ris), 1e-30)
    return fit.user_channel.size * fit.blocks[Diffuse.name].deviation ** 2 / paths


def sizes(fit: Fit) -> dict[str, float]:
    return {Diffuse.name: 10 * float(np.log10(share(fit)))} if Diffuse.name in fit.blocks else {}


WORDS = {Diffuse.name: lambda level: f"diffuse scattering, {relative(level)} the user's paths"}
EFFECT = Effect(sizes, WORDS, moves=moves, restarts=restarts, simpler=simpler)
