"""This package holds the effects, which extend the model of point paths. Each file that defines ``EFFECT`` is one."""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from hybridris.estimators.gridless.effects.base import Effect

UNSTRUCTURED = "unstructured"  # reported like an effect: the share of the channel that is left to ridge regression


@cache
def load_effects() -> tuple[Effect, ...]:
    """Return the effects of all files in this package, sorted by their ``order``."""
    modules = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
    return tuple(sorted((one.EFFECT for one in modules if hasattr(one, "EFFECT")), key=lambda effect: effect.order))


def describe_sizes(sizes: Mapping[str, float]) -> list[str]:
    """Return one phrase for each entry of ``Estimate.impairments``."""
    phrases = {name: phrase for effect in load_effects() for name, phrase in effect.phrases.items()}
    phrases[UNSTRUCTURED] = lambda share: f"an unstructured part, which is {share:.0%} of the channel"
    return [phrases[name](size) for name, size in sizes.items()]
