"""This module has the limits on a config, and the helpers for its tree of plain mappings and lists."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hybridris.checks import InputError

# Each limit is far above real use, and low enough that a refusal comes at once.
MAX_TRIALS = 10_000_000
MAX_POINTS = 100_000  # of one sweep
MAX_ESTIMATES = 1_000_000_000  # trials × points × methods, of one run
MAX_RUNS = 10_000  # of a multirun
MAX_COMMAND_POINTS = 1_000_000  # of all the runs of a command, whose plans are in memory together
MAX_DEPTH = 64  # of nested lists and mappings, and of a chain of interpolations
MAX_NODES = 250_000  # keys and values, with aliases and interpolations expanded; the longest axis must fit
MAX_BYTES = 8_000_000  # of a YAML file, and the characters that it expands to
MAX_INTERPOLATION = 10_000  # characters of a text that needs OmegaConf's parser, which is slow
MAX_INCLUDES = 500  # files that the `defaults` lists of one run include

MISSING = "???"  # OmegaConf's mark for a value that must still be given

Tree = dict[str, Any]
Place = tuple[Any, ...]  # the keys that lead from the root of a tree to one value


@dataclass(frozen=True, slots=True)
class Resolved:
    """A Resolved wraps a part of a tree that needs no more resolving, so that ``${`` in it is only text."""

    value: Any


@lru_cache(maxsize=4096)
def split_key(key: str) -> Place:
    """Split a key such as ``a.b.0`` or ``a.b[0]`` into its parts."""
    return tuple(re.findall(r"[^.\[\]]+", key))


def join_key(place: Place) -> str:
    """Join the parts of a place into a key such as ``a.b.0``."""
    return ".".join(map(str, place))


def find_key(node: Any, part: Any) -> Any:
    """Return the key or index of ``node`` that ``part`` names, or None. The text "1" can name the number 1."""
    if isinstance(node, dict) and part in node:
        return part
    if not re.fullmatch(r"-?[0-9]{1,18}", str(part)):
        return None
    number = int(part)
    if isinstance(node, list | tuple) and -len(node) <= number < len(node):
        return number % len(node)
    if isinstance(node, dict) and number in node:
        return number
    return None


def is_same(one: Any, other: Any) -> bool:
    """Return whether two values are equal and of the same types. To a user's function, 1, 1.0 and true differ."""
    if one is other:
        return True
    if type(one) is not type(other) or one != other:
        return False
    if isinstance(one, dict):
        return all(map(is_same, one.items(), other.items()))
    if isinstance(one, list | tuple):
        return all(map(is_same, one, other))
    return True


def copy_plain(value: Any) -> Any:
    """Return a deep copy in the types that YAML has: lists for tuples, and ``str`` for its subclasses."""
    if isinstance(value, dict):
        return {key: copy_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [copy_plain(item) for item in value]
    return str(value) if isinstance(value, str) else value


def check_limit(count: int, limit: int, subject: object, unit: str) -> None:
    """Check a count that is known in full. The error is a sentence that starts with ``subject``."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else "more than 1e18"
        raise InputError(f"{subject} has {shown} {unit}, which is over the limit of {limit:,}. Use fewer.")


def make_depth_error(subject: object) -> InputError:
    return InputError(f"{subject} is nested deeper than the limit of {MAX_DEPTH} levels.")


class Budget:
    """A Budget counts what a config expands to, and refuses the config as soon as that is too much."""

    def __init__(self, subject: object) -> None:
        self._subject = subject  # starts the sentence of an error
        self._nodes = 0
        self._characters = 0

    def spend(self, nodes: int, characters: int = 0) -> None:
        self._nodes += nodes
        self._characters += characters
        if self._nodes > MAX_NODES:
            raise InputError(f"{self._subject} expands to more than the limit of {MAX_NODES:,} keys and values.")
        if self._characters > MAX_BYTES:
            raise InputError(f"{self._subject} expands to more than the limit of {MAX_BYTES:,} characters.")

    def spend_on(self, value: Any, depth: int = 0) -> None:
        """Count everything in ``value``, which lies inside ``depth`` lists and mappings."""
        if not isinstance(value, dict | list | tuple):
            self.spend(1, len(value) if isinstance(value, str) else 0)
            return
        if depth >= MAX_DEPTH:
            raise make_depth_error(self._subject)
        items = [*value, *value.values()] if isinstance(value, dict) else value
        # The numbers are counted all at once, since an axis may hold very many.
        others = [item for item in items if not isinstance(item, (int, float))]
        self.spend(1 + len(items) - len(others))
        for item in others:
            self.spend_on(item, depth + 1)


def find_texts(value: Any) -> Iterator[str]:
    """Yield every text and path in a part of a config, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from find_texts(item)
    elif isinstance(value, str | os.PathLike):
        yield os.fspath(value)
