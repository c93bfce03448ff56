"""The BS angles from the energy of the pilots alone, before any path is known."""

from collections.abc import Sequence

import numpy as np

from hybridris.dictionary.atoms import grid_cosines, spectrum
from hybridris.estimators.gridless.band import NARROW
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.symptoms import noise_quantile
from hybridris.types import ComplexArray, RealArray, energy, power

MOST_ANGLES = 5
FINE = 8  # cells in a beam
FINE_ANGLES = 128
ALIKE = 0.15  # rad rms of squint, within which the subcarriers around the middle one are taken together
STEPS = 6
DISTINCT = 0.01  # of a steering vector must lie outside the span of the others
CHANCE = 1e-3  # that noise passes for an angle


def bs_angles(empties: Sequence[Fit], distinct: float = DISTINCT) -> tuple[PathSet, ComplexArray]:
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
