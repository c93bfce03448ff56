"""The frequencies of the subcarriers, from whatever form a user keeps them in.

What a subcarrier does to a path: phases across an array scale by f/f_c, and a delay turns the gain.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.channel.geometry import Surface
from hybridris.checks import InputError
from hybridris.types import ComplexArray, RealArray


@dataclass(frozen=True)
class Tone:
    """One frequency f, as seen from the carrier."""

    scale: float = 1.0  # f/f_c
    offset_hz: float = 0.0  # f − f_c

    def surface(self, surface: Surface) -> Surface:
        """The same elements, measured in this frequency's wavelengths."""
        return Surface(surface.shape, surface.carrier_hz * self.scale, surface.spacing * self.scale)

    def turned(self, gains: ComplexArray, delays_s: RealArray | None) -> ComplexArray:
        """``gains`` · exp(−j2π(f − f_c)τ)."""
        return gains if delays_s is None else gains * np.exp(-2j * np.pi * self.offset_hz * delays_s)


CARRIER = Tone()


def tones_of(frequencies_hz: RealArray | None, carrier_hz: float) -> list[Tone]:
    """A narrowband link has the carrier alone."""
    if frequencies_hz is None:
        return [CARRIER]
    return [Tone(frequency / carrier_hz, frequency - carrier_hz) for frequency in frequencies_hz.tolist()]


REACH = 0.5  # of the carrier; subcarriers that are further from it belong to another carrier, or are in another unit
BESIDE = 0.1  # of the carrier; a band that ends further from it than this is taken, but with a note
LEAST_GAP_HZ = 1e3  # no standard spaces subcarriers more closely, so smaller offsets are not in Hz
LEAST_WIDTH_HZ = 1e4  # nor has any as many subcarriers, so a wider range is not one of indices
_UNITS = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3}


def parse_frequencies(value: Any, carrier_hz: float, name: str = "frequencies_hz") -> tuple[RealArray, list[str]]:
    """Absolute frequencies in Hz, (K,), in the order given, and a note for each guess that this took.

    Offsets in Hz on both sides of the carrier are taken, and so are absolute values in kHz, MHz, GHz or THz.
    Whatever has a second sensible reading is refused.
    """
    values = _vector(value, name)
    given = f"{name} {_range_of(values)}"
    if _is_absolute(values, carrier_hz):
        return values, _beside_carrier(values, carrier_hz, name)
    for unit, scale in _UNITS.items():
        if _is_in_unit(values, carrier_hz / scale):
            note = f"{given}, so it is read in {unit}"
            return values * scale, [note, *_beside_carrier(values * scale, carrier_hz, name)]
    if _are_offsets(values, carrier_hz):
        return carrier_hz + values, [f"{given}, so it is read as offsets in Hz from the carrier, {in_hz(carrier_hz)}"]
    raise InputError(f"{given}, {_fault(values, carrier_hz)}")


def in_hz(frequency_hz: float) -> str:
    """Such as ``27.95 GHz``."""
    unit, scale = next(((unit, scale) for unit, scale in _UNITS.items() if abs(frequency_hz) >= scale), ("Hz", 1.0))
    return f"{frequency_hz / scale:.6g} {unit}"


def _vector(value: Any, name: str) -> RealArray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be one list of numbers") from None
    if array.dtype.kind not in "iufc" or np.iscomplex(array).any():
        raise InputError(f"{name} must hold real numbers, in Hz")
    if array.size == 0:
        raise InputError(f"{name} is empty")
    if array.squeeze().ndim > 1:
        size = " × ".join(map(str, array.shape))
        raise InputError(f"{name} must be one vector, which all users and blocks share, but it is {size}")
    values: RealArray = array.real.astype(np.float64).ravel()
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinite values ({np.sum(~np.isfinite(values))} of {len(values)})")
    distinct, counts = np.unique(values, return_counts=True)
    if counts.max() > 1:
        cause = "; single precision may have merged them" * (array.dtype == np.float32)
        raise InputError(
            f"{name} holds {distinct[counts.argmax()]:.10g} more than once, but each subcarrier needs its own "
            f"frequency{cause}"
        )
    return values


def _range_of(values: RealArray) -> str:
    return f"is {values[0]:.8g}" if len(values) == 1 else f"runs from {values.min():.8g} to {values.max():.8g}"


def _is_near(values: RealArray, carrier: float) -> bool:
    return bool(np.abs(values - carrier).max() <= REACH * carrier)


def _is_absolute(values: RealArray, carrier_hz: float) -> bool:
    around = 0 < values.min() <= carrier_hz <= values.max() < 2 * carrier_hz
    return bool(around) or _is_near(values, carrier_hz)


def _is_in_unit(values: RealArray, carrier: float) -> bool:
    """``carrier`` is in that unit. Whole numbers may be indices, unless the carrier is in their middle."""
    if not _is_near(values, carrier):
        return False
    step = np.diff(np.sort(values)).max(initial=0)
    centred = abs((values.min() + values.max()) / 2 - carrier) <= step + 1e-9 * carrier
    return bool(centred) or not _are_whole(values)


def _are_whole(values: RealArray) -> bool:
    return bool((values == np.round(values)).all())


def _is_spaced_in_hz(values: RealArray) -> bool:
    return len(values) > 1 and bool(np.diff(np.sort(values)).min() >= LEAST_GAP_HZ and np.ptp(values) >= LEAST_WIDTH_HZ)


def _are_offsets(values: RealArray, carrier_hz: float) -> bool:
    if not values.any():
        return True
    two_sided = bool(values.min() < 0 <= values.max())
    return two_sided and _is_spaced_in_hz(values) and _is_near(carrier_hz + values, carrier_hz)


def _beside_carrier(frequencies: RealArray, carrier_hz: float, name: str) -> list[str]:
    gap = max(frequencies.min() - carrier_hz, carrier_hz - frequencies.max())
    note = (
        f"{name} comes no nearer than {in_hz(gap)} to the carrier, {in_hz(carrier_hz)}; check carrier_hz, which sets "
        "the spacing of elements and antennas"
    )
    return [note] if gap > BESIDE * carrier_hz else []


def _fault(values: RealArray, carrier_hz: float) -> str:
    """The likeliest mistake, with its cure."""
    largest, wanted = np.abs(values).max(), "give absolute frequencies in Hz"
    if largest < LEAST_WIDTH_HZ and _are_whole(values):
        return f"which may be subcarrier indices: {wanted}, as carrier_hz + index × the subcarrier spacing"
    if values.min() < 0 <= values.max() and largest < REACH * carrier_hz:
        return f"which look like offsets from the carrier, but their unit cannot be told: {wanted}"
    if largest < REACH * carrier_hz and np.abs(values).min() <= np.ptp(values):
        return f"which look like offsets, but they may count from the carrier or from the edge of the band: {wanted}"
    return f"which is far from the carrier, {in_hz(carrier_hz)}, in any unit: check carrier_hz, and {wanted}"
