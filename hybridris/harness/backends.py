"""Run tasks on this machine's cores, or on a Dask cluster. Results come back as they finish."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from itertools import islice

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import BrokenProcessPool

from hybridris.checks import InputError
from hybridris.harness.cell import code_digest
from hybridris.harness.trial import Outcome, Task, run_task

Rows = list[tuple[str, int, Outcome]]
_DIED = "a worker died, from a crash in an estimator or for lack of memory; the same command resumes the run"


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the runner, and end with it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_joblib(tasks: Iterator[Task], workers: int) -> Generator[Rows, None, None]:
    if workers == 1:
        yield from map(run_task, tasks)
        return
    with parallel_config("loky", inner_max_num_threads=1, initializer=_follow, initargs=(os.getpid(),)):
        parallel = Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of the tasks that an interrupt cancels
            yield from parallel(map(delayed(run_task), tasks))
    except BrokenProcessPool:
        raise InputError(_DIED) from None


def _run_remotely(task: Task, digest: str) -> Rows:
    if code_digest() != digest:
        raise InputError("a Dask worker has another version of hybridris, NumPy or SciPy: install the same on all")
    return run_task(task)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in this block leave Ctrl-C to the runner, and so print no tracebacks of their own."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def on_dask(tasks: Iterator[Task], workers: int, scheduler: str | None) -> Generator[Rows, None, None]:
    from distributed import Client, KilledWorker, LocalCluster, as_completed

    with ExitStack() as stack:
        local = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": logging.CRITICAL}
        try:
            with _deaf_children():
                cluster = scheduler or stack.enter_context(LocalCluster(n_workers=workers, host="127.0.0.1", **local))
            client = stack.enter_context(Client(cluster, timeout=20))
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {scheduler or 'on this machine'}: {error}") from None
        if not client.nthreads():
            logging.getLogger("hybridris").info("waiting for workers to join %s", scheduler)
        running = as_completed()

        def top_up() -> None:
            # Only a few tasks a thread are in flight, so the memory of runner and scheduler stays flat.
            for task in islice(tasks, max(0, 4 * sum(client.nthreads().values()) + 4 - running.count())):
                running.add(client.submit(_run_remotely, task, code_digest(), pure=False))

        top_up()
        for future in running:
            try:
                yield future.result()
            except KilledWorker:
                raise InputError(_DIED) from None
            except (CancelledError, OSError) as error:
                raise InputError(f"the Dask cluster was lost ({error}); the same command resumes the run") from None
            top_up()
