"""This module runs a task so that a method which crashes or hangs costs one estimate and no more.

Each user's method has processes of its own, which last for one run. It thus shares no module or cache with another
method or with an earlier run, and whatever such a process reads was read for that method.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from time import perf_counter
from typing import NamedTuple
from uuid import uuid4

from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.function import Plugin
from hybridris.harness.plugins.watch import Reads, start_watcher
from hybridris.harness.trial import Outcome, Task, get_training_cache, make_failed_outcome, run_task
from hybridris.harness.workers.process import Process, ProcessDied, Send
from hybridris.machine import limit_to_one_thread

_LOADING_S = 300.0  # allowed on top of a time limit, for starting a process, importing, and drawing the trial
_STARTED = "started"  # a process sends this when a method begins, which starts the clock of the time limit
# Whom a process works for: the id of a run and the name of a user's method, or None for all built-in methods.
_Owner = tuple[str, str] | None


class Row(NamedTuple):
    """A Row is the result of one job in one trial, as it goes into the store."""

    job_key: str
    trial: int
    outcome: Outcome
    reads: Reads | None = None  # the files that a user's function depends on


@dataclass(frozen=True)
class RunOptions:
    """RunOptions holds the settings that all the tasks of one run share."""

    time_limit_s: float | None = None  # for one estimate
    isolate_built_in: bool = False  # whether built-in methods run in other processes even without a time limit
    run_id: str = field(default_factory=lambda: uuid4().hex)


class _WorkerPool:
    """A _WorkerPool holds the processes that this process has started, and lends each to one thread at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[_Owner, list[Process]] = defaultdict(list)
        self._busy: dict[Process, str] = {}  # with the id of the run that each works for
        self._ended_runs: set[str] = set()

    @contextmanager
    def borrow(self, owner: _Owner, run_id: str) -> Iterator[tuple[Process, bool]]:
        """Yield a process, and whether it is new. After an exception its state is unknown, so it is killed."""
        with self._lock:
            if run_id in self._ended_runs:
                raise InterruptedError("The run has ended.")
            is_new = not self._idle[owner]
            process = Process() if is_new else self._idle[owner].pop()
            self._busy[process] = run_id
        try:
            yield process, is_new
        except BaseException:
            process.kill()
            raise
        else:
            with self._lock:
                self._idle[owner].append(process)
        finally:
            with self._lock:
                del self._busy[process]

    def end_run(self, run_id: str) -> None:
        """Kill the processes that are still working for a run, and stop the idle ones of its users' methods."""
        with self._lock:
            self._ended_runs.add(run_id)
            busy = [process for process, its_run_id in self._busy.items() if its_run_id == run_id]
            owners = [owner for owner in self._idle if owner and owner[0] == run_id]
            idle = [process for owner in owners for process in self._idle.pop(owner)]
        for process in busy:
            process.kill()
        for process in idle:  # all are asked first, so that they exit in parallel
            process.ask_to_exit()
        for process in idle:
            process.stop()


_pool = _WorkerPool()


def shut_down_pool(options: RunOptions) -> None:
    """End the work of a run. The idle processes of built-in methods stay, for the next run."""
    _pool.end_run(options.run_id)
    get_training_cache.cache_clear()


def run_guarded(task: Task, options: RunOptions) -> list[Row]:
    """Return a row for each job of a task, even if a method crashes or passes the time limit.

    Built-in methods run in this process, and so without that protection, unless ``options`` needs another process.
    """
    specs_by_owner: dict[_Owner, dict[str, MethodSpec]] = defaultdict(dict)
    for key, spec in task.specs.items():
        owner = (options.run_id, spec.method) if isinstance(spec.estimator, Plugin) else None
        specs_by_owner[owner][key] = spec
    rows: list[Row] = []
    for owner, specs in specs_by_owner.items():
        if owner is None and not options.isolate_built_in and options.time_limit_s is None:
            rows += (Row(key, task.trial, outcome) for key, outcome in run_task(replace(task, specs=specs)))
            continue
        while specs:  # after a crash, a new process takes the remaining jobs
            finished = list(_run_until_crash(replace(task, specs=specs), owner, options))
            rows += finished
            specs = dict(islice(specs.items(), len(finished), None))
    return rows


def _run_until_crash(task: Task, owner: _Owner, options: RunOptions) -> Iterator[Row]:
    """Yield the rows of a task from one process. If it dies or times out, the last row is that of the failed job."""
    limit_s = options.time_limit_s or math.inf
    start = perf_counter()
    try:
        with _pool.borrow(owner, options.run_id) as (process, is_new):
            # A reused process may have died while it was idle. Until it answers, its death is no fault of the method.
            is_to_blame = is_new
            process.call(_run_in_process, task if is_new else _strip_packed_functions(task))
            for key in task.specs:  # noqa: B007 (the handlers below need the key of the job that failed)
                message = process.receive(limit_s + _LOADING_S)
                is_to_blame, start = True, perf_counter()
                if message == _STARTED:  # a function that cannot be loaded sends its failed row at once
                    message = process.receive(limit_s)
                yield message
    except TimeoutError:
        cause = f"The trial was stopped at time_limit_s={limit_s:g}. Raise that limit to let it finish."
        yield Row(key, task.trial, make_failed_outcome(task.specs[key], task.scenario, cause, perf_counter() - start))
    except ProcessDied as death:
        if is_to_blame:
            cause = f"The trial crashed. {death}"
            yield Row(
                key, task.trial, make_failed_outcome(task.specs[key], task.scenario, cause, perf_counter() - start)
            )


def _strip_packed_functions(task: Task) -> Task:
    """Return the task for a process that has loaded its function already, so that a large network is sent only once."""
    specs = dict(task.specs)
    for key, spec in task.specs.items():
        if isinstance(spec.estimator, Plugin):
            specs[key] = replace(spec, estimator=spec.estimator.strip_data())
    return replace(task, specs=specs)


def _run_in_process(send: Send, task: Task) -> None:
    """Run a task inside the process that may die. For each job, send ``_STARTED`` and then its row."""
    estimator = next(iter(task.specs.values())).estimator
    # The first limit on threads looks at every loaded library. It comes first, so that this is not taken for a read.
    with limit_to_one_thread():
        watcher = start_watcher(estimator) if isinstance(estimator, Plugin) else None

    def on_start(spec: MethodSpec) -> None:
        if watcher:
            watcher.begin_call(spec.options)
        send(_STARTED)

    for key, outcome in run_task(task, on_start):
        reads = None
        if watcher:
            outcome = outcome._replace(
                seconds=outcome.seconds - watcher.overhead_s, online_seconds=outcome.online_seconds - watcher.overhead_s
            )
            reads = watcher.end_call()
        send(Row(key, task.trial, outcome, reads))
