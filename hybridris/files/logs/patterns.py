"""This module finds the patterns in a table, and writes new patterns in the same form."""

import csv
import re
from dataclasses import dataclass, replace
from io import StringIO

import numpy as np

from hybridris.checks import InputError
from hybridris.files.logs.columns import read_numbering
from hybridris.files.logs.table import Table, parse_number
from hybridris.files.writing import escape_csv_cell
from hybridris.types import Array


@dataclass(frozen=True)
class Patterns:
    """A Patterns object holds the cells of the patterns, and the form that they have in their file."""

    table: Table  # one row for each pattern, or for each row of a block
    labels: Table | None  # the column that numbers or names the patterns
    names: list[str]  # of the columns of the table, or of the one column of digit strings
    is_digits: bool = False
    height: int = 1  # the number of rows for each pattern

    @property
    def count(self) -> int:
        """The number of patterns, T."""
        return len(self.table.rows) // self.height

    def read_values(self, state_count: int | None) -> Array:
        """Return the patterns, (T, width), and check that they are state indices if ``state_count`` is given."""
        values = self.table.require_numbers()
        if state_count is not None and (unknown := np.argwhere(~np.isin(values, range(state_count)))).size:
            advice = "Correct it, or list all the states in --states."
            if np.isin(values, range(1, state_count + 1)).all():
                advice = "Indices count from 0, so subtract 1 from all of them."
            elif np.allclose(abs(values), 1, atol=0.01):
                advice = "If the values are the reflection coefficients themselves, leave out --states."
            elif np.isin(values, np.arange(-360, 360, 22.5)).all():
                advice = "If they are phases in degrees, give --states degrees."
            found = self.table.describe_cell(*unknown[0])
            raise InputError(f"{found}, but --states gives only the indices 0 to {state_count - 1}. {advice}")
        return values.reshape(self.count, -1)

    def format(self, values: Array) -> str:
        """Return the text of new patterns, (count, width), in the form of these."""
        table, width = self.table, len(self.table.header)
        is_same = values.shape[1] == width * self.height  # otherwise the old header and blocks do not fit
        rows = _format_numbers(values.reshape(-1, width) if is_same else values, table.decimal)
        if self.is_digits and all(len(cell) == 1 for row in rows for cell in row):
            rows = [["".join(row)] for row in rows]
        header = self.names if len(self.names) == len(rows[0]) else []
        if self.labels and (labels := _continue_labels(self.labels, len(rows))):
            rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
            header = [self.labels.header[0], *header] if any(header) else []
        if any(header):
            rows.insert(0, [escape_csv_cell(name) if np.isnan(parse_number(name)) else name for name in header])
        lines = zip(*rows, strict=True) if table.is_transposed else rows
        text = StringIO()
        csv.writer(text, delimiter=table.separator, lineterminator=table.newline).writerows(lines)
        has_header = self.labels if table.is_transposed else any(header)
        return (table.prefix if has_header else table.prefix.rstrip("#% ")) + text.getvalue()


def format_plain_patterns(values: Array, separator: str = ",") -> str:
    """Return the text of patterns, (count, width), without a header. Complex values are written as 1+2i."""
    return "".join(separator.join(row) + "\n" for row in _format_numbers(values, "."))


def _format_numbers(values: Array, decimal: str) -> list[list[str]]:
    def format_number(value: complex) -> str:
        real, imaginary = (repr(part + 0.0).removesuffix(".0") for part in (value.real, value.imag))
        return (f"{real}+{imaginary}i".replace("+-", "-") if is_complex else real).replace(".", decimal)

    is_complex = np.imag(values).any()
    return [[format_number(complex(value)) for value in row] for row in values]


def _continue_labels(labels: Table, count: int) -> list[str]:
    """Return the next labels, such as p49 and p50 after p48. Names without a number get plain numbers."""
    numbers = read_numbering(labels.cells[:, 0])
    last = len(labels.rows) if np.isnan(labels.values).any() else int(labels.values.real.max())
    sample = "0"
    if numbers is not None:
        last, sample = numbers.max(), labels.cells[numbers.argmax(), 0]
    start, digits, end = re.split(r"(\d+)", sample, maxsplit=1)
    return [escape_csv_cell(f"{start}{last + step:0{len(digits)}d}{end}") for step in range(1, count + 1)]


