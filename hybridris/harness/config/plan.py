"""Check a composed config in full, and lay out its sweep as cells, before any work."""

import json
import logging
import re
from dataclasses import asdict, dataclass, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

from joblib import cpu_count
from omegaconf import OmegaConf

from hybridris.analysis.bounds import beyond_the_bound
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, build, convert, unknown
from hybridris.estimators.memory import check_memory
from hybridris.files.channels import ChannelSet
from hybridris.files.paths import user_path
from hybridris.harness.cell import Cell, estimator_of, needed_bytes, recipe_of, with_home
from hybridris.harness.config.compose import Composed, config_errors, load_yaml, plain
from hybridris.harness.config.schema import BOUND, Plot, Settings
from hybridris.harness.config.sweep import SCENARIO_KEYS, assigned_at, axes_of, targets_of
from hybridris.harness.config.world import FOLLOWING, UNSET, Worlds
from hybridris.harness.plugins.function import Plugin


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    values: dict[str, Any]
    scenario: Scenario
    channels: ChannelSet | None
    cells: dict[str, Cell]  # by method


@dataclass(frozen=True)
class Plan:
    settings: Settings  # resolved, but for the values that follow a swept key
    points: list[Point]
    folders: list[Path]  # where the user's estimators are looked for: the current folder, then those of --config-dir
    configs: tuple[Path, ...] = ()  # the YAML files that were read

    @property
    def workers(self) -> int:
        return self.settings.jobs if self.settings.jobs and self.settings.jobs > 0 else cpu_count()

    @property
    def config(self) -> dict[str, Any]:
        return dict(json.loads(json.dumps(asdict(self.settings))))


def make_plan(composed: Composed) -> Plan:
    with config_errors():
        settings = _settings(composed)
        folders = [Path.cwd(), *composed.library.folders]
        estimators = {name: estimator_of(name, values, folders) for name, values in settings.method.items()}
        targets = {key: targets_of(key, settings, estimators, composed.typed) for key in settings.sweep}
        points = _points(settings, estimators, targets, Worlds(composed.typed))
    settings = _resolved(settings, points, targets)
    _check_antennas(points, "scenario.antennas" in composed.typed or "antennas" in settings.sweep)
    plan = Plan(*_within_the_bound(settings, points, "methods" in composed.typed), folders, composed.files)
    _check_work(plan)
    return plan


def _settings(composed: Composed) -> Settings:
    tree = {key: value for key, value in composed.tree.items() if value is not None}
    for key in tree:
        if key in SCENARIO_KEYS:
            raise InputError(f"unknown key {key!r}: did you mean scenario.{key}, or sweep.{key}?")
    config = OmegaConf.create(tree)
    for key in set(tree) - {"scenario", "method"}:
        tree[key] = plain(config[key], resolve=True) if OmegaConf.is_config(config[key]) else config[key]
    for key in ("methods", "recompute"):
        if isinstance(tree.get(key), str):
            tree[key] = [tree[key]]
    settings = build(Settings, tree)
    if not re.fullmatch(r"[^\\/:*?\"<>|\0-\37.][^\\/:*?\"<>|\0-\37]*", settings.name):
        raise InputError(f"name {settings.name!r} cannot be used as the name of a file")
    if settings.jobs is not None and settings.jobs < 1 and settings.jobs != -1:
        raise InputError(f"jobs must be at least 1, or -1 for every core, not {settings.jobs}")
    if settings.scheduler is not None and settings.backend != "dask":
        raise InputError("scheduler needs backend=dask")
    if settings.backend == "dask" and find_spec("distributed") is None:
        raise InputError("backend=dask needs the extra hybridris[dask]: run pip install '.[dask]' in a clone")
    sweep, plot = axes_of(settings.sweep), build(Plot, settings.plot, "plot.")
    if "methods" in composed.typed and not composed.typed & {"plot.main", "plot.beside"}:
        plot = replace(plot, main=(), beside={})  # methods picked by hand belong on one figure
    if plot.x is not None and plot.x not in sweep:
        raise unknown("plot.x", plot.x, sweep)
    for suffix in plot.beside:
        if not suffix.isidentifier():
            raise InputError(f"plot.beside.{suffix} must be one word, since it ends the name of a file")
    method = _methods(settings, composed)
    scenario = asdict(Scenario()) | UNSET | settings.scenario
    settings = replace(settings, out=settings.out and str(user_path(settings.out)))
    return replace(settings, scenario=scenario, methods=tuple(method), method=method, sweep=sweep, plot=asdict(plot))


def _methods(settings: Settings, composed: Composed) -> dict[str, dict[str, Any]]:
    """Each chosen method's file, under its overrides. One that is defined in place joins the experiment's list."""
    files = composed.library.files["method"]
    defined = [name for name, values in settings.method.items() if {"_target_", "estimator"} & set(values)]
    choices = [*composed.library.names("method"), *(name for name in defined if name not in files)]
    for name in (*settings.methods, *settings.method):
        if name not in choices:
            raise unknown("method", name, choices)
    names = list(dict.fromkeys([*settings.methods, *([] if "methods" in composed.typed else defined)]))
    for key in composed.typed:
        if key.startswith("method.") and (name := key.split(".")[1]) not in names:
            raise InputError(f"{key} is set, but {name} is not among the methods: {', '.join(names)}")
    method = {}
    for name in names:
        stored = load_yaml(files[name]) if name in files else {}
        method[name] = {"label": name} | stored | settings.method.get(name, {})
    if settings.scenario.get("channels") and "methods" not in composed.typed:
        method.pop(BOUND, None)
    if bool(method) == (settings.kind in ("sparsity", "storage")):
        raise InputError(f"kind={settings.kind} runs no methods" if method else "methods is empty: name at least one")
    return method


