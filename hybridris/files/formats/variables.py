"""This module lists the variables in the tree of a file, and gathers the items of one variable.

A variable has the dotted name of its fields. Cells add nothing to the name, so ``rx{1}.Y`` and ``rx{2}.Y`` are the two
items of the one variable ``rx.Y``.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from hybridris.checks import format_shape
from hybridris.files.formats import nodes
from hybridris.files.formats.nodes import Cell, Deferred, Node, Shape, Struct, Unreadable, Value, is_empty

_SAMPLED_ITEMS = 8  # of a cell, to find its fields; a field that the first items lack could not be stacked anyway
_SEARCHED_ITEMS = 64  # to find those samples, if some items are empty
_MAX_LISTED_NODES = 200_000  # a few HDF5 links can make billions of names, so the outermost are listed first
_UNLISTED = Unreadable(
    "a struct or a cell in a file that has too many to list", "Save the needed variables in a file of their own."
)

_Fields = tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Variable:
    """A Variable is a node of the tree, with the way that leads to it from the root."""

    fields: _Fields
    node: Node  # for a variable in cells, its first item
    indices: tuple[int, ...] = ()  # of each field or item on the way; they give the order of the file
    parents: tuple[Node, ...] = ()
    is_in_cells: bool = False

    @property
    def is_attribute(self) -> bool:
        return isinstance(self.node, Value) and self.node.is_attribute


def list_variables(root: Struct) -> dict[str, Variable]:
    """Return the variables by their dotted names, in the order of the file, with HDF5 attributes last."""
    variables: dict[str, Variable] = {}
    for leaf in sorted(_find_leaves(root), key=lambda leaf: leaf.indices):
        name = ".".join(leaf.fields).encode(errors="replace").decode()
        if name not in variables or is_empty(variables[name].node):
            variables[name] = leaf
    return _resolve_attribute_names(_drop_placeholders(variables))


def _find_leaves(root: Struct) -> Iterator[Variable]:
    queue, listed = deque([Variable((), root)]), 0
    while queue:
        variable = queue.popleft()
        node = variable.node
        if not isinstance(node, Struct | Cell):
            yield variable
        elif node in variable.parents or len(variable.parents) > nodes.DEPTH_LIMIT:
            yield Variable(variable.fields, nodes.TOO_DEEP, variable.indices)
        elif listed > _MAX_LISTED_NODES:
            yield Variable(variable.fields, _UNLISTED, variable.indices)
        else:
            children = list(_list_fields(variable, node) if isinstance(node, Struct) else _sample_items(variable, node))
            listed += len(children)
            queue += children


def _list_fields(parent: Variable, struct: Struct) -> Iterator[Variable]:
    parents = (*parent.parents, struct)
    for index, name in enumerate(struct.names):
        node = struct.read_field(name)
        yield Variable((*parent.fields, name), node, (*parent.indices, index), parents, parent.is_in_cells)


def _sample_items(parent: Variable, cell: Cell) -> Iterator[Variable]:
    parents, count = (*parent.parents, cell), math.prod(cell.shape)
    filled = 0
    for index in range(min(count, _SEARCHED_ITEMS)):
        item = cell.read_item(index)
        yield Variable(parent.fields, item, (*parent.indices, index), parents, parent.is_in_cells or count > 1)
        if not is_empty(item):
            filled += 1
        if filled == _SAMPLED_ITEMS:
            return


def _drop_placeholders(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Drop the empty items of a cell of structs. They were never filled, and are not variables."""
    structs = {variable.fields[:end] for variable in variables.values() for end in range(1, len(variable.fields))}
    return {
        name: variable
        for name, variable in variables.items()
        if not (variable.fields in structs and is_empty(variable.node))
    }


