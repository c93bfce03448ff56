"""OmegaConf's interpolations, resolved on plain values.

OmegaConf itself would copy the config for each point of a sweep, has no bound on what an interpolation expands to, and
cannot tell which keys a value has read.

The syntax of OmegaConf's interpolations: a text as its literal parts and its ``${...}``.

Which interpolations follow the sweep, so that a stored config keeps those and fills in all the others.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import accumulate
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf
from omegaconf.grammar_parser import parse
from omegaconf.grammar_visitor import GrammarVisitor

from hybridris.checks import InputError
from hybridris.harness.config.tree import (
    MAX_DEPTH,
    MAX_INTERPOLATION,
    MISSING,
    Budget,
    Fixed,
    Place,
    check_limit,
    dotted,
    key_in,
    place_of,
    plain,
    same,
    too_deep,
)
from hybridris.harness.config.yaml_files import parse_yaml

REFERENCE = re.compile(r"\$\{(\.*\w+(?:\.\w+)*)\}")  # the usual kind, which needs no parser
_OPENING = re.compile(r"(?<!\\)(\\*+)\$\{")
_GAP = "\ud800"  # in no text, since it is half a character


@dataclass(frozen=True)
class Slot:
    text: str  # with its ${ and }
    key: str | None  # that it refers to, if it does no more than that
    parsed: Any = None


@dataclass(frozen=True)
class Template:
    literals: tuple[str, ...]  # before, between and after the slots
    slots: tuple[Slot, ...]

    @property
    def is_whole(self) -> bool:
        """Whether it is one slot alone, whose value then keeps its type."""
        return self.literals == ("", "")


class _Splitter(GrammarVisitor):
    def __init__(self, text: str) -> None:
        super().__init__(None, None, None)  # type: ignore[arg-type]
        self.text = text
        self.slots: list[Slot] = []

    def visitInterpolation(self, ctx: Any) -> str:
        self.slots.append(Slot(self.text[ctx.start.start : ctx.stop.stop + 1], None, ctx))
        return _GAP


@lru_cache(maxsize=4096)
def template_of(text: str) -> Template:
    parts = REFERENCE.split(text)
    if not any("${" in part or "\\" in part for part in parts[::2]):
        return Template(tuple(parts[::2]), tuple(Slot(f"${{{key}}}", key) for key in parts[1::2]))
    splitter = _Splitter(text)
    return Template(tuple(splitter.visit(parsed(text)).split(_GAP)), tuple(splitter.slots))


def parsed(text: str, rule: str = "configValue", mode: str = "DEFAULT_MODE") -> Any:
    check_limit(len(text), MAX_INTERPOLATION, f"the interpolation {text[:30]!r}...", "characters")
    check_brackets(text, f"the interpolation {text[:30]!r}...")
    return parse(text, rule, mode)


def check_brackets(text: str, subject: str) -> None:
    steps = (1 if bracket in "([{" else -1 for bracket in re.findall(r"[][(){}]", text))
    if max(accumulate(steps, lambda depth, step: max(depth + step, 0), initial=0)) > MAX_DEPTH:
        raise too_deep(subject)


def escaped(value: Any) -> Any:
    """What resolves to ``value``."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [escaped(item) for item in value]
    return _OPENING.sub(r"\1\1\\${", value) if isinstance(value, str) else value


