"""Record the files that a user's function depends on, in the process that it has to itself.

A function may keep what it has read, so a trial depends on all that its process has read so far.

What a file or folder holds, as a short text that changes when it does.
"""

import ast
import hashlib
import os
import re
import site
import stat
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, wraps
from importlib.util import source_from_cache
from itertools import islice
from pathlib import Path
from time import perf_counter
from typing import Any
from urllib.parse import unquote, urlsplit

import h5py

from hybridris.harness.plugins.function import Plugin

FILE, NAMES, TREE = "file", "names", "tree"  # the bytes of a file; the names in a folder; all the files below one
Source = tuple[str, str]  # one of those, and a path
Reads = dict[Source, str]  # with the fingerprint that each had when it was read
ABSENT = "absent"
OWN = "own"  # stands for the fingerprint of what the function writes too, until its run ends
_HASHED_BYTES = 2**30  # more would take seconds at every start, so sizes and times stand for the bytes
_WALKED = 10_000  # files and folders; an option such as "/" must not set off a walk over the whole disk


def fingerprint(source: Source) -> str:
    kind, path = source
    try:
        if kind == FILE or not os.path.isdir(path):
            return _of_file(path, _HASHED_BYTES)
        return _digest(_by_age(path) if kind == NAMES else _of_tree(path))
    except (OSError, ValueError):
        return ABSENT


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _of_file(path: str, hashed_bytes: int) -> str:
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):  # a pipe or a device cannot be read twice
            return _digest((stat.S_IFMT(status.st_mode), os.path.islink(path) and os.readlink(path)))
        if status.st_size > hashed_bytes:
            return _digest((status.st_size, status.st_mtime_ns))
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ABSENT


def _names(folder: str) -> list[str]:
    """Without what is hidden, Python's caches and the folders of runs, which change as runs are made."""
    try:
        names = [name for name in os.listdir(folder) if not name.startswith(".") and name != "__pycache__"]
    except OSError:
        return []
    return sorted(name for name in names if not _is_run(os.path.join(folder, name)))


def _by_age(folder: str) -> list[str]:
    """The names, with the files of each suffix from old to new, since the newest checkpoint is often the one taken."""

    def place(name: str) -> tuple[str, int]:
        path = os.path.join(folder, name)
        return os.path.splitext(name)[1], os.stat(path).st_mtime_ns if os.path.isfile(path) else 0

    return sorted(_names(folder), key=place)


def _is_run(folder: str) -> bool:
    return all(os.path.exists(os.path.join(folder, name)) for name in ("run.json", "store.sqlite"))


def _below(folder: str) -> Iterator[str]:
    """Nearest first. Links are followed, and a loop of them ends with the walk."""
    folders = [folder]
    for parent in folders:
        for path in (os.path.join(parent, name) for name in _names(parent)):
            folders += [path] * os.path.isdir(path)
            yield path


def _of_tree(folder: str) -> list[tuple[str, str]]:
    files = [path for path in islice(_below(folder), _WALKED) if os.path.isfile(path)]
    hashed_bytes = _HASHED_BYTES * (sum(map(os.path.getsize, files)) <= _HASHED_BYTES)
    return [(path, _of_file(path, hashed_bytes)) for path in files]


# Compiled code opens these out of Python's sight, so they count as read where the source names them.
NATIVE = (".onnx", ".safetensors", ".pt", ".pb", ".tflite", ".gguf", ".parquet", ".feather", ".nc", ".m", ".jl")
_CODE = re.compile(r"\.(py|pyd|dll|dylib|so[.\d]*)$")  # of installed libraries, which is not watched
_HDF5_FLAGS = {"r": os.O_RDONLY, "r+": os.O_RDWR, "a": os.O_RDWR | os.O_CREAT}
_IN_COMMAND = re.compile(r"""[^\s=;,|&<>()'"]+""")  # what could be a path in a line of a shell, or in --weights=PATH
LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        *map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        *("/lib", "/lib64", "/usr/lib", "/usr/lib64"),
        str(Path(__file__).parents[2]),
    )
)


