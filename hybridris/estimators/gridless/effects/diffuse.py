"""This effect is scattering on the user's side: a Gaussian part δh of h, with an angular spectrum that is learnt.

Notes
-----
The values are the weights of the N orthogonal plane waves on each subcarrier. Their variances follow MacKay's update,
smoothed over the band and over neighbouring directions. A flat spectrum is a rough surface, and a narrow one a
scatterer near a path. The width of the smoothing is the one under which the neighbours of each weight predict it best.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Self

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

from hybridris.estimators.gridless.effects.base import (
    LEAD,
    MOST_VALUES,
    Effect,
    describe_level,
    keep_link,
    propose_nuisance,
)
from hybridris.estimators.gridless.effects.ris_errors import RisPhases
from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.forward import Cascade, Elementwise
from hybridris.estimators.gridless.model.nuisance import LEAST_VARIANCE, Nuisance
from hybridris.estimators.gridless.proposals.angles import find_link
from hybridris.estimators.gridless.proposals.paths import propose_user_paths
from hybridris.estimators.gridless.search.steps import Batch
from hybridris.estimators.gridless.search.tuning import FULL_SHARE, LOST_MISFIT, SMALL_MISFIT, STALL_SHARE
from hybridris.types import ComplexArray, RealArray, energy, power

WIDTHS = (2.0, 5.0, 12.0)  # of the smoothing, rms, in the number of directions that a line array would take in
FLAT_SHARE = 0.02  # of the smoothing spreads over all directions, so that no variance stays at zero
WEAK = 12.0  # times the penalty of a path. A path with less energy, in noise powers, may be a peak of the scattering.
MOST_ENTRIES = 2**24  # of the N × N factors that a batch step holds, one for each user and subcarrier


class Diffuse(Nuisance):
    """Diffuse holds the complex weights of the plane waves of δh, (K·N,)."""

    name = "diffuse_db"
    dense = True
    odds = 10.0  # several paths that are each too weak to be found look a little like it

    def compute_scattered(self, shape: tuple[int, int]) -> ComplexArray:
        return fft.ifft2(self.values.reshape(-1, *shape[::-1]), norm="ortho").reshape(-1, shape[0] * shape[1])

    def make_columns(self, cascade: Cascade) -> Elementwise:
        return Elementwise(np.ones_like(cascade.h), cascade.data.surface.shape)

    def predict_channel_error(self, user: UserFit) -> float:
        return 0.0 if self.posterior is None else float(self.posterior.sum()) / energy(user.h)

    def learn(self, user: UserFit) -> Self:
        """Update the angular spectrum, with the width of smoothing that predicts each weight best."""
        shape, rows = user.data.surface.shape, user.h.shape
        energies, determined = power(self.values).reshape(rows), np.clip(self.determined, 1e-9, 1 - 1e-12).reshape(rows)
        # What the data alone say of each weight: a measurement, and its variance.
        measured, error = energies / determined**2, self.variances.reshape(rows) * (1 / determined - 1)
        energies, determined = energies.mean(axis=0), determined.mean(axis=0)

        def measure_cost(variances: RealArray | float) -> float:
            return float((np.log(variances + error) + measured / (variances + error)).sum())

        flat = super().learn(user).variances[: rows[1]]
        best, least = flat, measure_cost(flat)
        spectra = fft.rfft2(np.reshape([energies, determined], (2, *shape[::-1])))
        for width in WIDTHS:
            response, own = _make_kernel(shape, width)
            above, below = np.abs(fft.irfft2(spectra * response, shape[::-1])).reshape(2, -1)
            if (cost := measure_cost(np.abs(above - own * energies) / (below - own * determined))) < least:
                best, least = above / below, cost
        return replace(self, variances=np.tile(np.maximum(best, LEAST_VARIANCE), rows[0]))


@lru_cache(maxsize=12)
def _make_kernel(shape: tuple[int, int], width: float) -> tuple[ComplexArray, float]:
    """Return the transform of a smoothing kernel over directions, and the weight of each value in its own mean."""
    sigma = width if min(shape) == 1 else np.sqrt(width / np.sqrt(2 * np.pi))
    kernel = gaussian_filter(np.eye(1, shape[0] * shape[1]).reshape(shape[::-1]), sigma, mode="wrap")
    return fft.rfft2(kernel + FLAT_SHARE / kernel.size), float(kernel[0, 0])


def propose(fit: Fit) -> list[Proposal]:
    """Propose scattering in addition to the paths, or in place of the weak user paths, which may be its peaks."""
    user, elements = fit.user, fit.data.surface.elements
    if elements > MOST_VALUES or fit.problem.users * user.h.size * elements > MOST_ENTRIES:
        return []
    diffuse = Diffuse(np.zeros(user.h.size, complex), np.ones(user.h.size))
    found = propose_nuisance(fit, diffuse)
    # Paths that nearly fill their table have absorbed the scattering, however strong they are.
    is_full = len(user.paths) > FULL_SHARE * fit.most_paths
    least = max(WEAK * fit.data.user_penalty, SMALL_MISFIT * user.strengths[1].sum() if is_full else 0)
    strong = user.strengths[1] >= min(least, user.strengths[1].max())
    if found and np.sum(~strong) >= 3:
        link = fit.link.take(user.strengths[0] >= (0 if fit.fixed else min(least / 4, user.strengths[0].max())))
        strong_only = fit.with_paths(link, user.paths.take(strong))
        loss = 0 if is_full else (strong_only.score - fit.score) / 2
        found += [replace(one, predicted=one.predicted - loss) for one in propose_nuisance(strong_only, diffuse)]
    return [replace(max(found, key=lambda one: one.predicted), distinct=False)] if found else []


def restart(fit: Fit) -> Iterator[Proposal]:
    """Start again with scattering, if the misfit is large and yet comes from the BS angles of the link."""
    if fit.misfit <= LOST_MISFIT or not fit.has_paths or fit.is_dense:
        return
    start = keep_link(fit)
    basis = np.linalg.qr(start.user.steering.mT)[0]
    inside = energy(basis.conj().mT @ start.user.residual) / start.user.residual.size
    if inside > (1 - STALL_SHARE) * (1 - fit.data.noise_level):
        for first in propose_user_paths(start, 1):
            yield from (Proposal("scattering", partial(_fit_scattering, one)) for one in propose(first.make()))


def _fit_scattering(start: Proposal) -> Fit:
    return Batch(4, scans=False)(start.make())[0]


def fall_back(fit: Fit) -> Iterator[Proposal]:
    """Start from the RIS-BS paths alone, in case h is mostly scattering."""
    empty = fit.start_over()
    if len(link := empty.link if fit.fixed else find_link(empty)):
        for first in propose_user_paths(empty.with_paths(link=link), 1):
            yield from propose(first.make())


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose RIS phase errors in place of scattering that changes the strong paths more in phase than in amplitude."""
    if Diffuse.name not in fit.nuisances or RisPhases.name in fit.nuisances or fit.problem.holds_link:
        return
    user = fit.user
    strong = user.paths.take(user.strengths[1] > SMALL_MISFIT * user.strengths[1].sum())
    waves = strong.gains @ strong.at_ris
    beats = ((user.h - waves) * waves.conj()).sum(axis=0)
    if energy(beats.imag) > LEAD * energy(beats.real):
        weights = power(waves).sum(axis=0)
        phases = beats.imag / (weights + 0.1 * weights.mean())
        errors = RisPhases(phases, np.full(len(phases), 2 * np.mean(phases**2)))
        yield Proposal(
            "RIS errors for scattering",
            lambda: fit.with_nuisances(errors, without=[Diffuse.name]).with_paths(user=strong),
        )


def report(fit: Fit) -> dict[str, float]:
    """Return the energy of δh over that of the user's paths, in dB."""
    if Diffuse.name not in fit.nuisances:
        return {}
    paths = max(energy(fit.user.paths.gains @ fit.user.paths.at_ris), 1e-30)
    return {Diffuse.name: 10 * float(np.log10(fit.user.h.size * fit.nuisances[Diffuse.name].deviation ** 2 / paths))}


PHRASES = {Diffuse.name: lambda level: f"diffuse scattering, {describe_level(level)} the user's paths"}
EFFECT = Effect(
    propose=propose, restart=restart, order=75, fall_back=fall_back, simplify=simplify, report=report, phrases=PHRASES
)
