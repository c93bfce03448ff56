"""Run tasks on this machine's cores, or on a Dask cluster. Results come back as they finish."""

import logging
import signal
import sys
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.machinery import ModuleSpec
from itertools import islice

from joblib import Parallel, delayed

from hybridris.checks import InputError
from hybridris.estimators.memory import check_memory
from hybridris.harness.jobs import code_digest, estimate_job_bytes
from hybridris.harness.trial import Task, failed
from hybridris.harness.workers.pool import Row, RunOptions, run_guarded, shut_down_pool
from hybridris.machine import Limit

_DIED = "crashed: its task killed one Dask worker after another"


def on_joblib(tasks: Iterator[Task], workers: int, terms: RunOptions) -> Generator[list[Row], None, None]:
    """Each of joblib's threads hands its task to a process, and waits."""
    terms = replace(terms, apart=workers > 1)
    parallel = Parallel(workers, backend="threading", return_as="generator_unordered", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of the tasks that an interrupt cancels
            yield from parallel(delayed(run_guarded)(task, terms) for task in tasks)
    finally:
        shut_down_pool(terms)


def _run_remotely(task: Task, terms: RunOptions, digest: str) -> list[Row]:
    from distributed import get_worker

    if code_digest() != digest:
        raise InputError("a Dask worker has another version of hybridris, NumPy or SciPy: install the same on all")
    worker = get_worker()
    allowed = worker.memory_manager.memory_limit
    limit = Limit(allowed, "that worker") if allowed else None
    for spec in task.specs.values():
        what = f"{spec.method or spec.estimator} on the Dask worker {worker.address}"
        check_memory(estimate_job_bytes(task.scenario, spec), what, worker.state.nthreads, limit=limit)
    return run_guarded(task, terms)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started in this block leave Ctrl-C to the runner, and so print no tracebacks of their own."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _main_left_alone() -> Iterator[None]:
    """A process that Python spawns runs the caller's script again, unless that looks like a package's ``__main__``."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


def on_dask(
    tasks: Iterator[Task], workers: int, terms: RunOptions, scheduler: str | None
) -> Generator[list[Row], None, None]:
    from distributed import Client, KilledWorker, LocalCluster, as_completed

    with ExitStack() as stack:
        local = {"threads_per_worker": 1, "silence_logs": logging.CRITICAL, "scheduler_kwargs": {"dashboard": False}}
        local["dashboard_address"] = "127.0.0.1:0"  # with None, Dask takes port 8787 all the same, or warns
        stack.enter_context(_main_left_alone())
        try:
            with _deaf_children():
                cluster = scheduler or stack.enter_context(LocalCluster(n_workers=workers, host="127.0.0.1", **local))
            client = stack.enter_context(Client(cluster, timeout=20))
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {scheduler or 'on this machine'}: {error}") from None
        if not client.nthreads():
            logging.getLogger("hybridris").info("waiting for workers to join %s", scheduler)
        running, given = as_completed(), {}

        @stack.callback
        def tidy() -> None:
            with suppress(Exception):  # a cluster that is lost has nothing left to end
                client.run(shut_down_pool, terms, on_error="ignore", callback_timeout=10)

        def top_up() -> None:
            # Only a few tasks a thread are in flight, so the memory of runner and scheduler stays flat.
            for task in islice(tasks, max(0, 4 * sum(client.nthreads().values()) + 4 - running.count())):
                future = client.submit(_run_remotely, task, terms, code_digest(), pure=False)
                given[future] = task
                running.add(future)

        top_up()
        for future in running:
            task = given.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                yield [Row(key, task.trial, failed(spec, _DIED, 0.0)) for key, spec in task.specs.items()]
            except (CancelledError, OSError) as error:
                raise InputError(f"the Dask cluster was lost ({error}); the same command resumes the run") from None
            top_up()
