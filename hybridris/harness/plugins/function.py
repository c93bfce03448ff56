"""The options of a user's function. It is imported in another process, so that a crash spares the runner.

A user's own estimator, carried as source text or packed, so that every worker runs just what was fingerprinted.
"""

import ast
import hashlib
import importlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

from hybridris.checks import InputError, unknown
from hybridris.files.paths import user_path
from hybridris.harness.workers.process import Died, Process, Send

Contents = tuple[Callable[..., Any], dict[str, ModuleType]]  # a function, and the user's modules that it imports
IN_MEMORY = "(passed from Python)"  # the ``_target_`` of a function that no file need hold


@dataclass(frozen=True)
class Packed:
    """A function or object that was passed from Python."""

    digest: str
    natives: tuple[str, ...]  # the files that it names and that compiled code may open
    data: bytes = field(compare=False, repr=False)


@dataclass(frozen=True)
class Plugin:
    module: str
    function: str
    sources: tuple[tuple[str, str, bytes], ...]  # (module, path, text) of it and of the user's modules that it imports
    packed: Packed | None = None  # in place of the sources

    @property
    def target(self) -> str:
        return IN_MEMORY if self.packed else f"{self.module}.{self.function}"

    @property
    def origin(self) -> str:
        return self.function if self.packed else self.sources[0][1]

    def unloaded(self) -> "Plugin":
        """Equal to this one, but light: for a process that has loaded it already."""
        return replace(self, packed=replace(self.packed, data=b"")) if self.packed else self

    @cached_property
    def digest(self) -> str:
        """The paths count, since a module may load what lies beside it."""
        own = self.packed.digest if self.packed else self.sources
        return hashlib.sha256(ascii((self.function, own)).encode()).hexdigest()


def find_plugin(target: str, folders: Sequence[Path]) -> Plugin:
    """``target`` is ``module.function`` or ``path/file.py:function``; ``folders`` are searched before Python's path."""
    location, _, function = target.rpartition(":" if ":" in target else ".")
    if not location or not function.isidentifier() or function == "py":
        raise InputError(f"_target_ must be module.function or file.py:function, not {target!r}")
    if location.endswith(".py"):
        file = user_path(location)
        path = next((folder / file for folder in folders if (folder / file).is_file()), None)
        module, root = Path(location).stem, None if path is None else path.parent
    else:
        module = location
        root = next((folder for folder in [*folders, *_installed(module)] if _file_of(folder, module)), None)
    if root is None:
        raise InputError(f"_target_ {target}: {location} is not in {' or '.join(map(str, folders))}, nor installed")
    if module.partition(".")[0] in sys.stdlib_module_names | {"hybridris"}:
        raise InputError(f"_target_ {target}: the name {module} is taken by another module, so rename the file")
    sources: dict[str, tuple[str, str, bytes]] = {}
    _gather(root.resolve(), module, sources, module.partition(".")[0])
    return Plugin(module, function, tuple(sources.values()))


def _installed(module: str) -> list[Path]:
    with suppress(ImportError, ValueError):
        if (spec := find_spec(module.partition(".")[0])) is not None:
            return [Path(place).parent for place in spec.submodule_search_locations or [spec.origin or ""]]
    return []


def _file_of(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base / "__init__.py", Path(f"{base}.py")) if path.is_file()), None)


def _gather(root: Path, module: str, sources: dict[str, tuple[str, str, bytes]], own: str) -> None:
    top, path = module.partition(".")[0], _file_of(root, module)
    is_library = top != own and root == Path(sysconfig.get_path("purelib")).resolve()
    if module in sources or path is None or is_library or top == "hybridris" or top in sys.stdlib_module_names:
        return
    text, parts = path.read_bytes(), module.split(".")
    sources[module] = (module, str(path), text)
    for depth in range(1, len(parts)):
        parent = ".".join(parts[:depth])
        _gather(root, parent, sources, own)
        sources.setdefault(parent, (parent, str(root.joinpath(*parts[:depth], "__init__.py")), b""))
    for name in _imports(text, module if path.name == "__init__.py" else module.rpartition(".")[0]):
        _gather(root, name, sources, own)


def _imports(text: bytes, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, ImportError):  # loading the module reports these
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


class _Importer(MetaPathFinder, Loader):
    def __init__(self, plugin: Plugin) -> None:
        self.sources = {name: (path, text) for name, path, text in plugin.sources}

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        if fullname not in self.sources:
            return None
        origin = Path(self.sources[fullname][0])
        spec = ModuleSpec(fullname, self, origin=str(origin))
        spec.has_location = True
        spec.submodule_search_locations = [str(origin.parent)] if origin.name == "__init__.py" else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.sources[module.__name__]
        exec(compile(text, path, "exec"), module.__dict__)


def _unpacked(packed: Packed) -> Callable[..., Any]:
    try:
        contents: Contents = pickle.loads(packed.data)
    except (Exception, SystemExit) as error:
        raise InputError(f"unpacking it raised {type(error).__name__}: {error}") from None
    sys.modules.update(contents[1])
    return contents[0]


@cache
def load(plugin: Plugin) -> Callable[..., Any]:
    if plugin.packed:
        return _unpacked(plugin.packed)
    importer = _Importer(plugin)
    sys.meta_path.insert(0, importer)
    for name in importer.sources:
        sys.modules.pop(name, None)
    try:
        module = importlib.import_module(plugin.module)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {plugin.sources[0][1]}: {type(error).__name__}: {error}") from None
    function = getattr(module, plugin.function, None)
    if not callable(function):
        raise unknown(
            f"function in {plugin.module}", plugin.function, dict(inspect.getmembers(module, inspect.isfunction))
        )
    return function


_signatures: dict[str, inspect.Signature] = {}  # by digest, so that no packed network is kept alive


def _signature(plugin: Plugin) -> inspect.Signature:
    if plugin.digest not in _signatures:
        _signatures[plugin.digest] = _asked(plugin)
    return _signatures[plugin.digest]


def _asked(plugin: Plugin) -> inspect.Signature:
    process = Process()
    try:
        process.call(_describe, plugin)
        signature: inspect.Signature = process.receive()
    except Died as death:
        raise InputError(f"cannot import {plugin.origin}: {death}") from None
    finally:
        process.kill()
    return signature


def _describe(send: Send, plugin: Plugin) -> None:
    """Without annotations and default values, which may be objects of the user's.

    What a partial that was passed from Python has fixed is no option, lest a sweep make twins of two such methods.
    """
    function = load(plugin)
    fixed = function.keywords if plugin.packed and isinstance(function, partial) else {}
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name not in fixed]
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else None) for one in parameters
    ]
    send(inspect.Signature(bare))


def option_names(plugin: Plugin) -> list[str]:
    parameters = list(_signature(plugin).parameters.values())[1:]
    return [
        one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL) and one.name != "link"
    ]


def takes_any_option(plugin: Plugin) -> bool:
    return any(one.kind == one.VAR_KEYWORD for one in _signature(plugin).parameters.values())


def check_call(plugin: Plugin, options: Mapping[str, Any], prefix: str, tracked: bool) -> None:
    """Refuse options that the function cannot be called with."""
    try:
        _signature(plugin).bind(None, **options, **({"link": None} if tracked else {}))
    except TypeError as error:
        takes = ", ".join(option_names(plugin)) or "none"
        raise InputError(
            f"{prefix} cannot be called as {plugin.function}(observation, ...): {error}; its options: {takes}"
        ) from None
