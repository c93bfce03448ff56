"""The paths of both links as a model of Y, in factors that each have the subcarriers as their first axis.

Notes
-----
On each subcarrier, Y = (Σ_l (a ⊙ s_l) (f_l ⊙ e ⊙ h)ᵀ Γ + d 1ᵀ) diag(p) + noise, with s_l and f_l the two sides of
RIS-BS path l, and h the sum of the user paths. The blocks give a, e, p, d and a scattered part of h; in the paper's
world there are none.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hybridris.estimators.gridless.blocks import Conditions
from hybridris.estimators.gridless.data import Data
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import ComplexArray, RealArray

ALL = slice(None)
PART_ENTRIES = 2**20  # of the N × N matrices of the subcarriers that are worked on at once


class Cascade:
    """On the subcarriers ``part``."""

    def __init__(self, data: Data, link: PathSet, user: PathSet, conditions: Conditions, part: slice = ALL) -> None:
        self.data, self.link, self.user, self.conditions, self.part = data, link, user, conditions, part
        self.user_channel = user.gains @ user.at_ris[part]  # h, (K, N)
        if conditions.scattered is not None:
            self.user_channel += conditions.scattered[part]
        # G_RB = beams.mT @ outgoing, with the errors of both arrays.
        self.steering = self.weighed(link.at_bs[part] * conditions.antennas)  # (K, L1, M)
        self.beams = self.steering * link.gains[:, None]
        self.outgoing = link.at_ris[part] * conditions.elements  # (K, L1, N)
        self.sequences = conditions.sent(self.outgoing * self.user_channel[:, None])  # (K, L1, T)
        self.residual = conditions.received[part] - self.beams.mT @ self.sequences  # (K, M, T)

    def parts(self, singly: bool = False) -> Iterator["Cascade"]:
        """A few subcarriers at a time, so that derivatives take no more memory on a wide band."""
        subcarriers, elements = self.user_channel.shape
        if subcarriers == 1:
            yield self
            return
        count = 1 if singly else max(PART_ENTRIES // elements**2, 1)
        for first in range(0, subcarriers, count):
            yield Cascade(self.data, self.link, self.user, self.conditions, slice(first, first + count))

    def weighed(self, rows: ComplexArray) -> ComplexArray:
        """Vectors over the antennas, (K, …, M), as they appear in Y."""
        if self.data.whitener is None:
            return rows
        return (rows.reshape(len(rows), -1, rows.shape[-1]) @ self.data.whitener[self.part].mT).reshape(rows.shape)

    def response(self, change: ComplexArray) -> ComplexArray:
        """The map from h (K, N) to Y."""
        return self.beams.mT @ self.conditions.sent(self.outgoing * change[:, None])

    def taken_back(self, values: ComplexArray) -> ComplexArray:
        """The adjoint of ``response``."""
        return np.vecdot(self.outgoing.mT, self.conditions.back(self.beams.conj() @ values).mT)

    @cached_property
    def returned(self) -> ComplexArray:
        """The residual taken back to h, (K, N)."""
        return self.taken_back(self.residual)

    @property
    def expected(self) -> ComplexArray:
        """Y without noise and without the pilots' phases, any direct path included."""
        return self.conditions.steadied[self.part] - self.residual

    @cached_property
    def mixed(self) -> ComplexArray:
        """(G_RB)ᴴ G_RB = outgoing.conj().mT @ mixed."""
        return (self.beams.conj() @ self.beams.mT) @ self.outgoing

    @cached_property
    def element_energies(self) -> RealArray:
        """The energy in Y of a unit change of h at each element, (K, N)."""
        return np.vecdot(self.outgoing.mT, self.mixed.mT).real * self.conditions.pattern_energies

    @cached_property
    def element_gram(self) -> ComplexArray:
        """The inner products of those changes: (G_RBᴴ G_RB) ∘ (Γ* Γᵀ), (K, N, N)."""
        return (self.outgoing.conj().mT @ self.mixed) * self.conditions.pattern_gram

    def channel(self) -> ComplexArray:
        """G, (K, M, N)."""
        return self.beams.mT @ (self.outgoing * self.user_channel[:, None])
