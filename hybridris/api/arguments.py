"""From the arguments of a Python call to the config that the command's words would give."""

import functools
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.checks import InputError, unknown
from hybridris.files.paths import user_path
from hybridris.harness.config.compose import Composed, Library, compose, load_yaml
from hybridris.harness.config.interpolation import escaped
from hybridris.harness.config.overrides import Edit, config_errors
from hybridris.harness.config.schema import Settings
from hybridris.harness.config.tree import Place, dotted, place_of
from hybridris.harness.plugins.function import IN_MEMORY
from hybridris.harness.plugins.packing import pack

Function = Callable[..., Any]
Named = Mapping[str, str | Function]
Methods = str | Function | Named | Sequence[str | Function | Named]
Folder = str | os.PathLike[str]
_LITERAL = ("label", "name", "out")  # text in which ${...} is no interpolation


def name_of(function: Function) -> str:
    """What a function goes by: its ``__name__``, or else that of its class."""
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def method_of(given: str | Function, passed: Mapping[str, Function]) -> str:
    """The name of a method, where ``passed`` has the functions of its run."""
    if not callable(given):
        return given
    names = [name for name, function in passed.items() if function is given]
    # Otherwise it is a bound method, or its cell has been run again.
    names = names or [name for name, function in passed.items() if name_of(function) == name_of(given)]
    if len(names) > 1:
        raise InputError(f"{name_of(given)} could be {' or '.join(names)}: give the name of its method")
    return names[0] if names else name_of(given)


def folder_of(given: Folder, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} must be the path of a folder, not {type(given).__name__}")
    return user_path(given)


def composed(
    experiment: str | None,
    words: Sequence[str],
    methods: Methods | None,
    config_dir: Folder | Sequence[Folder] | None,
    keys: Mapping[str, Any],
) -> tuple[Composed, dict[str, Function]]:
    """With the functions that were passed, by method."""
    folders = config_dir if isinstance(config_dir, list | tuple) else [config_dir] * (config_dir is not None)
    library = Library([folder_of(folder, "config_dir") for folder in folders])  # type: ignore[arg-type]
    reader = _Reader(library)
    with config_errors():
        said: list[str | Edit] = [
            *reader.choice("experiment", experiment),
            *map(_word, words),
            *reader.methods(methods),
        ]
        said += (one for key, value in keys.items() for one in reader.keyword(key, value))
    config = compose(said, library)
    packed = {name: pack(function, name) for name, function in reader.functions.items()}
    return replace(config, functions=packed), reader.functions


def _word(word: Any) -> str:
    if not isinstance(word, str):
        raise InputError(f"after the experiment come only words such as 'trials=5': give {word!r} by its keyword")
    return word


class _Reader:
    """Turns arguments into words and edits, and sets the functions among them aside."""

    def __init__(self, library: Library) -> None:
        self._library = library
        self.functions: dict[str, Function] = {}

    def choice(self, group: str, name: str | None) -> Iterator[str]:
        if name is not None:
            if not isinstance(name, str):
                raise unknown(group, name, self._library.names(group))
            self._library.path(group, name)
            yield f"{group}='{name}'"

    def keyword(self, key: str, value: Any) -> Iterator[str | Edit]:
        known = [field.name for field in fields(Settings)]
        if key == "scenario" and isinstance(value, str):
            yield from self.choice(key, value)
        elif key == "recompute":
            chosen = value if isinstance(value, list | tuple) else [value] * (value is not None)
            yield Edit((key,), [method_of(one, self.functions) for one in chosen])
        elif not (place := place_of(key)):
            raise unknown("key", key, known)
        elif value is not None or len(place) > 1 or key not in known:  # None leaves a key as the experiment has it
            yield from self._edits(place, value)

    def _edits(self, place: Place, value: Any) -> Iterator[Edit]:
        """One for each value, as if each had a word of its own."""
        if callable(value) and place[0] == "method" and len(place) > 1 and place[2:] in ((), ("_target_",)):
            yield self._function(place[1], value)
        elif isinstance(value, Mapping) and value and len(place) < 3:
            for key, item in value.items():
                is_name = place in (("method",), ("cases",))  # which may hold a dot
                yield from self._edits((*place, *([str(key)] if is_name else place_of(str(key)))), item)
        else:
            yield Edit(place, self._plain(value, place))

    def _plain(self, value: Any, place: Place) -> Any:
        """In the types that a config holds."""
        if isinstance(value, os.PathLike) or (isinstance(value, str) and place[-1] in _LITERAL):
            return escaped(str(value))
        if isinstance(value, Mapping):
            return {key: self._plain(item, (*place, key)) for key, item in value.items()}
        if isinstance(value, list | tuple | range):
            return [self._plain(item, place) for item in value]
        if hasattr(value, "tolist") and not (place[0] == "method" and np.ndim(value)):  # an option would lose its type
            return self._plain(value.tolist(), place)
        if value is None or type(value) in (bool, int, float, str):
            return value
        advice = "; give your function other values with functools.partial" * (place[0] == "method")
        raise InputError(f"{dotted(place)} takes numbers, text and lists of them, not {type(value).__name__}{advice}")

    def methods(self, methods: Methods | None) -> Iterator[Edit]:
        if methods is None:
            return
        names: list[str] = []
        for name, method in _named(methods):
            if name in names and (callable(method) or name in self.functions or name != method):
                raise InputError(f"two methods are called {name}: name them with a dict, as in {{'a': f, 'b': g}}")
            names.append(name)
            if callable(method):
                yield self._function(name, method)
            elif name != method:
                self._check_unused(name)
                yield Edit(("method", name), load_yaml(self._library.path("method", method)) | {"label": escaped(name)})
        yield Edit(("methods",), escaped(names))

    def _function(self, name: str, function: Function) -> Edit:
        self._check_unused(name)
        self.functions[name] = function
        return Edit(("method", name), {"_target_": IN_MEMORY})

    def _check_unused(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable() or "${" in name:
            raise InputError(f"{name!r} cannot be the name of a method: give it one line of text without ${{")
        if name in self._library.files["method"]:
            raise InputError(f"{name} is the name of another method: name yours with a dict, as in {{'my_{name}': f}}")


def _named(methods: Any) -> Iterator[tuple[str, str | Function]]:
    if isinstance(methods, str):
        yield methods, methods
    elif callable(methods):
        yield name_of(methods), methods
    elif isinstance(methods, Mapping):
        yield from ((name, _method(one)) for name, one in methods.items())
    elif isinstance(methods, list | tuple):
        for one in methods:
            yield from _named(one)
    else:
        _method(methods)


def _method(given: Any) -> str | Function:
    if not isinstance(given, str) and not callable(given):
        raise InputError(f"methods takes names and functions in a list or a dict, not {type(given).__name__}")
    return given