class Watcher:
    def __init__(self, plugin: Plugin) -> None:
        self.seconds = 0.0  # spent here since ``expect``, which are not the method's
        self._plugin = plugin
        self._start = os.getcwd()
        # The source travels with the tasks, so neither it nor its folders need exist where it runs.
        self._source = {str(one) for _, path, _ in plugin.sources for one in (path, *Path(path).parents)}
        self._reads: Reads = {}
        self._fresh: set[Source] = set()
        self._written: set[str] = set()  # with the folders above them
        self._opened: set[str] = set()  # for reading, which is more than tested for
        self._appended: set[str] = set()
        self._commanded: dict[str, int | None] = {}  # what this call's commands are the first to name, with its time
        self._is_first = True
        self._thread = threading.local()

    def expect(self, options: dict[str, Any]) -> None:
        """Before each call, with the function loaded."""
        for text in _texts(options):
            self._quietly(self._read, TREE, text)
        for name in _named_natives(self._plugin) if self._is_first else ():
            self._quietly(self._read, FILE, name)
        self.seconds, self._is_first = 0.0, False

    def reads(self) -> Reads:
        """After each call."""
        self._quietly(self._review)
        self.seconds = 0.0
        return {source: OWN if self._is_own(source) else mark for source, mark in self._reads.copy().items()}

    def _in_full(self, source: Source) -> str:
        return os.path.normpath(os.path.join(self._start, source[1]))

    def _is_own(self, source: Source) -> bool:
        return self._in_full(source) in self._written

    def _review(self) -> None:
        commanded, self._commanded = self._commanded, {}
        for path in (path for path, time in commanded.items() if _time_of(path) != time):
            self._write(path)
        fresh, self._fresh = self._fresh, set()
        for source in filter(self._is_no_input, fresh):
            del self._reads[source]

    def _is_no_input(self, source: Source) -> bool:
        """A temporary file, a log, or a folder that the function made and only tested for."""
        path, is_own = self._in_full(source), self._is_own(source)
        if not os.path.exists(path):
            return is_own or self._reads[source] != ABSENT
        if os.path.isdir(path):
            return is_own and source[0] == FILE and not os.path.islink(path)
        return path in self._appended and path not in self._opened

    def _quietly(self, step: Callable[..., None], *arguments: Any) -> None:
        """Without watching ourselves, and without an error of ours reaching the function."""
        if getattr(self._thread, "is_inside", False):
            return
        self._thread.is_inside, start = True, perf_counter()
        try:
            with suppress(OSError, ValueError, TypeError):  # such as for a descriptor, or a file object
                step(*arguments)
        finally:
            self._thread.is_inside = False
            self.seconds += (perf_counter() - start) * (threading.current_thread() is threading.main_thread())

    def _read(self, kind: str, given: Any) -> None:
        path = os.fsdecode(given)
        if os.getcwd() != self._start:  # otherwise a relative path stays so, since the next run may start elsewhere
            path = os.path.join(os.getcwd(), path)
        if path.endswith(".pyc") and "__pycache__" in path:
            path = source_from_cache(path)
        if path and (kind, path) not in self._reads and self._counts(kind, path):
            self._reads[kind, path] = fingerprint((kind, path))
            self._fresh.add((kind, path))

    def _counts(self, kind: str, path: str) -> bool:
        if path.startswith(("/proc/", "/sys/", "<")) or (kind == FILE and path in self._source):
            return False
        return not path.startswith(LIBRARIES) or (os.path.isfile(path) and not _CODE.search(path))

    def _write(self, given: Any) -> None:
        path = Path(os.path.abspath(os.fsdecode(given)))
        if "__pycache__" not in path.parts:
            self._written.update(map(str, (path, *path.parents)))

    def _open(self, given: Any, flags: int = os.O_RDONLY) -> None:
        """A file that must exist is an input even if it could be written, as NumPy's memmap has it by default."""
        path = os.path.abspath(os.fsdecode(given))
        if not flags & (os.O_WRONLY | os.O_TRUNC):
            self._read(FILE, given)
            self._opened.add(path)
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_CREAT):
            self._write(path)
        if flags & os.O_APPEND:
            self._appended.add(path)

    def _connect(self, database: Any) -> None:
        name = os.fsdecode(database)
        self._open(unquote(urlsplit(name).path) if name.startswith("file:") else name)

    def _run(self, command: Any, folder: Any = None) -> None:
        """What a command names is an input, unless it has changed by the end of the call."""
        for word in map(os.fsdecode, command if isinstance(command, list | tuple) else [command]):
            for name in {word, *_IN_COMMAND.findall(word)}:
                path = os.path.join(os.fsdecode(folder or ""), name)
                if (full := os.path.abspath(path)) not in self._opened:
                    self._commanded[full] = _time_of(full)
                    self._open(path)

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            self._quietly(self._open, arguments[0], arguments[2])
        elif event in ("os.listdir", "os.scandir"):
            if "importlib" not in sys._getframe(1).f_code.co_filename:  # which lists every folder on Python's path
                self._quietly(self._read, NAMES, arguments[0] or ".")
        elif event in ("os.mkdir", "os.rename"):
            self._quietly(self._write, arguments[event == "os.rename"])
        elif event in ("ctypes.dlopen", "import"):  # the latter has a path for an extension module
            self._quietly(self._open, arguments[event == "import"])
        elif event == "sqlite3.connect":
            self._quietly(self._connect, arguments[0])
        elif event == "subprocess.Popen":
            self._quietly(self._run, *arguments[1:3])
        elif event == "os.system":
            self._quietly(self._run, arguments[0])

    def install(self) -> None:
        """For good. Python announces neither a test for a file, which can choose the weights, nor HDF5's reads."""
        sys.addaudithook(self._hear)
        for name in ("stat", "lstat", "readlink"):
            setattr(os, name, self._watched_stat(getattr(os, name)))
        open_hdf5 = h5py.File.__init__

        @wraps(open_hdf5)
        def watched(file: Any, name: Any, mode: str = "r", *others: Any, **keys: Any) -> None:
            self._quietly(self._open, name, _HDF5_FLAGS.get(mode, os.O_WRONLY))
            open_hdf5(file, name, mode, *others, **keys)

        h5py.File.__init__ = watched

    def _watched_stat(self, stat: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(stat)
        def watched(path: Any, **keys: Any) -> Any:
            if keys.get("dir_fd") is None:
                self._quietly(self._read, FILE, path)
            return stat(path, **keys)

        for able in (os.supports_dir_fd, os.supports_fd, os.supports_follow_symlinks):
            able.update([watched] * (stat in able))
        return watched


@cache
def watcher_of(plugin: Plugin) -> Watcher:
    watcher = Watcher(plugin)
    watcher.install()
    return watcher


def _time_of(path: str) -> int | None:
    return os.stat(path).st_mtime_ns if os.path.isfile(path) else None


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    elif isinstance(value, str | os.PathLike):
        yield os.fspath(value)


def _named_natives(plugin: Plugin) -> Iterator[str]:
    """In the text or the global variables of its modules, from the current folder or from the module's."""
    yield from plugin.packed.natives if plugin.packed else ()
    for module, path, text in plugin.sources:
        values = list(vars(sys.modules[module]).values()) if module in sys.modules else []
        with suppress(SyntaxError, ValueError):  # of a module that is never imported
            values += [node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant)]
        for name in (os.fspath(value) for value in values if isinstance(value, str | Path)):
            if name.endswith(NATIVE):
                yield from (name, os.path.join(os.path.dirname(path), name))
