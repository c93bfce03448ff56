"""This module finds how much memory the work may use, and limits the threads of BLAS."""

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

# A line of /proc/self/mountinfo for a memory cgroup: the group at the top of the mount, its folder, and the version.
_CGROUP_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2|cgroup(?= \S+ \S*\bmemory\b)) ", re.MULTILINE)
# The line of /proc/self/cgroup that names the group of this process, for each version.
_OWN_CGROUP = {"cgroup2": r"^0::(.*)", "cgroup": r"^\d+:[^:]*\bmemory\b[^:]*:(.*)"}
_CGROUP_LIMITS = {
    "memory.max": r"^(\d+)",
    "memory.limit_in_bytes": r"^(\d+)",
    "memory.stat": r"^hierarchical_memory_limit (\d+)",  # in v1, this covers the ancestors that a container hides
}


@dataclass(frozen=True, order=True)
class Limit:
    """A Limit is an amount of memory that the work must fit into."""

    size: float  # bytes
    name: str  # what has that much memory, such as "this machine"

    def make_error(self, needed: float, what: str, advice: str) -> InputError:
        """Return the error for ``what``, which needs ``needed`` bytes. ``advice`` names the keys to lower."""
        look_equal = f"{needed / 1e9:.1f}" == f"{self.size / 1e9:.1f}"
        digits = 3 if look_equal or self.size < 1e8 else 1
        return InputError(
            f"About {needed / 1e9:,.{digits}f} GB of memory is needed for {what}, but {self.name} has "
            f"{self.size / 1e9:.{digits}f} GB. Lower {advice}."
        )


def require_memory(needed: float, what: str, advice: str) -> None:
    """Check that this process can take ``needed`` bytes for ``what``. ``advice`` names the keys to lower if not."""
    if needed > find_usable_memory_bytes():
        raise _find_lowest_limit().make_error(needed, what, advice)


def find_usable_memory_bytes() -> int:
    """Return the most memory that this process can take."""
    return int(_find_lowest_limit().size)


def _find_lowest_limit() -> Limit:
    return min([find_shared_limit(), *_find_process_limits()])


@cache
def find_shared_limit(root: Path = Path("/")) -> Limit:
    """Return the memory that this process and its workers have together. ``root`` is the folder of proc and sys."""
    limits = [Limit(psutil.virtual_memory().total, "this machine")]
    for folder in _find_cgroup_folders(root):
        for name, pattern in _CGROUP_LIMITS.items():
            sizes = re.findall(pattern, _read_text(folder / name), re.MULTILINE)
            limits += [Limit(int(size), "the cgroup of this job or container") for size in sizes]
    return min(limits)


def _find_cgroup_folders(root: Path) -> Iterator[Path]:
    """Yield the folders of this process's memory cgroup and of its ancestors."""
    memberships = _read_text(root / "proc/self/cgroup")
    for top_group, mount_point, version in _CGROUP_MOUNT.findall(_read_text(root / "proc/self/mountinfo")):
        mount = root / _unescape(mount_point).lstrip("/")
        for group in re.findall(_OWN_CGROUP[version], memberships, re.MULTILINE):
            with suppress(ValueError):  # a mount may show another branch of the tree
                relative = PurePosixPath(group).relative_to(_unescape(top_group))
                if ".." not in relative.parts:
                    yield from (mount / folder for folder in (relative, *relative.parents))
    # A container sees its own group here, whatever path /proc gives for it.
    yield from (root / "sys/fs/cgroup", root / "sys/fs/cgroup/memory")


def _read_text(path: Path) -> str:
    with suppress(OSError):
        return os.fsdecode(path.read_bytes())
    return ""


def _unescape(path: str) -> str:
    """Decode the octal escapes that mountinfo writes for spaces and other special characters."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _find_process_limits() -> Iterator[Limit]:
    """Yield what is left under the limits that each process has to itself. Only Linux is sure to enforce them."""
    if sys.platform == "linux":
        import resource

        for flag, kind, usage in (("-v", resource.RLIMIT_AS, "vms"), ("-d", resource.RLIMIT_DATA, "data")):
            size = resource.getrlimit(kind)[0]
            if size != resource.RLIM_INFINITY:
                used = getattr(psutil.Process().memory_info(), usage)
                yield Limit(max(size - used, 0), f"the unused part of ulimit {flag} {size // 1024}")


def limit_to_one_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread. The matrices are too small to gain from more, and rounding then repeats exactly."""
    return _find_thread_pools().limit(limits=1, user_api="blas")


@cache
def _find_thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()
