"""This module finds out which axis of a stored array is which.

Every kind of file takes the same three steps:

1. List the candidates for each variable. A candidate is a `Reading`: the array, with a name for each axis.
2. Keep the candidates in which each name has one size: `solve` for several variables, `keep_fitting` for one.
3. Choose one by a stated preference. If another one fits too, write a note, or refuse the file.

The candidates, preferences and messages belong to each kind of file: see `observations`, `channels` and
`external_estimates`. A new kind of axis needs only a name in the candidates, its size in ``known`` if that is fixed,
and a place in ``_STANDARD_AXES``.

NumPy's order of axes is [blocks ×] [U ×] [K ×] M × T, and MATLAB's is M × T [× K] [× U] [× blocks]. MATLAB drops
axes of length 1 from the end, so a reading may name more axes than its array has.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal

import numpy as np

from hybridris.checks import InputError, make_unknown_error
from hybridris.files.archive import Archive
from hybridris.types import Array

Axes = tuple[str, ...]
Order = Literal["numpy", "matlab"]

STACK_AXES = ("blocks", "users", "subcarriers")  # along which the matrices of Y may be stacked
Y_AXES = ("antennas", "pilots")  # of one matrix of Y
_MATRIX_AXES = ("antennas", "elements", "pilots")  # Y, Γ and G each have two of them, in this order
_STANDARD_AXES = (*STACK_AXES, *_MATRIX_AXES)  # the order in every array that an estimator takes or returns
_AXIS_BY_LETTER = {"b": "blocks", "u": "users", "k": "subcarriers", "m": "antennas", "t": "pilots"}


@dataclass(frozen=True, eq=False)
class Reading:
    """A Reading is an array with a name for each axis."""

    array: Array
    axes: Axes
    order: Order | None = None  # the convention that it follows, if the choice depends on that

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each named axis. An axis that the array lacks at its end has length 1."""
        dropped = (1,) * (len(self.axes) - self.array.ndim)
        return dict(zip(self.axes, self.array.shape + dropped, strict=True))

    @property
    def long_axes(self) -> Axes:
        """The axes that are longer than 1. Two readings of an array mean the same if these are equal."""
        return tuple(axis for axis, size in self.sizes.items() if size > 1)

    @property
    def is_transposed(self) -> bool:
        """Whether each matrix is stored as its transpose, such as Y as pilots × antennas."""
        stored = [axis for axis in self.axes if axis in _MATRIX_AXES]
        return stored != sorted(stored, key=_MATRIX_AXES.index)

    def count(self, axis: str) -> int:
        """Return the length of ``axis``, or 1 if there is no such axis."""
        return self.sizes.get(axis, 1)

    def transpose(self) -> "Reading":
        """Return the reading of the same array in which the rows and the columns have exchanged their names."""
        rows, columns = (axis for axis in self.axes if axis in _MATRIX_AXES)
        exchanged = {rows: columns, columns: rows}
        return replace(self, axes=tuple(exchanged.get(axis, axis) for axis in self.axes))

    def arrange(self, axes: Axes | None = None) -> Array:
        """Return a view with ``axes``, by default in the estimators' order. Axes of length 1 are added or removed."""
        if axes is None:
            axes = tuple(sorted(self.axes, key=_STANDARD_AXES.index))
        kept = [axis for axis in self.axes if axis in axes]
        stored = [*kept, *remove_axes(axes, *kept)]
        values = self.array.reshape([self.count(axis) for axis in stored])
        return values.transpose([stored.index(axis) for axis in axes])

    def describe(self) -> str:
        """Return text such as ``3 users × 64 antennas × 16 pilots``."""
        return " × ".join(f"{size} {axis if size > 1 else axis[:-1]}" for axis, size in self.sizes.items())


@dataclass(frozen=True)
class Layout:
    """A Layout is what the scenario or other variables say about the axes of a channel file. None means unknown."""

    subcarriers: int | None = None  # K; here None means that there is no such axis
    order: Order | None = None
    lone_axis: Literal["cases", "users"] | None = None  # which of the two a variable has, if it has only one
    transposed: bool | None = None  # whether the matrices are stored as N × M
    element_order: Literal["y", "z"] | None = None  # the index that runs fastest along N


