"""Check a composed config in full, and lay out its sweep as cells, before any work.

The top level of a composed config, checked, with the methods that it chooses.

The points of a sweep, each with its scenario and its cells. They share all that the sweep leaves alone.
"""

import logging
import math
import re
from collections.abc import Collection, Iterable
from contextlib import nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

from hybridris.analysis.references import REFERENCES
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, build, convert, unknown
from hybridris.estimators.memory import check_memory
from hybridris.estimators.registry import BOUND
from hybridris.files.paths import user_path
from hybridris.harness.config.compose import PER_POINT, Composed, filled_in, load_yaml
from hybridris.harness.config.interpolation import Resolver, SweepDependencies
from hybridris.harness.config.overrides import Tree, config_errors, over_file, updated
from hybridris.harness.config.scenarios import UNSET, Point, ScenarioResolver
from hybridris.harness.config.schema import Plot, Settings, source_key
from hybridris.harness.config.sweep import SCENARIO_KEYS, assigned_at, axes_of, checked_axes, place_in, targets_of
from hybridris.harness.config.tree import (
    MAX_COMMAND_POINTS,
    MAX_ESTIMATES,
    MAX_TRIALS,
    Budget,
    Fixed,
    check_limit,
    plain,
    same,
)
from hybridris.harness.jobs import Job, MethodSpec, estimate_job_bytes, find_estimator, make_method_spec
from hybridris.harness.plugins.estimate_files import ESTIMATES
from hybridris.harness.plugins.function import IN_MEMORY, Plugin


def settings_of(composed: Composed) -> Settings:
    tree = {key: value for key, value in composed.tree.items() if value is not None}
    for key in tree:
        if key in SCENARIO_KEYS:
            raise InputError(f"unknown key {key!r}: did you mean scenario.{key}, or sweep.{key}?")
    resolver = Resolver(tree)
    tree = {key: value if key in PER_POINT else resolver.at((key,)) for key, value in tree.items()}
    tree = {key: value if key == "sweep" else plain(value) for key, value in tree.items()}
    for key in ("methods", "recompute"):
        if isinstance(tree.get(key), str):
            tree[key] = [tree[key]]
    settings = build(Settings, tree)
    check_limit(settings.trials, MAX_TRIALS, "the run", "trials")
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
    estimates = settings.trials * math.prod(map(len, sweep.values())) * len(method)
    check_limit(estimates, MAX_ESTIMATES, "the run", "estimates (trials × points × methods)")
    scenario = vars(Scenario()) | UNSET | settings.scenario
    settings = replace(settings, out=settings.out and str(user_path(settings.out)))
    return replace(settings, scenario=scenario, methods=tuple(method), method=method, sweep=sweep, plot=asdict(plot))


def _methods(settings: Settings, composed: Composed) -> dict[str, dict[str, Any]]:
    """Each chosen method's file, under its overrides. One that is defined in place joins the experiment's list."""
    files = composed.library.files["method"]
    defined = [
        name
        for name, values in settings.method.items()
        if source_key(values) and (name in composed.defined or name not in files)
    ]
    choices = [*composed.library.names("method"), *(name for name in defined if name not in files)]
    for name in (*settings.methods, *settings.method):
        if name not in choices:
            raise unknown("method", name, choices)
    names = list(dict.fromkeys([*settings.methods, *([] if "methods" in composed.typed else defined)]))
    for key in composed.typed:
        if key.startswith("method.") and (name := place_in(key, names)[1]) not in names:
            raise InputError(f"{key} is set, but {name} is not among the methods: {', '.join(names)}")
    tree = composed.tree | {"method": settings.method}
    for name in (name for name in names if name in files and name not in composed.whole):
        tree = over_file(tree, name, load_yaml(files[name]))
    method = {name: {"label": name} | tree["method"].get(name, {}) for name in names}
    is_chosen = "methods" in composed.typed or (composed.repeats and "scenario.channels" not in composed.typed)
    if settings.scenario.get("channels") and not is_chosen:
        method = {name: values for name, values in method.items() if name not in REFERENCES}
    if bool(method) == (settings.kind in ("sparsity", "storage")):
        raise InputError(f"kind={settings.kind} runs no methods" if method else "methods is empty: name at least one")
    return method


@dataclass
class _Method:
    name: str
    estimator: str | Plugin
    follows: bool = True  # the sweep, as far as is known
    _options: Any = None  # at the latest point
    _recipes: dict[str, MethodSpec] = field(default_factory=dict)
    spec: MethodSpec = field(init=False)

    def resolve(self, resolver: Resolver, following: SweepDependencies) -> None:
        options = resolver.at(("method", self.name))
        self.follows = following.touches(("method", self.name))
        if same(options, self._options):
            return
        if (key := repr(options)) not in self._recipes:
            convert(options["label"], str, f"method.{self.name}.label")
            self._recipes[key] = make_method_spec(self.name, self.estimator, options)
        self._options, self.spec = options, self._recipes[key]


