"""``hybridris simulate``: the observations that ``run`` gives its methods, with their truth."""

from argparse import Namespace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hybridris.channel.scenario import DEPARTURE_KEYS
from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.files.archive import SIZE_LIMIT
from hybridris.files.writing import check_output, is_mat, write_arrays
from hybridris.harness.config.compose import compose
from hybridris.harness.config.library import Library
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.config.schema import CASE
from hybridris.harness.runner import task_of
from hybridris.machine import one_thread, require_memory


def simulate(arguments: Namespace) -> int:
    plan = make_plan(compose(arguments.overrides, Library(arguments.config_dir)))
    out = arguments.out or Path(plan.settings.out or f"{plan.settings.name}_trials.npz")
    check_output(out)
    stacks: dict[tuple[Any, ...], list[Point]] = {}  # blocks of one size and geometry share a file
    for point in {point.scenario: point for point in plan.points}.values():
        scenario = point.scenario
        stacks.setdefault((scenario.surface, scenario.bs, scenario.pilots, scenario.told_m), []).append(point)
    for (surface, bs_shape, pilots, _), points in stacks.items():
        sides = sorted([surface.elements, bs_shape[0] * bs_shape[1], pilots])
        size = 16 * len(points) * plan.settings.trials * sides[1] * sides[2]
        if size > SIZE_LIMIT:
            raise InputError(
                f"a variable would take {size / 2**30:,.1f} GiB, over the limit of 2: lower trials, or sweep less"
            )
        require_memory(6 * size, "the export", "trials")
    for number, points in enumerate(stacks.values(), 1):
        path = out if len(stacks) == 1 else out.with_stem(f"{out.stem}_{number}")
        arrays = _stack(plan, points, -1 if is_mat(path) else 0)
        write_arrays(path, arrays)
        print(f"{path}: {len(arrays['trial'])} blocks, Y is {size_of(arrays['Y'])}")
    return 0


def _stack(plan: Plan, points: list[Point], axis: int) -> dict[str, Any]:
    pairs = list(product(points, range(plan.settings.trials)))
    with one_thread():
        blocks = [task_of(plan, point, trial, {}).draw() for point, trial in pairs]
    scenario = points[0].scenario
    arrays: dict[str, Any] = {
        "Y": np.stack([block.received for block in blocks], axis),
        "Gamma": np.stack([block.training for block in blocks], axis),
        "G": np.stack([block.channel for block in blocks], axis),
        "noise_power": np.array([block.noise_power for block in blocks]),
        "trial": np.array([trial for _, trial in pairs]),
        "seed": str(plan.settings.seed) if plan.settings.seed >= 2**63 else plan.settings.seed,
        **{key: np.array(getattr(scenario, key)) for key in ("carrier_hz", "ris_shape", "spacing")},
        "distance_m": np.array(scenario.told_m),
        "bs_shape": np.array(scenario.bs),
    }
    if any(block.direct is not None for block in blocks):
        directs = [0 * block.received[:, 0] if block.direct is None else block.direct for block in blocks]
        arrays["direct"] = np.stack(directs, axis)
    if CASE in plan.settings.sweep and plan.settings.cases:
        # `case` is a keyword in MATLAB.
        arrays["case_name"] = np.array([point.values[CASE] for point, _ in pairs], dtype=object if axis else str)
    departures = (key for point in points for key in point.scenario.active(*DEPARTURE_KEYS))
    for key in {"snr_db", *plan.settings.sweep, *departures} - {*arrays, "told_distance_m"}:
        if hasattr(scenario, key):
            values = [getattr(point.scenario, key) for point, _ in pairs]
            arrays[key] = np.array([np.nan if value is None else value for value in values])
    if any(point.scenario.told_distance_m for point in points):
        arrays["true_distance_m"] = np.array([point.scenario.distance_m for point, _ in pairs])
    return arrays
