"""Whether text that was read as Windows-1252 is Western, or the bytes of another code page.

Any bytes can be read so, and a label is too short for statistics. So each character beyond ASCII must stand where
a Western language or a formula puts it. Czech ř is read as ø, for one, but comes before a vowel, as ø does not.
"""

import re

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
