"""How bytes that are not UTF-8 would read in the code pages that editors use, for a refusal to offer."""

import re
import unicodedata
from contextlib import suppress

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
