"""One writer for each folder, on file systems with locks and without.

A writer takes the system's lock where there is one, and always leaves a marker too, since another node may see the
folder without locks, or with locks of its own. filelock's soft fallback would not do: it starts on ENOSYS alone, only
in recent versions, and a node with locks does not heed it.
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

LOCK = ".lock"
BEAT_S = 2.0
SILENCE_S = 60.0  # after which a writer on another host counts as dead; a busy file server can stall for many beats
_MARKERS = f"{LOCK}-{'[0-9a-f]' * 16}"
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL}
_held: dict[Path, Path] = {}  # this process's marker in each folder
log = logging.getLogger("hybridris")


@dataclass(frozen=True)
class _Writer:
    host: str
    kernel: str  # containers share their host's kernel and its locks, under other names
    namespace: str  # in which the pid holds
    pid: int
    started_s: float  # after the boot, so that setting the clock does not change it
    locked: bool  # whether it holds the system's lock


def _works(folder: Path, call: str) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with TemporaryFile(dir=folder) as probe:  # closing a file in use would drop this process's locks on it
            getattr(fcntl, call)(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _NO_LOCKS
    return True


def has_record_locks(folder: Path) -> bool:
    """Whether the POSIX locks that SQLite takes work in ``folder``."""
    return _works(folder, "lockf")


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Be the only writer of ``folder``, or refuse."""
    with ExitStack() as stack:
        if locked := _works(folder, "flock"):
            try:
                stack.enter_context(FileLock(folder / LOCK, timeout=0))
            except Timeout:
                raise _busy(folder, next(filter(None, map(_writer_of, folder.glob(_MARKERS))), None)) from None
        if not (locked and has_record_locks(folder)):
            log.info("this file system has no locks, so runs fall back on a marker file", extra={"once": True})
        marker = _held[folder] = _announce(folder, _this_writer(locked))
        stack.callback(marker.unlink, missing_ok=True)
        stack.callback(_held.pop, folder, None)
        stop = threading.Event()
        stack.callback(stop.set)
        threading.Thread(target=_beat, args=(marker, stop), daemon=True).start()
        yield


def check_held(folder: Path) -> None:
    """Stop a run that was suspended for so long that one on another host took its folder."""
    if folder in _held and not _held[folder].exists():
        raise InputError(f"this run lost its hold on {folder}: another run took over, or {_held[folder]} was removed")


def _busy(folder: Path, writer: _Writer | None) -> InputError:
    who = f" (process {writer.pid} on {writer.host})" if writer else ""
    return InputError(f"another run is writing to {folder}{who}: wait for it, stop it, or choose another out")


def _this_writer(locked: bool) -> _Writer:
    host = kernel = namespace = socket.gethostname()
    with suppress(OSError):
        kernel = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        namespace = f"{host} {os.readlink('/proc/self/ns/pid')}"
    return _Writer(host, kernel, namespace, os.getpid(), _started_s(psutil.Process()), locked)


def _started_s(process: psutil.Process) -> float:
    return float(process.create_time() - psutil.boot_time())


def _writer_of(marker: Path) -> _Writer | None:
    with suppress(OSError, ValueError, TypeError):
        return _Writer(**json.loads(marker.read_bytes()))
    return None


def _announce(folder: Path, me: _Writer) -> Path:
    """Each writes its marker before it looks for others, so of two that race at least one sees the other and yields."""
    while True:
        for other in folder.glob(_MARKERS):
            writer = _writer_of(other)
            if _is_alive(other, writer, me):
                raise _busy(folder, writer)
            other.unlink(missing_ok=True)  # no name is used twice, so this cannot hit a newer writer
        marker = folder / f"{LOCK}-{secrets.token_hex(8)}"
        write_text(marker, json.dumps(asdict(me)) + "\n")
        if list(folder.glob(_MARKERS)) == [marker]:
            return marker
        marker.unlink(missing_ok=True)
        time.sleep(secrets.randbelow(100) / 1000)


def _is_alive(marker: Path, writer: _Writer | None, me: _Writer) -> bool:
    if writer and writer.kernel == me.kernel:
        if writer.locked and me.locked:  # it would still have the lock
            return False
        if writer.namespace == me.namespace:
            try:
                process = psutil.Process(writer.pid)
                same = abs(_started_s(process) - writer.started_s) < 2  # the time of the boot is in whole seconds
                return same and process.status() != psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return False
            except psutil.AccessDenied:
                pass
    with suppress(FileNotFoundError):
        return _is_beating(marker, writer.host if writer else "another host")
    return False


def _last_beat(marker: Path) -> float:
    with marker.open("rb") as file:  # NFS may answer a bare stat from its cache
        return os.fstat(file.fileno()).st_mtime


def _is_beating(marker: Path, host: str) -> bool:
    """Even a marker that looks old is watched for a few beats, since the clocks of two hosts can differ."""
    last = _last_beat(marker)
    patience = max(SILENCE_S - max(time.time() - last, 0), 3 * BEAT_S)
    for look in range(round(4 * patience / BEAT_S)):
        if look == 8:
            log.info("the run on %s is silent: taking over %s within %.0f s", host, marker.parent, patience)
        time.sleep(BEAT_S / 4)
        if _last_beat(marker) != last:
            return True
    return False


def _beat(marker: Path, stop: threading.Event) -> None:
    while not stop.wait(BEAT_S):
        with suppress(OSError):  # the server may be back for the next beat
            os.utime(marker)
