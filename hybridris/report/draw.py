"""This module makes every figure and table of one run, and removes those of earlier commands that are out of date.

A manifest in the folder lists the files that were drawn there. Any other file is the user's, and is never removed.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from matplotlib.figure import Figure

from hybridris.estimators.registry import BOUND
from hybridris.harness.folder import (
    FIGURE_SUFFIXES,
    SHIPPED_EXTRA_FIGURES,
    compute_file_digest,
    get_manifest_path,
    read_manifest,
    write_manifest,
)
from hybridris.report import curves, expected, studies
from hybridris.report.fonts import note_missing_fonts
from hybridris.report.quantities import check_quantity, read_plot
from hybridris.report.results import Run, refuse_if_damaged
from hybridris.report.style import FigureOpener, open_figure, open_unsaved_figure
from hybridris.report.tables import Table, list_table_files, write_table

# For each `kind` of run: the function that draws its figures, and the one that makes its table.
_KINDS: dict[str, tuple[Callable[[Run, FigureOpener], None], Callable[[Run], Table]]] = {
    "curves": (curves.draw_curves, curves.make_curve_table),
    "expected": (expected.draw_expected, expected.make_expected_table),
    "runtime": (studies.draw_runtime, studies.make_runtime_table),
    "angles": (studies.draw_angles, studies.make_angle_table),
    "sparsity": (studies.draw_sparsity, studies.make_sparsity_table),
    "storage": (studies.draw_storage, studies.make_storage_table),
}


@dataclass(frozen=True)
class Outputs:
    """The Outputs of a run are the figures and tables that were written for it."""

    figures: list[str]  # their names; each has a .pdf and a .png file
    tables: list[Table]


def draw_run(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> Outputs:
    """Write the run's figures, its tables or both into ``out``."""
    check_quantity(run)  # a refusal must come before the earlier files are removed
    with _replace_earlier_files(run, out, figures, tables):
        with refuse_if_damaged(run):
            if figures:
                _draw_figures(run, lambda name, height: open_figure(_list_figure_files(out, name), height))
            outputs = Outputs(_list_figure_names(run) if figures else [], make_tables(run) if tables else [])
        for table in outputs.tables:
            write_table(table, out)
    if figures:
        note_missing_fonts(str(run.sweep) + str(run.config.get("metric")) + "".join(map(run.get_label, run.methods)))
    return outputs


def make_figures(run: Run) -> dict[str, Figure]:
    """Return the figures that ``draw_run`` would save, by their names."""
    figures: dict[str, Figure] = {}

    @contextmanager
    def open_and_keep(name: str, height: float) -> Iterator[Figure]:
        with open_unsaved_figure(height) as figure:
            figures[name] = figure
            yield figure

    with refuse_if_damaged(run):
        _draw_figures(run, open_and_keep)
    return figures


def _list_views(run: Run) -> list[Run]:
    """Return the run, and a copy for each other metric of the user's, which has its own figures and table."""
    plot, has_estimates = run.config["plot"], any(run.get_estimator(method) != BOUND for method in run.methods)
    others = [name for name in run.metrics if name != plot.get("y")] if has_estimates else []
    changes = ({"name": f"{run.name}_{name}", "plot": plot | {"y": name}} for name in others)
    return [run, *(replace(run, config=run.config | changed) for changed in changes)]


def _draw_figures(run: Run, open_one: FigureOpener) -> None:
    for view in _list_views(run):
        draw_figures, _ = _KINDS[_get_kind(view)]
        draw_figures(view, open_one)


def make_tables(run: Run) -> list[Table]:
    """Return the run's table of each metric, and its table of times if ``plot.time_by`` names a swept key."""
    tables = [_KINDS[_get_kind(view)][1](view) for view in _list_views(run)]
    if _has_time_table(run):
        tables.append(studies.make_time_by_table(run, run.config["plot"]["time_by"]))
    return tables


def list_drawn_files(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> list[Path]:
    """Return the files that ``draw_run`` may write or remove. Only the config of ``run`` is used."""
    current = _list_current_files(run, out, figures, tables)
    usual = [path for suffix in SHIPPED_EXTRA_FIGURES for path in _list_figure_files(out, f"{run.name}_{suffix}")]
    earlier = _filter_files([*usual, *read_manifest(out, run.name)], figures, tables)
    return list(dict.fromkeys([*current, *earlier, get_manifest_path(out, run.name)]))


def _get_kind(run: Run) -> str:
    """Return the kind of figure to draw. A study's own figure shows the NMSE, so any other metric gets curves."""
    return str(run.config["kind"]) if read_plot(run).y == "nmse" else "curves"


def _has_time_table(run: Run) -> bool:
    return run.config["plot"].get("time_by") in run.sweep


def _list_figure_names(run: Run) -> list[str]:
    names: list[str] = []
    for view in _list_views(run):
        names += curves.assign_methods_to_figures(view) if _get_kind(view) == "curves" else [view.name]
    return names


def _list_figure_files(out: Path, name: str) -> list[Path]:
    return [out / f"{name}{suffix}" for suffix in FIGURE_SUFFIXES]


def _list_current_files(run: Run, out: Path, figures: bool, tables: bool) -> list[Path]:
    """Return the files that the run's present config asks for."""
    with refuse_if_damaged(run):
        paths = [path for name in _list_figure_names(run) for path in _list_figure_files(out, name)]
        paths += [path for view in _list_views(run) for path in list_table_files(out, f"{view.name}_table")]
        if _has_time_table(run):
            paths += list_table_files(out, f"{run.name}_runtime")
    return _filter_files(paths, figures, tables)


def _filter_files(paths: Iterable[Path], figures: bool, tables: bool) -> list[Path]:
    """Keep the files of figures if ``figures`` is set, and those of tables if ``tables`` is set."""
    return [path for path in paths if (figures if path.suffix in FIGURE_SUFFIXES else tables)]


@contextmanager
def _replace_earlier_files(run: Run, out: Path, figures: bool, tables: bool) -> Iterator[None]:
    """Remove the files that an earlier command drew and this one does not, and keep the manifest up to date."""
    current = _list_current_files(run, out, figures, tables)
    manifest = read_manifest(out, run.name)
    # The removal comes first, because a new name may differ from an old one only in its letter case.
    for stale in set(_filter_files(manifest, figures, tables)) - set(current):
        stale.unlink(missing_ok=True)
        del manifest[stale]
    # The new files are listed before they are drawn, so that a killed process leaves none of them unlisted.
    manifest |= dict.fromkeys(path for path in current if path in manifest or not path.exists())
    write_manifest(out, run.name, manifest)
    try:
        yield
        manifest |= dict.fromkeys(current)
    finally:
        digests = {path: compute_file_digest(path) for path in manifest}
        write_manifest(out, run.name, {path: digest for path, digest in digests.items() if digest})
