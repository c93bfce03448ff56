"""``hybridris.run``.

From checked plans to finished folders with their figures.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from hybridris.api.arguments import Folder, Methods, composed
from hybridris.api.global_state import plain_errors, preserve_global_state, progress_stream
from hybridris.api.results import Results
from hybridris.api.samples import warn_if_trained_on
from hybridris.checks import InputError
from hybridris.files.paths import check_inputs_kept
from hybridris.harness import runner
from hybridris.harness.config.plan import Plan, make_plan
from hybridris.harness.folder import check_unprotected, claim, conflict, default_folder
from hybridris.harness.plugins.estimates import score_files
from hybridris.harness.run_files import files_read, stored_files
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
    runner.check_recompute(plans)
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


@plain_errors
def run(
    experiment: str | None = None,
    *words: str,
    methods: Methods | None = None,
    config_dir: Folder | Sequence[Folder] | None = None,
    quiet: bool = False,
    **keys: Any,
) -> Results:
    """Run an experiment, or resume it, as ``hybridris run`` does.

    Parameters
    ----------
    experiment
        One that ``hybridris list`` shows, or one in ``config_dir``. The default is ``ula_snr``.
    words
        As on the command line, such as ``"scenario.pilots=40"``.
    methods
        Names of methods, and functions or objects that take an ``Observation`` and return the M × N channel. A
        function goes by its ``__name__``, or by its key in a dict.
    config_dir
        Folders with your own ``experiment/``, ``scenario/`` or ``method/`` files.
    quiet
        Show warnings alone, without notes and progress.
    keys
        Any key of the config: ``trials``, ``seed``, ``jobs``, ``out``, ``sweep={"snr_db": [0, 10]}``,
        ``scenario="upa_28ghz"`` or ``scenario={"pilots": 40}``, ``method={"si_vbl": {"kappa": 10}}`` and so on.

    Raises
    ------
    ValueError
        For a fault in the arguments, before any work. A method that fails in a trial raises nothing: that is
        reported, and counts as an all-zero estimate.
    """
    with preserve_global_state(quiet):
        config, functions = composed(experiment, words, methods, config_dir, keys)
        plan = make_plan(config)
        warn_if_trained_on(plan)
        try:
            (done,) = execute([plan], progress_stream(quiet))
        except KeyboardInterrupt:
            logging.getLogger("hybridris").warning("interrupted; finished trials are kept, and the same call resumes")
            raise
        done.say_failures()
    return Results(done.run, plan, functions)
