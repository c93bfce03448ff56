"""What a reader finds in a file: a tree whose values are not loaded yet.

An array of structs is a ``Struct`` whose fields are ``Cell``s of the array's shape.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from hybridris.types import Array

SIZE_LIMIT = 2**31  # bytes of one variable as double-precision complex numbers
ITEM_LIMIT = 10**6  # of one variable; each costs time and memory, however small it is
DEPTH_LIMIT = 64  # of structs and cells in each other; far beyond real use, and well within Python's stack
COMPLEX_BYTES = 16

Shape = tuple[int, ...]


class TooLargeError(Exception):
    """A file that may be whole, but cannot be listed. The message follows the file's name."""


@dataclass(frozen=True, eq=False, slots=True)
class Value:
    """Numbers or text."""

    shape: Shape
    load: Callable[[], Array]
    is_text: bool = False
    is_attribute: bool = False
    stored: int = 0  # bytes that loading needs, where the shape does not bound them

    @property
    def size(self) -> int:
        return max(COMPLEX_BYTES * math.prod(self.shape), self.stored)


@dataclass(frozen=True, eq=False, slots=True)
class Unreadable:
    """Something that is a fault only if it is asked for."""

    what: str
    advice: str = "save it as a plain array of numbers"


@dataclass(frozen=True, eq=False, slots=True)
class Struct:
    names: tuple[str, ...]
    field: Callable[[str], "Node"]


@dataclass(frozen=True, eq=False, slots=True)
class Cell:
    shape: Shape
    item: Callable[[int], "Node"]  # by its place in column-major order


@dataclass(frozen=True, eq=False, slots=True)
class Distant:
    """Something that takes so long to reach that it is listed by its name alone."""

    reach: Callable[[], "Node"]


Node = Value | Unreadable | Struct | Cell | Distant

TOO_DEEP = Unreadable("nested too deeply, or holds itself")
TOO_MANY = Unreadable(f"made of more than {ITEM_LIMIT:,} items", "save them as one array, or split the file")

_CONVERSIONS = {
    "string": "save text as char, in single quotes, and a number as a number",
    "table": "save its columns as arrays, or use table2array",
    "timetable": "save its columns as arrays, or use table2array",
    "datetime": "save it as a number, with posixtime",
    "duration": "save it as a number, with seconds",
    "categorical": "save it as char or double",
    "containers.Map": "save its values as the fields of a struct",
    "function_handle": "save the numbers that it gives",
    "gpuArray": "save what gather gives",
    "dlarray": "save what extractdata gives",
    "fi": "save it as double",
}


def foreign(kind: str, maker: str = "a MATLAB") -> Unreadable:
    """An object of the class ``kind``."""
    if kind in _CONVERSIONS:
        return Unreadable(f"{maker} {kind.replace('_', ' ')}", _CONVERSIONS[kind])
    return Unreadable(f"{maker} object of class {kind}", "save the numbers in it as plain arrays")


def damaged(error: Exception) -> Unreadable:
    return Unreadable(f"truncated, damaged or of an unknown kind ({error})", "save it again as a plain array")


def empty(shape: Shape = (0, 0), is_text: bool = False) -> Value:
    if is_text:
        return Value((0, 0), lambda: np.zeros(0, str), is_text=True)
    return Value(shape, lambda: np.zeros(shape))


def cell(shape: Shape, item: Callable[[int], Node]) -> Node:
    count = math.prod(shape)
    if count > ITEM_LIMIT:
        return TOO_MANY
    return Cell(shape, item) if count else empty()


def struct(fields: Mapping[str, Node]) -> Struct:
    return Struct(tuple(fields), fields.__getitem__)


def is_empty(node: Node) -> bool:
    return isinstance(node, Value) and 0 in node.shape
