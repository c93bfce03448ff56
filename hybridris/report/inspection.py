"""The picture of one estimate: the BS spectrum, the angle-curvature map and the delay profile, with the paths found.

The delay profile of an estimated channel.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from hybridris.analysis.sparsity import bs_spectrum
from hybridris.channel.band import in_hz
from hybridris.channel.geometry import Surface, grid_places, plane_wave
from hybridris.channel.impairments import drift
from hybridris.dictionary.atoms import polar_grid, spectrum
from hybridris.estimators.gridless.model.terms import centre_places
from hybridris.estimators.observation import (
    Observation,
    bs_shape_of,
    by_user,
    counts_of,
    has_users,
    on_subcarrier,
    surface_of,
)
from hybridris.estimators.result import Estimate
from hybridris.report.studies import below_peak
from hybridris.report.style import COLUMN, figure, legend_above
from hybridris.types import ComplexArray, RealArray, power

BLUR = 0.25  # of the resolution 1/B: the most by which the antennas and elements used may shift a path
LEAD = 1 / 8  # of the window, before zero
STEPS = 16  # for each 1/B
WIDEST = 512  # the window in units of 1/B, where some subcarriers are very close
MOST_ENTRIES = 256  # of G; more would not change the mean


def delay_window(frequencies_hz: RealArray, found_s: RealArray) -> RealArray:
    """Delays in seconds over the range that the usual gap between subcarriers tells apart, and over those found."""
    width = float(np.ptp(frequencies_hz))
    period = min(1 / float(np.median(np.diff(np.sort(frequencies_hz)))), WIDEST / width)
    start, end = -LEAD * period, (1 - LEAD) * period
    if len(found_s) and (found_s.min() < start or found_s.max() > end):
        start = float(found_s.min()) - LEAD * period
        end = max(start + period, float(found_s.max()) + 1 / width)
    return np.linspace(start, end, int(STEPS * np.clip((end - start) * width, 16, WIDEST)))


def delay_profile(
    channel: ComplexArray, frequencies_hz: RealArray, surface: Surface, bs_shape: tuple[int, int], delays_s: RealArray
) -> RealArray:
    """The energy of ``channel`` (K, M, N) at each delay, for subcarriers at any spacing.

    Notes
    -----
    A path's delay is that at antenna 0 and element 0. Over a wide band it changes across the arrays by more than
    the resolution, so only the entries of G near those two are used.
    """
    reach = BLUR * surface.carrier_hz / np.ptp(frequencies_hz)  # in wavelengths
    antennas = np.hypot(*grid_places(bs_shape).T) / 2 <= reach
    elements = np.hypot(*grid_places(surface.shape).T) * surface.spacing <= reach / 2  # a cascade has two cosines
    entries = channel[:, antennas][:, :, elements].reshape(len(channel), -1)
    stride = -(-entries.shape[1] // MOST_ENTRIES) | 1  # odd, so that it seldom keeps to one column
    turns = np.exp(2j * np.pi * np.outer(delays_s, frequencies_hz - surface.carrier_hz))
    energies: RealArray = power(turns @ (entries[:, ::stride] / (np.abs(entries).max() or 1))).sum(axis=1)
    return energies


_IMAGE: dict[str, Any] = {"aspect": "auto", "origin": "lower", "vmin": -30, "vmax": 0, "cmap": "magma_r"}
_MARK: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "none", "color": "#009E73", "markersize": 6}
_DELAY_FLOOR_DB = -40  # the nulls between sidelobes are far deeper


def _map(rows: ComplexArray, surface: Surface, axis: int, curvatures: RealArray) -> RealArray:
    """Energy of ``rows`` (count, N) by curvature and direction along ``axis``, seen from the centre of the RIS."""
    grid, offsets = polar_grid(surface), surface.pitch * centre_places(surface.shape)[axis]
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
    return axes.plot(*found.T, clip_on=False, in_layout=False, **_MARK)


def _draw_map(axes: Axes, observation: Observation, result: Estimate) -> AxesImage:
    """The energy of the estimate by direction and curvature, with the paths found or else its peaks."""
    surface = surface_of(observation)
    axis, reach = int(np.argmax(surface.shape)), 1 / (2 * surface.spacing)
    curvatures = np.linspace(-0.1, 1.1, 49) / (2 * observation.distance_m[0])
    steering = plane_wave(bs_shape_of(observation), result.link.bs_cosines)
    channel = result.channel / (np.abs(result.channel).max() or 1)
    energies = _map(steering.conj().T @ channel if steering.size else channel, surface, axis, curvatures)
    if (paths := result.paths) is not None:
        directions = (paths.user_directions[:, axis] - paths.bs_directions[:, axis, None]).ravel()
        marks = _wrapped(directions, reach), np.tile(paths.user_curvatures[:, 2 * axis], len(paths.bs_gains))
    else:
        strongest = energies.max(axis=0)
        nearby = np.max([np.roll(strongest, shift) for shift in range(-4, 5)], axis=0)
        (cells,) = np.nonzero((strongest >= nearby) & (strongest > 0.03 * strongest.max()))
        marks = reach * (2 * cells / len(strongest) - 1), curvatures[energies.argmax(axis=0)[cells]]
    image = axes.imshow(below_peak(energies), extent=(-reach, reach, curvatures[0], curvatures[-1]), **_IMAGE)
    axes.plot(*marks, **_MARK)
    axes.set(title="Angle-curvature map of the estimate", ylabel="Curvature (1/m)")
    axes.set_xlabel(f"Cascaded direction cosine along {'yz'[axis]}")
    axes.grid(False)
    return image


def _wrapped(cosines: RealArray, reach: float) -> RealArray:
    return (cosines + reach) % (2 * reach) - reach


def _draw_delays(axes: Axes, observation: Observation, result: Estimate) -> None:
    frequencies, paths, found = observation.frequencies_hz, result.paths, np.zeros(0)
    assert frequencies is not None
    if paths is not None and paths.bs_delays_s is not None and paths.user_delays_s is not None:
        found = np.add.outer(paths.bs_delays_s, paths.user_delays_s).ravel()
    delays = delay_window(frequencies, found)
    geometry = (surface_of(observation), bs_shape_of(observation))
    levels = below_peak(delay_profile(result.channel, frequencies, *geometry, delays))
    levels = np.maximum(levels, _DELAY_FLOOR_DB)
    axes.plot(delays * 1e9, levels, color="#332288", linewidth=0.8)
    axes.plot(found * 1e9, np.interp(found, delays, levels), **_MARK)
    axes.set(title="Delay profile of the estimate, at antenna 0 and element 0", ylabel="Energy (dB)")
    axes.set(xlabel="Cascaded delay (ns)", xlim=(delays[0] * 1e9, delays[-1] * 1e9))


def _first_user(observation: Observation, result: Estimate) -> tuple[Observation, Estimate]:
    if not has_users(observation):
        return observation, result
    if (paths := result.paths) is not None and paths.user_index is not None:
        own = paths.user_index == 0
        paths = replace(
            paths,
            user_gains=paths.user_gains[own],
            user_directions=paths.user_directions[own],
            user_curvatures=paths.user_curvatures[own],
            user_delays_s=None if paths.user_delays_s is None else paths.user_delays_s[own],
            user_index=None,
        )
    return by_user(observation)[0], replace(_sliced(result, 0), paths=paths)


def _nearest_carrier(observation: Observation, result: Estimate) -> tuple[Observation, Estimate]:
    """The subcarrier with the least squint, and the BS angles as they seem there."""
    if observation.frequencies_hz is None:
        return observation, result
    index = int(np.argmin(np.abs(observation.frequencies_hz - observation.carrier_hz)))
    narrow = on_subcarrier(observation, index)
    cosines = _wrapped(result.link.bs_cosines * narrow.carrier_hz / observation.carrier_hz, 1)
    return narrow, replace(_sliced(result, index), link=replace(result.link, bs_cosines=cosines))


def _sliced(result: Estimate, index: int) -> Estimate:
    direct = None if result.direct is None else result.direct[index]
    return replace(result, channel=result.channel[index], direct=direct)


def draw_estimate(observation: Observation, result: Estimate, path: Path) -> None:
    """Of the first user. ``result.channel`` must be in the order n = n_z·N_y + n_y."""
    observation, result = _first_user(observation, result)
    narrow, narrow_result = _nearest_carrier(observation, result)
    wide = counts_of(observation)[1] > 1
    rows: list[Any] = [["bs", "map"], ["delays", "delays"]][: 1 + wide]
    with figure([path], 4.2 if wide else 2.4, 2 * COLUMN) as canvas:
        panels = canvas.subplot_mosaic(rows, height_ratios=[4, 3][: 1 + wide])
        handles = _draw_bs(panels["bs"], narrow.Y, narrow_result, bs_shape_of(narrow))
        canvas.colorbar(_draw_map(panels["map"], narrow, narrow_result), ax=panels["map"], label="Energy (dB)")
        if wide:
            _draw_delays(panels["delays"], observation, result)
            for panel in (panels["bs"], panels["map"]):
                panel.set_title(f"{panel.get_title()}, at {in_hz(narrow.carrier_hz)}")
        legend = "Paths found" if result.paths else "BS angles found, and peaks of the estimate"
        legend_above(canvas, handles, [legend])