def tree_of(settings: Settings) -> Tree:
    return {key: value if key in PER_POINT else Fixed(plain(value)) for key, value in vars(settings).items()}


def lay_out(
    settings: Settings, estimators: dict[str, str | Plugin], targets: dict[str, list[str]], worlds: ScenarioResolver
) -> tuple[list[Point], SweepDependencies]:
    places = {target: place_in(target, estimators) for found in targets.values() for target in found}
    following = SweepDependencies(places.values())
    methods = [_Method(name, estimator) for name, estimator in estimators.items()]
    base, points = tree_of(settings), []
    origin: object = None
    for row in product(*settings.sweep.values()):
        values = dict(zip(settings.sweep, row, strict=True))
        assigned, tree = assigned_at(settings, targets, values), base
        for target in sorted(assigned, key=len):  # a mapping before a key in it
            tree = updated(tree, places[target], Fixed(assigned[target]))
        scenario, channels = worlds.resolve(Resolver(tree, following).at(("scenario",)), set(assigned))
        digest = channels.digest if channels else ""
        # A file or a list of frequencies sets scenario keys that no axis names.
        before, origin = origin, (id(channels), scenario.frequencies_hz)
        resolver = Resolver(tree | {"scenario": Fixed(vars(scenario))}, following)
        for method in methods:
            if method.follows or origin != before:
                method.resolve(resolver, following)
        jobs = {method.name: Job(settings.seed, scenario, method.spec, digest) for method in methods}
        points.append(Point(values, scenario, channels, jobs))
    return points, following


__all__ = ["Plan", "Point", "make_plan", "make_plans"]
_WEIGHTLESS = dict.fromkeys(("snr_db", "pcr_db"))  # often swept finely, and without effect on memory


@dataclass(frozen=True)
class Plan:
    settings: Settings  # resolved, but for the values that follow a swept key
    points: list[Point]
    folders: list[Path]  # where the user's estimators are looked for: the current folder, then those of --config-dir
    configs: tuple[Path, ...] = ()  # the YAML files that were read

    @property
    def workers(self) -> int:
        from joblib import cpu_count  # slow to import, and a refusal should not wait for it

        return self.settings.jobs if self.settings.jobs and self.settings.jobs > 0 else cpu_count()

    @property
    def config(self) -> dict[str, Any]:
        return dict(plain(vars(self.settings)))


def make_plan(composed: Composed, *, draws_only: bool = False, without: Collection[str] = ()) -> Plan:
    """If it ``draws_only``, its methods need not be able to run. A stored run may do ``without`` some of its own."""
    with config_errors():
        settings = settings_of(composed)
        method = {name: given for name, given in settings.method.items() if name not in without}
        plan = _laid_out(replace(settings, methods=tuple(method), method=method), composed, bool(without))
        return plan if draws_only else _runnable(plan, composed)


def make_plans(runs: Iterable[Composed]) -> list[Plan]:
    """All are held against the limits before the first is laid out."""
    checked, points = [], 0
    with config_errors():
        for composed in runs:
            settings = settings_of(composed)
            points += math.prod(map(len, settings.sweep.values()))
            if points > MAX_COMMAND_POINTS:
                raise InputError(f"the runs together have more points than the limit of {MAX_COMMAND_POINTS:,}")
            checked.append((settings, composed))
        return [_runnable(_laid_out(settings, composed), composed) for settings, composed in checked]


def _laid_out(settings: Settings, composed: Composed, lacks_methods: bool = False) -> Plan:
    settings = replace(settings, sweep=checked_axes(settings.sweep))
    folders = [Path.cwd(), *composed.library.folders]
    resolver = Resolver(tree_of(settings))
    estimators = {
        name: composed.functions.get(name) or _estimator(name, given, resolver, folders)
        for name, given in settings.method.items()
    }
    targets: dict[str, list[str]] = {key: [] for key in settings.sweep}
    for key in targets:
        with suppress(InputError) if lacks_methods else nullcontext():  # the key may be an option of one of those
            targets[key] = targets_of(key, settings, estimators, composed.typed)
    points, following = lay_out(settings, estimators, targets, ScenarioResolver(composed.typed))
    settings = filled_in(settings, points, following)
    Budget("the config").spend_on(vars(settings))  # what a run stores, it must be able to read
    _check_antennas(points, "scenario.antennas" in composed.typed or "antennas" in settings.sweep)
    return Plan(settings, points, folders, composed.files)


