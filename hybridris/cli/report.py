"""``hybridris report``."""

from argparse import Namespace
from pathlib import Path

from hybridris.files.paths import check_inputs_kept
from hybridris.harness.folder import check_unprotected, is_protected
from hybridris.harness.inputs import files_named, stored_files
from hybridris.report.document import write_report
from hybridris.report.draw import draw, drawn_files, report_files
from hybridris.report.results import Run, load_runs
from hybridris.report.tables import aligned


def report(arguments: Namespace) -> int:
    runs, out = load_runs(arguments.folder), arguments.out or arguments.folder
    if arguments.out is None and is_protected(out):
        out = Path("results/redrawn", out.name if runs[0].folder == out else "")
    check_unprotected(out)
    parts = {"figures": arguments.only != "tables", "tables": arguments.only != "figures"}
    read = [path for run in runs for path in _files_of(run)]
    if runs[0].folder == arguments.folder:
        check_inputs_kept(read, drawn_files(runs[0], out, **parts))
        print(*map(aligned, draw(runs[0], out, **parts).tables), f"Drawn in {out}", sep="\n")
        return 0
    written = [path for run in runs for path in drawn_files(run, out / run.folder.name, **parts)]
    check_inputs_kept(read, written if arguments.only else [*written, *report_files(out)])
    drawn = [(run, draw(run, out / run.folder.name, **parts)) for run in runs]
    print(f"Drawn in {out}" if arguments.only else f"Report: {write_report(drawn, out)}")
    return 0


def _files_of(run: Run) -> list[Path]:
    """Its results, and the files that they were made from."""
    stored = stored_files(str(run.config.get("kind")), bool(run.config.get("methods")), run.folder)
    return [*stored, *files_named(run.config)]
