"""A process that works for another, which outlives its crash and can end it at any time.

The pools of joblib and Dask cannot say which call killed a worker, nor stop one call alone.
"""

import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import psutil

from hybridris.harness.workers import loky_internals

Send = Callable[[Any], None]
_POLL_S = 0.25
_PARTING_S = 3.0  # for a process to flush its files and run its exit handlers
_IDLE_S = 600.0  # after which a process ends itself, since on a cluster its run may be gone
_THREAD_COUNTS = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "NUMEXPR_NUM")
_SIGNALS = {"SIGKILL": "as when memory runs out", "SIGSEGV": "a segmentation fault", "SIGABRT": "an abort"}
_children = threading.Lock()  # starting one process reaps the others, so their states are read under this too


class Died(Exception):
    """The process is gone. The message says how."""


class Process:
    def __init__(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        one_thread = {f"{name}_THREADS": "1" for name in _THREAD_COUNTS}
        self._process = loky_internals.make_process(_serve, (theirs, os.getpid()), one_thread)
        with _children, theirs, _ctrl_c_held():
            # Dask's workers are daemons, which may start no process lest it outlive them. This one cannot.
            own = multiprocessing.current_process()
            was_daemon, own.daemon = own.daemon, False
            try:
                self._process.start()
            finally:
                own.daemon = was_daemon

    def call(self, function: Callable[..., None], *arguments: Any) -> None:
        """Start ``function(send, *arguments)``. ``receive`` gives what it sends, and raises what it raises."""
        with suppress(OSError):  # ``receive`` says why
            self._pipe.send((function, arguments))

    def receive(self, seconds: float = math.inf) -> Any:
        """Raises Died, or TimeoutError with the process still at work."""
        try:
            message = self._pipe.recv() if self._answers_within(seconds) else TimeoutError()
        except (EOFError, OSError):
            self.stop()
            raise Died(_cause(self._status())) from None
        if isinstance(message, BaseException):
            raise message
        return message

    def _answers_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self._pipe.poll(min(_POLL_S, seconds)):
            if self._status() is not None and not self._pipe.poll():  # a child of its own may hold the pipe open
                raise EOFError
            if time.monotonic() >= deadline:
                return False
        return True

    def _status(self) -> int | None:
        with _children:
            return self._process.exitcode

    def release(self) -> None:
        """Ask it to end, without waiting."""
        with suppress(OSError):
            self._pipe.send(None)

    def stop(self) -> None:
        """Let it end by itself, if it does so soon."""
        self.release()
        self._wait(_PARTING_S)
        self.kill()

    def kill(self) -> None:
        """With all that it has started."""
        pid = self._process.pid
        assert pid is not None
        if self._status() is None:
            with suppress(psutil.Error):
                own = psutil.Process(pid)
                for process in [own, *own.children(recursive=True)]:
                    with suppress(psutil.Error):
                        process.kill()
            self._wait(_PARTING_S)
        if not psutil.pid_exists(pid):  # otherwise the number is another's by now
            _kill_group(pid)

    def _wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self._status() is None and time.monotonic() < deadline:
            time.sleep(0.005)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A process inherits this, and so prints no traceback if Ctrl-C comes while it is starting."""
    if sys.platform == "win32":
        yield
        return
    loky_internals.start_resource_trackers()  # their start would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _cause(status: int | None) -> str:
    if status is None or status >= 0:
        return f"its process exited with status {status}"
    name = {number.value: number.name for number in signal.Signals}.get(-status, f"signal {-status}")
    return f"its process was killed by {name}" + (f" ({_SIGNALS[name]})" if name in _SIGNALS else "")


def _kill_group(leader: int) -> None:
    """Which holds the children that a crash has orphaned."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader, signal.SIGKILL)


def _stand_alone() -> None:
    """Ctrl-C is for the runner. A user's function may still start processes and signal them, as in any Python."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        signal.signal(signal.SIGINT, signal.default_int_handler)
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(None, force=True)


def _serve(pipe: Connection, parent: int) -> None:
    _stand_alone()
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()

    def send(message: Any) -> None:
        with suppress(Exception):  # the function may have closed or replaced it
            sys.stdout.flush()  # so that a crash loses nothing that was printed before
        pipe.send(message)

    with suppress(EOFError, ConnectionError):
        while pipe.poll(_IDLE_S) and (request := pipe.recv()):
            function, arguments = request
            try:
                function(send, *arguments)
            except BaseException as error:
                send(error)
    for child in multiprocessing.active_children():  # Python would wait for a pool that the function has left open
        child.terminate()


def _follow(parent: int) -> None:
    """End with the parent, even if that is killed."""
    while os.getppid() == parent:
        time.sleep(_POLL_S)
    _kill_group(os.getpid())
    os._exit(1)
