"""The table of a sweep.

NMSE or rate against a swept key, as the curves that a sweep's figures and table share.

The figures of a sweep.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from hybridris.analysis.references import REFERENCES
from hybridris.harness.config.schema import CASE, text_of
from hybridris.report.quantities import PERFECT, QUANTITIES, drawable, levels, plot_of
from hybridris.report.results import Groups, Run
from hybridris.report.style import AXIS_NAMES, AXIS_UNITS, Sheet, legend_above, look
from hybridris.report.tables import Table, in_ms
from hybridris.types import IndexArray

Curve = tuple[str, dict[str, Any], str, pd.DataFrame]  # a method, its other swept values, a label, its levels along x


def x_key(run: Run) -> str | None:
    several = [key for key, values in run.sweep.items() if len(values) > 1]
    return run.config["plot"].get("x") or next(iter(several or run.sweep), None)


def x_values(run: Run, x: str) -> tuple[list[Any], bool]:
    """In the order of the axis, and whether they are all numbers."""
    numeric = all(type(value) in (int, float) for value in run.sweep[x])
    return sorted(run.sweep[x]) if numeric else run.sweep[x], numeric


def curves_of(run: Run, methods: list[str]) -> list[Curve]:
    x = x_key(run)
    others = {key: values for key, values in run.sweep.items() if key != x and len(values) > 1}
    points = [{x: value} for value in x_values(run, x)[0]] if x else [{}]
    labels, values = levels(run)
    groups, curves = Groups(labels), []
    methods = methods + [PERFECT] * (plot_of(run).y != "nmse")
    for method in methods:
        name = "Perfect knowledge" if method == PERFECT else run.label(method)
        own = {key: axis for key, axis in others.items() if _answers_to(run, groups, values, method, key)}
        for row in product(*own.values()):
            fixed = dict(zip(own, row, strict=True))
            parts = [name] * (len(methods) > 1 or not fixed) + [setting(*item) for item in fixed.items()]
            rows = values.reindex([_positions(run, groups, method, fixed | point)[0] for point in points])
            curves.append((method, fixed, ", ".join(parts), rows.fillna({"failed": 0}).astype({"failed": int})))
    return curves


def _positions(run: Run, groups: Groups, method: str, point: dict[str, Any]) -> IndexArray:
    """A reference has no row where it does not hold, and gets −1 there, which reindexes to an empty one."""
    try:
        return groups.positions(method, point)
    except KeyError:
        if method != PERFECT and run.estimator(method) not in REFERENCES:
            raise
        return np.array([-1])


def _answers_to(run: Run, groups: Groups, values: pd.DataFrame, method: str, key: str) -> bool:
    """A method without the swept option has the same trials at each of its values, and so only one curve."""
    marks = values[["level", "seconds"]]
    first, *rest = (marks.reindex(_positions(run, groups, method, {key: value})) for value in run.sweep[key])
    return any(not np.array_equal(first, other, equal_nan=True) for other in rest)


def setting(key: str, value: Any) -> str:
    name, _, unit = AXIS_NAMES.get(key, key).removesuffix(")").partition(" (")
    if key == "pcr_db" and value is None:
        return "No contamination"
    return f"{name} = {shown_value(key, value)} {unit}".strip()


def shown_value(key: str | None, value: Any) -> str:
    """In the unit that the key's axis is named with."""
    return f"{value / AXIS_UNITS[key]:g}" if key in AXIS_UNITS and type(value) in (int, float) else text_of(value)


def first_block(run: Run, frame: str) -> str:
    """The pilots that a kept link has cost, in ``frame``, if the run keeps one."""
    if "first_block_pilots" in run.sweep or not any(one.get("earlier_blocks") for one in run.config["method"].values()):
        return ""
    return frame.format(
        f"a kept link comes from a first block of {run.config['scenario']['first_block_pilots']} pilots"
    )


def quantity_name(run: Run) -> str:
    return QUANTITIES[plot_of(run).y].axis


def seeks_best(run: Run) -> bool:
    """Only the net rate has a number of pilots that is best."""
    return plot_of(run).y == "net_rate" and x_key(run) == "pilots"


def best_place(curve: Curve) -> int | None:
    """The place of its highest level. Perfect knowledge gains nothing from pilots, and has none."""
    method, *_, rows = curve
    return int(np.nanargmax(rows["level"])) if method != PERFECT and rows["level"].max() > 0 else None


_DASHES = ("-", "--", "-.", ":")


