"""YAML text to plain values and back, within the limits.

Scalars are read as OmegaConf reads them, with two differences: 10:5:20 is no number in base 60, and a number may have
a typeset minus.

Whether text that was read as Windows-1252 is Western, or the bytes of another code page.

Any bytes can be read so, and a label is too short for statistics. So each character beyond ASCII must stand where
a Western language or a formula puts it. Czech ř is read as ø, for one, but comes before a vowel, as ø does not.

How bytes that are not UTF-8 would read in the code pages that editors use, for a refusal to offer.

The text of a YAML file, as editors save it. What cannot be read with confidence is refused, with its line.
"""

import codecs
import logging
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from hybridris.checks import InputError, plain_minus
from hybridris.harness.config.schema import TEXT_KEYS
from hybridris.harness.config.sweep import marked
from hybridris.harness.config.tree import MAX_BYTES, MAX_DEPTH, Budget, too_deep

_LETTER = r"[^\W\d_ªºµ²³¹¼½¾]"
_VOWEL = "[aeiouyáéíóú]"
_END = rf"(?!{_LETTER})"
_START = rf"(?<!{_LETTER})"
_APART = r"(?![@-\\^-|~])"  # from what could be the second byte of a character in Shift-JIS or Big5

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
_IN_PLACE = re.compile("|".join((*_LETTERS, *_SIGNS)), re.IGNORECASE)
_WORD = re.compile(f"{_LETTER}+")
_LONE_WORDS = ("à", "é", "ü", "ä", "À")  # any other is more likely Cyrillic or Greek, such as и or κ
_PAIRS = ("éé", "éç", "éâ", "çã", "çõ", "çà", "çû", "çâ", "çó", "öß", "üß", "äß", "ää", "öö", "äö", "öä", "ñí", "ñó")
_FORMULA = re.compile(r"(?<=\d)[°±×µ²³]{2}|[°±×µ²³]{2}(?=\d)")
# Two of these bytes in a row are one character of GBK, Big5, EUC-JP or EUC-KR.
_DOUBLE_BYTE = re.compile("[¡-ª¬-º¼-ÿ]{2,}")
# Windows-1252 keeps its quotes and dashes where Shift-JIS has its commonest kanji.
_KANJI = re.compile("[‘’“”•–—™‰…][¡-ª¬-¯²-º¼-¿]|[‘’“”•–—™‰…][À-ÿ](?![a-z])")


def is_western(text: str) -> bool:
    placed = {match.start() for match in _IN_PLACE.finditer(text)}
    if any(not character.isascii() and index not in placed for index, character in enumerate(text)):
        return False
    runs = _DOUBLE_BYTE.findall(_FORMULA.sub(" ", text))
    if _KANJI.search(text) or any(run.lower() not in _PAIRS for run in runs):
        return False
    return all(_is_word(word) for word in _WORD.findall(text) if not word.isascii())


def _is_word(word: str) -> bool:
    if not re.search("[A-Za-z]", word):
        return word in _LONE_WORDS
    parts = re.split("(?<=[a-z])(?=[A-Z])", word)  # of a name such as MétodoOMP
    return all(part.isascii() or _has_plain_case(part) for part in parts)


def _has_plain_case(word: str) -> bool:
    return word[1:].islower() or word.replace("ß", "").isupper() or len(word) == 1


# By the name that a `# coding:` line takes: the range of first bytes of the characters in everyday use.
_DOUBLE_BYTE_PAGES = {
    "GBK": (("gb2312", 0xA1, 0xA3), ("gb2312", 0xA6, 0xA6), ("gb2312", 0xB0, 0xD7)),
    "Shift-JIS": (("cp932", 0x81, 0x98),),
    "CP949": (("euc_kr", 0xA1, 0xA1), ("euc_kr", 0xB0, 0xC8)),
    "Big5": (("big5", 0xA1, 0xC6),),
    "EUC-JP": (("euc_jp", 0xA1, 0xA6), ("euc_jp", 0xB0, 0xCF)),
}
_SCRIPTS = {
    "CP1251": "CYRILLIC",
    "KOI8-R": "CYRILLIC",
    "CP1253": "GREEK",
    "CP1250": "LATIN",
    "CP1254": "LATIN",
    "Windows-1252": "LATIN",
}
_ALSO_KNOWN_AS = {"CP949": "CP949/EUC-KR"}
_WINDOWS_FORMS = {"shift_jis": "cp932", "big5": "cp950", "euc_kr": "cp949", "gb2312": "gbk"}  # each a superset
_LIKELY_SHARE = 0.5  # of everyday characters, since one of the two in a short label may be rare
_INSIDE_A_WORD = re.compile("[a-z][\u3000-\ud7ff]|[\u3000-\ud7ff][a-z]")  # as where Big5 reads Polish
_SHOWN = 24  # characters of a reading
# Archaic and phonetic letters, on which double-byte characters land if their bytes happen to be valid UTF-8.
_UNUSED_LETTER = re.compile(
    "[\u01e0-\u02af\u0321-\u037f\u03a2\u03e1-\u03ef\u03f2-\u03f4\u03f6-\u03ff\u0460-\u047f\u05a1-\u05bf]"
    "|[\u02b1\u02b4-\u02b6\u02bd-\u02bf\u02e4-\u02ff]|[\u02b0-\u02ff\u04a1-\u04ff]{2}"
)


