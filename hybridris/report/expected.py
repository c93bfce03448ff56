"""This module makes the figure and the table that compare a method's expected NMSE with the true one."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist

from hybridris.harness.config.schema import CASE, format_swept_value
from hybridris.report.results import Run
from hybridris.report.style import FigureOpener, add_legend, to_relative_db
from hybridris.report.tables import Table
from hybridris.types import Array, RealArray

_FAR_DB = 6  # an expected NMSE that is further from the true one is too hopeful or too gloomy
_FAILED_DB = -10  # a worse estimate should come with a warning
_MARKERS = "os^vDP*X"


def _list_groups(run: Run) -> Iterator[tuple[str, RealArray, RealArray, Array]]:
    """Yield for each method and point: a label, and each trial's true and expected NMSE in dB and whether it warned.

    A method that gives no expected NMSE is left out. A trial that failed counts as one that expected 0 dB.
    """
    for method in run.methods:
        for point in run.list_points():
            try:
                trials = run.select_trials(method, point)
            except KeyError:  # a reference has no trials where it does not apply
                continue
            expected = trials[run.get_column_name("expected_nmse")]
            if expected.notna().any():
                names = [format_swept_value(value) if key == CASE else f"{key}={value}" for key, value in point.items()]
                label = ", ".join([run.get_label(method)] * (len(run.methods) > 1 or not point) + names)
                levels = (to_relative_db(one.to_numpy(float), 1.0) for one in (trials["nmse"], expected.fillna(1)))
                yield label, next(levels), next(levels), ((trials["warnings"] > 0) | (trials["error"] != "")).to_numpy()


def draw_expected(run: Run, open_figure: FigureOpener) -> None:
    """Draw one mark for each trial, with the line on which the expected NMSE is the true one."""
    with open_figure(run.name, 3.2) as figure:
        axes, handles, labels = figure.subplots(), list[Artist](), []
        for index, (label, true, expected, _) in enumerate(_list_groups(run)):
            colour, marker = colormaps["tab10"](index % 10), _MARKERS[index % len(_MARKERS)]
            handles += axes.plot(true, expected, marker, color=colour, markersize=3, markeredgewidth=0, alpha=0.7)
            labels.append(label)
        ends = np.array([min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])])
        handles += axes.plot(ends, ends, color="black", linewidth=0.6)
        handles.append(axes.fill_between(ends, ends - _FAR_DB, ends + _FAR_DB, color="#eeeeee", linewidth=0, zorder=0))
        axes.set(xlabel="True NMSE (dB)", ylabel="Expected NMSE (dB)", xlim=ends, ylim=ends)
        add_legend(figure, handles, [*labels, "Equal", f"Within {_FAR_DB} dB"])


def make_expected_table(run: Run) -> Table:
    rows = []
    for label, true, expected, warned in _list_groups(run):
        levels = (f"{np.median(one):z.1f}" for one in (true, expected, np.abs(true - expected)))
        counts = (true - expected > _FAR_DB, expected - true > _FAR_DB, (true > _FAILED_DB) & ~warned)
        rows.append([label, *levels, *(str(one.sum()) for one in counts)])
    caption = (
        f"The NMSE and the miss are medians in dB over {run.config['trials']} trials. The counts are the trials whose "
        f"expected NMSE is over {_FAR_DB} dB too low or too high, and those above {_FAILED_DB} dB with no warning. "
        "Only methods that give an expected NMSE are shown."
    )
    header = ["Case", "True NMSE", "Expected NMSE", "Miss", "Too hopeful", "Too gloomy", "Unwarned"]
    return Table(f"{run.name}_table", caption, header, rows)
