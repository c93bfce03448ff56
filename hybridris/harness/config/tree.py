"""Places in a tree of plain mappings and lists."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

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
