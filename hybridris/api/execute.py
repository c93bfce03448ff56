"""From checked plans to finished folders with their figures."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from hybridris.checks import InputError
from hybridris.files.paths import check_inputs_kept
from hybridris.harness import reuse, runner
from hybridris.harness.config.plan import Plan
from hybridris.harness.folder import check_unprotected, claim, conflict, default_folder
from hybridris.harness.inputs import files_read, stored_files
from hybridris.harness.plugins.estimates import score_files
from hybridris.report.draw import Drawn, draw, drawn_files
from hybridris.report.results import Run, load_run

log = logging.getLogger("hybridris")


@dataclass(frozen=True)
class Finished:
    run: Run
    drawn: Drawn
    failures: list[runner.Failure]

    def say_failures(self) -> None:
        for failure in self.failures:
            words = "%s failed in %d trials with seed %d, first with %s"
            log.error(words, failure.method, failure.count, self.run.config["seed"], failure.error)
            if failure.replay:
                log.error("  replay: %s", failure.replay)
        if self.failures:
            log.error("every failed trial is listed in %s", self.run.folder / runner.FAILURES)


def execute(plans: list[Plan], progress: TextIO | None, beside: Sequence[Path] = ()) -> Iterator[Finished]:
    """All are checked before the first starts, so that the last is not refused an hour later.

    ``beside`` has the further files that the caller will write.
    """
    _check_folders(plans, beside)
    for plan, scored in [(plan, score_files(plan)) for plan in plans]:
        with claim(plan.config, Path(plan.settings.out) if plan.settings.out else None) as folder:
            failures = runner.run(plan, folder, scored, progress)
            stored = load_run(folder)
            drawn = draw(stored, folder)
        yield Finished(stored, drawn, failures)


def _check_folders(plans: list[Plan], beside: Sequence[Path]) -> None:
    for plan in plans:
        check_unprotected(Path(plan.settings.out or "results"))
    reuse.check_recompute(plans)
    for plan in plans:
        if plan.settings.out and (reason := conflict(Path(plan.settings.out), plan.config)):
            raise InputError(f"{reason}; choose another out")
    read = (path for plan in plans for path in files_read(plan))
    check_inputs_kept(read, [*(path for plan in plans for path in _files_written(plan)), *beside], "out")


def _files_written(plan: Plan) -> list[Path]:
    settings = plan.settings
    folder = Path(settings.out) if settings.out else default_folder(plan.config)
    drawn = drawn_files(Run(folder, plan.config, {}), folder)
    return [*stored_files(settings.kind, bool(settings.methods), folder), *drawn]
