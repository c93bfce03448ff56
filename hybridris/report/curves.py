"""This module makes the figures and the table of a sweep: a metric against one swept key.

That key is called x. Each method has one curve for each combination of the other swept values.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hybridris.analysis.references import REFERENCES
from hybridris.harness.config.schema import CASE, format_swept_value
from hybridris.report.quantities import (
    PERFECT,
    RATES,
    compute_levels,
    format_level,
    get_metric,
    list_drawable_methods,
    read_plot,
)
from hybridris.report.results import RowIndex, Run
from hybridris.report.style import AXIS_LABELS, AXIS_UNITS, FigureOpener, add_legend, choose_style
from hybridris.report.tables import Table, format_ms
from hybridris.types import RealArray

_LINE_STYLES = ("-", "--", "-.", ":")  # with the colour, they separate the curves of a single method


@dataclass(frozen=True, eq=False)
class _Curve:
    """A curve holds the results of one method along x. It is a line in a figure, and a row in the table."""

    method: str
    fixed: dict[str, Any]  # the values of the other swept keys
    label: str
    levels: pd.DataFrame  # one row for each value of x, with the columns of `compute_levels`

    @property
    def failed_trials(self) -> int:
        return int(self.levels["failed"].sum())

    @property
    def legend_label(self) -> str:
        return f"{self.label} ({self.failed_trials} failed)" if self.failed_trials else self.label

    def find_peak(self) -> int | None:
        """Return the index of the highest level. Perfect knowledge gains nothing from pilots, so it has no peak."""
        if self.method != PERFECT and self.levels["level"].max() > 0:
            return int(np.nanargmax(self.levels["level"]))
        return None


def _find_x_key(run: Run) -> str | None:
    """Return ``plot.x``, or else the first key with several values, or else the first swept key."""
    varying = [key for key, values in run.sweep.items() if len(values) > 1]
    return run.config["plot"].get("x") or next(iter(varying or run.sweep), None)


def _is_numeric(run: Run, x: str) -> bool:
    return all(type(value) in (int, float) for value in run.sweep[x])


def _list_x_values(run: Run, x: str) -> list[Any]:
    """Return the values of ``x`` in the order of the axis."""
    return sorted(run.sweep[x]) if _is_numeric(run, x) else run.sweep[x]


def _has_best_pilots(run: Run) -> bool:
    """Return whether the run shows the net rate against T. No other quantity has a best number of pilots."""
    return read_plot(run).y == "net_rate" and _find_x_key(run) == "pilots"


def _collect_curves(run: Run, methods: list[str]) -> list[_Curve]:
    """Return the curves of these methods. For a rate, the curves of perfect knowledge follow them."""
    x = _find_x_key(run)
    other_axes = {key: values for key, values in run.sweep.items() if key != x and len(values) > 1}
    points = [{x: value} for value in _list_x_values(run, x)] if x else [{}]
    table = _LevelTable(run)
    if read_plot(run).y in RATES:
        methods = [*methods, PERFECT]
    curves = []
    for method in methods:
        name = "Perfect knowledge" if method == PERFECT else run.get_label(method)
        axes = {key: values for key, values in other_axes.items() if table.depends_on(method, key)}
        for combination in product(*axes.values()):
            fixed = dict(zip(axes, combination, strict=True))
            label_parts = [_format_setting(key, value) for key, value in fixed.items()]
            if len(methods) > 1 or not fixed:
                label_parts.insert(0, name)
            levels = table.select_levels(method, [fixed | point for point in points])
            if levels["level"].notna().any() or "power" not in fixed:  # a method takes only one kind of readings
                curves.append(_Curve(method, fixed, ", ".join(label_parts), levels))
    return curves


class _LevelTable:
    """This table looks up the levels of a run by method and point."""

    def __init__(self, run: Run) -> None:
        labels, self._levels = compute_levels(run)
        self._run = run
        self._index = RowIndex(labels)

    def select_levels(self, method: str, points: list[dict[str, Any]]) -> pd.DataFrame:
        """Return one row for each point."""
        levels = self._levels.reindex([self._find_rows(method, point)[0] for point in points])
        return levels.fillna({"failed": 0}).astype({"failed": int})

    def depends_on(self, method: str, key: str) -> bool:
        """Return whether the results change with ``key``. A method without a swept option gets only one curve."""
        results = self._levels[["level", "seconds"]]
        first, *others = (results.reindex(self._find_rows(method, {key: value})) for value in self._run.sweep[key])
        return any(not np.array_equal(first, other, equal_nan=True) for other in others)

    def _find_rows(self, method: str, point: dict[str, Any]) -> list[int]:
        try:
            return list(self._index.find_rows(method, point))
        except KeyError:
            may_mix_readings = {"power", CASE} & self._run.sweep.keys()
            if method != PERFECT and self._run.get_estimator(method) not in REFERENCES and not may_mix_readings:
                raise
            return [-1]  # a method has no row where it does not apply, and `reindex` turns −1 into a row of NaN


def _format_setting(key: str, value: Any) -> str:
    """Format a swept value with its name and unit, as in "SNR = 5 dB"."""
    if key == "pcr_db" and value is None:
        return "No contamination"
    name, _, unit = AXIS_LABELS.get(key, key).removesuffix(")").partition(" (")
    return f"{name} = {_format_value(key, value)} {unit}".strip()


def _format_value(key: str, value: Any) -> str:
    """Format a swept value in the unit that the label of its axis names."""
    if key in AXIS_UNITS and type(value) in (int, float):
        return f"{value / AXIS_UNITS[key]:g}"
    return format_swept_value(value)


def _describe_first_block(run: Run, template: str) -> str:
    """Fill ``template`` with the pilots that the RIS-BS prior has cost. Return empty text if no method uses one."""
    if "first_block_pilots" in run.sweep:
        return ""
    if not any(options.get("earlier_blocks") for options in run.config["method"].values()):
        return ""
    pilots = run.config["scenario"]["first_block_pilots"]
    return template.format(f"the RIS-BS prior comes from a first block of {pilots} pilots")


def assign_methods_to_figures(run: Run) -> dict[str, list[str]]:
    """Return the methods of each figure, by its name. A method that ``plot`` does not list is in every figure."""
    plot = run.config["plot"]
    listed = {run.name: plot["main"] or run.methods}
    listed |= {f"{run.name}_{suffix}": methods for suffix, methods in plot["beside"].items()}
    listed_anywhere = {method for methods in listed.values() for method in methods}
    drawable = list_drawable_methods(run)
    figures = {}
    for name, methods in listed.items():
        shown = [method for method in drawable if method in methods or method not in listed_anywhere]
        if shown:
            figures[name] = shown
    return figures


def draw_curves(run: Run, open_figure: FigureOpener) -> None:
    """Draw the main figure of a sweep, and the further figures that ``plot.beside`` lists."""
    for name, methods in assign_methods_to_figures(run).items():
        if _find_x_key(run) == CASE:
            draw, height = _draw_cases, 0.7 + 0.24 * len(run.sweep[CASE])
        else:
            draw, height = _draw_lines, 2.5
        with open_figure(name, height) as figure:
            handles, labels = draw(run, _collect_curves(run, methods), figure.subplots())
            add_legend(figure, handles, labels)


def _draw_lines(run: Run, curves: list[_Curve], axes: Axes) -> tuple[list[Line2D], list[str]]:
    """Draw each curve along x, with its 95 % interval. Return the handles and labels for the legend."""
    x = _find_x_key(run) or ""
    values = _list_x_values(run, x) if x else []
    is_numeric = bool(x) and _is_numeric(run, x)
    positions = np.array(values) / AXIS_UNITS.get(x, 1) if is_numeric else np.arange(max(len(values), 1), dtype=float)
    handles = []
    for index, curve in enumerate(curves):
        style, levels = _choose_curve_style(run, curves, index), curve.levels
        if len(positions) == 1:
            shifted = _shift_apart(positions, index, len(curves))
            style["marker"] = style["marker"] or "_"
            axes.vlines(shifted, levels["low"], levels["high"], color=style["color"], alpha=0.5)
            axes.set_xlim(positions[0] - 0.5, positions[0] + 0.5)
            handles += axes.plot(shifted, levels["level"], **style)
        else:
            axes.fill_between(positions, levels["low"], levels["high"], color=style["color"], alpha=0.15, linewidth=0)
            handles += axes.plot(positions, levels["level"], **style)
    labels = [curve.legend_label for curve in curves]

    if _has_best_pilots(run) and len(positions) > 1:
        handles += _mark_peaks(curves, positions, axes)
        labels.append("Best T")
    if x == "pcr_db" and is_numeric and read_plot(run).y == "nmse":
        handles += axes.plot(positions, positions, color="#777777", linestyle="-.", linewidth=0.8)
        labels.append("Floor (= PCR)")

    if is_numeric and positions[0] > 0 and positions[-1] / positions[0] > 9:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(positions) <= 10 or not is_numeric:
        minus = "−" if is_numeric else "-"
        axes.set_xticks(positions[: len(values)], [_format_value(x, value).replace("-", minus) for value in values])
    axes.set(xlabel=AXIS_LABELS.get(x, x) + _describe_first_block(run, " ({})"), ylabel=get_metric(run).axis_label)
    return handles, labels


def _mark_peaks(curves: list[_Curve], positions: RealArray, axes: Axes) -> list[Line2D]:
    peaks = []
    for curve in curves:
        index = curve.find_peak()
        if index is not None:
            peaks.append((positions[index], curve.levels["level"].iloc[index]))
    return axes.plot(*np.reshape(peaks, (-1, 2)).T, "ko", markersize=8, markeredgewidth=0.5, markerfacecolor="none")


def _draw_cases(run: Run, curves: list[_Curve], axes: Axes) -> tuple[list[Line2D], list[str]]:
    """Draw one row for each case, and return the handles and labels. Cases have no order, so no line joins them."""
    cases = run.sweep[CASE]
    handles = []
    for index, curve in enumerate(curves):
        style = _choose_curve_style(run, curves, index)
        style["linestyle"] = ""
        if not style["marker"]:
            style |= {"marker": "|", "markersize": 7}
        if curve.fixed:
            style["alpha"] = 0.75 ** _count_earlier_curves(curves, index)
        positions = _shift_apart(np.arange(len(cases), dtype=float), index, len(curves))
        axes.hlines(positions, curve.levels["low"], curve.levels["high"], color=style["color"], alpha=0.5)
        handles += axes.plot(curve.levels["level"], positions, **style)
    for row in range(0, len(cases), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    axes.set_yticks(range(len(cases)), [format_swept_value(case).replace("_", " ") for case in cases])
    axes.set(xlabel=get_metric(run).axis_label + _describe_first_block(run, " ({})"), ylim=(len(cases) - 0.5, -0.5))
    axes.grid(False, axis="y")
    return handles, [curve.legend_label for curve in curves]


def _choose_curve_style(run: Run, curves: list[_Curve], index: int) -> dict[str, Any]:
    """Return the style of the curve's method, changed where that method has several curves."""
    curve = curves[index]
    style = choose_style(curve.method, run.methods)
    if not curve.fixed:
        return style
    methods = [other.method for other in curves if other.method != PERFECT]
    if set(methods) == {curve.method}:  # with only one method, the colour is free to show the swept value
        colour = colormaps["viridis"](0.85 * index / (len(methods) - 1))
        return style | {"color": colour, "linestyle": _LINE_STYLES[index % len(_LINE_STYLES)]}
    earlier = _count_earlier_curves(curves, index)
    return style | {"linestyle": (0, (1 + 3 * earlier, min(earlier, 1.5)))}


