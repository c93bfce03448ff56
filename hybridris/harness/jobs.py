"""A cell is one method in one scenario under one seed. Its key changes with all that could alter its trials.

The files that a user's function reads are known only once it has run, so the store keeps those beside the key.
"""

import hashlib
import json
import os
from dataclasses import asdict, dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from hybridris.analysis.references import REFERENCES
from hybridris.channel.realization import count_realization_bytes
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, Natural, build, convert, unknown
from hybridris.estimators.memory import STACKED, working_bytes
from hybridris.estimators.registry import METHODS
from hybridris.harness.plugins.estimate_files import ESTIMATES, EstimateFiles
from hybridris.harness.plugins.function import Plugin, check_call, find_plugin, option_names, takes_any_option

RESERVED = ("estimator", "_target_", "label", "earlier_blocks")  # keys of a method that are not its options
WHOLE = "whole"  # reserved too, but for a function that has an option of this name
_PACKAGE = Path(__file__).parents[1]
_NUMERICS = ("types.py", "channel", "dictionary", "estimators", "analysis", "harness/trial.py")


@cache
def code_digest(gridless: bool = True) -> str:
    """Of the source that trials run through, and of the versions of NumPy and SciPy."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for part in (_PACKAGE / name for name in _NUMERICS):
        for path in sorted(part.rglob("*.py")) if part.is_dir() else [part]:
            if gridless or "gridless" not in path.relative_to(_PACKAGE).parts:
                digest.update(path.read_bytes())
    return digest.hexdigest()


@dataclass(frozen=True)
class MethodSpec:
    """How to run a method, with its options: a built-in estimator, a reference, a function or stored estimates."""

    estimator: str | Plugin
    options: dict[str, Any]
    earlier_blocks: int = 0  # that its link is learnt from
    whole: bool = False  # whether a user's function takes all users and subcarriers at once
    method: str = ""  # the name of that function's method, whose processes it runs in

    def describe(self) -> dict[str, Any]:
        """As the keys of a method's YAML file."""
        if self.estimator == ESTIMATES:
            return self.options
        if isinstance(self.estimator, Plugin):
            source = {"_target_": self.estimator.target}
        else:
            source = {"estimator": self.estimator}
        return {
            **source,
            "earlier_blocks": self.earlier_blocks,
            **({WHOLE: True} if self.whole else {}),
            **self.options,
        }

    @property
    def is_reference(self) -> bool:
        return isinstance(self.estimator, str) and self.estimator in REFERENCES

    def typed_options(self) -> Any:
        return METHODS[self.estimator].options(**self.options) if self.estimator in METHODS else None


@dataclass(frozen=True, eq=False)
class Job:
    seed: int
    scenario: Scenario
    spec: MethodSpec
    channels_digest: str = ""

    @cached_property
    def key(self) -> str:
        estimator = self.spec.estimator
        if isinstance(estimator, Plugin):
            code = code_digest() + estimator.digest
        else:
            code = code_digest(gridless=estimator == "gridless")
        parts = [self.seed, asdict(self.scenario), self.channels_digest, self.spec.describe(), code]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def expand_home(value: Any) -> Any:
    """A function's option with each path under ``~/`` in full. Text such as ``~5 dB`` is no path."""
    if isinstance(value, dict):
        return {key: expand_home(item) for key, item in value.items()}
    if isinstance(value, list):
        return [expand_home(item) for item in value]
    if isinstance(value, str) and value.startswith("~") and ("/" in value or os.sep in value):
        return os.path.expanduser(value)
    return value


def find_estimator(name: str, values: dict[str, Any], folders: list[Path]) -> str | Plugin:
    if "_target_" in values:
        return find_plugin(convert(values["_target_"], str, f"method.{name}._target_"), folders)
    if "estimator" not in values:
        raise InputError(
            f"method.{name} needs _target_ (a function of yours), estimates (a file of them) or estimator "
            "(a built-in one)"
        )
    if values["estimator"] not in (*METHODS, *REFERENCES):
        raise unknown(f"method.{name}.estimator", values["estimator"], (*METHODS, *REFERENCES))
    return str(values["estimator"])


def list_sweepable_keys(estimator: str | Plugin, values: dict[str, Any]) -> list[str]:
    """The keys that this method answers to in a sweep."""
    if isinstance(estimator, Plugin):
        names = [*option_names(estimator), *(key for key in values if key not in RESERVED)]
    else:
        names = [field.name for field in fields(METHODS[estimator].options)] if estimator in METHODS else []
    return names + ["earlier_blocks"] * bool(values.get("earlier_blocks"))


def make_method_spec(name: str, estimator: str | Plugin, values: dict[str, Any]) -> MethodSpec:
    options = {key: value for key, value in values.items() if key not in RESERVED}
    earlier = convert(values.get("earlier_blocks", 0), Natural, f"method.{name}.earlier_blocks")
    if isinstance(estimator, Plugin):
        options, whole = _take_whole(name, estimator, expand_home(options))
        check_call(estimator, options, f"method.{name}", earlier > 0)
        return MethodSpec(estimator, options, earlier, whole, name)
    if estimator == ESTIMATES:
        EstimateFiles.of({key: value for key, value in values.items() if key != "label"}, name)
    elif estimator not in REFERENCES:
        options = asdict(build(METHODS[estimator].options, options, f"method.{name}."))
    elif options or earlier:
        raise InputError(f"method.{name} takes no options")
    return MethodSpec(estimator, options, earlier)


def _take_whole(name: str, plugin: Plugin, options: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """The function's options, and whether it asks for the whole observation. One that can take the key gets it."""
    if WHOLE not in options or WHOLE in option_names(plugin):
        return options, False
    if takes_any_option(plugin):
        return options, options[WHOLE] is True
    rest = {key: value for key, value in options.items() if key != WHOLE}
    return rest, convert(options[WHOLE], bool, f"method.{name}.{WHOLE}")


def estimate_job_bytes(scenario: Scenario, spec: MethodSpec) -> dict[str, float]:
    """The method's own, and the truth's where several blocks make that large."""
    sizes = (scenario.surface, scenario.bs_size, scenario.pilots, scenario.told_m[0])
    counts = {"scenario.subcarriers": scenario.band_size, "scenario.served_users": scenario.served_users}
    parts = working_bytes(spec.typed_options(), *sizes, users=scenario.served_users, subcarriers=scenario.band_size)
    if several := " or ".join(key for key, count in counts.items() if count > 1):
        parts[several] = parts.pop(STACKED, 0.0) + count_realization_bytes(scenario)
    return parts
