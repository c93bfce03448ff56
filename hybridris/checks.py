"""This module checks users' values against type annotations, and refuses a wrong one in one line."""

import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

_T = TypeVar("_T")
# The minus sign, the hyphens and dashes that PDFs give for it, and its small and full-width forms.
_MINUSES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u2015\u02d7\ufe58\ufe63\uff0d", "-"))
_NUMBER = re.compile(r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\.?inf)", re.ASCII | re.IGNORECASE)
_UNIT = re.compile(r"_(?:db|deg|hz|m|s|turns)$")  # the end of a key, which users often leave out
_LETTERS_PER_SLIP = 4  # with more typing slips than this allows, unrelated names start to match


class InputError(ValueError):
    """An InputError is a fault in what the user gave. The command line prints it without a traceback."""


@dataclass(frozen=True)
class Between:
    """A Between holds the bounds of a number, for use in ``Annotated``."""

    low: float
    high: float = math.inf
    open_low: bool = False  # whether ``low`` itself is excluded

    def __contains__(self, value: float) -> bool:
        is_above = self.low < value if self.open_low else self.low <= value
        return is_above and value <= self.high

    def __str__(self) -> str:
        low = f"above {self.low:g}" if self.open_low else f"at least {self.low:g}"
        return low if self.high == math.inf else f"{low} and at most {self.high:g}"


Count = Annotated[int, Between(1)]
Natural = Annotated[int, Between(0)]
Positive = Annotated[float, Between(0, open_low=True)]
NonNegative = Annotated[float, Between(0)]
Fraction = Annotated[float, Between(0, 1)]
Cosine = Annotated[float, Between(-1, 1)]


def build(cls: type[_T], values: Mapping[str, Any], prefix: str = "") -> _T:
    """Make the dataclass ``cls`` from ``values``, and check each value against its annotation.

    A key may be an alias of a field. An error puts ``prefix`` before the key, as in ``plot.y``.
    """
    hints, aliases = _find_hints(cls), get_aliases(cls)  # type: ignore[arg-type]
    checked = {}
    for key, value in values.items():
        if key not in hints and key not in aliases:
            raise make_unknown_error("key", f"{prefix}{key}", [prefix + name for name in (*hints, *aliases)])
        # A config has already replaced an alias, so an error gives both names.
        name = prefix + key + "".join(f" (or {alias})" for alias in aliases if aliases[alias] == key)
        checked[key] = convert(value, hints[aliases.get(key, key)], name)
    return cls(**replace_aliases(checked, aliases, prefix))


def get_aliases(cls: type) -> Mapping[str, str]:
    """Return the second names of the fields of a dataclass, each with the field that it stands for."""
    return getattr(cls, "ALIASES", {})


def replace_aliases(values: dict[str, Any], aliases: Mapping[str, str], prefix: str = "") -> dict[str, Any]:
    """Return ``values`` with each alias among its keys replaced. Refuse a field that is given under both names."""
    if not any(alias in values for alias in aliases):
        return values
    for alias, name in aliases.items():
        if alias in values and name in values:
            raise InputError(f"{prefix}{alias} and {prefix}{name} are two names of one setting. Give only {alias}.")
    return {aliases.get(key, key): value for key, value in values.items()}


@cache
def _find_hints(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in fields(cls)}


