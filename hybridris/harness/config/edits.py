"""Merging, setting and deleting in a config, as Hydra does. Each gives a new tree that shares what it left alone."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hybridris.checks import InputError
from hybridris.harness.config.resolve import Resolver
from hybridris.harness.config.templates import REFERENCE, escaped
from hybridris.harness.config.tree import MISSING, Fixed, Place, dotted, key_in

Tree = dict[str, Any]


@dataclass(frozen=True)
class Edit:
    """One word of the command line."""

    place: Place
    value: Any
    deletes: bool = False

    def applied(self, tree: Tree) -> Tree:
        return _deleted(tree, self.place, self.value) if self.deletes else updated(tree, self.place, self.value)


def updated(tree: Tree, place: Place, value: Any) -> Tree:
    """Mappings are merged at every depth. Anything else, a list too, takes the place of what was there."""

    def descend(node: Any, depth: int) -> Any:
        if depth == len(place):
            return _merged(node, value, place, tree)
        node = _opened(node, place[:depth], tree)
        key = key_in(node, place[depth])
        if isinstance(node, list):
            if key is None:
                raise InputError(f"cannot set {dotted(place)}: {dotted(place[:depth])} is a list of {len(node)} values")
            return [*node[:key], descend(node[key], depth + 1), *node[key + 1 :]]
        node, key = node if isinstance(node, dict) else {}, place[depth] if key is None else key
        return node | {key: descend(node.get(key), depth + 1)}

    return dict(descend(tree, 0))


def _merged(under: Any, over: Any, place: Place, tree: Tree) -> Any:
    if not isinstance(over, dict):
        return under if over == MISSING and under is not None else over
    under = _opened(under, place, tree)
    if not isinstance(under, dict):
        return over
    return under | {key: _merged(under.get(key), item, (*place, key), tree) for key, item in over.items()}


def _opened(node: Any, place: Place, tree: Tree) -> Any:
    """An interpolation of a mapping or list as one of each item, so that a change to one item keeps the others."""
    if isinstance(node, Fixed):
        return escaped(node.value)
    if isinstance(node, str) and node.startswith("${"):
        with suppress(InputError):  # what cannot be resolved has no items to keep
            value = Resolver(tree).at(place)
            if not (reference := REFERENCE.fullmatch(node)):
                return escaped(value)
            source = "." * reference[1].startswith(".") + reference[1]
            if isinstance(value, dict):
                return {key: f"${{{source}.{key}}}" for key in value}
            if isinstance(value, list):
                return [f"${{{source}.{index}}}" for index in range(len(value))]
    return node


def _deleted(tree: Tree, place: Place, expected: Any) -> Tree:
    def descend(node: Any, depth: int) -> Any:
        node = _opened(node, place[:depth], tree)
        if (key := key_in(node, place[depth])) is None:
            raise InputError(f"cannot delete {dotted(place)}, which does not exist")
        node = node.copy()
        if depth + 1 < len(place):
            node[key] = descend(node[key], depth + 1)
        elif expected is not None and expected != (actual := Resolver(tree).at(place)):
            raise InputError(f"cannot delete {dotted(place)}, which is {actual} and not {expected}")
        else:
            del node[key]
        return node

    return dict(descend(tree, 0))


def over_file(tree: Tree, name: str, file: Tree) -> Tree:
    """With a method's file under what ``tree`` gives for that method."""
    methods = _opened(tree.get("method") or {}, ("method",), tree)
    if not isinstance(methods, dict):
        return tree  # the schema names the fault
    own = _opened(methods.get(name, {}), ("method", name), tree)
    return updated(tree | {"method": methods | {name: file}}, ("method", name), own)
