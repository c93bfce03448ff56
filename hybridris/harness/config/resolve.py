"""OmegaConf's interpolations, resolved on plain values.

OmegaConf itself would copy the config for each point of a sweep, has no bound on what an interpolation expands to, and
cannot tell which keys a value has read.
"""

from functools import cache, partial
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import DictConfig, OmegaConf
from omegaconf.grammar_visitor import GrammarVisitor

from hybridris.checks import InputError
from hybridris.harness.config.documents import parse_yaml
from hybridris.harness.config.following import Following
from hybridris.harness.config.limits import MAX_DEPTH, Budget
from hybridris.harness.config.templates import Slot, parsed, template_of
from hybridris.harness.config.tree import MISSING, Fixed, Place, dotted, key_in, place_of, plain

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

    def __init__(self, tree: dict[str, Any], following: Following | None = None) -> None:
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
