"""This module defines a job, which is one method in one scenario under one seed.

The key of a job changes with everything that could alter its trials, so trials that are stored under it can be reused.
The files that a user's function reads are known only after it has run, so the store records those separately.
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
from hybridris.checks import InputError, Natural, build, convert, get_aliases, make_unknown_error
from hybridris.estimators.memory import STACKED_KEY, Sizes, count_common_bytes
from hybridris.estimators.registry import METHODS, POWER_METHOD
from hybridris.harness.plugins.estimate_files import ESTIMATES, EstimateFiles
from hybridris.harness.plugins.function import Plugin, check_call, find_plugin, list_options, takes_any_option

_RESERVED_KEYS = ("estimator", "_target_", "label", "earlier_blocks")  # keys of a method that are not its options
_WHOLE = "whole"  # this key is reserved too, except for a function that has an option of this name
_PACKAGE = Path(__file__).parents[1]
# The source that can change the numbers of a trial. An edit anywhere else keeps the stored trials.
_NUMERICAL_SOURCE = ("types.py", "channel", "dictionary", "testbed", "estimators", "analysis", "harness/trial.py")


@dataclass(frozen=True)
class MethodSpec:
    """A MethodSpec says how to run a built-in estimator, a reference, a user's function or a file of estimates."""

    estimator: str | Plugin
    options: dict[str, Any]
    earlier_blocks: int = 0  # the number of coherence blocks from which the RIS-BS prior is learnt
    whole: bool = False  # whether a user's function takes all users and subcarriers at once
    method: str = ""  # the name of the method of a user's function, which selects the processes that it runs in

    @property
    def is_reference(self) -> bool:
        return isinstance(self.estimator, str) and self.estimator in REFERENCES

    def describe(self) -> dict[str, Any]:
        """Return the keys and values that the method's YAML file would hold."""
        if self.estimator == ESTIMATES:
            return self.options
        keys: dict[str, Any]
        if isinstance(self.estimator, Plugin):
            keys = {"_target_": self.estimator.target}
        else:
            keys = {"estimator": self.estimator}
        keys["earlier_blocks"] = self.earlier_blocks
        if self.whole:
            keys[_WHOLE] = True
        return keys | self.options

    def build_options(self) -> Any:
        """Return the options of a built-in estimator as its dataclass, and None for any other method."""
        return METHODS[self.estimator].options(**self.options) if self.estimator in METHODS else None


@dataclass(frozen=True, eq=False)
class Job:
    """A Job is one method in one scenario under one seed. Its trials are stored under its ``key``."""

    seed: int
    scenario: Scenario
    spec: MethodSpec
    channels_digest: str = ""  # of the channel file, if the scenario has one

    @cached_property
    def key(self) -> str:
        estimator = self.spec.estimator
        if isinstance(estimator, Plugin):
            code = compute_code_digest() + estimator.digest
        else:
            code = compute_code_digest(with_gridless=estimator in ("gridless", POWER_METHOD))
        parts = [self.seed, asdict(self.scenario), self.channels_digest, self.spec.describe(), code]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


@cache
def compute_code_digest(with_gridless: bool = True) -> str:
    """Return a digest of the source that trials run through, and of the versions of NumPy and SciPy."""
    digest = hashlib.sha256(f"{np.__version__} {scipy.__version__}".encode())
    for name in _NUMERICAL_SOURCE:
        part = _PACKAGE / name
        paths = sorted(part.rglob("*.py")) if part.is_dir() else [part]
        for path in paths:
            if with_gridless or "gridless" not in path.relative_to(_PACKAGE).parts:
                digest.update(path.read_bytes())
    return digest.hexdigest()


def find_estimator(name: str, values: dict[str, Any], folders: list[Path]) -> str | Plugin:
    """Return the user's function or the built-in name that the keys ``values`` of ``method.NAME`` select."""
    if "_target_" in values:
        return find_plugin(convert(values["_target_"], str, f"method.{name}._target_"), folders)
    if "estimator" not in values:
        raise InputError(
            f"method.{name} does not say what to run. Give it _target_ (a function of yours), estimates (a file of "
            "estimates) or estimator (a built-in method)."
        )
    choices = (*METHODS, *REFERENCES)
    if values["estimator"] not in choices:
        raise make_unknown_error(f"method.{name}.estimator", values["estimator"], choices)
    return str(values["estimator"])


