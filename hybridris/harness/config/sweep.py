"""The axes of a sweep, and the config keys that each one sets."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from hybridris.channel.scenario import NAME_KEYS, Scenario
from hybridris.checks import InputError, unknown
from hybridris.harness.cell import sweepable
from hybridris.harness.config import columns
from hybridris.harness.config.limits import MAX_POINTS
from hybridris.harness.config.ranges import expanded, marked
from hybridris.harness.config.schema import CASE, TEXT_KEYS, Settings, flatten, text_of
from hybridris.harness.config.tree import Place, place_of, plain
from hybridris.harness.plugins.function import Plugin

SCENARIO_KEYS = [field.name for field in fields(Scenario)]
# A range is one even in quotes for these, which take no text.
_NEVER_TEXT = set(SCENARIO_KEYS) - {*TEXT_KEYS, *NAME_KEYS, "ris_shape", "bs_shape"}


def axes_of(tree: dict[str, Any]) -> dict[str, list[Any]]:
    sweep: dict[str, list[Any]] = {}
    points = 1
    for key, values in {key.removeprefix("scenario."): values for key, values in flatten(tree).items()}.items():
        if values is None:
            continue
        if key in columns.TAKEN:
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
    options = {name: sweepable(estimator, settings.method[name]) for name, estimator in estimators.items()}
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
