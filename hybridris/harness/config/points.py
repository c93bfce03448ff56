"""The points of a sweep, each with its scenario and its cells. They share all that the sweep leaves alone."""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

from hybridris.checks import convert
from hybridris.harness.cell import Cell, Recipe, recipe_of
from hybridris.harness.config.edits import Tree, updated
from hybridris.harness.config.following import Following
from hybridris.harness.config.resolve import Resolver
from hybridris.harness.config.schema import Settings
from hybridris.harness.config.stored import PER_POINT
from hybridris.harness.config.sweep import assigned_at, place_in
from hybridris.harness.config.tree import Fixed, plain, same
from hybridris.harness.config.world import Point, Worlds
from hybridris.harness.plugins.function import Plugin


@dataclass
class _Method:
    name: str
    estimator: str | Plugin
    follows: bool = True  # the sweep, as far as is known
    _options: Any = None  # at the latest point
    _recipes: dict[str, Recipe] = field(default_factory=dict)
    recipe: Recipe = field(init=False)

    def resolve(self, resolver: Resolver, following: Following) -> None:
        options = resolver.at(("method", self.name))
        self.follows = following.touches(("method", self.name))
        if same(options, self._options):
            return
        if (key := repr(options)) not in self._recipes:
            convert(options["label"], str, f"method.{self.name}.label")
            self._recipes[key] = recipe_of(self.name, self.estimator, options)
        self._options, self.recipe = options, self._recipes[key]


def tree_of(settings: Settings) -> Tree:
    return {key: value if key in PER_POINT else Fixed(plain(value)) for key, value in vars(settings).items()}


def lay_out(
    settings: Settings, estimators: dict[str, str | Plugin], targets: dict[str, list[str]], worlds: Worlds
) -> tuple[list[Point], Following]:
    places = {target: place_in(target, estimators) for found in targets.values() for target in found}
    following = Following(places.values())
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
        cells = {method.name: Cell(settings.seed, scenario, method.recipe, digest) for method in methods}
        points.append(Point(values, scenario, channels, cells))
    return points, following