def convert(value: Any, hint: Any, name: str) -> Any:
    """Return ``value`` as the type ``hint``, or refuse it. An error calls the value ``name``."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if origin in (Union, UnionType):
        if value is None and NoneType in arguments:
            return None
        choices = [argument for argument in arguments if argument is not NoneType]
        # Of a single value and a list, the one is taken that has the form of the value.
        fitting = (choice for choice in choices if (get_origin(choice) is tuple) == isinstance(value, list | tuple))
        return convert(value, next(fitting, choices[0]), name)
    if origin is Annotated:
        inner, bounds = arguments[:2]
        value = convert(value, inner, name)
        if value not in bounds:
            raise InputError(f"{name} must be {bounds}, not {value:g}.")
        return value
    if origin is Literal:
        if value not in arguments:
            raise make_unknown_error(f"value of {name}", value, arguments)
        return value
    if origin is tuple:
        return _convert_tuple(value, arguments, name)
    if origin is dict:
        if not isinstance(value, Mapping):
            raise InputError(f"{name} must be a mapping of names to values, not {value!r}.")
        return {str(key): convert(item, arguments[1], f"{name}.{key}") for key, item in value.items()}
    if hint in (int, float):
        return _convert_number(value, hint, name)
    if hint is str and isinstance(value, numbers.Real) and not isinstance(value, bool):
        return str(value)
    if hint is not Any and not isinstance(value, hint):
        expected = "text" if hint is str else "true or false"
        raise InputError(f"{name} must be {expected}, not {value!r}.")
    return value


def _convert_tuple(value: Any, hints: tuple[Any, ...], name: str) -> tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise InputError(f"{name} must be a list in square brackets, not {value!r}.")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise InputError(f"{name} must hold {len(hints)} values, not {len(value)}.")
    return tuple(convert(item, hint, name) for item, hint in zip(value, hints, strict=True))


def _convert_number(value: Any, kind: type, name: str) -> float:
    if kind is int and type(value) is int:  # a float would round a large seed
        return value
    try:
        number = float(normalize_minus(value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number) or (kind is int and not number.is_integer()):
        expected = "whole" if kind is int else "finite"
        raise InputError(f"{name} must be a {expected} number, not {value!r}.")
    return kind(number)


def normalize_minus(text: str) -> str:
    """Return a number that was pasted from typeset text, such as −5 or 1e–3, in ASCII. Other text is not changed."""
    number = text.translate(_MINUSES).strip()
    if text.isascii() or not _NUMBER.fullmatch(number):
        return text
    return re.sub(r"^-\.(?=\d)", "-0.", number)  # YAML reads -.5 as text


def check_order(pair: tuple[float, float], name: str, *, strict: bool = False) -> None:
    """Check that a range runs from low to high. If ``strict``, its ends must also differ."""
    if pair[0] > pair[1] or (strict and pair[0] == pair[1]):
        raise InputError(f"{name} must run from low to high, not from {pair[0]:g} to {pair[1]:g}.")


def format_shape(shape: Iterable[int]) -> str:
    """Return the shape of an array for a message, such as "64 × 80" or "a scalar"."""
    return " × ".join(map(str, shape)) or "a scalar"


def make_unknown_error(what: str, name: object, choices: Iterable[object]) -> InputError:
    """Return the error for a ``name`` that is not among ``choices``. ``what`` is its kind, such as "method".

    The message lists the choices, and suggests one if ``name`` looks like a mistyped form of it.
    """
    names = [str(choice) for choice in choices]
    sentences = [f"{name!r} is not a known {what}."]
    intended = _guess_intended(str(name), names)
    if intended is not None:
        sentences.append(f"Did you mean {intended}?")
    if names:
        sentences.append(f"The valid choices are: {', '.join(names)}.")
    else:
        sentences.append("There is none to choose from.")
    return InputError(" ".join(sentences))


def _guess_intended(name: str, choices: list[str]) -> str | None:
    """Return the choice that is the fewest typing slips away from ``name``, or None if no choice is close.

    Case, hyphens and underscores are ignored, and so is a missing unit, as in ``snr`` for ``snr_db``.
    """
    prefix = name[: name.rfind(".") + 1]  # such as "scenario.", which would make all keys look alike
    slips = {}
    for choice in choices:
        shared = prefix if choice.startswith(prefix) else ""
        typed, meant = name.removeprefix(shared), choice.removeprefix(shared)
        slips[choice] = min(_count_slips(typed, meant), _count_slips(typed, _UNIT.sub("", meant)))
    close = [choice for choice in choices if slips[choice] < math.inf]
    return min(close, key=slips.__getitem__, default=None)


def _count_slips(typed: str, meant: str) -> float:
    """Count the letters that are added, missing, wrong or swapped. Return infinity if they are too many."""
    typed, meant = (re.sub(r"[-_ ]", "", name.lower()) for name in (typed, meant))
    shorter, longer = sorted((len(typed), len(meant)))
    # One slip turns a name of one or two letters into any other.
    allowed = max(1, shorter // _LETTERS_PER_SLIP) if longer > 2 else 0
    if longer - shorter > allowed:
        return math.inf
    # The Damerau-Levenshtein distance: table[i][j] is that between typed[:i] and meant[:j].
    table = [[i + j for j in range(len(meant) + 1)] for i in range(len(typed) + 1)]
    for i in range(1, len(typed) + 1):
        for j in range(1, len(meant) + 1):
            is_wrong = typed[i - 1] != meant[j - 1]
            table[i][j] = min(table[i - 1][j] + 1, table[i][j - 1] + 1, table[i - 1][j - 1] + is_wrong)
            if i > 1 and j > 1 and typed[i - 2 : i] == meant[j - 2 : j][::-1]:
                table[i][j] = min(table[i][j], table[i - 2][j - 2] + 1)
    return table[-1][-1] if table[-1][-1] <= allowed else math.inf
