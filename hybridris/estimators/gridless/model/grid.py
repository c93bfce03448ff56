"""This module correlates with every plane wave, ring and delay of a grid. Such a scan only starts a fit.

Notes
-----
On one subcarrier the directions are a zero-padded DFT. On several, each has that transform at its own scale, which is a
chirp-z transform, and a further FFT over the subcarriers gives the delays. Phases refer to element 0 throughout. Single
precision is enough for a start.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from hybridris.channel.geometry import Spacing
from hybridris.dictionary.atoms import compute_spectrum, get_fine_grid
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.terms import RING_STEP, Polynomial, Term, find_distinct_rows
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

BATCH = 100_000  # entries; keeps the temporaries of a scan in the cache
SHORT_SIDE = 64  # elements, up to which a matrix product beats the chirp-z transform
SQUINTED = 0.5  # rad rms between a wave and its alias, from which they need a cell each
FINER = 4  # uneven subcarriers are rounded to a lattice that is this many times finer than the window needs
BAND_RINGS = 24  # rings that are scanned over a whole band: the best on its middle quarter
MOST_CELLS = 2**22  # rings times directions in one scan, which then takes about 30 ms


@dataclass(frozen=True)
class Axis:
    """An Axis holds the phase steps over π along one side of an array, oversampled twice, within ±``reach``."""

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
        return self.band.make_waves(-np.pi * np.outer(np.arange(self.side), self.steps)).astype(np.complex64)

    @cached_property
    def _chirps(self) -> tuple[ComplexArray, ...]:
        """Return Bluestein's three factors: before the convolution, the spectrum of its kernel, and after."""
        cells = len(self.steps)
        size, places = fft.next_fast_len(self.side + cells - 1), np.arange(self.side)
        gaps = (np.arange(size) + self.side - 1) % size - (self.side - 1)
        phases = (places * cells - places**2, gaps**2, -(np.arange(cells) ** 2))
        before, kernel, after = (self.band.make_waves(0.5 * np.pi / self.side * phase)[:, None] for phase in phases)
        return tuple(factor.astype(np.complex64) for factor in (before, fft.fft(kernel), after))

    def transform(self, rows: ComplexArray) -> ComplexArray:
        """Correlate ``rows`` (K, count, side) with each direction. The result is (K, count, steps)."""
        if self.side <= SHORT_SIDE:
            return rows @ self._matrices
        before, kernel, after = self._chirps
        spectra = fft.fft(rows * before, kernel.shape[2])
        spectra *= kernel
        return np.asarray(fft.ifft(spectra, overwrite_x=True)[:, :, : len(self.steps)] * after)


