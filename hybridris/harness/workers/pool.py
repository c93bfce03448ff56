"""This module runs a task so that a method which crashes or hangs costs one estimate and no more.

Each plug-in has processes of its own, which last for one run. It thus shares no module or cache with another plug-in
or with an earlier run, and whatever such a process reads was read for that plug-in. A task goes first to the user's
channel model and training design, then to the methods, and then to the user's metrics.
"""

import logging
import math
import re
import threading
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from time import perf_counter
from typing import Any, NamedTuple
from uuid import uuid4

from hybridris.checks import InputError
from hybridris.estimators.registry import BOUND
from hybridris.estimators.result import Estimate
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.plugins.calls import Call, describe_error
from hybridris.harness.plugins.function import Plugin, load_function
from hybridris.harness.plugins.metrics import compute_score
from hybridris.harness.plugins.sources import draw_from_design, draw_from_model
from hybridris.harness.plugins.watch import Reads, start_watcher
from hybridris.harness.trial import Outcome, Task, get_block_scenario, get_training_cache, make_failed_outcome, run_task
from hybridris.harness.workers.process import Process, ProcessDied, Send
from hybridris.machine import limit_to_one_thread

_LOADING_S = 300.0  # allowed on top of a time limit, for starting a process, importing, and drawing the trial
_STARTED = "started"  # a process sends this when a method begins, which starts the clock of the time limit
# Whom a process works for: the id of a run and the name of a plug-in, or None for all built-in methods.
_Owner = tuple[str, str] | None


class Row(NamedTuple):
    """A Row is the result of one job in one trial, as it goes into the store."""

    job_key: str
    trial: int
    outcome: Outcome
    reads: Reads | None = None  # the files that the user's method, model and design depend on
    scores: tuple[tuple[str, float, Reads], ...] = ()  # the key, the value and the files of each of the user's metrics


class Finished(NamedTuple):
    """A Finished holds all that a task has produced. The rows are stored even if there is an error."""

    rows: list[Row]
    notes: tuple[str, ...] = ()
    error: str = ""  # why a model, a design or a metric failed, which ends the run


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
    def borrow(self, owner: _Owner, run_id: str, keep: bool = True) -> Iterator[Process]:
        """Yield a process, and ``keep`` it for later. After an exception its state is unknown, so it is killed."""
        with self._lock:
            if run_id in self._ended_runs:
                raise InterruptedError("The run has ended.")
            process = self._idle[owner].pop() if keep and self._idle[owner] else Process()
            self._busy[process] = run_id
        try:
            yield process
        except BaseException:
            process.kill()
            raise
        else:
            if keep:
                with self._lock:
                    self._idle[owner].append(process)
            else:
                process.stop()
        finally:
            with self._lock:
                del self._busy[process]

    def end_run(self, run_id: str) -> None:
        """Kill the processes that are still working for a run, and stop the idle ones of its plug-ins."""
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


def run_guarded(task: Task, options: RunOptions) -> Finished:
    """Return a row for each job of a task, even if a method crashes or passes the time limit."""
    try:
        task, reads, notes = complete_task(task, options)
    except InputError as error:
        return Finished([], error=str(error))
    rows, cause = [], ""
    for row, estimate in _run_methods(task, options):
        spec = task.specs[row.job_key]
        rows.append(row._replace(reads=spec.declared | reads | (row.reads or {})))
        if spec.estimator != BOUND and not cause:
            try:
                rows[-1] = add_scores(rows[-1], estimate, spec.method, task, options)
            except InputError as error:
                cause = str(error)
    return Finished(rows, notes, cause)


# Models, designs, metrics and learning


