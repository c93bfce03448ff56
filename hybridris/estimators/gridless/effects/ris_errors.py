"""An error in the phase of each RIS element."""

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect, size_of, tested
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.forward import Cascade, Elementwise
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.types import Array


class RisPhases(Nuisance):
    name = "ris_error_deg"
    axis = "elements"

    def exponent(self, axis: Axis, size: int) -> Array | float:
        return 1j * self.values if axis == self.axis else 0.0

    def columns(self, fit: Cascade) -> Elementwise:
        return Elementwise(1j * fit.user_channel)


def moves(fit: Fit) -> list[Proposal]:
    return tested(fit, RisPhases.at_zero(fit.data.surface.elements), imitable=True)


def sizes(fit: Fit) -> dict[str, float]:
    return size_of(fit, RisPhases, np.pi / 180)


WORDS = {RisPhases.name: lambda rms: f"RIS phase errors of {rms:.2g}° rms"}
EFFECT = Effect(sizes, WORDS, (RisPhases,), moves=moves)
