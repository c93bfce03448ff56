"""Which variables of a channel file hold the channel. In much RIS code, G or H is one link alone."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.files.archive import Archive
from hybridris.files.beside import nearest
from hybridris.types import Array, power

KEYS = "name the cascade with scenario.channels_g, or its links with scenario.channels_g_rb and scenario.channels_h_ur"
CLEARLY = 0.6  # of its unevenness or its width in angle, that a cascade keeps at most when h_UR is taken out
EVEN = 0.01  # a deviation of log amplitudes below this is rounding
_CHANNEL_LIKE = re.compile(r"[hgf]([\W_]?\w{1,3}|_\w+)?|.*chan.*", re.IGNORECASE)
_NO_LINKS = ("g_hat", "gamma", "h_ub", "frequencies_hz")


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


def optional_name(archive: Archive, given: str | None, usual: str, anchors: list[str]) -> str | None:
    """Of a variable that the file must have only if the user has named it."""
    if given and nearest(archive, given, anchors) is None:
        archive.read(given)
    return nearest(archive, given or usual, anchors)


def _required(archive: Archive, name: str, anchors: list[str]) -> str:
    if (key := nearest(archive, name, anchors)) is None:
        archive.read(name, f"; a channel file needs G, or G_RB and h_UR; for other names, {KEYS}")
    return key or name


def holds_user(matrix: Array, vector: Array, ris_shape: tuple[int, int]) -> bool:
    """Whether ``matrix`` (M, N) is clearly a cascade with ``vector`` (N,) as a factor.

    Without that factor, its columns are then more even, or else its paths are fewer and sharper.
    """
    matrix, vector = matrix / (np.abs(matrix).max() or 1), vector / (np.abs(vector).max() or 1)
    dark = vector == 0
    if dark.any():
        return not matrix[:, dark].any()
    if not matrix.any(axis=0).all():
        return False
    link = matrix / vector
    if _unevenness(link) < CLEARLY * _unevenness(matrix):
        return True
    is_as_even = CLEARLY * _unevenness(link) < _unevenness(matrix)
    return is_as_even and _width(link, ris_shape) < CLEARLY * _width(matrix, ris_shape)


def _unevenness(matrix: Array) -> float:
    return float(np.log(np.linalg.norm(matrix, axis=0)).std()) + EVEN


def _width(matrix: Array, ris_shape: tuple[int, int]) -> float:
    """About how many directions at the RIS hold its energy."""
    sides = ris_shape[::-1]
    energies = power(fft.fft2(matrix.reshape(-1, *sides), [2 * side for side in sides])).sum(axis=0)
    return float(energies.sum() ** 2 / (energies**2).sum())


def other_link(archive: Archive, taken: list[str], elements: int) -> str | None:
    """A variable that is named and shaped like a channel of the RIS, and is not used, with its size."""
    for key in archive.names:
        last = key.rpartition(".")[2]
        if key not in taken and last.lower() not in _NO_LINKS and _CHANNEL_LIKE.fullmatch(last):
            with suppress(InputError):
                if np.iscomplexobj(values := archive.read(key)) and elements in values.shape:
                    return f"{key} ({size_of(values)})"
    return None
