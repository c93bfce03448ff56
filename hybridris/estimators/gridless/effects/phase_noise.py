"""An independent phase error on each pilot."""

import numpy as np

from hybridris.estimators.gridless.effects.base import LARGEST_BLOCK, Effect, size_of, tested
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Cascade, Outer
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.estimators.symptoms import chance_share
from hybridris.types import Array, energy

STEADY = 0.25  # a direct path's amplitude varies by less than this, rms, if it is strong enough to show the phases
LOPSIDED = 4.0  # a cascade disturbs a direct path's phase and amplitude alike; phase noise, the phase this much more
FEWEST_PILOTS = 8
OPENING_CHANCE = 1e-3  # that a cascade alone has as much in its mean; over few pilots its amplitude is often steady


class PhaseNoise(Nuisance):
    name = "phase_noise_deg"

    def exponent(self, axis: Axis, size: int) -> Array | float:
        return 1j * self.values if axis == "pilots" else 0.0

    def columns(self, fit: Cascade) -> Outer:
        return Outer(1j * fit.expected.mT, fit.conditions.project(np.eye(len(self.values)))[None])


def initialise(empty: Fit) -> Fit:
    """Under a strong direct path even slight phase noise buries the cascade, but that path measures it."""
    received = empty.conditions.steadied.reshape(-1, empty.data.pilots)
    steady = received.mean(axis=1)
    along = steady.conj() @ received
    amplitudes, phases = np.abs(along), np.angle(along)
    if not (FEWEST_PILOTS <= len(along) <= LARGEST_BLOCK and amplitudes.all()):
        return empty
    if len(along) * energy(steady) < chance_share(len(along), OPENING_CHANCE) * energy(received):
        return empty
    wobble = np.log(amplitudes).var()
    if wobble > STEADY**2 or phases.var() <= LOPSIDED * max(wobble, 1e-20):
        return empty
    phases -= phases.mean()
    return empty.with_block(PhaseNoise(phases, np.full(len(phases), energy(phases) / len(phases))))


def moves(fit: Fit) -> list[Proposal]:
    return tested(fit, PhaseNoise.at_zero(fit.data.pilots), imitable=True)


def sizes(fit: Fit) -> dict[str, float]:
    return size_of(fit, PhaseNoise, np.pi / 180)


WORDS = {PhaseNoise.name: lambda rms: f"phase noise of {rms:.2g}° rms from pilot to pilot"}
EFFECT = Effect(sizes, WORDS, initialise=initialise, moves=moves)
