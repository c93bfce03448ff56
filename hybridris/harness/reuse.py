"""Which stored trials still hold, said to the user method by method."""

import logging
from collections.abc import Iterable
from functools import cache

from hybridris.checks import unknown
from hybridris.harness.config.plan import Plan
from hybridris.harness.plugins.fingerprint import OWN, Source, fingerprint
from hybridris.harness.store import Store

_NAMED = 3  # of the files that have changed
log = logging.getLogger("hybridris")


def check_recompute(plans: list[Plan]) -> None:
    methods = dict.fromkeys(name for plan in plans for name in plan.settings.methods)
    for name in (name for plan in plans for name in plan.settings.recompute if name not in methods):
        raise unknown("method to recompute", name, methods)


def _cells(plan: Plan) -> dict[str, set[str]]:
    """The keys of each method that is computed here."""
    keys: dict[str, set[str]] = {name: set() for name in plan.settings.methods}
    for point in plan.points:
        for name, cell in point.computed.items():
            keys[name].add(cell.key)
    return {name: own for name, own in keys.items() if own}


def _changed(plan: Plan, store: Store) -> dict[str, dict[str, set[Source]]]:
    """By method and key, what is no longer as a stored trial read it. The keys of earlier commands count too."""
    now = cache(fingerprint)
    changed: dict[str, dict[str, set[Source]]] = {}
    for name in plan.settings.methods:
        for key in store.cells_of(name):
            if sources := {source for source, mark in store.reads(key) if mark != now(source)}:
                changed.setdefault(name, {})[key] = sources
    return changed


def _listed(groups: Iterable[set[Source]]) -> str:
    paths = sorted({path for sources in groups for _, path in sources})
    return ", ".join(paths[:_NAMED]) + f" and {len(paths) - _NAMED} more" * (len(paths) > _NAMED)


def discard_stale(plan: Plan, store: Store) -> None:
    keys = _cells(plan)
    store.enrol((name, key) for name in keys for key in keys[name])
    for name in plan.settings.recompute:
        store.forget(store.cells_of(name))
    for name, own in settle(plan, store).items():
        note = "note: %s was writing %s when its run was killed; if you have replaced that since, add recompute=%s"
        log.warning(note, name, _listed([own]), name)
    for name, cells in _changed(plan, store).items():
        if present := [cells[key] for key in keys.get(name, set()) & set(cells)]:
            log.info("%s is recomputed, since what it read has changed: %s", name, _listed(present))
        store.forget(cells)


def count_missing(plan: Plan, store: Store) -> int:
    """The estimates to compute. Methods and points that share a cell count it once."""
    trials, cells = plan.settings.trials, _cells(plan)
    stored = {key: store.count(key, trials) for keys in cells.values() for key in keys}
    missing = trials * len(stored) - sum(stored.values())
    log.info("%s: %d estimates to compute, %d already stored", plan.settings.name, missing, sum(stored.values()))
    if any(stored.values()):
        shares = (
            f"{name} {sum(map(stored.__getitem__, keys))} of {trials * len(keys)}" for name, keys in cells.items()
        )
        log.info("trials reused: %s", ", ".join(shares))
    return missing


def settle(plan: Plan, store: Store) -> dict[str, set[Source]]:
    """What a method reads and also writes counts as the method left it, in all of its cells. Gives those, by method."""
    now, settled = cache(fingerprint), {}
    for name in plan.settings.methods:
        reads = [(key, *read) for key in store.cells_of(name) for read in store.reads(key)]
        if own := {source for _, source, mark in reads if mark == OWN}:
            store.replace_reads((key, source, now(source)) for key, source, _ in reads if source in own)
            settled[name] = own
    return settled


def warn_of_changes(plan: Plan, store: Store) -> None:
    elsewhere = ", or differs between this machine and the workers" * (plan.settings.scheduler is not None)
    for name, cells in _changed(plan, store).items():
        log.warning(
            "warning: what %s read changed during the run%s: %s. Its results may mix versions, and the next run "
            "recomputes them",
            name,
            elsewhere,
            _listed(cells.values()),
        )