def _runnable(plan: Plan, composed: Composed) -> Plan:
    settings, points = plan.settings, plan.points
    for reference in REFERENCES:
        settings = _where_it_holds(reference, settings, points, "methods" in composed.typed)
    _check_quantity(settings, points)
    _check_work(plan := replace(plan, settings=settings))
    return plan


def _estimator(name: str, given: dict[str, Any], resolver: Resolver, folders: list[Path]) -> str | Plugin:
    if (key := source_key(given)) == ESTIMATES:  # whose file may follow the sweep
        return ESTIMATES
    if given.get("_target_") == IN_MEMORY:
        raise InputError(
            f"method.{name} was passed to hybridris.run, and a folder keeps no function: call that again, or leave "
            f"{name} out of methods"
        )
    return find_estimator(name, {key: resolver.at(("method", name, key))} if key else {}, folders)


def _check_antennas(points: list[Point], given: bool) -> None:
    for scenario in (point.scenario for point in points if given and point.channels is None):
        if scenario.bs_size != scenario.antennas:
            raise InputError(
                f"scenario.bs_shape makes {scenario.bs_size} antennas, not {scenario.antennas}: give one of them"
            )


def _where_it_holds(reference: str, settings: Settings, points: list[Point], chosen: bool) -> Settings:
    """Takes a reference off the points that it does not cover. If ``chosen`` by hand, it must cover one."""
    names = {name for name, job in points[0].jobs.items() if job.spec.estimator == reference}
    beyond = [REFERENCES[reference].beyond(point.scenario) for point in points] if names else []
    if not any(beyond):
        return settings
    reason = f"{min(names)} does not cover {', or '.join(dict.fromkeys(one for found in beyond for one in found))}"
    if all(beyond):
        methods = tuple(name for name in settings.methods if name not in names)
        if chosen or not methods:
            raise InputError(f"{reason}: drop it from methods")
        settings = replace(settings, methods=methods, method={name: settings.method[name] for name in methods})
    logging.getLogger("hybridris").info("note: %s, so it is left out there", reason)
    for point in (point for point, found in zip(points, beyond, strict=True) if found):
        for name in names:
            del point.jobs[name]
    return settings


def _check_quantity(settings: Settings, points: list[Point]) -> None:
    plot = Plot(**settings.plot)
    if plot.y == "nmse":
        return
    if not settings.methods:
        raise InputError(f"kind={settings.kind} runs no methods, so it has no rate for plot.y={plot.y}")
    if all(job.spec.estimator == BOUND for point in points for job in point.jobs.values()):
        raise InputError(f"the bound makes no estimate, so plot.y={plot.y} needs another method beside it")
    if plot.y == "net_rate":
        plot.check_pilots(max(point.scenario.pilot_symbols for point in points))


def _check_work(plan: Plan) -> None:
    workers = min(plan.workers, plan.settings.trials * len(plan.points))
    largest: dict[str, dict[str, float]] = {}  # by method
    sized = set()
    for point in plan.points:
        _check_study(plan.settings.kind, point)
        sizes = tuple((vars(point.scenario) | _WEIGHTLESS).values())
        for name, job in point.jobs.items():
            if point.channels and job.spec.is_reference:
                raise InputError(
                    f"{name} needs the true paths, which a channel file does not hold: drop it from methods"
                )
            if point.channels and job.spec.earlier_blocks:
                raise InputError(f"{name} needs earlier blocks on the same link, which a channel file does not hold")
            if (sizes, id(job.spec)) not in sized:
                sized.add((sizes, id(job.spec)))
                parts = estimate_job_bytes(job.scenario, job.spec)
                largest[name] = max(largest.get(name, parts), parts, key=lambda one: sum(one.values()))
    if plan.settings.scheduler is None:  # this machine's memory says nothing of a cluster's
        for name, parts in largest.items():
            check_memory(parts, name, workers)


def _check_study(kind: str, point: Point) -> None:
    scenario = point.scenario
    if point.channels and kind in ("angles", "sparsity"):
        raise InputError(f"kind={kind} needs the true paths, which a channel file does not hold")
    if scenario.bs[1] > 1 and kind in ("angles", "sparsity"):
        raise InputError(f"kind={kind} draws one BS angle, so scenario.bs_shape must be a line along y")
    if kind in ("angles", "sparsity", "storage"):
        for key in scenario.active("frequencies_hz", "subcarriers", "served_users"):
            raise InputError(f"kind={kind} studies one user on one subcarrier, so it cannot take scenario.{key}")
