"""This module describes the subcarriers: how phases scale across them, and which delays they can distinguish.

Notes
-----
A subcarrier is given by its *scale* f/f_c, and a delay τ by its *lag* 2π f_c τ. A delay then changes the phase of a
path by −lag · (scale − 1). The narrowband case is the band with the single scale 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridris.checks import InputError
from hybridris.types import Array, ComplexArray, RealArray, make_phasors

LEAD = 1 / 16  # of the default window lies before zero, since a first path at zero is measured on either side of it
ALIKE = 0.9  # the correlation over the band above which two delays cannot be distinguished
MOST_PERIODS = 8  # of the median spacing, within which the pilots' pattern is searched for a repeat
UNEVEN_PERIODS = 4  # of the median spacing, that are searched where the pattern never repeats
EXACT = 1e-3  # radians; a repeat this exact lets a delay move by a period without changing the fit
MOST_CELLS = 4096  # resolution cells that the window may have, in addition to 8 for each subcarrier


@dataclass(frozen=True)
class Band:
    """A Band is a set of subcarriers, with the window of delays that is searched on them."""

    rising: tuple[float, ...] = (1.0,)  # the scales, in order
    window: tuple[float, float] = (0.0, 0.0)  # the lags that a cascaded path may have at antenna 0 and element 0

    def __len__(self) -> int:
        return len(self.rising)

    @cached_property
    def scales(self) -> RealArray:
        return np.array(self.rising)

    @cached_property
    def is_narrow(self) -> bool:
        return self.rising == (1.0,)

    @cached_property
    def centre(self) -> float:
        return float(self.scales.mean())

    @cached_property
    def spread(self) -> float:
        """Return the rms of the scales about their ``centre``."""
        return float(self.scales.std())

    @property
    def span(self) -> float:
        return self.rising[-1] - self.rising[0]

    @property
    def usual_period(self) -> float:
        """Return the lag that makes one turn over the median gap. That gap occurs, so any period is a multiple."""
        return 2 * np.pi / float(np.quantile(np.diff(self.scales), 0.5, method="lower"))

    @property
    def is_ambiguous(self) -> bool:
        """Return whether some delays that are far apart inside the window look alike."""
        cell = 2 * np.pi / self.span
        lags = np.arange(0.75 * cell, self.window[1] - self.window[0] - 0.75 * cell, cell / 8)
        return bool((np.abs(self.make_waves(lags).mean(axis=0)) > ALIKE).any())

    @cached_property
    def period(self) -> float | None:
        """Return the least lag that looks almost like no lag on these subcarriers, or None if there is none."""
        for lag in self.usual_period * np.arange(1, MOST_PERIODS + 1):
            if abs(np.exp(1j * lag * self.scales).mean()) > ALIKE:
                turns = np.round(lag * (self.scales - self.rising[0]) / (2 * np.pi))
                return 2 * np.pi / float(np.polyfit(turns, self.scales, 1)[0])
        return None

    @property
    def repeats(self) -> bool:
        """Return whether a delay of one ``period`` changes no pilot, as when the subcarriers are evenly spaced."""
        if self.period is None:
            return False
        return bool(np.abs(np.angle(np.exp(1j * self.period * (self.scales - self.rising[0])))).max() < EXACT)

    @cached_property
    def _gaps(self) -> tuple[RealArray, list[int]]:
        """Return the distinct steps from one scale to the next, and which of them each step is."""
        gaps = np.diff(self.scales)
        _, first, kinds = np.unique(gaps.round(14), return_index=True, return_inverse=True)
        return gaps[first], kinds.tolist()

    def make_waves(self, phases: RealArray) -> ComplexArray:
        """Return exp(j · ``phases``) with the phases scaled to each subcarrier, (K, …).

        Each subcarrier is its neighbour times a factor that depends on their gap alone, which saves most of the work.
        """
        if self.is_narrow:
            return make_phasors(phases)[None]
        gaps, kinds = self._gaps
        first, *factors = make_phasors(np.multiply.outer(np.append(self.rising[0], gaps).astype(phases.dtype), phases))
        waves = np.empty((len(self), *phases.shape), first.dtype)
        waves[0] = first
        for index, kind in enumerate(kinds):
            np.multiply(waves[index], factors[kind], out=waves[index + 1])
        return waves

    def squint(self, slopes: Array, part: slice) -> Array:
        """Scale the phases of ``slopes`` ([paths,] width, elements) to the subcarriers ``part``."""
        if self.is_narrow:
            return slopes
        return slopes.real + 1j * self.scales[part, None, None, None] * slopes.imag


NARROW = Band()


def make_band(frequencies_hz: RealArray | None, carrier_hz: float, window_s: tuple[float, float] | None = None) -> Band:
    """Make the band of ``frequencies_hz``, which must rise. By default its window is as long as they allow."""
    if frequencies_hz is None:
        return NARROW
    band, unit = Band(tuple((frequencies_hz / carrier_hz).tolist())), 2 * np.pi * carrier_hz
    if window_s is None:
        width = band.period or UNEVEN_PERIODS * band.usual_period
        window = (-LEAD * width, (1 - LEAD) * width)
    else:
        window = (unit * window_s[0], unit * window_s[1])
        width = window[1] - window[0]
    if band.period and band.repeats and width > 1.001 * band.period:
        raise InputError(
            f"delay_window_s is {width / unit:.4g} s long, but these subcarriers determine delays only modulo "
            f"{band.period / unit:.4g} s. Give a window that is no longer than that."
        )
    if (cells := width * band.span / (2 * np.pi)) > MOST_CELLS + 8 * len(band):
        raise InputError(
            f"These subcarriers resolve {cells:,.0f} delays in a window of {width / unit:.4g} s, which are too many to "
            "search. Give a shorter delay_window_s."
        )
    return Band(band.rising, window)
