"""Offline work that several methods can share, with honest accounts of its time."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")


class SharedWork:
    """Results that depend on one observation alone, each built once.

    ``offline_seconds`` adds up what every request would have cost on its own, and ``saved_seconds`` the part of that
    which was not spent, so that a caller can charge each method in full.
    """

    def __init__(self) -> None:
        self._built: dict[Hashable, tuple[Any, float]] = {}
        self.offline_seconds = 0.0
        self.saved_seconds = 0.0

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        if key in self._built:
            self.saved_seconds += self._built[key][1]
        else:
            start = perf_counter()
            self._built[key] = (build(), perf_counter() - start)
        value, seconds = self._built[key]
        self.offline_seconds += seconds
        return value

    @contextmanager
    def aside(self) -> Iterator["SharedWork"]:
        """For another observation, such as a part of this one. Its times count here, and its results are let go."""
        other = SharedWork()
        try:
            yield other
        finally:
            other._built.clear()
            self.offline_seconds += other.offline_seconds
            self.saved_seconds += other.saved_seconds
