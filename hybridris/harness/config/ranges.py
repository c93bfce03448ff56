"""An axis written as Hydra's ``range(-10,21,5)``, as MATLAB's ``-10:5:20``, or as ``-10,0,10``."""

import math
import re
from fractions import Fraction
from typing import Any

from hybridris.checks import InputError, plain_minus
from hybridris.harness.config.limits import MAX_POINTS, check_limit

_NUMBER = r"\s*+[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?\s*+"
_CALL = rf"\s*+range\({_NUMBER}(?:,{_NUMBER}){{0,2}}\)\s*+"
_TERM = rf"(?:{_CALL}|{_NUMBER}(?::{_NUMBER})*+|\s*+null\s*+)"
_AXIS = re.compile(rf"{_TERM}(?:,{_TERM})*+", re.ASCII)
_TERMS = re.compile(r"range\([^)]*\)|[^,\s][^,]*")
_OPEN_CALL = re.compile(rf"range\({_NUMBER}", re.ASCII)  # what YAML leaves of one inside square brackets
_WHOLE = re.compile(r"[-+]?\d{1,300}")


class Bare(str):
    """Unquoted text that looks like an axis. It is one under ``sweep``, and text anywhere else."""


def _in_ascii(text: str) -> str:
    return text if text.isascii() else "".join(plain_minus(f"{one}1")[:-1] or " " for one in text)


def is_axis(text: str) -> bool:
    """Whether it holds only numbers, ranges and ``null``, with commas between them."""
    return _AXIS.fullmatch(_in_ascii(text)) is not None


def marked(text: str) -> str:
    """Unquoted text, as ``Bare`` if it could be an axis."""
    is_call = text.startswith("range(") and _OPEN_CALL.fullmatch(_in_ascii(text))
    return Bare(text) if is_call or (any(sign in text for sign in ":,(") and is_axis(text)) else text


def terms_of(text: str) -> list[Any]:
    """The numbers of an axis, and its ranges as they were written."""
    terms = (term.strip() for term in _TERMS.findall(_in_ascii(text)))
    return [None if term == "null" else Bare(term) if ":" in term or "(" in term else _number(term) for term in terms]


def expanded(items: list[Any], name: str) -> list[Any]:
    """With the values of each ``Bare`` item in its place."""
    values: list[Any] = []
    rest = iter(items)
    for item in rest:
        if not isinstance(item, Bare):
            values.append(item)
            continue
        text = str(item)
        while text.count("(") > text.count(")") and text.count(",") < 3:
            text += f",{next(rest, '')}"
        if not is_axis(text):
            raise InputError(f"{name} has {text.rstrip(',')}, which is not of the form range(start,stop,step)")
        for term in terms_of(text):
            values += _range(term, name, len(values)) if isinstance(term, Bare) else [term]
    check_limit(len(values), MAX_POINTS, name, "values")
    return values


def _number(text: str) -> float:
    return int(text) if _WHOLE.fullmatch(text.strip()) else float(text)


def _range(text: str, name: str, before: int) -> list[float]:
    """In exact fractions, so that 0:0.1:0.3 ends on 0.3."""
    is_call = text.startswith("range(")
    numbers = [_number(part) for part in (text[6:-1].split(",") if is_call else text.split(":"))]
    if len(numbers) > 3 or not all(map(math.isfinite, numbers)):
        raise InputError(f"{name} has {text}, but a range is start:stop or start:step:stop, in finite numbers")
    exact = [Fraction(repr(number)) for number in numbers]
    if is_call:
        start, stop, step = [*[Fraction(0)] * (len(exact) == 1), *exact, Fraction(1)][:3]
    else:
        start, stop, step = exact[0], exact[-1], exact[1] if len(exact) == 3 else Fraction(1)
    if not step:
        raise InputError(f"{name} has {text}, whose step is zero")
    count = math.ceil((stop - start) / step) if is_call else math.floor((stop - start) / step) + 1
    if count < 1:
        form = "range(start,stop,step) leaves out stop" if is_call else "the order is start:step:stop"
        raise InputError(f"{name} has {text}, which is empty: {form}, and going down needs a negative step")
    check_limit(before + count, MAX_POINTS, name, "values")
    scale = math.lcm(start.denominator, step.denominator)
    scaled = range(int(start * scale), int((start + count * step) * scale), int(step * scale))
    return list(scaled) if all(isinstance(number, int) for number in numbers) else [one / scale for one in scaled]