def solve(
    candidates: Iterable[Iterable[Reading]], known: Mapping[str, int], broadcast: Collection[str] = ()
) -> list[tuple[Reading, ...]]:
    """Return every choice of one reading for each variable in which the sizes agree, in the order of the candidates.

    Axes of one name must have one size, and that must be the size in ``known`` if the name is there. An axis that
    is named in ``broadcast`` may also have length 1.
    """

    def sizes_agree(readings: tuple[Reading, ...]) -> bool:
        sizes = dict(known)
        for reading in readings:
            if reading.array.ndim > len(reading.axes):
                return False
            for axis, size in reading.sizes.items():
                is_broadcast = size == 1 and axis in broadcast
                if not is_broadcast and sizes.setdefault(axis, size) != size:
                    return False
        return True

    return [readings for readings in product(*candidates) if sizes_agree(readings)]


def keep_fitting(candidates: Iterable[Reading], known: Mapping[str, int]) -> list[Reading]:
    """Return the candidates for one variable that have the ``known`` sizes, in their order."""
    return [reading for (reading,) in solve([candidates], known)]


def rank_orders(from_matlab: bool) -> list[Order]:
    """Return both orders, starting with the one that is usual for the file's format."""
    return ["matlab", "numpy"] if from_matlab else ["numpy", "matlab"]


def join_axes(stacks: Axes, inner: Axes, order: Order) -> Axes:
    """Return the axes in ``order`` of matrices or vectors, ``inner``, that are stacked along ``stacks``.

    The outermost axis comes first in ``stacks``.
    """
    return (*stacks, *inner) if order == "numpy" else (*inner, *stacks[::-1])


def rename_axis(axes: Axes, old: str, new: str) -> Axes:
    return tuple(new if axis == old else axis for axis in axes)


def remove_axes(axes: Axes, *names: str) -> Axes:
    return tuple(axis for axis in axes if axis not in names)


def parse_axes(text: str, source: str = "--axes") -> Axes:
    """Parse the axes of Y from their names, the beginnings of their names, or the letters B, U, K, M and T.

    For example, ``users,sub,ant,pilots`` is the same as ``UKMT``. ``source`` is what an error calls the text.
    """
    words = re.findall(r"[^\s,×*()\[\]]+", text.lower())
    if len(words) == 1 and set(words[0]) <= set(_AXIS_BY_LETTER):
        words = list(words[0])
    axes = tuple(_parse_axis(word, source) for word in words)
    if not axes:
        raise InputError(f"{source} is empty. Give names such as users,subcarriers,antennas,pilots.")
    if repeated := [axis for axis in axes if axes.count(axis) > 1]:
        raise InputError(f"{source} names {repeated[0]} more than once. Name each axis once.")
    if ("antennas" in axes) != ("pilots" in axes):
        raise InputError(f"{source} must name both antennas and pilots, or neither.")
    return axes


def _parse_axis(word: str, source: str) -> str:
    if word in _AXIS_BY_LETTER:
        return _AXIS_BY_LETTER[word]
    for axis in _AXIS_BY_LETTER.values():
        if axis.startswith(word):
            return axis
    raise make_unknown_error(f"axis in {source}", word, _AXIS_BY_LETTER.values())


def read_axes_variable(archive: Archive) -> tuple[Axes | None, list[str]]:
    """Return the axes of Y that the variable ``axes`` names, or None, and notes.

    In a MATLAB workspace a variable of that name may mean anything, so it never causes an error.
    """
    text = ""
    with suppress(InputError):
        value = np.asarray(archive.get("axes", ""))
        if value.dtype.kind in "SU":
            text = ",".join(word.decode(errors="replace") if isinstance(word, bytes) else word for word in value.flat)
    try:
        axes = parse_axes(text, "axes")
    except InputError as error:
        if any(axis in text.lower() for axis in _AXIS_BY_LETTER.values()):
            return None, [f"The variable axes is ignored. {error}"]
        return None, []
    if "pilots" not in axes:
        return None, ["The variable axes is ignored, because it does not name antennas and pilots."]
    return axes, []
