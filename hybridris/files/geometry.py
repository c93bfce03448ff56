"""This module reads the geometry that a file holds, and records which variable each value came from."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.channel.geometry import Spacing, Surface, parse_carrier, parse_shape, parse_spacing
from hybridris.checks import InputError, Positive, check_order, convert
from hybridris.files.archive import Archive, find_setting, find_variable, read_setting
from hybridris.types import Array

# In wavelengths. A value outside this range is in metres, or is the spacing of the subcarriers.
_MIN_SPACING, _MAX_SPACING = 0.02, 16.0
_SMALL_SPACING = 0.1  # below it, half or a quarter of the wavelength in metres is likelier than so dense a surface

Parser = Callable[[Any, str], Any]  # takes a value, and the name that an error calls it


@dataclass(frozen=True)
class Geometry:
    """A Geometry holds settings such as ``carrier_hz`` by name, with notes on the variables that were ignored."""

    values: dict[str, Any]
    sources: dict[str, str]  # the variable or flag that each value came from
    notes: list[str]

    def describe(self) -> str:
        """Return text such as ``carrier_hz 28 GHz (rx.carrier_hz), spacing 0.5 (top level)``."""
        parts = []
        for name, value in self.values.items():
            source = "top level" if self.sources[name] == name else self.sources[name]
            parts.append(f"{name} {_format_value(name, value)} ({source})")
        return ", ".join(parts)


def read_geometry(archive: Archive, anchors: Sequence[str], wanted: Collection[str], carrier_hz: float) -> Geometry:
    """Read those of the ``wanted`` settings that the file has.

    ``anchors`` are the keys of its data. ``carrier_hz`` is used to judge a spacing if the file has no carrier.
    """
    values, sources, notes = {}, {}, []
    # Nothing can be done without these two, and settings often have a struct of their own. So they may be anywhere.
    essential: dict[str, Parser] = {"carrier_hz": parse_carrier, "ris_shape": parse_shape}
    for name, parse in essential.items():
        if name in wanted and (key := find_variable(archive, name, anchors)):
            values[name], sources[name] = parse(read_setting(archive, key), key), key
    surface = Surface((1, 1), values.get("carrier_hz", carrier_hz))
    # Other code uses these names too, so a bad value gets a note and never stops the reading.
    optional: dict[str, Parser] = {
        "bs_shape": parse_shape,
        "spacing": lambda value, key: _parse_spacing(value, key, surface),
        "distance_m": _parse_distances,
    }
    for name, parse in optional.items():
        if name not in wanted:
            continue
        key, lookup_notes = find_setting(archive, name, anchors)
        notes += lookup_notes
        if key:
            try:
                values[name], sources[name] = parse(read_setting(archive, key), key), key
            except InputError as error:
                notes.append(f"{key} is ignored. {error}")
    return Geometry(values, sources, notes)


def _parse_spacing(value: Array, key: str, surface: Surface) -> Spacing:
    parsed = parse_spacing(value.item() if value.size == 1 else value, surface.carrier_hz, key)
    for spacing in np.ravel(parsed):
        if_metres = spacing / surface.wavelength
        is_usual_if_metres = any(math.isclose(if_metres, usual, rel_tol=0.05) for usual in (0.25, 0.5))
        if (spacing < _SMALL_SPACING and is_usual_if_metres) or not _MIN_SPACING <= spacing <= _MAX_SPACING:
            message = f"{spacing:g} is not a likely spacing of RIS elements, in wavelengths."
            if _MIN_SPACING <= if_metres <= _MAX_SPACING:
                message += f" If it is in metres, give it as {if_metres:.3g} wavelengths."
            raise InputError(message)
    return parsed


def _parse_distances(value: Array, key: str) -> tuple[float, float]:
    if value.size != 2:
        raise InputError(f"It must hold the user's nearest and farthest distance, but its length is {value.size}.")
    distances: tuple[float, float] = convert(value.ravel(), tuple[Positive, Positive], key)
    check_order(distances, key)
    return distances


def _format_value(name: str, value: Any) -> str:
    if name == "carrier_hz":
        return f"{value / 1e9:g} GHz"
    separator = " to " if name == "distance_m" else " × "
    return separator.join(f"{part:g}" for part in np.ravel(value))
