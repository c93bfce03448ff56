"""This module detects what the columns of a table are for, and pairs the readings with the patterns by number."""

import re

import numpy as np

from hybridris.checks import InputError
from hybridris.files.logs.table import Table
from hybridris.types import Array

_PATTERN_NAME = re.compile(r"(?i)(pattern|config|configuration|codeword|muster)[ _.]*(id|no|nr|number|index|idx|#)?\.?")
_COUNT_NAME = re.compile(r"(?i)(index|idx|id|no|nr|number|#|unnamed: 0)\.?")
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "elapsed", "seconds", "epoch", "zeit", "t"}
ROLES = {
    "re": {"re", "real", "i", "realteil"},
    "im": {"im", "imag", "imaginary", "q", "imaginärteil"},
    "phase": {"phase", "angle", "ang", "arg", "deg", "degree", "degrees", "°", "rad", "radian", "radians"},
    "magnitude": {"mag", "magnitude", "abs", "amp", "amplitude", "betrag"},
    "power": {"power", "pwr", "rssi", "rss", "rsrp", "dbm", "db", "mw", "leistung", "pegel"},
}


def split_words(name: str) -> list[str]:
    """Return the words and numbers of a header in lower case, such as mag, db and 2 for Mag(dB)2."""
    return re.findall(r"[^\W\d_]+|\d+|°", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def find_role(name: str) -> str | None:
    """Return the key of ROLES that a header names, if any."""
    return next((role for role, words in ROLES.items() if words & {*split_words(name)}), None)


def read_numbering(cells: Array) -> Array | None:
    """Return the whole numbers in cells such as 7, 7.0 or c7.s2p, or None if they have other forms."""
    matches = [re.fullmatch(r"(\D*?)(\d{1,9})([.,]0*|\.[a-z]\w*)?", cell) for cell in cells]
    if all(matches) and len({match[1] for match in matches if match} - {"-"}) == 1 and cells[0][0] != "-":
        return np.array(
            [int(match[0][match.start(2) - (match[1] == "-") : match.end(2)]) for match in matches if match]
        )
    return None


def split_labels(table: Table, state_count: int | None, notes: list[str]) -> tuple[list[int], Table | None]:
    """Return the columns of values, and the column that numbers or names the rows. Time stamps and text are neither."""
    kept: list[int] = []
    labels: list[int] = []
    for column, name in enumerate(table.header):
        values, role = table.values[:, column].real, find_role(name)
        is_text = np.isnan(values).all() and not role
        is_free = len(table.header) > 1 and (not role or name == "i")
        numbers = read_numbering(table.cells[:, column]) if is_text else values
        is_count = False
        if numbers is not None and is_free and len(numbers) > 1:
            is_dense = (np.diff(np.sort(numbers)) == 1).mean() > 0.5 and not (numbers < 0).any()
            is_count = is_dense and (is_text or np.nanmax(numbers) >= (state_count or 2))
        is_rising = is_free and not (column or name) and len(values) >= 8 and (np.diff(values, prepend=-1e-9) > 0).all()
        is_time = not role and _TIME_WORDS & {*split_words(name)} and not name[-1].isdigit()
        if _PATTERN_NAME.fullmatch(name):
            labels.insert(0, column)
        elif is_count or _COUNT_NAME.fullmatch(name) or (is_rising and values[-1] < 1e6 and not (values % 1).any()):
            labels.append(column)
        elif not (is_text or is_time or is_rising):
            kept.append(column)
    if ignored := [column for column in range(len(table.header)) if column not in kept]:
        notes.append(f"Numbering, time stamps and text are not read as data: {table.describe_columns(ignored)}.")
    if not labels and np.isnan(table.values[:, 0]).all() and len({*table.cells[:, 0]}) == len(table.rows):
        labels = [0]
    return kept, table.select(labels[:1]) if labels else None


def match_rows(readings: Table | None, patterns: Table | None, notes: list[str]) -> Array | slice:
    """Return the order that pairs the readings with the patterns. The tables are the columns that label them."""
    if readings and patterns:
        ours, theirs = (_list_keys(table) for table in (readings, patterns))
        if ours == theirs:
            return slice(None)
        if len({*ours}) == len(ours) and sorted(map(str, ours)) == sorted(map(str, theirs)):
            notes.append(f"The readings are in another order, and are matched by {readings.describe_columns([0])}.")
            return np.array([ours.index(key) for key in theirs])
    starts = []
    for table in filter(None, (readings, patterns)):
        keys = _list_keys(table)
        if sum(isinstance(key, str) for key in keys) > len(keys) / 2:
            continue
        starts.append(keys[0])
        for row, key in enumerate(keys):
            if isinstance(key, str) or key != keys[0] + row:
                raise InputError(
                    f"{table.describe_cell(row, 0)}, which breaks the numbering, so the readings cannot be paired "
                    "with the patterns. Number both in the same way, with one reading for each pattern."
                )
    if readings and patterns and len({*starts}) > 1 and {*starts} != {0, 1}:
        raise InputError(
            f"{readings.describe_cell(0, 0)}, but the patterns start at number {starts[1]:g}. Number both the same way."
        )
    if len({*starts}) > 1 or max(starts, default=0) > 1:
        counted = " and from ".join(f"{start:g}" for start in starts)
        notes.append(f"The numbering starts from {counted}. The first reading is paired with the first pattern.")
    return slice(None)


def _list_keys(labels: Table) -> list:
    numbers = read_numbering(labels.cells[:, 0])
    values = labels.values[:, 0].real if numbers is None else numbers.astype(float)
    return [cell if np.isnan(value) else value for cell, value in zip(labels.cells[:, 0], values, strict=True)]
