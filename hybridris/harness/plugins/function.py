"""This module finds, loads and checks a user's function, whether it is a method, a model, a design or a metric.

The function travels to the workers as source text, or in packed form if it was passed from Python. So every worker runs
exactly the code that its digest covers. The runner reads its options in another process, so that it survives a crash
in the user's code.
"""

import ast
import hashlib
import importlib
import inspect
import pickle
import sys
import sysconfig
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Self

from hybridris.checks import InputError, make_unknown_error
from hybridris.files.paths import expand_user_path
from hybridris.harness.workers.process import Process, ProcessDied, Send

IN_MEMORY = "(passed from Python)"  # the ``_target_`` of a function that need not be in any file
PackedContents = tuple[Callable[..., Any], dict[str, ModuleType]]  # a function, and the user's modules that it imports
_ModuleSource = tuple[str, str, bytes]  # the name, the path and the text of a module
_DESCRIBING_ATTRIBUTES = ("label", "unit", "better", "average")  # with which a metric can describe itself
_interfaces: dict[str, "Interface"] = {}  # by digest and not by Plugin, so that no packed network is kept alive


@dataclass(frozen=True)
class Packed:
    """A Packed holds a function or a callable object that was passed from Python, as a pickle."""

    digest: str
    native_files: tuple[str, ...]  # the files that it names and that compiled code may open
    data: bytes = field(compare=False, repr=False)


@dataclass(frozen=True)
class Plugin:
    """A Plugin is a user's function, with all the code that a worker needs to load it."""

    module: str
    function: str
    sources: tuple[_ModuleSource, ...]  # its own module first, then the user's modules that it imports
    packed: Packed | None = None  # in place of the sources, or with them for a method that has been trained

    @property
    def target(self) -> str:
        """The target is the value of ``_target_`` in a stored config."""
        return IN_MEMORY if self.packed else f"{self.module}.{self.function}"

    @property
    def origin(self) -> str:
        """The origin is what messages call the function: its file, or its name if it was passed from Python."""
        return self.sources[0][1] if self.sources else self.function

    @cached_property
    def digest(self) -> str:
        """The digest covers the code and also its paths, since a module may load the files next to it."""
        code = self.packed.digest if self.packed else self.sources
        return hashlib.sha256(ascii((self.function, code)).encode()).hexdigest()

    def strip_data(self) -> Self:
        """Return an equal Plugin without the pickle, for a process that has loaded the function already."""
        return replace(self, packed=replace(self.packed, data=b"")) if self.packed else self


class Interface(NamedTuple):
    """An Interface says how a plug-in can be called. The signatures hold no object of the user's."""

    call: inspect.Signature
    fit: inspect.Signature | None  # if it can learn
    constructor: inspect.Signature | None  # if it is a class that can learn; the other two are then of its objects
    attributes: dict[str, str]


def find_plugin(target: str, folders: Sequence[Path]) -> Plugin:
    """Read the source of the function that ``target`` names, as ``module.function`` or ``path/file.py:function``.

    ``folders`` are searched before Python's own path. The function is not imported.
    """
    location, _, function = target.rpartition(":" if ":" in target else ".")
    if not location or not function.isidentifier() or function == "py":
        raise InputError(f"_target_ must be module.function or file.py:function, not {target!r}.")
    if location.endswith(".py"):
        module = Path(location).stem
        file = expand_user_path(location)
        roots = ((folder / file).parent for folder in folders if (folder / file).is_file())
    else:
        module = location
        roots = (folder for folder in [*folders, *_find_install_folders(module)] if _find_module_file(folder, module))
    root = next(roots, None)
    if root is None:
        raise InputError(
            f"_target_ is {target}, but {location} is not in {' or '.join(map(str, folders))}, and is not installed. "
            "Check the name, or give the path of the file as path/file.py:function."
        )
    package = module.partition(".")[0]
    if _is_reserved(package):
        raise InputError(f"_target_ is {target}, but the name {module} is taken by another module. Rename your file.")
    sources: dict[str, _ModuleSource] = {}
    _collect_sources(root.resolve(), module, sources, package)
    return Plugin(module, function, tuple(sources.values()))


def _is_reserved(package: str) -> bool:
    return package == "hybridris" or package in sys.stdlib_module_names


def _find_install_folders(module: str) -> list[Path]:
    """Return the folders on Python's path that hold the top-level package of ``module``."""
    with suppress(ImportError, ValueError):
        spec = find_spec(module.partition(".")[0])
        if spec is not None:
            places = spec.submodule_search_locations or [spec.origin or ""]
            return [Path(place).parent for place in places]
    return []


def _find_module_file(root: Path, module: str) -> Path | None:
    base = root.joinpath(*module.split("."))
    return next((path for path in (base / "__init__.py", Path(f"{base}.py")) if path.is_file()), None)


def _collect_sources(root: Path, module: str, sources: dict[str, _ModuleSource], own_package: str) -> None:
    """Add a module to ``sources``, with its parent packages and all that it imports from the folder ``root``.

    If the function's package is installed, the other packages in that folder are libraries, and are left out.
    """
    parts = module.split(".")
    path = _find_module_file(root, module)
    is_library = parts[0] != own_package and root == Path(sysconfig.get_path("purelib")).resolve()
    if module in sources or path is None or is_library or _is_reserved(parts[0]):
        return
    text = path.read_bytes()
    sources[module] = (module, str(path), text)
    for depth in range(1, len(parts)):
        parent = ".".join(parts[:depth])
        _collect_sources(root, parent, sources, own_package)
        # A package without __init__.py gets an empty one.
        sources.setdefault(parent, (parent, str(root.joinpath(*parts[:depth], "__init__.py")), b""))
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for name in _find_imports(text, package):
        _collect_sources(root, name, sources, own_package)


