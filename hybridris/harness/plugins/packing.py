"""A function or object as it is in this process's memory, packed for the workers, with a digest of all that it holds.

Workers see the packed bytes, the libraries that those name, and files. So a digest of the first two, with the watch on
files, leaves nothing by which a stored trial could go stale.
"""

import functools
import hashlib
import inspect
import io
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from hybridris.checks import InputError
from hybridris.harness.plugins.function import Packed, Plugin
from hybridris.harness.plugins.signature import option_names
from hybridris.harness.plugins.watch import LIBRARIES, NATIVE

_CACHED = type(functools.cache(len))
_OF_IMPORT = ("__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__")
_OF_CODE = ("argcount", "posonlyargcount", "kwonlyargcount", "flags", "code", "consts", "names", "varnames")
_OF_CODE_TOO = ("freevars", "cellvars", "exceptiontable", "name")
_TRACKING_ID = re.compile("[0-9a-f]{32}")  # that cloudpickle draws for each class in each process
_LONGEST_NAME = 4096  # of a file or an environment variable


class _Module:
    """Stands for a module of the user's. Its functions have its attributes as their globals, as in the real one."""

    def __init__(self, names: dict[str, Any]) -> None:
        self.__dict__ = names


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def _is_copied(module: str) -> bool:
    """Whether what this module defines is packed itself, and not as its name."""
    return module == "__main__" or module not in sys.modules or module in cloudpickle.list_registry_pickle_by_value()


class _Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and _is_copied(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType) and _is_copied(value.__name__):
            names = {name: one for name, one in vars(value).items() if name not in _OF_IMPORT}
            return _Module, (self.globals_ref.setdefault(id(vars(value)), {}),), names
        return super().reducer_override(value)


class _Digester(_Packer):
    """Packs into a hash, without what differs between two processes that have run the same code."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.texts: set[str] = set()
        self.modules: set[str] = set()  # that it names, and that workers import themselves
        super().__init__(SimpleNamespace(write=self.hash.update))

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str:  # as new bytes, since a pickle also tells which of two equal texts are one object
            self.texts.update([value] * (len(value) < _LONGEST_NAME))
            return value.encode(errors="surrogatepass")
        if isinstance(value, CodeType):  # without its file and lines, which change with a notebook's kernel
            return [getattr(value, f"co_{name}") for name in (*_OF_CODE, *_OF_CODE_TOO)]
        if type(value) in (set, frozenset) and all(type(one) in (str, bytes, int, float) for one in value):
            return [type(value), *sorted(value, key=repr)]
        if type(value).__module__ == "torch.storage":  # whose pickle holds its address
            return _torch_bytes(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, os.PathLike):
            self.texts.add(str(value))
        reduced = super().reducer_override(value)
        if isinstance(value, type | FunctionType | ModuleType) and reduced is NotImplemented:
            self.modules.add(value.__name__ if isinstance(value, ModuleType) else value.__module__)
        elif isinstance(value, FunctionType):
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported by now
        elif isinstance(value, type):
            arguments = (one for one in reduced[1] if not (isinstance(one, str) and _TRACKING_ID.fullmatch(one)))
            return reduced[0], tuple(arguments), *reduced[2:]
        return reduced


def _torch_bytes(storage: Any) -> list[Any]:
    torch = sys.modules["torch"]
    raw = getattr(storage, "_untyped_storage", storage)
    data = torch.empty(0, dtype=torch.uint8).set_(raw.cpu()).numpy()
    return [str(getattr(storage, "dtype", None)), str(raw.device), data]


def _installed_as(module: str) -> tuple[int, int] | None:
    """What changes when the module is installed anew."""
    with suppress(KeyError, AttributeError, TypeError, OSError):
        status = os.stat(vars(sys.modules[module])["__file__"])
        return status.st_size, status.st_mtime_ns
    return None


def _own_modules() -> list[ModuleType]:
    """The user's, whose state in memory may differ from their files."""
    modules = [one for name, one in list(sys.modules.items()) if type(one) is ModuleType and one.__name__ == name]
    files = [(module, str(vars(module).get("__file__"))) for module in modules]
    return [module for module, file in files if file.endswith(".py") and not _is_library(file)]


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
    _Packer(buffer := io.BytesIO()).dump(value)
    return buffer.getvalue()


def _plugin(function: Callable[..., Any], name: str) -> Plugin:
    data, digester = _packed(function), _Digester()
    digester.dump(function)
    variables = {text: os.environ[text] for text in sorted(digester.texts & set(os.environ))}
    libraries = {module: _installed_as(module) for module in sorted(filter(None, digester.modules))}
    digester.hash.update(ascii((variables, libraries)).encode())
    natives = tuple(sorted(text for text in digester.texts if text.endswith(NATIVE)))
    plugin = Plugin("", name, (), Packed(digester.hash.hexdigest(), natives, data))
    option_names(plugin)  # which unpacks it in another process
    return plugin


def pack(function: Callable[..., Any], name: str) -> Plugin:
    """``name`` is that of its method."""
    if isinstance(function, type):
        raise InputError(f"{name} is a class: give an object of it, which can be called with an observation")
    try:
        with _copying(_own_modules()):
            return _plugin(function, name)
    except Exception as error:
        cause = _cause(error)
    try:
        plugin = _plugin(function, name)
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker{_culprit(function)} ({_cause(error)}): keep plain data such as "
            "arrays, and open files and sessions inside the function"
        ) from None
    logging.getLogger("hybridris").warning(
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
