"""The plan of a stored run, by which any of its trials can be drawn again.

The observations of a plan, whatever its methods.
"""

from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, unknown
from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.folder import read_record
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import Task
from hybridris.types import Array


def task_of(plan: Plan, point: Point, trial: int, specs: dict[str, MethodSpec]) -> Task:
    """A file's cases are used in turn."""
    channel, direct = point.channels.case(trial, point.scenario.served_users) if point.channels else (None, None)
    return Task(plan.settings.seed, trial, point.scenario, channel, specs, direct)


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


def stored_plan(folder: Path, library: Library, method: str | None = None) -> Plan:
    """Fit to run ``method``, or else only to draw. The functions of other methods need not exist any more."""
    read_record(folder)
    composed = compose([], library, folder / "config.yaml")
    blocks = composed.tree.get("method") or {}
    if method is not None and method not in blocks:
        raise unknown("method", method, blocks)
    others = [name for name, block in blocks.items() if name != method and "_target_" in block]
    return make_plan(composed, draws_only=method is None, without=others)


def point_of(plan: Plan, index: int, name: str) -> Point:
    if not 0 <= index < len(plan.points):
        raise InputError(f"{name} must be from 0 to {len(plan.points) - 1}, not {index}")
    return plan.points[index]
