"""The geometry of ``hybridris estimate``."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

from hybridris.channel.scenario import Scenario
from hybridris.channel.surface import parse_carrier, parse_shape
from hybridris.checks import Positive, convert
from hybridris.files.archive import Archive
from hybridris.files.blocks import Request
from hybridris.files.geometry import Geometry, read_geometry

FLAGS: dict[str, tuple[str, Callable[[Any, str], Any]]] = {
    "carrier_hz": ("--carrier", parse_carrier),
    "ris_shape": ("--shape", parse_shape),
    "bs_shape": ("--bs-shape", parse_shape),
    "spacing": ("--spacing", lambda value, name: convert(value, Positive, name)),
    "distance_m": ("--distance", lambda value, name: convert(value, tuple[Positive, Positive], name)),
}
DEFAULTS = {"spacing": 0.5, "distance_m": (5.0, 10.0)}


def geometry_of(arguments: Namespace, archive: Archive, request: Request) -> Geometry:
    """From the flags, and otherwise from the file."""
    given = Geometry()
    for name, (flag, parse) in FLAGS.items():
        if value := getattr(arguments, flag.removeprefix("--").replace("-", "_")):
            given = given.with_value(name, parse(value, name), flag)
    wanted = FLAGS.keys() - given.values.keys()
    found = read_geometry(archive, request.anchors, wanted, given.values.get("carrier_hz", Scenario.carrier_hz))
    for name in ("carrier_hz", "ris_shape"):
        if name in wanted and name not in found.values:
            archive.require(name, f"; give it with {FLAGS[name][0]}")
    values = DEFAULTS | found.values | given.values
    sources = dict.fromkeys(DEFAULTS, "default") | found.sources | given.sources
    return Geometry({name: values[name] for name in FLAGS if name in values}, sources, found.notes)
