"""Places in a tree of plain mappings and lists.

The limits on a config. Each is far above real use, and low enough that a refusal comes at once.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from hybridris.checks import InputError

MAX_TRIALS = 10_000_000
MAX_POINTS = 100_000  # of one sweep
MAX_ESTIMATES = 1_000_000_000  # trials × points × methods, of one run
MAX_RUNS = 10_000  # of a multirun
MAX_COMMAND_POINTS = 1_000_000  # of all the runs of a command, whose plans are held together
MAX_DEPTH = 64  # of nested lists and mappings, and of a chain of interpolations
MAX_NODES = 250_000  # keys and values, with aliases and interpolations expanded; the longest axis must fit
MAX_BYTES = 8_000_000  # of a YAML file, and the characters that it expands to
MAX_INTERPOLATION = 10_000  # characters of a text that needs OmegaConf's parser, which is slow
MAX_PARTS = 500  # files that the `defaults` lists of one run bring in


def check_limit(count: int, limit: int, subject: object, unit: str) -> None:
    """For a count that is known in full."""
    if count > limit:
        shown = f"{count:,}" if count < 10**18 else "more than 1e18"
        raise InputError(f"{subject} has {shown} {unit}, over the limit of {limit:,}")


def too_deep(subject: object) -> InputError:
    return InputError(f"{subject} is nested deeper than the limit of {MAX_DEPTH} levels")


class Budget:
    """Counts what a config expands to, and stops as soon as that is too much."""

    def __init__(self, subject: object) -> None:
        self.subject, self.nodes, self.characters = subject, 0, 0

    def spend(self, nodes: int, characters: int = 0) -> None:
        self.nodes += nodes
        self.characters += characters
        if self.nodes > MAX_NODES:
            raise InputError(f"{self.subject} expands to more than the limit of {MAX_NODES:,} keys and values")
        if self.characters > MAX_BYTES:
            raise InputError(f"{self.subject} expands to more than the limit of {MAX_BYTES:,} characters")

    def spend_on(self, value: Any, depth: int = 0) -> None:
        """``depth`` is the number of lists and mappings around ``value``."""
        if not isinstance(value, dict | list | tuple):
            self.spend(1, len(value) if isinstance(value, str) else 0)
            return
        if depth >= MAX_DEPTH:
            raise too_deep(self.subject)
        items = [*value, *value.values()] if isinstance(value, dict) else value
        others = [item for item in items if not isinstance(item, (int, float))]
        self.spend(1 + len(items) - len(others))
        for item in others:
            self.spend_on(item, depth + 1)


Place = tuple[Any, ...]  # the keys from the root down
MISSING = "???"  # OmegaConf's mark for a value that is still to be given


@dataclass(frozen=True, slots=True)
class Fixed:
    """A part of a tree that is resolved already, so that ``${`` in it is only text."""

    value: Any


@lru_cache(maxsize=4096)
def place_of(key: str) -> Place:
    """From ``a.b.0`` or ``a.b[0]``."""
    return tuple(re.findall(r"[^.\[\]]+", key))


def dotted(place: Place) -> str:
    return ".".join(map(str, place))


def key_in(node: Any, part: Any) -> Any:
    """The key or index of ``node`` that ``part`` names, or None."""
    if isinstance(node, dict) and part in node:
        return part
    if not re.fullmatch(r"-?[0-9]{1,18}", str(part)):
        return None
    if isinstance(node, list | tuple):
        return int(part) % len(node) if -len(node) <= int(part) < len(node) else None
    return int(part) if isinstance(node, dict) and int(part) in node else None


def same(one: Any, other: Any) -> bool:
    """Equal, and of the same types: 1, 1.0 and true are three values to a user's function."""
    if one is other:
        return True
    if type(one) is not type(other) or one != other:
        return False
    if isinstance(one, dict):
        return all(map(same, one.items(), other.items()))
    return all(map(same, one, other)) if isinstance(one, list | tuple) else True


def plain(value: Any) -> Any:
    """A copy, in the types that YAML has."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return str(value) if isinstance(value, str) else value
