"""An error in the phase and in the gain of each BS antenna, up to a BS that was never calibrated.

Notes
-----
For paths with unrelated pilot sequences, R = Y Yᴴ is a Toeplitz matrix r turned by the errors: R_mn = a_m r_{m−n} a*_n.
So R_{m+1,n+1} R*_mn = |r_{m−n}|² b_m b*_n with b_m = a_{m+1} a*_m, and its leading eigenvector gives the phases
without any steering vector. A linear phase stays open; it shifts all BS angles alike, and leaves G as it is. On a band
it does not, since angles squint and errors do not, and so there it is searched for.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybridris.channel.impairments import NEPERS_PER_DB
from hybridris.estimators.gridless.effects.base import LARGEST_BLOCK, Effect, size_of, tested
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Cascade, Outer
from hybridris.estimators.gridless.model.grid import Grid
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.estimators.gridless.model.terms import centred
from hybridris.types import Array, ComplexArray, RealArray, power

SHARPER = 1.3  # by which calibration must sharpen the beams; smaller errors are found once the paths are near
UNCALIBRATED_DEG = 60  # rms; a uniform phase has 104
PHASE_PRICE = 2.0  # in log-likelihood; a free phase gains over half of this from noise alone
POWER_STEPS = 12
FEW_ANTENNAS = 32  # with more, the errors spread over too many BS directions for false paths to take them up
ECHO = 0.7  # correlation of two paths' pilot sequences from which the weaker may be a copy of the stronger
ECHOES = 2  # so many copies are no coincidence
SLOPES = ((1.0, 17), (1 / 8, 9), (1 / 32, 9))  # the reach and the number of the linear phases tried, in turn
START_DEVIATION = 0.15  # in radians and nepers, until the errors' own is learnt


class BsPhases(Nuisance):
    name = "bs_error_deg"
    axis = "antennas"
    unit: complex = 1j

    def exponent(self, axis: Axis, size: int) -> Array | float:
        return self.unit * self.values if axis == self.axis else 0.0

    def columns(self, fit: Cascade) -> Outer:
        return Outer(np.eye(len(self.values), dtype=complex)[None], self.unit * (fit.beams.mT @ fit.sequences))


class BsGains(BsPhases):
    name = "bs_error_db"
    unit = 1


def _steps(covariance: ComplexArray, ahead: Array, behind: Array) -> ComplexArray:
    """b for the pairs of neighbouring antennas ``ahead`` and ``behind``, up to a common phase."""
    closure = (
        covariance[np.ix_(ahead.ravel(), ahead.ravel())] * covariance[np.ix_(behind.ravel(), behind.ravel())].conj()
    )
    np.fill_diagonal(closure, np.abs(closure - np.diag(closure.diagonal())).max(axis=1))  # noise sits there
    steps = closure[:, np.abs(closure).sum(axis=0).argmax()]
    for _ in range(POWER_STEPS):
        steps = closure @ np.exp(1j * np.angle(steps))
    return np.exp(1j * np.angle(steps * steps.sum().conj())).reshape(ahead.shape)


def blind_phases(received: ComplexArray, bs_shape: tuple[int, int]) -> RealArray:
    """The antennas' phase errors, (M,), from Y (K, M, T) alone."""
    covariance = (received @ received.conj().mT).sum(axis=0)
    places = np.arange(len(covariance)).reshape(bs_shape[::-1])
    errors = np.ones(places.shape, dtype=complex)
    if bs_shape[0] > 1:
        errors[:, 1:] = np.cumprod(_steps(covariance, places[:, 1:], places[:, :-1]), axis=1)
    if bs_shape[1] > 1:
        between_rows = (_steps(covariance, places[1:], places[:-1]) * errors[:-1] / errors[1:]).sum(axis=1)
        errors[1:] *= np.exp(1j * np.cumsum(np.angle(between_rows)))[:, None]
    return np.angle(errors * errors.sum().conj()).ravel()


def _beam_powers(received: ComplexArray, grid: Grid) -> RealArray:
    """Over their mean."""
    beams = power(grid.beams(received)).sum(axis=(0, 2))
    return np.maximum(beams / beams.mean(), 1e-12)


