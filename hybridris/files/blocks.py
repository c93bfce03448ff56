"""What the user asks of an observation file, and the blocks that come of it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from hybridris.files.archive import Archive
from hybridris.files.axes import Axes
from hybridris.files.beside import nearest
from hybridris.files.habits import signal_share
from hybridris.types import Array, RealArray

SAMPLED = 32  # blocks


@dataclass(frozen=True)
class Request:
    """What the user has said of a file. Without a name for G, a ``G`` that fits is used and any other passed over."""

    received: str = "Y"
    training: str = "Gamma"
    channel: str | None = None
    frequencies: str | None = None
    axes: str | None = None
    training_axes: str | None = None
    block_axis: int | None = None  # 0 or −1
    conjugate: frozenset[str] | None = None  # of y, gamma and g; None leaves it to the data

    def in_file(self, archive: Archive) -> "Request":
        """With the full names of Y and Γ."""
        received = archive.find(self.received) or self.received
        training = nearest(archive, self.training, [received]) or self.training
        return replace(self, received=received, training=training)

    @property
    def anchors(self) -> list[str]:
        return [self.received, self.training]


@dataclass(frozen=True)
class Blocks:
    received: list[Array]  # Y of each block, ([U,] [K,] M, T)
    training: list[Array]  # Γ, ([U,] N, T)
    axes: Axes  # of Y in the file
    notes: list[str]
    channels: list[Array] | None = None  # the true G, ([U,] [K,] M, N)
    frequencies_hz: RealArray | None = None
    is_gamma_settled: bool = False  # whether the user or the truth has said if Γ is conjugated

    @property
    def clearest(self) -> int:
        """The block with the least noise, among some that are spread over the stack."""
        if len(self.received) == 1:
            return 0
        sample = np.unique(np.linspace(0, len(self.received) - 1, SAMPLED).round().astype(int))
        return int(max(sample, key=lambda index: signal_share(self.received[index])))

    def conjugated(self, names: Collection[str]) -> "Blocks":
        """With those of y, gamma and g that ``names`` has conjugated."""
        return self._changed(names, np.conj)

    def transposed(self, names: Collection[str]) -> "Blocks":
        return self._changed(names, np.matrix_transpose)

    def _changed(self, names: Collection[str], change: Callable[[Array], Array]) -> "Blocks":
        def each(arrays: list[Array], name: str) -> list[Array]:
            if name not in names:
                return arrays
            distinct = {id(array): array for array in arrays}  # all blocks may share one
            changed = {key: change(array) for key, array in distinct.items()}
            return [changed[id(array)] for array in arrays]

        return replace(
            self,
            received=each(self.received, "y"),
            training=each(self.training, "gamma"),
            channels=self.channels and each(self.channels, "g"),
        )
