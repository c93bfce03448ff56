"""NMSE against a swept key: the figures and the table of any sweep."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from hybridris.harness.config.schema import BOUND, CASE, text_of
from hybridris.report.results import Run
from hybridris.report.style import AXIS_NAMES, AXIS_UNITS, both, figure, legend_above, look
from hybridris.report.tables import Table

_DASHES = ("-", "--", "-.", ":")

Curve = tuple[str, dict[str, Any], str, pd.DataFrame]  # a method, its other swept values, a label, summary rows along x


def _x_key(run: Run) -> str | None:
    several = [key for key, values in run.sweep.items() if len(values) > 1]
    return run.config["plot"].get("x") or next(iter(several or run.sweep), None)


def _x_values(run: Run, x: str) -> tuple[list[Any], bool]:
    """In the order of the axis, and whether they are all numbers."""
    numeric = all(type(value) in (int, float) for value in run.sweep[x])
    return sorted(run.sweep[x]) if numeric else run.sweep[x], numeric


def _curves(run: Run, methods: list[str]) -> list[Curve]:
    x = _x_key(run)
    others = {key: values for key, values in run.sweep.items() if key != x and len(values) > 1}
    points = [{x: value} for value in _x_values(run, x)[0]] if x else [{}]
    curves = []
    for method in methods:
        own = {key: values for key, values in others.items() if _answers_to(run, method, key)}
        for row in product(*own.values()):
            fixed = dict(zip(own, row, strict=True))
            parts = [run.label(method)] * (len(methods) > 1 or not fixed) + [_setting(*item) for item in fixed.items()]
            rows = pd.concat([_rows(run, method, fixed | point).head(1) for point in points])
            curves.append((method, fixed, ", ".join(parts), rows))
    return curves


def _rows(run: Run, method: str, point: dict[str, Any]) -> pd.DataFrame:
    """Of the summary. The bound has none where it does not hold, and gets an empty one there."""
    try:
        return run.select(run.summary, method, point)
    except KeyError:
        if run.config["method"][method].get("estimator") != BOUND:
            raise
        return pd.DataFrame(dict.fromkeys(("nmse_db", "ci_low_db", "ci_high_db", "seconds"), np.nan) | {"failed": [0]})


def _answers_to(run: Run, method: str, key: str) -> bool:
    """A method without the swept option has the same trials at each of its values, and so only one curve."""
    levels = [_rows(run, method, {key: value})[["nmse_db", "seconds"]] for value in run.sweep[key]]
    return any(not np.array_equal(levels[0], other) for other in levels[1:])


def _setting(key: str, value: Any) -> str:
    name, _, unit = AXIS_NAMES.get(key, key).removesuffix(")").partition(" (")
    if key == "pcr_db" and value is None:
        return "No contamination"
    return f"{name} = {_shown(key, value)} {unit}".strip()


def _shown(key: str | None, value: Any) -> str:
    """In the unit that the key's axis is named with."""
    return f"{value / AXIS_UNITS[key]:g}" if key in AXIS_UNITS and type(value) in (int, float) else text_of(value)


def _first_block(run: Run, frame: str) -> str:
    """The pilots that a kept link has cost, in ``frame``, if the run keeps one."""
    if "first_block_pilots" in run.sweep or not any(one.get("earlier_blocks") for one in run.config["method"].values()):
        return ""
    return frame.format(
        f"a kept link comes from a first block of {run.config['scenario']['first_block_pilots']} pilots"
    )


def figure_sets(run: Run) -> dict[str, list[str]]:
    """The methods of each figure, by its name."""
    plot = run.config["plot"]
    lists = {run.name: plot["main"] or run.methods} | {
        f"{run.name}_{suffix}": names for suffix, names in plot["beside"].items()
    }
    placed = {name for names in lists.values() for name in names}
    sets = {name: [one for one in run.methods if one in names or one not in placed] for name, names in lists.items()}
    return {name: methods for name, methods in sets.items() if methods}


def draw_curves(run: Run, out: Path) -> list[str]:
    for name, methods in figure_sets(run).items():
        by_case = _x_key(run) == CASE
        with figure(both(out, name), 0.7 + 0.24 * len(run.sweep[CASE]) if by_case else 2.5) as canvas:
            legend_above(canvas, *(_draw_cases if by_case else _draw)(run, methods, canvas.subplots()))
    return list(figure_sets(run))


def _style(run: Run, curves: list[Curve], index: int) -> dict[str, Any]:
    method, fixed = curves[index][:2]
    style, rank = look(method, run.methods), [one[0] for one in curves[:index]].count(method)
    if fixed and len({one[0] for one in curves}) == 1:
        style |= {"color": colormaps["viridis"](0.85 * index / (len(curves) - 1)), "linestyle": _DASHES[index % 4]}
    elif fixed:
        style["linestyle"] = (0, (1 + 3 * rank, min(rank, 1.5)))
    return style


