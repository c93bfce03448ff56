"""Every figure and table of one run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from hybridris.harness.folder import (
    FIGURE_SUFFIXES,
    USUAL_BESIDE,
    digest_of,
    drawings_list,
    read_drawings,
    write_drawings,
)
from hybridris.report import curves, studies
from hybridris.report.curves import curve_table
from hybridris.report.fonts import note_missing
from hybridris.report.quantities import check_quantity, plot_of
from hybridris.report.results import Run, undamaged
from hybridris.report.style import both, figure, unsaved
from hybridris.report.tables import Table, table_files, write_table

_KINDS = {
    "curves": (curves.draw_curves, curve_table),
    "runtime": (studies.draw_runtime, studies.runtime_table),
    "angles": (studies.draw_angles, studies.angle_table),
    "sparsity": (studies.draw_sparsity, studies.sparsity_table),
    "storage": (studies.draw_storage, studies.storage_table),
}


@dataclass(frozen=True)
class Drawn:
    figures: list[str]  # each as .pdf and .png
    tables: list[Table]


def _kind(run: Run) -> str:
    """A rate is drawn as curves, in place of a study's own figure."""
    return str(run.config["kind"]) if plot_of(run).y == "nmse" else "curves"


def tables_of(run: Run) -> list[Table]:
    key = run.config["plot"].get("time_by")
    return [_KINDS[_kind(run)][1](run), *([studies.time_by_table(run, key)] if key in run.sweep else [])]


def _figure_names(run: Run) -> list[str]:
    return list(curves.figure_sets(run)) if _kind(run) == "curves" else [run.name]


def figures_of(run: Run) -> dict[str, Figure]:
    """As ``draw`` would save them."""
    figures: dict[str, Figure] = {}

    @contextmanager
    def sheet(name: str, height: float) -> Iterator[Figure]:
        with unsaved(height) as figures[name]:
            yield figures[name]

    with undamaged(run):
        _KINDS[_kind(run)][0](run, sheet)
    return figures


def _own_files(run: Run, out: Path, figures: bool, tables: bool) -> list[Path]:
    with undamaged(run):
        pictures = _figure_names(run)
        timed = run.config["plot"].get("time_by") in run.sweep
    names = [f"{run.name}_table", *[f"{run.name}_runtime"] * timed]
    of_figures = [path for name in pictures for path in both(out, name)]
    return of_figures * figures + [path for name in names for path in table_files(out, name)] * tables


def _of_kinds(paths: Iterable[Path], figures: bool, tables: bool) -> list[Path]:
    return [path for path in paths if (figures if path.suffix in FIGURE_SUFFIXES else tables)]


def drawn_files(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> list[Path]:
    """What ``draw`` may write or remove. Of the run, it needs the config alone."""
    own = _own_files(run, out, figures, tables)
    usual = [path for suffix in USUAL_BESIDE for path in both(out, f"{run.name}_{suffix}")]
    earlier = _of_kinds([*usual, *read_drawings(out, run.name)], figures, tables)
    return list(dict.fromkeys([*own, *earlier, drawings_list(out, run.name)]))


def report_files(out: Path) -> list[Path]:
    """What the report of several runs adds to their own files."""
    return [
        out / "REPORT.md",
        *(path for name in ("claims", "findings", "convergence") for path in table_files(out, name)),
    ]


@contextmanager
def _replacing_earlier(run: Run, out: Path, figures: bool, tables: bool) -> Iterator[None]:
    """Removes what an earlier command drew and this one does not, and lists the rest for the next."""
    own, listed = _own_files(run, out, figures, tables), read_drawings(out, run.name)
    for stale in set(_of_kinds(listed, figures, tables)) - set(own):
        stale.unlink(missing_ok=True)  # first, since a new name may differ from it only in case
        del listed[stale]
    listed |= dict.fromkeys(path for path in own if path in listed or not path.exists())
    write_drawings(out, run.name, listed)  # a kill must leave nothing unlisted
    try:
        yield
        listed |= dict.fromkeys(own)
    finally:
        write_drawings(out, run.name, {path: digest for path in listed if (digest := digest_of(path))})


def draw(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> Drawn:
    check_quantity(run)  # a refusal must come before the earlier drawings are removed
    with _replacing_earlier(run, out, figures, tables):
        with undamaged(run):
            if figures:
                _KINDS[_kind(run)][0](run, lambda name, height: figure(both(out, name), height))
            drawn = Drawn(_figure_names(run) if figures else [], tables_of(run) if tables else [])
        for table in drawn.tables:
            write_table(table, out)
    if figures:
        note_missing(str(run.sweep) + "".join(map(run.label, run.methods)))
    return drawn
