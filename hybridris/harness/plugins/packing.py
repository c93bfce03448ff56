"""A function or object as it is in this process's memory, packed for the workers, with a digest of all that it holds.

Workers see the packed bytes, the libraries that those name, and files. So a digest of the first two, with the watch on
files, leaves nothing by which a stored trial could go stale.

cloudpickle, extended to users' modules, and to a digest that is the same wherever the same code has run.
"""

import dis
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
from importlib.util import resolve_name
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle

from hybridris.checks import InputError
from hybridris.harness.plugins.function import Contents, Packed, Plugin, option_names
from hybridris.harness.plugins.watch import LIBRARIES, NATIVE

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
