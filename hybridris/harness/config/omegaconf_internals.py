"""This module holds every use of OmegaConf's private parts: its parser, its visitor and its table of resolvers.

A new version of OmegaConf may change them. Then only this module has to follow.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from omegaconf.grammar_parser import parse
from omegaconf.grammar_visitor import GrammarVisitor

_GAP = "\ud800"  # stands for an interpolation; no text holds it, since it is half a character

OmegaConfError = OmegaConfBaseException
Syntax = Any  # a parse tree, which only ``evaluate`` can read
Arguments = tuple[Any, ...]


class _Splitter(GrammarVisitor):
    """A _Splitter collects the outermost interpolations of a text, and leaves a gap in the place of each."""

    def __init__(self, text: str) -> None:
        super().__init__(None, None, None)  # type: ignore[arg-type]
        self._text = text
        self.interpolations: list[tuple[str, Syntax]] = []

    def visitInterpolation(self, ctx: Any) -> str:
        self.interpolations.append((self._text[ctx.start.start : ctx.stop.stop + 1], ctx))
        return _GAP


def split_interpolations(text: str) -> tuple[list[str], list[tuple[str, Syntax]]]:
    """Return the n + 1 literal parts of ``text``, and the n interpolations between them, as text and as syntax."""
    splitter = _Splitter(text)
    literals = splitter.visit(parse(text, "configValue", "DEFAULT_MODE")).split(_GAP)
    return literals, splitter.interpolations


def parse_element(text: str) -> Syntax:
    """Parse one value, such as ``[1, ${seed}]``, as ``oc.decode`` does."""
    return parse(text, "singleElement", "VALUE_MODE")


def evaluate(syntax: Syntax, read: Callable[[str], Any], call: Callable[[str, Arguments, Arguments], Any]) -> Any:
    """Return the value of a parse tree.

    ``read(key)`` gives the value of ``${key}``. ``call(name, arguments, texts)`` gives that of ``${name:...}``, where
    ``texts`` are the arguments as they were written.
    """
    visitor = GrammarVisitor(lambda key, _: read(key), lambda name, args, args_str: call(name, args, args_str), None)
    return visitor.visit(syntax)


def find_resolver(name: str) -> Callable[[Arguments, Arguments], Any] | None:
    """Return the registered resolver ``name`` as a function of ``arguments`` and ``texts``, or None."""
    resolver = OmegaConf._get_resolver(name)
    if resolver is None:
        return None
    host = _make_host()
    return partial(resolver, host, host, host)


@cache
def _make_host() -> DictConfig:
    """Make the one config in which resolvers cache their values, so that ``${now:...}`` is the same at every point."""
    return OmegaConf.create({})
