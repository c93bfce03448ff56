"""Correlation with every plane wave, ring and delay of a grid. Scans only start a fit, so single precision serves.

Notes
-----
On one subcarrier the directions are a zero-padded DFT. On several, each has that transform at its own scale, which is a
chirp-z transform, and a further FFT over the subcarriers gives the delays. Phases refer to element 0 throughout.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import numpy as np
from scipy import fft

from hybridris.dictionary.atoms import fine_grid, spectrum
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.terms import Term
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, power

BATCH = 100_000  # entries; keeps the temporaries of a scan in the cache
SHORT_SIDE = 64  # elements, up to which a matrix product beats the chirp-z transform
SQUINTED = 0.5  # rad rms between a wave and its alias, from which they need a cell each
FINER = 4  # than the window needs, is the lattice that uneven subcarriers are rounded to
MANY_RINGS = 24  # of more, only so many are scanned over the whole band: the best on its middle quarter


@dataclass(frozen=True)
class Axis:
    """Phase steps over π along one side of an array, twice as fine as its resolution, from −``reach`` to ``reach``."""

    side: int
    band: Band
    reach: float

    @cached_property
    def steps(self) -> RealArray:
        if self.side == 1:
            return np.zeros(1)
        if self.band.is_narrow:
            return (np.arange(2 * self.side) / self.side + 1) % 2 - 1
        is_apart = 2 * np.pi * self.side / np.sqrt(12) * self.band.scales.std() > SQUINTED
        cells = int(np.ceil(self.side * (self.reach if is_apart else min(self.reach, 1))))
        return np.arange(-cells, cells) / self.side

    @cached_property
    def _matrices(self) -> ComplexArray:
        return self.band.waves(-1j * np.pi * np.outer(np.arange(self.side), self.steps)).astype(np.complex64)

    @cached_property
    def _chirps(self) -> tuple[ComplexArray, ...]:
        """Bluestein's three factors: before the convolution, the spectrum of its kernel, and after."""
        cells = len(self.steps)
        size, places = fft.next_fast_len(self.side + cells - 1), np.arange(self.side)
        gaps = (np.arange(size) + self.side - 1) % size - (self.side - 1)
        phases = (places * cells - places**2, gaps**2, -(np.arange(cells) ** 2))
        before, kernel, after = (self.band.waves(0.5j * np.pi / self.side * phase)[:, None] for phase in phases)
        return tuple(factor.astype(np.complex64) for factor in (before, fft.fft(kernel), after))

    def transform(self, rows: ComplexArray) -> ComplexArray:
        """(K, count, side) to (K, count, steps)."""
        if self.side <= SHORT_SIDE:
            return rows @ self._matrices
        before, kernel, after = self._chirps
        spectra = fft.fft(rows * before, kernel.shape[2])
        spectra *= kernel
        return np.asarray(fft.ifft(spectra, overwrite_x=True)[:, :, : len(self.steps)] * after)


