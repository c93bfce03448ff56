"""The geometry that a file holds, with the variable that each part of it came from."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hybridris.channel.geometry import Surface, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, check_order, convert
from hybridris.files.archive import Archive, common_value, nearest, own_setting
from hybridris.types import Array

SPACINGS = (0.02, 16.0)  # in wavelengths; a spacing outside them is in metres, or between subcarriers
SMALL_SPACING = 0.1  # below it, half or a quarter of the wavelength in metres is likelier than so dense a surface


@dataclass(frozen=True)
class Geometry:
    values: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)  # the variable or flag that each value is from
    notes: list[str] = field(default_factory=list)

    def with_value(self, name: str, value: Any, source: str) -> "Geometry":
        return Geometry(self.values | {name: value}, self.sources | {name: source}, self.notes)

    def with_notes(self, *notes: str) -> "Geometry":
        return Geometry(self.values, self.sources, [*self.notes, *notes])

    def in_words(self) -> str:
        """Such as ``carrier_hz 28 GHz (rx.carrier_hz), spacing 0.5 (top level)``."""
        sources = {name: "top level" if source == name else source for name, source in self.sources.items()}
        return ", ".join(f"{name} {_shown(name, value)} ({sources[name]})" for name, value in self.values.items())


def _shown(name: str, value: Any) -> str:
    if name == "carrier_hz":
        return f"{value / 1e9:g} GHz"
    return (" to " if name == "distance_m" else " × ").join(f"{part:g}" for part in np.ravel(value))


def read_geometry(archive: Archive, anchors: Sequence[str], wanted: Collection[str], carrier_hz: float) -> Geometry:
    """Those of ``wanted`` that the file has. ``anchors`` hold its data, and ``carrier_hz`` serves if it has none."""
    geometry = Geometry()
    # Nothing can be done without these, and settings often have a struct of their own.
    parsers: dict[str, Callable[[Array, str], Any]] = {"carrier_hz": parse_carrier, "ris_shape": parse_shape}
    for name, parse in parsers.items():
        if name in wanted and (key := nearest(archive, name, anchors)):
            geometry = geometry.with_value(name, parse(common_value(archive, key), key), key)
    wavelength = Surface((1, 1), geometry.values.get("carrier_hz", carrier_hz)).wavelength
    optional: dict[str, Callable[[Array], Any]] = {
        "bs_shape": lambda value: parse_shape(value, "it"),
        "spacing": lambda value: _spacing(value, wavelength),
        "distance_m": _distances,
    }
    for name in (name for name in optional if name in wanted):
        geometry = _with_optional(geometry, archive, anchors, name, optional[name])
    return geometry


def _with_optional(
    geometry: Geometry, archive: Archive, anchors: Sequence[str], name: str, parse: Callable[[Array], Any]
) -> Geometry:
    """Such a variable never stops the reading."""
    key, notes = own_setting(archive, name, anchors)
    geometry = geometry.with_notes(*notes)
    try:
        return geometry.with_value(name, parse(common_value(archive, key)), key) if key else geometry
    except InputError as error:
        return geometry.with_notes(f"{key} is passed over: {error}")


def _spacing(value: Array, wavelength: float) -> float:
    if value.size != 1:
        raise InputError(f"it has {value.size} values, and the spacing of the RIS elements is one")
    spacing = float(convert(value.reshape(()), Positive, "it"))
    converted = spacing / wavelength
    is_metres = spacing < SMALL_SPACING and any(math.isclose(converted, usual, rel_tol=0.05) for usual in (0.25, 0.5))
    if is_metres or not SPACINGS[0] <= spacing <= SPACINGS[1]:
        hint = f"; in metres it would be {converted:.3g} wavelengths" * (SPACINGS[0] <= converted <= SPACINGS[1])
        raise InputError(f"{spacing:g} is no likely spacing of RIS elements in wavelengths{hint}")
    return spacing


def _distances(value: Array) -> tuple[float, float]:
    if value.size != 2:
        raise InputError(f"it must hold the user's nearest and farthest distance, but its length is {value.size}")
    distances: tuple[float, float] = convert(value.ravel(), tuple[Positive, Positive], "it")
    check_order(distances, "it")
    return distances