def windows_form(codec: str) -> str:
    return _WINDOWS_FORMS.get(codec, codec)


def is_utf8_by_chance(text: str) -> bool:
    """Whether valid UTF-8 is in a double-byte encoding after all, as ʵʱ is 实时 in GBK."""
    if not _UNUSED_LETTER.search(text):
        return False
    codes = {character.encode() for character in text if not character.isascii()}
    return any(all(_is_everyday(_read(code, name), name) for code in codes) for name in _DOUBLE_BYTE_PAGES)


def describe_readings(raw: bytes) -> str:
    """The likely encodings, each with the text as it reads there. Empty if there are none."""
    texts = {name: text for name in (*_DOUBLE_BYTE_PAGES, *_SCRIPTS) if (text := _read(raw, name))}
    shares = {name: _everyday_share(text, name) for name, text in texts.items()}
    likely: dict[str, list[str]] = {}
    for name in sorted(texts, key=lambda name: (bool(_INSIDE_A_WORD.search(texts[name])), -shares[name])):
        if shares[name] >= _LIKELY_SHARE:
            likely.setdefault(texts[name].strip()[:_SHOWN], []).append(_ALSO_KNOWN_AS.get(name, name))
    return ", ".join(f"{' or '.join(names)} ({text!r})" for text, names in likely.items())


def _read(raw: bytes, name: str) -> str:
    with suppress(UnicodeDecodeError):
        return raw.decode(windows_form(name.lower().replace("-jis", "_jis")))
    return ""


def _everyday_share(text: str, name: str) -> float:
    if name in _DOUBLE_BYTE_PAGES:
        found = [_is_everyday(character, name) for character in text if not character.isascii()]
    else:
        words = re.findall(r"(?:[A-Za-z]|[^\x00-\x7f])+", text)
        found = [_is_readable_word(word, _SCRIPTS[name]) for word in words if not word.isascii()]
    return sum(found) / len(found)


def _is_everyday(character: str, name: str) -> bool:
    codes = ((character.encode(codec, "ignore"), low, high) for codec, low, high in _DOUBLE_BYTE_PAGES[name])
    return any(len(code) == 2 and low <= code[0] <= high for code, low, high in codes)


def _is_readable_word(word: str, script: str) -> bool:
    word = word.strip("«»“”„‘’…–—№°")
    has_latin = re.search("[A-Za-z]", word) is not None
    if script == "LATIN" and len(word) > 2 and not has_latin:
        return False
    word = word if script == "LATIN" else re.sub("[A-Z]{2,}", "", word)  # such as the name of a method
    in_script = all(unicodedata.name(letter, "").startswith(script) for letter in word)
    return in_script and (len(word) == 1 or word[1:].islower() or word.isupper())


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


_TAG = "tag:yaml.org,2002:"
_DECIMAL = re.compile(r"[-+]?(?:(0|[1-9][0-9]*)|[0-9]+\.[0-9]*(?:[eE][-+]?[0-9]+)?)")
_EXPONENT = re.compile(r"[-+]?[0-9]+(?:_[0-9]+)*(?:\.[0-9_]*)?[eE][-+]?[0-9]+")  # text to YAML 1.1, as in 28e9
_SHORT = 50_000  # characters that PyYAML's own parser reads in a moment
_MERGE = object()  # the key <<
_SCALARS = yaml.SafeLoader("")


def parse_yaml(text: str, source: object, *, as_typed: bool = True) -> Any:
    """Unless it is ``as_typed`` by a user, whatever looks like a typeset number or an axis is text."""
    try:
        return _Reader(yaml.parse(text, FAST_LOADER), source, as_typed).document()
    except yaml.YAMLError:
        if len(text) > _SHORT:
            raise
    # PyYAML's own parser takes a little more than libyaml, and names a fault better.
    return _Reader(yaml.parse(text, yaml.SafeLoader), source, as_typed).document()


def _fault(problem: str, event: yaml.Event) -> yaml.YAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=event.start_mark)