def figure_sets(run: Run) -> dict[str, list[str]]:
    """The methods of each figure, by its name."""
    plot = run.config["plot"]
    lists = {run.name: plot["main"] or run.methods} | {
        f"{run.name}_{suffix}": names for suffix, names in plot["beside"].items()
    }
    placed = {name for names in lists.values() for name in names}
    shown = drawable(run)
    sets = {name: [one for one in shown if one in names or one not in placed] for name, names in lists.items()}
    return {name: methods for name, methods in sets.items() if methods}


def draw_curves(run: Run, sheet: Sheet) -> None:
    for name, methods in figure_sets(run).items():
        by_case = x_key(run) == CASE
        with sheet(name, 0.7 + 0.24 * len(run.sweep[CASE]) if by_case else 2.5) as canvas:
            legend_above(canvas, *(_draw_cases if by_case else _draw)(run, methods, canvas.subplots()))


def _style(run: Run, curves: list[Curve], index: int) -> dict[str, Any]:
    method, fixed = curves[index][:2]
    style, rank = look(method, run.methods), [one[0] for one in curves[:index]].count(method)
    own = [one[0] for one in curves if one[0] != PERFECT]
    if fixed and {method} == set(own):
        style |= {"color": colormaps["viridis"](0.85 * index / (len(own) - 1)), "linestyle": _DASHES[index % 4]}
    elif fixed:
        style["linestyle"] = (0, (1 + 3 * rank, min(rank, 1.5)))
    return style


def _with_failures(label: str, rows: pd.DataFrame) -> str:
    return label + f" ({rows['failed'].sum()} failed)" * bool(rows["failed"].sum())


def _draw_cases(run: Run, methods: list[str], axes: Axes) -> tuple[list[Any], list[str]]:
    """One row for each case. Cases have no order, so no line joins them."""
    curves, names, handles = curves_of(run, methods), run.sweep[CASE], []
    for index, (_, fixed, _, rows) in enumerate(curves):
        style = _style(run, curves, index)
        style["linestyle"] = ""
        style |= {} if style["marker"] else {"marker": "|", "markersize": 7}
        style |= {"alpha": 0.75 ** [one[0] for one in curves[:index]].count(curves[index][0])} if fixed else {}
        at = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(curves) - 0.5)
        axes.hlines(at, rows["low"], rows["high"], color=style["color"], alpha=0.5)
        handles += axes.plot(rows["level"], at, **style)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    axes.set_yticks(range(len(names)), [text_of(name).replace("_", " ") for name in names])
    axes.set(xlabel=quantity_name(run) + first_block(run, " ({})"), ylim=(len(names) - 0.5, -0.5))
    axes.grid(False, axis="y")
    return handles, [_with_failures(label, rows) for *_, label, rows in curves]


def _draw(run: Run, methods: list[str], axes: Axes) -> tuple[list[Any], list[str]]:
    x, curves, handles, labels = x_key(run), curves_of(run, methods), [], []
    values, numeric = x_values(run, x) if x else ([], False)
    places = np.array(values) / AXIS_UNITS.get(x or "", 1) if numeric else np.arange(max(len(values), 1), dtype=float)
    for index, (_, _, label, rows) in enumerate(curves):
        style = _style(run, curves, index)
        if len(places) == 1:
            at = places + 0.6 * ((index + 0.5) / len(curves) - 0.5)
            style["marker"] = style["marker"] or "_"
            axes.vlines(at, rows["low"], rows["high"], color=style["color"], alpha=0.5)
            axes.set_xlim(places[0] - 0.5, places[0] + 0.5)
        else:
            at = places
            axes.fill_between(at, rows["low"], rows["high"], color=style["color"], alpha=0.15, linewidth=0)
        handles += axes.plot(at, rows["level"], **style)
        labels.append(_with_failures(label, rows))
    if seeks_best(run) and len(places) > 1:
        peaks = [
            (places[best], curve[3]["level"].iloc[best]) for curve in curves if (best := best_place(curve)) is not None
        ]
        ring: dict[str, Any] = {"markersize": 8, "markeredgewidth": 0.5, "markerfacecolor": "none"}
        handles += axes.plot(*np.reshape(peaks, (-1, 2)).T, "ko", **ring)
        labels.append("Best T")
    if x == "pcr_db" and numeric and plot_of(run).y == "nmse":
        handles += axes.plot(places, places, color="#777777", linestyle="-.", linewidth=0.8)
        labels.append("Floor (= PCR)")
    if numeric and places[0] > 0 and places[-1] / places[0] > 9:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(places) <= 10 or not numeric:
        axes.set_xticks(
            places[: len(values)], [shown_value(x, value).replace("-", "−" if numeric else "-") for value in values]
        )
    axes.set(xlabel=AXIS_NAMES.get(x or "", x or "") + first_block(run, " ({})"), ylabel=quantity_name(run))
    return handles, labels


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
