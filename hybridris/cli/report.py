"""``hybridris report``."""

from argparse import Namespace
from pathlib import Path

from hybridris.harness.folder import check_unprotected, is_protected
from hybridris.report.document import write_report
from hybridris.report.draw import draw
from hybridris.report.results import load_runs
from hybridris.report.tables import aligned


def report(arguments: Namespace) -> int:
    runs, out = load_runs(arguments.folder), arguments.out or arguments.folder
    if arguments.out is None and is_protected(out):
        out = Path("results/redrawn", out.name if runs[0].folder == out else "")
    check_unprotected(out)
    parts = {"figures": arguments.only != "tables", "tables": arguments.only != "figures"}
    if runs[0].folder == arguments.folder:
        print(*map(aligned, draw(runs[0], out, **parts).tables), f"Drawn in {out}", sep="\n")
        return 0
    drawn = [(run, draw(run, out / run.folder.name, **parts)) for run in runs]
    print(f"Drawn in {out}" if arguments.only else f"Report: {write_report(drawn, out)}")
    return 0
