"""This module runs tasks on this machine's cores or on a Dask cluster, and yields their results as they finish."""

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
from typing import Any

from joblib import Parallel, delayed

from hybridris.checks import InputError
from hybridris.estimators.memory import check_memory
from hybridris.harness.jobs import compute_code_digest, estimate_job_bytes
from hybridris.harness.trial import Task, make_failed_outcome
from hybridris.harness.workers.pool import Finished, Row, RunOptions, run_guarded, shut_down_pool
from hybridris.machine import Limit

_TASKS_PER_THREAD = 4  # only so many are submitted to Dask ahead, so the memory of runner and scheduler stays flat
_KILLED_WORKERS = "The trial crashed. Its task killed one Dask worker after another."
log = logging.getLogger("hybridris")


def run_on_joblib(tasks: Iterator[Task], workers: int, options: RunOptions) -> Generator[Finished, None, None]:
    """Yield the results of each task. Each of joblib's threads hands its task to a process of the pool, and waits."""
    options = replace(options, isolate_built_in=workers > 1)
    parallel = Parallel(workers, backend="threading", return_as="generator_unordered", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # it warns of the tasks that an interrupt cancels
            yield from parallel(delayed(run_guarded)(task, options) for task in tasks)
    finally:
        shut_down_pool(options)


def run_on_dask(
    tasks: Iterator[Task], workers: int, options: RunOptions, scheduler: str | None
) -> Generator[Finished, None, None]:
    """Yield the results of each task, from the cluster at ``scheduler`` or else from a local one with ``workers``."""
    from distributed import KilledWorker, as_completed

    with _connect_to_dask(workers, options, scheduler) as client:
        futures = as_completed()
        submitted = {}

        def submit_more() -> None:
            threads = sum(client.nthreads().values())
            room = _TASKS_PER_THREAD * (threads + 1) - futures.count()
            for task in islice(tasks, max(0, room)):
                future = client.submit(_run_on_dask_worker, task, options, compute_code_digest(), pure=False)
                submitted[future] = task
                futures.add(future)

        submit_more()
        for future in futures:
            task = submitted.pop(future)
            try:
                yield future.result()
            except KilledWorker:
                specs = task.specs.items()
                failed = ((key, make_failed_outcome(spec, task.scenario, _KILLED_WORKERS, 0.0)) for key, spec in specs)
                yield Finished([Row(key, task.trial, outcome) for key, outcome in failed])
            except (CancelledError, OSError) as error:
                raise InputError(
                    f"The Dask cluster was lost ({error}). The finished trials are kept. Run the same command again "
                    "to resume."
                ) from None
            submit_more()


@contextmanager
def _connect_to_dask(workers: int, options: RunOptions, scheduler: str | None) -> Iterator[Any]:
    """Yield a Dask client. On exit, end the processes that this run has started on the workers."""
    from distributed import Client

    with ExitStack() as stack:
        stack.enter_context(_hide_main_script())
        try:
            with _ignore_ctrl_c():
                cluster = scheduler or stack.enter_context(_start_local_cluster(workers))
            client = stack.enter_context(Client(cluster, timeout=20))
        except (OSError, ValueError, RuntimeError) as error:
            advice = "Check the address, and that it is running." if scheduler else "Try backend=joblib."
            place = scheduler or "on this machine"
            raise InputError(f"The Dask scheduler {place} cannot be reached ({error}). {advice}") from None
        if not client.nthreads():
            log.info("The Dask scheduler %s has no workers yet. The run starts when one joins.", scheduler)
        try:
            yield client
        finally:
            with suppress(Exception):  # a cluster that is lost has nothing left to end
                client.run(shut_down_pool, options, on_error="ignore", callback_timeout=10)


def _start_local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        host="127.0.0.1",
        threads_per_worker=1,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": False},
        dashboard_address="127.0.0.1:0",  # with None, Dask still takes port 8787, or warns
    )


def _run_on_dask_worker(task: Task, options: RunOptions, code_digest: str) -> Finished:
    """Check that this worker has the runner's code and enough memory, and then run the task."""
    from distributed import get_worker

    if compute_code_digest() != code_digest:
        raise InputError(
            "A Dask worker has another version of hybridris, NumPy or SciPy. The finished trials are kept. Install "
            "the same versions on all machines, and run the same command again."
        )
    worker = get_worker()
    allowed_bytes = worker.memory_manager.memory_limit
    limit = Limit(allowed_bytes, "that worker") if allowed_bytes else None
    for spec in task.specs.values():
        what = f"{spec.method} on the Dask worker {worker.address}"
        check_memory(estimate_job_bytes(task.scenario, spec), what, worker.state.nthreads, limit=limit)
    return run_guarded(task, options)


@contextmanager
def _ignore_ctrl_c() -> Iterator[None]:
    """Make the processes that start in this block leave Ctrl-C to the runner, so that they print no tracebacks."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _hide_main_script() -> Iterator[None]:
    """Make the caller's script look like a package's ``__main__``, so that a spawned process does not run it again."""
    main = sys.modules["__main__"]
    original_spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = original_spec
