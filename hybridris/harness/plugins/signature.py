"""The options of a user's function. It is imported in another process, so that a crash spares the runner."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

from hybridris.checks import InputError
from hybridris.harness.plugins.function import Plugin, load
from hybridris.harness.workers.process import Died, Process, Send

_signatures: dict[str, inspect.Signature] = {}  # by digest, so that no packed network is kept alive


def _signature(plugin: Plugin) -> inspect.Signature:
    if plugin.digest not in _signatures:
        _signatures[plugin.digest] = _asked(plugin)
    return _signatures[plugin.digest]


def _asked(plugin: Plugin) -> inspect.Signature:
    process = Process()
    try:
        process.call(_describe, plugin)
        signature: inspect.Signature = process.receive()
    except Died as death:
        raise InputError(f"cannot import {plugin.origin}: {death}") from None
    finally:
        process.kill()
    return signature


def _describe(send: Send, plugin: Plugin) -> None:
    """Without annotations and default values, which may be objects of the user's.

    What a partial that was passed from Python has fixed is no option, lest a sweep make twins of two such methods.
    """
    function = load(plugin)
    fixed = function.keywords if plugin.packed and isinstance(function, partial) else {}
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name not in fixed]
    bare = [
        one.replace(annotation=one.empty, default=one.empty if one.default is one.empty else None) for one in parameters
    ]
    send(inspect.Signature(bare))


def option_names(plugin: Plugin) -> list[str]:
    parameters = list(_signature(plugin).parameters.values())[1:]
    return [
        one.name for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL) and one.name != "link"
    ]


def takes_any_option(plugin: Plugin) -> bool:
    return any(one.kind == one.VAR_KEYWORD for one in _signature(plugin).parameters.values())


def check_call(plugin: Plugin, options: Mapping[str, Any], prefix: str, tracked: bool) -> None:
    """Refuse options that the function cannot be called with."""
    try:
        _signature(plugin).bind(None, **options, **({"link": None} if tracked else {}))
    except TypeError as error:
        takes = ", ".join(option_names(plugin)) or "none"
        raise InputError(
            f"{prefix} cannot be called as {plugin.function}(observation, ...): {error}; its options: {takes}"
        ) from None
