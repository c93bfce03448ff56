"""A function or object as it is in this process's memory, packed for the workers, with a digest of all that it holds.

Workers see the packed bytes, the libraries that those name, and files. So a digest of the first two, with the watch on
files, leaves nothing by which a stored trial could go stale.
"""

import functools
import inspect
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import ModuleType
from typing import Any

import cloudpickle

from hybridris.checks import InputError
from hybridris.harness.plugins.function import Contents, Packed, Plugin
from hybridris.harness.plugins.picklers import Digester, Packer, installed_as
from hybridris.harness.plugins.signature import option_names
from hybridris.harness.plugins.watch import LIBRARIES, NATIVE

_BY_NAME = frozenset({"globals", "eval", "exec", "__main__"})  # ways to a variable that no pickle can foresee
log = logging.getLogger("hybridris")


def _own_modules() -> list[ModuleType]:
    """The user's, whose state in memory may differ from their files."""
    modules = [one for name, one in list(sys.modules.items()) if type(one) is ModuleType and one.__name__ == name]
    return [module for module in modules if _is_own(vars(module))]


def _is_own(names: dict[str, Any]) -> bool:
    if file := names.get("__file__"):
        return str(file).endswith(".py") and not _is_library(str(file))
    folders = list(names.get("__path__") or ())  # of a package without __init__.py
    return bool(folders) and not any(map(_is_library, folders))


def _is_library(file: str) -> bool:
    """A cluster's libraries often lie outside the environment."""
    return file.startswith(LIBRARIES) or not {"site-packages", "dist-packages"}.isdisjoint(file.split(os.sep))


@contextmanager
def _copying(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in (module for module in modules if module.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _packed(value: Any) -> bytes:
    Packer(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def _digested(function: Callable[..., Any], own: list[ModuleType]) -> tuple[Contents, Digester]:
    """With those of the ``own`` modules that it imports as it runs, which may in turn import others."""
    modules: dict[str, ModuleType] = {}
    while True:
        _packed(contents := (function, modules))  # the first pickle of an object leaves a mark on its class
        (digester := Digester()).dump(contents)
        packages = {name.partition(".")[0] for name in digester.imported} - {"__main__"}
        found = {one.__name__: one for one in own if one.__name__.partition(".")[0] in packages}
        if found.keys() <= modules.keys():
            return contents, digester
        modules = dict(sorted((modules | found).items()))


def _plugin(function: Callable[..., Any], name: str, own: list[ModuleType]) -> Plugin:
    with _copying(own):
        contents, digester = _digested(function, own)
        data = _packed(contents)
    asked = os.environ.keys() if digester.names & {"environ", "getenv"} else digester.texts & os.environ.keys()
    variables = {text: os.environ[text] for text in sorted(asked)}
    libraries = {module: installed_as(module) for module in sorted(filter(None, digester.modules))}
    digester.hash.update(ascii((variables, libraries)).encode())
    natives = tuple(sorted(text for text in digester.texts if text.endswith(NATIVE)))
    plugin = Plugin("", name, (), Packed(digester.hash.hexdigest(), natives, data))
    option_names(plugin)  # which unpacks it in another process
    if ways := sorted(digester.names & _BY_NAME):
        log.warning("warning: %s uses %s, but workers have only the variables that its code spells out", name, ways[0])
    if digester.has_generator:
        log.info("note: %s holds a random generator; if it draws from that, its results depend on jobs", name)
    return plugin


def pack(function: Callable[..., Any], name: str) -> Plugin:
    """``name`` is that of its method."""
    if isinstance(function, type):
        raise InputError(f"{name} is a class: give an object of it, which can be called with an observation")
    try:
        return _plugin(function, name, _own_modules())
    except Exception as error:
        cause = _cause(error)
    try:
        plugin = _plugin(function, name, [])
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker{_culprit(function)} ({_cause(error)}): what cannot be pickled, such "
            "as an open file, must be made inside the function"
        ) from None
    log.warning(
        "warning: the modules of yours that %s uses cannot be copied (%s), so workers import them from their files, "
        "without what you have changed in them since",
        name,
        cause,
    )
    return plugin


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def _culprit(function: Callable[..., Any]) -> str:
    """The first captured value that cannot be packed."""
    held = dict(getattr(getattr(function, "__self__", function), "__dict__", {}))
    held |= function.keywords if isinstance(function, functools.partial) else {}
    with suppress(TypeError, ValueError):
        captured = inspect.getclosurevars(function)
        held |= {**captured.nonlocals, **captured.globals}
    for name, value in held.items():
        try:
            _packed(value)
        except Exception:
            return f", because of {name}"
    return ""
