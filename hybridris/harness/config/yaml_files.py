"""This module reads a YAML file into plain values within the limits, and formats plain values as YAML.

Reading has two steps. ``read_text`` decodes the bytes, as the user's editor saved them. A file whose encoding is
uncertain is refused, with its line. ``parse_yaml`` then reads the text. It reads scalars as OmegaConf does, with two
differences: 10:5:20 is not a number in base 60, and a number may have a typeset minus.
"""

import codecs
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from hybridris.checks import InputError, normalize_minus
from hybridris.harness.config.axis_text import mark_axis
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.tree import MAX_BYTES, MAX_DEPTH, Budget, Tree, make_depth_error

CODING_LINE = re.compile(r"^[ \t]*#[ \t]*(?:-\*-[ \t]*)?(?:en)?coding[ \t]*[:=][ \t]*([-\w]+)[-* \t]*$", re.M | re.I)
# Windows saves each of these encodings as a superset of it.
_WINDOWS_FORMS = {"shift_jis": "cp932", "big5": "cp950", "euc_kr": "cp949", "gb2312": "gbk"}
_BAD_BYTE = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as surrogateescape keeps it

# Text in a double-byte encoding can be valid UTF-8 by chance. It then reads as these archaic and phonetic letters.
_UNUSED_LETTER = re.compile(
    "[\u01e0-\u02af\u0321-\u037f\u03a2\u03e1-\u03ef\u03f2-\u03f4\u03f6-\u03ff\u0460-\u047f\u05a1-\u05bf]"
    "|[\u02b1\u02b4-\u02b6\u02bd-\u02bf\u02e4-\u02ff]|[\u02b0-\u02ff\u04a1-\u04ff]{2}"
)
# For each such encoding: the codec that reads it, the standard that it extends, and the first bytes of the characters
# in everyday use.
_DOUBLE_BYTE_ENCODINGS = (
    ("gbk", "gb2312", {*range(0xA1, 0xA4), 0xA6, *range(0xB0, 0xD8)}),
    ("cp932", "cp932", {*range(0x81, 0x99)}),
    ("cp949", "euc_kr", {0xA1, *range(0xB0, 0xC9)}),
    ("cp950", "big5", {*range(0xA1, 0xC7)}),
    ("euc_jp", "euc_jp", {*range(0xA1, 0xA7), *range(0xB0, 0xD0)}),
)