class Grid:
    """The directions and delays at one array. Cell c = c_z · cells[0] + c_y."""

    def __init__(self, shape: tuple[int, int], band: Band, reach: float) -> None:
        self.shape, self.band, self.reach = shape, band, reach
        self.axes = [Axis(side, band, reach) for side in shape]
        self.cells = (len(self.axes[0].steps), len(self.axes[1].steps))
        self.size = self.cells[0] * self.cells[1]

    def steps(self, along_z: int, along_y: int) -> RealArray:
        """The phase steps over π of one cell, along (y, z)."""
        return np.array([self.axes[0].steps[along_y], self.axes[1].steps[along_z]])

    def spectrum(self, rows: ComplexArray) -> ComplexArray:
        """The correlation of ``rows`` (K, count, elements) with each direction, (K, count, cells)."""
        if self.band.is_narrow:
            return spectrum(rows, self.shape, fine_grid(self.shape))
        subcarriers, count, _ = rows.shape
        planes = self.axes[0].transform(rows.reshape(subcarriers, -1, self.shape[0]))
        if self.shape[1] > 1:
            planes = planes.reshape(subcarriers, count, self.shape[1], -1).mT.reshape(subcarriers, -1, self.shape[1])
            planes = self.axes[1].transform(planes).reshape(subcarriers, count, *self.cells).mT
        return planes.reshape(subcarriers, count, self.size)

    def beams(self, values: ComplexArray) -> ComplexArray:
        """``values`` (K, M, T) from each direction, (K, cells, T). White noise keeps its power."""
        return self.spectrum(values.mT / values.shape[1] ** 0.5).mT

    @cached_property
    def _lattice(self) -> tuple[IndexArray, int, Array | slice]:
        """Each subcarrier's place in the FFT over them, its size, and the cells that lie in the window."""
        band, width = self.band, self.band.window[1] - self.band.window[0]
        period = band.period if band.period and width < 1.001 * band.period else FINER * width
        places = np.round((band.scales - band.rising[0]) * period / (2 * np.pi)).astype(int)
        size = fft.next_fast_len(2 * (int(places[-1]) + 1))
        inside = np.abs(fft.fftfreq(size)) * period <= width / 2 + period / size
        return places, size, slice(None) if inside.all() else inside

    def best_energies(self, rows: ComplexArray) -> RealArray:
        """Of ``rows`` (K, count, elements) from each direction at its best delay, (count, cells).

        The rows are turned so that the middle of the window is at lag 0.
        """
        if self.band.is_narrow:
            return power(self.spectrum(rows)[0])
        places, size, inside = self._lattice
        found, count = np.empty((rows.shape[1], self.size), np.float32), max(2 * BATCH // (size * self.size), 1)
        for first in range(0, len(found), count):
            spectra = self.spectrum(rows[:, first : first + count])
            padded = np.zeros((size, *spectra.shape[1:]), np.complex64)
            for place, values in zip(places.tolist(), spectra, strict=True):
                padded[place] += values
            found[first : first + count] = np.abs(fft.fft(padded, axis=0, overwrite_x=True)[inside]).max(axis=0)
        return found * found

    def _dechirped(self, rows: ComplexArray, block: Term, rings: slice | IndexArray) -> ComplexArray:
        """(K, count, elements) to (K, count · rings, elements)."""
        if self.band.is_narrow:
            dechirps = block.dechirps[None, rings]
        else:
            dechirps = self.band.waves(block.dechirp_exponents[rings])
        return (rows[:, :, None] * dechirps[:, None]).reshape(len(rows), -1, rows.shape[2])

    def ring_scan(self, rows: ComplexArray, block: Term) -> RealArray:
        """``best_energies`` of one row (K, elements) with each ring of ``block``, (rings, cells)."""
        rows, rings = rows.astype(np.complex64)[:, None], np.arange(len(block.dechirps))
        found = np.zeros((len(rings), self.size), np.float32)
        if len(rings) > MANY_RINGS and len(self.band) >= 8:
            part = slice(3 * len(self.band) // 8, 5 * len(self.band) // 8)
            middle = grid_of(self.shape, Band(self.band.rising[part], self.band.window), self.reach)
            rings = np.argsort(-middle._rings_scanned(rows[part], block, rings).max(axis=1))[:MANY_RINGS]
        found[rings] = self._rings_scanned(rows, block, rings)
        return found

    def _rings_scanned(self, rows: ComplexArray, block: Term, rings: IndexArray) -> RealArray:
        count = max(BATCH // (self.size * len(rows)), 1)
        batches = (rings[first : first + count] for first in range(0, len(rings), count))
        return np.vstack([self.best_energies(self._dechirped(rows, block, batch)) for batch in batches])

    def summed_energies(self, rows: ComplexArray, block: Term) -> RealArray:
        """Of ``rows`` (K, count, elements) with each ring and direction, over rows and subcarriers: (rings, cells)."""
        rows, total = rows.astype(np.complex64), np.zeros((len(block.dechirps), self.size), np.float32)
        rings, count = (max(BATCH // (len(rows) * size), 1) for size in (self.size, total.size))
        for ring, row in product(range(0, len(total), rings), range(0, rows.shape[1], count)):
            batch = slice(ring, ring + rings)
            spectra = self.spectrum(self._dechirped(rows[:, row : row + count], block, batch))
            total[batch] += power(spectra).reshape(-1, *total[batch].shape).sum(axis=0)
        return total


@lru_cache(maxsize=12)
def grid_of(shape: tuple[int, int], band: Band, reach: float) -> Grid:
    """``reach`` is the largest phase step over π that a wave can have."""
    return Grid(shape, band, reach)