def complete_task(task: Task, options: RunOptions) -> tuple[Task, Reads, tuple[str, ...]]:
    """Return the task with what the user's model and design draw for it, the files that they read, and notes."""
    blocks, where = [dict(given) for given in (task.given, *task.earlier)], f"in {task.describe()}"
    requests: list[tuple[int, Call, Callable[..., Any]]] = []
    if task.model:
        requests.append((0, task.model, draw_from_model))
    for age in range(len(blocks)):
        if task.design:
            requests.append((age, task.design, partial(draw_from_design, age=age)))
    reads: Reads = {}
    notes: list[str] = []
    for age, call, step in requests:
        arguments = (get_block_scenario(task.scenario, age), task.seed, task.trial)
        (given, own_notes), own_reads = call_plugin(call, step, arguments, where, options)
        blocks[age] |= given
        reads |= own_reads
        notes += own_notes if call is task.model else [f"{call.title}: {note}" for note in own_notes]
    return replace(task, given=blocks[0], earlier=tuple(blocks[1:]), model=None, design=None), reads, tuple(notes)


def complete_tasks(tasks: Iterable[Task]) -> Generator[tuple[Task, RunOptions], None, None]:
    """Yield each task completed, for a caller that draws trials outside a run, with the options of that work."""
    options, shown = RunOptions(), set[str]()
    try:
        for task in tasks:
            completed, _, notes = complete_task(task, options)
            show_new_notes(notes, shown)
            yield completed, options
    finally:
        _pool.end_run(options.run_id)


def show_new_notes(notes: Iterable[str], shown: set[str]) -> None:
    """Log each note, unless it differs only in its numbers from one that was ``shown``."""
    for note in notes:
        if (words := re.sub(r"[\d.]+", "", note)) not in shown:
            shown.add(words)
            logging.getLogger("hybridris").warning("note: %s", note)


def add_scores(row: Row, estimate: Estimate | None, method: str, task: Task, options: RunOptions) -> Row:
    """Return a row with the user's metrics of its estimate. A trial that failed has none."""
    arguments, where = (replace(task, specs={}, metrics=()), estimate), f"on {method} in {task.describe()}"
    scores = [(call.key, *call_plugin(call, compute_score, arguments, where, options)) for call in task.metrics]
    return row._replace(scores=tuple(scores))


def call_plugin(
    call: Call,
    step: Callable[..., Any],
    arguments: tuple[Any, ...],
    where: str,
    options: RunOptions,
    once: bool = False,
) -> tuple[Any, Reads]:
    """Return ``step(function, *arguments)`` from a process of the plug-in's own, and the files that it depends on.

    Any failure is an InputError that names the plug-in and ``where`` it failed. With ``once``, the process then ends.
    """
    while True:
        is_to_blame = False
        try:
            with _pool.borrow((options.run_id, call.key), options.run_id, keep=not once) as process:
                is_to_blame = not process.loaded  # a reused process may have died while it was idle
                process.call(_call_in_process, replace(call, plugin=_strip(call.plugin, process)), step, arguments)
                process.loaded.add(call.plugin.digest)
                process.receive()
                is_to_blame = True
                result, reads = process.receive()
                return result, call.declared | reads
        except ProcessDied as death:
            if is_to_blame:
                raise InputError(f"{call.title} crashed {where}. {death}") from None
        except InputError as error:
            raise InputError(f"{call.title} failed {where}. {error}") from None


