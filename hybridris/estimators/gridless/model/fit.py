"""One user's paths and shared blocks as a fit to Y, with its score.

Notes
-----
The score is a negative log evidence with the noise power profiled out:

    K·M·T·ln(residual energy) + the Gaussian priors + a penalty for each path and for each block that is switched on.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridris.estimators.gridless.model.forward import Cascade
from hybridris.estimators.gridless.model.nuisance import Account, Conditions, Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import Data, Prior
from hybridris.estimators.symptoms import beam_noise, noise_quantile
from hybridris.types import Array, ComplexArray, RealArray, energy, power

NOISE_FLOOR = 1e-5  # of the mean power of Y; without it, noiseless data would be fitted with paths for ever
LEVEL_MARGIN = 1.05  # the noise level that Y shows before a fit is only this accurate


class Fit(Cascade):
    """The paths of both links under given conditions, with their residual and score."""

    def __init__(self, data: Data, link: PathSet, user: PathSet, conditions: Conditions) -> None:
        super().__init__(data, link, user, conditions)
        self.blocks = conditions.blocks
        self.noise = energy(self.residual) / conditions.samples + NOISE_FLOOR
        self.link_prior, self.user_prior = Prior(link, data.belief), Prior(user)
        self.known = len(link) if data.shares_link else self.link_prior.known  # RIS-BS paths that are not its to drop
        priors = self.user_prior.cost + (0.0 if data.shares_link else self.link_prior.cost)
        self.cost = conditions.samples * math.log(self.noise) + priors + conditions.cost

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two fits of one observation."""
        data = self.data
        score = self.cost + data.link_penalty * (len(self.link) - self.known) + data.user_penalty * len(self.user)
        if not (self.link.layout.is_plain and self.user.layout.is_plain):
            score += self.link.occam(2 * self.strengths[0], self.known) + self.user.occam(2 * self.strengths[1])
        return score + sum(block.occam(self) for block in self.blocks.values()) - self.discount

    @cached_property
    def _discounts(self) -> RealArray:
        return np.zeros(len(self.gains)) + sum(block.discounts(self) for block in self.blocks.values())

    @property
    def penalties(self) -> RealArray:
        """Of each path, RIS-BS paths first."""
        return (
            np.array([self.data.link_penalty] * len(self.link) + [self.data.user_penalty] * len(self.user))
            - self._discounts
        )

    @property
    def discount(self) -> float:
        """What the paths that pay a penalty save on it."""
        return float(self._discounts[self.known :].sum()) if self.blocks else 0.0

    @property
    def grows(self) -> bool:
        return any(block.grows for block in self.blocks.values())

    @cached_property
    def gains(self) -> ComplexArray:
        """Of each path, RIS-BS paths first."""
        return np.concatenate([self.link.gains, self.user.gains])

    @cached_property
    def live(self) -> Array:
        """Whether each parameter has a say in Y."""
        return np.concatenate([self.link.live, self.user.live], axis=None)

    @property
    def free(self) -> Array:
        """Whether this user's own steps move each parameter."""
        return self.live & (np.arange(len(self.live)) >= self.link.values.size) if self.data.shares_link else self.live

    @property
    def most_paths(self) -> int:
        return self.data.max_paths * max((block.room for block in self.blocks.values()), default=1)

    @cached_property
    def strengths(self) -> tuple[RealArray, RealArray]:
        """About the energy in Y of each RIS-BS path and of each user path, in noise powers."""
        link, user = power(self.link.gains), power(self.user.gains)
        scale = self.residual.size / self.noise
        return link * (scale * user.sum()), user * (scale * link.sum())

    @cached_property
    def beam_powers(self) -> tuple[RealArray, float]:
        """Of the residual from each BS direction, with the noise power that their median implies."""
        beams, noise = beam_noise(self.data.bs_grid.beams(self.residual.astype(np.complex64)))
        return beams, noise + NOISE_FLOOR

    def leftover(self, chance: float) -> float:
        """The share of the signal that stands out from the noise in some BS directions of the residual.

        ``chance`` is the probability that pure noise stands out.
        """
        (beams, noise), pilots = self.beam_powers, self.residual[:, 0].size
        limit = noise * noise_quantile(pilots, chance / len(beams))
        misfit = float(np.sum(beams[beams > limit] - noise)) / len(beams)
        return misfit / max(1 - noise, misfit, 1e-12)

    @cached_property
    def misfit(self) -> float:
        """The share of the signal that the fit leaves, in some BS directions or spread over all."""
        level = self.data.noise_level + NOISE_FLOOR
        excess = self.noise - level * (LEVEL_MARGIN + 4 / math.sqrt(self.residual.size))
        return max(self.leftover(0.01), excess / max(1 - level, excess, 1e-12))

    def with_paths(self, link: PathSet | None = None, user: PathSet | None = None) -> "Fit":
        return Fit(self.data, self.link if link is None else link, self.user if user is None else user, self.conditions)

    def with_blocks(self, blocks: Iterable[Nuisance], account: Account | None = None) -> "Fit":
        return Fit(self.data, self.link, self.user, self.data.under(blocks, account))

    def with_block(self, *blocks: Nuisance) -> "Fit":
        """With further blocks, or with these in place of their namesakes."""
        return self.with_blocks([*self.blocks.values(), *blocks], self.conditions.account)

    def emptied(self) -> "Fit":
        """With no paths but those of a kept or shared link."""
        if self.data.shares_link:
            return self.with_paths(user=self.user.taken([]))
        return self.with_paths(self.data.belief.paths if self.data.belief else self.link.taken([]), self.user.taken([]))

    def moved(self, step: RealArray) -> "Fit":
        """``step`` runs over the parameters of ``link`` and then ``user``."""
        size = self.link.values.size
        return self.with_paths(self.link.moved(step[:size]), self.user.moved(step[size:]))


def best_of(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.score)


@dataclass(frozen=True)
class Proposal:
    """A change to a fit, with the fall in score that it promises before refinement."""

    predicted: float
    apply: Callable[[], Fit]
    distinct: float = 0.0  # the part of the promise that no other departure could imitate