class Grid:
    """A Grid holds the directions and delays at one array. Cell c = c_z · cells[0] + c_y."""

    def __init__(self, shape: tuple[int, int], band: Band, reach: Spacing) -> None:
        self.shape, self.band, self.reach = shape, band, reach
        self.axes = [Axis(side, band, own) for side, own in zip(shape, np.full(2, reach).tolist(), strict=True)]
        self.cells = (len(self.axes[0].steps), len(self.axes[1].steps))
        self.size = self.cells[0] * self.cells[1]

    @cached_property
    def steps(self) -> RealArray:
        """Return the phase steps over π of each cell, along (y, z): (cells, 2)."""
        return np.column_stack([one.ravel() for one in np.meshgrid(self.axes[0].steps, self.axes[1].steps)])

    def list_neighbours(self, cell: int) -> list[int]:
        """Return a cell and those around it. The grid is periodic."""
        (along_z, along_y), (cells_y, cells_z) = divmod(cell, self.cells[0]), self.cells
        rows = {(along_z + step) % cells_z for step in (-1, 0, 1)}
        return [row * cells_y + (along_y + step) % cells_y for row in rows for step in (-1, 0, 1)]

    def find_peaks(self, energies: RealArray, count: int) -> list[int]:
        """Return the ``count`` cells of highest ``energies``, no two of them neighbours."""
        energies, found = energies.copy(), list[int]()
        while len(found) < count:
            cell = int(energies.argmax())
            if not energies[cell] > 0:
                break
            found.append(cell)
            energies[self.list_neighbours(cell)] = 0
        return found

    def correlate(self, rows: ComplexArray) -> ComplexArray:
        """Return the correlation of ``rows`` (K, count, elements) with each direction, (K, count, cells)."""
        if self.band.is_narrow:
            return compute_spectrum(rows, self.shape, get_fine_grid(self.shape))
        subcarriers, count, _ = rows.shape
        planes = self.axes[0].transform(rows.reshape(subcarriers, -1, self.shape[0]))
        if self.shape[1] > 1:
            planes = planes.reshape(subcarriers, count, self.shape[1], -1).mT.reshape(subcarriers, -1, self.shape[1])
            planes = self.axes[1].transform(planes).reshape(subcarriers, count, *self.cells).mT
        return planes.reshape(subcarriers, count, self.size)

    def beamform(self, values: ComplexArray) -> ComplexArray:
        """Return ``values`` (K, M, T) from each direction, (K, cells, T). White noise keeps its power."""
        return self.correlate(values.mT / values.shape[1] ** 0.5).mT

    @cached_property
    def _lattice(self) -> tuple[IndexArray, int, Array | slice]:
        """Return each subcarrier's place in the FFT over them, its size, and the cells that lie in the window."""
        band, width = self.band, self.band.window[1] - self.band.window[0]
        period = band.period if band.period and width < 1.001 * band.period else FINER * width
        places = np.round((band.scales - band.rising[0]) * period / (2 * np.pi)).astype(int)
        size = fft.next_fast_len(2 * (int(places[-1]) + 1))
        inside = np.abs(fft.fftfreq(size)) * period <= width / 2 + period / size
        return places, size, slice(None) if inside.all() else inside

    def find_best_energies(self, rows: ComplexArray) -> RealArray:
        """Return the energy of ``rows`` (K, count, elements) from each direction at its best delay, (count, cells).

        The rows must be shifted in delay so that the middle of the window is at lag 0.
        """
        if self.band.is_narrow:
            return np.square(np.abs(self.correlate(rows)[0]))
        places, size, inside = self._lattice
        found = np.empty((rows.shape[1], self.size), np.float32)
        count = max(2 * BATCH // (size * self.size), 1)
        for first in range(0, len(found), count):
            spectra = self.correlate(rows[:, first : first + count])
            padded = np.zeros((size, *spectra.shape[1:]), np.complex64)
            for place, values in zip(places.tolist(), spectra, strict=True):
                padded[place] += values
            found[first : first + count] = np.abs(fft.fft(padded, axis=0, overwrite_x=True)[inside]).max(axis=0)
        return found * found

    def can_scan_all(self, term: Term) -> bool:
        """Return whether a scan may try every ring of ``term`` on the whole array."""
        return term.rings is not None and len(term.rings) * self.size <= MOST_CELLS

    def scan_rings(self, row: ComplexArray, term: Term) -> tuple[RealArray, IndexArray]:
        """Return the energies of ``row`` (K, elements) on some rings, (rings, cells), and the indices of those rings.

        Where the rings are many, a part of the array or of the band first shows which are worth the full scan.
        """
        assert term.rings is not None
        row = row.astype(np.complex64)
        rings: IndexArray = np.arange(len(term.rings))
        if isinstance(term, Polynomial) and not self.can_scan_all(term) and max(self.shape) > SHORT_SIDE:
            rings = self._shortlist_on_half(row, term)
        if len(rings) > BAND_RINGS and len(self.band) >= 8:
            part = slice(3 * len(self.band) // 8, 5 * len(self.band) // 8)
            middle = make_grid(self.shape, Band(self.band.rising[part], self.band.window), self.reach)
            rings = rings[np.argsort(-middle._scan(row[part], term, rings).max(axis=1))[:BAND_RINGS]]
        return self._scan(row, term, rings), rings

    def _shortlist_on_half(self, row: ComplexArray, term: Polynomial) -> IndexArray:
        """Return the rings that match best on the middle half of the array, where far fewer of them differ."""
        places, half, groups = _halve(term)
        energies, scanned = make_grid(half.shape, self.band, self.reach).scan_rings(row[:, places], half)
        best = np.zeros(groups.max() + 1, np.float32)
        best[scanned] = energies.max(axis=1)
        return np.argsort(-best[groups])[: max(MOST_CELLS // (2 * self.size), 1)]

    def _scan(self, row: ComplexArray, term: Term, rings: IndexArray) -> RealArray:
        count = max(BATCH // (self.size * len(row)), 1)
        batches = (rings[first : first + count] for first in range(0, len(rings), count))
        dechirped = (row[:, None] * self.make_dechirps(term, batch) for batch in batches)
        return np.concatenate([self.find_best_energies(rows) for rows in dechirped])

    def make_dechirps(self, term: Term, rings: IndexArray | slice = slice(None)) -> ComplexArray:
        """Return the conjugate waves of some ``rings`` of ``term``, at unit power: (K, rings, elements)."""
        assert term.rings is not None
        if len(self.band) * len(term.rings) * self.shape[0] * self.shape[1] <= MOST_CELLS // 4:
            return _keep_dechirps(term, self.band)[:, rings]
        return _make_dechirps(term, self.band, rings)

    def sum_energies(self, rows: ComplexArray, term: Term) -> RealArray:
        """Sum over subcarriers and ``rows`` (K, count, elements) the energy of each atom: (rings, cells)."""
        assert term.rings is not None
        rows, total = rows.astype(np.complex64), np.zeros((len(term.rings), self.size), np.float32)
        rings, count = (max(BATCH // (len(rows) * size), 1) for size in (self.size, total.size))
        for ring in range(0, len(total), rings):
            dechirps, own = self.make_dechirps(term, slice(ring, ring + rings))[:, None], total[ring : ring + rings]
            for row in range(0, rows.shape[1], count):
                flattened = (rows[:, row : row + count, None] * dechirps).reshape(len(rows), -1, rows.shape[2])
                own += np.square(np.abs(self.correlate(flattened))).reshape(-1, *own.shape).sum(axis=0)
        return total


def _make_dechirps(term: Term, band: Band, rings: IndexArray | slice = slice(None)) -> ComplexArray:
    assert term.rings is not None
    exponents = term.compute_exponent(term.rings[rings])
    waves = band.make_waves(-exponents.imag.astype(np.float32))
    if exponents.real.any():
        amplitudes = np.exp(exponents.real)
        waves *= amplitudes / np.sqrt(np.mean(amplitudes**2, axis=1, keepdims=True))
    return waves


_keep_dechirps = lru_cache(maxsize=6)(_make_dechirps)


@lru_cache(maxsize=8)
def _halve(term: Polynomial) -> tuple[IndexArray, Polynomial, IndexArray]:
    """Return the middle half of the longer side, ``term`` on that half, and which of its rings each ring is there."""
    assert term.rings is not None
    axis = int(np.argmax(term.shape))
    side, first = term.shape[axis] // 2, term.shape[axis] // 4
    shape = (term.shape[0], side) if axis else (side, term.shape[1])
    places = np.arange(term.shape[0] * term.shape[1]).reshape(term.shape[::-1])
    places = places.take(range(first, first + side), axis=1 - axis).ravel()
    half = Polynomial.over(term.name, term.aperture, shape, term.monomials, 1.0)
    rings = term.rings @ (term.functions.imag[:, places] @ half.functions.imag.T / len(places))
    rings[:, : len(half.axes)] = 0
    groups = find_distinct_rows(np.round(rings / (2 * RING_STEP)))[1]
    centres = np.column_stack([np.bincount(groups, column) for column in rings.T]) / np.bincount(groups)[:, None]
    return places, replace(half, rings=centres), groups


@lru_cache(maxsize=12)
def make_grid(shape: tuple[int, int], band: Band, reach: Spacing) -> Grid:
    """Return the grid of an array. ``reach`` is the largest phase step over π of a wave, along both axes or each."""
    return Grid(shape, band, reach)
