"""From a file's tree to the dotted names of its variables."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from hybridris.files.formats.nodes import DEPTH_LIMIT, TOO_DEEP, Cell, Node, Struct, Unreadable, Value, is_empty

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
