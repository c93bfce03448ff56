"""The plan of a stored run, by which any of its trials can be drawn again."""

from pathlib import Path

from hybridris.checks import InputError, unknown
from hybridris.harness.config.compose import compose
from hybridris.harness.config.library import Library
from hybridris.harness.config.plan import Plan, Point, make_plan
from hybridris.harness.folder import read_record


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
