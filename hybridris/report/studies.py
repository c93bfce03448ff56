"""This module makes the figures and tables of the studies that are not sweeps: angles, sparsity, storage, runtime."""

from typing import Any

import numpy as np

from hybridris.files.archive import Archive
from hybridris.harness.config.schema import format_swept_value
from hybridris.harness.studies import ENERGY_SHARE, PICTURE_FILE
from hybridris.report.results import Run
from hybridris.report.style import AXIS_LABELS, FigureOpener, add_legend, choose_style, to_relative_db
from hybridris.report.tables import Table, format_ms

# The columns of sparsity.csv that count atoms, with their labels.
_ATOM_COUNTS = {"angular_atoms": "Angular atoms", "polar_atoms": "Polar atoms", "literal_atoms": "Literal polar atoms"}
# The columns of storage.csv that hold bytes, with their labels and colours.
_STORAGE_STAGES = {
    "full": ("Full", "#332288"),
    "after_dk_odc": ("After DK-ODC", "#88CCEE"),
    "after_screening": ("After screening", "#44AA99"),
    "used": ("Used by hybridris", "#CC6677"),
}
# The paper's Table I: the complexity of one iteration, and the seconds on an i7-14650HX.
_PAPER_RUNTIMES = {
    "a_omp": ("K·MT·NG", 0.098),
    "a_sbl": ("(K·NG)³", 5.79),
    "a_pc_sbl": ("(K·NG)³", 5.57),
    "p_omp": ("K·MT·NG·S", 0.58),
    "p_hsgp": ("K·MT·NG·S + Ig·MT", 1.22),
    "p_laomp": ("K·MT·NG·S + MT", 0.62),
    "si_vbl": ("K·MT·NG·S + R³", 0.38),
}
PAPER_SECONDS_BY_Q = {100: 0.055, 300: 0.091, 500: 0.125, 1000: 0.380, 2000: 0.456}  # of SI-VBL, by subspace size


def draw_angles(run: Run, open_figure: FigureOpener) -> None:
    """Draw the BS spectrum of one trial, with the true angles and those that each method found."""
    picture = Archive(run.folder / PICTURE_FILE)
    cosines, spectrum = picture.read("cosines"), to_relative_db(picture.read("spectrum"))
    with open_figure(run.name, 2.1) as figure:
        axes = figure.subplots()
        handles = axes.plot(cosines, spectrum, color="#332288", linewidth=0.8)
        lines = [axes.axvline(true, color="#777777", linestyle="--", linewidth=0.6) for true in picture.read("true")]
        handles.append(lines[0])
        labels = ["Spectrum of Y", "True angles"]
        for index, method in enumerate(run.methods):
            found = picture.get(f"found_{index}")
            if found is not None:
                style = choose_style(method, run.methods)
                style["linestyle"] = ""
                handles += axes.plot(found, np.full(len(found), 1.2 * (index + 1)), **style)
                labels.append(_get_angle_label(run, method))
        axes.set(xlabel="cos φ at the BS", ylabel="Energy (dB)", xlim=(cosines[0], cosines[-1]))
        axes.grid(False, axis="x")
        add_legend(figure, handles, labels)


def make_angle_table(run: Run) -> Table:
    rows = []
    for method in run.methods:
        quantiles = np.quantile(run.get_values(method, {}, "angle_error"), (0.5, 0.9, 1))
        rows.append([_get_angle_label(run, method), *(f"{error:.1e}" for error in quantiles)])
    caption = f"The worst error in cos(phi) among a trial's paths, over {run.config['trials']} trials."
    return Table(f"{run.name}_table", caption, ["Method", "Median", "90th percentile", "Largest"], rows)


def _get_angle_label(run: Run, method: str) -> str:
    """Return the label of what finds the method's BS angles. For SI-VBL, that is its first stage."""
    return "DK-ODC" if method == "si_vbl" else run.get_label(method)


def draw_sparsity(run: Run, open_figure: FigureOpener) -> None:
    """Draw the energy of one channel in the angular and in the polar dictionary, with the atoms that hold most."""
    picture = Archive(run.folder / PICTURE_FILE)
    cosines = picture.read("cosines")
    energy_maps = {name: picture.read(name) for name in ("angular", "polar")}
    peak = max(float(energies.max()) for energies in energy_maps.values())
    half_step = (cosines[-1] - cosines[0]) / max(len(cosines) - 1, 1) / 2
    extent = (-1, 1, cosines[0] - half_step, cosines[-1] + half_step)
    with open_figure(run.name, 2.2) as figure:
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (name, energies) in zip(panels, energy_maps.items(), strict=True):
            levels, atoms = to_relative_db(energies, peak), picture.read(f"{name}_atoms")
            image = axes.imshow(levels, "Blues", aspect="auto", origin="lower", extent=extent, vmin=-30, vmax=0)
            marks = axes.plot(*atoms, "|", color="#D55E00", markersize=6, markeredgewidth=0.5)
            axes.set(title=f"{name.capitalize()}: {atoms.shape[1]} atoms", xlabel="Direction at the RIS")
            axes.grid(False)
        panels[0].set_ylabel("cos φ at the BS")
        figure.colorbar(image, ax=panels, label="Energy in the best atom (dB)", aspect=30)
        add_legend(figure, marks, [f"Atoms that hold {ENERGY_SHARE:.0%} of the energy"])


