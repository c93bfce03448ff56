"""This module reads a CSV or TSV file into text cells, which keep their place in the file for the messages."""

import re
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass, replace
from io import StringIO
from pathlib import Path

import numpy as np

from hybridris.checks import InputError
from hybridris.types import Array

UTF16_MARKS = (BOM_UTF16_LE, BOM_UTF16_BE)
_REAL = r"(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?"
_NUMBER = re.compile(rf"[-+]?{_REAL}(j|[-+]{_REAL}j)?", re.ASCII)
_SPELLING = str.maketrans("−–,i", "--.j", "'")
_BAD_NUMBER = re.compile(r"(?i)[-−+(.]*\d.*|[-−+]?(nan|inf|infinity|n/?a|null|none|-|#[A-Z/0]+[!?]?)")
_COMMENT = re.compile(r" *(%|#(?![,;\t]|N/A|NV\b|[A-Z/0]+[!?])) *")  # but not the header # or Excel's #DIV/0!
_TRUTH = {"true": 1, "false": 0, "wahr": 1, "falsch": 0}


@dataclass(frozen=True)
class Table:
    """A Table holds the rows of data in a file. Its rows and columns are numbered from 1, as in a spreadsheet."""

    path: Path
    cells: Array  # text, (R, C)
    values: Array  # complex, (R, C), and NaN where a cell is no number
    header: list[str]  # (C,), with "" for a column without a name
    rows: Array  # (R,)
    columns: Array  # (C,)
    title: str  # the text above the header
    separator: str
    decimal: str
    newline: str
    prefix: str  # what comes before the header: a line sep=; or the mark of a comment
    is_transposed: bool = False

    def select(self, columns: list[int] | Array) -> "Table":
        """Return the table of some columns, which are counted from 0."""
        cells, values, header = self.cells[:, columns], self.values[:, columns], [self.header[i] for i in columns]
        return replace(self, cells=cells, values=values, header=header, columns=self.columns[columns])

    def transpose(self) -> "Table":
        """Return the table with its rows and columns swapped, and without its header."""
        table = replace(self, cells=self.cells.T, values=self.values.T, rows=self.columns, columns=self.rows)
        return replace(table, header=[""] * len(self.rows), is_transposed=True)

    def describe_cell(self, row: int, column: int) -> str:
        """Return the start of a sentence that says where a cell is and what it holds."""
        place, cell = (self.rows[row], self.columns[column]), self.cells[row, column]
        found = f"holds {cell[:40]!r}" if cell else "is empty"
        return "Row {}, column {} of {} {}".format(*place[:: -1 if self.is_transposed else 1], self.path, found)

    def describe_columns(self, columns: list[int]) -> str:
        """Return words such as "columns 1 (re), 2 (im) of y.csv"."""
        names = [f"{self.columns[i]} ({' '.join(self.header[i].split())})".removesuffix(" ()") for i in columns]
        listed = ", ".join(names if len(names) <= 6 else [*names[:2], "...", names[-1]])
        return f"{'row' if self.is_transposed else 'column'}{'s' * (len(names) > 1)} {listed} of {self.path}"

    def describe_rows(self) -> str:
        """Return words that say where the data are, and the first row among them that has none."""
        gaps = np.setdiff1d(np.arange(self.rows[0], self.rows[-1]), self.rows)
        span = f"{'columns' if self.is_transposed else 'rows'} {self.rows[0]} to {self.rows[-1]}"
        return f"{span}, without data in row {gaps[0]}" if gaps.size else span

    def require_numbers(self) -> Array:
        """Return the values, (R, C), which are real if possible. Refuse a cell that is no finite number."""
        for row, column in np.argwhere(~np.isfinite(self.values))[:1]:
            raise InputError(f"{self.describe_cell(row, column)}, but a finite number is needed. Correct it.")
        if self.decimal == "," and "," in "".join(self.cells.flat):
            for row, column in np.argwhere(np.char.find(self.cells.astype(str), ".") >= 0)[:1]:
                raise InputError(f"{self.describe_cell(row, column)}, but other numbers have a comma. Use one mark.")
        return self.values if self.values.imag.any() else self.values.real


def read_table(path: Path, notes: list[str], has_readings: bool) -> Table:
    """Read the table in ``path``, and add to ``notes`` what is guessed or ignored."""
    text = _read_text(path)
    lines = re.split(r"\r\n|\r|\n", text)
    newline = "\r\n" if "\r\n" in text else "\n"
    if declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\s]*', lines[0]):
        lines[0] = ""
    marks = [match[0] if (match := _COMMENT.match(line)) else "" for line in lines]
    data = [line.strip(" ") for line, mark in zip(lines, marks, strict=True) if line.strip(",; \t") and not mark]
    if not data:
        raise InputError(f"{path} has no rows of data. Give a table with one row for each pattern.")
    separator = declared[1] if declared else _choose_separator(data, path, has_readings)
    cells = _split_cells([line.removeprefix(mark) for line, mark in zip(lines, marks, strict=True)], separator, path)
    parsed = {cell: parse_number(cell) for cell in set(cells.flat)}
    values = np.vectorize(parsed.get, otypes=[complex])(cells)
    filled = np.flatnonzero((cells != "").any(axis=1))
    rows = np.array([row for row in filled if not marks[row]], dtype=int)
    if not rows.size:
        raise InputError(f"{path} has only empty cells. Give a table with one row for each pattern.")
    rows, needed = _find_data(cells, values, rows)
    above, header = list(filled[filled < rows[0]]), [""] * cells.shape[1]
    prefix = f"sep={separator}{newline}" if declared else ""
    width = int(np.median([np.flatnonzero(row)[-1] + 1 for row in cells[rows] != ""]))
    # pandas leaves its index without a name. Between blanks, a name of two words would shift the others.
    if above and all(cells[above[-1], needed[needed > 0]]) and (separator != " " or not any(cells[above[-1], width:])):
        prefix += marks[above[-1]]
        header = list(cells[above.pop()])
    width = max([width, *(column + 1 for column, name in enumerate(header) if name)])
    for row in rows[~np.isnan(values[rows, width:]).all(axis=1)][:1]:
        raise InputError(f"Row {row + 1} of {path} has more than the {width} columns of the other rows. Correct it.")
    if ignored := [str(row + 1) for row in np.setdiff1d(filled, rows) if row in above or row > rows[0]]:
        notes.append(f"The titles or comments in these rows of {path} are ignored: {', '.join(ignored[:10])}.")
    has_commas = any("," in cell and not np.isnan(parsed[cell]) for cell in set(cells[rows].flat))
    if has_commas and separator != ";":
        notes.append(f"The commas inside the numbers of {path} are read as decimal marks.")
    title, decimal = " ".join(cells[above].flat), "," if has_commas else "."
    places = rows + 1, np.arange(1, len(header) + 1)
    table = Table(path, cells[rows], values[rows], header, *places, title, separator, decimal, newline, prefix)
    return table.select([column for column in range(width) if header[column] or any(table.cells[:, column])])


