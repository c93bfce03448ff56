"""This module finds fonts for the characters in users' labels that the default fonts of the figures lack."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from functools import cache

from matplotlib import font_manager

DEFAULT_FAMILIES = ("STIXGeneral", "DejaVu Sans")  # both come with matplotlib
_MAX_LISTED = 12  # characters in the note on missing fonts, which must fit on a line


def find_families(text: str) -> list[str]:
    """Return the default font families, followed by the installed ones that ``text`` needs."""
    extra_families, _ = _search_fonts(_list_special_characters(text))
    return [*DEFAULT_FAMILIES, *extra_families]


def note_missing_fonts(text: str) -> None:
    """Log a note if ``text`` has characters that no installed font can show."""
    _, missing = _search_fonts(_list_special_characters(text))
    if not missing:
        return
    if len(missing) > _MAX_LISTED:
        missing = missing[:_MAX_LISTED] + "…"
    logging.getLogger("hybridris").warning(
        "note: No installed font has %s, so the figures show boxes there. Install a font with these characters, such "
        "as Noto Sans CJK for Chinese, Japanese or Korean. Then redraw the figures with `hybridris report`.",
        missing,
        extra={"once": True},
    )


def _list_special_characters(text: str) -> str:
    """Return each printable character of ``text`` that is not ASCII, once."""
    return "".join(
        character for character in dict.fromkeys(text) if character.isprintable() and not character.isascii()
    )


@cache
def _search_fonts(characters: str) -> tuple[tuple[str, ...], str]:
    """Return the extra families that these characters need, and the characters that no family has."""
    for family in DEFAULT_FAMILIES:
        characters = _find_missing(font_manager.findfont(family), characters)
    chosen = []
    while characters:
        missing = {family: _find_missing(path, characters) for family, path in _find_installed_fonts().items()}
        best = min(missing, key=lambda family: len(missing[family]), default=None)
        if best is None or missing[best] == characters:
            break
        chosen.append(best)
        characters = missing[best]
    return tuple(chosen), characters


def _find_missing(font_file: str, characters: str) -> str:
    font = font_manager.get_font(font_file)
    return "".join(character for character in characters if not font.get_char_index(ord(character)))


@cache
def _find_installed_fonts() -> dict[str, str]:
    """Return the file of the upright font of each family on this machine."""
    families = sorted(set(_list_system_families()))
    return {name: font_manager.findfont(font_manager.FontProperties(family=[name])) for name in families}


def _list_system_families() -> Iterator[str]:
    manager = font_manager.fontManager
    paths = set(font_manager.findSystemFonts())
    # Matplotlib caches its list of fonts, which therefore lacks those that were installed later.
    for path in sorted(paths - {font.fname for font in manager.ttflist}):
        with suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    for font in manager.ttflist:
        is_placeholder = "lastresort" in font.name.lower().replace(" ", "")  # it has a box for every character
        is_regular = font.weight in (400, "normal") and font.style == font.stretch == "normal"
        if font.fname in paths and is_regular and not is_placeholder:
            yield font.name
