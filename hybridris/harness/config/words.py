"""Words of the command line as Hydra's overrides. Its grammar has no ``~``, accents or typeset minus in bare text."""

import re
from contextlib import suppress
from functools import lru_cache

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from hybridris.checks import InputError, plain_minus
from hybridris.harness.config.errors import config_errors
from hybridris.harness.config.limits import MAX_DEPTH, too_deep
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.templates import check_brackets

_QUOTED = r"""\s*(?:'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")"""
_ITEM = re.compile(rf"{_QUOTED}|(?:\$\{{[^}}]*\}}|[^\[\]{{}},])+")  # what stands between brackets and commas
_ENTRY = re.compile(r"(\s*\w+\s*:)(.*)")  # of a mapping
_CALL = re.compile(r"(\w+\()(.*)(\))")  # such as range(0,10,5)
_UNDECODED = re.compile("[\udc80-\udcff]")  # how Python hands on bytes that the locale does not explain


@lru_cache(maxsize=256)
def read_word(word: str) -> Override:
    """Once for all the runs of a command."""
    check_nesting(word)
    with config_errors(repr(word)):
        if re.search(r"(?<!\d)\d{4000}", word):  # Python refuses to read it
            raise InputError(f"the word {word[:30]!r}... has a number past the limit of 4,000 digits")
        return parse_word(word)


def check_nesting(word: str) -> None:
    key, _, value = word.partition("=")
    subject = f"the word {word[:30]!r}..."
    if key.count(".") + key.count("[") >= MAX_DEPTH:
        raise too_deep(subject)
    check_brackets(value, subject)


def parse_word(word: str) -> Override:
    """Raises Hydra's own error if no reading fits."""
    key, equals, value = word.partition("=")
    if not equals and not word.startswith("~"):
        raise InputError(f"{word!r} is not of the form key=value, as in experiment=ula_snr")
    name = key.lstrip("+").rpartition(".")[2]
    if name in ("label", "name") and _UNDECODED.search(value):
        raise InputError(f"{key} is not in this terminal's encoding: set the terminal to UTF-8, or use a YAML file")
    try:
        return _parse(word)
    except HydraException:
        if name not in ("label", "name"):
            with suppress(HydraException):
                return _parse(f"{key}={_respelt(value, name)}")
        if value.startswith(("[", "{", "'", '"')):
            raise
        return _parse(f"{key}={_quoted(value)}")


def _parse(word: str) -> Override:
    return OverridesParser.create().parse_override(word)


def _quoted(text: str) -> str:
    return str(QuotedString(text, Quote.single).with_quotes())


def _respelt(value: str, name: str) -> str:
    """Each item of a list, mapping or sweep in a form that the grammar takes."""
    if call := _CALL.fullmatch(value):
        return call[1] + _respelt(call[2], name) + call[3]
    if value.startswith(("[", "{")):
        return _ITEM.sub(lambda item: _in_brackets(item[0], name, "{" in value[: item.start()]), value)
    return ",".join(_outside_brackets(item, name) for item in value.split(","))


def _outside_brackets(item: str, name: str) -> str:
    """A comma may be part of a text here, so only what is plainly a number or a path stands alone."""
    if item.startswith("~") or name == "channels":
        return _quoted(item)
    return item if name in TEXT_KEYS else plain_minus(item)


def _in_brackets(item: str, name: str, in_mapping: bool) -> str:
    if in_mapping and (entry := _ENTRY.fullmatch(item)):
        return entry[1] + _in_brackets(entry[2], entry[1].strip(" :"), False)
    item = item if name in TEXT_KEYS else plain_minus(item)
    if not item.strip() or re.match(r"\s*['\"]", item):
        return item
    try:
        _parse(f"key={item.strip()}")
    except HydraException:
        return _quoted(item.strip())
    return item
