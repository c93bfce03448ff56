"""This module holds ``hybridris.run``, and the code that it shares with the commands: from plans to drawn folders."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

from hybridris.api.arguments import Folder, Methods, compose_arguments
from hybridris.api.global_state import choose_progress_stream, preserve_global_state, shorten_tracebacks
from hybridris.api.results import Results
from hybridris.api.samples import warn_if_trained_on
from hybridris.checks import InputError
from hybridris.files.paths import check_inputs_not_overwritten
from hybridris.harness import runner
from hybridris.harness.config.plan import Plan, make_plan
from hybridris.harness.folder import check_unprotected, claim_folder, find_conflict, find_default_folder
from hybridris.harness.plugins.estimates import score_files
from hybridris.harness.run_files import list_input_files, list_output_files
from hybridris.report.draw import Outputs, draw_run, list_drawn_files
from hybridris.report.results import Run, load_run

_log = logging.getLogger("hybridris")


@shorten_tracebacks
def run(
    experiment: str | None = None,
    *words: str,
    methods: Methods | None = None,
    config_dir: Folder | Sequence[Folder] | None = None,
    quiet: bool = False,
    **keys: Any,
) -> Results:
    """Run an experiment, or resume it, as ``hybridris run`` does.

    The results, figures and tables are written to the folder ``out``, which is ``results/<name>`` by default.
    Trials that this folder already holds are not computed again, unless the code that computes them has changed.

    Parameters
    ----------
    experiment : str, optional
        The name of an experiment that ``hybridris list`` shows, or of one in ``config_dir``. The default is
        ``"ula_snr"``.
    *words : str
        Overrides as on the command line, such as ``"scenario.pilots=40"``.
    methods : str, callable, list or dict, optional
        The methods to run, in place of the experiment's own. Each is the name of a method, or a function or object
        that takes an ``Observation`` and returns the channel, of shape (M, N). It is called for each user and
        subcarrier in turn, unless its method has the key ``whole=True``. A function's method is named by its
        ``__name__``, or by its key in a dict.
    config_dir : path or list of paths, optional
        Folders with your own ``experiment/``, ``scenario/`` or ``method/`` files.
    quiet : bool, default False
        Whether to hide the notes and the progress bar. Warnings are still shown.
    **keys
        Any key of the config, such as ``trials``, ``seed``, ``jobs``, ``out``, ``sweep={"snr_db": [0, 10]}``,
        ``scenario="upa_28ghz"``, ``scenario={"pilots": 40}`` or ``method={"si_vbl": {"kappa": 10}}``. None leaves a
        top-level key as the experiment has it. These keys also take functions, as docs/reference/plug-ins.md describes:

        - ``scenario={"training": design}``: ``design(rng, geometry)`` returns Γ, of shape (N, T). An array works too.
        - ``scenario={"model": draw}``: ``draw(rng, geometry)`` returns G, of shape (M, N).
        - ``metrics=[loss]``: ``loss(estimate, sample)`` returns a number, and names a column of the results.

        With ``method={"net": {"train_samples": 2000}}``, the run first calls ``fit(samples)`` of the method ``net``.

    Returns
    -------
    Results
        The summary and the trials as DataFrames, with methods that draw figures and compare methods.

    Raises
    ------
    ValueError
        If an argument is wrong. This is raised before any work. A method that fails in a trial raises nothing: the
        failure is logged, and the trial counts as an all-zero estimate. A model, a design, a metric or a ``fit`` that
        fails does raise this error, and the finished trials are kept.

    Examples
    --------
    >>> import hybridris
    >>> def matched_filter(observation):
    ...     return observation.Y @ observation.Gamma.conj().T
    >>> small = {"ris_shape": (32, 1), "antennas": 8, "pilots": 16}
    >>> results = hybridris.run(
    ...     "ula_snr", methods=["p_omp", matched_filter], scenario=small, sweep={"snr_db": [10]}, trials=2, jobs=1
    ... )
    >>> results.summary[["method", "snr_db", "failed"]].values.tolist()
    [['p_omp', 10, 0], ['matched_filter', 10, 0]]
    """
    with preserve_global_state(quiet):
        config, functions = compose_arguments(experiment, words, methods, config_dir, keys)
        plan = make_plan(config)
        warn_if_trained_on(plan)
        try:
            (finished,) = execute_plans([plan], choose_progress_stream(quiet))
        except KeyboardInterrupt:
            _log.warning("The run was interrupted. The finished trials are kept, and the same call resumes the run.")
            raise
        finished.log_failures()
    return Results(finished.run, plan, functions)


@dataclass(frozen=True)
class FinishedRun:
    """A FinishedRun is what one plan has produced."""

    run: Run
    outputs: Outputs
    failures: list[runner.Failure]  # one for each method that failed in some trial

    def log_failures(self) -> None:
        seed = self.run.config["seed"]
        for failure in self.failures:
            trials = "1 trial" if failure.count == 1 else f"{failure.count} trials"
            _log.error(
                "%s failed in %s with seed %d. The first error was: %s", failure.method, trials, seed, failure.error
            )
            if failure.replay:
                _log.error("  To replay that trial: %s", failure.replay)
        if self.failures:
            _log.error("Every failed trial is listed in %s.", self.run.folder / runner.FAILURES_FILE)


def execute_plans(
    plans: list[Plan], progress: TextIO | None, extra_files: Sequence[Path] = ()
) -> Iterator[FinishedRun]:
    """Run and draw each plan in turn. ``extra_files`` are the files that the caller will write afterwards.

    All plans are checked before the first one starts, so that the last is not refused an hour later.
    """
    _check_folders(plans, extra_files)
    scored_rows = [score_files(plan) for plan in plans]  # this also checks the users' files of estimates
    folders: dict[str, Path] = {}  # of the finished experiments, by name
    for plan, rows in zip(plans, scored_rows, strict=True):
        with claim_folder(plan.config, Path(plan.settings.out) if plan.settings.out else None) as folder:
            earlier = [other for name, other in folders.items() if name != plan.settings.name]
            failures = runner.run_plan(plan, folder, rows, progress, earlier)
            folders[plan.settings.name] = folder
            stored = load_run(folder)
            outputs = draw_run(stored, folder)
        yield FinishedRun(stored, outputs, failures)


def _check_folders(plans: list[Plan], extra_files: Sequence[Path]) -> None:
    """Check that each plan may use its folder, and that no file that is read would be overwritten."""
    for plan in plans:
        check_unprotected(Path(plan.settings.out or "results"))
    runner.check_recompute(plans)
    for plan in plans:
        if plan.settings.out:
            reason = find_conflict(Path(plan.settings.out), plan.config)
            if reason:
                raise InputError(f"{reason} Choose another folder with out=FOLDER.")
    written = [path for plan in plans for path in _list_written_files(plan)]
    read = [path for plan in plans for path in list_input_files(plan)]
    check_inputs_not_overwritten(read, [*written, *extra_files], "out")


def _list_written_files(plan: Plan) -> list[Path]:
    settings = plan.settings
    folder = Path(settings.out) if settings.out else find_default_folder(plan.config)
    drawn = list_drawn_files(Run(folder, plan.config, {}), folder)
    return [*list_output_files(settings.kind, bool(settings.methods), folder), *drawn]
