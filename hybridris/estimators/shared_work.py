"""Offline work that several methods can share, with honest accounts of its time."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")
Built = dict[Hashable, tuple[Any, float]]  # each result with the seconds that it took


class SharedWork:
    """Results that depend on one observation alone, each built once.

    ``offline_seconds`` adds up what every request would have cost on its own, and ``saved_seconds`` the part of that
    which was not spent, so that a caller can charge each method in full. ``of_training`` holds what depends on Γ and
    the geometry alone, and may be that of an earlier observation with the same.
    """

    def __init__(self, of_training: Built | None = None) -> None:
        self._built: Built = {}
        self._of_training = self._built if of_training is None else of_training
        self.offline_seconds = 0.0
        self.saved_seconds = 0.0

    def get(self, key: Hashable, build: Callable[[], T], *, of_training: bool = False) -> T:
        built = self._of_training if of_training else self._built
        if key in built:
            self.saved_seconds += built[key][1]
        else:
            start = perf_counter()
            built[key] = (build(), perf_counter() - start)
        value, seconds = built[key]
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
