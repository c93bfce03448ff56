"""This effect is a frequency offset, which multiplies pilot t by exp(j2π · turns · t/T).

The estimate is the channel at the first pilot.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from hybridris.channel.impairments import compute_drift
from hybridris.estimators.diagnostics import TONE_STEPS, compute_share_threshold, find_strongest_tone, measure_mimicry
from hybridris.estimators.gridless.effects.base import LEAD, Effect, propose_nuisance
from hybridris.estimators.gridless.effects.phase_noise import PhaseNoise
from hybridris.estimators.gridless.model.fit import RARE_CHANCE, Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.forward import Cascade, Whole
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.estimators.gridless.proposals.delays import centre_delays
from hybridris.estimators.gridless.search.diagnosis import is_plausible
from hybridris.estimators.gridless.search.tuning import LOST_MISFIT
from hybridris.types import Array, energy

MIMICRY = 0.5  # of its energy. If a path through the RIS can put more into a tone, even a pure tone may be that path.
TONE_LEAD = 8.0  # in the energy that a random sequence has at one frequency, by which a tone must beat the steady one


class Drift(Nuisance):
    """Drift holds one value: the turns of the phase over the block."""

    name = "drift_turns"

    def compute_exponent(self, axis: Axis, size: int) -> Array | None:
        return self.values[0] * _make_ramp(size) if axis == "pilots" else None

    def make_columns(self, cascade: Cascade) -> Whole:
        return Whole(cascade.conditions.project(cascade.expected * _make_ramp(cascade.data.pilots)))

    def learn(self, user: UserFit) -> Self:
        return replace(self, variances=np.maximum(self.values**2, self.posterior if self.posterior is not None else 0))


def _make_ramp(pilots: int) -> Array:
    return 2j * np.pi * np.arange(pilots) / pilots


def _add_drift(fit: Fit, turns: float) -> Fit:
    return fit.with_nuisances(Drift(np.array([turns]), np.array([max(turns**2, 1e-12)])))


def initialise(empty: Fit) -> Fit:
    """Read the drift from a direct path, which appears as a tone."""
    pilots = empty.data.pilots
    received = empty.user.residual.reshape(-1, pilots)
    tone = find_strongest_tone(received.astype(np.complex64))
    chance = RARE_CHANCE / (10 * pilots)
    if pilots < 3 or tone.share < compute_share_threshold(pilots, chance, round(len(empty.data.band) ** 0.5)):
        return empty

    def measure_rest(turns: float) -> float:
        derotated = received * compute_drift(pilots, -turns)
        return energy(derotated - derotated.mean(axis=1, keepdims=True))

    around = (tone.turns - 1 / TONE_STEPS, tone.turns + 1 / TONE_STEPS)
    turns = float(minimize_scalar(measure_rest, bounds=around, method="bounded", options={"xatol": 1e-9}).x)
    if measure_rest(0) < (1 + TONE_LEAD / pilots) * measure_rest(turns):
        return empty
    # A tone is no sign of drift if a path through the RIS could put about as much of its energy there.
    mimicry = measure_mimicry(empty.data.training.matrix, empty.data.surface.shape, turns) if abs(turns) > 0.5 else 0
    if mimicry > min(MIMICRY, tone.share / LEAD):
        return empty
    return _add_drift(empty, turns)


def propose(fit: Fit) -> list[Proposal]:
    """Propose a drift, from the residual or else from the linear part of the phase noise that has been fitted."""
    user, ramp = fit.user, _make_ramp(fit.data.pilots)
    if Drift.name in fit.nuisances:
        return []
    noise = fit.nuisances.get(PhaseNoise.name)
    if noise is None:
        # The gains have absorbed the mean of the ramp.
        column = Whole(user.conditions.project(user.expected * (ramp - ramp.mean())))
        return propose_nuisance(fit, Drift.at_zero(1), column)
    # Phase noise can imitate a drift, but the channel would then have the phase of the middle of the block.
    turns, offset = np.polyfit(ramp.imag, noise.values, 1)
    variance = noise.deviation**2 - np.var(turns * ramp.imag)

    def straighten() -> Fit:
        rest = replace(noise, values=noise.values - turns * ramp.imag - offset, variances=np.full(len(ramp), variance))
        derotated = _add_drift(fit, turns).with_nuisances(rest)
        return derotated.with_paths(user=user.paths.with_gains(user.paths.gains * np.exp(1j * offset)))

    predicted = len(ramp) / 2 * float(np.log(noise.deviation**2 / variance)) - Drift.odds
    return [Proposal(Drift.name, straighten, predicted, distinct=True)]


def restart(fit: Fit) -> Iterator[Proposal]:
    """Seek the first path together with the drift. Beyond half a turn, no path stands out without it."""
    if Drift.name in fit.nuisances or (fit.misfit < LOST_MISFIT and is_plausible(fit)):
        return
    empty, pilots, phase = fit.start_over(), fit.data.pilots, fit.data.user_layout.get_phase("ris")
    strongest = centre_delays(empty.user.residual_beams[:, empty.user.beam_powers[0].argmax()], empty.link)
    rows = fft.fft(strongest[:, None] * empty.user.training.single.conj(), 2 * pilots)
    best = np.array([fit.data.ris_grid.scan_rings(row, phase)[0].max() for row in np.moveaxis(rows, 2, 0)])
    if best.max() > LEAD * best[0]:
        yield Proposal("drift", partial(_add_drift, empty, float(fft.fftfreq(2 * pilots)[best.argmax()] * pilots)))


def report(fit: Fit) -> dict[str, float]:
    return {Drift.name: float(fit.nuisances[Drift.name].values[0])} if Drift.name in fit.nuisances else {}


PHRASES = {Drift.name: lambda turns: f"drift of {turns:.2g} turns over the block, as from a frequency offset"}
EFFECT = Effect(initialise=initialise, propose=propose, restart=restart, report=report, phrases=PHRASES, order=10)
