"""This module turns the arguments of a Python call into the config that the same command line would give."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.scenario import DESIGNS, PLUGIN_KEYS
from hybridris.checks import InputError, make_unknown_error
from hybridris.files.paths import expand_user_path
from hybridris.harness.config.compose import ComposedConfig, Library, compose, load_yaml
from hybridris.harness.config.interpolation import escape
from hybridris.harness.config.overrides import Edit, translate_config_errors
from hybridris.harness.config.schema import Settings
from hybridris.harness.config.tree import Place, join_key, split_key
from hybridris.harness.plugins.function import IN_MEMORY
from hybridris.harness.plugins.packing import pack
from hybridris.types import to_array

Function = Callable[..., Any]
_NamedMethods = Mapping[str, str | Function]
Methods = str | Function | _NamedMethods | Sequence[str | Function | _NamedMethods]
Folder = str | os.PathLike[str]

_VERBATIM_KEYS = ("label", "name", "out")  # in their text, ${...} is not an interpolation


def compose_arguments(
    experiment: str | None,
    words: Sequence[str],
    methods: Methods | None,
    config_dir: Folder | Sequence[Folder] | None,
    keys: Mapping[str, Any],
) -> tuple[ComposedConfig, dict[str, Function]]:
    """Return the config for these arguments of ``run``, and the functions among them by the name of their method."""
    library = Library([parse_folder(folder, "config_dir") for folder in _to_list(config_dir)])
    reader = _ArgumentReader(library)
    with translate_config_errors():
        overrides: list[str | Edit] = [
            *reader.read_choice("experiment", experiment),
            *map(_check_override, words),
            *reader.read_methods(methods),
        ]
        for key, value in keys.items():
            overrides += reader.read_keyword(key, value)
    config = compose(overrides, library)
    packed = {name: pack(function, name) for name, function in reader.functions.items()}
    passed = {
        key: {name: pack(value, name) if callable(value) else to_array(value).copy() for name, value in values.items()}
        for key, values in reader.passed.items()
    }
    return replace(config, functions=packed, passed=passed), reader.functions


def parse_folder(folder: Folder, argument: str) -> Path:
    """Return ``folder`` as a path. ``argument`` is what an error calls it."""
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"{argument} must be the path of a folder, not {type(folder).__name__}.")
    return expand_user_path(folder)


def find_method_name(method: str | Function, functions: Mapping[str, Function]) -> str:
    """Return the name under which ``method`` runs. ``functions`` holds the run's functions by those names."""
    if not callable(method):
        return method
    own_name = _get_function_name(method)
    names = [name for name, function in functions.items() if function is method]
    if not names:
        # A bound method is a new object at each use, and so is a function whose notebook cell has been run again.
        names = [name for name, function in functions.items() if _get_function_name(function) == own_name]
    if len(names) > 1:
        raise InputError(
            f"The function {own_name} could be the method {' or '.join(names)}. Give the name of the method instead."
        )
    return names[0] if names else own_name


