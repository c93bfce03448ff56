"""``hybridris run`` and ``hybridris paper``.

Running and drawing take over a second to import, so that waits until the config has been accepted.
"""

import logging
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from hybridris.checks import InputError
from hybridris.files.paths import check_inputs_kept, user_path
from hybridris.harness.config.compose import compose, dump_yaml, expand
from hybridris.harness.config.library import Library
from hybridris.harness.config.plan import Plan, make_plans
from hybridris.harness.config.schema import PAPER_EXPERIMENTS
from hybridris.harness.folder import check_unprotected, claim, conflict, default_folder

if TYPE_CHECKING:
    from hybridris.report.draw import Drawn
    from hybridris.report.results import Run

log = logging.getLogger("hybridris")


def run(arguments: Namespace) -> int:
    library, primary = Library(arguments.config_dir), None
    if arguments.config_path or arguments.config_name:
        name = (arguments.config_name or "config").removesuffix(".yaml")
        primary = (arguments.config_path or next(iter(arguments.config_dir), Path())) / user_path(f"{name}.yaml")
    sweeps = expand(arguments.overrides) if arguments.multirun else [arguments.overrides]
    plans = make_plans(compose(words, library, primary) for words in sweeps)
    if arguments.cfg:
        print("---\n".join(dump_yaml(plan.config) for plan in plans), end="")
        return 0
    if len(plans) > 1:
        plans = [
            _into(plan, Path(plan.settings.out or "results/multirun", str(index))) for index, plan in enumerate(plans)
        ]
    for plan in plans:
        check_unprotected(Path(plan.settings.out or "results"))
    _check_folders(plans)
    return int(sum(_run_one(plan)[2] for plan in plans) > 0)


def paper(arguments: Namespace) -> int:
    library = Library(arguments.config_dir)
    for word in arguments.overrides:
        if word.lstrip("+").startswith(("experiment=", "name=")):
            raise InputError(f"paper runs every experiment under its own name: use hybridris run for {word}")
    runs = ([f"experiment={name}", *arguments.overrides] for name in PAPER_EXPERIMENTS)
    plans = make_plans(compose(words, library, spare_studies=True) for words in runs)
    out = Path(plans[0].settings.out or "results/paper")
    plans = [_into(plan, out / plan.settings.name) for plan in plans]
    check_unprotected(out)

    from hybridris.report.document import write_report
    from hybridris.report.draw import report_files

    _check_folders(plans, report_files(out))
    done = [_run_one(plan) for plan in plans]
    print(f"Report: {write_report([(stored, drawn) for stored, drawn, _ in done], out)}")
    return int(any(failed for *_, failed in done))


def _into(plan: Plan, folder: Path) -> Plan:
    return replace(plan, settings=replace(plan.settings, out=str(folder)))


def _check_folders(plans: list[Plan], beside: Sequence[Path] = ()) -> None:
    """Before the first run starts, so that the last is not refused an hour later."""
    from hybridris.harness import reuse
    from hybridris.harness.inputs import files_read

    reuse.check_recompute(plans)
    for plan in plans:
        if plan.settings.out and (reason := conflict(Path(plan.settings.out), plan.config)):
            raise InputError(f"{reason}; choose another out")
    read = (path for plan in plans for path in files_read(plan))
    check_inputs_kept(read, [*(path for plan in plans for path in _files_written(plan)), *beside], "out")


def _files_written(plan: Plan) -> list[Path]:
    from hybridris.harness.inputs import stored_files
    from hybridris.report.draw import drawn_files
    from hybridris.report.results import Run

    settings = plan.settings
    folder = Path(settings.out) if settings.out else default_folder(plan.config)
    drawn = drawn_files(Run(folder, plan.config, {}), folder)
    return [*stored_files(settings.kind, bool(settings.methods), folder), *drawn]


def _run_one(plan: Plan) -> "tuple[Run, Drawn, bool]":
    from hybridris.harness import runner
    from hybridris.report.draw import draw
    from hybridris.report.results import load_run
    from hybridris.report.tables import aligned

    with claim(plan.config, Path(plan.settings.out) if plan.settings.out else None) as folder:
        failures = runner.run(plan, folder)
        stored = load_run(folder)
        drawn = draw(stored, folder)
    print(*map(aligned, drawn.tables), f"Results and figures: {folder}\n", sep="\n", flush=True)
    for failure in failures:
        log.error(
            "%s failed in %d trials with seed %d, first with %s",
            failure.method,
            failure.count,
            plan.settings.seed,
            failure.error,
        )
        log.error("  replay: %s", failure.replay)
    if failures:
        log.error("every failed trial is listed in %s", folder / runner.FAILURES)
    return stored, drawn, bool(failures)
