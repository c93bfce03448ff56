"""NMSE or rate against a swept key, as the curves that a sweep's figures and table share."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hybridris.analysis.references import REFERENCES
from hybridris.harness.config.schema import text_of
from hybridris.report.groups import Groups
from hybridris.report.quantities import PERFECT, QUANTITIES, levels, plot_of
from hybridris.report.results import Run
from hybridris.report.style import AXIS_NAMES, AXIS_UNITS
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
