"""The polar dictionary as a subcarrier away from the carrier sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hybridris.channel.surface import Surface
from hybridris.dictionary.atoms import RingAtoms
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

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
