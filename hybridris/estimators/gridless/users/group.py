"""The fits of all users of one link, with their joint score."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hybridris.estimators.gridless.blocks import Block
from hybridris.estimators.gridless.data import Belief, Prior
from hybridris.estimators.gridless.departures import clusters
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import RealArray


@dataclass(frozen=True, eq=False)
class Group:
    """Several users pay for their link and its hardware here, once. A single one has done so in its own fit."""

    fits: tuple[Fit, ...]
    belief: Belief | None = None
    occam: float = 0.0  # what integrating the hardware out adds to the score

    @property
    def link(self) -> PathSet:
        return self.fits[0].link

    @property
    def hardware(self) -> tuple[Block, ...]:
        return tuple(block for block in self.fits[0].conditions.acting.values() if block.axis)

    @cached_property
    def prior(self) -> Prior:
        return Prior(self.link, self.belief)

    @cached_property
    def _rays(self) -> tuple[RealArray, float]:
        return clusters.link_discounts(self.fits[0])

    @property
    def penalties(self) -> RealArray:
        """Of each RIS-BS path."""
        if len(self.fits) == 1:
            return self.fits[0].penalties[: len(self.link)]
        return self.fits[0].data.link_penalty - self._rays[0]

    @property
    def room(self) -> int:
        """For further RIS-BS paths."""
        most = self.fits[0].data.max_paths * (clusters.Clusters.room if self._rays[1] else 1)
        return max(most + self.prior.known - len(self.link), 0)

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two groups on one observation."""
        score, known = sum(fit.score for fit in self.fits), self.prior.known
        if len(self.fits) == 1:
            return score
        score += self.prior.cost + float(self.penalties[known:].sum()) + self._rays[1]
        score += self.link.occam(2 * np.sum([fit.strengths[0] for fit in self.fits], axis=0), known)
        return score + self.occam + sum(block.prior_cost + block.occam(self.fits[0]) for block in self.hardware)

    def with_fits(self, fits: Iterable[Fit]) -> "Group":
        return replace(self, fits=tuple(fits))

    def with_link(self, link: PathSet) -> "Group":
        return self if link is self.link else self.with_fits(fit.with_paths(link=link) for fit in self.fits)

    def with_hardware(self, blocks: Iterable[Block], occam: float) -> "Group":
        hardware = tuple(blocks)
        return Group(tuple(sharing(fit, len(self.fits), hardware) for fit in self.fits), self.belief, occam)


def best_group(*groups: Group) -> Group:
    return min(groups, key=lambda group: group.score)


def sharing(fit: Fit, users: int, hardware: tuple[Block, ...]) -> Fit:
    """``fit`` as that of one of so many ``users``, who hold its link and the ``hardware`` in common."""
    data = replace(fit.data, belief=None, users=users, hardware=hardware, work=fit.data.work * fit.data.shares_link)
    own = [block for block in fit.blocks.values() if not block.axis]
    account = fit.conditions.account if len(own) == len(fit.blocks) else None
    return Fit(data, fit.link, fit.user, data.under(own, account))
