"""The syntax of OmegaConf's interpolations: a text as its literal parts and its ``${...}``."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any

from omegaconf.grammar_parser import parse
from omegaconf.grammar_visitor import GrammarVisitor

from hybridris.harness.config.limits import MAX_DEPTH, MAX_INTERPOLATION, check_limit, too_deep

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