def _resolve_attribute_names(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Make sure that no HDF5 attribute hides a dataset.

    An attribute is dropped if a dataset of its name is in its group or above it. It gets the prefix ``attrs.`` if its
    whole name is the last part of the name of any other dataset.
    """
    datasets = {name: variable for name, variable in variables.items() if not variable.is_attribute}
    taken = {name.lower() for name in datasets}
    last_parts = {name.rpartition(".")[2] for name in taken}
    attributes = {}
    for name, variable in variables.items():
        if not variable.is_attribute:
            continue
        *groups, last = name.lower().split(".")
        same_names = (".".join([*groups[:end], last]) for end in range(len(groups) + 1))
        if taken.isdisjoint(same_names):
            attributes[f"attrs.{name}" if name.lower() in last_parts else name] = variable
    return datasets | {name: variable for name, variable in attributes.items() if name not in datasets}


@dataclass(frozen=True, slots=True)
class Gathered:
    """A Gathered variable is the list of all its items. A variable that is not in cells has one item."""

    items: list[Value | Unreadable]  # in column-major order
    cell_shape: Shape = ()  # inner cells first, and without axes of length 1


class _UnreadableVariableError(Exception):
    """The variable as a whole cannot be read."""

    def __init__(self, cause: Unreadable) -> None:
        self.cause = cause


def gather_items(root: Struct, fields: _Fields) -> Gathered | Unreadable:
    """Follow ``fields`` from the root, through every item of the cells on the way. Nothing is loaded."""
    try:
        return _Gatherer(fields).gather(root, 0, 0)
    except _UnreadableVariableError as error:
        return error.cause


class _Gatherer:
    """A _Gatherer visits each cell only once, although references may lead to it many times."""

    def __init__(self, fields: _Fields) -> None:
        self._fields = fields
        self._visited: dict[tuple[Node, int], Gathered] = {}

    def gather(self, node: Node, followed: int, depth: int) -> Gathered:
        """Return the items under ``node``, which the first ``followed`` fields have led to."""
        if depth > nodes.DEPTH_LIMIT + 1:
            raise _UnreadableVariableError(nodes.TOO_DEEP)
        if isinstance(node, Deferred):
            return self.gather(node.read(), followed, depth)
        if isinstance(node, Cell):
            if (node, followed) not in self._visited:
                self._visited[node, followed] = self._gather_cell(node, followed, depth)
            return self._visited[node, followed]
        if followed == len(self._fields):
            return Gathered([Unreadable("a struct", "Name one of its fields.") if isinstance(node, Struct) else node])
        name = self._fields[followed]
        if isinstance(node, Struct) and name in node.names:
            return self.gather(node.read_field(name), followed + 1, depth + 1)
        if isinstance(node, Struct) or (isinstance(node, Value) and not is_empty(node)):
            return Gathered([Unreadable(f"missing the field {name}", "Give every item that field.")])
        return Gathered([node])

    def _gather_cell(self, cell: Cell, followed: int, depth: int) -> Gathered:
        count = math.prod(cell.shape)
        first = self.gather(cell.read_item(0), followed, depth + 1)
        if count * len(first.items) > nodes.ITEM_LIMIT:
            raise _UnreadableVariableError(nodes.TOO_MANY)
        items = list(first.items)
        for index in range(1, count):
            inner = self.gather(cell.read_item(index), followed, depth + 1)
            if inner.cell_shape != first.cell_shape:
                first_size, size = (format_shape(one.cell_shape or (1,)) for one in (first, inner))
                description = f"a cell of unequal cells (item 1 holds {first_size}, but item {index + 1} holds {size})"
                raise _UnreadableVariableError(Unreadable(description, "Give each the same number of items."))
            items += inner.items
        return Gathered(items, first.cell_shape + tuple(length for length in cell.shape if length != 1))


def find_stacking_fault(values: list[Value]) -> str | None:
    """Return a sentence that says why the items do not form one array, or None. Texts may differ in length."""
    filled = [value for value in values if not is_empty(value)] or values
    if all(value.is_text and math.prod(value.shape[:-1]) == 1 for value in filled):
        return None
    reference = next((value for value in filled if not value.is_text), filled[0])
    contrast = f", but item {values.index(reference) + 1} is {format_shape(reference.shape)}"
    for number, value in enumerate(values, 1):
        if is_empty(value):
            ending = "" if is_empty(reference) else contrast
            return f"Item {number} is empty ({format_shape(value.shape)}){ending}."
        if value.is_text:
            ending = "" if reference.is_text else contrast
            return f"Item {number} is text instead of numbers{ending}."
        if value.shape != reference.shape:
            return f"Item {number} is {format_shape(value.shape)}{contrast}."
    return None
