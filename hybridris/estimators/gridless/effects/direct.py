"""A direct path from the user to the BS, which adds the same d to every pilot.

Notes
-----
d is solved exactly, by centring Y and Γ over the pilots. Each subcarrier has its own, so it may have any delays. Its
prior is white, with the variance that fits it best.
"""

from functools import partial

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect, relative
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.symptoms import chance_share
from hybridris.types import Array, ComplexArray, energy, power

OPENING_CHANCE = 1e-3  # that a cascade alone looks as steady; the direct path is then dropped again later


class Direct(Nuisance):
    name = "direct_db"

    def project(self, values: Array) -> Array:
        return values - values.mean(axis=-1, keepdims=True)

    def removed(self, rows: int) -> int:
        return rows

    def occam(self, fit: Fit) -> float:
        return self.penalty + fit.residual[..., 0].size * float(np.log(fit.noise * _excess(fit)))

    def support(self, fit: Fit) -> float:
        return _evidence(fit)


def direct_of(fit: Fit, channel: ComplexArray | None = None) -> ComplexArray:
    """What the cascade, or ``channel`` in its place, leaves of the mean pilot, (K, M)."""
    mean_pattern = fit.data.training.mean(axis=1)
    if channel is None:
        cascade = (fit.beams.mT @ (fit.outgoing @ (fit.user_channel * mean_pattern)[:, :, None]))[:, :, 0]
    else:
        cascade = channel @ mean_pattern
    return fit.conditions.steadied.mean(axis=2) - cascade


def _excess(fit: Fit) -> float:
    """The energy of d over what noise alone would give it, and at least 1."""
    return max(fit.data.pilots * float(power(direct_of(fit)).mean()) / fit.noise, 1.0)


def _evidence(fit: Fit) -> float:
    excess = _excess(fit)
    return fit.residual[..., 0].size * float(excess - 1 - np.log(excess))


def initialise(empty: Fit) -> Fit:
    pilots = empty.data.pilots
    # Subcarriers share Γ, so they count as fewer independent sequences.
    limit = chance_share(pilots, OPENING_CHANCE, round(len(empty.data.band) ** 0.5))
    steady = pilots * energy(direct_of(empty)) > limit * energy(empty.residual)
    return empty.with_block(Direct.at_zero()) if steady and _separable(empty) else empty


def _separable(fit: Fit) -> bool:
    """Under patterns that never change, the cascade is as steady as a direct path."""
    return energy(Direct.at_zero().project(fit.data.training)) > 1e-6 * energy(fit.data.training)


def moves(fit: Fit) -> list[Proposal]:
    if Direct.name in fit.blocks or (predicted := _evidence(fit) - Direct.penalty) < 0 or not _separable(fit):
        return []
    return [Proposal(predicted, partial(fit.with_block, Direct.at_zero()))]


def sizes(fit: Fit) -> dict[str, float]:
    if Direct.name not in fit.blocks:
        return {}
    own = fit.data.pilots * energy(direct_of(fit)) * (1 - 1 / _excess(fit))
    cascade = energy(fit.channel() @ fit.data.training) or energy(fit.residual)
    return {Direct.name: 10 * float(np.log10(max(own, 1e-30) / max(cascade, 1e-30)))}


WORDS = {Direct.name: lambda level: f"direct path, {relative(level)} the cascade"}
EFFECT = Effect(sizes, WORDS, initialise=initialise, moves=moves)
