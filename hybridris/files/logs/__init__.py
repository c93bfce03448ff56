"""This package reads the log of a test bed: a table of RIS patterns, and one reading for each pattern.

Each guess gets a note. Where a table could mean two things, it is refused.
"""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hybridris.checks import InputError
from hybridris.files.formats.octave_text import is_octave_text
from hybridris.files.logs import touchstone
from hybridris.files.logs.columns import find_role, match_rows, read_numbering, split_labels
from hybridris.files.logs.patterns import (
    Patterns,
    arrange_patterns,
    find_digit_strings,
    format_plain_patterns,
    make_width_error,
    split_digits,
)
from hybridris.files.logs.readings import find_columns, read_readings
from hybridris.files.logs.table import UTF16_MARKS, Table, read_table
from hybridris.types import Array, RealArray

__all__ = ["Log", "LogRequest", "format_plain_patterns", "is_log", "read_log", "read_patterns"]

_TABLES = (".csv", ".tsv", ".txt")
_WORKBOOKS = (".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class LogRequest:
    """A LogRequest is what the user has said about a log, by the flags of ``hybridris estimate``."""

    readings: Path  # a table, or a folder of Touchstone files
    patterns: Path | None  # with None, the table of the readings holds the patterns too
    widths: tuple[int, ...]  # the allowed numbers of values in one pattern
    grid_shapes: tuple[tuple[int, int], ...]  # the rows and columns of the RIS, for each width
    state_count: int | None  # if the patterns are state indices
    is_power: bool
    columns: str | None = None  # of the readings: headers or numbers from 1, with commas between them
    parameter: str = "S21"  # one for each antenna, with commas between them


@dataclass(frozen=True)
class Log:
    """A Log holds T patterns and their readings at M antennas, with notes on how they were read."""

    readings: Array  # (M, T), or (K, M, T) from Touchstone files; real only for powers
    patterns: Array  # (T, width)
    frequencies_hz: RealArray | None  # (K,)
    notes: list[str]
    _form: Patterns = field(repr=False)

    def format_patterns(self, values: Array) -> str:
        """Return the text of new patterns, (count, width), in the form of those that were read."""
        return self._form.format(values)


def is_log(path: Path) -> bool:
    """Return whether ``path`` is for `read_log`. An archive of arrays is not, even under the name of a table."""
    if path.is_dir() or path.suffix.lower() in _WORKBOOKS or touchstone.SUFFIX.fullmatch(path.suffix):
        return True
    if path.suffix.lower() not in _TABLES:
        return False
    try:
        with path.open("rb") as file:
            head = file.read(2**12)
    except OSError:
        return True  # read_log says what is wrong
    return head.startswith(UTF16_MARKS) or not (b"\0" in head or is_octave_text(head))


def read_log(request: LogRequest) -> Log:
    """Read the patterns and their readings, and pair them."""
    notes: list[str] = []
    if request.readings.is_dir():
        return _read_folder(request, notes)
    table = _open_table(request.readings, notes, has_readings=True)
    if request.parameter != "S21":
        notes.append("--parameter is ignored, since it applies only to Touchstone files.")
    chosen = find_columns(table, request.columns) if request.columns else []
    if request.patterns is None or request.patterns.resolve() == request.readings.resolve():
        patterns, rest = _split_table(table, request, chosen, notes, has_readings=True)
        if len(patterns.table.header) not in request.widths:
            raise make_width_error(patterns.table, request.widths)
        readings = read_readings(table.select(chosen or rest), request.is_power, bool(chosen), notes)
        return Log(readings, patterns.read_values(request.state_count), None, notes, patterns)
    if len(table.rows) == 1 and len(table.columns) > 2 and not chosen and not find_role(table.header[-1]):
        has_name = int(np.isnan(table.values[0, 0]) and bool(find_role(table.cells[0, 0])))
        table = table.select(np.arange(has_name, len(table.columns))).transpose()
    kept, labels = split_labels(table, None, [] if chosen else notes)
    if labels and labels.columns[0] in table.columns[chosen]:
        labels = None
    readings = read_readings(table.select(chosen or kept), request.is_power, bool(chosen), notes)
    patterns = _read_patterns(request.patterns, request, len(table.rows), notes)
    values, order = patterns.read_values(request.state_count), match_rows(labels, patterns.labels, notes)
    _check_count(patterns, len(table.rows), f"{table.path} has {len(table.rows)} readings ({table.describe_rows()})")
    return Log(readings[:, order], values, None, notes, patterns)


def read_patterns(path: Path, shapes: list[tuple[int, int]], order: str) -> tuple[Array, list[str]]:
    """Read a table of patterns alone, as (T, width), with notes. A pattern has one of the ``shapes`` along (y, z)."""
    notes: list[str] = []
    grids = tuple(shape if order == "z" else shape[::-1] for shape in shapes)
    request = LogRequest(path, path, tuple(rows * columns for rows, columns in grids), grids, None, False)
    return _read_patterns(path, request, 0, notes).read_values(None), notes


def _read_folder(request: LogRequest, notes: list[str]) -> Log:
    paths = touchstone.list_files(request.readings)
    if request.is_power:
        raise InputError(f"The Touchstone files in {request.readings} hold complex values. Leave out --power.")
    if request.patterns is None or request.patterns.is_dir():
        raise InputError(f"The Touchstone files in {request.readings} hold no patterns. Give a table with --patterns.")
    if request.columns:
        raise InputError("--y chooses the columns of a table. For Touchstone files, give --parameter instead.")
    patterns, numbers = (
        _read_patterns(request.patterns, request, len(paths), notes),
        touchstone.read_file_numbers(paths),
    )
    found = f"{request.readings} has {len(paths)} Touchstone files"
    if (breaks := np.flatnonzero(np.diff(numbers) != 1)).size:
        found += f", whose numbering goes from {paths[breaks[0]].name} to {paths[breaks[0] + 1].name}"
        notes.append(f"{found}.")
    _check_count(patterns, len(paths), found)
    order: Array | slice = slice(None)
    own = read_numbering(patterns.labels.cells[:, 0]) if patterns.labels else None
    if own is None or sorted(own) != numbers or len({*numbers}) < len(numbers):
        match_rows(None, patterns.labels, notes)
        if own is not None and breaks.size:
            raise InputError(f"{found}, unlike that of the patterns. Number both in the same way.")
    elif list(own) != numbers:
        order = np.searchsorted(numbers, own)
    readings, frequencies = touchstone.read_sweeps(list(np.array(paths)[order]), request.parameter, notes)
    return Log(readings, patterns.read_values(request.state_count), frequencies, notes, patterns)


def _open_table(path: Path, notes: list[str], has_readings: bool) -> Table:
    if path.suffix.lower() in _WORKBOOKS:
        raise InputError(f"{path} is a workbook, which is not supported. Save its sheet as CSV.")
    if touchstone.SUFFIX.fullmatch(path.suffix):
        raise InputError(f"{path} is one Touchstone file. Give the folder that has one such file for each pattern.")
    return read_table(path, notes, has_readings)


def _read_patterns(path: Path, request: LogRequest, count: int, notes: list[str]) -> Patterns:
    patterns, _ = _split_table(_open_table(path, notes, has_readings=False), request, [], notes, has_readings=False)
    return arrange_patterns(patterns, request.widths, request.grid_shapes, count, notes)


def _split_table(
    table: Table, request: LogRequest, chosen: list[int], notes: list[str], has_readings: bool
) -> tuple[Patterns, list[int]]:
    """Return the columns of the patterns, and the other columns of numbers. ``chosen`` are those that --y gave."""
    others = [column for column in range(len(table.header)) if column not in chosen]
    digits = None
    if len(others) < min(8, max(request.widths)):  # beside more columns, a long number is something else
        lines = [columns for _, columns in request.grid_shapes if len(others) == 1]
        digits = find_digit_strings(table.select(others), {*request.widths, *lines})
    strings = [] if digits is None else [others.pop(digits)]
    kept, labels = split_labels(table.select(others), request.state_count, notes) if others else ([], None)
    kept = [others[column] for column in kept]
    stems = [re.sub(r"\d+", "0", table.header[column]) for column in kept]
    stem, size = Counter(stems).most_common(1)[0] if kept else ("", 0)
    if strings:
        own = strings
    elif stem.strip("0") and size > len(kept) / 2 and (size in request.widths or len(kept) not in request.widths):
        own = [column for column, other in zip(kept, stems, strict=True) if other == stem]  # such as e1, e2, ...
    elif not has_readings or chosen:
        own = kept
    elif any(find_role(table.header[column]) for column in kept):
        own = [column for column in kept if not find_role(table.header[column])]
    else:
        own = kept[: max((width for width in request.widths if width < len(kept)), default=0)]
    rest = [column for column in kept if column not in own]
    # A column with no other values than the patterns have is one of them, and not a reading.
    is_mixed = rest and np.isin(table.values[:, rest], table.values[:, own]).all(axis=0).any()
    if has_readings and (not own or (not chosen and (not rest or is_mixed))):
        raise InputError(
            f"{table.path} does not hold {' or '.join(map(str, request.widths))} columns of patterns and then the "
            "readings. Give the table of patterns with --patterns, or choose the columns of the readings with --y."
        )
    if rest and (chosen or not has_readings):
        notes.append(f"The numbers in {table.describe_columns(rest)} are ignored.")
    cells = table.select(own)
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in cells.header]
    if size == len(own) and numbers != sorted(numbers):
        notes.append(f"The headers of {table.describe_columns(own)} are not in rising order. The file's order is kept.")
    return Patterns(split_digits(cells) if strings else cells, labels, cells.header, bool(strings)), rest


def _check_count(patterns: Patterns, count: int, found: str) -> None:
    if patterns.count != count:
        raise InputError(
            f"{found}, but {patterns.table.path} has {patterns.count} patterns ({patterns.table.describe_rows()}). "
            "Give one reading for each pattern."
        )
