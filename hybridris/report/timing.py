"""Runtime tables, beside the times that the paper gives."""

from typing import Any

import numpy as np

from hybridris.harness.config.schema import text_of
from hybridris.report.results import Run
from hybridris.report.style import AXIS_NAMES, Sheet, legend_above, look
from hybridris.report.tables import Table, in_ms

# The paper's Table I, from an i7-14650HX: complexity of one iteration, and seconds.
PAPER_TABLE = {
    "a_omp": ("K·MT·NG", 0.098),
    "a_sbl": ("(K·NG)³", 5.79),
    "a_pc_sbl": ("(K·NG)³", 5.57),
    "p_omp": ("K·MT·NG·S", 0.58),
    "p_hsgp": ("K·MT·NG·S + Ig·MT", 1.22),
    "p_laomp": ("K·MT·NG·S + MT", 0.62),
    "si_vbl": ("K·MT·NG·S + R³", 0.38),
}
PAPER_SECONDS_BY_Q = {100: 0.055, 300: 0.091, 500: 0.125, 1000: 0.380, 2000: 0.456}
_INCLUDED = (
    "Online time leaves out DK-ODC and the product of training and dictionary; a whole call includes both in full, "
    "even where methods shared them."
)


def mean_ms(run: Run, method: str, point: dict[str, Any], column: str = "online_seconds") -> str:
    return in_ms(run.values(method, point, column).mean(), 1)


def runtime_table(run: Run) -> Table:
    rows = []
    for method in run.methods:
        complexity, seconds = PAPER_TABLE.get(method, ("", 0))
        ours = [mean_ms(run, method, {}, column) for column in ("online_seconds", "seconds")]
        rows.append([run.label(method), complexity, f"{1e3 * seconds:g}" if seconds else "", *ours])
    header = ["Method", "Complexity in the paper", "Paper (ms)", "Online (ms)", "Whole call (ms)"]
    caption = (
        f"Mean of {run.config['trials']} trials on one thread of {run.record['cpu']}; the paper used an i7-14650HX."
    )
    return Table(f"{run.name}_table", f"{caption} {_INCLUDED}", header, rows)


def time_by_table(run: Run, key: str) -> Table:
    values, name = run.sweep[key], AXIS_NAMES.get(key, key)
    rows = [
        [f"{run.label(method)}, online (ms)", *(mean_ms(run, method, {key: value}) for value in values)]
        for method in run.methods
    ]
    if key == "subspace":
        rows.append(
            ["Paper (ms)", *(f"{1e3 * PAPER_SECONDS_BY_Q[q]:g}" if q in PAPER_SECONDS_BY_Q else "" for q in values)]
        )
    caption = f"Runtime against {name}, averaged over the rest of the sweep, on one thread of {run.record['cpu']}."
    return Table(f"{run.name}_runtime", caption, [name, *map(text_of, values)], rows)


def draw_runtime(run: Run, sheet: Sheet) -> None:
    places = np.arange(len(run.methods))
    with sheet(run.name, 0.6 + 0.22 * len(places)) as canvas:
        axes = canvas.subplots()
        times = [1e3 * run.values(method, {}, "online_seconds").mean() for method in run.methods]
        axes.barh(places, times, 0.6, color=[look(method, run.methods)["color"] for method in run.methods], log=True)
        papers = [1e3 * PAPER_TABLE.get(method, ("", np.nan))[1] for method in run.methods]
        marks = axes.plot(papers, places, "k|", markersize=8)
        axes.set_yticks(places, [run.label(method) for method in run.methods])
        axes.invert_yaxis()
        axes.set_xlim(left=10 ** np.floor(np.log10(min((time for time in times if time > 0), default=1) / 1.5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.set_xlabel("Online time (ms)")
        legend_above(canvas, marks, ["As given in the paper, on its own machine"])
