"""This module reads named arrays from NumPy, MATLAB, Octave and HDF5 files.

``Archive`` is one file. It checks the size of a variable before loading it, and never unpickles anything.

A saved workspace also holds variables of other code, and some may have the names that we look for. The functions after
``Archive`` choose among such variables by their place in the file. Their ``anchors`` are the full names of variables
that are known to be ours, such as ``rx.Y``.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.files.formats.detect import Reader
from hybridris.files.formats.nodes import SIZE_LIMIT, Unreadable, UnsupportedFileError, Value
from hybridris.files.formats.variables import Gathered, find_stacking_fault, gather_items, list_variables
from hybridris.types import Array

_MAX_CACHED_BYTES = 2**26  # a variable up to this size is loaded only once; a copy of a larger one costs too much
# A message quotes the names in a file and the errors of libraries, which may have any length.
_MAX_NAMES_SHOWN = 40
_MAX_MESSAGE_LENGTH = 2000


class Archive:
    """An Archive gives the variables of one file by name.

    A field is named ``struct.field``, also in an array or a cell of structs. Every fault of the file raises an
    ``InputError`` of one line. An ``advice`` is a sentence that is added to the error if the variable is missing.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file. Give the path of a file.")
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check the path.")
        path.open("rb").close()  # a missing permission must not be reported as damage
        self._reader = Reader(path)
        self._gathered: dict[str, Gathered | Unreadable] = {}
        self._loaded: dict[str, list[Array]] = {}
        with self._guard_reading():
            self._root = self._reader.read_root()
            self._variables = list_variables(self._root)
        self.from_matlab = self._reader.from_matlab  # true for Octave too

    @property
    def names(self) -> list[str]:
        return list(self._variables)

    def find_all(self, name: str) -> list[str]:
        """Return the full name of every variable that is ``name`` or ends in ``.name``, in any letter case."""
        ending = f".{_convert_slashes(name).lower()}"
        return [key for key in self._variables if f".{key.lower()}".endswith(ending)]

    def find(self, name: str) -> str | None:
        """Return the full name of the variable that ``name`` means, or None.

        The exact name comes first, then a field of that name, and then either of them in another letter case. It is an
        error if different variables fit equally well.
        """
        name = _convert_slashes(name)
        if name in self._variables:
            return name
        candidates = self.find_all(name)
        if not candidates:
            return None
        ranks = {key: self._rank_candidate(key, name) for key in candidates}
        best = min(ranks.values())
        first, *others = (key for key in candidates if ranks[key] == best)
        if not all(self._are_same(first, other) for other in others):
            raise _make_error(
                f"{self.path} has several variables that could be {name}: {_format_names([first, *others])}.",
                "Give the full name, or keep only one of them in the file.",
            )
        return first

    def require(self, name: str, advice: str = "") -> str:
        """Return the full name of the variable that ``name`` means, or raise an error that lists all variables."""
        key = self.find(name)
        if key is None:
            found = _format_names([self._describe(key) for key in self._variables]) or "nothing"
            raise _make_error(f"{self.path} has no variable {name}. It holds {found}.", advice)
        return key

    def read_cell_shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of the cells or structs around a variable: inner ones first, and no axes of length 1."""
        return self._gather(self.require(name)).cell_shape

    def read_items(self, name: str) -> list[Array]:
        """Return the items of a variable in MATLAB's linear order. They may differ in size."""
        key = self.require(name)
        return [self._copy_if_cached(key, item) for item in self._load(key, self._list_values(key))]

    def read(self, name: str, advice: str = "") -> Array:
        """Return a variable as one array. The items of cells are stacked along new last axes."""
        key = self.require(name, advice)
        values, cell_shape = self._list_values(key), self._gather(key).cell_shape
        if not cell_shape:
            return self._copy_if_cached(key, self._load(key, values)[0])
        if fault := find_stacking_fault(values):
            raise _make_error(
                f"The items of {key} in {self.path} cannot be stacked. {fault}",
                "Make all items arrays of numbers of one size.",
            )
        self._check_size(key, len(values) * max(value.size for value in values))
        items = self._load(key, values)
        with self._guard_reading():
            if any(value.is_text for value in values):
                return np.array(["".join(item.flat) for item in items]).reshape(cell_shape, order="F")
            stack = np.stack([item.T for item in items]).T  # column-major, so that the reshape makes no copy
            return stack.reshape(items[0].shape + cell_shape, order="F")

    def get(self, name: str, default: Any = None) -> Any:
        """Return a variable as one array, or ``default`` if the file does not have it."""
        return self.read(name) if self.find(name) else default

    @contextmanager
    def _guard_reading(self) -> Iterator[None]:
        """Turn any error of a reader into an ``InputError``, and close the file afterwards."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except UnsupportedFileError as error:
            raise _make_error(f"{self.path} cannot be read. {error}") from None
        except Exception as error:  # each library raises many types of error for a damaged file
            cause = str(error).removesuffix(".")
            raise _make_error(
                f"{self.path} is truncated, damaged or not a .mat, .npz or HDF5 file. The reader reports: {cause}.",
                "Copy or save the file again.",
            ) from None
        finally:
            self._reader.close()

    def _rank_candidate(self, key: str, name: str) -> tuple[bool, ...]:
        """Return a rank that is lowest for the most likely meaning of ``name``."""
        variable = self._variables[key]
        has_other_case = not key.endswith(f".{name}")
        is_field = has_other_case and key.lower() != name.lower()
        is_unreadable = isinstance(variable.node, Unreadable)
        return variable.is_attribute, has_other_case, is_field, is_unreadable, variable.is_in_cells

    def _are_same(self, first: str, second: str) -> bool:
        """Return whether two names are links to one HDF5 dataset, or attributes with equal values."""
        one, other = self._variables[first], self._variables[second]
        if one.is_attribute and other.is_attribute:
            return np.array_equal(self.read(first), self.read(second))
        return isinstance(one.node, Value) and one.node is other.node and not (one.is_in_cells or other.is_in_cells)

    def _describe(self, key: str) -> str:
        node = self._variables[key].node
        return f"{key} ({node.description})" if isinstance(node, Unreadable) else key

    def _gather(self, key: str) -> Gathered:
        if key not in self._gathered:
            with self._guard_reading():
                self._gathered[key] = gather_items(self._root, self._variables[key].fields)
        gathered = self._gathered[key]
        if isinstance(gathered, Unreadable):
            raise self._make_refusal(key, gathered)
        return gathered

    def _list_values(self, key: str) -> list[Value]:
        """Return the items of a variable without loading them, after checking that each can be read."""
        gathered = self._gather(key)
        values = []
        for number, item in enumerate(gathered.items, 1):
            if isinstance(item, Unreadable):
                raise self._make_refusal(f"Item {number} of {key}" if gathered.cell_shape else key, item)
            values.append(item)
        return values

    def _make_refusal(self, subject: str, node: Unreadable) -> InputError:
        return _make_error(f"{subject} in {self.path} is {node.description}.", node.advice)

    def _check_size(self, key: str, size: int) -> None:
        if size > SIZE_LIMIT:
            amount = f"{size / 2**30:,.1f} GiB" if size < 2**100 else "more memory than any computer has"
            raise _make_error(
                f"{key} in {self.path} would take {amount}, but the limit is {SIZE_LIMIT / 2**30:g} GiB per variable.",
                "Split the file.",
            )

    def _load(self, key: str, values: list[Value]) -> list[Array]:
        if key in self._loaded:
            return self._loaded[key]
        size = sum(value.size for value in values)
        self._check_size(key, size)
        with self._guard_reading():
            distinct = {value: value.load() for value in dict.fromkeys(values)}
        items = [distinct[value] for value in values]
        if size <= _MAX_CACHED_BYTES:
            self._loaded[key] = items
        return items

    def _copy_if_cached(self, key: str, item: Array) -> Array:
        """Return an array that the caller may change."""
        return item.copy(order="K") if key in self._loaded else item


def _convert_slashes(name: str) -> str:
    """Return an HDF5 path such as ``/rx/Y`` as the dotted name ``rx.Y``."""
    return name.replace("/", ".").removeprefix(".") if "/" in name else name


def _format_names(names: list[str]) -> str:
    shown = ", ".join(names[:_MAX_NAMES_SHOWN])
    if len(names) > _MAX_NAMES_SHOWN:
        return f"{shown} and {len(names) - _MAX_NAMES_SHOWN:,} more"
    return shown


def _make_error(message: str, advice: str = "") -> InputError:
    """Return an error of one printable line, whatever ``message`` quotes from the file."""
    if len(message) > _MAX_MESSAGE_LENGTH:
        message = message[:_MAX_MESSAGE_LENGTH] + "..."
    line = "".join(letter if letter.isprintable() else " " for letter in message)
    return InputError(f"{line} {advice.strip()}" if advice else line)


def find_next_to(archive: Archive, name: str, anchors: Sequence[str]) -> str | None:
    """Find the variable ``name`` at the top level, or else in a struct that holds an anchor. Return its full name."""
    wanted = [f"{prefix}{name}" for prefix in _list_prefixes(anchors)]
    found = archive.find_all(name)
    exact = (key for key in wanted if key in found)
    any_case = (key for full_name in wanted for key in found if key.lower() == full_name.lower())
    return next(exact, None) or next(any_case, None)


def find_variable(archive: Archive, name: str, anchors: Sequence[str]) -> str | None:
    """Find the variable ``name`` at the top level, next to an anchor, or else anywhere. Return its full name.

    The right letter case counts for more than the right place.
    """
    near = find_next_to(archive, name, anchors)
    same_case = [key for key in archive.find_all(name) if f".{key}".endswith(f".{name}")]
    if near and (near in same_case or not same_case):
        return near
    return archive.find(name)


def require_variable(archive: Archive, name: str, anchors: Sequence[str], advice: str = "") -> str:
    """Return the full name of the variable ``name`` that is nearest to the anchors. The file must have one."""
    return find_variable(archive, name, anchors) or archive.require(name, advice)


def find_setting(archive: Archive, name: str, anchors: Sequence[str]) -> tuple[str | None, list[str]]:
    """Find a setting whose name other code uses too, such as ``spacing``.

    It must be at the top level, next to an anchor, or next to ``ris_shape``. Return its full name or None, and a note
    if other variables of that name are ignored.
    """
    with suppress(InputError):
        if shape_key := find_variable(archive, "ris_shape", anchors):
            anchors = [*anchors, shape_key]
    key = find_next_to(archive, name, anchors)
    others = [other for other in archive.find_all(name) if other != key]
    if not others:
        return key, []
    subject = f"{others[0]} is" if len(others) == 1 else f"{others[0]} and {len(others) - 1} more are"
    if key:
        return key, [f"{subject} ignored, since {key} is used."]
    return key, [f"{subject} ignored, since {name} must be at the top level or next to the data."]


def _list_prefixes(anchors: Sequence[str]) -> list[str]:
    """Return the prefixes of the names at the top level and next to each anchor: "", "rx.Y." and "rx." for ``rx.Y``.

    The anchor itself is a prefix for the attributes of an HDF5 dataset.
    """
    prefixes = [""]
    for anchor in anchors:
        parts = anchor.split(".")
        prefixes += [".".join(parts[:depth]) + "." for depth in range(len(parts), 0, -1)]
    return prefixes


def read_setting(archive: Archive, key: str) -> Array:
    """Read a setting. If an array of structs repeats it in each item, check that all agree and return it once."""
    if not (archive.read_cell_shape(key) and _is_repeated(archive, key)):
        return archive.read(key)
    first, *others = archive.read_items(key)
    if not all(np.array_equal(first, other) for other in others):
        raise InputError(f"{key} in {archive.path} differs from item to item. Give all items the same value.")
    return first


def _is_repeated(archive: Archive, key: str) -> bool:
    """Return whether a variable is a field of several structs, and not itself a cell such as ``{64, 1}``."""
    struct = key.rpartition(".")[0]
    if not struct:
        return False
    fields = [name for name in archive.names if name.startswith(f"{struct}.")]
    try:
        return bool(fields) and all(archive.read_cell_shape(name) for name in fields)
    except InputError:
        return True
