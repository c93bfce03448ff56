"""The memory and threads of the machine that the work runs on."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

import psutil
from threadpoolctl import ThreadpoolController

from hybridris.checks import InputError

_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2|cgroup(?= \S+ \S*\bmemory\b)) ", re.MULTILINE)
_GROUP = {"cgroup2": r"^0::(.*)", "cgroup": r"^\d+:[^:]*\bmemory\b[^:]*:(.*)"}
_GROUP_LIMITS = {
    "memory.max": r"^(\d+)",
    "memory.limit_in_bytes": r"^(\d+)",
    "memory.stat": r"^hierarchical_memory_limit (\d+)",  # in v1, also of the ancestors that a container hides
}


@dataclass(frozen=True, order=True)
class Limit:
    size: float  # bytes
    name: str  # what has that much, such as "this machine"

    def refusal(self, needed: float, what: str, advice: str) -> InputError:
        digits = 1 if f"{needed / 1e9:.1f}" != f"{self.size / 1e9:.1f}" and self.size >= 1e8 else 3
        return InputError(
            f"{what} needs about {needed / 1e9:,.{digits}f} GB of memory, and {self.name} has "
            f"{self.size / 1e9:.{digits}f} GB; lower {advice}"
        )


def _text(path: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's memory cgroup and of its ancestors."""
    for top, place, version in _MOUNT.findall(_text(root / "proc/self/mountinfo")):
        for group in map(PurePosixPath, re.findall(_GROUP[version], _text(root / "proc/self/cgroup"), re.MULTILINE)):
            with suppress(ValueError):  # a mount may show another branch of the tree
                below = group.relative_to(_unescaped(top))
                if ".." not in below.parts:
                    yield from (root / _unescaped(place).lstrip("/") / one for one in (below, *below.parents))
    # A container sees its own group here, whatever path /proc gives for it.
    yield from (root / "sys/fs/cgroup", root / "sys/fs/cgroup/memory")


@cache
def shared_limit(root: Path = Path("/")) -> Limit:
    """What this process and its workers have between them. ``root`` holds proc and sys."""
    limits = [Limit(psutil.virtual_memory().total, "this machine")]
    for group in _groups(root):
        for name, pattern in _GROUP_LIMITS.items():
            sizes = re.findall(pattern, _text(group / name), re.MULTILINE)
            limits += [Limit(int(size), "the cgroup of this job or container") for size in sizes]
    return min(limits)


def _process_limits() -> Iterator[Limit]:
    """What is left under the limits that each process has to itself. Only Linux is sure to enforce them."""
    if sys.platform == "linux":
        import resource

        for flag, kind, used in (("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data")):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = max(size - getattr(psutil.Process().memory_info(), used), 0)
                yield Limit(left, f"the unused part of ulimit {flag} {size // 1024}")


def _lowest_limit() -> Limit:
    return min([shared_limit(), *_process_limits()])


def memory_bytes() -> int:
    """The most that this process can take."""
    return int(_lowest_limit().size)


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > memory_bytes():
        raise _lowest_limit().refusal(needed, what, advice)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread: the matrices are too small to gain from more, and rounding then repeats exactly."""
    return _controller().limit(limits=1, user_api="blas")
