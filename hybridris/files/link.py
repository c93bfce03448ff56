"""Saved links. Format 1: the fields of ``Link`` as named arrays, beside ``link_format``."""

import os
from dataclasses import asdict
from pathlib import Path

import numpy as np

from hybridris.channel.surface import parse_carrier, parse_shape
from hybridris.checks import Count, InputError, Positive, convert
from hybridris.estimators.gridless.readout import SAVED_LABELS
from hybridris.estimators.result import Link
from hybridris.files.archive import Archive
from hybridris.files.writing import write_arrays

LINK_FORMAT = 1


def save_link(link: Link, path: str | os.PathLike[str]) -> None:
    """Write ``link`` to a ``.npz`` or ``.mat`` file."""
    if not isinstance(link, Link):
        raise InputError(f"save_link takes the .link of an estimate and then a path, not {type(link).__name__}")
    fields = {name: value for name, value in asdict(link).items() if value is not None}
    write_arrays(Path(path), {"link_format": LINK_FORMAT, **fields})


def load_link(path: str | os.PathLike[str]) -> Link:
    """Read a link that ``save_link`` or ``hybridris estimate --save-link`` wrote."""
    archive = Archive(Path(path))
    version = convert(archive.read("link_format", ", so it is not a saved link").squeeze(), Count, "link_format")
    if version > LINK_FORMAT:
        raise InputError(f"{path} is a link of format {version}, from a newer hybridris: upgrade to read it")
    cosines, parameters, precision = (
        archive.read("bs_cosines").ravel(),
        archive.get("parameters"),
        archive.get("precision"),
    )
    arrays = [array for array in (cosines, parameters, precision) if array is not None]
    shapes = [(len(cosines),), (len(cosines), len(SAVED_LABELS)), (len(cosines) * len(SAVED_LABELS),) * 2]
    if [array.shape for array in arrays] not in (shapes[:1], shapes) or not all(
        array.dtype.kind == "f" and np.isfinite(array).all() for array in arrays
    ):
        raise InputError(f"{path} is a damaged link: its arrays do not fit together")
    return Link(
        bs_cosines=cosines,
        antennas=convert(archive.read("antennas").squeeze(), Count, "antennas"),
        ris_shape=parse_shape(archive.read("ris_shape")),
        carrier_hz=parse_carrier(archive.read("carrier_hz")),
        spacing=convert(archive.read("spacing").squeeze(), Positive, "spacing"),
        blocks=convert(archive.read("blocks").squeeze(), Count, "blocks"),
        parameters=parameters,
        precision=precision,
    )
