"""A run's config.yaml: complete, and resolved but for what follows the sweep."""

from dataclasses import replace
from typing import Any

from hybridris.harness.config.following import Following
from hybridris.harness.config.schema import Settings, source_key
from hybridris.harness.config.templates import escaped, unescaped
from hybridris.harness.config.world import FOLLOWING, Point
from hybridris.harness.plugins.function import Plugin

PER_POINT = ("scenario", "method")  # the keys whose interpolations are resolved at each point
# What every version has stored, and nobody writes out by hand.
_TOP_KEYS = {"name", "kind", "trials", "seed", "scenario", "methods", "method", "sweep", "plot", "jobs", "out"}
_SCENARIO_KEYS = {"carrier_hz", "spacing", "fixed_bs_cosines", "directions", "pcr_db", "first_block_pilots", "channels"}


def is_complete(tree: dict[str, Any]) -> bool:
    """Whether a run wrote it. That goes by what it holds, so that a copy, or what ``--cfg job`` prints, counts too."""
    if not set(tree) >= _TOP_KEYS or not all(isinstance(tree[key], dict) for key in (*PER_POINT, "sweep")):
        return False
    return set(tree["scenario"]) >= _SCENARIO_KEYS and all(
        isinstance(block, dict) and "label" in block and source_key(block) for block in tree["method"].values()
    )


def as_written(config: dict[str, Any]) -> dict[str, Any]:
    return {key: value if key in PER_POINT else escaped(value) for key, value in config.items()}


def as_read(tree: dict[str, Any]) -> dict[str, Any]:
    """The inverse of ``as_written``, with the labels as figures show them."""
    config = {key: value if key in PER_POINT else unescaped(value) for key, value in tree.items()}
    for block in config["method"].values() if isinstance(config.get("method"), dict) else ():
        if isinstance(block, dict) and "label" in block:
            block["label"] = unescaped(block["label"])
    return config


def filled_in(settings: Settings, points: list[Point], following: Following) -> Settings:
    """With every default and interpolation, except where the value is swept or follows the sweep."""
    method = {name: _method(name, given, points[0], following) for name, given in settings.method.items()}
    return replace(settings, scenario=_scenario(settings.scenario, points, following), method=method)


def _method(name: str, given: dict[str, Any], first: Point, following: Following) -> dict[str, Any]:
    """A function's options stay as they were typed, so that a path under ``~/`` holds for another user."""
    recipe = first.cells[name].recipe
    actual = {key: value for key, value in recipe.describe().items() if not following.touches(("method", name, key))}
    as_typed = {"_target_", "label", *(recipe.options if isinstance(recipe.estimator, Plugin) else ())}
    kept = {
        key: following.stored(value, ("method", name, key))
        for key, value in given.items()
        if key in as_typed or following.touches(("method", name, key))
    }
    return dict(escaped(actual)) | kept | {"label": str(kept["label"])}


def _scenario(given: dict[str, Any], points: list[Point], following: Following) -> dict[str, Any]:
    actual = vars(points[0].scenario)
    kept = [key for key in given if following.touches(("scenario", key))]
    from_files = {key for point in points if point.channels for key in point.channels.geometry}
    kept += [key for key in {*FOLLOWING, *from_files} if _is_needed(key, points)]
    filled = {key: escaped(value) for key, value in actual.items()}
    return filled | {key: following.stored(given[key], ("scenario", key)) for key in kept}


def _is_needed(key: str, points: list[Point]) -> bool:
    """Whether the first point's value, which a file or a band may have set, would change another point."""
    first = getattr(points[0].scenario, key)
    others = [point for point in points if getattr(point.scenario, key) != first]
    if key in (*FOLLOWING, "ris_shape"):  # these also say how a file is read
        return bool(others)
    return any(not point.channels or key not in point.channels.geometry for point in others)
