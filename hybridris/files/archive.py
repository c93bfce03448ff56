"""Which of a file's variables a name means, judged by where they lie. A workspace holds much that is not ours.

Named arrays in NumPy's, MATLAB's, Octave's and HDF5 files. Sizes are checked first, and nothing is unpickled.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.files.formats.detect import Reader
from hybridris.files.formats.nodes import SIZE_LIMIT, TooLargeError, Unreadable, Value
from hybridris.files.formats.variables import Gathered, gather, list_variables, stacking_fault
from hybridris.types import Array

__all__ = ["SIZE_LIMIT", "Archive"]

_KEPT_BYTES = 2**26  # a variable up to this size is loaded once; a copy of a larger one would cost too much memory
_NAMES_SHOWN = 40
_LONGEST_MESSAGE = 2000  # names and libraries' errors quote the file, which may hold anything


class Archive:
    """The variables of one file. A field is named ``struct.field``, also in an array or a cell of structs."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_file():
            raise InputError(f"{path} is a folder, not a file" if path.is_dir() else f"{path} does not exist")
        path.open("rb").close()  # a file that may not be read is not a damaged one
        self._reader = Reader(path)
        self._gathered: dict[str, Gathered | Unreadable] = {}
        self._loaded: dict[str, list[Array]] = {}
        with self._reading():
            self._root = self._reader.root()
            self._variables = list_variables(self._root)
        self.from_matlab = self._reader.from_matlab

    @property
    def names(self) -> list[str]:
        return list(self._variables)

    def matches(self, name: str) -> list[str]:
        """Every variable whose last part is ``name``, in any letter case."""
        ending = f".{_dotted(name).lower()}"
        return [key for key in self._variables if f".{key.lower()}".endswith(ending)]

    def find(self, name: str) -> str | None:
        """The variable that ``name`` means: itself or a struct's field, or else either in another letter case."""
        name = _dotted(name)
        if name in self._variables:
            return name
        candidates = self.matches(name)
        if not candidates:
            return None
        ranks = {key: self._rank(key, name) for key in candidates}
        best = min(ranks.values())
        first, *others = (key for key in candidates if ranks[key] == best)
        if not all(self._same(first, other) for other in others):
            raise _error(f"{self.path} has several variables that could be {name}: {_listed([first, *others])}")
        return first

    def require(self, name: str, advice: str = "") -> str:
        """The same, or an error that lists what the file holds and ends in ``advice``."""
        key = self.find(name)
        if key is None:
            found = _listed([self._described(key) for key in self._variables]) or "nothing"
            raise _error(f"{self.path} has no variable {name}; it holds {found}", advice)
        return key

    def cells(self, name: str) -> tuple[int, ...]:
        """The shape of the cells or structs that hold the variable, inner ones first and without axes of length 1."""
        return self._gather(self.require(name)).cells

    def items(self, name: str) -> list[Array]:
        """The items in MATLAB's linear order. They may differ in size."""
        key = self.require(name)
        return [self._own(key, item) for item in self._load(key, self._values(key))]

    def read(self, name: str, advice: str = "") -> Array:
        """The variable, with the items of cells stacked along new last axes."""
        key = self.require(name, advice)
        values, cells = self._values(key), self._gather(key).cells
        if not cells:
            return self._own(key, self._load(key, values)[0])
        if fault := stacking_fault(values):
            raise _error(f"the items of {key} in {self.path} cannot be stacked: {fault}")
        self._check_size(key, len(values) * max(value.size for value in values))
        items = self._load(key, values)
        with self._reading():
            if any(value.is_text for value in values):
                return np.array(["".join(item.flat) for item in items]).reshape(cells, order="F")
            return np.stack([item.T for item in items]).T.reshape(items[0].shape + cells, order="F")

    def get(self, name: str, default: Any = None) -> Any:
        return self.read(name) if self.find(name) else default

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except TooLargeError as error:
            raise _error(f"{self.path} {error}") from None
        except Exception as error:  # each library has its own dozen ways to report a damaged file
            raise _error(f"{self.path} is truncated, damaged or not a .mat, .npz or HDF5 file ({error})") from None
        finally:
            self._reader.close()

    def _rank(self, key: str, name: str) -> tuple[bool, ...]:
        """Lowest for the likeliest meaning of ``name``."""
        variable = self._variables[key]
        other_case = not key.endswith(f".{name}")
        is_field = other_case and key.lower() != name.lower()
        unreadable = isinstance(variable.node, Unreadable)
        return variable.is_attribute, other_case, is_field, unreadable, variable.in_cells

    def _same(self, first: str, second: str) -> bool:
        """Two links to one dataset, or one attribute that is repeated."""
        one, other = self._variables[first], self._variables[second]
        if one.is_attribute and other.is_attribute:
            return np.array_equal(self.read(first), self.read(second))
        return isinstance(one.node, Value) and one.node is other.node and not (one.in_cells or other.in_cells)

    def _described(self, key: str) -> str:
        node = self._variables[key].node
        return f"{key} ({node.what})" if isinstance(node, Unreadable) else key

    def _gather(self, key: str) -> Gathered:
        if key not in self._gathered:
            with self._reading():
                self._gathered[key] = gather(self._root, self._variables[key].fields)
        gathered = self._gathered[key]
        if isinstance(gathered, Unreadable):
            raise self._refusal(key, gathered)
        return gathered

    def _values(self, key: str) -> list[Value]:
        gathered = self._gather(key)
        values = []
        for number, item in enumerate(gathered.items, 1):
            if isinstance(item, Unreadable):
                raise self._refusal(f"item {number} of {key}" if gathered.cells else key, item)
            values.append(item)
        return values

    def _refusal(self, subject: str, node: Unreadable) -> InputError:
        return _error(f"{subject} in {self.path} is {node.what}", f": {node.advice}")

    def _check_size(self, key: str, size: int) -> None:
        if size > SIZE_LIMIT:
            amount = f"{size / 2**30:,.1f} GiB" if size < 2**100 else "more than any memory"
            raise _error(
                f"{key} in {self.path} would take {amount}, and the limit is {SIZE_LIMIT / 2**30:g} GiB "
                "a variable: split the file"
            )

    def _load(self, key: str, values: list[Value]) -> list[Array]:
        if key in self._loaded:
            return self._loaded[key]
        size = sum(value.size for value in values)
        self._check_size(key, size)
        with self._reading():
            distinct = {value: value.load() for value in dict.fromkeys(values)}
        items = [distinct[value] for value in values]
        if size <= _KEPT_BYTES:
            self._loaded[key] = items
        return items

    def _own(self, key: str, item: Array) -> Array:
        """An array that the caller may change."""
        return item.copy(order="K") if key in self._loaded else item


def _dotted(name: str) -> str:
    return name.replace("/", ".").removeprefix(".") if "/" in name else name


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_SHOWN:,} more" if len(names) > _NAMES_SHOWN else ""
    return ", ".join(names[:_NAMES_SHOWN]) + more


def _error(message: str, advice: str = "") -> InputError:
    """One line, whatever the file holds."""
    line = "".join(letter if letter.isprintable() else " " for letter in message[:_LONGEST_MESSAGE])
    return InputError(line + advice)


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
