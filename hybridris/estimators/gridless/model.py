"""Paths and shared blocks as a model of Y, with its score.

Notes
-----
Y = (Σ_l (a ⊙ s_l) (f_l ⊙ e ⊙ h)ᵀ Γ + d 1ᵀ) diag(p) + noise, with s_l and f_l the two sides of RIS-BS path l, and h
the sum of the user paths. The blocks give a, e, p, d and a scattered part of h; in the paper's world there are none.
The score is a negative log evidence with the noise power profiled out:

    M·T·ln(residual energy) + the Gaussian priors + a penalty for each path and for each block that is switched on.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.blocks import Account, Block, Conditions
from hybridris.estimators.gridless.data import Data
from hybridris.estimators.gridless.paths import PathSet
from hybridris.estimators.symptoms import beam_noise, noise_quantile
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, energy, power

NOISE_FLOOR = 1e-5  # of the mean power of Y; without it, noiseless data would be fitted with paths for ever
PLAIN_BLOCKS = 3  # of terms: the phases at the BS and on both sides of the RIS, which add nothing to the score
LEVEL_MARGIN = 1.05  # the noise level that Y shows before a fit is only this accurate


class Fit:
    """The paths of both links under given conditions, with their residual and score."""

    def __init__(self, data: Data, link: PathSet, user: PathSet, conditions: Conditions) -> None:
        self.data, self.link, self.user, self.conditions = data, link, user, conditions
        self.blocks = conditions.blocks
        self.user_channel = user.gains @ user.at_ris + conditions.scattered  # h, (N,)
        # G_RB = beams.T @ outgoing, with the errors of both arrays.
        self.steering = data.weighed(link.at_bs * conditions.antennas)  # (L1, M)
        self.beams = self.steering * link.gains[:, None]
        self.outgoing = link.at_ris * conditions.elements  # (L1, N)
        self.sequences = times(self.outgoing * self.user_channel, conditions.training)  # (L1, T)
        self.residual = conditions.received - self.beams.T @ self.sequences
        self.noise = energy(self.residual) / conditions.samples + NOISE_FLOOR

        # Over the parameters of ``link`` and then ``user``: the distance from the prior mean, and the prior's gradient.
        link_offsets, user_offsets = link.values - link.layout.means, user.values - user.layout.means
        self.offsets = np.concatenate([link_offsets, user_offsets], axis=None)
        self.pull = np.concatenate(
            [link_offsets * link.layout.precisions, user_offsets * user.layout.precisions], axis=None
        )
        self.surprise = 0.0  # how far the known paths have moved, as half a χ²
        if data.belief is not None:
            size = data.belief.paths.values.size
            self.offsets[:size] = (link.values[: data.known] - data.belief.paths.values).ravel()
            self.pull[:size] = data.belief.precision @ self.offsets[:size]
            self.surprise = float(self.offsets[:size] @ self.pull[:size]) / 2
        self.cost = conditions.samples * math.log(self.noise) + float(self.offsets @ self.pull) / 2 + conditions.cost

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two fits of one observation."""
        data = self.data
        score = self.cost + data.link_penalty * (len(self.link) - data.known) + data.user_penalty * len(self.user)
        if len(self.link.layout.blocks) + len(self.user.layout.blocks) > PLAIN_BLOCKS:
            score += self.link.occam(2 * self.strengths[0], data.known) + self.user.occam(2 * self.strengths[1])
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
        return float(self._discounts[self.data.known :].sum()) if self.blocks else 0.0

    @property
    def grows(self) -> bool:
        return any(block.grows for block in self.blocks.values())

    @cached_property
    def gains(self) -> ComplexArray:
        """Of each path, RIS-BS paths first."""
        return np.concatenate([self.link.gains, self.user.gains])

    @cached_property
    def rows(self) -> list[IndexArray]:
        """The places of each path's parameters."""
        link, user = (np.arange(paths.values.size).reshape(paths.values.shape) for paths in (self.link, self.user))
        return [*link, *(link.size + user)]

    @cached_property
    def live(self) -> Array:
        """Whether each parameter has a say in Y."""
        return np.concatenate([self.link.live, self.user.live], axis=None)

    @property
    def most_paths(self) -> int:
        return self.data.max_paths * max((block.room for block in self.blocks.values()), default=1)

    @cached_property
    def strengths(self) -> tuple[RealArray, RealArray]:
        """About the energy in Y of each RIS-BS path and of each user path, in noise powers."""
        link, user = power(self.link.gains), power(self.user.gains)
        scale = self.residual.size / self.noise
        return link * (scale * user.sum()), user * (scale * link.sum())

    @property
    def expected(self) -> ComplexArray:
        """Y without noise and without the pilots' phases, any direct path included."""
        return self.conditions.steadied - self.residual

    @cached_property
    def returned(self) -> ComplexArray:
        """The residual taken back to h, (N,)."""
        return self.taken_back(self.residual)

    def taken_back(self, values: ComplexArray) -> ComplexArray:
        """The adjoint of the map from h to Y."""
        return np.vecdot(self.outgoing.T, times(self.beams.conj() @ values, self.conditions.training_adjoint).T)

    @cached_property
    def mixed(self) -> ComplexArray:
        """(G_RB)ᴴ G_RB = outgoing.conj().T @ mixed."""
        return (self.beams.conj() @ self.beams.T) @ self.outgoing

    @cached_property
    def element_energies(self) -> RealArray:
        """The energy in Y of a unit change of h at each element."""
        return np.vecdot(self.outgoing.T, self.mixed.T).real * self.conditions.pattern_energies

    @cached_property
    def element_gram(self) -> ComplexArray:
        """The inner products of those changes: (G_RBᴴ G_RB) ∘ (Γ* Γᵀ), (N, N)."""
        return (self.outgoing.conj().T @ self.mixed) * self.conditions.pattern_gram

    @cached_property
    def beam_powers(self) -> tuple[RealArray, float]:
        """Of the residual from each BS direction, with the noise power that their median implies."""
        beams, noise = beam_noise(self.residual.astype(np.complex64), self.data.bs_shape)
        return beams, noise + NOISE_FLOOR

    def leftover(self, chance: float) -> float:
        """The share of the signal that stands out from the noise in some BS directions of the residual.

        ``chance`` is the probability that pure noise stands out.
        """
        (beams, noise), pilots = self.beam_powers, self.residual.shape[1]
        limit = noise * noise_quantile(pilots, chance / len(beams))
        unexplained = float(np.sum(beams[beams > limit] - noise)) / len(beams)
        return unexplained / max(1 - noise, unexplained, 1e-12)

    @cached_property
    def unexplained(self) -> float:
        """The share of the signal that the fit leaves, in some BS directions or spread over all."""
        level = self.data.noise_level + NOISE_FLOOR
        excess = self.noise - level * (LEVEL_MARGIN + 4 / math.sqrt(self.residual.size))
        return max(self.leftover(0.01), excess / max(1 - level, excess, 1e-12))

    def channel(self) -> ComplexArray:
        return self.beams.T @ (self.outgoing * self.user_channel)

    def with_paths(self, link: PathSet | None = None, user: PathSet | None = None) -> "Fit":
        return Fit(self.data, self.link if link is None else link, self.user if user is None else user, self.conditions)

    def with_blocks(self, blocks: Iterable[Block], account: Account | None = None) -> "Fit":
        return Fit(self.data, self.link, self.user, self.data.under(blocks, account))

    def with_block(self, *blocks: Block) -> "Fit":
        """With further blocks, or with these in place of their namesakes."""
        return self.with_blocks([*self.blocks.values(), *blocks], self.conditions.account)

    def emptied(self) -> "Fit":
        """With no paths but those of a kept link."""
        return self.with_paths(self.data.belief.paths if self.data.belief else self.link.taken([]), self.user.taken([]))

    def moved(self, step: RealArray) -> "Fit":
        """``step`` runs over the parameters of ``link`` and then ``user``."""
        size = self.link.values.size
        return self.with_paths(self.link.moved(step[:size]), self.user.moved(step[size:]))


def best_of(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.score)


@dataclass(frozen=True)
class Move:
    """A change to a fit, with the fall in score that it promises before refinement."""

    promise: float
    apply: Callable[[], Fit]
    distinct: float = 0.0  # the part of the promise that no other departure could imitate
