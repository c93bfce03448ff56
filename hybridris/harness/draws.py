"""The observations of a plan, whatever its methods."""

from typing import Any

import numpy as np

from hybridris.channel.scenario import Scenario
from hybridris.harness.cell import Recipe
from hybridris.harness.config.plan import Plan, Point
from hybridris.harness.trial import Task
from hybridris.types import Array


def task_of(plan: Plan, point: Point, trial: int, recipes: dict[str, Recipe]) -> Task:
    """A file's cases are used in turn."""
    channel, direct = point.channels.case(trial, point.scenario.served_users) if point.channels else (None, None)
    return Task(plan.settings.seed, trial, point.scenario, channel, recipes, direct)


def distinct(points: list[Point]) -> list[Point]:
    """One for each scenario, since points that differ in a method's option share their observations."""
    return list({point.scenario: point for point in points}.values())


def stacks(points: list[Point]) -> list[list[Point]]:
    """Grouped by size and geometry, which the blocks of one file share."""
    groups: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(_size_and_geometry(point.scenario), []).append(point)
    return list(groups.values())


def _size_and_geometry(scenario: Scenario) -> tuple[Any, ...]:
    band = scenario.frequencies_hz or (scenario.wideband and (scenario.subcarriers, scenario.bandwidth_hz))
    users = (scenario.served_users, scenario.own_training and scenario.served_users > 1)
    return scenario.surface, scenario.bs, scenario.pilots, scenario.told_m, band, users


def outer_axes(scenario: Scenario) -> tuple[str, ...]:
    """Those of a stack of Y that come before its antennas and pilots."""
    return ("blocks", *["users"] * (scenario.served_users > 1), *["subcarriers"] * scenario.wideband)


def geometry_of(scenario: Scenario) -> dict[str, Array]:
    """What a method is told, as the variables of a file."""
    told = {key: getattr(scenario, key) for key in ("carrier_hz", "ris_shape", "spacing")}
    told |= {"distance_m": scenario.told_m, "bs_shape": scenario.bs}
    told |= {"frequencies_hz": scenario.band_hz} if scenario.wideband else {}
    return {key: np.array(value) for key, value in told.items()}
