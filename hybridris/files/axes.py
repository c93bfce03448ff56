"""Arrays whose axes have names, between the order of a file and that of the estimators."""

import re
from collections.abc import Mapping

import numpy as np

from hybridris.checks import InputError, unknown
from hybridris.types import Array

Axes = tuple[str, ...]

STACKS = ("blocks", "users", "subcarriers")
MATRIX = ("antennas", "pilots")
ORDER = (*STACKS, "antennas", "elements", "pilots")  # of every array that an estimator takes or gives
_LETTERS = {"b": "blocks", "u": "users", "k": "subcarriers", "m": "antennas", "t": "pilots"}


def parse_axes(text: str, name: str = "--axes") -> Axes:
    """From names, their beginnings or the letters B, U, K, M and T: ``users,sub,ant,pilots`` is ``UKMT``."""
    words = re.findall(r"[^\s,×*()\[\]]+", text.lower())
    if len(words) == 1 and set(words[0]) <= set(_LETTERS):
        words = list(words[0])
    axes = tuple(_axis_named(word, name) for word in words)
    if not axes:
        raise InputError(f"{name} is empty: give names such as users,subcarriers,antennas,pilots")
    if repeated := [axis for axis in axes if axes.count(axis) > 1]:
        raise InputError(f"{name} names {repeated[0]} more than once")
    if len(set(axes).intersection(MATRIX)) == 1:
        raise InputError(f"{name} must name both antennas and pilots, or neither")
    return axes


def _axis_named(word: str, name: str) -> str:
    axis = _LETTERS.get(word) or next((axis for axis in (*STACKS, *MATRIX) if axis.startswith(word)), None)
    if axis is None:
        raise unknown(f"axis in {name}", word, (*STACKS, *MATRIX))
    return axis


def renamed(axes: Axes, old: str, new: str) -> Axes:
    return tuple(new if axis == old else axis for axis in axes)


def without(axes: Axes, *names: str) -> Axes:
    return tuple(axis for axis in axes if axis not in names)


def sizes_of(array: Array, axes: Axes) -> dict[str, int]:
    """The length of each axis. Those that ``array`` lacks at its end have length 1, since MATLAB drops them."""
    return dict(zip(axes, array.shape + (1,) * (len(axes) - array.ndim), strict=True))


def fits(array: Array, axes: Axes, known: Mapping[str, int]) -> bool:
    return array.ndim <= len(axes) and all(
        known.get(axis, size) == size for axis, size in sizes_of(array, axes).items()
    )


def in_words(array: Array, axes: Axes) -> str:
    """Such as ``3 users × 64 antennas × 16 pilots``."""
    return " × ".join(f"{size} {axis if size > 1 else axis[:-1]}" for axis, size in sizes_of(array, axes).items())


def from_file(array: Array, axes: Axes) -> Array:
    """``array``, which has ``axes``, with them in ``ORDER``."""
    whole = array.reshape(tuple(sizes_of(array, axes).values()))
    return whole.transpose([axes.index(axis) for axis in ORDER if axis in axes])


def to_file(array: Array, has: Axes, axes: Axes) -> Array:
    """``array``, whose axes are ``has``, with ``axes``. Any that these lack must have length 1."""
    kept = [axis for axis in has if axis in axes]
    lacking = tuple(index for index, axis in enumerate(has) if axis not in axes)
    return np.squeeze(array, lacking).transpose([kept.index(axis) for axis in axes])
