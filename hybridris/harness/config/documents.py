"""YAML text to plain values and back, within the limits.

Scalars are read as OmegaConf reads them, with two differences: 10:5:20 is no number in base 60, and a number may have
a typeset minus.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import yaml

from hybridris.checks import InputError, plain_minus
from hybridris.harness.config.limits import MAX_DEPTH, Budget, too_deep
from hybridris.harness.config.ranges import marked
from hybridris.harness.config.readings import is_utf8_by_chance
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.text import FAST_LOADER

_TAG = "tag:yaml.org,2002:"
_DECIMAL = re.compile(r"[-+]?(?:(0|[1-9][0-9]*)|[0-9]+\.[0-9]*(?:[eE][-+]?[0-9]+)?)")
_EXPONENT = re.compile(r"[-+]?[0-9]+(?:_[0-9]+)*(?:\.[0-9_]*)?[eE][-+]?[0-9]+")  # text to YAML 1.1, as in 28e9
_SHORT = 50_000  # characters that PyYAML's own parser reads in a moment
_MERGE = object()  # the key <<
_SCALARS = yaml.SafeLoader("")


def parse_yaml(text: str, source: object, *, as_typed: bool = True) -> Any:
    """Unless it is ``as_typed`` by a user, whatever looks like a typeset number or an axis is text."""
    try:
        return _Reader(yaml.parse(text, FAST_LOADER), source, as_typed).document()
    except yaml.YAMLError:
        if len(text) > _SHORT:
            raise
    # PyYAML's own parser takes a little more than libyaml, and names a fault better.
    return _Reader(yaml.parse(text, yaml.SafeLoader), source, as_typed).document()


def _fault(problem: str, event: yaml.Event) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


class _Reader:
    """Counts as it reads, and shares what an alias names, so that nothing is expanded before it is known to fit."""

    def __init__(self, events: Iterator[yaml.Event], source: object, as_typed: bool) -> None:
        self._events, self._source, self._as_typed = events, source, as_typed
        self._budget = Budget(source)
        self._anchors: dict[str, Any] = {}
        self._open: set[str] = set()

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        value = self._node(next(self._events), 0, False) if next(starts, None) else None
        for event in starts:
            raise _fault("found a second document", event)
        return value

    def _node(self, event: Any, depth: int, is_text: bool) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._budget.spend(1, len(event.value))
            value = self._scalar(event, is_text)
        elif isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        else:
            value = self._collection(event, depth, is_text)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor in self._open:
            line = event.start_mark.line + 1
            raise too_deep(f"{self._source}, whose alias *{event.anchor} at line {line} holds itself,")
        if event.anchor not in self._anchors:
            raise _fault(f"found undefined alias {event.anchor!r}", event)
        self._budget.spend_on(self._anchors[event.anchor], depth)
        return self._anchors[event.anchor]

    def _collection(self, event: Any, depth: int, is_text: bool) -> Any:
        if depth >= MAX_DEPTH:
            raise too_deep(self._source)
        if event.tag not in (None, "!", f"{_TAG}seq", f"{_TAG}map"):
            raise _fault(f"a config cannot hold the tag {event.tag!r}", event)
        self._budget.spend(1)
        self._open.add(event.anchor)
        if isinstance(event, yaml.SequenceStartEvent):
            value: Any = [self._node(item, depth + 1, is_text) for item in self._inside()]
        else:
            value = self._mapping(depth + 1, is_text)
        self._open.discard(event.anchor)
        return value

    def _inside(self) -> Iterator[yaml.Event]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def _mapping(self, depth: int, is_text: bool) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        inherited: dict[Any, Any] = {}
        for event in self._inside():
            is_merge = isinstance(event, yaml.ScalarEvent) and event.value == "<<" and event.implicit[0]
            key = _MERGE if is_merge else self._node(event, depth, True)
            if key is None or isinstance(key, dict | list):
                raise _fault("a key must be a name or a number", event)
            if key in own:
                raise _fault(f"found duplicate key {key}", event)
            value = self._node(next(self._events), depth, is_text or key in TEXT_KEYS)
            if not is_merge:
                own[key] = value
                continue
            for parent in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise _fault("<< takes a mapping, or a list of them", event)
                inherited |= parent
        return inherited | own

    def _scalar(self, event: Any, is_text: bool) -> Any:
        try:
            if event.tag not in (None, "!"):
                return _tagged(event.tag, event.value)
            if not event.implicit[0]:
                return event.value
            return _meant(event.value) if self._as_typed and not is_text else _unquoted(event.value)
        except (ValueError, KeyError, IndexError):
            raise _fault(f"cannot read {event.value[:40]!r} as {event.tag or 'a number'}", event) from None


def _tagged(tag: str, text: str) -> Any:
    kind = tag.removeprefix(_TAG)
    if kind not in ("str", "int", "float", "bool", "null") or (kind != "str" and ":" in text):
        raise ValueError(tag)
    return _SCALARS.yaml_constructors[tag](_SCALARS, yaml.ScalarNode(tag, text))


def _unquoted(text: str) -> Any:
    if number := _DECIMAL.fullmatch(text):
        return int(text) if number[1] else float(text)
    if ":" in text:
        return text
    tag = f"{_TAG}float" if _EXPONENT.fullmatch(text) else _SCALARS.resolve(yaml.ScalarNode, text, (True, False))
    return _tagged(tag, text) if tag.removeprefix(_TAG) in ("int", "float", "bool", "null") else text


def _meant(text: str) -> Any:
    value = _unquoted(text if text.isascii() else plain_minus(text))
    return marked(value) if isinstance(value, str) else value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = '"' if not text.isprintable() else "'" if _could_be_misread(text) else None
        return self.represent_scalar(f"{_TAG}str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _could_be_misread(text: str) -> bool:
    with suppress(ValueError):
        float(plain_minus(text))
        return True
    try:
        return type(_meant(text)) is not str or text in ("y", "Y", "n", "N")
    except ValueError:
        return True


def yaml_text(tree: dict[str, Any]) -> str:
    """Text is quoted wherever it would be read back as something else."""
    text = str(yaml.dump(tree, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=float("inf")))
    return "# coding: utf-8\n" * is_utf8_by_chance(text) + text


def as_mapping(value: Any, source: object) -> dict[str, Any]:
    if not isinstance(value or {}, dict):
        raise InputError(f"{source} must hold lines of the form `key: value`")
    return value or {}
