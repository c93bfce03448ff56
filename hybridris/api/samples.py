"""This module generates observations with their true channels, one at a time, for training and debugging."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from hybridris.analysis.sample import Sample
from hybridris.api.arguments import Folder, Methods, compose_arguments
from hybridris.api.global_state import preserve_global_state, shorten_tracebacks
from hybridris.channel.realization import count_realization_bytes
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.sampling import make_task, select_distinct_scenarios
from hybridris.harness.workers.pool import complete_tasks
from hybridris.machine import limit_to_one_thread, require_memory

# `simulate` records here what it has used in this process, so that `run` can warn before it scores on the same data.
_seeds_drawn: set[int] = set()
_channels_drawn: set[str] = set()  # the digests of channel files


@shorten_tracebacks
def simulate(
    experiment: str | None = None,
    *words: str,
    methods: Methods | None = None,
    config_dir: Folder | Sequence[Folder] | None = None,
    **keys: Any,
) -> Iterator[Sample]:
    """Generate the observations that ``run`` would give its methods, each with its true channel.

    If you train a method on these samples, score it with another ``seed``. ``run`` warns if you do not.

    Parameters
    ----------
    experiment : str, optional
        The name of an experiment that ``hybridris list`` shows, or of one in ``config_dir``. The default is
        ``"ula_snr"``.
    *words : str
        Overrides as on the command line, such as ``"scenario.pilots=40"``.
    methods : str, callable, list or dict, optional
        This is accepted so that the same arguments serve ``run`` too. No method is called.
    config_dir : path or list of paths, optional
        Folders with your own ``experiment/``, ``scenario/`` or ``method/`` files.
    **keys
        Any key of the config, as for ``run``, such as ``trials``, ``seed``, ``scenario`` or ``sweep``.

    Returns
    -------
    iterator of Sample
        First trial 0 at every point of the sweep, then trial 1, and so on. Points that differ only in an option of a
        method give one sample. Only one sample is in memory at a time, and no file is written.

    Raises
    ------
    ValueError
        If an argument is wrong. This is raised by the call, before the first sample.

    Examples
    --------
    >>> import hybridris
    >>> small = {"ris_shape": (32, 1), "antennas": 8, "pilots": 16}
    >>> for sample in hybridris.simulate("ula_snr", scenario=small, sweep={"snr_db": [0, 10]}, trials=2, seed=7):
    ...     print(sample.trial, sample.point, sample.channel.shape)
    0 {'snr_db': 0} (8, 32)
    0 {'snr_db': 10} (8, 32)
    1 {'snr_db': 0} (8, 32)
    1 {'snr_db': 10} (8, 32)
    """
    with preserve_global_state():
        config, _ = compose_arguments(experiment, words, methods, config_dir, keys)
        plan = make_plan(config, draws_only=True)
    points = select_distinct_scenarios(plan.points)
    largest_bytes = max(count_realization_bytes(point.scenario) for point in points)
    require_memory(largest_bytes, "one observation", "the scenario's sizes")
    return _generate_samples(plan, points)


def _generate_samples(plan: Plan, points: list[Point]) -> Iterator[Sample]:
    _seeds_drawn.add(plan.settings.seed)
    _channels_drawn.update(point.channels.digest for point in points if point.channels)
    yield from draw_samples(plan, ((point, trial) for trial in range(plan.settings.trials) for point in points))


def draw_samples(plan: Plan, trials: Iterable[tuple[Point, int]]) -> Iterator[Sample]:
    """Yield the sample of each pair of a point and a trial."""
    tasks = (replace(make_task(plan, point, trial, {}), point=point.values) for point, trial in trials)
    with closing(complete_tasks(tasks)) as completed:
        while True:
            with preserve_global_state(), limit_to_one_thread():  # for each sample, since the user's code runs between
                task, _ = next(completed, (None, None))
                if task is None:
                    return
                sample = task.make_sample()
            yield sample


def warn_if_trained_on(plan: Plan) -> None:
    """Warn if ``simulate`` has given out the channels on which ``plan`` scores its methods."""
    seed = plan.settings.seed
    files = [
        point.scenario.channels for point in plan.points if point.channels and point.channels.digest in _channels_drawn
    ]
    if files:
        source, advice = f"the channels of {files[0]}, which no seed changes", "on other channels"
    elif seed in _seeds_drawn:
        source, advice = f"seed={seed}", "with another seed"
    else:
        return
    warnings.warn(
        f"This run and an earlier call of hybridris.simulate both use {source}. A method that was trained on those "
        f"samples has seen the true channels. Score it {advice}.",
        stacklevel=4,  # the user's line that called `run`
    )
