"""The axes of a sweep, and the config keys that each one sets.

The columns of the result files, which follow the method and the swept keys.

An axis written as Hydra's ``range(-10,21,5)``, as MATLAB's ``-10:5:20``, or as ``-10,0,10``.
"""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import fields
from fractions import Fraction
from typing import Any

from hybridris.channel.scenario import NAME_KEYS, Scenario
from hybridris.checks import InputError, plain_minus, unknown
from hybridris.harness.config.schema import CASE, TEXT_KEYS, Settings, flatten, text_of
from hybridris.harness.config.tree import MAX_POINTS, Place, check_limit, place_of, plain
from hybridris.harness.jobs import list_sweepable_keys
from hybridris.harness.plugins.function import Plugin
from hybridris.harness.trial import Outcome

RATE = ("rate", "rate_ci_low", "rate_ci_high")
PERFECT_RATE = ("perfect_rate", "perfect_rate_ci_low", "perfect_rate_ci_high")
_OF_NMSE = ("trials", "nmse_db", "ci_low_db", "ci_high_db", "seconds", "online_seconds", "failed", "unconverged")
TRIALS = ("trial", *Outcome._fields)
SUMMARY = (*_OF_NMSE, *RATE, *PERFECT_RATE, "pilot_symbols")
FAILURES = ("seed", "trial", "error", "replay")
# No swept key may have these names. Users' sweeps may hold any other, so every other column yields.
TAKEN = ("method", "trial", "trials", "nmse", "seconds", "iterations", "converged", "warnings", "error", "failed")


def name_of(column: str, swept: Collection[str]) -> str:
    """``result_rate`` for ``rate``, where a swept key has that name."""
    return name_of(f"result_{column}", swept) if column in swept else column


def header(swept: Collection[str], columns: Iterable[str]) -> list[str]:
    return ["method", *swept, *(name_of(column, swept) for column in columns)]


_NUMBER = r"\s*+[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?\s*+"
_CALL = rf"\s*+range\({_NUMBER}(?:,{_NUMBER}){{0,2}}\)\s*+"
_TERM = rf"(?:{_CALL}|{_NUMBER}(?::{_NUMBER})*+|\s*+null\s*+)"
_AXIS = re.compile(rf"{_TERM}(?:,{_TERM})*+", re.ASCII)
_TERMS = re.compile(r"range\([^)]*\)|[^,\s][^,]*")
_OPEN_CALL = re.compile(rf"range\({_NUMBER}", re.ASCII)  # what YAML leaves of one inside square brackets
_WHOLE = re.compile(r"[-+]?\d{1,300}")


class Bare(str):
    """Unquoted text that looks like an axis. It is one under ``sweep``, and text anywhere else."""


def _in_ascii(text: str) -> str:
    return text if text.isascii() else "".join(plain_minus(f"{one}1")[:-1] or " " for one in text)


def is_axis(text: str) -> bool:
    """Whether it holds only numbers, ranges and ``null``, with commas between them."""
    return _AXIS.fullmatch(_in_ascii(text)) is not None


def marked(text: str) -> str:
    """Unquoted text, as ``Bare`` if it could be an axis."""
    is_call = text.startswith("range(") and _OPEN_CALL.fullmatch(_in_ascii(text))
    return Bare(text) if is_call or (any(sign in text for sign in ":,(") and is_axis(text)) else text


def terms_of(text: str) -> list[Any]:
    """The numbers of an axis, and its ranges as they were written."""
    terms = (term.strip() for term in _TERMS.findall(_in_ascii(text)))
    return [None if term == "null" else Bare(term) if ":" in term or "(" in term else _number(term) for term in terms]


def expanded(items: list[Any], name: str) -> list[Any]:
    """With the values of each ``Bare`` item in its place."""
    values: list[Any] = []
    rest = iter(items)
    for item in rest:
        if not isinstance(item, Bare):
            values.append(item)
            continue
        text = str(item)
        while text.count("(") > text.count(")") and text.count(",") < 3:
            text += f",{next(rest, '')}"
        if not is_axis(text):
            raise InputError(f"{name} has {text.rstrip(',')}, which is not of the form range(start,stop,step)")
        for term in terms_of(text):
            values += _range(term, name, len(values)) if isinstance(term, Bare) else [term]
    check_limit(len(values), MAX_POINTS, name, "values")
    return values


def _number(text: str) -> float:
    return int(text) if _WHOLE.fullmatch(text.strip()) else float(text)


def _range(text: str, name: str, before: int) -> list[float]:
    """In exact fractions, so that 0:0.1:0.3 ends on 0.3."""
    is_call = text.startswith("range(")
    numbers = [_number(part) for part in (text[6:-1].split(",") if is_call else text.split(":"))]
    if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} has {text}, but a range is start:stop or start:step:stop, in finite numbers")
    exact = [Fraction(repr(number)) for number in numbers]
    if is_call:
        start, stop, step = [*[Fraction(0)] * (len(exact) == 1), *exact, Fraction(1)][:3]
    else:
        start, stop, step = exact[0], exact[-1], exact[1] if len(exact) == 3 else Fraction(1)
    if not step:
        raise InputError(f"{name} has {text}, whose step is zero")
    count = math.ceil((stop - start) / step) if is_call else math.floor((stop - start) / step) + 1
    if count < 1:
        form = "range(start,stop,step) leaves out stop" if is_call else "the order is start:step:stop"
        raise InputError(f"{name} has {text}, which is empty: {form}, and going down needs a negative step")
    check_limit(before + count, MAX_POINTS, name, "values")
    scale = math.lcm(start.denominator, step.denominator)
    scaled = range(int(start * scale), int((start + count * step) * scale), int(step * scale))
    return list(scaled) if all(isinstance(number, int) for number in numbers) else [one / scale for one in scaled]


