"""This module starts a worker process. Its parent survives its crash, and can end it at any time.

The pools of joblib and Dask cannot do this. They can neither say which call killed a worker, nor stop one call alone.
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

Send = Callable[[Any], None]  # sends one message from a worker process to its parent
_POLL_S = 0.25  # between two checks that the other process is alive
_EXIT_S = 3.0  # allowed for a process to flush its files and run its exit handlers
_IDLE_S = 600.0  # a process without work then ends itself, since on a cluster its run may be gone
# Each is the start of an environment variable NAME_THREADS, which limits the threads of a numerical library.
_THREAD_VARIABLES = ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "BLIS_NUM", "VECLIB_MAXIMUM", "NUMBA_NUM", "NUMEXPR_NUM")
_SIGNAL_HINTS = {"SIGKILL": "as when memory runs out", "SIGSEGV": "a segmentation fault", "SIGABRT": "an abort"}
_children_lock = threading.Lock()  # starting a process reaps the dead ones, so exit codes are read under this lock too


class ProcessDied(Exception):
    """ProcessDied is raised when a worker process is gone. Its message is a sentence that says how it ended."""


class Process:
    """A Process is a worker process with one thread, which runs one call at a time and sends back messages."""

    def __init__(self) -> None:
        self.loaded: set[str] = set()  # the digests of what it has loaded, which its user keeps up to date
        self._pipe, child_pipe = multiprocessing.Pipe()
        environment = {f"{name}_THREADS": "1" for name in _THREAD_VARIABLES}
        self._process = loky_internals.make_process(_serve, (child_pipe, os.getpid()), environment)
        with _children_lock, child_pipe, _block_ctrl_c():
            # Dask's workers are daemons. Python forbids a daemon to have children, since they might outlive it. Ours
            # end with their parent, so the rule is lifted for a moment.
            parent = multiprocessing.current_process()
            was_daemon, parent.daemon = parent.daemon, False
            try:
                self._process.start()
            finally:
                parent.daemon = was_daemon

    def call(self, function: Callable[..., None], *arguments: Any) -> None:
        """Start ``function(send, *arguments)`` in the process, without waiting for it."""
        with suppress(OSError):  # the process is dead, and ``receive`` will say why
            self._pipe.send((function, arguments))

    def receive(self, timeout_s: float = math.inf) -> Any:
        """Return the next message that the called function sends, or raise the exception that it raised.

        Raises ProcessDied if the process is gone, and TimeoutError if it is still working after ``timeout_s``.
        """
        try:
            # TimeoutError is an OSError, so it must not be raised inside this block.
            message = self._pipe.recv() if self._wait_for_message(timeout_s) else TimeoutError()
        except (EOFError, OSError):
            self.stop()
            raise ProcessDied(_describe_exit(self._get_exit_code())) from None
        if isinstance(message, BaseException):
            raise message
        return message

    def ask_to_exit(self) -> None:
        """Ask the process to end, without waiting for it."""
        with suppress(OSError):
            self._pipe.send(None)

    def stop(self) -> None:
        """Ask the process to end, and kill it if it does not do so soon."""
        self.ask_to_exit()
        self._wait_for_exit()
        self.kill()

    def kill(self) -> None:
        """Kill the process and all the processes that it has started."""
        pid = self._process.pid
        assert pid is not None
        if self._get_exit_code() is None:
            with suppress(psutil.Error):
                worker = psutil.Process(pid)
                for process in [worker, *worker.children(recursive=True)]:
                    with suppress(psutil.Error):
                        process.kill()
            self._wait_for_exit()
        if not psutil.pid_exists(pid):  # otherwise the pid has gone to another process
            _kill_group(pid)

    def _wait_for_message(self, timeout_s: float) -> bool:
        """Return whether a message arrives in time. Raises EOFError if the process dies first."""
        deadline = time.monotonic() + timeout_s
        while not self._pipe.poll(min(_POLL_S, timeout_s)):
            # The pipe does not always show a death, since a child of the process may hold it open.
            if self._get_exit_code() is not None and not self._pipe.poll():
                raise EOFError
            if time.monotonic() >= deadline:
                return False
        return True

    def _wait_for_exit(self) -> None:
        deadline = time.monotonic() + _EXIT_S
        while self._get_exit_code() is None and time.monotonic() < deadline:
            time.sleep(0.005)

    def _get_exit_code(self) -> int | None:
        with _children_lock:
            return self._process.exitcode


@contextmanager
def _block_ctrl_c() -> Iterator[None]:
    """Block Ctrl-C. A new process inherits this, and so prints no traceback if Ctrl-C comes while it is starting."""
    if sys.platform == "win32":
        yield
        return
    loky_internals.start_resource_trackers()  # first, since starting them would unblock the signal
    original_mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, original_mask)


def _describe_exit(exit_code: int | None) -> str:
    if exit_code is None or exit_code >= 0:
        return f"Its process exited with status {exit_code}."
    signal_names = {member.value: member.name for member in signal.Signals}
    name = signal_names.get(-exit_code, f"signal {-exit_code}")
    hint = f" ({_SIGNAL_HINTS[name]})" if name in _SIGNAL_HINTS else ""
    return f"Its process was killed by {name}{hint}."


def _kill_group(leader_pid: int) -> None:
    """Kill a worker's process group, which still holds the children that its crash has orphaned."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(leader_pid, signal.SIGKILL)


def _serve(pipe: Connection, parent_pid: int) -> None:
    """Run the calls that arrive on the pipe. This is the main function of a worker process."""
    _detach_from_parent()
    threading.Thread(target=_exit_with_parent, args=(parent_pid,), daemon=True).start()

    def send(message: Any) -> None:
        with suppress(Exception):  # the user's function may have closed or replaced stdout
            sys.stdout.flush()  # so that a later crash loses nothing that was printed
        pipe.send(message)

    with suppress(EOFError, ConnectionError):
        while pipe.poll(_IDLE_S):
            request = pipe.recv()
            if request is None:
                break
            function, arguments = request
            try:
                function(send, *arguments)
            except BaseException as error:
                send(error)
    for child in multiprocessing.active_children():  # Python would wait for a pool that the function has left open
        child.terminate()


def _detach_from_parent() -> None:
    """Leave Ctrl-C to the runner, but let a user's function start processes and signal them, as in any Python."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":
        os.setsid()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
        signal.signal(signal.SIGINT, signal.default_int_handler)
    multiprocessing.current_process().daemon = False
    multiprocessing.set_start_method(None, force=True)


def _exit_with_parent(parent_pid: int) -> None:
    """End this process and its children when the parent ends, even if the parent is killed."""
    while os.getppid() == parent_pid:
        time.sleep(_POLL_S)
    _kill_group(os.getpid())
    os._exit(1)
