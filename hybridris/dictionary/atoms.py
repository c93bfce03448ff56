"""The polar dictionary as a subcarrier away from the carrier sees it.

RIS-side dictionaries D, which are applied by FFT where they have the structure for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from hybridris.channel.geometry import Surface, near_field
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

KEPT_BYTES = 110e6  # for all the literal dictionaries of a process; the paper's UPA and ULA need 107 MB together
_SLICE = 1 << 15  # entries of a literal dictionary made at a time; keeps their temporaries in the cache


def grid_cosines(grid: tuple[int, int], indices: IndexArray) -> RealArray:
    """Phase steps over π in [−1, 1) along (y, z) of the FFT cells ``indices``, shape (len(indices), 2).

    At half-wavelength spacing these are the direction cosines.
    """
    cells = np.column_stack(np.divmod(indices, grid[0])[::-1])
    return (2 * cells / grid + 1) % 2 - 1


def fine_grid(shape: tuple[int, int]) -> tuple[int, int]:
    """Twice as fine as the array's resolution."""
    return (2 * shape[0] if shape[0] > 1 else 1, 2 * shape[1] if shape[1] > 1 else 1)


@lru_cache(maxsize=16)
def _dft(size: int, count: int, dtype: np.dtype) -> ComplexArray:
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(count)) / size).astype(dtype)


@lru_cache(maxsize=16)
def _unit_roots(size: int) -> ComplexArray:
    return np.exp(2j * np.pi * np.arange(size) / size)


def spectrum(values: ComplexArray, shape: tuple[int, int], grid: tuple[int, int]) -> ComplexArray:
    """Zero-padded 2-D DFT of ``values`` (..., N) over the surface, shape (..., grid_z * grid_y)."""
    planes = values.reshape(*values.shape[:-1], shape[1], shape[0])
    padded = np.zeros((*planes.shape[:-1], grid[0]), dtype=np.result_type(planes, np.complex64))
    padded[..., : shape[0]] = planes
    planes = fft.fft(padded, overwrite_x=True)
    if grid[1] > 1:  # the z side is usually short, where a matrix product beats a second FFT
        planes = _dft(grid[1], shape[1], planes.dtype) @ planes if shape[1] <= 64 else fft.fft(planes, grid[1], axis=-2)
    return planes.reshape(*values.shape[:-1], -1)


def beams_of(values: ComplexArray, bs_shape: tuple[int, int]) -> ComplexArray:
    """``values`` (M, T) from each direction of the BS's fine grid, (directions, T). White noise keeps its power."""
    return spectrum(values.T / len(values) ** 0.5, bs_shape, fine_grid(bs_shape)).T


@dataclass(frozen=True)
class RingAtoms:
    """Plane waves on a uniform grid, each bent by every curvature ring. One flat ring is the angular dictionary.

    Notes
    -----
    Atom (s, g) has index s·N_G + g and entries exp(jπ n·u_g − jk c_s ρ_n²)/√N, where ρ_n is the distance of
    element n from element 0 and c = sin²φ/2r. So Dᴴv is one FFT a ring.
    """

    surface: Surface
    grid: tuple[int, int]
    curvatures: tuple[float, ...] = (0.0,)  # 1/m

    @property
    def size(self) -> int:
        return len(self.curvatures) * self.grid[0] * self.grid[1]

    @cached_property
    def _dechirps(self) -> ComplexArray:
        squared = np.sum(self.surface.positions() ** 2, axis=1)
        return np.exp(1j * self.surface.wavenumber * np.outer(self.curvatures, squared)) / np.sqrt(len(squared))

    @cached_property
    def _single_dechirps(self) -> ComplexArray:
        return self._dechirps.astype(np.complex64)

    def columns(self, indices: IndexArray) -> ComplexArray:
        """D[:, indices], shape (N, len(indices))."""
        rings, cells = np.divmod(indices, self.grid[0] * self.grid[1])
        along_y, along_z = (
            _unit_roots(size)[np.outer(np.arange(count), cell) % size]
            for count, size, cell in zip(
                self.surface.shape, self.grid, np.divmod(cells, self.grid[0])[::-1], strict=True
            )
        )
        waves = (along_z[:, None] * along_y).reshape(self.surface.elements, len(indices))
        return waves * self._dechirps[rings].conj().T

    def correlate(self, rows: Array) -> ComplexArray:
        """rows · D*, shape (len(rows), size), for ``rows`` of shape (count, N)."""
        dechirps = self._single_dechirps if rows.dtype == np.complex64 else self._dechirps
        return spectrum(rows[:, None, :] * dechirps, self.surface.shape, self.grid).reshape(len(rows), -1)


