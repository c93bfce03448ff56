"""Which of a file's variables a name means, judged by where they lie. A workspace holds much that is not ours."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hybridris.checks import InputError
from hybridris.files.archive import Archive
from hybridris.types import Array


def beside(archive: Archive, name: str, anchors: Sequence[str]) -> str | None:
    """The variable ``name`` at the top level, or else in a struct that holds one of the variables ``anchors``."""
    wanted = [f"{home}{name}" for home in _homes(anchors)]
    found = archive.matches(name)
    exact = (key for key in wanted if key in found)
    any_case = (key for full in wanted for key in found if key.lower() == full.lower())
    return next(exact, None) or next(any_case, None)


def nearest(archive: Archive, name: str, anchors: Sequence[str]) -> str | None:
    """The same, or else the only such variable anywhere. The right letter case comes before the right place."""
    near = beside(archive, name, anchors)
    if near and (_is_called(near, name) or not any(_is_called(key, name) for key in archive.matches(name))):
        return near
    return archive.find(name)


def required(archive: Archive, name: str, anchors: Sequence[str], advice: str = "") -> str:
    """The nearest, which the file must have."""
    return nearest(archive, name, anchors) or archive.require(name, advice)


def own_setting(archive: Archive, name: str, anchors: Sequence[str]) -> tuple[str | None, list[str]]:
    """The variable of a name that other code uses too, and a note on its namesakes.

    It must lie beside the data, or in the struct that gives the surface its shape.
    """
    with suppress(InputError):
        anchors = [*anchors, *filter(None, [nearest(archive, "ris_shape", anchors)])]
    key = beside(archive, name, anchors)
    if not (others := [other for other in archive.matches(name) if other != key]):
        return key, []
    more = f" and {len(others) - 1} more" * (len(others) > 1)
    reason = f"in favour of {key}" if key else "since it is neither at the top level nor beside the data"
    return key, [f"{others[0]}{more} is passed over, {reason}"]


def _is_called(key: str, name: str) -> bool:
    return f".{key}".endswith(f".{name}")


def _homes(anchors: Sequence[str]) -> list[str]:
    """As the beginnings of names. An anchor is a home too, for the attributes of an HDF5 dataset."""
    homes = [""]
    for parts in (anchor.split(".") for anchor in anchors):
        homes += [".".join(parts[:depth]) + "." for depth in range(len(parts), 0, -1)]
    return homes


def common_value(archive: Archive, key: str) -> Array:
    """A setting, which an array of structs repeats in each of its items."""
    if not (archive.cells(key) and _is_repeated(archive, key)):
        return archive.read(key)
    first, *others = archive.items(key)
    if not all(np.array_equal(first, other) for other in others):
        raise InputError(f"{key} in {archive.path} differs from item to item, but one value must serve them all")
    return first


def _is_repeated(archive: Archive, key: str) -> bool:
    """Whether it is a field of several structs, and not a cell of its own such as ``{64, 1}``."""
    home = key.rpartition(".")[0]
    fields = [name for name in archive.names if home and name.startswith(f"{home}.")]
    with suppress(InputError):
        return bool(fields) and all(archive.cells(name) for name in fields)
    return True
