"""Every figure and table of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from hybridris.checks import InputError
from hybridris.report import curves, studies, timing
from hybridris.report.fonts import note_missing
from hybridris.report.results import Run
from hybridris.report.style import both
from hybridris.report.tables import Table, table_files, write_table

_KINDS = {
    "curves": (curves.draw_curves, curves.nmse_table),
    "runtime": (timing.draw_runtime, timing.runtime_table),
    "angles": (studies.draw_angles, studies.angle_table),
    "sparsity": (studies.draw_sparsity, studies.sparsity_table),
    "storage": (studies.draw_storage, studies.storage_table),
}


@dataclass(frozen=True)
class Drawn:
    figures: list[str]  # each as .pdf and .png
    tables: list[Table]


def tables_of(run: Run) -> list[Table]:
    key = run.config["plot"].get("time_by")
    return [_KINDS[run.config["kind"]][1](run), *([timing.time_by_table(run, key)] if key in run.sweep else [])]


@contextmanager
def _undamaged(run: Run) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError) as error:
        raise InputError(f"the results in {run.folder} are damaged or do not match its config.yaml ({error})") from None


def _side_figures(run: Run) -> set[str]:
    return {f"{run.name}_{suffix}" for suffix in ("beyond", "stopping")}


def drawn_files(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> list[Path]:
    """What ``draw`` writes or removes. It needs the run's config alone."""
    with _undamaged(run):
        pictures = curves.figure_sets(run) if run.config["kind"] == "curves" else [run.name]
        timed = run.config["plot"].get("time_by") in run.sweep
    names = [f"{run.name}_table", *[f"{run.name}_runtime"] * timed]
    of_figures = [path for name in (*pictures, *_side_figures(run)) for path in both(out, name)]
    return of_figures * figures + [path for name in names for path in table_files(out, name)] * tables


def report_files(out: Path) -> list[Path]:
    """What the report of several runs adds to their own files."""
    return [out / "REPORT.md", *table_files(out, "claims"), *table_files(out, "convergence")]


def draw(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> Drawn:
    with _undamaged(run):
        drawn = Drawn(_KINDS[run.config["kind"]][0](run, out) if figures else [], tables_of(run) if tables else [])
    for table in drawn.tables:
        write_table(table, out)
    if figures:
        note_missing(str(run.sweep) + "".join(map(run.label, run.methods)))
        for stale in _side_figures(run) - set(drawn.figures):  # of methods that the run no longer has
            for path in both(out, stale):
                path.unlink(missing_ok=True)
    return drawn
