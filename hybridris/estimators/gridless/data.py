"""What stays fixed while paths are fitted to one user's pilots."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.estimators.gridless.blocks import Account, Block, Conditions
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import Array, ComplexArray, RealArray


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian prior on the leading RIS-BS paths and on the hardware, from earlier blocks."""

    paths: PathSet
    precision: RealArray
    hardware: tuple[Block, ...] = ()


@dataclass(eq=False)
class Data:
    """One normalised observation, and all that stays fixed while paths are fitted to it."""

    received: ComplexArray
    training: Array
    surface: Surface
    bs_shape: tuple[int, int]
    nearest_m: float
    belief: Belief | None = None
    scale: float = 1.0  # that the normalised Y was further divided by
    link_penalty: float = 0.0
    user_penalty: float = 0.0
    noise_level: float = 0.0  # σ² as Y shows it before any fit
    max_paths: int = 16
    effort: float = np.inf
    whitener: ComplexArray | None = None  # (M, M), that ``received`` has been multiplied by; see ``crowd``
    work: float = 0.0  # done so far, in Gauss-Newton steps of a small fit

    @property
    def known(self) -> int:
        """How many RIS-BS paths come from a kept link."""
        return 0 if self.belief is None else len(self.belief.paths)

    @property
    def spent(self) -> bool:
        """Data that fit no model would be searched for minutes. Work is counted, not timed, so that results repeat."""
        return self.work > self.effort

    def weighed(self, rows: ComplexArray) -> ComplexArray:
        """Vectors over the antennas, (…, M), as they appear in ``received``."""
        return rows if self.whitener is None else rows @ self.whitener.T

    def under(self, blocks: Iterable[Block] = (), account: Account | None = None) -> Conditions:
        return Conditions(self.received, self.training, self.surface.shape, blocks, account)
