"""Run a task so that a method which crashes or hangs costs one estimate and no more.

Each method of a user's has processes of its own, for one run. So it shares no module or cache with another method or
with an earlier run, and whatever such a process reads was read for that method.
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
from hybridris.harness.plugins.watch import Reads, watcher_of
from hybridris.harness.trial import Outcome, Task, failed, run_task, work_on_training
from hybridris.harness.workers.process import Died, Process, Send
from hybridris.machine import one_thread

_LOADING_S = 300.0  # beyond a time limit, for what precedes an estimate: starting, importing and drawing
_STARTED = "started"
_Owner = tuple[str, str] | None  # a run and a user's method; None for the built-in methods of any run


class Row(NamedTuple):
    job: str
    trial: int
    outcome: Outcome
    reads: Reads | None = None


@dataclass(frozen=True)
class RunOptions:
    """On which a run's tasks are done."""

    time_limit_s: float | None = None
    apart: bool = False  # whether built-in methods leave the calling process even without a limit
    run: str = field(default_factory=lambda: uuid4().hex)


class _Crew:
    """The processes that this one has started."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: dict[_Owner, list[Process]] = defaultdict(list)
        self._busy: dict[Process, str] = {}
        self._ended: set[str] = set()

    @contextmanager
    def lent(self, owner: _Owner, run: str) -> Iterator[tuple[Process, bool]]:
        """A process, and whether it is new. One that is left in an unknown state is killed."""
        with self._lock:
            if run in self._ended:
                raise InterruptedError("the run has ended")
            is_new = not self._idle[owner]
            process = Process() if is_new else self._idle[owner].pop()
            self._busy[process] = run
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

    def dismiss(self, run: str) -> None:
        with self._lock:
            self._ended.add(run)
            busy = [process for process, its_run in self._busy.items() if its_run == run]
            idle = [one for owner in list(self._idle) if owner and owner[0] == run for one in self._idle.pop(owner)]
        for process in busy:
            process.kill()
        for process in idle:
            process.release()
        for process in idle:
            process.stop()


_crew = _Crew()


def shut_down_pool(terms: RunOptions) -> None:
    """End a run's work. The processes of built-in methods stay, for the next run."""
    _crew.dismiss(terms.run)
    work_on_training.cache_clear()


def run_guarded(task: Task, terms: RunOptions) -> list[Row]:
    parts: dict[_Owner, dict[str, MethodSpec]] = defaultdict(dict)
    for key, spec in task.specs.items():
        parts[(terms.run, spec.method) if isinstance(spec.estimator, Plugin) else None][key] = spec
    rows: list[Row] = []
    for owner, specs in parts.items():
        if owner is None and not terms.apart and terms.time_limit_s is None:
            rows += (Row(key, task.trial, outcome) for key, outcome in run_task(replace(task, specs=specs)))
            continue
        while specs:
            rows += (done := list(_until_death(replace(task, specs=specs), owner, terms)))
            specs = dict(islice(specs.items(), len(done), None))
    return rows


def _until_death(task: Task, owner: _Owner, terms: RunOptions) -> Iterator[Row]:
    """The rows of one process. If it dies, the last is that of the estimate in hand."""
    limit, start = terms.time_limit_s or math.inf, perf_counter()
    try:
        with _crew.lent(owner, terms.run) as (process, is_new):
            is_to_blame = is_new
            process.call(_work, task if is_new else _lightened(task))
            for key in task.specs:  # noqa: B007 (the key in hand is that of a failure)
                row = process.receive(limit + _LOADING_S)
                is_to_blame, start = True, perf_counter()
                yield process.receive(limit) if row == _STARTED else row
    except TimeoutError:
        cause = f"stopped at time_limit_s={limit:g}"
        yield Row(key, task.trial, failed(task.specs[key], cause, perf_counter() - start))
    except Died as death:
        if is_to_blame:  # otherwise it had died while idle
            yield Row(key, task.trial, failed(task.specs[key], f"crashed: {death}", perf_counter() - start))


def _lightened(task: Task) -> Task:
    """A process keeps its function, so a large network travels to it once."""
    specs = {
        key: replace(spec, estimator=spec.estimator.unloaded()) if isinstance(spec.estimator, Plugin) else spec
        for key, spec in task.specs.items()
    }
    return replace(task, specs=specs)


def _work(send: Send, task: Task) -> None:
    """In the process that may die."""
    plugin = next(iter(task.specs.values())).estimator
    with one_thread():  # its first use looks at every loaded library, which is no read of the function's
        watcher = watcher_of(plugin) if isinstance(plugin, Plugin) else None

    def ready(spec: MethodSpec) -> None:
        if watcher:
            watcher.expect(spec.options)
        send(_STARTED)

    for key, outcome in run_task(task, ready):
        if watcher:
            spent = watcher.seconds
            outcome = outcome._replace(seconds=outcome.seconds - spent, online_seconds=outcome.online_seconds - spent)
        send(Row(key, task.trial, outcome, watcher.reads() if watcher else None))
