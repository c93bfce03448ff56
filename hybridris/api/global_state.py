"""A call in the user's own process: it shows what it has to say, and leaves that process as it was."""

import logging
import multiprocessing
import os
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TextIO, TypeVar

from hybridris.checks import InputError

P = ParamSpec("P")
T = TypeVar("T")


def plain_errors(function: Callable[P, T]) -> Callable[P, T]:
    """A fault of the caller's, or an interrupt, is raised without the pages of our own frames."""

    @wraps(function)
    def call(*arguments: P.args, **keys: P.kwargs) -> T:
        try:
            return function(*arguments, **keys)
        except (InputError, KeyboardInterrupt) as error:
            raise error.with_traceback(None) from None

    return call


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _calm_stream() -> TextIO:
    """A notebook paints the other stream red."""
    return sys.stdout if _in_notebook() else sys.stderr


def progress_stream(quiet: bool) -> TextIO | None:
    return _calm_stream() if not quiet and (_in_notebook() or sys.stderr.isatty()) else None


@contextmanager
def preserve_global_state(quiet: bool = False) -> Iterator[None]:
    """Starting a process settles Python's start method, and Dask sets variables and draws random numbers."""
    start_method = multiprocessing.get_start_method(allow_none=True)
    environment, state = dict(os.environ), random.getstate()
    try:
        with _notes_shown(quiet):
            yield
    finally:
        multiprocessing.set_start_method(start_method, force=True)
        random.setstate(state)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment.items() - os.environ.items())


@contextmanager
def _notes_shown(quiet: bool) -> Iterator[None]:
    """A note that the caller's logging would show goes there, and any other is printed.

    A level that the caller has set on the package's logger is left to decide alone.
    """
    log = logging.getLogger("hybridris")
    if quiet or log.level != logging.NOTSET:
        yield
        return
    shown_from = log.getEffectiveLevel() if log.hasHandlers() else logging.WARNING

    def passed_on(record: logging.LogRecord) -> bool:
        if record.levelno < min(shown_from, logging.WARNING):
            print(record.getMessage(), file=_calm_stream(), flush=True)
        return record.levelno >= shown_from

    log.addFilter(passed_on)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.setLevel(logging.NOTSET)
        log.removeFilter(passed_on)
