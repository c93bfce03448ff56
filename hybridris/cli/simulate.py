"""``hybridris simulate``: the observations that ``run`` gives its methods, with their truth."""

from argparse import Namespace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.realization import Realization
from hybridris.channel.scenario import IMPAIRMENT_KEYS, Scenario
from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.files.archive import SIZE_LIMIT
from hybridris.files.paths import check_inputs_kept
from hybridris.files.writing import check_output, is_mat, write_arrays
from hybridris.harness.config.compose import Library, compose
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.config.schema import CASE
from hybridris.harness.run_files import files_read
from hybridris.harness.sampling import distinct, geometry_of, outer_axes, stacks, task_of
from hybridris.machine import one_thread, require_memory
from hybridris.types import Array


def simulate(arguments: Namespace) -> int:
    plan = make_plan(compose(arguments.overrides, Library(arguments.config_dir)), draws_only=True)
    out = arguments.out or Path(plan.settings.out or f"{plan.settings.name}_trials.npz")
    check_output(out)
    groups = stacks(distinct(plan.points))
    for points in groups:
        _check_size(points[0].scenario, len(points) * plan.settings.trials)
    paths = [out.with_stem(f"{out.stem}_{index + 1}") for index in range(len(groups))] if len(groups) > 1 else [out]
    check_inputs_kept(files_read(plan), paths)
    for path, points in zip(paths, groups, strict=True):
        arrays = _stack(plan, points, is_mat(path))
        write_arrays(path, arrays)
        print(f"{path}: {len(arrays['trial'])} blocks, Y is {size_of(arrays['Y'])}")
    return 0


def _check_size(scenario: Scenario, blocks: int) -> None:
    matrices = scenario.served_users * scenario.band_size
    patterns = scenario.served_users if scenario.own_training else 1
    elements, pilots = scenario.surface.elements, scenario.pilots
    size = 16 * blocks * max(matrices * scenario.bs_size * max(elements, pilots), patterns * elements * pilots)
    if size > SIZE_LIMIT:
        lower = "trials, subcarriers or served_users" if matrices > 1 else "trials"
        raise InputError(
            f"a variable would take {size / 2**30:,.1f} GiB, over the limit of 2: lower {lower}, or sweep less"
        )
    require_memory(6 * size, "the export", "trials")


def _stacked(values: list[Any], inner: int, matlab: bool) -> Array:
    """blocks × U × K × the ``inner`` axes, or for MATLAB those × K × U × blocks."""
    stack = np.array(values)
    outer = list(range(stack.ndim - inner))
    return stack.transpose([*range(len(outer), stack.ndim), *outer[::-1]]) if matlab else stack


def _of_blocks(blocks: list[Realization], matlab: bool) -> dict[str, Any]:
    powers = np.array([[user.noise_power for user in block.by_user()] for block in blocks])
    arrays = {
        "Y": _stacked([block.received for block in blocks], 2, matlab),
        "Gamma": _stacked([block.training for block in blocks], 2, matlab),
        "G": _stacked([block.channel for block in blocks], 2, matlab),
        "noise_power": _stacked(list(powers if powers.shape[1] > 1 else powers[:, 0]), 0, matlab),
    }
    if any(block.direct is not None for block in blocks):
        directs = [0 * block.received[..., 0] if block.direct is None else block.direct for block in blocks]
        arrays["direct"] = _stacked(directs, 1, matlab)
    return arrays


def _of_axes(scenario: Scenario, matlab: bool) -> dict[str, Any]:
    """The names of Y's axes, where there are more than a block's own."""
    outer = outer_axes(scenario)
    if len(outer) == 1:
        return {}
    names = ["antennas", "pilots", *outer[::-1]] if matlab else [*outer, "antennas", "pilots"]
    return {"axes": ",".join(names)}


def _stack(plan: Plan, points: list[Point], matlab: bool) -> dict[str, Any]:
    pairs = list(product(points, range(plan.settings.trials)))
    with one_thread():
        blocks = [task_of(plan, point, trial, {}).draw() for point, trial in pairs]
    scenario = points[0].scenario
    arrays: dict[str, Any] = {
        **_of_blocks(blocks, matlab),
        **_of_axes(scenario, matlab),
        "trial": np.array([trial for _, trial in pairs]),
        "seed": str(plan.settings.seed) if plan.settings.seed >= 2**63 else plan.settings.seed,
        **geometry_of(scenario),
    }
    if CASE in plan.settings.sweep and plan.settings.cases:
        # `case` is a keyword in MATLAB.
        arrays["case_name"] = np.array([point.values[CASE] for point, _ in pairs], dtype=object if matlab else str)
    departures = (key for point in points for key in point.scenario.active(*IMPAIRMENT_KEYS))
    for key in {"snr_db", *plan.settings.sweep, *departures} - {*arrays, "told_distance_m", "frequencies_hz"}:
        if hasattr(scenario, key):
            values = [getattr(point.scenario, key) for point, _ in pairs]
            arrays[key] = np.array([np.nan if value is None else value for value in values])
    if any(point.scenario.told_distance_m for point in points):
        arrays["true_distance_m"] = np.array([point.scenario.distance_m for point, _ in pairs])
    return arrays
