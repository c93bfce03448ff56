"""The effects: extensions of the model of point paths. Each file here that defines ``EFFECT`` is one."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from hybridris.estimators.gridless.effects.base import Effect

UNSTRUCTURED = "unstructured"  # no effect, but reported as one: the share of the channel left to ridge regression


@cache
def load_effects() -> tuple[Effect, ...]:
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return tuple(sorted((one.EFFECT for one in modules if hasattr(one, "EFFECT")), key=lambda effect: effect.order))


def describe_sizes(sizes: Mapping[str, float]) -> list[str]:
    """Return one phrase for each entry of ``Estimate.departures``."""
    phrases = {name: phrase for effect in load_effects() for name, phrase in effect.phrases.items()}
    phrases[UNSTRUCTURED] = lambda share: f"{share:.0%} of the channel follows no paths"
    return [phrases[name](size) for name, size in sizes.items()]
