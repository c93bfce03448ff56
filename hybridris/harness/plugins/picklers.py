"""cloudpickle, extended to users' modules, and to a digest that is the same wherever the same code has run."""

import dis
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(len))
_OF_IMPORT = ("__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__")
_OF_CODE = ("argcount", "posonlyargcount", "kwonlyargcount", "flags", "code", "consts", "names", "varnames")
_OF_CODE_TOO = ("freevars", "cellvars", "exceptiontable", "name")
_TRACKING_ID = re.compile("[0-9a-f]{32}")  # that cloudpickle draws for each class in each process
_GENERATORS = ("Generator", "RandomState", "Random")  # of NumPy, PyTorch and Python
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


class Packer(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED) and _is_copied(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, ModuleType) and _is_copied(value.__name__):
            names = {name: one for name, one in vars(value).items() if name not in _OF_IMPORT} | {"__spec__": None}
            return _Module, (self.globals_ref.setdefault(id(vars(value)), {}),), names
        return super().reducer_override(value)


class Digester(Packer):
    """Packs into a hash, without what differs between two processes that have run the same code."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.texts: set[str] = set()
        self.modules: set[str] = set()  # that it names, and that workers import themselves
        self.imported: set[str] = set()  # by statements inside its functions
        self.names: set[str] = set()  # that its code uses
        self.has_generator = False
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
        self.has_generator |= type(value).__name__ in _GENERATORS
        reduced = super().reducer_override(value)
        if isinstance(value, type | FunctionType | ModuleType) and reduced is NotImplemented:
            self.modules.add(value.__name__ if isinstance(value, ModuleType) else value.__module__)
        elif isinstance(value, FunctionType):
            self._read(value.__code__, value.__globals__.get("__package__"))
            reduced[2][1].pop("_cloudpickle_submodules", None)  # those that happen to be imported by now
        elif isinstance(value, type):
            arguments = (one for one in reduced[1] if not (isinstance(one, str) and _TRACKING_ID.fullmatch(one)))
            return reduced[0], tuple(arguments), *reduced[2:]
        return reduced

    def _read(self, code: CodeType, package: str | None) -> None:
        self.names.update(code.co_names)
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    self.imported.add(resolve_name("." * level.argval + step.argval, package))
        for inner in code.co_consts:
            if isinstance(inner, CodeType):
                self._read(inner, package)


def _torch_bytes(storage: Any) -> list[Any]:
    torch = sys.modules["torch"]
    raw = getattr(storage, "_untyped_storage", storage)
    data = torch.empty(0, dtype=torch.uint8).set_(raw.cpu()).numpy()
    return [str(getattr(storage, "dtype", None)), str(raw.device), data]


def installed_as(module: str) -> tuple[int, int] | None:
    """What changes when the module is installed anew."""
    with suppress(KeyError, AttributeError, TypeError, OSError):
        status = os.stat(vars(sys.modules[module])["__file__"])
        return status.st_size, status.st_mtime_ns
    return None
