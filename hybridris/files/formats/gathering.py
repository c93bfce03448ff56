"""The items of a variable that lies in cells or arrays of structs, and whether they can be stacked."""

import math
from dataclasses import dataclass

from hybridris.files.formats.listing import Fields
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