def list_sweepable_keys(estimator: str | Plugin, values: dict[str, Any]) -> list[str]:
    """Return the keys of a method that a sweep can vary. ``values`` holds the keys that its config gives."""
    keys = []
    if isinstance(estimator, Plugin):
        keys = [*list_options(estimator), *(key for key in values if key not in _RESERVED_KEYS)]
    elif estimator in METHODS:
        options = METHODS[estimator].options
        keys = [*(field.name for field in fields(options)), *get_aliases(options)]
    if values.get("earlier_blocks"):
        keys.append("earlier_blocks")
    return keys


def make_method_spec(name: str, estimator: str | Plugin, values: dict[str, Any]) -> MethodSpec:
    """Check the keys ``values`` of ``method.NAME`` against its estimator, and return them as a MethodSpec."""
    options = {key: value for key, value in values.items() if key not in _RESERVED_KEYS}
    earlier_blocks = convert(values.get("earlier_blocks", 0), Natural, f"method.{name}.earlier_blocks")
    if isinstance(estimator, Plugin):
        options, whole = _split_whole(name, estimator, _expand_home(options))
        check_call(estimator, options, f"method.{name}", takes_link=earlier_blocks > 0)
        return MethodSpec(estimator, options, earlier_blocks, whole, name)
    if estimator == ESTIMATES:  # the call only checks the keys
        EstimateFiles.from_options({key: value for key, value in values.items() if key != "label"}, name)
    elif estimator not in REFERENCES:
        options = asdict(build(METHODS[estimator].options, options, f"method.{name}."))
    elif options or earlier_blocks:
        given = ", ".join(map(str, options)) or "earlier_blocks"
        raise InputError(f"method.{name} is a reference, which takes no options. Remove {given}.")
    return MethodSpec(estimator, options, earlier_blocks)


def _expand_home(value: Any) -> Any:
    """Return a function's option with each path under ``~/`` written in full. Text such as ``~5 dB`` is not a path."""
    if isinstance(value, dict):
        return {key: _expand_home(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_expand_home(item) for item in value]
    if isinstance(value, str) and value.startswith("~") and ("/" in value or os.sep in value):
        return os.path.expanduser(value)
    return value


def _split_whole(name: str, plugin: Plugin, options: dict[str, Any]) -> tuple[dict[str, Any], bool]:
    """Return the function's options, and whether it asks for the whole observation.

    The key ``whole`` stays among the options if the function can take it.
    """
    if _WHOLE not in options or _WHOLE in list_options(plugin):
        return options, False
    if takes_any_option(plugin):
        return options, options[_WHOLE] is True
    others = {key: value for key, value in options.items() if key != _WHOLE}
    return others, convert(options[_WHOLE], bool, f"method.{name}.{_WHOLE}")


def estimate_job_bytes(scenario: Scenario, spec: MethodSpec) -> dict[str, float]:
    """Return the large allocations of one trial in bytes, each under the config keys that it grows with.

    The true channel counts only with several users or subcarriers, since it is small otherwise.
    """
    nearest_m = scenario.assumed_distance_m[0]
    sizes = Sizes(
        scenario.surface, scenario.bs_size, scenario.pilots, nearest_m, scenario.served_users, scenario.band_size
    )
    options = spec.build_options()
    parts = count_common_bytes(sizes) if options is None else options.count_bytes(sizes)
    counts = {"scenario.subcarriers": scenario.band_size, "scenario.served_users": scenario.served_users}
    stacked_keys = [key for key, count in counts.items() if count > 1]
    if stacked_keys:
        parts[" or ".join(stacked_keys)] = parts.pop(STACKED_KEY, 0.0) + count_realization_bytes(scenario)
    return parts
