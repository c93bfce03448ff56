"""The delay profile of an estimated channel."""

import numpy as np

from hybridris.channel.surface import Surface, grid_places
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