def make_sparsity_table(run: Run) -> Table:
    trials = run.read("sparsity.csv")
    directions = 2 * run.config["scenario"]["bs_paths"]
    rows = [[f"Share of the energy in the {directions} strongest BS directions", f"{trials['group_share'].mean():.3f}"]]
    for column, label in _ATOM_COUNTS.items():
        if column in trials:  # a run of format 1 lacks the literal grid
            rows.append([f"{label} that hold {ENERGY_SHARE:.0%} of the energy", f"{trials[column].mean():.1f}"])
    caption = f"Means over {len(trials)} noiseless channels. Atoms are picked by OMP at the true BS angles."
    return Table(f"{run.name}_table", caption, ["Measure", "Mean"], rows)


def format_size(size: float) -> str:
    """Format a size in bytes as decimal MB or GB, with the precision that the paper uses."""
    return f"{size / 1e9:.2f} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"


def draw_storage(run: Run, open_figure: FigureOpener) -> None:
    """Draw the size of the sensing matrix at each stage, as one group of bars for each surface and path count."""
    sizes = run.read("storage.csv")
    with open_figure(run.name, 2.2) as figure:
        axes = figure.subplots()
        handles = []
        for index, (stage, (_, colour)) in enumerate(_STORAGE_STAGES.items()):
            positions = np.arange(len(sizes)) + 0.2 * (index - 1.5)
            bars = axes.bar(positions, sizes[stage] / 1e6, 0.2, color=colour, log=True)
            axes.bar_label(bars, [format_size(size) for size in sizes[stage]], rotation=90, padding=2, fontsize=6.5)
            handles.append(bars[0])
        axes.set_xticks(range(len(sizes)), [f"{row.surface}, K = {row.paths}" for row in sizes.itertuples()])
        axes.set(ylabel="Storage (MB)", ylim=(1, 60 * sizes["full"].max() / 1e6))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.grid(False, axis="x")
        add_legend(figure, handles, [label for label, _ in _STORAGE_STAGES.values()])


def make_storage_table(run: Run) -> Table:
    header = ["Surface", "K", *(label for label, _ in _STORAGE_STAGES.values())]
    rows = [
        [row["surface"], str(row["paths"]), *(format_size(row[stage]) for stage in _STORAGE_STAGES)]
        for _, row in run.read("storage.csv").iterrows()
    ]
    caption = (
        "The sensing matrix at 16 bytes an entry, and the peak that one whole SI-VBL call allocates. GB is 1e9 bytes."
    )
    return Table(f"{run.name}_table", caption, header, rows)


def format_mean_ms(run: Run, method: str, point: dict[str, Any], column: str = "online_seconds") -> str:
    return format_ms(run.get_values(method, point, column).mean(), 1)


def draw_runtime(run: Run, open_figure: FigureOpener) -> None:
    """Draw the online time of each method as a bar, with a mark at the time that the paper gives."""
    positions = np.arange(len(run.methods))
    times_ms = [1e3 * run.get_values(method, {}, "online_seconds").mean() for method in run.methods]
    paper_ms = [1e3 * _PAPER_RUNTIMES.get(method, ("", np.nan))[1] for method in run.methods]
    colours = [choose_style(method, run.methods)["color"] for method in run.methods]
    shortest_ms = min((time for time in times_ms if time > 0), default=1)
    with open_figure(run.name, 0.6 + 0.22 * len(positions)) as figure:
        axes = figure.subplots()
        axes.barh(positions, times_ms, 0.6, color=colours, log=True)
        marks = axes.plot(paper_ms, positions, "k|", markersize=8)
        axes.set_yticks(positions, [run.get_label(method) for method in run.methods])
        axes.invert_yaxis()
        axes.set_xlim(left=10 ** np.floor(np.log10(shortest_ms / 1.5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.set_xlabel("Online time (ms)")
        add_legend(figure, marks, ["As given in the paper, on its own machine"])


def make_runtime_table(run: Run) -> Table:
    rows = []
    for method in run.methods:
        complexity, paper_seconds = _PAPER_RUNTIMES.get(method, ("", None))
        measured = [format_mean_ms(run, method, {}, column) for column in ("online_seconds", "seconds")]
        rows.append([run.get_label(method), complexity, _format_paper_ms(paper_seconds), *measured])
    header = ["Method", "Complexity in the paper", "Paper (ms)", "Online (ms)", "Whole call (ms)"]
    caption = (
        f"Mean of {run.config['trials']} trials on one thread of {run.record['cpu']}; the paper used an i7-14650HX. "
        "Online time leaves out DK-ODC and the product of training and dictionary; a whole call includes both in full, "
        "even where methods shared them."
    )
    return Table(f"{run.name}_table", caption, header, rows)


def make_time_by_table(run: Run, key: str) -> Table:
    """Return the table that ``plot.time_by`` asks for: the online time of each method against a swept key."""
    values, name = run.sweep[key], AXIS_LABELS.get(key, key)
    rows = [
        [f"{run.get_label(method)}, online (ms)", *(format_mean_ms(run, method, {key: value}) for value in values)]
        for method in run.methods
    ]
    if key == "subspace":
        rows.append(["Paper (ms)", *(_format_paper_ms(PAPER_SECONDS_BY_Q.get(size)) for size in values)])
    caption = f"Runtime against {name}, averaged over the rest of the sweep, on one thread of {run.record['cpu']}."
    return Table(f"{run.name}_runtime", caption, [name, *map(format_swept_value, values)], rows)


def _format_paper_ms(seconds: float | None) -> str:
    return "" if seconds is None else f"{1e3 * seconds:g}"
