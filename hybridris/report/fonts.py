"""Fonts for the characters of users' labels that the figures' own fonts lack."""

import logging
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager

FAMILIES = ("STIXGeneral", "DejaVu Sans")  # both come with matplotlib
_SHOWN = 12  # characters in the note


def families_for(text: str) -> list[str]:
    """Ours, and then those on this machine that ``text`` needs."""
    return [*FAMILIES, *_search(_visible(text))[0]]


def note_missing(text: str) -> None:
    if missing := _search(_visible(text))[1]:
        logging.getLogger("hybridris").warning(
            "note: no installed font has %s, so figures show boxes there: install one, such as Noto Sans CJK for "
            "Chinese, Japanese or Korean, and redraw with `hybridris report`",
            missing[:_SHOWN] + "…" * (len(missing) > _SHOWN),
            extra={"once": True},
        )


def width(text: str) -> int:
    """In Latin letters, of which a Chinese, Japanese or Korean character takes two."""
    return len(text) + sum(unicodedata.east_asian_width(character) in "WF" for character in text)


def _visible(text: str) -> str:
    return "".join(dict.fromkeys(one for one in text if not one.isascii() and one.isprintable()))


@cache
def _search(characters: str) -> tuple[tuple[str, ...], str]:
    """The further families that hold these characters, and the characters that none holds."""
    for family in FAMILIES:
        characters = _lacking(font_manager.findfont(family), characters)
    found = []
    while characters:
        lacking = {family: _lacking(path, characters) for family, path in _installed().items()}
        best = min(lacking, key=lambda family: len(lacking[family]), default=None)
        if best is None or lacking[best] == characters:
            break
        found.append(best)
        characters = lacking[best]
    return tuple(found), characters


def _lacking(path: str, characters: str) -> str:
    font = font_manager.get_font(path)
    return "".join(one for one in characters if not font.get_char_index(ord(one)))


@cache
def _installed() -> dict[str, str]:
    """The upright font of each family on this machine."""
    families = sorted(set(_system_families()))
    return {name: font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families}


def _system_families() -> Iterator[str]:
    manager, paths = font_manager.fontManager, set(font_manager.findSystemFonts())
    for path in sorted(paths - {font.fname for font in manager.ttflist}):  # installed since matplotlib's own list
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    for font in manager.ttflist:
        is_placeholder = "lastresort" in font.name.lower().replace(" ", "")  # it has a box for every character
        is_regular = font.weight in (400, "normal") and font.style == font.stretch == "normal"
        if font.fname in paths and is_regular and not is_placeholder:
            yield font.name
