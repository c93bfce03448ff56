"""This effect is an error in the phase of each RIS element."""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect, propose_nuisance, report_deviation
from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.forward import Cascade, Elementwise
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.types import Array, energy


class RisPhases(Nuisance):
    """RisPhases are the phase errors of the elements, (N,), in radians."""

    name = "ris_error_deg"
    hardware = "elements"

    def compute_exponent(self, axis: Axis, size: int) -> Array | None:
        return 1j * self.values if axis == "elements" else None

    def make_columns(self, cascade: Cascade) -> Elementwise:
        return Elementwise(1j * cascade.h)

    def predict_channel_error(self, user: UserFit) -> float:
        return 0.0 if self.posterior is None else float(self.posterior.mean())


def propose(fit: Fit) -> list[Proposal]:
    """Propose the errors. They are distinct if h is off in phase more than in amplitude, which no path would do."""
    beats = np.sum([user.back_projection * user.h.conj() / user.noise for user in fit.users], axis=(0, 1))
    distinct = energy(beats.imag) > 2 * energy(beats.real)
    return [replace(one, distinct=distinct) for one in propose_nuisance(fit, RisPhases.at_zero(len(beats)))]


def report(fit: Fit) -> dict[str, float]:
    return report_deviation(fit, RisPhases, np.pi / 180)


PHRASES = {RisPhases.name: lambda rms: f"RIS phase errors of {rms:.2g}° rms"}
EFFECT = Effect(propose=propose, report=report, phrases=PHRASES, hardware=(RisPhases,), is_shared=True)
