"""Words of the command line that give several values: an axis of the sweep, or the runs of a multirun.

The many-line errors of YAML, OmegaConf and Hydra, as one line.

Words of the command line as Hydra's overrides. Its grammar has no ``~``, accents or typeset minus in bare text.

Merging, setting and deleting in a config, as Hydra does. Each gives a new tree that shares what it left alone.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, product
from typing import Any

import yaml
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Override, Quote, QuotedString, RangeSweep
from hydra.errors import HydraException
from omegaconf.errors import OmegaConfBaseException

from hybridris.checks import InputError, plain_minus
from hybridris.harness.config.interpolation import REFERENCE, Resolver, check_brackets, escaped
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.sweep import Bare, is_axis, marked, terms_of
from hybridris.harness.config.tree import (
    MAX_DEPTH,
    MAX_RUNS,
    MISSING,
    Fixed,
    Place,
    check_limit,
    dotted,
    key_in,
    place_of,
    too_deep,
)


@contextmanager
def config_errors(source: object = "the config") -> Iterator[None]:
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        problem = str(getattr(error, "problem", error)).partition("\n")[0]
        advice = "; indent with spaces, not tabs" * ("'\\t'" in problem)
        raise InputError(f"{source} is not valid YAML{where}: {problem}{advice}") from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error).strip() or str(error.__cause__)
        raise InputError(f"cannot read {source}: {cause.strip().splitlines()[0]}") from None
    except RecursionError:
        raise too_deep(source) from None


_QUOTED = r"""\s*(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_ITEM = re.compile(rf"{_QUOTED}|(?:\$\{{[^}}]*\}}|[^\[\]{{}},])+")  # what stands between brackets and commas
_ENTRY = re.compile(r"(\s*\w+\s*:)(.*)")  # of a mapping
_CALL = re.compile(r"(\w+\()(.*)(\))")  # such as range(0,10,5)
_UNDECODED = re.compile("[\udc80-\udcff]")  # how Python hands on bytes that the locale does not explain


@lru_cache(maxsize=256)
def read_word(word: str) -> Override:
    """Once for all the runs of a command."""
    check_nesting(word)
    with config_errors(repr(word)):
        if re.search(r"(?<!\d)\d{4000}", word):  # Python refuses to read it
            raise InputError(f"the word {word[:30]!r}... has a number past the limit of 4,000 digits")
        return parse_word(word)


def check_nesting(word: str) -> None:
    key, _, value = word.partition("=")
    subject = f"the word {word[:30]!r}..."
    if key.count(".") + key.count("[") >= MAX_DEPTH:
        raise too_deep(subject)
    check_brackets(value, subject)


def parse_word(word: str) -> Override:
    """Raises Hydra's own error if no reading fits."""
    key, equals, value = word.partition("=")
    if not equals and not word.startswith("~"):
        raise InputError(f"{word!r} is not of the form key=value, as in experiment=ula_snr")
    name = key.lstrip("+").rpartition(".")[2]
    if name in ("label", "name") and _UNDECODED.search(value):
        raise InputError(f"{key} is not in this terminal's encoding: set the terminal to UTF-8, or use a YAML file")
    try:
        return _parse(word)
    except HydraException:
        if name not in ("label", "name"):
            with suppress(HydraException):
                return _parse(f"{key}={_respelt(value, name)}")
        if value.startswith(("[", "{", "'", '"')):
            raise
        return _parse(f"{key}={_quoted(value)}")


def _parse(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


def _quoted(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def _respelt(value: str, name: str) -> str:
    """Each item of a list, mapping or sweep in a form that the grammar takes."""
    if call := _CALL.fullmatch(value):
        return call[1] + _respelt(call[2], name) + call[3]
    if value.startswith(("[", "{")):
        return _ITEM.sub(lambda item: _in_brackets(item[0], name, "{" in value[: item.start()]), value)
    return ",".join(_outside_brackets(item, name) for item in value.split(","))


def _outside_brackets(item: str, name: str) -> str:
    """A comma may be part of a text here, so only what is plainly a number or a path stands alone."""
    if item.startswith("~") or name == "channels":
        return _quoted(item)
    return item if name in TEXT_KEYS else plain_minus(item)


def _in_brackets(item: str, name: str, in_mapping: bool) -> str:
    if in_mapping and (entry := _ENTRY.fullmatch(item)):
        return entry[1] + _in_brackets(entry[2], entry[1].strip(" :"), False)
    item = item if name in TEXT_KEYS else plain_minus(item)
    if not item.strip() or re.match(r"\s*['\"]", item):
        return item
    try:
        _parse(f"key={item.strip()}")
    except HydraException:
        return _quoted(item.strip())
    return item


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


_AXIS_WORD = re.compile(r"\+{0,2}(sweep(?:\.\w+)+)=\s*+(?:\[(.*)\]\s*|(.*))")


def axis_edit(word: str) -> Edit | None:
    """For an axis of numbers and ranges. Hydra's grammar lacks some of these, and takes seconds over a long one."""
    found = _AXIS_WORD.fullmatch(word)
    if not found or place_of(found[1])[-1] in TEXT_KEYS or not is_axis(text := found[2] or found[3] or ""):
        return None
    check_nesting(word)
    terms = terms_of(text)
    return Edit(place_of(found[1]), terms[0] if len(terms) == 1 and not found[2] else terms)


def value_of(override: Override) -> Any:
    is_text = override.key_or_group.rpartition(".")[2] in TEXT_KEYS
    return _value(override._value, is_text or not override.key_or_group.startswith("sweep"))


def _value(parsed: Any, is_text: bool) -> Any:
    if isinstance(parsed, dict):
        return {_value(key, True): _value(item, is_text or key in TEXT_KEYS) for key, item in parsed.items()}
    if isinstance(parsed, list):
        return [_value(item, is_text) for item in parsed]
    if isinstance(parsed, QuotedString):
        return parsed.text
    return marked(parsed) if isinstance(parsed, str) and not is_text else parsed


def swept_values(override: Override) -> Any:
    """The axis that Hydra would take for a multirun."""
    key, sweep = override.key_or_group, override._value
    line = str(override.input_line)
    if not key.startswith("sweep."):
        raise InputError(f"{line} has several values: put a list in square brackets, or add -m for a run with each")
    if isinstance(sweep, RangeSweep):
        return Bare(f"range({sweep.start},{sweep.stop},{sweep.step})")
    if isinstance(sweep, ChoiceSweep):
        return _value(sweep.list, key.rpartition(".")[2] in TEXT_KEYS)
    raise InputError(f"{line} does not list its values: write them as [0,5,10], 0:5:10 or range(0,11,5)")


def expand(words: Sequence[str]) -> list[list[str]]:
    """The runs of a multirun (``-m``), each as its own words."""
    options = dict(map(_options, words))
    check_limit(math.prod(map(len, options.values())), MAX_RUNS, "the multirun", "runs")
    return [list(run) for run in product(*options.values())]


def _options(word: str) -> tuple[str, list[str]]:
    key, _, value = word.partition("=")
    if axis_edit(word) and (value.lstrip().startswith("[") or not re.search("[,(]", value)):
        return key, [word]
    if value.count(",") >= MAX_RUNS and not re.search(r"""[\[{'"]""", value):
        check_limit(value.count(",") + 1, MAX_RUNS, "the multirun", "runs")
    override = read_word(word)
    with config_errors("the overrides"):
        if isinstance(sweep := override._value, RangeSweep):
            if not sweep.step:
                raise InputError(f"{word} has a step of zero")
            count = sum(1 for _ in islice(sweep.range(), MAX_RUNS + 1))
            if count > MAX_RUNS:
                raise InputError(f"{word} gives more runs than the limit of {MAX_RUNS:,}")
            if not count:
                raise InputError(f"{word} is empty, so there is nothing to run")
        (runs,) = BasicSweeper.split_arguments([override], None)
    return override.get_key_element(), [run[0] for run in runs]
