"""This module holds every use of the private parts of loky, the process library inside joblib.

A loky process suits us better than one of ``multiprocessing``: it starts a fresh Python with environment variables of
its own, and does not run the user's script again. joblib does not promise these names, so pyproject.toml caps its
version. Before you raise that cap, run tests/harness/test_runner.py with the new joblib.
"""

from collections.abc import Callable
from multiprocessing.process import BaseProcess
from typing import Any

from joblib.externals.loky.backend.process import LokyProcess
from joblib.externals.loky.backend.spawn import get_preparation_data


def make_process(target: Callable[..., None], arguments: tuple[Any, ...], environment: dict[str, str]) -> BaseProcess:
    """Return a daemon process that will call ``target(*arguments)``, with ``environment`` added to our variables."""
    return LokyProcess(target=target, args=arguments, daemon=True, env=environment)


def start_resource_trackers() -> None:
    """Start the helper processes that loky and Python would otherwise start together with the first process."""
    get_preparation_data("", False)
