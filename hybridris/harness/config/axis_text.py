"""This module recognises text that gives the values of an axis of a sweep.

Such text is Hydra's ``range(-10,21,5)``, MATLAB's ``-10:5:20``, or ``-10,0,10``.
"""

import re
from typing import Any

from hybridris.checks import normalize_minus

_NUMBER = r"\s*+[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?\s*+"
_CALL = rf"\s*+range\({_NUMBER}(?:,{_NUMBER}){{0,2}}\)\s*+"
_TERM = rf"(?:{_CALL}|{_NUMBER}(?::{_NUMBER})*+|\s*+null\s*+)"
_AXIS = re.compile(rf"{_TERM}(?:,{_TERM})*+", re.ASCII)
_TERMS = re.compile(r"range\([^)]*\)|[^,\s][^,]*")
_OPEN_CALL = re.compile(rf"range\({_NUMBER}", re.ASCII)  # in square brackets, YAML cuts range(...) at its commas
_INTEGER = re.compile(r"[-+]?\d{1,300}")  # a longer one might not fit a float


class AxisText(str):
    """An AxisText is text without quotes that looks like an axis. It is one under ``sweep``, and text elsewhere."""


def is_axis(text: str) -> bool:
    """Return whether ``text`` holds only numbers, ranges and ``null``, with commas between them."""
    return _AXIS.fullmatch(_make_ascii(text)) is not None


def mark_axis(text: str) -> str:
    """Return text that had no quotes as an ``AxisText`` if it could be an axis, or the start of one."""
    if text.startswith("range(") and _OPEN_CALL.fullmatch(_make_ascii(text)):
        return AxisText(text)
    if any(sign in text for sign in ":,(") and is_axis(text):
        return AxisText(text)
    return text


def split_axis(text: str) -> list[Any]:
    """Split an axis at its commas into numbers, None for ``null``, and an ``AxisText`` for each range."""
    return [_read_term(term.strip()) for term in _TERMS.findall(_make_ascii(text))]


def _read_term(term: str) -> Any:
    if term == "null":
        return None
    if ":" in term or "(" in term:
        return AxisText(term)
    return read_number(term)


def read_number(text: str) -> float:
    return int(text) if _INTEGER.fullmatch(text.strip()) else float(text)


def _make_ascii(text: str) -> str:
    """Replace each typeset minus and each special space in ``text`` with its ASCII form."""
    if text.isascii():
        return text
    # normalize_minus changes only whole numbers, so each character gets a digit after it. It strips a space.
    return "".join(normalize_minus(f"{character}1")[:-1] or " " for character in text)
