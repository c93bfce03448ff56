"""What a reader finds in a file."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

SIZE_LIMIT = 2**31  # bytes of one variable as double-precision complex numbers


@dataclass(frozen=True)
class Variable:
    size: int  # bytes once loaded
    load: Callable[[], Any]
