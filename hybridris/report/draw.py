"""Every figure and table of one run."""

from dataclasses import dataclass
from pathlib import Path

from hybridris.checks import InputError
from hybridris.report import curves, studies, timing
from hybridris.report.results import Run
from hybridris.report.style import both
from hybridris.report.tables import Table, write_table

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


def draw(run: Run, out: Path, *, figures: bool = True, tables: bool = True) -> Drawn:
    try:
        drawn = Drawn(_KINDS[run.config["kind"]][0](run, out) if figures else [], tables_of(run) if tables else [])
    except (KeyError, TypeError) as error:
        raise InputError(f"the results in {run.folder} are damaged or do not match its config.yaml ({error})") from None
    for table in drawn.tables:
        write_table(table, out)
    if figures:  # a figure of methods that the run no longer has would pass for a current one
        for stale in {f"{run.name}_{suffix}" for suffix in ("beyond", "stopping")} - set(drawn.figures):
            for path in both(out, stale):
                path.unlink(missing_ok=True)
    return drawn
