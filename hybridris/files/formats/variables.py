"""The items of a variable that lies in cells or arrays of structs, and whether they can be stacked.

From a file's tree to the dotted names of its variables.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from hybridris.files.formats.nodes import (
    DEPTH_LIMIT,
    ITEM_LIMIT,
    TOO_DEEP,
    TOO_MANY,
    Cell,
    Distant,
    Node,
    Shape,
    Struct,
    Unreadable,
    Value,
    is_empty,
)

_SAMPLED_ITEMS = 8  # a field that a cell's first items lack could not be stacked anyway
_SEARCHED_ITEMS = 64  # for those samples, among items that are empty
_MOST_STEPS = 200_000  # a few links can spell billions of names; the outermost are listed first
_UNLISTED = Unreadable("a struct or a cell in a file with too many to list", "save the needed variables on their own")

Fields = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Variable:
    """A place in the tree. Cells on the way to it add nothing to its fields."""

    fields: Fields
    node: Node  # of a variable in cells, the first item
    place: tuple[int, ...] = ()
    parents: tuple[Node, ...] = ()
    in_cells: bool = False

    @property
    def is_attribute(self) -> bool:
        return isinstance(self.node, Value) and self.node.is_attribute


def list_variables(root: Struct) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    for leaf in sorted(_leaves(root), key=lambda leaf: leaf.place):
        name = ".".join(leaf.fields).encode(errors="replace").decode()
        if name not in variables or is_empty(variables[name].node):
            variables[name] = leaf
    return _with_attributes_behind(_without_placeholders(variables))


def _leaves(root: Struct) -> Iterator[Variable]:
    waiting, steps = deque([Variable((), root)]), 0
    while waiting:
        at = waiting.popleft()
        if not isinstance(at.node, Struct | Cell):
            yield at
        elif at.node in at.parents or len(at.parents) > DEPTH_LIMIT:
            yield Variable(at.fields, TOO_DEEP, at.place)
        elif steps > _MOST_STEPS:
            yield Variable(at.fields, _UNLISTED, at.place)
        else:
            children = list(_fields(at, at.node) if isinstance(at.node, Struct) else _samples(at, at.node))
            steps += len(children)
            waiting += children


def _fields(at: Variable, struct: Struct) -> Iterator[Variable]:
    parents = (*at.parents, struct)
    for index, name in enumerate(struct.names):
        yield Variable((*at.fields, name), struct.field(name), (*at.place, index), parents, at.in_cells)


def _samples(at: Variable, cell: Cell) -> Iterator[Variable]:
    parents, count, taken = (*at.parents, cell), math.prod(cell.shape), 0
    for index in range(min(count, _SEARCHED_ITEMS)):
        item = cell.item(index)
        yield Variable(at.fields, item, (*at.place, index), parents, at.in_cells or count > 1)
        taken += not is_empty(item)
        if taken == _SAMPLED_ITEMS:
            return


def _without_placeholders(variables: dict[str, Variable]) -> dict[str, Variable]:
    """An empty item among structs is one that was never filled, and no variable of its own."""
    owners = {variable.fields[:end] for variable in variables.values() for end in range(1, len(variable.fields))}
    return {name: one for name, one in variables.items() if not (one.fields in owners and is_empty(one.node))}


def _with_attributes_behind(variables: dict[str, Variable]) -> dict[str, Variable]:
    """An attribute gives way to a dataset of its name beside or above it, and never takes the bare name of another."""
    datasets = {name: one for name, one in variables.items() if not one.is_attribute}
    taken = {name.lower() for name in datasets}
    last_parts = {name.rpartition(".")[2] for name in taken}
    attributes = {}
    for name, one in variables.items():
        *owners, last = name.lower().split(".")
        if one.is_attribute and not any(".".join([*owners[:end], last]) in taken for end in range(len(owners) + 1)):
            attributes[f"attrs.{name}" if name.lower() in last_parts else name] = one
    return datasets | {name: one for name, one in attributes.items() if name not in datasets}


@dataclass(frozen=True, slots=True)
class Gathered:
    items: list[Value | Unreadable]  # in column-major order
    cells: Shape = ()


class _UnfitError(Exception):
    """The variable as a whole cannot be read."""

    def __init__(self, cause: Unreadable) -> None:
        self.cause = cause


def gather(root: Struct, fields: Fields) -> Gathered | Unreadable:
    try:
        return _Gatherer(fields).gather(root, 0, 0)
    except _UnfitError as error:
        return error.cause


class _Gatherer:
    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._known: dict[tuple[Node, int], Gathered] = {}  # references may lead to one cell many times

    def gather(self, node: Node, followed: int, depth: int) -> Gathered:
        if depth > DEPTH_LIMIT + 1:
            raise _UnfitError(TOO_DEEP)
        if isinstance(node, Distant):
            return self.gather(node.reach(), followed, depth)
        if isinstance(node, Cell):
            if (node, followed) not in self._known:
                self._known[node, followed] = self._cell(node, followed, depth)
            return self._known[node, followed]
        if followed == len(self._fields):
            return Gathered([Unreadable("a struct", "name one of its fields") if isinstance(node, Struct) else node])
        name = self._fields[followed]
        if isinstance(node, Struct) and name in node.names:
            return self.gather(node.field(name), followed + 1, depth + 1)
        if isinstance(node, Struct) or (isinstance(node, Value) and not is_empty(node)):
            return Gathered([Unreadable(f"without the field {name}", "give every item that field")])
        return Gathered([node])

    def _cell(self, cell: Cell, followed: int, depth: int) -> Gathered:
        count = math.prod(cell.shape)
        first = self.gather(cell.item(0), followed, depth + 1)
        if count * len(first.items) > ITEM_LIMIT:
            raise _UnfitError(TOO_MANY)
        items = list(first.items)
        for index in range(1, count):
            inner = self.gather(cell.item(index), followed, depth + 1)
            if inner.cells != first.cells:
                sizes = f"item 1 holds {_times(first.cells or (1,))} and item {index + 1} {_times(inner.cells or (1,))}"
                raise _UnfitError(Unreadable(f"a cell of unequal cells ({sizes})", "give each as many items"))
            items += inner.items
        return Gathered(items, first.cells + tuple(length for length in cell.shape if length != 1))


def stacking_fault(values: list[Value]) -> str | None:
    """Why the items make no single array. Texts may differ in length."""
    filled = [value for value in values if not is_empty(value)] or values
    if all(value.is_text and math.prod(value.shape[:-1]) == 1 for value in filled):
        return None
    model = next((value for value in filled if not value.is_text), filled[0])
    other = f"item {values.index(model) + 1} is {_times(model.shape)}"
    for number, value in enumerate(values, 1):
        if is_empty(value):
            return f"item {number} is empty ({_times(value.shape)})" + ("" if is_empty(model) else f", and {other}")
        if value.is_text:
            return f"item {number} is text, not numbers" + ("" if model.is_text else f", and {other}")
        if value.shape != model.shape:
            return f"item {number} is {_times(value.shape)}, and {other}"
    return None


def _times(shape: Shape) -> str:
    return " × ".join(map(str, shape))
