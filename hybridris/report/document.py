"""REPORT.md: the claims, then every figure and table of a set of runs."""

from collections import Counter
from pathlib import Path
from urllib.parse import quote

from hybridris.files.writing import write_text
from hybridris.harness.config.compose import Library
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, EXPERIMENTS
from hybridris.report.draw import Drawn
from hybridris.report.paper.claims import claims_table, findings_table
from hybridris.report.results import Run
from hybridris.report.tables import Table, markdown, markdown_text, write_table

_OPENING = """# The paper, checked

The paper's curves were not available, so its stated numbers and orderings are what is compared. Every verdict is
computed from the stored trials. Bands in the figures are 95 % intervals of the mean.

The paper's polar grid can be read in two ways. The literal grid samples distance at each direction. Our default samples
curvature, which fits the cascaded channel better, and helps the baselines more than SI-VBL. So each claim about a polar
method is judged on both, on the same trials, and a verdict stands only where the two agree.
"""
_OPENING_BEYOND = """# Beyond the paper

Real links, several subcarriers and users, the rate, and tracking. The paper makes no claim on these, and no channel
here is measured. Bands in the figures are 95 % intervals of the mean.
"""


def convergence_table(runs: list[Run]) -> Table:
    calls: dict[str, list[int]] = {}
    for run in (run for run in runs if run.methods):
        for method in run.methods:
            rows = run.select(run.trials, method, {})
            counts = calls.setdefault(run.label(method), [0] * 5)
            found = (
                len(rows),
                (rows["converged"] == 0).sum(),
                (rows["error"] != "").sum(),
                (rows["warnings"] > 0).sum(),
            )
            counts[:] = [
                *(int(a + b) for a, b in zip(counts, found, strict=False)),
                max(counts[4], int(rows["iterations"].max())),
            ]
    caption = "Over all runs. Steps are iterations for the SBL methods, and atoms or paths kept for the others."
    header = ["Method", "Calls", "Stopped by a cap", "Failed", "Warned", "Most steps"]
    return Table("convergence", caption, header, [[label, *map(str, counts)] for label, counts in calls.items()])


def _judgement(runs: list[Run], out: Path) -> list[str]:
    """The sections on the claims, whose tables are written too."""
    by_name = {run.name: run for run in reversed(runs)}
    claims, findings = claims_table(by_name), findings_table(by_name)
    for table in (claims, findings):
        write_table(table, out)
    tally = ", ".join(f"{count} {verdict}" for verdict, count in Counter(row[2] for row in claims.rows).most_common())
    return [f"## Claims\n\n{tally}.\n", markdown(claims), "## Our own findings\n", markdown(findings)]


def write_report(drawn: list[tuple[Run, Drawn]], out: Path) -> Path:
    """``out`` holds the figures of each run in a folder named as the run's own."""
    drawn = sorted(drawn, key=lambda pair: (*EXPERIMENTS, pair[0].name).index(pair[0].name))
    runs, library = [run for run, _ in drawn], Library()
    made = dict.fromkeys(
        f"{run.config['trials']} trials, seed {run.config['seed']}, {run.record['cpu']}" for run in runs
    )
    is_ours = all(run.name in BEYOND_EXPERIMENTS for run in runs)
    parts = [_OPENING_BEYOND if is_ours else _OPENING, f"Made with {markdown_text('; '.join(made))}.\n"]
    parts += [] if is_ours else _judgement(runs, out)
    for run, made_of in drawn:
        parts.append(f"## {markdown_text(run.name)}\n")
        if run.name in EXPERIMENTS:
            parts.append(library.describe("experiment", run.name) + "\n")
        for name in made_of.figures:
            path = quote(f"{run.folder.name}/{name}")
            parts.append(f'<a href="{path}.pdf"><img src="{path}.png" width="420" alt="{quote(name)}"></a>')
        parts += ["", *map(markdown, made_of.tables)]
    write_table(convergence := convergence_table(runs), out)
    parts += ["## Convergence\n", markdown(convergence)]
    write_text(out / "REPORT.md", "\n".join(parts))
    return out / "REPORT.md"