def _points(
    settings: Settings, estimators: dict[str, str | Plugin], targets: dict[str, list[str]], worlds: Worlds
) -> list[Point]:
    points = []
    for row in product(*settings.sweep.values()):
        values = dict(zip(settings.sweep, row, strict=True))
        config = OmegaConf.create(asdict(settings))
        for target, value in (assigned := assigned_at(settings, targets, values)).items():
            OmegaConf.update(config, target, value, merge=False)
        scenario, channels = worlds.resolve(plain(config.scenario, resolve=True), set(assigned))
        config.scenario = asdict(scenario)
        cells = {
            name: Cell(
                settings.seed, scenario, recipe_of(name, estimators[name], options), channels.digest if channels else ""
            )
            for name, options in plain(config.method, resolve=True).items()
        }
        points.append(Point(values, scenario, channels, cells))
    return points


def _resolved(settings: Settings, points: list[Point], targets: dict[str, list[str]]) -> Settings:
    """Every default and interpolation filled in, except where the value is swept or follows one that is."""
    swept = {target for found in targets.values() for target in found}

    def fill(prefix: str, given: dict[str, Any], actual: dict[str, Any]) -> dict[str, Any]:
        def varies(key: str) -> bool:
            return f"{prefix}.{key}" in swept or any(f"{target}}}" in str(given.get(key)) for target in swept)

        kept = {key: value for key, value in given.items() if varies(key) or key in ("_target_", "label")}
        homes = {key: value for key, value in given.items() if with_home(value) != value}  # stored as they were typed
        return {key: value for key, value in actual.items() if not varies(key)} | homes | kept

    method = {
        name: fill(f"method.{name}", values, points[0].cells[name].recipe.describe())
        | {"label": convert(values["label"], str, f"method.{name}.label")}
        for name, values in settings.method.items()
    }
    scenario = fill("scenario", settings.scenario, asdict(points[0].scenario))
    for key in FOLLOWING:
        if len({getattr(point.scenario, key) for point in points}) > 1:
            scenario[key] = settings.scenario[key]
    return replace(settings, scenario=scenario, method=method)


def _check_antennas(points: list[Point], given: bool) -> None:
    for scenario in (point.scenario for point in points if given and point.channels is None):
        if scenario.bs_size != scenario.antennas:
            raise InputError(
                f"scenario.bs_shape makes {scenario.bs_size} antennas, not {scenario.antennas}: give one of them"
            )


def _within_the_bound(settings: Settings, points: list[Point], chosen: bool) -> tuple[Settings, list[Point]]:
    """Without the bound where it does not hold. If it was ``chosen`` by hand and holds nowhere, it is refused."""
    bounds = {name for name, cell in points[0].cells.items() if cell.recipe.estimator == BOUND}
    beyond = [beyond_the_bound(point.scenario) for point in points]
    if not bounds or not any(beyond):
        return settings, points
    reason = f"{min(bounds)} does not cover {', or '.join(dict.fromkeys(one for found in beyond for one in found))}"
    if all(beyond):
        methods = tuple(name for name in settings.methods if name not in bounds)
        if chosen or not methods:
            raise InputError(f"{reason}: drop it from methods")
        settings = replace(settings, methods=methods, method={name: settings.method[name] for name in methods})
    logging.getLogger("hybridris").info("note: %s, so it is left out there", reason)
    for point in (point for point, found in zip(points, beyond, strict=True) if found):
        for name in bounds:
            del point.cells[name]
    return settings, points


def _check_work(plan: Plan) -> None:
    workers = min(plan.workers, plan.settings.trials * len(plan.points))
    for point in plan.points:
        _check_study(plan.settings.kind, point)
        for name, cell in point.cells.items():
            if point.channels and cell.recipe.estimator == BOUND:
                raise InputError(
                    f"{name} needs the true paths, which a channel file does not hold: drop it from methods"
                )
            if point.channels and cell.recipe.earlier_blocks:
                raise InputError(f"{name} needs earlier blocks on the same link, which a channel file does not hold")
            if plan.settings.scheduler is None:  # this machine's memory says nothing of a cluster's
                check_memory(needed_bytes(cell.scenario, cell.recipe), name, workers)


def _check_study(kind: str, point: Point) -> None:
    scenario = point.scenario
    if point.channels and kind in ("angles", "sparsity"):
        raise InputError(f"kind={kind} needs the true paths, which a channel file does not hold")
    if scenario.bs[1] > 1 and kind in ("angles", "sparsity"):
        raise InputError(f"kind={kind} draws one BS angle, so scenario.bs_shape must be a line along y")
    if kind in ("angles", "sparsity", "storage"):
        for key in scenario.active("frequencies_hz", "subcarriers", "served_users"):
            raise InputError(f"kind={kind} studies one user on one subcarrier, so it cannot take scenario.{key}")