@dataclass(frozen=True)
class DistanceAtoms:
    """The literal reading of eq:16: exact spherical waves at each grid direction and distance.

    They are kept and applied in single precision, which halves a worker's memory. Its rounding, under −120 dB, is far
    below the error of the grid.
    """

    surface: Surface
    grid: tuple[int, int]
    distances: tuple[float, ...]  # metres

    @property
    def size(self) -> int:
        return len(self.distances) * self.grid[0] * self.grid[1]

    def columns(self, indices: IndexArray) -> ComplexArray:
        """D[:, indices], shape (N, len(indices))."""
        conjugate = _kept.get(self)
        if conjugate is not None:
            return np.conjugate(conjugate.take(indices, axis=1), dtype=np.complex128)
        rings, cells = np.divmod(indices, self.grid[0] * self.grid[1])
        directions = grid_cosines(self.grid, cells) / (2 * self.surface.spacing)
        return near_field(self.surface, directions, np.array(self.distances)[rings])

    def correlate(self, rows: Array) -> ComplexArray:
        """rows · D*, shape (len(rows), size), for ``rows`` of shape (count, N)."""
        if self.kept_bytes:
            return _product(rows, _kept_conjugate(self))
        return np.hstack([_product(rows, part) for _, part in self.conjugate_slices()])

    def keep(self) -> None:
        """Build D now, if it is to be kept."""
        if self.kept_bytes:
            _kept_conjugate(self)

    @property
    def kept_bytes(self) -> int:
        return literal_bytes(self.surface.elements, self.size)

    def conjugate_slices(self) -> Iterator[tuple[slice, ComplexArray]]:
        """D*, a few columns at a time, with their place in it."""
        step = max(1, _SLICE // self.surface.elements)
        for start in range(0, self.size, step):
            stop = min(start + step, self.size)
            yield slice(start, stop), self.columns(np.arange(start, stop)).conj().astype(np.complex64)


_kept: dict[DistanceAtoms, ComplexArray] = {}


def literal_bytes(elements: int, atoms: int) -> int:
    """What a process holds on to once it has used a literal dictionary: all of D, or nothing if that is too large."""
    whole = 8 * elements * atoms
    return whole if whole <= KEPT_BYTES else 0


def _kept_conjugate(atoms: DistanceAtoms) -> ComplexArray:
    """D*, shape (N, size). It takes far longer to make than to apply, and every trial of a geometry has the same."""
    conjugate = _kept.get(atoms)
    if conjugate is None:
        if sum(one.kept_bytes for one in [*_kept, atoms]) > KEPT_BYTES:
            _kept.clear()
        conjugate = np.empty((atoms.surface.elements, atoms.size), dtype=np.complex64)
        for place, part in atoms.conjugate_slices():
            conjugate[:, place] = part
        _kept[atoms] = conjugate
    return conjugate


def _product(rows: Array, matrix: ComplexArray) -> ComplexArray:
    """rows @ matrix in single precision, and in real arithmetic when ``rows`` are real, which halves the work."""
    if np.iscomplexobj(rows):
        return rows.astype(np.complex64) @ matrix
    return (rows.astype(np.float32) @ matrix.view(np.float32)).view(np.complex64)


Atoms = RingAtoms | DistanceAtoms


def polar_grid(surface: Surface) -> tuple[int, int]:
    """Directions along (y, z), oversampled as in the paper: 512 on its ULA and 512 × 8 on its UPA."""
    n_y, n_z = surface.shape
    return fine_grid(surface.shape) if min(n_y, n_z) == 1 else (4 * n_y, 2 * n_z)


def ring_count(surface: Surface, nearest_m: float) -> int:
    """Rings that differ by at most a quarter turn from the centre to the edge: 6 on both of the paper's surfaces."""
    edge_phase = surface.wavenumber * (surface.aperture / 2) ** 2 / (2 * nearest_m)
    return int(np.ceil(edge_phase / (np.pi / 2))) + 1


PIECE = 3  # the length of one FFT over the number of values; longer and shorter ones are slower


class ChirpTransform:
    """Σ_n v_n exp(−j n (g − cells // 2) step) for each cell g, along the last axis, by Bluestein's convolution.

    There are many more cells than values, so the convolution is done in overlapping pieces, which stay in the cache.
    """

    def __init__(self, count: int, cells: int, step: float) -> None:
        length = fft.next_fast_len(min(PIECE * count, cells + count - 1), real=True)
        offsets = np.arange(cells) - cells // 2
        lags = offsets[:: length - count + 1, None] - (count - 1) + np.arange(length)
        self._before = np.exp(-0.5j * step * np.arange(count) ** 2)
        self._kernels = fft.fft(np.exp(0.5j * step * lags**2))
        self._after = np.exp(-0.5j * step * offsets**2)

    def __call__(self, values: ComplexArray) -> ComplexArray:
        before, kernels, after = (part.astype(values.dtype) for part in (self._before, self._kernels, self._after))
        spread = fft.fft(values * before, kernels.shape[1])[..., None, :] * kernels
        pieces = fft.ifft(spread, overwrite_x=True)[..., len(before) - 1 :]
        return pieces.reshape(*values.shape[:-1], -1)[..., : len(after)] * after


@dataclass(frozen=True)
class SquintedAtoms:
    """The atoms of ``rings`` at the frequency ``scale`` · f_c. One index is one physical path at every frequency.

    Notes
    -----
    Every phase is scaled, so directions a period apart no longer coincide. A cascaded direction is a difference of
    two cosines, so the grid keeps the step of ``rings`` and spans [−2, 2). The step is then no fraction of a turn, and
    Dᴴv is one chirp-z transform a ring.
    """

    rings: RingAtoms
    scale: float

    @property
    def surface(self) -> Surface:
        return self.rings.surface

    @cached_property
    def grid(self) -> tuple[int, int]:
        """Directions along y and z."""
        along_y, along_z = (
            int(np.ceil(4 * self.surface.spacing * cells)) if count > 1 else 1
            for count, cells in zip(self.surface.shape, self.rings.grid, strict=True)
        )
        return along_y, along_z

    @property
    def size(self) -> int:
        return len(self.rings.curvatures) * self.grid[0] * self.grid[1]

    @cached_property
    def _steps(self) -> RealArray:
        """Of the phase from one element to the next, between neighbouring directions along y and z."""
        return 2 * np.pi * self.scale / np.array(self.rings.grid)

    @cached_property
    def _dechirps(self) -> ComplexArray:
        squared = np.sum(self.surface.positions() ** 2, axis=1)
        phases = self.scale * self.surface.wavenumber * np.outer(self.rings.curvatures, squared)
        return np.exp(1j * phases) / np.sqrt(len(squared))

    @cached_property
    def _transforms(self) -> list[ChirpTransform]:
        return [ChirpTransform(*axis) for axis in zip(self.surface.shape, self.grid, self._steps, strict=True)]

    def columns(self, indices: IndexArray) -> ComplexArray:
        """D[:, indices], shape (N, len(indices))."""
        rings, along_z, along_y = np.unravel_index(indices, (len(self.rings.curvatures), *self.grid[::-1]))
        turns = np.exp(1j * self._steps * (np.column_stack([along_y, along_z]) - np.array(self.grid) // 2))
        wave_y, wave_z = (np.vander(*axis, increasing=True) for axis in zip(turns.T, self.surface.shape, strict=True))
        waves = (wave_z[:, :, None] * wave_y[:, None]).reshape(len(indices), self.surface.elements)
        return (waves * self._dechirps[rings].conj()).T

    def correlate(self, rows: Array) -> ComplexArray:
        """rows · D*, shape (len(rows), size), for ``rows`` of shape (count, N)."""
        flat = rows[:, None, :] * self._dechirps.astype(np.result_type(rows, np.complex64), copy=False)
        planes = flat.reshape(-1, *self.surface.shape[::-1])
        along_y, along_z = self._transforms
        if self.surface.shape[1] > 1:
            planes = along_z(planes.swapaxes(1, 2)).swapaxes(1, 2)
        return (along_y(planes) if self.surface.shape[0] > 1 else planes).reshape(len(rows), -1)