def _find_imports(text: bytes, package: str) -> Iterator[str]:
    """Yield every name that could be a module which this source imports, also inside its functions."""
    with suppress(SyntaxError, ValueError, ImportError):  # loading the module will report these
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield base
                yield from (f"{base}.{alias.name}" for alias in node.names)


class _SourceImporter(MetaPathFinder, Loader):
    """A _SourceImporter imports the user's modules from the text in a Plugin, and never from the disk."""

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


def load_function(plugin: Plugin) -> Callable[..., Any]:
    """Import or unpack a user's function in this process. The first call runs the user's code."""
    function, modules = _load(plugin)
    sys.modules.update(modules)  # each time, since a process may hold the networks of several points
    return function


@cache
def _load(plugin: Plugin) -> PackedContents:
    if plugin.packed:
        if plugin.sources:  # the import may change the settings of a library, which no pickle holds
            _load(replace(plugin, packed=None))
        return unpack(plugin.packed.data)
    importer = _SourceImporter(plugin)
    sys.meta_path.insert(0, importer)
    for name in importer.sources:
        sys.modules.pop(name, None)
    try:
        module = importlib.import_module(plugin.module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{plugin.origin} cannot be imported ({type(error).__name__}: {error}).") from None
    function = getattr(module, plugin.function, None)
    if not callable(function):
        choices = dict(inspect.getmembers(module, inspect.isfunction))
        raise make_unknown_error(f"function in {plugin.module}", plugin.function, choices)
    return function, {}


def unpack(data: bytes) -> PackedContents:
    try:
        contents: PackedContents = pickle.loads(data)
    except (Exception, SystemExit) as error:
        # ``pack`` puts this text in brackets, inside its own message.
        raise InputError(f"unpacking it raised {type(error).__name__}: {error}") from None
    return contents


def list_options(plugin: Plugin) -> list[str]:
    """Return the names of a method's arguments, except the observation, ``link``, ``*args`` and ``**kwargs``."""
    return [name for name in list_keywords(read_interface(plugin).call, 1) if name != "link"]


def list_keywords(signature: inspect.Signature, leading: int) -> list[str]:
    """Return the names of the arguments after the first ``leading`` ones, except ``*args`` and ``**kwargs``."""
    variadic = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)
    return [one.name for one in list(signature.parameters.values())[leading:] if one.kind not in variadic]


def takes_any_option(signature: inspect.Signature) -> bool:
    """Return whether the signature has a ``**kwargs`` argument."""
    return any(parameter.kind == parameter.VAR_KEYWORD for parameter in signature.parameters.values())


def check_call(
    signature: inspect.Signature, name: str, leading: Sequence[str], options: Mapping[str, Any], key: str
) -> None:
    """Check that the function ``name`` takes the ``leading`` arguments and the options. ``key`` is its config key."""
    try:
        signature.bind(*leading, **options)
    except TypeError as error:
        names = ", ".join(keyword for keyword in list_keywords(signature, len(leading)) if keyword != "link")
        accepted = f"Its options are: {names}." if names else "It takes no options."
        call = f"{name}({', '.join([*leading, '...'])})"
        raise InputError(f"{key} cannot be called as {call}: {error}. {accepted}") from None


def read_interface(plugin: Plugin) -> Interface:
    """Return the plug-in's interface, which another process reads the first time."""
    if plugin.digest not in _interfaces:
        process = Process()
        try:
            process.call(_send_interface, plugin)
            _interfaces[plugin.digest] = process.receive()
        except ProcessDied as death:
            raise InputError(f"{plugin.origin} crashed while it was imported. {death}") from None
        finally:
            process.kill()
    return _interfaces[plugin.digest]


def _send_interface(send: Send, plugin: Plugin) -> None:
    """Send the interface of a plug-in.

    The keywords that a ``partial`` from Python has fixed are left out. Otherwise a sweep over such a keyword would make
    two methods equal that differ only in it.
    """
    function: Any = load_function(plugin)
    fixed = function.keywords if plugin.packed and isinstance(function, partial) else {}
    fit, constructor = None, None
    if isinstance(function, type) and hasattr(function, "fit"):
        constructor = _copy_signature(function)
        function = object.__new__(function)  # it only binds the methods, so the user's constructor need not run
    with suppress(Exception):  # ``fit`` may be an attribute with any other meaning
        fit = _copy_signature(function.fit)
    if not callable(function):
        raise InputError(f"The objects of {plugin.function} cannot be called. Give the class a method __call__.")
    # The ``__call__`` of a PyTorch module takes any arguments, and passes them to ``forward``.
    is_module = getattr(type(function).__call__, "__module__", "") == "torch.nn.modules.module"
    described = [function.func, function] if isinstance(function, partial) else [function]
    found = ((name, inspect.getattr_static(one, name, None)) for one in described for name in _DESCRIBING_ATTRIBUTES)
    attributes = {name: value for name, value in found if type(value) is str}
    send(Interface(_copy_signature(function.forward if is_module else function, fixed), fit, constructor, attributes))


def _copy_signature(function: Callable[..., Any], fixed: Collection[str] = ()) -> inspect.Signature:
    """Return a signature without annotations and default values, which may be objects of the user's."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.name not in fixed:
            default = parameter.empty if parameter.default is parameter.empty else None
            parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return inspect.Signature(parameters)
