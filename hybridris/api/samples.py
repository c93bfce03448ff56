"""This module generates observations with their true channels, one at a time, for training and debugging."""

import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.api.arguments import Folder, Methods, compose_arguments
from hybridris.api.global_state import preserve_global_state, shorten_tracebacks
from hybridris.channel.realization import count_realization_bytes
from hybridris.estimators.observation import Observation
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.sampling import make_task, select_distinct_scenarios
from hybridris.harness.trial import observe
from hybridris.machine import limit_to_one_thread, require_memory
from hybridris.types import ComplexArray, RealArray

# `simulate` records here what it has used in this process, so that `run` can warn before it scores on the same data.
_seeds_drawn: set[int] = set()
_channels_drawn: set[str] = set()  # the digests of channel files


@dataclass(frozen=True, eq=False)
class Sample:
    """A Sample is one observation with its true channel. It unpacks as ``observation, channel``.

    Get samples from ``simulate`` or ``Results.sample``. In the shapes, M counts the BS antennas and N the RIS
    elements. The axis U is present only with several users, and the axis K only with subcarriers.

    Attributes
    ----------
    observation : Observation
        All that a method sees: the received pilots Y, the training Γ and the geometry.
    channel : complex array, shape ([U,] [K,] M, N)
        The true cascaded channel G.
    direct : complex array, shape ([U,] [K,] M), or None
        The true direct path from the user to the BS, if the scenario has one.
    noise_power : float, or array of shape (U,) with several users
        The noise power σ² in one entry of Y. It is linear, in the unit of ``abs(Y)**2``.
    trial : int
        The trial, counted from 0.
    point : dict
        The value of each swept key, such as ``{"snr_db": 10}``.

    Examples
    --------
    >>> import hybridris
    >>> small = {"ris_shape": (32, 1), "antennas": 8, "pilots": 16}
    >>> sample = next(hybridris.simulate(scenario=small, sweep={"snr_db": [10]}, seed=7))
    >>> sample.trial, sample.point
    (0, {'snr_db': 10})
    >>> observation, channel = sample
    >>> observation.Y.shape, observation.Gamma.shape, channel.shape
    ((8, 16), (32, 16), (8, 32))
    """

    observation: Observation
    channel: ComplexArray
    direct: ComplexArray | None
    noise_power: float | RealArray
    trial: int
    point: dict[str, Any]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.observation, self.channel))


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
    for trial in range(plan.settings.trials):
        for point in points:
            yield draw_sample(plan, point, trial)


def draw_sample(plan: Plan, point: Point, trial: int) -> Sample:
    with limit_to_one_thread():
        realization = make_task(plan, point, trial, {}).draw()
    noise_powers = np.array([user.noise_power for user in realization.by_user()])
    return Sample(
        observation=observe(point.scenario, realization),
        channel=realization.channel,
        direct=realization.direct,
        noise_power=noise_powers if len(noise_powers) > 1 else realization.noise_power,
        trial=trial,
        point=deepcopy(point.values),
    )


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