def _best_slope(
    phases: RealArray, grid: Grid, cost: Callable[[RealArray, RealArray], float]
) -> tuple[RealArray, RealArray]:
    """``phases`` less the linear phase of least ``cost``, and its steps over π. The cost is given both."""
    places, best = np.pi * np.column_stack(centred(grid.shape)), np.zeros(2)

    def tilted(steps: RealArray) -> tuple[RealArray, RealArray]:
        return np.angle(np.exp(1j * (phases - places @ steps))), steps

    for axis in (axis for axis in (0, 1) if grid.shape[axis] > 1):
        for reach, count in SLOPES:
            trials = best + np.outer(np.linspace(-reach, reach, count), np.eye(2)[axis])
            best = min(trials, key=lambda steps: cost(*tilted(steps)))
    return tilted(best)


def sharpened(fit: Fit) -> Fit:
    """With the linear phase of an uncalibrated BS that the squint of the paths asks for."""
    block = fit.blocks.get(BsPhases.name)
    if fit.data.band.is_narrow or fit.known or block is None or np.degrees(block.deviation) < UNCALIBRATED_DEG:
        return fit
    phase, centre = fit.link.layout.phase("bs"), float(fit.data.band.scales.mean())
    axes = [side > 1 for side in phase.shape]

    def moved(phases: RealArray, steps: RealArray) -> Fit:
        before = fit.link["bs_phase"]
        cosines = phase.steps(before) + steps[axes] / centre
        turns = np.round(cosines / 2)  # each path keeps to the cosines that exist
        unit = phase.steered(np.ones(2))
        link = fit.link.with_values("bs_phase", (cosines - 2 * turns / centre) * unit)
        signs = (-1.0) ** (turns @ (np.array(phase.shape)[axes] - 1))
        return fit.with_paths(link=link.with_gains(signs * link.gains)).with_block(replace(block, values=phases))

    return moved(*_best_slope(block.values, fit.data.bs_grid, lambda *slope: moved(*slope).noise))


def initialise(empty: Fit) -> Fit:
    received, grid = empty.residual, empty.data.bs_grid
    if empty.known or not 3 <= received.shape[1] <= LARGEST_BLOCK or not received.any():
        return empty

    def calibrated(phases: RealArray) -> RealArray:
        return _beam_powers(received * np.exp(-1j * phases)[:, None], grid)

    phases = blind_phases(received, grid.shape)
    before, after = _beam_powers(received, grid), calibrated(phases)
    if not grid.band.is_narrow and after.var() > SHARPER**0.5 * before.var():
        phases = _best_slope(phases, grid, lambda tilted, _: -calibrated(tilted).var())[0]
        after = calibrated(phases)
    # The log-likelihood of Gaussian beams, for each antenna.
    gain = received[:, 0].size * float(np.log(before / after).mean())
    if after.var() <= SHARPER * before.var() or gain < PHASE_PRICE:
        return empty
    return empty.with_block(BsPhases(phases, np.full(len(phases), np.mean(phases**2))))


def moves(fit: Fit) -> list[Proposal]:
    return [move for kind in (BsPhases, BsGains) for move in tested(fit, kind.at_zero(fit.residual.shape[1]))]


def without_echoes(fit: Fit) -> Fit | None:
    """Errors in place of the weak paths that share a stronger one's RIS side: errors copy a path to other BS angles."""
    antennas = fit.residual.shape[1]
    if fit.data.belief or not 3 <= antennas <= FEW_ANTENNAS or len(fit.link) <= ECHOES:
        return None
    order = np.argsort(-power(fit.link.gains))
    sequences = np.hstack(list(fit.sequences[:, order]))
    sequences /= np.linalg.norm(sequences, axis=1, keepdims=True) + 1e-300
    echoes = np.tril(np.abs(sequences @ sequences.conj().T) > ECHO, -1).any(axis=1)
    if echoes.sum() < ECHOES:
        return None
    start = fit.with_paths(link=fit.link.taken(order[~echoes]).plain())
    for kind in (BsPhases, BsGains):
        values = acting[kind.name].values if kind.name in (acting := fit.conditions.acting) else np.zeros(antennas)
        start = start.with_block(kind(values, np.full(antennas, np.mean(values**2) + START_DEVIATION**2)))
    return start


def sizes(fit: Fit) -> dict[str, float]:
    return size_of(fit, BsPhases, np.pi / 180) | size_of(fit, BsGains, NEPERS_PER_DB)


def _phases_in_words(rms: float) -> str:
    if rms > UNCALIBRATED_DEG:
        return "uncalibrated BS phases, so the BS angles are known only up to a common shift"
    return f"BS phase errors of {rms:.2g}° rms"


WORDS = {BsPhases.name: _phases_in_words, BsGains.name: lambda rms: f"BS gain errors of {rms:.2g} dB rms"}
EFFECT = Effect(sizes, WORDS, (BsPhases, BsGains), initialise, moves)
