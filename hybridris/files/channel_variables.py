"""Which variables of a channel file hold the channel. In much RIS code, G or H is one link alone."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hybridris.checks import InputError
from hybridris.files.archive import Archive
from hybridris.files.beside import nearest, required
from hybridris.types import Array

KEYS = "name the cascade with scenario.channels_g, or its links with scenario.channels_g_rb and scenario.channels_h_ur"
_CHANNEL_LIKE = re.compile(r"(?!gamma|g_hat|h_ub)[hgf].*|.*chan.*", re.IGNORECASE)


@dataclass(frozen=True)
class Names:
    """Of the variables. None is the usual name, if the file has it."""

    cascade: str | None = None  # G
    link: str | None = None  # G_RB
    user: str | None = None  # h_UR
    direct: str | None = None  # h_UB
    frequencies: str | None = None


def factor_names(archive: Archive, names: Names) -> list[str]:
    """The cascade alone, or the RIS-BS link and the user's channel. A ``G`` there may yet prove to be the cascade."""
    if names.cascade:
        return [_required(archive, names.cascade, [])]
    link = _required(archive, names.link, []) if names.link else archive.find("G_RB")
    anchors = [link] if link else []
    user = _required(archive, names.user, anchors) if names.user else nearest(archive, "h_UR", anchors)
    if link and user:
        return [link, user]
    if names.link:
        _required(archive, "h_UR", anchors)
    matrix = _required(archive, "G", [user] if user else [])
    return [matrix, user] if user and user != matrix else [matrix]


def _required(archive: Archive, name: str, anchors: list[str]) -> str:
    return required(archive, name, anchors, f"; a channel file needs G, or G_RB and h_UR; for other names, {KEYS}")


def link_like(archive: Archive, taken: list[str], elements: int) -> Iterator[tuple[str, Array]]:
    """The variables besides ``taken`` that are named and shaped like a channel of the RIS."""
    for key in archive.names:
        if key not in taken and _CHANNEL_LIKE.fullmatch(key.rpartition(".")[2]):
            with suppress(InputError):
                if np.iscomplexobj(values := archive.read(key)) and elements in values.shape:
                    yield key, values
