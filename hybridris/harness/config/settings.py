"""The top level of a composed config, checked, with the methods that it chooses."""

import math
import re
from dataclasses import asdict, replace
from importlib.util import find_spec
from typing import Any

from hybridris.analysis.references import REFERENCES
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, build, unknown
from hybridris.files.paths import user_path
from hybridris.harness.config.compose import Composed, load_yaml
from hybridris.harness.config.edits import over_file
from hybridris.harness.config.limits import MAX_ESTIMATES, MAX_TRIALS, check_limit
from hybridris.harness.config.resolve import Resolver
from hybridris.harness.config.schema import Plot, Settings, source_key
from hybridris.harness.config.stored import PER_POINT
from hybridris.harness.config.sweep import SCENARIO_KEYS, axes_of, place_in
from hybridris.harness.config.tree import plain
from hybridris.harness.config.world import UNSET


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
