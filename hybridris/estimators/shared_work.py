"""This module lets several methods share offline work, and still charges each method for the time of that work."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, TypeVar

_T = TypeVar("_T")
TimedCache = dict[Hashable, tuple[Any, float]]  # each result, with the seconds that it took to build


class SharedWork:
    """A SharedWork caches results that depend on one observation alone, so that each is built once.

    ``training_cache`` holds the results that depend only on Γ and the geometry. It may come from an earlier observation
    that had the same Γ and geometry.

    Attributes
    ----------
    offline_seconds
        The time that all requests would have taken without the cache.
    saved_seconds
        The part of that time which the cache saved. With it, a caller can charge each method in full.
    """

    def __init__(self, training_cache: TimedCache | None = None) -> None:
        self._cache: TimedCache = {}
        self._training_cache = self._cache if training_cache is None else training_cache
        self._small_cache: TimedCache = {}
        self._parts: dict[Hashable, TimedCache] = {}  # the small results of each part of the observation
        self.offline_seconds = 0.0
        self.saved_seconds = 0.0

    def get(self, key: Hashable, build: Callable[[], _T], *, training_only: bool = False, small: bool = False) -> _T:
        """Return the result for ``key``, and ``build`` it if needed.

        ``training_only`` says that it ignores Y. ``small`` says that it may be kept for every user and subcarrier.
        """
        cache = self._training_cache if training_only else self._small_cache if small else self._cache
        if key in cache:
            self.saved_seconds += cache[key][1]
        else:
            start = perf_counter()
            cache[key] = (build(), perf_counter() - start)
        value, seconds = cache[key]
        self.offline_seconds += seconds
        return value

    @contextmanager
    def open_part(self, part: Hashable) -> Iterator["SharedWork"]:
        """Yield the cache of one ``part``, such as a user. Its times count here, and its small results are kept."""
        separate = SharedWork()
        separate._small_cache = self._parts.setdefault(part, {})
        try:
            yield separate
        finally:
            separate._cache.clear()
            self.offline_seconds += separate.offline_seconds
            self.saved_seconds += separate.saved_seconds