def _call_in_process(send: Send, call: Call, step: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
    send(_STARTED)
    # The first limit on threads looks at every loaded library. It comes first, so that this is not taken for a read.
    with limit_to_one_thread():
        watcher = start_watcher(call.plugin)
        try:
            function = load_function(call.plugin)
            watcher.begin_call(call.options)
            result = step(function, deepcopy(call.options), *arguments)
        except BaseException as error:
            raise InputError(describe_error(error)) from None
    send((result, watcher.end_call()))


def _strip(plugin: Plugin, process: Process) -> Plugin:
    """Return a plug-in as ``process`` needs it, so that a large network is sent only once."""
    return plugin.strip_data() if plugin.digest in process.loaded else plugin


# Methods


def _run_methods(task: Task, options: RunOptions) -> Iterator[tuple[Row, Estimate | None]]:
    """Yield the row of each job, with its estimate if a metric needs that.

    Built-in methods run in this process, and so without protection, unless ``options`` needs another process.
    """
    specs_by_owner: dict[_Owner, dict[str, MethodSpec]] = defaultdict(dict)
    for key, spec in task.specs.items():
        specs_by_owner[(options.run_id, spec.method) if spec.plugin else None][key] = spec
    keep = bool(task.metrics)
    for owner, specs in specs_by_owner.items():
        if owner is None and not options.isolate_built_in and options.time_limit_s is None:
            results = list(run_task(replace(task, specs=specs), keep))
            yield from ((Row(key, task.trial, outcome), estimate) for key, outcome, estimate in results)
            continue
        while specs:  # after a crash, a new process takes the remaining jobs
            finished = list(_run_until_crash(replace(task, specs=specs, metrics=()), owner, options, keep))
            yield from finished
            specs = dict(islice(specs.items(), len(finished), None))


def _run_until_crash(
    task: Task, owner: _Owner, options: RunOptions, keep: bool
) -> Iterator[tuple[Row, Estimate | None]]:
    """Yield the rows of a task from one process. If it dies or times out, the last row is that of the failed job."""
    limit_s = options.time_limit_s or math.inf
    start = perf_counter()
    try:
        with _pool.borrow(owner, options.run_id) as process:
            # A reused process may have died while it was idle. Until it answers, its death is no fault of the method.
            is_to_blame = not process.loaded
            specs = {key: _strip_method(spec, process) for key, spec in task.specs.items()}
            process.call(_run_in_process, replace(task, specs=specs), keep)
            for key, spec in task.specs.items():  # noqa: B007 (the handlers below need the key of the job that failed)
                message = process.receive(limit_s + _LOADING_S)
                is_to_blame, start = True, perf_counter()
                if message == _STARTED:  # a function that cannot be loaded sends its failed row at once
                    plugin = spec.trained or spec.plugin
                    process.loaded.add(plugin.digest if plugin else "")
                    message = process.receive(limit_s)
                yield message
            return
    except TimeoutError:
        cause = f"The trial was stopped at time_limit_s={limit_s:g}. Raise that limit to let it finish."
    except ProcessDied as death:
        if not is_to_blame:
            return
        cause = f"The trial crashed. {death}"
    yield Row(key, task.trial, make_failed_outcome(task.specs[key], task.scenario, cause, perf_counter() - start)), None


def _strip_method(spec: MethodSpec, process: Process) -> MethodSpec:
    """Return a method as ``process`` needs it. Of one that has been trained, it never needs the untrained pickle."""
    estimator = spec.estimator
    if spec.learning and spec.trained:
        learning = replace(spec.learning, plugin=spec.learning.plugin.strip_data())
        estimator = learning.plugin if isinstance(estimator, Plugin) else estimator
        return replace(spec, estimator=estimator, learning=learning, trained=_strip(spec.trained, process))
    return replace(spec, estimator=_strip(estimator, process)) if isinstance(estimator, Plugin) else spec


def _run_in_process(send: Send, task: Task, keep: bool) -> None:
    """Run a task inside the process that may die. For each job, send ``_STARTED`` and then its row and estimate."""
    plugin = next(iter(task.specs.values())).plugin
    with limit_to_one_thread():  # as in ``_call_in_process``
        watcher = start_watcher(plugin) if plugin else None

    def on_start(spec: MethodSpec) -> None:
        if watcher:
            watcher.begin_call(spec.options)
        send(_STARTED)

    for key, outcome, estimate in run_task(task, keep, on_start):
        reads = None
        if watcher:
            outcome = outcome._replace(
                seconds=outcome.seconds - watcher.overhead_s, online_seconds=outcome.online_seconds - watcher.overhead_s
            )
            reads = watcher.end_call()
        send((Row(key, task.trial, outcome, reads), estimate))
