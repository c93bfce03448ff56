"""This module gives each folder one writer, on file systems with locks and without.

A writer takes the system's lock where there is one. It always leaves a marker file too, since another node may see the
folder without locks, or with locks of its own. It touches the marker regularly, and this heartbeat shows other hosts
that it is alive.

The soft fallback of filelock is not enough. It starts only on ENOSYS and only in recent versions, and a node that has
locks ignores it.
"""

import errno
import json
import logging
import os
import secrets
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryFile

import psutil
from filelock import FileLock, Timeout

from hybridris.checks import InputError
from hybridris.files.writing import write_text

LOCK_FILE = ".lock"
_HEARTBEAT_S = 2.0  # between two touches of a marker
_SILENCE_S = 60.0  # a writer on another host then counts as dead; a busy file server can stall for many heartbeats
_CHECKS_PER_HEARTBEAT = 4  # how often a silent marker is read
_MARKER_PATTERN = f"{LOCK_FILE}-{'[0-9a-f]' * 16}"
_NO_LOCK_ERRORS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_own_markers: dict[Path, Path] = {}  # the marker of this process in each folder that it holds
log = logging.getLogger("hybridris")


@dataclass(frozen=True)
class _Writer:
    """A _Writer identifies the process that left a marker. The marker holds these fields as JSON."""

    host: str
    kernel: str  # containers have other host names, but share their host's kernel and its locks
    namespace: str  # in which the pid is valid
    pid: int
    started_s: float  # counted from the boot, so that setting the clock does not change it
    locked: bool  # whether it holds the system's lock


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make this process the only writer of ``folder``, or raise InputError if another run is writing there."""
    with ExitStack() as stack:
        locked = _supports_lock(folder, "flock")
        if locked:
            try:
                stack.enter_context(FileLock(folder / LOCK_FILE, timeout=0))
            except Timeout:
                writers = (_read_marker(marker) for marker in folder.glob(_MARKER_PATTERN))
                raise _make_busy_error(folder, next(filter(None, writers), None)) from None
        if not (locked and has_record_locks(folder)):
            log.info("This file system has no locks, so a marker file keeps other runs out.", extra={"once": True})
        marker = _place_marker(folder, _describe_this_writer(locked))
        _own_markers[folder] = marker
        stack.callback(marker.unlink, missing_ok=True)
        stack.callback(_own_markers.pop, folder, None)
        stop = threading.Event()
        stack.callback(stop.set)
        threading.Thread(target=_send_heartbeats, args=(marker, stop), daemon=True).start()
        yield


def check_lock_held(folder: Path) -> None:
    """Stop a run that was suspended for so long that a run on another host has taken its folder."""
    marker = _own_markers.get(folder)
    if marker is not None and not marker.exists():
        raise InputError(
            f"This run lost its lock on {folder}. Another run took over, or {marker} was removed. The stored trials "
            "are kept. When no other run is writing there, run the same command again to resume."
        )


def has_record_locks(folder: Path) -> bool:
    """Return whether the POSIX locks that SQLite takes work in ``folder``."""
    return _supports_lock(folder, "lockf")


def _supports_lock(folder: Path, call: str) -> bool:
    """Return whether the function of ``fcntl`` that is named ``call`` works in ``folder``."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        # The test needs a file of its own. Closing a file that is in use would drop this process's locks on it.
        with TemporaryFile(dir=folder) as probe:
            getattr(fcntl, call)(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCK_ERRORS
    return True


def _make_busy_error(folder: Path, writer: _Writer | None) -> InputError:
    process = f" (process {writer.pid} on {writer.host})" if writer else ""
    return InputError(
        f"Another run is writing to {folder}{process}. Wait for it, stop it, or choose another folder with out=FOLDER."
    )


def _describe_this_writer(locked: bool) -> _Writer:
    host = kernel = namespace = socket.gethostname()
    with suppress(OSError):
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        namespace = f"{host} {os.readlink('/proc/self/ns/pid')}"
    return _Writer(host, kernel, namespace, os.getpid(), _read_start_s(psutil.Process()), locked)


def _read_start_s(process: psutil.Process) -> float:
    return float(process.create_time() - psutil.boot_time())


def _read_marker(marker: Path) -> _Writer | None:
    with suppress(OSError, ValueError, TypeError):
        return _Writer(**json.loads(marker.read_bytes()))
    return None


def _place_marker(folder: Path, this: _Writer) -> Path:
    """Remove the markers of dead writers, then write and return the marker of ``this`` writer.

    Each writer looks for others again after it has written its own marker. So if two race, at least one of them sees
    the other, and tries again after a random pause.
    """
    while True:
        for other_marker in folder.glob(_MARKER_PATTERN):
            other = _read_marker(other_marker)
            if _is_alive(other_marker, other, this):
                raise _make_busy_error(folder, other)
            other_marker.unlink(missing_ok=True)  # no name is used twice, so this cannot remove a newer marker
        marker = folder / f"{LOCK_FILE}-{secrets.token_hex(8)}"
        write_text(marker, json.dumps(asdict(this)) + "\n")
        if list(folder.glob(_MARKER_PATTERN)) == [marker]:
            return marker
        marker.unlink(missing_ok=True)
        time.sleep(secrets.randbelow(100) / 1000)


def _is_alive(marker: Path, other: _Writer | None, this: _Writer) -> bool:
    """Return whether the writer of a marker is still running. ``other`` is None if the marker cannot be read."""
    if other and other.kernel == this.kernel:
        if other.locked and this.locked:  # if it were alive, it would still have the lock
            return False
        if other.namespace == this.namespace:
            try:
                process = psutil.Process(other.pid)
                is_same = abs(_read_start_s(process) - other.started_s) < 2  # the boot time is in whole seconds
                return is_same and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False
            except psutil.AccessDenied:
                pass
    with suppress(FileNotFoundError):
        return _has_heartbeat(marker, other.host if other else "another host")
    return False


def _has_heartbeat(marker: Path, host: str) -> bool:
    """Wait until a marker is touched or has been silent for too long, and return whether it was touched.

    Even a marker that looks old is watched for a few heartbeats, since the clocks of two hosts can differ.
    """
    last_heartbeat = _read_last_heartbeat(marker)
    age_s = max(time.time() - last_heartbeat, 0)
    wait_s = max(_SILENCE_S - age_s, 3 * _HEARTBEAT_S)
    for check in range(round(_CHECKS_PER_HEARTBEAT * wait_s / _HEARTBEAT_S)):
        if check == 2 * _CHECKS_PER_HEARTBEAT:
            message = "The run on %s seems to have died. If it stays silent, this run takes over %s within %.0f s."
            log.info(message, host, marker.parent, wait_s)
        time.sleep(_HEARTBEAT_S / _CHECKS_PER_HEARTBEAT)
        if _read_last_heartbeat(marker) != last_heartbeat:
            return True
    return False


def _read_last_heartbeat(marker: Path) -> float:
    with marker.open("rb") as file:  # NFS may answer a plain stat from its cache
        return os.fstat(file.fileno()).st_mtime


def _send_heartbeats(marker: Path, stop: threading.Event) -> None:
    while not stop.wait(_HEARTBEAT_S):
        with suppress(OSError):  # the file server may be back for the next heartbeat
            os.utime(marker)