# Almost any bytes can be read as cp1252 (Windows-1252), and a label is too short for statistics. So each character
# beyond ASCII must stand where a language of Western Europe or a formula puts it. For example, Czech ř reads as ø, but
# it comes before a vowel, and ø does not. _LETTERS and _SIGNS list those positions.
_LETTER = r"[^\W\d_ªºµ²³¹¼½¾]"
_VOWEL = "[aeiouyáéíóú]"
_START = rf"(?<!{_LETTER})"  # of a word
_END = rf"(?!{_LETTER})"
_APART = r"(?![@-\\^-|~])"  # not followed by what could be the second byte of a character in Shift-JIS or Big5
_LETTERS = (
    "[áâäàåçéëíîóôöúüß]",  # which the other Latin code pages share, or hardly use
    "[šž](?=[a-z]{2})|(?<=[a-z]{2})[šž]",
    rf"(?<={_VOWEL})ñ(?={_VOWEL})",
    rf"(?<=[b-df-hk-np-x])è(?=(?:[bcdfglmnpqrstv]|[bcdgtv][hlnr]|qu)e|s?{_END})",
    rf"(?<=[iu])è(?=[cdglmrtv]e)|{_START}è(?=[mr]e)",
    rf"ê(?=[mnv]|le|che|t(?:[eé]|r[ea]|s?{_END})|s{_END})|(?<=voc)ê",
    rf"ã(?=[oe])|õ(?=e)|(?<=[aeou])ï(?=[a-z])|œ(?=u|il)|(?<=o)û|û(?=re?s?{_END})",
    rf"(?<![aeiouy])[æø](?=[bdfgj-npr-tvy])|(?<=j)ø|(?<=s)ø{_END}",
    rf"(?:(?<=s)ì|(?<=[oi])ù|(?<=[cru])ò|(?<=ci)ò){_END}",
)
_SIGNS = (
    rf"[\xa0±×€…]|(?:[÷©®™•‰§]|{_START}£){_APART}|(?<=[!-~])·(?=[ -~])|(?<= )·(?= )",
    rf"{_START}µ|{_START}°(?![a-z]{{2}})|(?<=n)°|(?:(?<=\d)|(?<=\bn)|(?<=\.))[ºª]",
    rf"(?:(?<=[\w)\]])²|(?<![a-z]{{2}})(?<=[\w)\]])³|(?<=[cm]m)³){_END}|(?<=\b[a-z])²|{_START}[¼½¾]{_END}",
    rf"[–—]{_APART}(?![a-z])|(?<=[\w)°])–(?=[a-z])|(?<=\w)—(?=[a-z]{{2}})",
    rf"(?-i:(?<![A-Z]{{2}}))(?<=\w)’|’(?=s?{_END}){_APART}|(?<=\w)’(?=s{_END})|{_START}[‘‚](?=.*[’‘])|(?<=\S)‘{_END}",
    rf"{_START}[“„](?=.*[”“]{_END})|[”“»]{_END}{_APART}|{_START}«(?=.*»)|{_START}[¿¡](?=.*[?!])",
)
_PLAUSIBLE = re.compile("|".join((*_LETTERS, *_SIGNS)), re.IGNORECASE)
_WORD = re.compile(f"{_LETTER}+")
_LONE_WORDS = ("à", "é", "ü", "ä", "À")  # any other is more likely Cyrillic or Greek, such as и or κ
# Two of these bytes in a row are one character of GBK, Big5, EUC-JP or EUC-KR, except in _PAIRS and in a formula.
_DOUBLE_BYTE = re.compile("[¡-ª¬-º¼-ÿ]{2,}")
_PAIRS = ("éé", "éç", "éâ", "çã", "çõ", "çà", "çû", "çâ", "çó", "öß", "üß", "äß", "ää", "öö", "äö", "öä", "ñí", "ñó")
_FORMULA = re.compile(r"(?<=\d)[°±×µ²³]{2}|[°±×µ²³]{2}(?=\d)")
# The quotes and dashes of cp1252 are where Shift-JIS has its commonest kanji.
_KANJI = re.compile("[‘’“”•–—™‰…][¡-ª¬-¯²-º¼-¿]|[‘’“”•–—™‰…][À-ÿ](?![a-z])")
# UTF-8 reads as Ã© and the like. The bytes of ß, É and × are left out, since quotes and ² do follow them in cp1252.
_UTF8_CHARACTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe8\xea-\xef][\x80-\xbf]{2}")
_THREE_ACCENTS = re.compile(rb"[\xc0-\xd6\xd8-\xff]{3}")  # no language of cp1252 has so many in a row

_FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # libyaml, where it is installed
_SHORT_TEXT = 50_000  # characters that PyYAML's own parser reads in a moment
_SCALAR_LOADER = yaml.SafeLoader("")
_TAG = "tag:yaml.org,2002:"
_DECIMAL = re.compile(r"[-+]?(?:(?P<integer>0|[1-9][0-9]*)|[0-9]+\.[0-9]*(?:[eE][-+]?[0-9]+)?)")
_EXPONENT = re.compile(r"[-+]?[0-9]+(?:_[0-9]+)*(?:\.[0-9_]*)?[eE][-+]?[0-9]+")  # as in 28e9, text to YAML 1.1
_MERGE_KEY = object()  # stands for <<


def read_text(path: Path) -> str:
    """Return the text of a YAML file, whatever its line ends.

    The file may be in UTF-8, UTF-16, UTF-32, the encoding that a ``# coding:`` line names, or plausible cp1252.
    """
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes for a YAML file.")
    wide_encoding = _detect_wide_encoding(raw)
    if wide_encoding:
        return re.sub(r"\r\n?", "\n", _decode(raw, wide_encoding, path))
    raw = re.sub(rb"\r\n?", b"\n", raw)
    if raw.startswith(codecs.BOM_UTF8):
        return _decode_utf8(raw.removeprefix(codecs.BOM_UTF8), path, has_bom=True)
    if raw.isascii():
        return raw.decode()
    declared = _find_declared_encoding(raw)
    text = raw.decode("utf-8", "surrogateescape")
    if not _BAD_BYTE.search(text) and (declared == "utf-8" or not _is_utf8_by_chance(text)):
        return text  # even under another coding line, which remains when a file is saved again as UTF-8
    if declared is not None and declared != "utf-8":
        return _decode(raw, declared, path)
    if declared is None and _is_cp1252_file(raw):
        note = "note: %s is not UTF-8 or UTF-16, so it is read as Windows-1252."
        logging.getLogger("hybridris").warning(note, path, extra={"once": True})
        return _decode_with_any_comments(raw, "cp1252")
    return _decode_utf8(raw, path, has_bom=False)