def _with_failures(label: str, rows: pd.DataFrame) -> str:
    return label + f" ({rows['failed'].sum()} failed)" * bool(rows["failed"].sum())


def _draw_cases(run: Run, methods: list[str], axes: Axes) -> tuple[list[Any], list[str]]:
    """One row for each case. Cases have no order, so no line joins them."""
    curves, names, handles = _curves(run, methods), run.sweep[CASE], []
    for index, (_, fixed, _, rows) in enumerate(curves):
        style = _style(run, curves, index)
        style["linestyle"] = ""
        style |= {} if style["marker"] else {"marker": "|", "markersize": 7}
        style |= {"alpha": 0.75 ** [one[0] for one in curves[:index]].count(curves[index][0])} if fixed else {}
        at = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(curves) - 0.5)
        axes.hlines(at, rows["ci_low_db"], rows["ci_high_db"], color=style["color"], alpha=0.5)
        handles += axes.plot(rows["nmse_db"], at, **style)
    for row in range(0, len(names), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f2f2f2", linewidth=0, zorder=0)
    axes.set_yticks(range(len(names)), [text_of(name).replace("_", " ") for name in names])
    axes.set(xlabel="NMSE (dB)" + _first_block(run, " ({})"), ylim=(len(names) - 0.5, -0.5))
    axes.grid(False, axis="y")
    return handles, [_with_failures(label, rows) for *_, label, rows in curves]


def _draw(run: Run, methods: list[str], axes: Axes) -> tuple[list[Any], list[str]]:
    x, curves, handles, labels = _x_key(run), _curves(run, methods), [], []
    values, numeric = _x_values(run, x) if x else ([], False)
    places = np.array(values) / AXIS_UNITS.get(x or "", 1) if numeric else np.arange(max(len(values), 1), dtype=float)
    for index, (_, _, label, rows) in enumerate(curves):
        style = _style(run, curves, index)
        if len(places) == 1:
            at = places + 0.6 * ((index + 0.5) / len(curves) - 0.5)
            style["marker"] = style["marker"] or "_"
            axes.vlines(at, rows["ci_low_db"], rows["ci_high_db"], color=style["color"], alpha=0.5)
            axes.set_xlim(places[0] - 0.5, places[0] + 0.5)
        else:
            at = places
            axes.fill_between(at, rows["ci_low_db"], rows["ci_high_db"], color=style["color"], alpha=0.15, linewidth=0)
        handles += axes.plot(at, rows["nmse_db"], **style)
        labels.append(_with_failures(label, rows))
    if x == "pcr_db" and numeric:
        handles += axes.plot(places, places, color="#777777", linestyle="-.", linewidth=0.8)
        labels.append("Floor (= PCR)")
    if numeric and places[0] > 0 and places[-1] / places[0] > 9:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(places) <= 10 or not numeric:
        axes.set_xticks(
            places[: len(values)], [_shown(x, value).replace("-", "−" if numeric else "-") for value in values]
        )
    axes.set(xlabel=AXIS_NAMES.get(x or "", x or "") + _first_block(run, " ({})"), ylabel="NMSE (dB)")
    return handles, labels


def _heading(key: str, value: Any) -> str:
    return _setting(key, value).rpartition(" = ")[2] if key in AXIS_UNITS else f"{key}={text_of(value)}"


def nmse_table(run: Run) -> Table:
    x, curves = _x_key(run), _curves(run, run.methods)
    columns = [_heading(x, value) for value in _x_values(run, x)[0]] if x else ["NMSE (dB)"]
    widest = (run.summary["ci_high_db"] - run.summary["nmse_db"]).max()
    caption = f"Mean NMSE in dB over {run.config['trials']} trials"
    caption += f"; each 95 % interval is within ±{widest:.2f} dB." if np.isfinite(widest) else ", so with no interval."
    failed = bool(run.summary["failed"].any())
    rows = [
        [
            label,
            *("" if np.isnan(level) else f"{level:.1f}" for level in rows["nmse_db"]),
            f"{1e3 * rows['seconds'].mean():.0f}",
        ]
        + [str(rows["failed"].sum())] * failed
        for _, _, label, rows in curves
    ]
    caption += _first_block(run, " Here {}.")
    caption += " A failed trial counts as an all-zero estimate." * failed
    header = ["Method", *columns, "ms a call", *["failed"] * failed]
    if x == CASE:  # there are more cases than methods, and their names are long
        header, *rows = map(
            list, zip(["Case", *map(text_of, run.sweep[CASE]), *header[1 + len(columns) :]], *rows, strict=True)
        )
    return Table(f"{run.name}_table", caption, header, rows)
