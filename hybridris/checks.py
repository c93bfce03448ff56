"""Turn users' values into typed dataclasses, or refuse them in one line that names the cause."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from difflib import get_close_matches
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

T = TypeVar("T")
# The minus sign, the hyphens and dashes that PDFs give for it, and its small and full-width forms.
_MINUSES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u2015\u02d7\ufe58\ufe63\uff0d", "-"))
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\.?inf)", re.ASCII | re.IGNORECASE)


class InputError(ValueError):
    """A fault in what the user gave. The command line prints it without a traceback."""


@dataclass(frozen=True)
class Between:
    """Bounds on a number, for use in ``Annotated``."""

    low: float
    high: float = math.inf
    open_low: bool = False

    def holds(self, value: float) -> bool:
        return (self.low < value if self.open_low else self.low <= value) and value <= self.high

    def __str__(self) -> str:
        low = f"above {self.low:g}" if self.open_low else f"at least {self.low:g}"
        return low if self.high == math.inf else f"{low} and at most {self.high:g}"


Count = Annotated[int, Between(1)]
Natural = Annotated[int, Between(0)]
Positive = Annotated[float, Between(0, open_low=True)]
NonNegative = Annotated[float, Between(0)]
Fraction = Annotated[float, Between(0, 1)]
Cosine = Annotated[float, Between(-1, 1)]


def unknown(what: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among ``choices``, with the nearest one and the full list."""
    names = [str(choice) for choice in choices]
    near = get_close_matches(str(name), names, n=1)
    hint = f" (did you mean {near[0]}?)" if near else ""
    return InputError(f"unknown {what} {name!r}{hint}; valid choices: {', '.join(names) or 'none'}")


def plain_minus(text: str) -> str:
    """A number that was pasted from typeset text, such as −5 or 1e–3, in ASCII. Any other text stays as it is."""
    number = text.translate(_MINUSES).strip()
    if text.isascii() or not _NUMBER.fullmatch(number):
        return text
    return re.sub(r"^-\.(?=\d)", "-0.", number)  # YAML takes -.5 for text


@cache
def _hints(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in fields(cls)}


def build(cls: type[T], values: Mapping[str, Any], prefix: str = "") -> T:
    """Make the dataclass ``cls`` from ``values``, checking each against its annotation."""
    hints = _hints(cls)  # type: ignore[arg-type]
    for key in values:
        if key not in hints:
            raise unknown("key", f"{prefix}{key}", [prefix + name for name in hints])
    return cls(**{key: convert(value, hints[key], prefix + key) for key, value in values.items()})


def convert(value: Any, hint: Any, name: str) -> Any:
    """``value`` as the type ``hint``; ``name`` is what an error calls it."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if origin in (Union, UnionType):
        (inner,) = (argument for argument in arguments if argument is not NoneType)
        return None if value is None else convert(value, inner, name)
    if origin is Annotated:
        value = convert(value, arguments[0], name)
        if not arguments[1].holds(value):
            raise InputError(f"{name} must be {arguments[1]}, not {value:g}")
        return value
    if origin is Literal:
        if value not in arguments:
            raise unknown(name, value, arguments)
        return value
    if origin is tuple:
        return _convert_tuple(value, arguments, name)
    if origin is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"{name} must be a mapping of names to values, not {value!r}")
        return {str(key): convert(item, arguments[1], f"{name}.{key}") for key, item in value.items()}
    if hint in (int, float):
        return _convert_number(value, hint, name)
    if hint is str and isinstance(value, numbers.Real) and not isinstance(value, bool):
        return str(value)
    if hint is not Any and not isinstance(value, hint):
        raise InputError(f"{name} must be {'text' if hint is str else 'true or false'}, not {value!r}")
    return value


def _convert_tuple(value: Any, hints: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list in square brackets, not {value!r}")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise InputError(f"{name} must hold {len(hints)} values, not {len(value)}")
    return tuple(convert(item, hint, name) for item, hint in zip(value, hints, strict=True))


def _convert_number(value: Any, kind: type, name: str) -> float:
    if kind is int and type(value) is int:
        return value
    try:
        number = math.nan if isinstance(value, bool) else float(plain_minus(value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise InputError(f"{name} must be a {'whole' if kind is int else 'finite'} number, not {value!r}")
    return kind(number)


def check_order(pair: tuple[float, float], name: str, *, strict: bool = False) -> None:
    """Refuse a range whose ends are the wrong way round, or equal if ``strict``."""
    if pair[0] > pair[1] or (strict and pair[0] == pair[1]):
        raise InputError(f"{name} must run from low to high, not from {pair[0]:g} to {pair[1]:g}")
