"""This module holds the RIS-side dictionaries D, of shape (N, J), and the FFT grids that they are built on.

There are three kinds. Each gives some of its columns with ``columns``, and applies Dᴴ with ``correlate``.

- ``RingAtoms`` is the angular or the polar dictionary. It is applied by FFT.
- ``DistanceAtoms`` is the polar dictionary exactly as the paper writes it. It is applied as a matrix.
- ``SquintedAtoms`` is ``RingAtoms`` on a subcarrier away from the carrier. It is applied by chirp-z transform.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from hybridris.channel.geometry import Surface, list_grid_indices, steer_near_field
from hybridris.channel.measurement import Measurement
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, make_phasors

_CACHE_BYTES = 110e6  # for all the DistanceAtoms of a process; the paper's UPA and ULA need 107 MB together
_SLICE_ENTRIES = 1 << 15  # of DistanceAtoms that are built at a time, so that the temporaries fit in the CPU's cache
_SHORT_SIDE = 64  # elements; along a z side up to this length, a matrix product is faster than a second FFT
_CHIRP_FFT_RATIO = 3  # the length of one FFT over the number of values; longer and shorter FFTs are slower

_cached_conjugates: dict["DistanceAtoms", ComplexArray] = {}


def get_fine_grid(shape: tuple[int, int], oversampling: int = 2) -> tuple[int, int]:
    """Return the numbers of directions along (y, z) of a grid with ``oversampling`` cells in each beam."""
    along_y, along_z = (oversampling * count if count > 1 else 1 for count in shape)
    return along_y, along_z


def get_polar_grid(surface: Surface) -> tuple[int, int]:
    """Return the numbers of directions along (y, z), oversampled as in the paper: 512 on its ULA, 512 × 8 on a UPA."""
    n_y, n_z = surface.shape
    if min(n_y, n_z) == 1:
        return get_fine_grid(surface.shape)
    return 4 * n_y, 2 * n_z


def count_rings(surface: Surface, nearest_m: float) -> int:
    """Count the rings for which neighbours differ by at most a quarter turn from the centre to the edge of the RIS.

    Both of the paper's surfaces get 6.
    """
    edge_phase = surface.wavenumber * (surface.aperture / 2) ** 2 / (2 * nearest_m)
    return int(np.ceil(edge_phase / (np.pi / 2))) + 1


def compute_grid_cosines(grid: tuple[int, int], indices: IndexArray) -> RealArray:
    """Return the phase steps over π, in [−1, 1), along (y, z) of the FFT cells ``indices``, shape (len(indices), 2).

    At half-wavelength spacing these are the direction cosines.
    """
    cell_z, cell_y = np.divmod(indices, grid[0])
    cells = np.column_stack([cell_y, cell_z])
    return (2 * cells / grid + 1) % 2 - 1


def compute_spectrum(values: ComplexArray, shape: tuple[int, int], grid: tuple[int, int]) -> ComplexArray:
    """Return the zero-padded 2-D DFT of ``values`` (..., N) over an array of ``shape``, as (..., grid_z · grid_y)."""
    planes = values.reshape(*values.shape[:-1], shape[1], shape[0])
    padded = np.zeros((*planes.shape[:-1], grid[0]), dtype=np.result_type(planes, np.complex64))
    padded[..., : shape[0]] = planes
    planes = fft.fft(padded, overwrite_x=True)
    if grid[1] > 1:
        if shape[1] <= _SHORT_SIDE:
            planes = _make_dft_matrix(grid[1], shape[1], planes.dtype) @ planes
        else:
            planes = fft.fft(planes, grid[1], axis=-2)
    return planes.reshape(*values.shape[:-1], -1)


def compute_bs_beams(values: ComplexArray, measurement: Measurement) -> ComplexArray:
    """Beamform ``values`` (rows of Y, T) to each direction of the BS's fine grid, as (directions, T).

    White noise keeps its power.
    """
    shape, grid = measurement.bs_shape, get_fine_grid(measurement.bs_shape)
    if measurement.combiner is None:
        return compute_spectrum(values.T / len(values) ** 0.5, shape, grid).T
    return measurement.steer(compute_grid_cosines(grid, np.arange(grid[0] * grid[1]))).conj().T @ values


@lru_cache(maxsize=16)
def _make_dft_matrix(size: int, count: int, dtype: np.dtype) -> ComplexArray:
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(count)) / size).astype(dtype)


@lru_cache(maxsize=16)
def _make_unit_roots(size: int) -> ComplexArray:
    return np.exp(2j * np.pi * np.arange(size) / size)


def _make_grid_waves(elements: int, directions: int, cells: IndexArray) -> ComplexArray:
    """Return the plane waves of ``cells`` along one axis, shape (elements, len(cells))."""
    steps = np.arange(elements)[:, None] * cells
    return _make_unit_roots(directions).take(steps - steps // directions * directions)  # ``%`` is far slower


@dataclass(frozen=True)
class RingAtoms:
    """RingAtoms are plane waves on a uniform grid of N_G directions, each bent by the curvature of every ring.

    One flat ring is the angular dictionary.

    Notes
    -----
    Atom (s, g) has index s·N_G + g and entries exp(jπ n·u_g − jk c_s ρ_n²)/√N, where ρ_n is the distance of
    element n from element 0 and c = sin²φ/2r. So Dᴴv takes one FFT for each ring. Rings that are evenly spaced in c
    are those of Cui and Dai (2022).
    """

    surface: Surface
    grid: tuple[int, int]  # directions along y and z
    curvatures: tuple[float, ...] = (0.0,)  # 1/m

    @property
    def size(self) -> int:
        return len(self.curvatures) * self.grid[0] * self.grid[1]

    @cached_property
    def dechirps(self) -> ComplexArray:
        """These are the conjugate curvatures of the rings over √N, shape (rings, N)."""
        squared_distances = np.sum(self.surface.positions() ** 2, axis=1)
        chirps = np.exp(1j * self.surface.wavenumber * np.outer(self.curvatures, squared_distances))
        return chirps / np.sqrt(self.surface.elements)

    @cached_property
    def _single_dechirps(self) -> ComplexArray:
        return self.dechirps.astype(np.complex64)

    def columns(self, indices: IndexArray) -> ComplexArray:
        """Return D[:, indices], shape (N, len(indices))."""
        rings, cells = np.divmod(indices, self.grid[0] * self.grid[1])
        cell_z, cell_y = np.divmod(cells, self.grid[0])
        waves = _make_grid_waves(self.surface.shape[0], self.grid[0], cell_y)
        if self.surface.shape[1] > 1:
            along_z = _make_grid_waves(self.surface.shape[1], self.grid[1], cell_z)
            waves = (along_z[:, None] * waves).reshape(self.surface.elements, len(indices))
        return waves * self.dechirps.conj().T.take(rings, axis=1)

    def correlate(self, rows: Array) -> ComplexArray:
        """Return rows · D*, shape (count, J), for ``rows`` of shape (count, N)."""
        dechirps = self._single_dechirps if rows.dtype == np.complex64 else self.dechirps
        return self.transform(rows[:, None, :] * dechirps).reshape(len(rows), -1)

    def transform(self, values: ComplexArray) -> ComplexArray:
        """Correlate ``values`` (..., N) with the plane wave of each direction, as (..., N_G)."""
        return compute_spectrum(values, self.surface.shape, self.grid)


@dataclass(frozen=True)
class DistanceAtoms:
    """DistanceAtoms are exact spherical waves at each grid direction and distance, as eq:16 reads literally.

    D takes far longer to build than to apply, and every trial of a geometry has the same D. So each process caches it,
    unless it is too large. It is stored and applied in single precision, which halves a worker's memory. The rounding,
    under −120 dB, is far below the error of the grid.
    """

    surface: Surface
    grid: tuple[int, int]  # directions along y and z
    distances: tuple[float, ...]  # metres

    @property
    def size(self) -> int:
        return len(self.distances) * self.grid[0] * self.grid[1]

    @property
    def cached_bytes(self) -> int:
        return count_cached_bytes(self.surface.elements, self.size)

    def columns(self, indices: IndexArray) -> ComplexArray:
        """Return D[:, indices], shape (N, len(indices))."""
        conjugate = _cached_conjugates.get(self)
        if conjugate is not None:
            return np.conjugate(conjugate.take(indices, axis=1), dtype=np.complex128)
        rings, cells = np.divmod(indices, self.grid[0] * self.grid[1])
        directions = compute_grid_cosines(self.grid, cells) / (2 * self.surface.spacings)
        return steer_near_field(self.surface, directions, np.array(self.distances)[rings])

    def correlate(self, rows: Array) -> ComplexArray:
        """Return rows · D*, shape (count, J), for ``rows`` of shape (count, N)."""
        if self.cached_bytes:
            self.fill_cache()
            return _multiply_in_single(rows, _cached_conjugates[self])
        return np.hstack([_multiply_in_single(rows, part) for _, part in self._build_conjugate_slices()])

    def fill_cache(self) -> None:
        """Build D* and cache it, unless it is cached already or is too large."""
        if not self.cached_bytes or self in _cached_conjugates:
            return
        if sum(atoms.cached_bytes for atoms in [*_cached_conjugates, self]) > _CACHE_BYTES:
            _cached_conjugates.clear()
        conjugate = np.empty((self.surface.elements, self.size), dtype=np.complex64)
        for place, part in self._build_conjugate_slices():
            conjugate[:, place] = part
        _cached_conjugates[self] = conjugate

    def _build_conjugate_slices(self) -> Iterator[tuple[slice, ComplexArray]]:
        """Yield D* a few columns at a time, each part with its place in D*."""
        step = max(1, _SLICE_ENTRIES // self.surface.elements)
        for start in range(0, self.size, step):
            stop = min(start + step, self.size)
            yield slice(start, stop), self.columns(np.arange(start, stop)).conj().astype(np.complex64)


Atoms = RingAtoms | DistanceAtoms


def count_cached_bytes(elements: int, atoms: int) -> int:
    """Count the bytes that a process keeps after it has used DistanceAtoms: all of D, or none if D is too large."""
    whole = 8 * elements * atoms
    return whole if whole <= _CACHE_BYTES else 0


def _multiply_in_single(rows: Array, matrix: ComplexArray) -> ComplexArray:
    """Return rows @ matrix in single precision. Real ``rows`` get real arithmetic, which halves the work."""
    if np.iscomplexobj(rows):
        return rows.astype(np.complex64) @ matrix
    return (rows.astype(np.float32) @ matrix.view(np.float32)).view(np.complex64)


class _ChirpTransform:
    """A _ChirpTransform computes Σ_n v_n exp(−j n (g − cells // 2) step) for each cell g, along the last axis.

    It uses Bluestein's convolution. There are many more cells than values, so the convolution is done in overlapping
    pieces, which fit in the CPU's cache.
    """

    def __init__(self, count: int, cells: int, step: float) -> None:
        length = fft.next_fast_len(min(_CHIRP_FFT_RATIO * count, cells + count - 1), real=True)
        offsets = np.arange(cells) - cells // 2
        lags = offsets[:: length - count + 1, None] - (count - 1) + np.arange(length)
        self._cells = cells
        # The chirp before the convolution, the spectrum of each piece of its kernel, and the chirp after it.
        self._in_double = (
            make_phasors(-0.5 * step * np.arange(count) ** 2),
            fft.fft(make_phasors(0.5 * step * lags**2)),
            make_phasors(-0.5 * step * lags[:, count - 1 :] ** 2),
        )
        self._in_single = tuple(part.astype(np.complex64) for part in self._in_double)

    def __call__(self, values: ComplexArray) -> ComplexArray:
        before, kernels, after = self._in_single if values.dtype == np.complex64 else self._in_double
        products = fft.fft(values * before, kernels.shape[1])[..., None, :] * kernels
        pieces = fft.ifft(products, overwrite_x=True)[..., len(before) - 1 :] * after
        return pieces.reshape(*values.shape[:-1], -1)[..., : self._cells]


@dataclass(frozen=True)
class SquintedAtoms:
    """SquintedAtoms are the atoms of ``rings`` at the frequency ``scale`` · f_c.

    One index is the same physical path at every frequency.

    Notes
    -----
    Every phase is scaled, so two directions that are a period apart at the carrier differ here. A cascaded direction is
    a difference of two cosines, so the grid keeps the step of ``rings`` and spans [−2, 2). The scaled step does not
    divide a whole turn, so Dᴴv takes one chirp-z transform for each ring, in place of an FFT.
    """

    rings: RingAtoms
    scale: float  # f/f_c

    @property
    def surface(self) -> Surface:
        return self.rings.surface

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The grid has this many directions along y and z."""
        along_y, along_z = (
            int(np.ceil(4 * spacing * cells)) if count > 1 else 1
            for count, spacing, cells in zip(self.surface.shape, self.surface.spacings, self.rings.grid, strict=True)
        )
        return along_y, along_z

    @property
    def size(self) -> int:
        return len(self.rings.curvatures) * self.grid[0] * self.grid[1]

    @cached_property
    def _steps(self) -> RealArray:
        """The phase from one element to the next changes by this much between neighbouring directions, along (y, z)."""
        return 2 * np.pi * self.scale / np.array(self.rings.grid)

    @cached_property
    def dechirps(self) -> ComplexArray:
        """These are the conjugate curvatures of the rings over √N, shape (rings, N)."""
        squared_distances = np.sum(self.surface.positions() ** 2, axis=1)
        phases = self.scale * self.surface.wavenumber * np.outer(self.rings.curvatures, squared_distances)
        return make_phasors(phases) / np.sqrt(self.surface.elements)

    @cached_property
    def _transforms(self) -> list[_ChirpTransform]:
        return [_ChirpTransform(*axis) for axis in zip(self.surface.shape, self.grid, self._steps, strict=True)]

    def columns(self, indices: IndexArray) -> ComplexArray:
        """Return D[:, indices], shape (N, len(indices))."""
        rings, cell_z, cell_y = np.unravel_index(indices, (len(self.rings.curvatures), *self.grid[::-1]))
        offsets = np.column_stack([cell_y, cell_z]) - np.array(self.grid) // 2
        waves = make_phasors((self._steps * offsets) @ list_grid_indices(self.surface.shape).T)
        return (waves * self.dechirps[rings].conj()).T

    def correlate(self, rows: Array) -> ComplexArray:
        """Return rows · D*, shape (count, J), for ``rows`` of shape (count, N)."""
        dechirps = self.dechirps.astype(np.result_type(rows, np.complex64), copy=False)
        return self.transform(rows[:, None, :] * dechirps).reshape(len(rows), -1)

    def transform(self, values: ComplexArray) -> ComplexArray:
        """Correlate ``values`` (..., N) with the plane wave of each direction, as (..., N_G)."""
        planes = values.reshape(-1, *self.surface.shape[::-1])
        transform_y, transform_z = self._transforms
        if self.surface.shape[1] > 1:
            planes = transform_z(planes.swapaxes(1, 2)).swapaxes(1, 2)
        if self.surface.shape[0] > 1:
            planes = transform_y(planes)
        return planes.reshape(*values.shape[:-1], -1)
