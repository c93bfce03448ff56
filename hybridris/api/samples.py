"""Observations with their truth, one at a time."""

import warnings
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.api.arguments import Folder, Methods, composed
from hybridris.api.global_state import plain_errors, preserve_global_state
from hybridris.channel.realization import count_realization_bytes
from hybridris.estimators.observation import Observation
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.sampling import distinct, task_of
from hybridris.harness.trial import observe
from hybridris.machine import one_thread, require_memory
from hybridris.types import ComplexArray, RealArray

_seeds_drawn: set[int] = set()
_channels_drawn: set[str] = set()  # the digests of channel files


@dataclass(frozen=True, eq=False)
class Sample:
    """An observation with its truth. It unpacks as ``observation, channel``."""

    observation: Observation  # all that a method sees
    channel: ComplexArray  # the true G, ([U,] [K,] M, N)
    direct: ComplexArray | None  # ([U,] [K,] M)
    noise_power: float | RealArray  # of one entry of Y; (U,) for several users
    trial: int
    point: dict[str, Any]  # the swept values

    def __iter__(self) -> Iterator[Any]:
        return iter((self.observation, self.channel))


@plain_errors
def simulate(
    experiment: str | None = None,
    *words: str,
    methods: Methods | None = None,
    config_dir: Folder | Sequence[Folder] | None = None,
    **keys: Any,
) -> Iterator[Sample]:
    """The observations that ``run`` would give its methods with the same arguments, each with its truth.

    Each trial comes at every point of the sweep before the next trial, and only one is held in memory. Train on
    another ``seed`` than you score on.
    """
    with preserve_global_state():
        plan = make_plan(composed(experiment, words, methods, config_dir, keys)[0], draws_only=True)
    points = distinct(plan.points)
    require_memory(
        max(count_realization_bytes(point.scenario) for point in points), "one observation", "the scenario's sizes"
    )
    return _samples(plan, points)


def _samples(plan: Plan, points: list[Point]) -> Iterator[Sample]:
    _seeds_drawn.add(plan.settings.seed)
    _channels_drawn.update(point.channels.digest for point in points if point.channels)
    for trial in range(plan.settings.trials):
        for point in points:
            yield sample_of(plan, point, trial)


def sample_of(plan: Plan, point: Point, trial: int) -> Sample:
    with one_thread():
        block = task_of(plan, point, trial, {}).draw()
    powers = np.array([user.noise_power for user in block.by_user()])
    noise_power = powers if len(powers) > 1 else block.noise_power
    return Sample(
        observe(point.scenario, block), block.channel, block.direct, noise_power, trial, deepcopy(point.values)
    )


def warn_if_trained_on(plan: Plan) -> None:
    """At the line that called ``run``."""
    seed = plan.settings.seed
    files = [
        point.scenario.channels for point in plan.points if point.channels and point.channels.digest in _channels_drawn
    ]
    if files:
        drawn, advice = f"the channels of {files[0]}, which no seed changes", "other channels"
    elif seed in _seeds_drawn:
        drawn, advice = f"seed={seed}", "another seed"
    else:
        return
    warnings.warn(
        f"this run scores on {drawn}, and hybridris.simulate has drawn from the same: a method that was trained on "
        f"those samples has seen the truth, so score it on {advice}",
        stacklevel=4,
    )
