"""This module lets a config use the alias of a key, such as ``scenario.copilot_users`` for ``scenario.users``.

A dataclass lists the aliases of its fields in ``ALIASES``. Each alias is replaced as soon as a file or a word is
merged, so the later of two settings wins, whichever name it uses. A run stores the field's own name, which users'
programs read. The options of a user's function have no aliases.
"""

from collections.abc import Mapping
from typing import Any

from hybridris.channel.scenario import Scenario
from hybridris.checks import get_aliases, replace_aliases
from hybridris.estimators.registry import METHODS
from hybridris.harness.config.tree import Place, Tree, join_key


def find_aliases(place: Place, node: Any) -> Mapping[str, str]:
    """Return the aliases that hold for the keys of ``node``, which is the mapping at ``place`` in a config."""
    if place == ("scenario",) or (len(place) == 2 and place[0] == "cases"):
        return get_aliases(Scenario)
    if len(place) == 2 and place[0] == "method" and isinstance(node, dict) and "_target_" not in node:
        return _get_method_aliases(node.get("estimator"))
    return {}


def _get_method_aliases(estimator: Any) -> Mapping[str, str]:
    """Return the aliases of the options of ``estimator``. Only a built-in method has any."""
    if isinstance(estimator, str) and estimator in METHODS:
        return get_aliases(METHODS[estimator].options)
    return {}


def rename_keys(place: Place, node: Tree) -> Tree:
    """Return the mapping ``node`` at ``place``, with each alias among its keys replaced."""
    return replace_aliases(node, find_aliases(place, node), f"{join_key(place)}.")


def rename_place(place: Place, tree: Tree) -> Place:
    """Return ``place`` with its last part replaced, if that part is an alias in the config ``tree``."""
    if not place:
        return place
    parent: Any = tree
    for part in place[:-1]:
        parent = parent.get(part) if isinstance(parent, dict) else None
    return (*place[:-1], find_aliases(place[:-1], parent).get(place[-1], place[-1]))


def list_swept_keys(config: Tree) -> list[str]:
    """Return the swept keys of a checked config, with each alias replaced. The config keeps them as they were typed."""
    names = dict(get_aliases(Scenario))
    for method, keys in config["method"].items():
        for alias, name in find_aliases(("method", method), keys).items():
            names |= {prefix + alias: prefix + name for prefix in ("", f"{method}.", f"method.{method}.")}
    return [names.get(key, key) for key in config["sweep"]]
