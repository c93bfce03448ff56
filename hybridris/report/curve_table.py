"""The table of a sweep."""

from typing import Any

import numpy as np

from hybridris.harness.config.schema import CASE, text_of
from hybridris.report.curves import (
    Curve,
    best_place,
    curves_of,
    first_block,
    quantity_name,
    seeks_best,
    setting,
    x_key,
    x_values,
)
from hybridris.report.quantities import PERFECT, QUANTITIES, drawable, levels, plot_of
from hybridris.report.results import Run
from hybridris.report.style import AXIS_UNITS
from hybridris.report.tables import Table, in_ms


def _heading(key: str, value: Any) -> str:
    return setting(key, value).rpartition(" = ")[2] if key in AXIS_UNITS else f"{key}={text_of(value)}"


def _caption(run: Run, failed: bool) -> str:
    plot, values = plot_of(run), levels(run)[1]
    quantity, widest = QUANTITIES[plot.y], (values["high"] - values["level"]).max()
    caption = f"Mean {quantity.name} in {quantity.unit} over {run.config['trials']} trials"
    within = f"; each 95 % interval is within ±{widest:.2f} {quantity.unit}."
    caption += within if np.isfinite(widest) else ", so with no interval."
    if plot.y == "net_rate":
        caption += f" A block has {plot.coherence_symbols} symbols, and perfect knowledge pays for the same pilots."
    caption += first_block(run, " Here {}.")
    return caption + " A failed trial counts as an all-zero estimate." * failed


def _cells(run: Run, curve: Curve, failed: bool) -> list[str]:
    method, _, label, rows = curve
    decimals = QUANTITIES[plot_of(run).y].decimals
    cells = [label, *("" if np.isnan(level) else f"{level:.{decimals}f}" for level in rows["level"])]
    if seeks_best(run):
        best = best_place(curve)
        cells.append("" if best is None else text_of(x_values(run, "pilots")[0][best]))
    cells.append("" if method == PERFECT else in_ms(rows["seconds"].mean(), 0))
    return cells + [str(rows["failed"].sum())] * failed


def curve_table(run: Run) -> Table:
    x, curves = x_key(run), curves_of(run, drawable(run))
    columns = [_heading(x, value) for value in x_values(run, x)[0]] if x else [quantity_name(run)]
    failed = any(rows["failed"].any() for *_, rows in curves)
    rows = [_cells(run, curve, failed) for curve in curves]
    header = ["Method", *columns, *["Best T"] * seeks_best(run), "ms a call", *["failed"] * failed]
    if x == CASE:  # there are more cases than methods, and their names are long
        header, *rows = map(
            list, zip(["Case", *map(text_of, run.sweep[CASE]), *header[1 + len(columns) :]], *rows, strict=True)
        )
    return Table(f"{run.name}_table", _caption(run, failed), header, rows)