def _count_earlier_curves(curves: list[_Curve], index: int) -> int:
    """Count the curves of the same method that come before this one."""
    return sum(other.method == curves[index].method for other in curves[:index])


def _shift_apart(positions: RealArray, index: int, count: int) -> RealArray:
    """Shift the positions of curve ``index``, so that the marks of ``count`` curves stand side by side."""
    return positions + 0.6 * ((index + 0.5) / count - 0.5)


def make_curve_table(run: Run) -> Table:
    """Return the table of a sweep, with one row for each curve and one column for each value of x."""
    x = _find_x_key(run)
    curves = _collect_curves(run, list_drawable_methods(run))
    has_failures = any(curve.failed_trials for curve in curves)
    extra_headings = ["ms a call"]
    if _has_best_pilots(run):
        extra_headings.insert(0, "Best T")
    has_training = any(curve.levels["train_seconds"].notna().any() for curve in curves)
    if has_training:
        extra_headings.append("s to train")
    if has_failures:
        extra_headings.append("failed")
    rows = [_format_row(run, curve, has_training, has_failures) for curve in curves]
    if x == CASE:  # this table is transposed, because there are more cases than methods and their names are long
        first_column = ["Case", *map(format_swept_value, run.sweep[CASE]), *extra_headings]
        header, *rows = (list(row) for row in zip(first_column, *rows, strict=True))
    elif x:
        header = ["Method", *(_format_heading(x, value) for value in _list_x_values(run, x)), *extra_headings]
    else:
        header = ["Method", get_metric(run).axis_label, *extra_headings]
    return Table(f"{run.name}_table", _format_caption(run, has_failures), header, rows)