class _Reader:
    """Counts as it reads, and shares what an alias names, so that nothing is expanded before it is known to fit."""

    def __init__(self, events: Iterator[yaml.Event], source: object, as_typed: bool) -> None:
        self._events, self._source, self._as_typed = events, source, as_typed
        self._budget = Budget(source)
        self._anchors: dict[str, Any] = {}
        self._open: set[str] = set()

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        value = self._node(next(self._events), 0, False) if next(starts, None) else None
        for event in starts:
            raise _fault("found a second document", event)
        return value

    def _node(self, event: Any, depth: int, is_text: bool) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._budget.spend(1, len(event.value))
            value = self._scalar(event, is_text)
        elif isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        else:
            value = self._collection(event, depth, is_text)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor in self._open:
            line = event.start_mark.line + 1
            raise too_deep(f"{self._source}, whose alias *{event.anchor} at line {line} holds itself,")
        if event.anchor not in self._anchors:
            raise _fault(f"found undefined alias {event.anchor!r}", event)
        self._budget.spend_on(self._anchors[event.anchor], depth)
        return self._anchors[event.anchor]

    def _collection(self, event: Any, depth: int, is_text: bool) -> Any:
        if depth >= MAX_DEPTH:
            raise too_deep(self._source)
        if event.tag not in (None, "!", f"{_TAG}seq", f"{_TAG}map"):
            raise _fault(f"a config cannot hold the tag {event.tag!r}", event)
        self._budget.spend(1)
        self._open.add(event.anchor)
        if isinstance(event, yaml.SequenceStartEvent):
            value: Any = [self._node(item, depth + 1, is_text) for item in self._inside()]
        else:
            value = self._mapping(depth + 1, is_text)
        self._open.discard(event.anchor)
        return value

    def _inside(self) -> Iterator[yaml.Event]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def _mapping(self, depth: int, is_text: bool) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        inherited: dict[Any, Any] = {}
        for event in self._inside():
            is_merge = isinstance(event, yaml.ScalarEvent) and event.value == "<<" and event.implicit[0]
            key = _MERGE if is_merge else self._node(event, depth, True)
            if key is None or isinstance(key, dict | list):
                raise _fault("a key must be a name or a number", event)
            if key in own:
                raise _fault(f"found duplicate key {key}", event)
            value = self._node(next(self._events), depth, is_text or key in TEXT_KEYS)
            if not is_merge:
                own[key] = value
                continue
            for parent in reversed(value) if isinstance(value, list) else [value]:
                if not isinstance(parent, dict):
                    raise _fault("<< takes a mapping, or a list of them", event)
                inherited |= parent
        return inherited | own

    def _scalar(self, event: Any, is_text: bool) -> Any:
        try:
            if event.tag not in (None, "!"):
                return _tagged(event.tag, event.value)
            if not event.implicit[0]:
                return event.value
            return _meant(event.value) if self._as_typed and not is_text else _unquoted(event.value)
        except (ValueError, KeyError, IndexError):
            raise _fault(f"cannot read {event.value[:40]!r} as {event.tag or 'a number'}", event) from None


def _tagged(tag: str, text: str) -> Any:
    kind = tag.removeprefix(_TAG)
    if kind not in ("str", "int", "float", "bool", "null") or (kind != "str" and ":" in text):
        raise ValueError(tag)
    return _SCALARS.yaml_constructors[tag](_SCALARS, yaml.ScalarNode(tag, text))


def _unquoted(text: str) -> Any:
    if number := _DECIMAL.fullmatch(text):
        return int(text) if number[1] else float(text)
    if ":" in text:
        return text
    tag = f"{_TAG}float" if _EXPONENT.fullmatch(text) else _SCALARS.resolve(yaml.ScalarNode, text, (True, False))
    return _tagged(tag, text) if tag.removeprefix(_TAG) in ("int", "float", "bool", "null") else text


def _meant(text: str) -> Any:
    value = _unquoted(text if text.isascii() else plain_minus(text))
    return marked(value) if isinstance(value, str) else value


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = '"' if not text.isprintable() else "'" if _could_be_misread(text) else None
        return self.represent_scalar(f"{_TAG}str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)


def _could_be_misread(text: str) -> bool:
    with suppress(ValueError):
        float(plain_minus(text))
        return True
    try:
        return type(_meant(text)) is not str or text in ("y", "Y", "n", "N")
    except ValueError:
        return True


def yaml_text(tree: dict[str, Any]) -> str:
    """Text is quoted wherever it would be read back as something else."""
    text = str(yaml.dump(tree, Dumper=_Dumper, allow_unicode=True, sort_keys=False, width=float("inf")))
    return "# coding: utf-8\n" * is_utf8_by_chance(text) + text


def as_mapping(value: Any, source: object) -> dict[str, Any]:
    if not isinstance(value or {}, dict):
        raise InputError(f"{source} must hold lines of the form `key: value`")
    return value or {}
