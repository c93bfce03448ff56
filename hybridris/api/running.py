"""``hybridris.run``."""

import logging
from collections.abc import Sequence
from typing import Any

from hybridris.api.arguments import Folder, Methods, composed
from hybridris.api.execute import execute
from hybridris.api.guest import as_guest, plain_errors, progress_stream
from hybridris.api.results import Results
from hybridris.api.samples import warn_if_trained_on
from hybridris.harness.config.plan import make_plan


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
    with as_guest(quiet):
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
