"""This module writes REPORT.md for a set of runs: first the paper's claims, and then every figure and table."""

from collections import Counter
from pathlib import Path
from urllib.parse import quote

from hybridris.files.writing import write_text
from hybridris.harness.config.compose import Library
from hybridris.harness.config.schema import BEYOND_EXPERIMENTS, EXPERIMENTS
from hybridris.report.comparison import SETTLED_TRIALS, describe_short_run
from hybridris.report.draw import Outputs
from hybridris.report.paper import verdicts
from hybridris.report.paper.readings import Runs
from hybridris.report.results import Run
from hybridris.report.tables import Table, escape_markdown, format_markdown, list_table_files, write_table

_REPORT = "REPORT.md"
_OPENING_PAPER = """# The paper, checked

The paper's curves were not available, so its stated numbers and orderings are what is compared. Every verdict is
computed from the stored trials. Bands in the figures are 95 % intervals of the mean.

The paper leaves two choices open that move its results. A claim that one can touch is judged again, on the same
trials, and its verdict stands only where all agree:

- **With our defaults**, the polar grid samples curvature, and the greedy methods take one atom for each path.
- **On the literal grid**, it samples distance at each direction. That fits the cascaded channel worse, and costs the
  baselines more than SI-VBL.
- **With two atoms for each path**, the greedy methods have a budget that is common in public code for them.
"""
_OPENING_BEYOND = """# Beyond the paper

This report covers non-ideal channels, several subcarriers and users, the rate, tracking, the expected error, designs of
the training and hybrid receivers. The paper makes no claim on these, and no channel here is measured. Bands in the
figures are 95 % intervals of the mean.
"""


def list_report_files(out: Path) -> list[Path]:
    """Return the files that ``write_report`` may write."""
    tables = [path for name in ("claims", "findings", "convergence") for path in list_table_files(out, name)]
    return [out / _REPORT, *tables]


def write_report(drawn_runs: list[tuple[Run, Outputs]], out: Path) -> Path:
    """Write the report and its tables into ``out``, and return the path of the report.

    The figures of each run must be in a subfolder of ``out`` that has the same name as the run's own folder.
    """
    drawn_runs = sorted(drawn_runs, key=lambda pair: _find_position(pair[0]))
    runs = [run for run, _ in drawn_runs]
    setups = dict.fromkeys(
        f"{run.config['trials']} trials, seed {run.config['seed']}, {run.record['cpu']}" for run in runs
    )
    made_with = f"Made with {escape_markdown('; '.join(setups))}.\n"
    by_name = {run.name: run for run in reversed(runs)}  # of two runs with the same name, the first counts
    judgements = []
    if all(run.name in BEYOND_EXPERIMENTS for run in runs):
        parts = [_OPENING_BEYOND, made_with]
    else:
        judgements = verdicts.judge_claims(by_name)
        parts = [_OPENING_PAPER, made_with, *_write_claims(judgements, by_name, out)]
    library = Library()
    for run, outputs in drawn_runs:
        parts += _format_section(run, outputs, library)
        if run is by_name[run.name]:
            parts += [verdicts.format_evidence(one) for one in judgements if one.claim.experiments[0] == run.name]
    convergence = _make_convergence_table(runs)
    write_table(convergence, out)
    parts += ["## Convergence\n", format_markdown(convergence)]
    write_text(out / _REPORT, "\n".join(parts))
    return out / _REPORT


def _find_position(run: Run) -> int:
    """Return the position of a run in the report. Users' own experiments come after the shipped ones."""
    return EXPERIMENTS.index(run.name) if run.name in EXPERIMENTS else len(EXPERIMENTS)


def _write_claims(judgements: list[verdicts.Judgement], runs: Runs, out: Path) -> list[str]:
    """Write the tables of the paper's claims and of our findings, and return their sections of the report."""
    claims, findings = verdicts.make_claims_table(judgements), verdicts.make_findings_table(runs)
    write_table(claims, out, in_full=verdicts.make_evidence_table(judgements))
    write_table(findings, out)
    counts = Counter(one.verdict for one in judgements)
    opening = ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common()) + "."
    trials = min((run.config["trials"] for run in runs.values() if run.methods), default=SETTLED_TRIALS)
    if trials < SETTLED_TRIALS:
        opening += f" **{describe_short_run(trials)}**"
    table = format_markdown(claims, headings=runs.keys() & EXPERIMENTS)
    return [f"## Claims\n\n{opening}\n", table, "## Our own findings\n", format_markdown(findings)]


def _format_section(run: Run, outputs: Outputs, library: Library) -> list[str]:
    parts = [f"## {escape_markdown(run.name)}\n"]
    if run.name in EXPERIMENTS:
        parts.append(library.describe("experiment", run.name) + "\n")
    for name in outputs.figures:
        path = quote(f"{run.folder.name}/{name}")
        parts.append(f'<a href="{path}.pdf"><img src="{path}.png" width="420" alt="{quote(name)}"></a>')
    return [*parts, "", *map(format_markdown, outputs.tables)]


def _make_convergence_table(runs: list[Run]) -> Table:
    """Count, for each label of a method, the calls that stopped at a cap, failed or warned."""
    counts: dict[str, Counter[str]] = {}
    for run in runs:
        for method in run.methods:
            trials = run.select_trials(method, {})
            count = counts.setdefault(run.get_label(method), Counter())
            count["Calls"] += len(trials)
            count["Stopped by a cap"] += int((trials["converged"] == 0).sum())
            count["Failed"] += int((trials["error"] != "").sum())
            count["Warned"] += int((trials["warnings"] > 0).sum())
            count["Most steps"] = max(count["Most steps"], int(trials["iterations"].max()))
    caption = "Over all runs. Steps are iterations for the SBL methods, and atoms or paths kept for the others."
    columns = ["Calls", "Stopped by a cap", "Failed", "Warned", "Most steps"]
    rows = [[label, *(str(count[column]) for column in columns)] for label, count in counts.items()]
    return Table("convergence", caption, ["Method", *columns], rows)