def unescaped(value: Any) -> Any:
    """The inverse of ``escaped``. An interpolation stays as it is."""
    if isinstance(value, dict):
        return {key: unescaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [unescaped(item) for item in value]
    if not isinstance(value, str):
        return value
    return _OPENING.sub(lambda found: found[1][: len(found[1]) // 2] + "${" if len(found[1]) % 2 else found[0], value)


def before_slot(literal: str) -> str:
    """Escaped, and so that a backslash at its end does not escape the slot."""
    return str(escaped(literal)) + literal[len(literal.rstrip("\\")) :]


_EMPTY = "${oc.select:_,''}"  # keeps a text from becoming a lone slot, whose value would not be text


class SweepDependencies:
    """A slot follows the sweep if its value differs between points.

    So does one that reads a swept key, even of an axis with one value: a later run may add values to that axis.
    """

    def __init__(self, swept: Iterable[Place]) -> None:
        self._first: dict[tuple[Place, int], Any] = {}  # by the place of a text and the number of the slot in it
        self._live: set[tuple[Place, int]] = set()
        self._places: set[Place] = set()
        self._above: set[Place] = set()
        for place in swept:
            self._add(place)

    def _add(self, place: Place) -> None:
        place = tuple(map(str, place))
        self._places.add(place)
        self._above.update(place[:depth] for depth in range(len(place) + 1))

    def note(self, place: Place, index: int, value: Any, *, reads_swept: bool) -> None:
        slot = (place, index)
        first = self._first.setdefault(slot, value)
        if slot not in self._live and (reads_swept or not same(first, value)):
            self._live.add(slot)
            self._add(place)

    def has_seen(self, place: Place, value: Any) -> bool:
        """Whether an earlier point found this very list or mapping there, which then needs no second count."""
        return isinstance(value, list | dict) and self._first.get((place, 0)) is value

    def touches(self, place: Place) -> bool:
        """Whether the value there, or a part of it, is swept or follows the sweep."""
        place = tuple(map(str, place))
        return place in self._above or any(place[:depth] in self._places for depth in range(2, len(place)))

    def stored(self, given: Any, place: Place) -> Any:
        """``given``, with the value of each slot that does not follow the sweep."""
        if isinstance(given, dict):
            return {key: self.stored(item, (*place, key)) for key, item in given.items()}
        if isinstance(given, list):
            return [self.stored(item, (*place, key)) for key, item in enumerate(given)]
        if (place, 0) not in self._first:  # it has no slots, or the sweep replaces it at every point
            return given
        template = template_of(given)
        if template.is_whole:
            return given if (place, 0) in self._live else escaped(self._first[place, 0])
        text, literal = "", template.literals[0]
        for index, slot in enumerate(template.slots):
            if (place, index) in self._live:
                text, literal = text + before_slot(literal) + slot.text, ""
            else:
                literal += str(self._first[place, index])
            literal += template.literals[index + 1]
        text += escaped(literal)
        return text + _EMPTY * ("${" in text and template_of(text).is_whole)


_PLAIN = frozenset({int, float, bool, type(None), tuple})


class _NotFound(InputError):
    pass


@cache
def _host() -> DictConfig:
    """Where Hydra's ``now`` keeps its value, which is then the same at every point."""
    setup_globals()
    return OmegaConf.create({})


class Resolver:
    """For one tree. ``following`` is told of each interpolation's value."""

    def __init__(self, tree: dict[str, Any], following: SweepDependencies | None = None) -> None:
        self._tree, self._following = tree, following
        self._budget = Budget("the config, with its interpolations,")
        self._done: dict[Place, Any] = {}
        self._chain: list[Place] = []
        self.swept_reads = 0  # how often a key that follows the sweep was read

    def at(self, place: Place) -> Any:
        """The value there, resolved throughout."""
        node: Any = self._tree
        for depth, part in enumerate(place):
            if isinstance(node, Fixed) or _is_template(node):
                return _inside(self._resolved(node, place[:depth]), place, depth)
            if (key := key_in(node, part)) is None:
                raise _NotFound(f"the interpolation key {dotted(place)!r} is not found")
            node, place = node[key], (*place[:depth], key, *place[depth + 1 :])
        return _inside(node.value, place, len(place)) if isinstance(node, Fixed) else self._resolved(node, place)

    def _resolved(self, node: Any, place: Place) -> Any:
        if isinstance(node, str):
            return self._text(node, place) if "${" in node else node
        if isinstance(node, Fixed):
            return node.value
        if isinstance(node, dict):
            return {
                key: item if type(item) in _PLAIN else self._resolved(item, (*place, key)) for key, item in node.items()
            }
        if isinstance(node, list):
            return [
                item if type(item) in _PLAIN else self._resolved(item, (*place, key)) for key, item in enumerate(node)
            ]
        return node

    def _text(self, text: str, place: Place) -> Any:
        if place in self._done:
            return self._done[place]
        if place in self._chain or len(self._chain) >= MAX_DEPTH:
            cause = "refers to itself" if place in self._chain else "is at the end of a long chain"
            raise InputError(f"{dotted(place)} {cause}, past the limit of {MAX_DEPTH} interpolations in a row")
        self._chain.append(place)
        try:
            template = template_of(text)
            values = [self._slot(slot, place, index) for index, slot in enumerate(template.slots)]
        finally:
            self._chain.pop()
        if template.is_whole:
            self._done[place] = values[0]
        else:
            parts = zip(template.literals, [*values, ""], strict=True)
            self._done[place] = "".join(f"{literal}{value}" for literal, value in parts)
        return self._done[place]

    def _slot(self, slot: Slot, place: Place, index: int) -> Any:
        before = self.swept_reads
        value = self._read(slot.key, place) if slot.key else self._visit(slot.parsed, place)
        if self._following is not None:
            self._following.note(place, index, value, reads_swept=self.swept_reads > before)
        return value

    def _visit(self, syntax: Any, place: Place) -> Any:
        def read(key: str, _: object) -> Any:
            return self._read(key, place)

        return GrammarVisitor(read, partial(self._call, place), None).visit(syntax)

    def _read(self, key: str, origin: Place) -> Any:
        dots = len(key) - len(key.lstrip("."))
        if dots > len(origin):
            raise _NotFound(f"the interpolation key {key!r} in {dotted(origin)} is not found")
        place = (*(origin[:-dots] if dots else ()), *place_of(key[dots:]))
        try:
            value = self.at(place)
        finally:  # a key that oc.select misses here may be there at another point
            self.swept_reads += self._following is not None and self._following.touches(place)
        if isinstance(value, str) and value == MISSING:
            raise _NotFound(f"{dotted(origin)} needs a value for {dotted(place)}")
        if self._following is None or not self._following.has_seen(origin, value):
            self._budget.spend_on(value, len(origin))
        return value

    def _call(self, place: Place, name: str, args: tuple[Any, ...], args_str: tuple[str, ...]) -> Any:
        try:
            value = self._result(place, name, args, args_str)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = str(error).strip('"').partition("\n")[0]
            raise InputError(f"cannot resolve ${{{name}:...}} in {dotted(place)}: {cause}") from None
        self._budget.spend_on(value, len(place))
        return value

    def _result(self, place: Place, name: str, args: tuple[Any, ...], args_str: tuple[str, ...]) -> Any:
        """The resolvers that read the config, or expand text, are our own, so that they keep to the limits."""
        if name == "oc.select":
            try:
                return self._read(args[0], place)
            except _NotFound:
                return args[1] if len(args) > 1 else None
        if name == "oc.deprecated":
            return self._read(args[0], place)
        if name in ("oc.dict.keys", "oc.dict.values"):
            mapping = self._read(args[0], place)
            return list(mapping.keys() if name.endswith("keys") else mapping.values())
        if name == "oc.decode":
            return None if args[0] is None else self._visit(parsed(args[0], "singleElement", "VALUE_MODE"), place)
        if name == "oc.create":
            value = parse_yaml(args[0], dotted(place), as_typed=False) if isinstance(args[0], str) else args[0]
            return self._resolved(value, place)
        host = _host()
        if (function := OmegaConf._get_resolver(name)) is None:
            raise InputError(f"{dotted(place)} has an interpolation of the unknown type {name!r}")
        return function(host, host, host, args, args_str)


def _is_template(node: Any) -> bool:
    return isinstance(node, str) and "${" in node


def _inside(value: Any, place: Place, depth: int) -> Any:
    for part in place[depth:]:
        if (key := key_in(value, part)) is None:
            raise _NotFound(f"the interpolation key {dotted(place)!r} is not found")
        value = value[key]
    is_of_scenario = place[0] == "scenario" and isinstance(value, tuple | dict)  # whose lists are tuples once checked
    return plain(value) if is_of_scenario else value
