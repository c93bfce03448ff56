"""This module resolves OmegaConf's interpolations, such as ``${scenario.pilots}``, on a tree of plain values.

OmegaConf itself would copy the config for each point of a sweep, and has no bound on what an interpolation expands to.
It also cannot report which keys a value has read. A stored config needs that: it keeps the interpolations that depend
on the sweep, and has the values of all the others.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate
from typing import Any

from hybridris.checks import InputError
from hybridris.harness.config.aliases import rename_place
from hybridris.harness.config.hydra_internals import register_resolvers
from hybridris.harness.config.omegaconf_internals import (
    Arguments,
    Syntax,
    evaluate,
    find_resolver,
    parse_element,
    split_interpolations,
)
from hybridris.harness.config.tree import (
    MAX_DEPTH,
    MAX_INTERPOLATION,
    MISSING,
    Budget,
    Place,
    Resolved,
    Tree,
    check_limit,
    copy_plain,
    find_key,
    is_same,
    join_key,
    make_depth_error,
    split_key,
)
from hybridris.harness.config.yaml_files import parse_yaml

REFERENCE = re.compile(r"\$\{(\.*\w+(?:\.\w+)*)\}")  # the usual kind of interpolation, which needs no parser
_OPENING = re.compile(r"(?<!\\)(\\*+)\$\{")  # a ${ and the backslashes before it; an odd number escapes it
_EMPTY_SLOT = "${oc.select:_,''}"  # keeps a text from becoming a lone slot, whose value would not be text
_LEAF_TYPES = frozenset({int, float, bool, type(None), tuple})  # which hold nothing to resolve


@dataclass(frozen=True)
class _Slot:
    """A _Slot is one ``${...}`` in a text. It has either a key or a parse tree."""

    text: str  # with its ${ and }
    key: str | None = None  # of a plain reference
    syntax: Syntax = None


@dataclass(frozen=True)
class _Template:
    """A _Template is a text that is split into its slots and the literal parts around them."""

    literals: tuple[str, ...]  # before, between and after the slots
    slots: tuple[_Slot, ...]

    @property
    def is_lone_slot(self) -> bool:
        """This is true if the text is one slot and nothing else. Its value then keeps its type."""
        return self.literals == ("", "")


@lru_cache(maxsize=4096)
def _parse_template(text: str) -> _Template:
    parts = REFERENCE.split(text)
    literals, keys = parts[::2], parts[1::2]
    if not any("${" in literal or "\\" in literal for literal in literals):
        return _Template(tuple(literals), tuple(_Slot(f"${{{key}}}", key) for key in keys))
    _check_size(text)
    literals, interpolations = split_interpolations(text)
    return _Template(tuple(literals), tuple(_Slot(written, syntax=syntax) for written, syntax in interpolations))


def _check_size(text: str) -> None:
    """Check that ``text`` is short and shallow enough for OmegaConf's parser."""
    subject = f"The interpolation {text[:30]!r}..."
    check_limit(len(text), MAX_INTERPOLATION, subject, "characters")
    check_brackets(text, subject)


def check_brackets(text: str, subject: str) -> None:
    """Check that the brackets in ``text`` are not nested too deeply for a recursive parser."""
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", text))
    depths = accumulate(steps, lambda depth, step: max(depth + step, 0), initial=0)
    if max(depths) > MAX_DEPTH:
        raise make_depth_error(subject)