def find_digit_strings(table: Table, lengths: set[int]) -> int | None:
    """Return the column, if any, in which most cells are strings of digits with one of the ``lengths``."""
    for column in reversed(range(len(table.header))):
        cells = [cell.removeprefix("'") for cell in table.cells[:, column]]
        if np.mean([len(cell) > 2 and len(cell) in lengths and cell.isdecimal() for cell in cells]) > 0.5:
            return column
        digits = [re.fullmatch(r"(?i)(0x)?([\da-f]+)", cell) for cell in cells]
        is_hex = [bool(match and (match[1] or 4 * len(match[2]) in lengths)) for match in digits]
        if all(is_hex) and np.isnan(table.values[:, column]).any():
            raise InputError(
                f"{table.describe_cell(0, column)}, which is hexadecimal, so the order of its bits is not known. "
                "Write one digit or one column for each element."
            )
    return None


def split_digits(table: Table) -> Table:
    """Return a table with one column for each digit of the strings in its only column."""
    strings = [cell.removeprefix("'") for cell in table.cells[:, 0]]
    length = int(np.median([len(string) for string in strings]))
    for row, string in enumerate(strings):
        if not re.fullmatch(rf"[0-9]{{{length}}}", string):
            raise InputError(
                f"{table.describe_cell(row, 0)}, which is not a string of {length} digits. Correct it. "
                "A spreadsheet keeps all digits only in a column of text."
            )
    cells = np.array([list(string) for string in strings], dtype=object)
    return replace(table.select([0] * length), cells=cells, values=cells.astype(float).astype(complex))


def arrange_patterns(
    stored: Patterns, widths: tuple[int, ...], shapes: tuple[tuple[int, int], ...], count: int, notes: list[str]
) -> Patterns:
    """Detect whether the patterns are rows, columns or blocks. A form with ``count`` patterns is preferred."""
    table, (height, width) = stored.table, stored.table.cells.shape
    forms = [stored] if width in widths else []
    for rows, columns in shapes:
        if columns == width and rows > 1 and height % rows == 0:
            forms.append(replace(stored, labels=None, height=rows))
    if height in widths and width and not stored.is_digits:
        labels = None
        if any(table.header):
            cells = np.array([table.header], dtype=object)
            numbers = np.vectorize(parse_number, otypes=[complex])(cells)
            labels = replace(table, cells=cells, values=numbers, rows=table.rows[:1] - 1).transpose()
        forms.append(Patterns(table.transpose(), labels, list(stored.labels.cells[:, 0]) if stored.labels else []))
    if not forms:
        raise make_width_error(table, widths)
    chosen, *others = [form for form in forms if form.count == count] or forms[:1]
    if chosen.height > 1:
        # Empty rows between the blocks show where each one starts.
        starts = np.flatnonzero(np.diff(table.rows) > 1) + 1
        if (starts % chosen.height).any() or (others and len(starts) < count - 1):
            raise InputError(
                f"It is not clear whether {table.path} holds blocks of {chosen.height} × {width} values. "
                "Put an empty row after each block and nowhere else, or write one row for each pattern."
            )
        notes.append(f"{table.path} is read as blocks of {chosen.height} × {width} values, each one row by row.")
    elif chosen.table.is_transposed:
        notes.append(f"{table.path} is read as one column for each pattern.")
    elif others:
        notes.append(f"{table.path} is square. It is assumed to have one row for each pattern. If not, transpose it.")
    return chosen


def make_width_error(table: Table, widths: tuple[int, ...]) -> InputError:
    """Return the error for a table of patterns whose size does not fit the RIS."""
    return InputError(
        f"{table.path} has {len(table.header)} pattern values in each row ({table.describe_rows()}), but a pattern "
        f"needs {' or '.join(map(str, widths))}. Check the table and the size of the RIS."
    )
