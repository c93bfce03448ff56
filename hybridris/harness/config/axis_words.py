"""Words of the command line that give several values: an axis of the sweep, or the runs of a multirun."""

import math
import re
from collections.abc import Sequence
from itertools import islice, product
from typing import Any

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import ChoiceSweep, Override, QuotedString, RangeSweep

from hybridris.checks import InputError
from hybridris.harness.config.edits import Edit
from hybridris.harness.config.errors import config_errors
from hybridris.harness.config.limits import MAX_RUNS, check_limit
from hybridris.harness.config.ranges import Bare, is_axis, marked, terms_of
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.tree import place_of
from hybridris.harness.config.words import check_nesting, read_word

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
