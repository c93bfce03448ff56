"""This module describes subcarriers, and reads their frequencies from the forms in which users keep them.

Notes
-----
At the frequency f, every phase across an array is f/f_c times that at the carrier f_c. This is beam squint. The gain
of a path with the delay τ is also multiplied by exp(−j2π(f − f_c)τ).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.channel.geometry import Surface, scale_spacing
from hybridris.checks import InputError, format_shape
from hybridris.types import ComplexArray, RealArray, to_array

_MAX_RELATIVE_OFFSET = 0.5  # subcarriers further from the carrier belong to another one, or are in another unit
_NOTED_RELATIVE_GAP = 0.1  # a band that ends further from the carrier than this is accepted, but with a note
_MIN_SPACING_HZ = 1e3  # no standard spaces its subcarriers more closely, so smaller offsets are not in Hz
_MIN_WIDTH_HZ = 1e4  # no standard has so many subcarriers, so a wider range does not hold indices
_HZ_PER_UNIT = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3}


@dataclass(frozen=True)
class Subcarrier:
    """A Subcarrier is one frequency f, relative to the carrier f_c."""

    scale: float = 1.0  # f/f_c
    offset_hz: float = 0.0  # f − f_c

    def scale_surface(self, surface: Surface) -> Surface:
        """Return the same physical surface, measured in wavelengths of this frequency."""
        return Surface(surface.shape, surface.carrier_hz * self.scale, scale_spacing(surface.spacing, self.scale))

    def apply_delays(self, gains: ComplexArray, delays_s: RealArray | None) -> ComplexArray:
        """Return ``gains`` (..., L) times exp(−j2π(f − f_c)τ), for the delays τ (L,) in seconds."""
        return gains if delays_s is None else gains * np.exp(-2j * np.pi * self.offset_hz * delays_s)


CARRIER = Subcarrier()


def make_band(frequencies_hz: RealArray | None, carrier_hz: float) -> list[Subcarrier]:
    """Return one subcarrier for each frequency. None means a narrowband system, which has only the carrier."""
    if frequencies_hz is None:
        return [CARRIER]
    return [Subcarrier(frequency / carrier_hz, frequency - carrier_hz) for frequency in frequencies_hz.tolist()]


def format_frequency(frequency_hz: float) -> str:
    """Format a frequency with a suitable unit, such as ``27.95 GHz``."""
    for unit, scale in _HZ_PER_UNIT.items():
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.6g} {unit}"
    return f"{frequency_hz:.6g} Hz"


def parse_frequencies(value: Any, carrier_hz: float, name: str = "frequencies_hz") -> tuple[RealArray, list[str]]:
    """Return absolute frequencies in Hz, shape (K,), in the given order, and a note for each guess that was needed.

    ``value`` may hold absolute frequencies in Hz, kHz, MHz, GHz or THz, or offsets in Hz on both sides of the carrier.
    Values that have a second sensible meaning are refused.
    """
    values = _parse_vector(value, name)
    if _are_absolute(values, carrier_hz):
        return values, _note_gap_to_carrier(values, carrier_hz, name)
    found = f"{name} is {values[0]:.8g}"
    if len(values) > 1:
        found = f"{name} runs from {values.min():.8g} to {values.max():.8g}"
    for unit, scale in _HZ_PER_UNIT.items():
        if _are_in_unit(values, carrier_hz / scale):
            note = f"{found}, so it is read in {unit}."
            return values * scale, [note, *_note_gap_to_carrier(values * scale, carrier_hz, name)]
    if _are_offsets(values, carrier_hz):
        note = f"{found}, so it is read as offsets in Hz from the carrier, {format_frequency(carrier_hz)}."
        return carrier_hz + values, [note]
    raise InputError(f"{found}. {_explain_refusal(values, carrier_hz)}")


def _parse_vector(value: Any, name: str) -> RealArray:
    """Return ``value`` as a vector, after checking that it holds finite real numbers that all differ."""
    try:
        array = to_array(value)
    except ValueError:
        raise InputError(f"{name} must be one flat list of numbers.") from None
    if array.dtype.kind not in "iufc" or np.iscomplex(array).any():
        raise InputError(f"{name} must hold real numbers, in Hz.")
    if array.size == 0:
        raise InputError(f"{name} is empty. Give one frequency for each subcarrier.")
    if array.squeeze().ndim > 1:
        size = format_shape(array.shape)
        raise InputError(f"{name} is {size}. It must be one vector, which all users and blocks share.")
    values: RealArray = array.real.astype(np.float64).ravel()
    if not np.isfinite(values).all():
        count = np.sum(~np.isfinite(values))
        raise InputError(f"{name} holds NaN or infinite values ({count} of {len(values)}). Give finite frequencies.")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        advice = "Each subcarrier needs its own frequency."
        if array.dtype == np.float32:
            advice += " Single precision may have merged them, so use double precision."
        raise InputError(f"{name} holds {distinct[counts.argmax()]:.10g} more than once. {advice}")
    return values


def _are_absolute(values: RealArray, carrier_hz: float) -> bool:
    surround_carrier = 0 < values.min() <= carrier_hz <= values.max() < 2 * carrier_hz
    return bool(surround_carrier) or _are_near(values, carrier_hz)


def _are_in_unit(values: RealArray, carrier: float) -> bool:
    """Return whether ``values`` have the unit of ``carrier``.

    Whole numbers may be indices, so they are accepted only if the carrier is in their middle.
    """
    if not _are_near(values, carrier):
        return False
    step = np.diff(np.sort(values)).max(initial=0)
    are_centred = abs((values.min() + values.max()) / 2 - carrier) <= step + 1e-9 * carrier
    return bool(are_centred) or not _are_whole(values)


def _are_offsets(values: RealArray, carrier_hz: float) -> bool:
    """Return whether ``values`` can only be offsets from the carrier, in Hz."""
    if not values.any():
        return True
    if not values.min() < 0 <= values.max():
        return False
    are_in_hz = np.diff(np.sort(values)).min() >= _MIN_SPACING_HZ and np.ptp(values) >= _MIN_WIDTH_HZ
    return bool(are_in_hz) and _are_near(carrier_hz + values, carrier_hz)


def _are_near(values: RealArray, carrier: float) -> bool:
    return bool(np.abs(values - carrier).max() <= _MAX_RELATIVE_OFFSET * carrier)


def _are_whole(values: RealArray) -> bool:
    return bool((values == np.round(values)).all())


def _note_gap_to_carrier(frequencies_hz: RealArray, carrier_hz: float, name: str) -> list[str]:
    """Return a note if the whole band lies well above or below the carrier."""
    gap = max(frequencies_hz.min() - carrier_hz, carrier_hz - frequencies_hz.max())
    if gap <= _NOTED_RELATIVE_GAP * carrier_hz:
        return []
    return [
        f"{name} is at least {format_frequency(gap)} away from the carrier, {format_frequency(carrier_hz)}. "
        "Check carrier_hz, which sets the spacing of the elements and the antennas."
    ]


def _explain_refusal(values: RealArray, carrier_hz: float) -> str:
    """Name the most likely mistake, and say how to correct it."""
    advice = "Give absolute frequencies in Hz"
    largest = np.abs(values).max()
    if largest < _MIN_WIDTH_HZ and _are_whole(values):
        return f"These may be subcarrier indices. {advice}, as carrier_hz + index × the subcarrier spacing."
    if largest < _MAX_RELATIVE_OFFSET * carrier_hz:
        if values.min() < 0 <= values.max():
            return f"These look like offsets from the carrier, but their unit cannot be detected. {advice}."
        if np.abs(values).min() <= np.ptp(values):
            return f"These look like offsets, but they may count from the carrier or the edge of the band. {advice}."
    return f"That is far from the carrier, {format_frequency(carrier_hz)}, in any unit. {advice}, and check carrier_hz."
