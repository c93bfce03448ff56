"""Figures and tables of the angle, sparsity and storage experiments."""

import numpy as np

from hybridris.files.archive import Archive
from hybridris.harness.studies import HELD_SHARE, PICTURE
from hybridris.report.results import Run
from hybridris.report.style import Sheet, legend_above, look
from hybridris.report.tables import Table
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
