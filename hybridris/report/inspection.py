"""The picture of one estimate: the BS spectrum, and the angle-curvature map with the paths found."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hybridris.analysis.sparsity import bs_spectrum
from hybridris.channel.impairments import drift
from hybridris.channel.steering import plane_wave
from hybridris.channel.surface import Surface
from hybridris.dictionary.atoms import polar_grid, spectrum
from hybridris.estimators.gridless.polynomials import centred
from hybridris.estimators.result import Estimate
from hybridris.report.studies import below_peak
from hybridris.report.style import COLUMN, figure, legend_above
from hybridris.types import ComplexArray, RealArray, power

_IMAGE: dict[str, Any] = {"aspect": "auto", "origin": "lower", "vmin": -30, "vmax": 0, "cmap": "magma_r"}
_MARK: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "none", "color": "#009E73", "markersize": 6}


def _map(rows: ComplexArray, surface: Surface, axis: int, curvatures: RealArray) -> RealArray:
    """Energy of ``rows`` (count, N) by curvature and direction along ``axis``, seen from the centre of the RIS."""
    grid, offsets = polar_grid(surface), surface.pitch * centred(surface.shape)[axis]
    energies = [
        power(spectrum(rows * np.exp(1j * surface.wavenumber * curvature * offsets**2), surface.shape, grid)).sum(
            axis=0
        )
        for curvature in curvatures
    ]
    return np.fft.fftshift(np.reshape(energies, (-1, grid[1], grid[0])).max(axis=1 + axis), axes=-1)


def _draw_bs(axes: Axes, received: ComplexArray, result: Estimate, bs_shape: tuple[int, int]) -> list[Line2D]:
    """The energy of Y by direction, with the angles found. A direct path or the antennas' errors would hide them."""
    found, title = result.link.bs_cosines, "BS spectrum of Y"
    if result.direct is not None:
        steadied = received * drift(received.shape[1], -result.departures.get("drift_turns", 0))
        received, title = steadied - steadied.mean(axis=1, keepdims=True), f"{title} without the direct path"
    if (phases := result.link.hardware.get("bs_error_deg")) is not None:
        received, title = received * np.exp(-1j * phases[0])[:, None], f"{title}, calibrated"
    received = received / (np.abs(received).max() or 1)
    if found.ndim == 1:
        cosines = np.linspace(-1, 1, 16 * len(received) + 1)
        levels = below_peak(bs_spectrum(received, cosines))
        axes.plot(cosines, levels, color="#332288", linewidth=0.8)
        axes.set(title=title, xlabel="cos φ at the BS", ylabel="Energy (dB)", xlim=(-1, 1))
        return axes.plot(found, np.interp(found, cosines, levels, period=2), **_MARK)
    grid = (8 * bs_shape[0], 8 * bs_shape[1])
    energies = np.fft.fftshift(power(spectrum(received.T, bs_shape, grid)).sum(axis=0).reshape(grid[::-1]))
    extent = (-1 - 1 / grid[0], 1 - 1 / grid[0], -1 - 1 / grid[1], 1 - 1 / grid[1])
    axes.imshow(below_peak(energies), extent=extent, **_IMAGE)
    axes.set(title=title, xlabel="Cosine along y at the BS", ylabel="Cosine along z", xlim=(-1, 1), ylim=(-1, 1))
    axes.grid(False)
    return axes.plot(*found.T, clip_on=False, **_MARK)


def draw_estimate(received: ComplexArray, result: Estimate, surface: Surface, nearest_m: float, path: Path) -> None:
    """``result.channel`` must be in the order n = n_z·N_y + n_y."""
    axis, reach = int(np.argmax(surface.shape)), 1 / (2 * surface.spacing)
    bs_shape = result.link.bs_shape or (len(received), 1)
    curvatures = np.linspace(-0.1, 1.1, 49) / (2 * nearest_m)
    beams = plane_wave(bs_shape, result.link.bs_cosines).conj().T @ (
        result.channel / (np.abs(result.channel).max() or 1)
    )
    energies = _map(beams, surface, axis, curvatures)
    if (paths := result.paths) is not None:
        directions = (paths.user_directions[:, axis] - paths.bs_directions[:, axis, None]).ravel()
        marks = (
            (directions + reach) % (2 * reach) - reach,
            np.tile(paths.user_curvatures[:, 2 * axis], len(paths.bs_gains)),
        )
    else:
        strongest = energies.max(axis=0)
        nearby = np.max([np.roll(strongest, shift) for shift in range(-4, 5)], axis=0)
        (cells,) = np.nonzero((strongest >= nearby) & (strongest > 0.03 * strongest.max()))
        marks = reach * (2 * cells / len(strongest) - 1), curvatures[energies.argmax(axis=0)[cells]]
    with figure([path], 2.4, 2 * COLUMN) as canvas:
        left, right = canvas.subplots(1, 2)
        handles = _draw_bs(left, received, result, bs_shape)
        extent = (-reach, reach, curvatures[0], curvatures[-1])
        image = right.imshow(below_peak(energies), extent=extent, **_IMAGE)
        right.plot(*marks, **_MARK)
        right.set(title="Angle-curvature map of the estimate", ylabel="Curvature (1/m)")
        right.set_xlabel(f"Cascaded direction cosine along {'yz'[axis]}")
        right.grid(False)
        canvas.colorbar(image, ax=right, label="Energy (dB)")
        legend_above(canvas, handles, ["Paths found" if paths else "BS angles found, and peaks of the estimate"])
