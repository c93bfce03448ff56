"""This effect is an independent phase error on each pilot."""

import numpy as np

from hybridris.estimators.diagnostics import compute_share_threshold
from hybridris.estimators.gridless.effects.base import MOST_VALUES, Effect, propose_nuisance, report_deviation
from hybridris.estimators.gridless.model.fit import RARE_CHANCE, Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.forward import Cascade, Outer
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.types import Array, energy

STEADY = 0.25  # nepers rms. A direct path that is strong enough to show the phases varies less in amplitude.
LOPSIDED = 4.0  # the least ratio of the variances of its phase and amplitude. The cascade disturbs both alike.
FEWEST_PILOTS = 8  # from which those two variances can be compared
LEAST_MEDIAN = 0.04  # of the variance; Gaussian phases give 0.45. Under a beam sweep, a path moves only a few phases.


class PhaseNoise(Nuisance):
    """PhaseNoise holds the phase error of each pilot, (T,), in radians."""

    name = "phase_noise_deg"

    def compute_exponent(self, axis: Axis, size: int) -> Array | None:
        return 1j * self.values if axis == "pilots" else None

    def make_columns(self, cascade: Cascade) -> Outer:
        return Outer(1j * cascade.expected.mT, cascade.conditions.project(np.eye(len(self.values)))[None])

    def predict_channel_error(self, user: UserFit) -> float:
        """Return the variance of the mean phase, which the channel takes up, plus the risk of a hidden drift.

        If the trend of the phases is a drift, the channel is rotated by half of that trend. The odds are even.
        """
        ramp = np.linspace(-1, 1, len(self.values))
        rotation = ramp @ self.values / (ramp @ ramp)
        return float(self.variances.mean() / len(self.values) + 1 - np.cos(rotation))


def initialise(empty: Fit) -> Fit:
    """Read the phases from a strong direct path. Under one, even slight phase noise would bury the cascade."""
    received = empty.user.conditions.derotated.reshape(-1, empty.data.pilots)
    steady, pilots = received.mean(axis=1), empty.data.pilots
    if pilots * energy(steady) < compute_share_threshold(pilots, RARE_CHANCE) * energy(received):
        return empty
    along = steady.conj() @ received
    amplitudes, phases = np.abs(along), np.angle(along)
    if not (FEWEST_PILOTS <= pilots <= MOST_VALUES and amplitudes.all()):
        return empty
    wobble = np.log(amplitudes).var()
    is_sparse = np.median((phases - np.median(phases)) ** 2) < LEAST_MEDIAN * phases.var()
    if wobble > STEADY**2 or phases.var() <= LOPSIDED * max(wobble, 1e-20) or is_sparse:
        return empty
    return empty.with_nuisances(PhaseNoise(phases - phases.mean(), np.full(pilots, phases.var())))


def propose(fit: Fit) -> list[Proposal]:
    return propose_nuisance(fit, PhaseNoise.at_zero(fit.data.pilots))


def report(fit: Fit) -> dict[str, float]:
    return report_deviation(fit, PhaseNoise, np.pi / 180)


PHRASES = {PhaseNoise.name: lambda rms: f"phase noise of {rms:.2g}° rms from pilot to pilot"}
EFFECT = Effect(initialise=initialise, propose=propose, report=report, phrases=PHRASES, order=20)
