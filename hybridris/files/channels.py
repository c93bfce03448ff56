"""Sets of channels from a ray tracer or a test bed."""

import hashlib
import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hybridris.channel.surface import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, convert
from hybridris.estimators.inputs import numbers, size_of
from hybridris.files.archive import Archive
from hybridris.types import Array, ComplexArray

SHIPPED = Path(__file__).parents[1] / "data"


@dataclass(frozen=True, eq=False)
class ChannelSet:
    channels: ComplexArray  # G, (cases, M, N), each scaled to a peak of 1
    geometry: dict[str, object]  # the scenario keys that the file settles
    digest: str
    direct: ComplexArray | None = None  # h_UB, (cases, M), on the scale of ``channels``

    def case(self, trial: int) -> tuple[ComplexArray, ComplexArray | None]:
        """G and h_UB. Trials use the cases in turn."""
        index = trial % len(self.channels)
        return self.channels[index], None if self.direct is None else self.direct[index]


def read_channels(name: str, ris_shape: tuple[int, int]) -> ChannelSet:
    """From a path, or the name of a shipped set. ``ris_shape`` serves if the file has none."""
    shipped = {path.stem: path for path in SHIPPED.glob("*.npz")}
    archive = Archive(shipped.get(name) or Path(name).expanduser())
    shape = parse_shape(archive.get("ris_shape", ris_shape))
    elements = shape[0] * shape[1]
    if archive.find("G_RB") and archive.find("h_UR"):
        links, users = (
            _cases(archive.read("G_RB"), "G_RB", elements),
            np.atleast_2d(numbers(archive.read("h_UR"), "h_UR")),
        )
        users = users if users.shape[-1] == elements else users.T
        if users.shape[1:] != (elements,) or (len(users) != len(links) and 1 not in (len(users), len(links))):
            raise InputError(f"h_UR is {size_of(users)}, but G_RB makes it {len(links)} × {elements}")
        channels = links * users[:, None]
    else:
        channels = _cases(archive.read("G", "; a channel file needs G, or G_RB and h_UR"), "G", elements)
    peaks = np.abs(channels).max(axis=(1, 2), keepdims=True)
    if not peaks.all():
        raise InputError(f"case {int(peaks.argmin()) + 1} in {name} is all zeros")
    channels = np.ascontiguousarray(channels / peaks, dtype=np.complex128)
    # Real channels arrive from both sides of broadside, where the paper's grid covers one.
    geometry: dict[str, object] = {"ris_shape": list(shape), "antennas": channels.shape[1], "bs_cosines": [-1.0, 1.0]}
    if archive.find("carrier_hz"):
        geometry["carrier_hz"] = parse_carrier(archive.read("carrier_hz"))
    if archive.find("spacing"):
        geometry["spacing"] = convert(archive.read("spacing").squeeze(), Positive, "spacing")
    if archive.find("bs_shape"):
        geometry["bs_shape"] = list(parse_bs_shape(archive.read("bs_shape"), channels.shape[1], f"bs_shape in {name}"))
    digest, direct = hashlib.sha256(channels.data), None
    if archive.find("h_UB") and (given := archive.read("h_UB")).any():
        direct = np.ascontiguousarray(_direct(given, channels, archive.from_matlab) / peaks[:, 0], dtype=np.complex128)
        digest.update(direct.data)
    return ChannelSet(channels, geometry, digest.hexdigest()[:16], direct)


def _direct(value: Array, channels: ComplexArray, from_matlab: bool) -> Array:
    """(cases or 1, M) from that or its transpose. Where both fit, the habit of the file's format decides."""
    array, (cases, antennas, _) = np.atleast_2d(numbers(value, "h_UB").squeeze()), channels.shape
    readings = [one for one in (array, array.T) if one.shape in ((cases, antennas), (1, antennas))]
    if not readings:
        raise InputError(f"h_UB is {size_of(value)}, but the channels make it {cases} × {antennas}")
    if len(readings) > 1 and array.size > 1:
        layout = "antennas × cases" if from_matlab else "cases × antennas"
        logging.getLogger("hybridris").warning("note: h_UB is square, and is read as %s", layout)
    return readings[-1 if from_matlab else 0]


def _cases(value: Array, name: str, elements: int) -> Array:
    """(cases, M, N) from that, from MATLAB's M × N × cases, or from one matrix either way round."""
    array = numbers(value, name)
    if array.ndim == 2 and elements in array.shape:
        return (array if array.shape[1] == elements else array.T)[None]
    if array.ndim == 3 and elements in array.shape[1:]:
        return array if array.shape[2] == elements else np.moveaxis(array, 2, 0)
    raise InputError(
        f"{name} is {size_of(array)}, but ris_shape has {elements} elements: it must be cases × M × {elements}"
    )
