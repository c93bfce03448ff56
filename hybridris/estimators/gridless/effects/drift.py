"""A frequency offset, which turns pilot t by exp(j2π · turns · t/T). The channel is that of the first pilot."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar

from hybridris.channel.impairments import drift
from hybridris.estimators.gridless.effects.base import LOST_SHARE, Effect, tested
from hybridris.estimators.gridless.effects.phase_noise import PhaseNoise
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Cascade, Whole
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.estimators.gridless.proposals.paths import centred
from hybridris.estimators.symptoms import TONE_STEPS, chance_share, mimicry, strongest_tone
from hybridris.types import Array, energy, power

OPENING_CHANCE = 1e-4  # that a cascade alone holds as strong a tone
MIMICRY = 0.5  # a tone that a path through the RIS could give is no sign of drift
CLEARLY = 8.0  # by which a tone must beat the steady one, in the energy that a random sequence holds
LEAD = 1.25  # by which the best path under a drift must beat the best under none


class Drift(Nuisance):
    name = "drift_turns"
    penalty = 6.0

    def exponent(self, axis: Axis, size: int) -> Array | float:
        return self.values[0] * _ramp(size) if axis == "pilots" else 0.0

    def columns(self, fit: Cascade) -> Whole:
        return Whole(fit.conditions.project(fit.expected * _ramp(fit.data.pilots)))

    def learnt(self, fit: Fit) -> Self:
        return replace(self, variances=np.maximum(self.values**2, self.posterior if self.posterior is not None else 0))


def _ramp(pilots: int) -> Array:
    return 2j * np.pi * np.arange(pilots) / pilots


def _turned(fit: Fit, turns: float) -> Fit:
    return fit.with_block(Drift(np.array([turns]), np.array([max(turns**2, 1e-12)])))


def initialise(empty: Fit) -> Fit:
    """A direct path shows the drift as the frequency of its tone."""
    pilots = empty.data.pilots
    received = empty.residual.reshape(-1, pilots)
    tone = strongest_tone(received)
    if pilots < 3 or tone.share < chance_share(pilots, OPENING_CHANCE / pilots, round(len(empty.data.band) ** 0.5)):
        return empty

    def rest(turns: float) -> float:
        steadied = received * drift(pilots, -turns)
        return energy(steadied - steadied.mean(axis=1, keepdims=True))

    around = (tone.turns - 1 / TONE_STEPS, tone.turns + 1 / TONE_STEPS)
    turns = float(minimize_scalar(rest, bounds=around, method="bounded", options={"xatol": 1e-9}).x)
    if rest(0) < (1 + CLEARLY / pilots) * rest(turns):
        return empty
    if abs(turns) > 0.5 and mimicry(empty.data.training, empty.data.surface.shape, turns) > MIMICRY:
        return empty
    return _turned(empty, turns)


def moves(fit: Fit) -> list[Proposal]:
    if Drift.name in fit.blocks or PhaseNoise.name not in fit.blocks:
        ramp = _ramp(fit.data.pilots)  # the gains have taken up its mean
        return tested(
            fit, Drift.at_zero(1), Whole(fit.conditions.project(fit.expected * (ramp - ramp.mean()))), imitable=True
        )
    # Phase noise can stand in for a drift, but would leave the channel turned to the middle of the block.
    noise = fit.blocks[PhaseNoise.name]
    ramp = _ramp(len(noise.values)).imag
    turns, offset = np.polyfit(ramp, noise.values, 1)
    rest = noise.values - turns * ramp - offset
    predicted = len(ramp) / 2 * float(np.log(noise.deviation**2 / (noise.deviation**2 - np.var(turns * ramp))))

    def straightened() -> Fit:
        variances = np.full(len(rest), noise.deviation**2 - np.var(turns * ramp))
        steadied = _turned(fit, turns).with_block(replace(noise, values=rest, variances=variances))
        return steadied.with_paths(user=fit.user.with_gains(fit.user.gains * np.exp(1j * offset)))

    return [Proposal(predicted - Drift.penalty, straightened, predicted - Drift.penalty)]


def restarts(fit: Fit, desperate: bool) -> Iterator[Fit]:
    """Past half a turn no path stands out, so the first one is sought together with the drift."""
    if desperate or Drift.name in fit.blocks or fit.misfit < LOST_SHARE:
        return
    empty, pilots, phase = fit.emptied(), fit.data.pilots, fit.user.layout.phase("ris")
    beams = fit.data.bs_grid.beams(empty.residual.astype(np.complex64))
    strongest = centred(beams[:, power(beams).sum(axis=(0, 2)).argmax()], empty.link)
    back_projection = fft.fft(strongest[:, None] * empty.conditions.single_training.conj(), 2 * pilots)
    best = np.array([fit.data.ris_grid.ring_scan(rows, phase).max() for rows in np.moveaxis(back_projection, 2, 0)])
    if best.max() > LEAD * best[0]:
        yield _turned(empty, float(fft.fftfreq(2 * pilots)[best.argmax()] * pilots))


def sizes(fit: Fit) -> dict[str, float]:
    return {Drift.name: float(fit.blocks[Drift.name].values[0])} if Drift.name in fit.blocks else {}


WORDS = {Drift.name: lambda turns: f"drift of {turns:.2g} turns over the block, as from a frequency offset"}
EFFECT = Effect(sizes, WORDS, initialise=initialise, moves=moves, restarts=restarts)
