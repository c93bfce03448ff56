"""The figures of a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from hybridris.harness.config.schema import CASE, text_of
from hybridris.report.curves import (
    Curve,
    best_place,
    curves_of,
    first_block,
    quantity_name,
    seeks_best,
    shown_value,
    x_key,
    x_values,
)
from hybridris.report.quantities import PERFECT, drawable, plot_of
from hybridris.report.results import Run
from hybridris.report.style import AXIS_NAMES, AXIS_UNITS, Sheet, legend_above, look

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
