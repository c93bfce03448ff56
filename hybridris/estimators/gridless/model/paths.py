"""The paths of one link, as a table with a row for each path and columns that are reached by name."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.terms import Aperture, Delay, Polynomial, Term
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

APERTURES: tuple[Aperture, ...] = ("band", "bs", "ris")
GAIN = slice(0, 2)  # the columns of a gain's real and imaginary parts
GAIN_PRECISION = 2.0  # CN(0, 1), weak for Y of unit power; it also fixes the scale that the two links share
PLAIN = ("delay", "bs_phase", "ris_phase")  # the blocks of a point path, which add nothing to the score
LARGEST_EXPONENT = 15  # a wild trial step must score badly, not overflow


class Layout:
    """The columns of a table: the gain, then each block of terms, in the order of ``APERTURES``."""

    def __init__(self, band: Band, *blocks: Term) -> None:
        self.band = band
        ordered = sorted(blocks, key=lambda block: block.aperture)
        self.blocks = {block.name: block for block in ordered}
        ends = np.cumsum([GAIN.stop, *(len(block.labels) for block in ordered)]).tolist()
        self.columns = {block.name: slice(ends[place], ends[place + 1]) for place, block in enumerate(ordered)}
        self.labels = ("gain_re", "gain_im", *(label for block in ordered for label in block.labels))
        self.means = np.concatenate([[0.0, 0.0], *(block.means for block in ordered)])
        self.precisions = np.concatenate([[GAIN_PRECISION] * 2, *(block.precisions for block in ordered)])
        self.smooth = np.array([True, True, *(block.smooth for block in ordered for _ in block.labels)])
        self.is_smooth = bool(self.smooth.all())
        self.is_plain = all(name in PLAIN for name in self.blocks)
        self.width = len(self.labels)
        self.on = {name: [block for block in ordered if block.aperture == name] for name in APERTURES}
        self.delay = next((block for block in ordered if isinstance(block, Delay)), None)

    def phase(self, aperture: Aperture) -> Polynomial:
        """The block that holds the direction at ``aperture``, which every layout has."""
        block = self.blocks[f"{aperture}_phase"]
        assert isinstance(block, Polynomial)
        return block

    def row(self, terms: Mapping[str, RealArray]) -> RealArray:
        """A path of gain 0, with the blocks that ``terms`` does not name at their prior means."""
        row = self.means.copy()
        for name, values in terms.items():
            row[self.columns[name]] = values
        return row


class PathSet:
    """Never changed once made, so that fits can share one with its waves."""

    def __init__(self, layout: Layout, values: RealArray | None = None) -> None:
        self.layout = layout
        self.values = np.zeros((0, layout.width)) if values is None else values
        self.gains = self.values[:, GAIN].copy().view(np.complex128)[:, 0]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> RealArray:
        """The values of one block, (paths, its width)."""
        return self.values[:, self.layout.columns[name]]

    def exponent(self, aperture: Aperture) -> ComplexArray:
        first, *others = [block.exponent(self[block.name]) for block in self.layout.on[aperture]]
        return sum(others, first)

    def _waves(self, aperture: Aperture) -> ComplexArray:
        exponent = self.exponent(aperture)
        if len(self.layout.on[aperture]) > 1:  # the first block is all phase
            np.minimum(exponent.real, LARGEST_EXPONENT, out=exponent.real)
        return self.layout.band.waves(exponent)

    @cached_property
    def at_bs(self) -> ComplexArray:
        """Each path's factor over the antennas, (K, paths, M)."""
        return self._waves("bs")

    @cached_property
    def at_ris(self) -> ComplexArray:
        """Each path's factor over the elements, times that over the subcarriers: (K, paths, N)."""
        waves = self._waves("ris")
        if (delay := self.layout.delay) is not None:
            waves *= np.exp(self.exponent("band") * (self.layout.band.scales - delay.centre)[:, None, None])
        return waves

    @cached_property
    def lags(self) -> RealArray:
        """Each path's delay at antenna 0 and element 0, as a lag."""
        return -np.sum([self.exponent(name)[:, 0].imag for name in APERTURES if self.layout.on[name]], axis=0)

    def delayed(self, lags: RealArray) -> "PathSet":
        """With each delay longer by its lag."""
        assert self.layout.delay is not None
        return self.with_values("delay", self["delay"] + self.layout.delay.spread * lags[:, None])

    def on(self, band: Band) -> "PathSet":
        """The same paths on other subcarriers."""
        return PathSet(Layout(band, *self.layout.blocks.values()), self.values)

    def of_live(self, values: Array) -> Array:
        """The rows of ``values`` (K, paths, width, any) that belong to live parameters."""
        if self.layout.is_smooth and self.gains.all():
            return values.reshape(len(values), -1, values.shape[3])
        return values[:, self.live]

    @cached_property
    def live(self) -> Array:
        """Whether each parameter has a say in Y, (paths, width). Of a path at gain 0 only the gain has."""
        live = (self.gains != 0)[:, None] & self.layout.smooth
        live[:, GAIN] = True
        return live

    def derivatives(self, aperture: Aperture, scaled: ComplexArray, part: slice) -> list[ComplexArray]:
        """Of the factors ``scaled`` (K, paths, any) on the subcarriers ``part``, in each block on ``aperture``."""
        band, delay = self.layout.band, self.layout.delay
        slopes = [block.slopes(self[block.name]) for block in self.layout.on[aperture]]
        if aperture == "band" and delay is not None:
            return [scaled[:, :, None] * ((band.scales[part, None, None, None] - delay.centre) * slopes[0])]
        return [scaled[:, :, None] * band.squinted(one, part) for one in slopes]

    @property
    def gauge(self) -> IndexArray:
        """The places of the strongest path's gain, delay and direction at the RIS, which trade with the user's."""
        columns = [self.layout.columns[name] for name in ("delay", "ris_phase") if name in self.layout.columns]
        return int(np.abs(self.gains).argmax()) * self.layout.width + np.r_[GAIN, *columns]

    def gaps(self) -> RealArray:
        """Between each two paths, in each cosine that they have at the BS and at the RIS: (paths, paths, cosines)."""
        phases = [self.layout.phase(aperture) for aperture in APERTURES[1:] if self.layout.on[aperture]]
        steps = np.hstack([phase.steps(self[phase.name]) for phase in phases])
        return (steps[:, None] - steps + 1) % 2 - 1

    def occam(self, information: RealArray, first: int = 0) -> float:
        """What the blocks of the paths from ``first`` on add to the score."""
        blocks = self.layout.blocks.values() if first < len(self) else ()
        return sum(block.occam(self[block.name][first:], information[first:]) for block in blocks)

    def moved(self, step: RealArray) -> "PathSet":
        return PathSet(self.layout, self.values + step.reshape(self.values.shape))

    def taken(self, rows: Sequence[int] | Array) -> "PathSet":
        return PathSet(self.layout, self.values[rows])

    def strongest(self, count: int) -> "PathSet":
        return self.taken(np.argsort(-np.abs(self.gains))[:count])

    def without(self, row: int) -> "PathSet":
        return PathSet(self.layout, np.delete(self.values, row, axis=0))

    def joined(self, rows: RealArray) -> "PathSet":
        return PathSet(self.layout, np.vstack([self.values, rows]))

    def with_gains(self, gains: ComplexArray) -> "PathSet":
        values = self.values.copy()
        values[:, GAIN] = np.column_stack([gains.real, gains.imag])
        return PathSet(self.layout, values)

    def with_values(self, name: str, values: RealArray) -> "PathSet":
        changed = self.values.copy()
        changed[:, self.layout.columns[name]] = values
        return PathSet(self.layout, changed)

    def with_terms(self, *blocks: Term) -> "PathSet":
        """With further blocks, which start at their prior means."""
        return self._laid_out([*(self.layout.blocks | {block.name: block for block in blocks}).values()])

    def without_terms(self, *names: str) -> "PathSet":
        return self._laid_out([block for block in self.layout.blocks.values() if block.name not in names])

    def plain(self) -> "PathSet":
        """With only the blocks that every path has."""
        return self._laid_out([block for name, block in self.layout.blocks.items() if name in PLAIN])

    def _laid_out(self, blocks: list[Term]) -> "PathSet":
        if blocks == list(self.layout.blocks.values()):
            return self
        layout = Layout(self.layout.band, *blocks)
        values = np.tile(layout.means, (len(self), 1))
        values[:, GAIN] = self.values[:, GAIN]
        for name in layout.columns.keys() & self.layout.columns.keys():
            values[:, layout.columns[name]] = self[name]
        return PathSet(layout, values)


def rows_of(tables: Sequence[PathSet]) -> list[IndexArray]:
    """The places of each path's parameters, with the values of all ``tables`` in one vector."""
    rows, first = [], 0
    for paths in tables:
        rows += list(first + np.arange(paths.values.size).reshape(paths.values.shape))
        first += paths.values.size
    return rows
