"""The text of a YAML file, as editors save it. What cannot be read with confidence is refused, with its line."""

import codecs
import logging
import re
from contextlib import suppress
from pathlib import Path

import yaml

from hybridris.checks import InputError
from hybridris.harness.config.limits import MAX_BYTES, MAX_DEPTH
from hybridris.harness.config.readings import describe_readings, is_utf8_by_chance, windows_form
from hybridris.harness.config.western import is_western

FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
CODING_LINE = re.compile(r"^[ \t]*#[ \t]*(?:-\*-[ \t]*)?(?:en)?coding[ \t]*[:=][ \t]*([-\w]+)[-* \t]*$", re.M | re.I)
_BAD_BYTE = re.compile("[\udc80-\udcff]")  # as surrogateescape keeps it
# Ã© and the like: how Windows-1252 shows UTF-8. Without ß, É and ×, which quotes and ² do follow in Western text.
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe8\xea-\xef][\x80-\xbf]{2}")
_FOREIGN_WORD = re.compile(rb"[\xc0-\xd6\xd8-\xff]{3}")  # no Western word has three accented letters in a row


def read_text(path: Path) -> str:
    """With any line ends, in UTF-8, UTF-16, UTF-32, the encoding of a ``# coding:`` line, or Western Windows-1252."""
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for a YAML file")
    if encoding := _wide_encoding(raw):
        return re.sub(r"\r\n?", "\n", _decoded(raw, encoding, path))
    raw = re.sub(rb"\r\n?", b"\n", raw)
    if raw.startswith(codecs.BOM_UTF8):
        return _without_bad_comments(raw.removeprefix(codecs.BOM_UTF8), path, marked=True)
    if raw.isascii():
        return raw.decode()
    declared, text = _declared_encoding(raw), _as_utf8(raw)
    if not _BAD_BYTE.search(text) and (declared == "utf-8" or not is_utf8_by_chance(text)):
        return text  # even under a coding line, which stays behind when a file is saved again as UTF-8
    if declared not in (None, "utf-8"):
        return _decoded(raw, str(declared), path)
    if declared is None and _is_western(raw):
        note = "note: %s is not UTF-8 or UTF-16, so it is read as Windows-1252"
        logging.getLogger("hybridris").warning(note, path, extra={"once": True})
        return _comments_mended(raw, "cp1252")
    return _without_bad_comments(raw, path, marked=False)


def _wide_encoding(raw: bytes) -> str | None:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def _declared_encoding(raw: bytes) -> str | None:
    for name in CODING_LINE.findall(raw.decode("ascii", "replace")):
        with suppress(LookupError, UnicodeError):  # `# coding: LDPC` is only a comment
            if b"a: 1".decode(name) == "a: 1":
                return windows_form(codecs.lookup(name).name)
    return None


def _decoded(raw: bytes, encoding: str, path: Path) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path} is not valid {encoding.upper()} at line {line}: save it as UTF-8") from None


def _as_utf8(raw: bytes) -> str:
    return raw.decode("utf-8", "surrogateescape")


def _lines(raw: bytes) -> list[tuple[bytes, bytes]]:
    """Each as its content and its comment. In no code page is a ``#`` or a line end part of another character."""
    view = re.sub(rb"[^\t\n -~]", b"x", raw).decode()
    outside, depth = list(view), 0
    with suppress(yaml.YAMLError):
        for token in yaml.scan(view, FAST_LOADER):
            depth += isinstance(token, yaml.FlowSequenceStartToken | yaml.FlowMappingStartToken)
            depth -= isinstance(token, yaml.FlowSequenceEndToken | yaml.FlowMappingEndToken)
            if depth > MAX_DEPTH:  # scanning slows with depth, and the file will be refused for it
                break
            if isinstance(token, yaml.ScalarToken) and "#" in token.value:
                span = slice(token.start_mark.index, token.end_mark.index)
                outside[span] = view[span].replace("#", "x")
    cuts = (len(line.partition("#")[0]) for line in "".join(outside).split("\n"))
    return [(line[:cut], line[cut:]) for line, cut in zip(raw.split(b"\n"), cuts, strict=True)]


def _is_western(raw: bytes) -> bool:
    content = b"\n".join(content for content, _ in _lines(raw))
    if _UTF8_CHARACTER.search(raw) or _FOREIGN_WORD.search(raw):
        return False
    return is_western((raw if content.isascii() else content).decode("cp1252", "replace"))


def _comments_mended(raw: bytes, encoding: str) -> str:
    """With an ellipsis for each word of a comment that cannot be read, since `hybridris list` shows comments."""

    def legible(word: bytes) -> str:
        text = word.decode(encoding, "replace")
        return "…" if "\ufffd" in text or (encoding == "cp1252" and not is_western(text)) else text

    def mended(comment: bytes) -> str:
        return comment[:1].decode() + " ".join(map(legible, comment[1:].split(b" ")))

    return "\n".join(content.decode(encoding) + mended(comment) for content, comment in _lines(raw))


def _without_bad_comments(raw: bytes, path: Path, marked: bool) -> str:
    """UTF-8, if only comments depart from it. ``marked`` says that the file opens with UTF-8's own mark."""
    for number, (content, _) in enumerate(_lines(raw), 1):
        text = _as_utf8(content)
        if _BAD_BYTE.search(text) or (not marked and is_utf8_by_chance(text)):
            raise InputError(f"{path} {_encoding_fault(content, number, marked or _is_mostly_utf8(raw))}")
    return _comments_mended(raw, "utf-8")


def _is_mostly_utf8(raw: bytes) -> bool:
    """Whether nearly all that is not ASCII is valid, as it seldom is by chance."""
    bad = len(_BAD_BYTE.findall(_as_utf8(raw)))
    good = sum(byte >= 0x80 for byte in raw) - bad
    return 0 < 2 * bad <= good


def _encoding_fault(content: bytes, number: int, mostly_utf8: bool) -> str:
    value = re.sub(rb"^[ -~]*?: +", b"", content)
    readings, bad = describe_readings(value), _BAD_BYTE.search(_as_utf8(value))
    stray = f"a stray byte 0x{ord(bad[0]) & 0xFF:02X} in {value.decode('utf-8', 'replace').strip()!r}" if bad else ""
    if not readings and stray:
        return f"is not UTF-8 at line {number}, which has {stray}: retype it, and save the file as UTF-8"
    is_lone = len(_BAD_BYTE.findall(_as_utf8(value))) == 1
    causes = f"has {stray}, or is in {readings}" if stray and (mostly_utf8 or is_lone) else f"may be in {readings}"
    example = re.split("[ /]", readings)[0].lower()
    fix = f"save it as UTF-8, or name its encoding in a first line such as `# coding: {example}`"
    return f"is not UTF-8 at line {number}, which {causes}: {fix}"