def _get_function_name(function: Function) -> str:
    """Return the ``__name__`` of a function, or else that of its class."""
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        return _get_function_name(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _to_list(value: Any) -> list[Any]:
    """Return an argument that may be None, one item or several items as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _check_override(override: Any) -> str:
    if not isinstance(override, str):
        raise InputError(
            f"The positional argument {override!r} is not text. After the experiment, only overrides such as "
            "'trials=5' may follow. Give this value by its keyword."
        )
    return override


class _ArgumentReader:
    """This reader turns arguments into overrides. A config cannot hold functions or arrays, so it collects those."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self.functions: dict[str, Function] = {}  # by method
        self.passed: dict[str, dict[str, Any]] = {key: {} for key in (*PLUGIN_KEYS, "metric")}  # by their names

    def read_choice(self, group: str, name: str | None) -> Iterator[str]:
        """Yield the override that selects an experiment or a scenario by its name."""
        if name is None:
            return
        if not isinstance(name, str):
            raise make_unknown_error(group, name, self._library.list_names(group))
        self._library.find_path(group, name)  # this refuses an unknown name
        yield f"{group}='{name}'"

    def read_methods(self, methods: Methods | None) -> Iterator[Edit]:
        """Yield the edits that define the methods in the argument ``methods``, and the one that selects them."""
        if methods is None:
            return
        names: list[str] = []
        for name, method in _flatten_methods(methods):
            if name in names and (callable(method) or name in self.functions or name != method):
                raise InputError(f"Two methods are called {name}. Name them with a dict, as in {{'a': f, 'b': g}}.")
            names.append(name)
            if callable(method):
                yield self._add_function(name, method)
            elif name != method:  # a method from a file, under another name
                self._check_new_name(name)
                options = load_yaml(self._library.find_path("method", method))
                yield Edit(("method", name), options | {"label": escape(name)})
        yield Edit(("methods",), escape(names))

    def read_keyword(self, key: str, value: Any) -> Iterator[str | Edit]:
        """Yield the overrides for one keyword argument."""
        top_keys = [field.name for field in fields(Settings)]
        if key == "scenario" and isinstance(value, str):
            yield from self.read_choice(key, value)
        elif key == "recompute":
            yield Edit((key,), [find_method_name(method, self.functions) for method in _to_list(value)])
        elif key == "metrics" and value is not None:
            named = list(_flatten_methods(value, key))
            for name, metric in named:
                if name != metric:
                    yield from self._split_into_edits(("metric", name, "_target_"), metric)
            yield Edit((key,), [name for name, _ in named])
        elif not split_key(key):
            raise make_unknown_error("key", key, top_keys)
        elif value is not None or key not in top_keys:  # None leaves a top-level key as the experiment has it
            yield from self._split_into_edits(split_key(key), value)

    def _split_into_edits(self, place: Place, value: Any) -> Iterator[Edit]:
        """Yield one edit for each value in a dict, as if each had its own override. Other keys thus keep theirs."""
        is_method = place[0] == "method" and len(place) > 1 and place[2:] in ((), ("_target_",))
        if is_method and callable(value):
            yield self._add_function(place[1], value)
        elif place[0] == "metric" and len(place) > 1 and place[2:] in ((), ("_target_",)) and callable(value):
            if self.passed["metric"].setdefault(place[1], value) is not value:
                raise InputError(f"Two metrics are called {place[1]}. Name them with a dict, as in {{'a': f, 'b': g}}.")
            yield Edit((*place[:2], "_target_"), IN_MEMORY)
        elif place[0] == "sweep" and place[-1] in PLUGIN_KEYS and _is_named_sources(place[-1], value):
            names = [self._add_source(place[-1], str(name), source) for name, source in value.items()]
            yield Edit(place, escape(names))
        elif isinstance(value, Mapping) and value and len(place) < 3:
            # A dot in a name does not start a deeper level.
            keys_are_names = place in (("method",), ("metric",), ("cases",))
            for key, item in value.items():
                below = (str(key),) if keys_are_names else split_key(str(key))
                yield from self._split_into_edits((*place, *below), item)
        else:
            yield Edit(place, _to_config_value(self._name_sources(value, place), place))

    def _name_sources(self, value: Any, place: Place) -> Any:
        """Return ``value`` with a name in place of each channel model, training design or array of patterns in it."""
        if isinstance(value, Mapping):
            return {key: self._name_sources(item, (*place, key)) for key, item in value.items()}
        *parents, key = place[:-1] if place[-1] == "_target_" else place
        if key not in PLUGIN_KEYS or (parents[:1] in (["method"], ["metric"]) and parents[-1] != "train_on"):
            return value
        if parents[:1] == ["sweep"] and (isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 3):
            return [self._name_sources(item, ("scenario", key)) for item in value]
        if not _is_source(key, value):
            return value
        return self._add_source(key, _get_function_name(value) if callable(value) else "array", value)

    def _add_source(self, key: str, stem: str, value: Any) -> str:
        """Keep a function or an array for ``scenario.KEY``, and return its name: ``stem``, numbered if it is taken."""
        known = self.passed[key]
        names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        name = next(name for name in names if name not in DESIGNS and known.get(name, value) is value)
        known[name] = value
        return name

    def _add_function(self, name: str, function: Function) -> Edit:
        self._check_new_name(name)
        self.functions[name] = function
        return Edit(("method", name), {"_target_": IN_MEMORY})

    def _check_new_name(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or "${" in name:
            raise InputError(f"{name!r} cannot be the name of a method. Use one line of text that has no '${{' in it.")
        if name in self._library.files["method"]:
            raise InputError(
                f"{name} is already the name of another method. Name yours with a dict, as in {{'my_{name}': f}}."
            )


def _is_source(key: str, value: Any) -> bool:
    """Return whether ``value`` is a function or an array of patterns for ``scenario.KEY``."""
    return callable(value) or (key == "training" and getattr(value, "ndim", 0) > 1)


def _is_named_sources(key: str, value: Any) -> bool:
    """Return whether ``value`` is a dict that names functions or arrays of patterns, and not one of options."""
    items = value.values() if isinstance(value, Mapping) else ()
    return bool(items) and all(_is_source(key, item) for item in items)


def _to_config_value(value: Any, place: Place) -> Any:
    """Convert ``value``, which is meant for the key at ``place``, to the types that a config holds."""
    is_option = place[0] in ("method", "metric") or (
        place[0] == "scenario" and len(place) > 2 and place[1] in PLUGIN_KEYS
    )
    if isinstance(value, os.PathLike) or (isinstance(value, str) and place[-1] in _VERBATIM_KEYS):
        return escape(str(value))
    if isinstance(value, Mapping):
        return {key: _to_config_value(item, (*place, key)) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_to_config_value(item, place) for item in value]
    # An array is not converted for an option, because the method would then receive a list.
    if hasattr(value, "tolist") and not (is_option and np.ndim(value)):
        return _to_config_value(value.tolist(), place)
    if isinstance(value, complex) and place[-1] == "states" and not is_option:
        return str(value).strip("()")
    if value is None or type(value) in (bool, int, float, str):
        return value
    message = f"{join_key(place)} takes numbers, text and lists of them, not {type(value).__name__}."
    if is_option:
        message += " To give your function other values, use functools.partial."
    raise InputError(message)


def _flatten_methods(methods: Any, argument: str = "methods") -> Iterator[tuple[str, str | Function]]:
    """Yield each item of the ``argument`` methods or metrics, with the name under which it runs."""
    if isinstance(methods, str):
        yield methods, methods
    elif callable(methods):
        yield _get_function_name(methods), methods
    elif isinstance(methods, Mapping):
        for name, method in methods.items():
            if not isinstance(method, str) and not callable(method):
                raise _make_type_error(method, argument)
            yield name, method
    elif isinstance(methods, list | tuple):
        for item in methods:
            yield from _flatten_methods(item, argument)
    else:
        raise _make_type_error(methods, argument)


def _make_type_error(method: Any, argument: str) -> InputError:
    return InputError(f"{argument} takes names and functions, in a list or a dict, not {type(method).__name__}.")