def parse_number(cell: str) -> complex:
    """Return the number in a cell, or NaN. It may be complex, and may have a decimal comma."""
    text = re.sub(r"\s*([-+])\s*", r"\1", cell.lower().translate(_SPELLING)).replace("+-", "-")
    if text.endswith("j)"):  # a real number in brackets may be a spreadsheet's negative one
        text = text.strip("()")
    return complex(text) if _NUMBER.fullmatch(text) else complex(_TRUTH.get(text, np.nan))


def _read_text(path: Path) -> str:
    try:
        data = path.read_bytes()
        return data.decode("utf-16" if data.startswith(UTF16_MARKS) else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its name.") from None


def _choose_separator(lines: list[str], path: Path, has_readings: bool) -> str:
    """Choose the separator from the last rows, since the first ones may be titles."""
    sample = [re.sub(r'"[^"]*"', "0.0", line) for line in lines[len(lines) // 2 :][-20:]]
    for separator in ";\t":
        if sum(separator in line for line in sample) > len(sample) / 2:
            return separator
    start = next((row for row, line in enumerate(lines) if re.match(r"[-−+]?\d", line)), 0)
    body = lines[start:]
    if has_readings and all(re.fullmatch(r"[-−+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in sample):
        # -49,63 may be one number or two.
        if "," not in "".join(body):
            return ","
        if start:
            return "," if "," in lines[start - 1] else ";"
        if all(line.partition(",")[0] in (str(row), str(row + 1)) for row, line in enumerate(body)):
            return ","
        if any("," not in line or re.search(r",0\d|,\d+[eE]", line) for line in body):
            return ";"
        raise InputError(
            f"{path} starts with {body[0]!r}, which could be two columns or one number with a decimal comma. "
            "Add a header, such as power_dbm or re,im."
        )

    def measure_share(separator: str | None) -> float:
        cells = [cell for line in sample for cell in line.split(separator)[:20] if cell]
        return sum(not np.isnan(parse_number(cell)) for cell in cells) / max(len(cells), 1)

    if measure_share(None) > measure_share(","):
        return " "
    return ";" if all(re.fullmatch(r"[^,]*,\d+ ?[-+][ \d]+,\d+[ij]", line) for line in sample) else ","


def _split_cells(lines: list[str], separator: str, path: Path) -> Array:
    """Return the text of the cells, with one row for each line. Short rows are filled with empty cells."""
    import pandas as pd

    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    names = range(max(line.count(separator) for line in lines) + 1)
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    # A quote that stays open would join the rows after it into one cell.
    text = "\n".join(line.replace('"', "") if line.count('"') % 2 else line for line in lines)
    try:
        frame = pd.read_csv(StringIO(text), sep=separator, header=None, names=names, **options)
    except ValueError:
        raise InputError(f"{path} cannot be split into cells. Check its quotes, or save it again as CSV.") from None
    return np.vectorize(str.strip, otypes=[object])(frame.to_numpy())


def _find_data(cells: Array, values: Array, rows: Array) -> tuple[Array, Array]:
    """Return those of ``rows`` that are below the titles and the header, and the columns that hold numbers."""
    is_number = ~np.isnan(values[rows])
    needed = np.flatnonzero(is_number[len(rows) // 2 :].mean(axis=0) > 1 / 3)
    start = int(is_number[:, needed].all(axis=1).argmax())

    def is_numbered_header(index: int) -> bool:
        names, below = [name for name in cells[rows[index]] if name.isdecimal()], cells[rows[index + 1 :]]
        if not names or not below.size or len(names) < is_number[index].sum():
            return False
        if len(names) > 2:
            return any(names == [str(first + step) for step in range(len(names))] for first in (0, 1))
        # So short a row could be data, unless it is pandas' header: after an unnamed index, or above fractions.
        first, fractions = cells[rows[index], 0], [cell for cell in below[0] if re.search(r"\d[.,]\d|j", cell)]
        count = len(fractions) if first else len(needed) - 1
        return names == ["0", "1"][:count] and (first or below[0, 0]) == "0" and index == 0

    def is_damaged(index: int) -> bool:
        row = cells[rows[index], needed]
        return sum(bool(_BAD_NUMBER.fullmatch(cell)) for cell in row) >= len(row) / 2 and not is_numbered_header(index)

    if is_numbered_header(start):
        return rows[start + 1 :], needed
    while start and is_damaged(start - 1):  # it stays with the data, so that it gets an error
        start -= 1
    return rows[start:], needed