def _format_heading(key: str, value: Any) -> str:
    if key in AXIS_UNITS:
        return _format_setting(key, value).rpartition(" = ")[2]
    return f"{key}={format_swept_value(value)}"


def _format_row(run: Run, curve: _Curve, has_training: bool, has_failures: bool) -> list[str]:
    cells, is_nmse = [curve.label], read_plot(run).y == "nmse"
    for level in curve.levels["level"]:
        cells.append("" if np.isnan(level) else f"{level:.1f}" if is_nmse else format_level(run, level))
    if _has_best_pilots(run):
        peak = curve.find_peak()
        cells.append("" if peak is None else format_swept_value(_list_x_values(run, "pilots")[peak]))
    cells.append("" if curve.method == PERFECT else format_ms(curve.levels["seconds"].mean(), 0))
    if has_training:
        seconds = curve.levels["train_seconds"].mean()
        cells.append("" if np.isnan(seconds) else f"{seconds:.1f}")
    if has_failures:
        cells.append(str(curve.failed_trials))
    return cells


def _format_caption(run: Run, has_failures: bool) -> str:
    plot, metric = read_plot(run), get_metric(run)
    _, levels = compute_levels(run)
    widest = (levels["high"] - levels["level"]).max()
    unit = metric.unit and f" {metric.unit}"
    caption = f"{metric.average.capitalize()} {metric.label}{unit and ' in' + unit} over {run.config['trials']} trials"
    if np.isfinite(widest):
        caption += f"; each 95 % interval is within ±{format_level(run, widest)}{unit}."
    else:
        caption += ", so with no interval." if np.isfinite(levels["level"]).any() else "."
    if plot.y == "net_rate":
        caption += f" A block has {plot.coherence_symbols} symbols, and perfect knowledge pays for the same pilots."
    caption += _describe_first_block(run, " Here {}.")
    if has_failures:
        caption += " A failed trial counts as an all-zero estimate."
    return caption
