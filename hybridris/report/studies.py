"""Runtime tables, beside the times that the paper gives.

Figures and tables of the angle, sparsity and storage experiments.
"""

from typing import Any

import numpy as np

from hybridris.files.archive import Archive
from hybridris.harness.config.schema import text_of
from hybridris.harness.studies import HELD_SHARE, PICTURE
from hybridris.report.results import Run
from hybridris.report.style import AXIS_NAMES, Sheet, legend_above, look
from hybridris.report.tables import Table, in_ms
from hybridris.types import RealArray

STAGES = {
    "full": ("Full", "#332288"),
    "after_dk_odc": ("After DK-ODC", "#88CCEE"),
    "after_screening": ("After screening", "#44AA99"),
    "used": ("Used by hybridris", "#CC6677"),
}
_COUNTED = {"angular_atoms": "Angular atoms", "polar_atoms": "Polar atoms", "literal_atoms": "Literal polar atoms"}


def below_peak(values: RealArray, peak: float | None = None) -> RealArray:
    """In dB."""
    return 10 * np.log10(np.maximum(values / max(peak or float(values.max()), 1e-300), 1e-12))


def _angle_label(run: Run, method: str) -> str:
    return "DK-ODC" if method == "si_vbl" else run.label(method)


def draw_angles(run: Run, sheet: Sheet) -> None:
    picture = Archive(run.folder / PICTURE)
    cosines, spectrum = picture.read("cosines"), below_peak(picture.read("spectrum"))
    with sheet(run.name, 2.1) as canvas:
        axes = canvas.subplots()
        handles = axes.plot(cosines, spectrum, color="#332288", linewidth=0.8)
        lines = [axes.axvline(true, color="#777777", linestyle="--", linewidth=0.6) for true in picture.read("true")]
        handles.append(lines[0])
        labels = ["Spectrum of Y", "True angles"]
        for index, method in enumerate(run.methods):
            if (found := picture.get(f"found_{index}")) is not None:
                style = look(method, run.methods)
                style["linestyle"] = ""
                handles += axes.plot(found, np.full(len(found), 1.2 * (index + 1)), **style)
                labels.append(_angle_label(run, method))
        axes.set(xlabel="cos φ at the BS", ylabel="Energy (dB)", xlim=(cosines[0], cosines[-1]))
        axes.grid(False, axis="x")
        legend_above(canvas, handles, labels)


def angle_table(run: Run) -> Table:
    rows = [
        [
            _angle_label(run, method),
            *(f"{error:.1e}" for error in np.quantile(run.values(method, {}, "angle_error"), (0.5, 0.9, 1))),
        ]
        for method in run.methods
    ]
    caption = f"The worst error in cos(phi) among a trial's paths, over {run.config['trials']} trials."
    return Table(f"{run.name}_table", caption, ["Method", "Median", "90th percentile", "Largest"], rows)


def draw_sparsity(run: Run, sheet: Sheet) -> None:
    picture = Archive(run.folder / PICTURE)
    cosines, maps = picture.read("cosines"), {name: picture.read(name) for name in ("angular", "polar")}
    peak = max(float(one.max()) for one in maps.values())
    half = (cosines[-1] - cosines[0]) / max(len(cosines) - 1, 1) / 2
    extent = (-1, 1, cosines[0] - half, cosines[-1] + half)
    with sheet(run.name, 2.2) as canvas:
        panels = canvas.subplots(1, 2, sharey=True)
        for axes, (name, energies) in zip(panels, maps.items(), strict=True):
            levels, atoms = below_peak(energies, peak), picture.read(f"{name}_atoms")
            image = axes.imshow(levels, "Blues", aspect="auto", origin="lower", extent=extent, vmin=-30, vmax=0)
            marks = axes.plot(*atoms, "|", color="#D55E00", markersize=6, markeredgewidth=0.5)
            axes.set(title=f"{name.capitalize()}: {atoms.shape[1]} atoms", xlabel="Direction at the RIS")
            axes.grid(False)
        panels[0].set_ylabel("cos φ at the BS")
        canvas.colorbar(image, ax=panels, label="Energy in the best atom (dB)", aspect=30)
        legend_above(canvas, marks, [f"Atoms that hold {HELD_SHARE:.0%} of the energy"])


def sparsity_table(run: Run) -> Table:
    trials, groups = run.read("sparsity.csv"), 2 * run.config["scenario"]["bs_paths"]
    rows = [
        [f"Share of the energy in the {groups} strongest BS directions", f"{trials['group_share'].mean():.3f}"],
        *(
            [f"{name} that hold {HELD_SHARE:.0%} of the energy", f"{trials[column].mean():.1f}"]
            for column, name in _COUNTED.items()
            if column in trials  # format 1 lacks the literal grid
        ),
    ]
    caption = f"Means over {len(trials)} noiseless channels. Atoms are picked by OMP at the true BS angles."
    return Table(f"{run.name}_table", caption, ["Measure", "Mean"], rows)


def in_units(size: float) -> str:
    """Decimal units, to the paper's precision."""
    return f"{size / 1e9:.2f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def draw_storage(run: Run, sheet: Sheet) -> None:
    sizes = run.read("storage.csv")
    with sheet(run.name, 2.2) as canvas:
        axes = canvas.subplots()
        bars = [
            axes.bar(np.arange(len(sizes)) + 0.2 * (place - 1.5), sizes[stage] / 1e6, 0.2, color=colour, log=True)
            for place, (stage, (_, colour)) in enumerate(STAGES.items())
        ]
        for group, stage in zip(bars, STAGES, strict=True):
            axes.bar_label(group, [in_units(size) for size in sizes[stage]], rotation=90, padding=2, fontsize=6.5)
        axes.set_xticks(range(len(sizes)), [f"{row.surface}, K = {row.paths}" for row in sizes.itertuples()])
        axes.set(ylabel="Storage (MB)", ylim=(1, 60 * sizes["full"].max() / 1e6))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.grid(False, axis="x")
        legend_above(canvas, [group[0] for group in bars], [label for label, _ in STAGES.values()])


def storage_table(run: Run) -> Table:
    rows = [
        [row["surface"], str(row["paths"]), *(in_units(row[stage]) for stage in STAGES)]
        for _, row in run.read("storage.csv").iterrows()
    ]
    caption = (
        "The sensing matrix at 16 bytes an entry, and the peak that one whole SI-VBL call allocates. GB is 1e9 bytes."
    )
    return Table(f"{run.name}_table", caption, ["Surface", "K", *(label for label, _ in STAGES.values())], rows)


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