def escape(value: Any) -> Any:
    """Escape every ``${`` in ``value``, so that the result resolves to ``value``."""
    if isinstance(value, dict):
        return {key: escape(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escape(item) for item in value]
    return _OPENING.sub(r"\1\1\\${", value) if isinstance(value, str) else value


def unescape(value: Any) -> Any:
    """Turn every escaped ``${`` in ``value`` back into plain text. A real interpolation is not changed."""
    if isinstance(value, dict):
        return {key: unescape(item) for key, item in value.items()}
    if isinstance(value, list):
        return [unescape(item) for item in value]
    return _OPENING.sub(_unescape_opening, value) if isinstance(value, str) else value


def _unescape_opening(opening: re.Match[str]) -> str:
    pairs, is_escaped = divmod(len(opening[1]), 2)
    return "\\" * pairs + "${" if is_escaped else opening[0]


def _escape_before_slot(literal: str) -> str:
    """Escape ``literal``, and double the backslashes at its end, which would otherwise escape the slot."""
    backslashes = literal[len(literal.rstrip("\\")) :]
    return str(escape(literal)) + backslashes


class SweepDependencies:
    """A SweepDependencies records which values of a config depend on the sweep.

    A slot depends on the sweep if its value differs between points. It also does if it reads a swept key, even when
    that axis has one value, since a later run may add values to the axis.
    """

    def __init__(self, swept: Iterable[Place]) -> None:
        # A slot is identified by the place of its text and its index in that text.
        self._first_values: dict[tuple[Place, int], Any] = {}
        self._dependent_slots: set[tuple[Place, int]] = set()
        self._places: set[Place] = set()  # that are swept, or hold a dependent slot
        self._places_and_parents: set[Place] = set()
        for place in swept:
            self._add(place)

    def _add(self, place: Place) -> None:
        place = tuple(map(str, place))
        self._places.add(place)
        self._places_and_parents.update(place[:depth] for depth in range(len(place) + 1))

    def record(self, place: Place, index: int, value: Any, *, reads_swept: bool) -> None:
        """Record the value that a slot has at one point."""
        slot = (place, index)
        first = self._first_values.setdefault(slot, value)
        if slot not in self._dependent_slots and (reads_swept or not is_same(first, value)):
            self._dependent_slots.add(slot)
            self._add(place)

    def has_seen(self, place: Place, value: Any) -> bool:
        """Return whether an earlier point found this very list or mapping there. It then needs no second count."""
        return isinstance(value, list | dict) and self._first_values.get((place, 0)) is value

    def includes(self, place: Place) -> bool:
        """Return whether the value at ``place``, or a part of it, is swept or depends on the sweep."""
        place = tuple(map(str, place))
        if place in self._places_and_parents:
            return True
        return any(place[:depth] in self._places for depth in range(2, len(place)))

    def fill_constants(self, given: Any, place: Place) -> Any:
        """Return ``given`` with the value of each slot that does not depend on the sweep in place of that slot."""
        if isinstance(given, dict):
            return {key: self.fill_constants(item, (*place, key)) for key, item in given.items()}
        if isinstance(given, list):
            return [self.fill_constants(item, (*place, index)) for index, item in enumerate(given)]
        if (place, 0) not in self._first_values:  # it has no slots, or the sweep replaces it at every point
            return given
        template = _parse_template(given)
        if template.is_lone_slot:
            return given if (place, 0) in self._dependent_slots else escape(self._first_values[place, 0])
        text, literal = "", template.literals[0]
        for index, slot in enumerate(template.slots):
            if (place, index) in self._dependent_slots:
                text += _escape_before_slot(literal) + slot.text
                literal = ""
            else:
                literal += str(self._first_values[place, index])
            literal += template.literals[index + 1]
        text += escape(literal)
        if "${" in text and _parse_template(text).is_lone_slot:
            text += _EMPTY_SLOT
        return text


class _NotFoundError(InputError):
    """A _NotFoundError says that an interpolation names a key without a value. ``oc.select`` catches it."""


class Resolver:
    """A Resolver gives the values of one tree, and records each interpolation in ``dependencies``."""

    def __init__(self, tree: Tree, dependencies: SweepDependencies | None = None) -> None:
        self._tree = tree
        self._dependencies = dependencies
        self._budget = Budget("The config, with its interpolations,")
        self._done: dict[Place, Any] = {}
        self._chain: list[Place] = []  # the texts that are being resolved, each of which reads the next
        self._swept_reads = 0  # how often a key that depends on the sweep was read

    def resolve(self, place: Place) -> Any:
        """Return the value at ``place``, with every interpolation in it resolved."""
        node: Any = self._tree
        for depth, part in enumerate(place):
            if isinstance(node, Resolved) or (isinstance(node, str) and "${" in node):
                return _descend(self._resolve_node(node, place[:depth]), place, depth)
            key = find_key(node, part)
            if key is None:
                raise _make_not_found_error(place)
            node = node[key]
            place = (*place[:depth], key, *place[depth + 1 :])
        if isinstance(node, Resolved):
            return _descend(node.value, place, len(place))
        return self._resolve_node(node, place)

    def _resolve_node(self, node: Any, place: Place) -> Any:
        if isinstance(node, str):
            return self._resolve_text(node, place) if "${" in node else node
        if isinstance(node, Resolved):
            return node.value
        if isinstance(node, dict):
            return {
                key: item if type(item) in _LEAF_TYPES else self._resolve_node(item, (*place, key))
                for key, item in node.items()
            }
        if isinstance(node, list):
            return [
                item if type(item) in _LEAF_TYPES else self._resolve_node(item, (*place, index))
                for index, item in enumerate(node)
            ]
        return node

    def _resolve_text(self, text: str, place: Place) -> Any:
        if place in self._done:
            return self._done[place]
        if place in self._chain or len(self._chain) >= MAX_DEPTH:
            cause = "refers to itself" if place in self._chain else "is at the end of a long chain"
            raise InputError(
                f"{join_key(place)} {cause}, so it passes the limit of {MAX_DEPTH} interpolations in a row. "
                "Give it a plain value."
            )
        self._chain.append(place)
        try:
            template = _parse_template(text)
            values = [self._resolve_slot(slot, place, index) for index, slot in enumerate(template.slots)]
        finally:
            self._chain.pop()
        if template.is_lone_slot:
            self._done[place] = values[0]
        else:
            parts = zip(template.literals, [*values, ""], strict=True)
            self._done[place] = "".join(f"{literal}{value}" for literal, value in parts)
        return self._done[place]

    def _resolve_slot(self, slot: _Slot, place: Place, index: int) -> Any:
        reads_before = self._swept_reads
        value = self._read(place, slot.key) if slot.key else self._evaluate(slot.syntax, place)
        if self._dependencies is not None:
            self._dependencies.record(place, index, value, reads_swept=self._swept_reads > reads_before)
        return value

    def _evaluate(self, syntax: Syntax, place: Place) -> Any:
        return evaluate(syntax, partial(self._read, place), partial(self._call, place))

    def _read(self, origin: Place, key: str) -> Any:
        """Return the value of ``${key}`` in the text at ``origin``. Each leading dot goes one level up from there."""
        dots = len(key) - len(key.lstrip("."))
        if dots > len(origin):
            raise _NotFoundError(f"The interpolation key {key!r} in {join_key(origin)} does not exist.")
        parent = origin[:-dots] if dots else ()
        place = rename_place((*parent, *split_key(key[dots:])), self._tree)
        try:
            value = self.resolve(place)
        finally:  # a key that oc.select misses here may exist at another point
            if self._dependencies is not None and self._dependencies.includes(place):
                self._swept_reads += 1
        if isinstance(value, str) and value == MISSING:
            raise _NotFoundError(
                f"{join_key(origin)} refers to {join_key(place)}, which is {MISSING}. Give it a value."
            )
        if self._dependencies is None or not self._dependencies.has_seen(origin, value):
            self._budget.spend_on(value, len(origin))
        return value

    def _call(self, place: Place, name: str, arguments: Arguments, texts: Arguments) -> Any:
        """Return the value of ``${name:arguments}`` in the text at ``place``."""
        try:
            value = self._run_resolver(place, name, arguments, texts)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = str(error).strip('"').partition("\n")[0].rstrip(".")
            raise InputError(f"The interpolation ${{{name}:...}} in {join_key(place)} failed: {cause}.") from None
        self._budget.spend_on(value, len(place))
        return value

    def _run_resolver(self, place: Place, name: str, arguments: Arguments, texts: Arguments) -> Any:
        """Run a resolver. Those that read the config or expand text are written here, so that they obey the limits."""
        if name == "oc.select":
            try:
                return self._read(place, arguments[0])
            except _NotFoundError:
                return arguments[1] if len(arguments) > 1 else None
        if name == "oc.deprecated":
            return self._read(place, arguments[0])
        if name == "oc.dict.keys":
            return list(self._read(place, arguments[0]).keys())
        if name == "oc.dict.values":
            return list(self._read(place, arguments[0]).values())
        if name == "oc.decode":
            if arguments[0] is None:
                return None
            _check_size(arguments[0])
            return self._evaluate(parse_element(arguments[0]), place)
        if name == "oc.create":
            value = arguments[0]
            if isinstance(value, str):
                value = parse_yaml(value, join_key(place), as_typed=False)
            return self._resolve_node(value, place)
        register_resolvers()
        resolver = find_resolver(name)
        if resolver is None:
            raise InputError(f"{join_key(place)} has an interpolation of the unknown type {name!r}.")
        return resolver(arguments, texts)


def _descend(value: Any, place: Place, depth: int) -> Any:
    """Follow the rest of ``place`` into ``value``, which is the resolved value at ``place[:depth]``."""
    for part in place[depth:]:
        key = find_key(value, part)
        if key is None:
            raise _make_not_found_error(place)
        value = value[key]
    if place[0] == "scenario" and isinstance(value, tuple | dict):  # a checked scenario has tuples for its lists
        return copy_plain(value)
    return value


def _make_not_found_error(place: Place) -> _NotFoundError:
    return _NotFoundError(f"The interpolation key {join_key(place)!r} does not exist.")
