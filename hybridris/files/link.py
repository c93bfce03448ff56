"""Saved links: the fields of ``Link`` as named arrays, beside ``link_format``.

Format 2 adds ``bs_shape``, ``labels`` as one text with commas, and ``hardware``, which names in the same way the
further arrays ``hardware_NAME``. Format 3 adds ``band``, for a link that holds delays. Without these, the fields'
defaults describe a link of format 1.
"""

import os
from dataclasses import asdict

import numpy as np

from hybridris.channel.geometry import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import Count, InputError, Positive, convert
from hybridris.estimators.gridless.output.link import FIRST_LABELS
from hybridris.estimators.result import Link
from hybridris.files.archive import Archive
from hybridris.files.paths import user_path
from hybridris.files.writing import write_arrays

LINK_FORMAT = 3


def save_link(link: Link, path: str | os.PathLike[str]) -> None:
    """Write ``link`` to a ``.npz`` or ``.mat`` file."""
    if not isinstance(link, Link):
        raise InputError(f"save_link takes the .link of an estimate and then a path, not {type(link).__name__}")
    fields = {name: value for name, value in asdict(link).items() if value is not None}
    fields |= {name: ",".join(fields[name]) for name in ("labels", "hardware") if name in fields}
    fields |= {f"hardware_{name}": values for name, values in link.hardware.items()}
    write_arrays(user_path(path), {"link_format": LINK_FORMAT, **fields})


def load_link(path: str | os.PathLike[str]) -> Link:
    """Read a link that ``save_link`` or ``hybridris estimate --save-link`` wrote."""
    archive = Archive(user_path(path))
    version = convert(archive.read("link_format", ", so it is not a saved link").squeeze(), Count, "link_format")
    if version > LINK_FORMAT:
        raise InputError(f"{path} is a link of format {version}, from a newer hybridris: upgrade to read it")
    antennas = convert(archive.read("antennas").squeeze(), Count, "antennas")
    bs_shape = parse_bs_shape(archive.get("bs_shape"), antennas)
    cosines = archive.read("bs_cosines")
    cosines = cosines.reshape(-1, 2) if bs_shape[1] > 1 and cosines.size % 2 == 0 else cosines.ravel()
    parameters, precision, labels = archive.get("parameters"), archive.get("precision"), _names(archive, "labels")
    hardware = {name: archive.read(f"hardware_{name}") for name in _names(archive, "hardware")}
    belief, width = [array for array in (parameters, precision) if array is not None], len(labels or FIRST_LABELS)
    fitting = [array.shape for array in belief] in ([], [(len(cosines), width), (len(cosines) * width,) * 2])
    finite = all(
        array.dtype.kind == "f" and np.isfinite(array).all() for array in (cosines, *belief, *hardware.values())
    )
    if not (fitting and finite and cosines.ndim == 1 + (bs_shape[1] > 1)):
        raise InputError(f"{path} is a damaged link: its arrays do not fit together")
    return Link(
        bs_cosines=cosines,
        antennas=antennas,
        ris_shape=parse_shape(archive.read("ris_shape")),
        carrier_hz=parse_carrier(archive.read("carrier_hz")),
        spacing=convert(archive.read("spacing").squeeze(), Positive, "spacing"),
        blocks=convert(archive.read("blocks").squeeze(), Count, "blocks"),
        parameters=parameters,
        precision=precision,
        bs_shape=bs_shape,
        labels=labels or None,
        hardware=hardware,
        band=convert(archive.read("band").ravel(), tuple[Positive, Positive], "band") if archive.find("band") else None,
    )


def _names(archive: Archive, variable: str) -> tuple[str, ...]:
    return tuple(filter(None, "".join(map(str, np.ravel(archive.get(variable, "")))).split(",")))