def _detect_wide_encoding(raw: bytes) -> str | None:
    """Return the codec of a file in UTF-16 or UTF-32, or else None."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def _find_declared_encoding(raw: bytes) -> str | None:
    for name in CODING_LINE.findall(raw.decode("ascii", "replace")):
        with suppress(LookupError, UnicodeError):  # `# coding: LDPC` is only a comment
            if b"a: 1".decode(name) == "a: 1":
                codec = codecs.lookup(name).name
                return _WINDOWS_FORMS.get(codec, codec)
    return None


def _decode(raw: bytes, encoding: str, path: Path) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path} is not valid {encoding.upper()} at line {line}. Save the file as UTF-8.") from None


def _decode_utf8(raw: bytes, path: Path, has_bom: bool) -> str:
    """Decode a file that must be UTF-8 outside its comments. A byte order mark (BOM) proves that it is meant to be."""
    for line, (content, _) in enumerate(_split_comments(raw), 1):
        text = content.decode("utf-8", "surrogateescape")
        bad = _BAD_BYTE.search(text)
        if not bad and (has_bom or not _is_utf8_by_chance(text)):
            continue
        byte = f" (byte 0x{ord(bad[0]) & 0xFF:02X})" if bad else ""
        message = (
            f"{path} is not UTF-8 at line {line}{byte}. Save the file as UTF-8, and retype what looks wrong there."
        )
        if not has_bom:
            message += " You can also name its encoding in a first line such as `# coding: gbk`."
        raise InputError(message)
    return _decode_with_any_comments(raw, "utf-8")


def _decode_with_any_comments(raw: bytes, encoding: str) -> str:
    """Decode a file, with an ellipsis for each unreadable word of a comment, since `hybridris list` shows comments."""

    def decode_word(word: bytes) -> str:
        text = word.decode(encoding, "replace")
        is_unreadable = "\ufffd" in text or (encoding == "cp1252" and not _is_plausible_cp1252(text))
        return "…" if is_unreadable else text

    lines = []
    for content, comment in _split_comments(raw):
        line = content.decode(encoding)
        if comment:
            line += "#" + " ".join(map(decode_word, comment[1:].split(b" ")))
        lines.append(line)
    return "\n".join(lines)


def _split_comments(raw: bytes) -> list[tuple[bytes, bytes]]:
    """Split each line into its content and its comment.

    This needs no encoding, since in no code page is a ``#`` or a line end part of another character.
    """
    ascii_view = re.sub(rb"[^\t\n -~]", b"x", raw).decode()
    masked = list(ascii_view)  # gets an x for each # inside a value
    depth = 0
    with suppress(yaml.YAMLError):
        for token in yaml.scan(ascii_view, _FAST_LOADER):
            if isinstance(token, yaml.FlowSequenceStartToken | yaml.FlowMappingStartToken):
                depth += 1
            elif isinstance(token, yaml.FlowSequenceEndToken | yaml.FlowMappingEndToken):
                depth -= 1
            if depth > MAX_DEPTH:  # scanning slows with depth, and the file will be refused for it
                break
            if isinstance(token, yaml.ScalarToken) and "#" in token.value:
                span = slice(token.start_mark.index, token.end_mark.index)
                masked[span] = ascii_view[span].replace("#", "x")
    cuts = (len(line.partition("#")[0]) for line in "".join(masked).split("\n"))
    return [(line[:cut], line[cut:]) for line, cut in zip(raw.split(b"\n"), cuts, strict=True)]


def _is_utf8_by_chance(text: str) -> bool:
    """Return whether valid UTF-8 is really in a double-byte encoding. For example, ʵʱ is 实时 in GBK."""
    if not _UNUSED_LETTER.search(text):
        return False
    codes = {character.encode() for character in text if not character.isascii()}
    return any(all(_is_everyday(code, *encoding) for code in codes) for encoding in _DOUBLE_BYTE_ENCODINGS)


def _is_everyday(code: bytes, codec: str, standard: str, first_bytes: set[int]) -> bool:
    """Return whether ``code`` is one character in everyday use, in one of the double-byte encodings."""
    try:
        standard_code = code.decode(codec).encode(standard, "ignore")
    except UnicodeDecodeError:
        return False
    return len(standard_code) == 2 and standard_code[0] in first_bytes


def _is_cp1252_file(raw: bytes) -> bool:
    """Return whether a file is plausible as cp1252. Its comments are judged only if all the rest is ASCII."""
    if _UTF8_CHARACTER.search(raw) or _THREE_ACCENTS.search(raw):
        return False
    content = b"\n".join(content for content, _ in _split_comments(raw))
    evidence = raw if content.isascii() else content
    return _is_plausible_cp1252(evidence.decode("cp1252", "replace"))


def _is_plausible_cp1252(text: str) -> bool:
    """Return whether text that was decoded as cp1252 looks right, and not like the bytes of another code page."""
    plausible = {match.start() for match in _PLAUSIBLE.finditer(text)}
    if any(not character.isascii() and index not in plausible for index, character in enumerate(text)):
        return False
    runs = _DOUBLE_BYTE.findall(_FORMULA.sub(" ", text))
    if _KANJI.search(text) or any(run.lower() not in _PAIRS for run in runs):
        return False
    return all(_is_plausible_word(word) for word in _WORD.findall(text) if not word.isascii())


def _is_plausible_word(word: str) -> bool:
    if not re.search("[A-Za-z]", word):
        return word in _LONE_WORDS
    parts = re.split("(?<=[a-z])(?=[A-Z])", word)  # of a name such as MétodoOMP
    return all(part.isascii() or _has_usual_case(part) for part in parts)


def _has_usual_case(word: str) -> bool:
    return word[1:].islower() or word.replace("ß", "").isupper() or len(word) == 1


def parse_yaml(text: str, source: object, *, as_typed: bool = True) -> Any:
    """Return the value of a YAML text. An error about a limit names ``source``, and bad YAML raises ``YAMLError``.

    Typeset numbers and axes are recognised only in text that is ``as_typed`` by a user. Otherwise they are text.
    """
    try:
        return _Reader(yaml.parse(text, _FAST_LOADER), source, as_typed).read_document()
    except yaml.YAMLError:
        if len(text) > _SHORT_TEXT:
            raise
    # PyYAML's own parser accepts a little more than libyaml, and describes a fault better.
    return _Reader(yaml.parse(text, yaml.SafeLoader), source, as_typed).read_document()


class _Reader:
    """A _Reader builds values from the events of a YAML parser.

    It counts as it reads, and shares what an alias names, so that nothing is expanded before it is known to fit.
    In its methods, ``is_text`` says that the node is a key, or lies under a key whose values are never numbers.
    """

    def __init__(self, events: Iterator[yaml.Event], source: object, as_typed: bool) -> None:
        self._events = events
        self._source = source
        self._as_typed = as_typed
        self._budget = Budget(source)
        self._anchors: dict[str, Any] = {}
        self._open_anchors: set[str] = set()  # of the lists and mappings that are being read

    def read_document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        if next(starts, None) is None:
            return None
        value = self._read_node(next(self._events), depth=0, is_text=False)
        second = next(starts, None)
        if second is not None:
            raise _make_yaml_error("a second document starts here", second)
        return value

    def _read_node(self, event: Any, depth: int, is_text: bool) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._budget.spend(1, len(event.value))
            value = self._read_scalar(event, is_text)
        elif isinstance(event, yaml.AliasEvent):
            return self._read_alias(event, depth)
        else:
            value = self._read_collection(event, depth, is_text)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _read_scalar(self, event: Any, is_text: bool) -> Any:
        try:
            if event.tag not in (None, "!"):
                return _read_tagged(event.tag, event.value)
            if not event.implicit[0]:  # it is in quotes
                return event.value
            return _read_typed(event.value) if self._as_typed and not is_text else _read_unquoted(event.value)
        except (ValueError, KeyError, IndexError):
            raise _make_yaml_error(f"{event.value[:40]!r} cannot be read as {event.tag or 'a number'}", event) from None

    def _read_alias(self, event: Any, depth: int) -> Any:
        if event.anchor in self._open_anchors:
            line = event.start_mark.line + 1
            raise make_depth_error(f"{self._source}, whose alias *{event.anchor} at line {line} holds itself,")
        if event.anchor not in self._anchors:
            raise _make_yaml_error(f"the alias {event.anchor!r} is not defined", event)
        self._budget.spend_on(self._anchors[event.anchor], depth)
        return self._anchors[event.anchor]

    def _read_collection(self, event: Any, depth: int, is_text: bool) -> Any:
        if depth >= MAX_DEPTH:
            raise make_depth_error(self._source)
        if event.tag not in (None, "!", f"{_TAG}seq", f"{_TAG}map"):
            raise _make_yaml_error(f"a config cannot hold the tag {event.tag!r}", event)
        self._budget.spend(1)
        self._open_anchors.add(event.anchor)
        if isinstance(event, yaml.SequenceStartEvent):
            value: Any = [self._read_node(item, depth + 1, is_text) for item in self._iterate_items()]
        else:
            value = self._read_mapping(depth + 1, is_text)
        self._open_anchors.discard(event.anchor)
        return value

    def _read_mapping(self, depth: int, is_text: bool) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        inherited: dict[Any, Any] = {}
        for event in self._iterate_items():
            is_merge = isinstance(event, yaml.ScalarEvent) and event.value == "<<" and event.implicit[0]
            key = _MERGE_KEY if is_merge else self._read_node(event, depth, is_text=True)
            if key is None or isinstance(key, dict | list):
                raise _make_yaml_error("a key must be a name or a number", event)
            if key in own:
                raise _make_yaml_error(f"the key {key} is given twice", event)
            value = self._read_node(next(self._events), depth, is_text or key in TEXT_KEYS)
            if not is_merge:
                own[key] = value
                continue
            parents = value if isinstance(value, list) else [value]
            for parent in reversed(parents):  # the first parent wins
                if not isinstance(parent, dict):
                    raise _make_yaml_error("<< takes a mapping, or a list of mappings", event)
                inherited |= parent
        return inherited | own

    def _iterate_items(self) -> Iterator[yaml.Event]:
        """Yield the first event of each item, up to the end of the current list or mapping."""
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event


def _make_yaml_error(problem: str, event: yaml.Event) -> yaml.YAMLError:
    """Return an error like PyYAML's own. ``problem`` is a clause, which the user sees after the number of the line."""
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


