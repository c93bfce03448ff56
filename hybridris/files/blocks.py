"""What the user asks of an observation file, and the blocks that come of it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from hybridris.files.archive import Archive
from hybridris.files.axes import Axes
from hybridris.files.beside import nearest
from hybridris.types import Array, RealArray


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

    def conjugated(self, names: Collection[str]) -> "Blocks":
        """With those of y, gamma and g that ``names`` has conjugated."""

        def turned(arrays: list[Array], name: str) -> list[Array]:
            if name not in names:
                return arrays
            shared = {id(array): array.conj() for array in {id(array): array for array in arrays}.values()}
            return [shared[id(array)] for array in arrays]

        return replace(
            self,
            received=turned(self.received, "y"),
            training=turned(self.training, "gamma"),
            channels=self.channels and turned(self.channels, "g"),
        )