SCENARIO_KEYS = [field.name for field in fields(Scenario)]
# A range is one even in quotes for these, which take no text.
_NEVER_TEXT = set(SCENARIO_KEYS) - {*TEXT_KEYS, *NAME_KEYS, "ris_shape", "bs_shape"}


def axes_of(tree: dict[str, Any]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    points = 1
    for key, values in {key.removeprefix("scenario."): values for key, values in flatten(tree).items()}.items():
        if values is None:
            continue
        if key in TAKEN:
            raise InputError(f"sweep.{key} would clash with a column of the results: use sweep.method.NAME.{key}")
        items = values if isinstance(values, list) else [values]
        if key in _NEVER_TEXT:
            items = [marked(item) if isinstance(item, str) else item for item in items]
        sweep[key] = expanded(items, f"sweep.{key}")
        if not sweep[key]:
            raise InputError(f"sweep.{key} is empty: give it values, or null to stop sweeping it")
        if (points := points * len(sweep[key])) > MAX_POINTS:
            sizes = " × ".join(f"{len(axis):,} of {name}" for name, axis in sweep.items())
            raise InputError(f"the sweep has more points than the limit of {MAX_POINTS:,}: {sizes}")
    return sweep


def checked_axes(sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
    for key, values in sweep.items():
        if len(set(map(text_of, values))) < len(values):
            raise InputError(f"sweep.{key} holds a value twice")
    return dict(plain(sweep))


def place_in(key: str, methods: Iterable[str]) -> Place:
    """Of a dotted key, where the name of a method may hold dots itself."""
    for name in sorted(methods, key=len, reverse=True):
        if f"{key}.".startswith(prefix := f"method.{name}."):
            return "method", name, *place_of(key[len(prefix) :])
    return place_of(key)


def targets_of(key: str, settings: Settings, estimators: dict[str, str | Plugin], typed: frozenset[str]) -> list[str]:
    """The config keys that a swept key sets: the scenario's, one method's, or those of every method that has it."""
    if settings.kind in ("sparsity", "storage", "angles"):
        raise InputError(
            f"kind={settings.kind} draws one scenario, so it takes no sweep: add -m and scenario.{key}=A,B"
        )
    options = {name: list_sweepable_keys(estimator, settings.method[name]) for name, estimator in estimators.items()}
    owner, *inner = place_in(f"method.{key.removeprefix('method.')}", options)[1:] or ("",)
    option = ".".join(inner)
    is_shared = not option or (owner not in options and any(owner in found for found in options.values()))
    if key == CASE and settings.cases:
        return _case_targets(settings, typed)
    if key in SCENARIO_KEYS:
        targets = [f"scenario.{key}"]
    elif not is_shared:
        if owner not in options:
            raise unknown(f"method in sweep.{key}", owner, options)
        targets = [f"method.{owner}.{option}"]
    else:
        targets = [f"method.{name}.{key}" for name in options if key.partition(".")[0] in options[name]]
    if not targets and key == "seed":
        raise InputError("sweep.seed is no option of any method: use -m seed=A,B for a run with each seed")
    if not targets:
        raise unknown(
            "sweep key", key, dict.fromkeys([*SCENARIO_KEYS, *(one for name in options for one in options[name])])
        )
    for target in typed.intersection(targets):
        raise InputError(f"{target} is swept, so setting it would do nothing: set sweep.{key}, or sweep.{key}=null")
    return targets


def _case_targets(settings: Settings, typed: frozenset[str]) -> list[str]:
    """The scenario keys that the swept cases set."""
    targets = []
    for name in settings.sweep[CASE]:
        if not isinstance(name, str) or name not in settings.cases:
            raise unknown("case", name, settings.cases)
        for key in settings.cases[name]:
            if key not in SCENARIO_KEYS:
                raise unknown(f"key in cases.{name}", key, SCENARIO_KEYS)
            if key in settings.sweep or f"scenario.{key}" in typed:
                raise InputError(
                    f"the case {name} sets {key}, so it cannot be set or swept too: change cases.{name}.{key}"
                )
            targets.append(f"scenario.{key}")
    return targets


def assigned_at(settings: Settings, targets: dict[str, list[str]], values: dict[str, Any]) -> dict[str, Any]:
    """The config keys that one point of the sweep sets."""
    assigned: dict[str, Any] = {}
    for key, value in values.items():
        if key == CASE and settings.cases:
            assigned |= {f"scenario.{name}": one for name, one in settings.cases[value].items()}
        else:
            assigned |= dict.fromkeys(targets[key], value)
    return assigned