def _read_typed(text: str) -> Any:
    """Read a scalar that a user typed without quotes. It may be a typeset number or an axis."""
    value = _read_unquoted(text if text.isascii() else normalize_minus(text))
    return mark_axis(value) if isinstance(value, str) else value


def _read_unquoted(text: str) -> Any:
    """Read a scalar without quotes as a number, a boolean or null, or else as text."""
    number = _DECIMAL.fullmatch(text)
    if number:
        return int(text) if number["integer"] else float(text)
    if ":" in text:  # YAML 1.1 would read 10:5:20 in base 60
        return text
    tag = f"{_TAG}float" if _EXPONENT.fullmatch(text) else _SCALAR_LOADER.resolve(yaml.ScalarNode, text, (True, False))
    return _read_tagged(tag, text) if tag.removeprefix(_TAG) in ("int", "float", "bool", "null") else text


def _read_tagged(tag: str, text: str) -> Any:
    kind = tag.removeprefix(_TAG)
    if kind not in ("str", "int", "float", "bool", "null") or (kind != "str" and ":" in text):
        raise ValueError(tag)
    return _SCALAR_LOADER.yaml_constructors[tag](_SCALAR_LOADER, yaml.ScalarNode(tag, text))


def format_yaml(tree: Tree) -> str:
    """Format ``tree`` as YAML that reads back as the same values."""
    text = str(yaml.dump(tree, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=float("inf")))
    if _is_utf8_by_chance(text):  # read_text would refuse it without this line
        return f"# coding: utf-8\n{text}"
    return text


class _Dumper(yaml.SafeDumper):
    """A _Dumper writes no aliases, and quotes each text that would be read back as something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = None
        if not text.isprintable():
            style = '"'
        elif _could_be_misread(text):
            style = "'"
        return self.represent_scalar(f"{_TAG}str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _could_be_misread(text: str) -> bool:
    with suppress(ValueError):
        float(normalize_minus(text))
        return True
    try:
        return type(_read_typed(text)) is not str or text in ("y", "Y", "n", "N")  # booleans to other YAML readers
    except ValueError:
        return True
