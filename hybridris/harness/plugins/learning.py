"""This module reads the keys of a learned method, and trains it with ``fit(samples)``."""

import random
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import Signature
from time import perf_counter
from typing import Any, Literal

import numpy as np

from hybridris.analysis.sample import Sample, take_part
from hybridris.checks import Count, make_unknown_error
from hybridris.harness.plugins.function import Plugin, check_call, list_keywords, read_interface, takes_any_option
from hybridris.harness.plugins.packing import pack_trained

TRAIN_SAMPLES = "train_samples"


@dataclass(frozen=True)
class LearningKeys:
    """LearningKeys are the keys of a method that say on what it is trained."""

    train_samples: Count
    train_per: Literal["point", "sweep"] = "point"
    train_on: dict[str, Any] = field(default_factory=dict)  # scenario keys that differ from those of the point


@dataclass(frozen=True)
class Learning:
    """A Learning says how to train a method, and which of its options go to each of its three functions."""

    plugin: Plugin
    keys: LearningKeys
    constructor_options: dict[str, Any]  # if the plug-in is a class
    fit_options: dict[str, Any] = field(default_factory=dict)
    call_options: dict[str, Any] = field(default_factory=dict)


def _list_signatures(plugin: Plugin) -> list[tuple[Signature | None, str, tuple[str, ...]]]:
    """Return the signature, the name and the leading arguments of the constructor, of ``fit`` and of the call."""
    interface = read_interface(plugin)
    return [
        (interface.constructor, plugin.function, ()),
        (interface.fit, "fit", ("samples",)),
        (interface.call, plugin.function, ("observation",)),
    ]


def list_learning_options(plugin: Plugin) -> list[str]:
    """Return the options that the constructor, ``fit`` or the call of a learned method names."""
    return [name for one, _, leading in _list_signatures(plugin) if one for name in list_keywords(one, len(leading))]


def make_learning(
    plugin: Plugin, keys: LearningKeys, options: dict[str, Any], key: str, link: dict[str, None]
) -> Learning:
    """Give each option to the functions that name it, or else to those with ``**kwargs``, and check their calls."""
    named, stages = list_learning_options(plugin), _list_signatures(plugin)
    takes_any = any(signature and takes_any_option(signature) for signature, _, _ in stages)
    for option in options:
        if option not in named and not takes_any:
            raise make_unknown_error(f"option of {key}", option, dict.fromkeys([*named, *vars(keys)]))
    shares: list[dict[str, Any]] = []
    for signature, name, leading in stages:
        shares.append({})
        if signature is not None:
            own = list_keywords(signature, len(leading))
            own += [option for option in options if option not in named and takes_any_option(signature)]
            shares[-1] = {option: value for option, value in options.items() if option in own}
            check_call(signature, name, leading, shares[-1] | (link if len(shares) == len(stages) else {}), key)
    return Learning(plugin, keys, *shares)


def train(method: Any, options: dict[str, Any], makers: list[Callable[[], Sample]], whole: bool) -> tuple[bytes, float]:
    """Train a method on the samples that ``makers`` draw. Return its pickle, and the seconds that the training took.

    A method that is not ``whole`` is called on one user and one subcarrier, so it is trained on such parts too.
    ``options`` holds those of the ``constructor`` and of ``fit``.
    """
    samples: list[Sample] = []
    makers.reverse()
    while makers:  # each is dropped when it has been used, since it may hold a channel
        sample = makers.pop()()
        samples.append(sample if whole else take_part(sample, sample.trial))
    random.seed(0)
    np.random.seed(0)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(0)
    start = perf_counter()
    if isinstance(method, type):
        method = method(**options["constructor"])
    method.fit(samples, **options["fit"])
    seconds = perf_counter() - start
    return pack_trained(method), seconds
