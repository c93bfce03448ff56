"""Tables as CSV, Markdown and LaTeX. Whatever a cell holds stays text."""

import math
import re
from dataclasses import dataclass
from html import escape
from pathlib import Path

from hybridris.files.writing import as_text, write_text
from hybridris.harness.export import write_csv
from hybridris.report.fonts import width

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "κ": r"$\kappa$",
    "·": r"$\cdot$",
    "³": r"$^3$",
    "×": r"$\times$",
}


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    header: list[str]
    rows: list[list[str]]


def in_ms(seconds: float, decimals: int) -> str:
    """Empty for a time that is not known."""
    return "" if math.isnan(seconds) else f"{1e3 * seconds:.{decimals}f}"


def markdown_text(text: str) -> str:
    """An underscore inside a word has no meaning in Markdown, and is left alone."""
    return re.sub(r"([\\`*|<>\[\]$&~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))


def latex_text(text: str) -> str:
    if re.fullmatch(r"-[\d.]+", text):
        return f"${text}$"
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def markdown(table: Table) -> str:
    lines = [[markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    lines.insert(1, ["---"] * len(table.header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{markdown_text(table.caption)}\n"


def latex(table: Table) -> str:
    header, *rows = (" & ".join(map(latex_text, row)) + r" \\" for row in (table.header, *table.rows))
    opening = rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"
    lines = [f"% {' '.join(table.caption.split())}", opening, r"\hline", header, r"\hline", *rows, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def html(tables: list[Table], footing: str) -> str:
    """For a notebook. The classes keep JupyterLab and its forerunner from typesetting what stands between dollars."""

    def line(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    parts = []
    for table in tables:
        body = "".join(line(row, "td") for row in table.rows)
        parts.append(f"<table><thead>{line(table.header, 'th')}</thead><tbody>{body}</tbody></table>")
        parts.append(f"<p>{escape(table.caption)}</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<p>{escape(footing)}</p></div>'


def aligned(table: Table) -> str:
    """For a terminal."""
    rows = [[" ".join(cell.split()) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        gaps = [" " * (full - width(cell)) for cell, full in zip(row, widths, strict=True)]
        lines.append("  ".join([row[0] + gaps[0], *map(str.__add__, gaps[1:], row[1:])]))
    return "\n".join([table.caption, *lines])


def table_files(folder: Path, name: str) -> list[Path]:
    return [folder / f"{name}.{suffix}" for suffix in ("csv", "md", "tex")]


def write_table(table: Table, folder: Path) -> None:
    rows = ([cell if re.fullmatch(r"-[\d.]*", cell) else as_text(cell) for cell in row] for row in table.rows)
    as_csv, as_markdown, as_latex = table_files(folder, table.name)
    write_csv(as_csv, table.header, rows)
    write_text(as_markdown, markdown(table))
    write_text(as_latex, latex(table))
