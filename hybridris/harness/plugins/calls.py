"""This module defines a call, which is a plug-in with its options, in the form that all kinds of plug-in share."""

import hashlib
import json
import os
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from hybridris.checks import InputError
from hybridris.harness.plugins.function import Plugin, check_call, read_interface
from hybridris.harness.plugins.watch import LIBRARY_FOLDERS, Reads, fingerprint_declared

DEPENDS_ON = "depends_on"
_MAX_CAUSE_LENGTH = 500  # characters


@dataclass(frozen=True, eq=False)
class Call:
    """A Call is a user's function with its options. It runs in processes of its own."""

    title: str  # what messages call it, such as "The metric gain_loss"
    plugin: Plugin
    options: dict[str, Any]
    declared: Reads = field(default_factory=dict)  # the files of ``depends_on``

    @cached_property
    def key(self) -> str:
        """The key changes with the code and the options. A change in a file is found by its fingerprint instead."""
        return compute_key(self.title, self.plugin.digest, self.options, sorted(self.declared))


def compute_key(*parts: Any) -> str:
    """Return a short digest of plain values, under which the store keeps what depends on them."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def make_call(
    title: str, key: str, plugin: Plugin, keys: dict[str, Any], leading: Sequence[str], folders: Sequence[Path]
) -> Call:
    """Check the ``keys`` under the config key ``key`` against a function that starts with the arguments ``leading``."""
    options = expand_home({name: value for name, value in keys.items() if name not in ("_target_", DEPENDS_ON)})
    check_call(read_interface(plugin).call, plugin.function, leading, options, key)
    return Call(title, plugin, options, fingerprint_declared(keys.get(DEPENDS_ON), plugin, folders, key))


def expand_home(value: Any) -> Any:
    """Return a function's option with each path under ``~/`` written in full. Text such as ``~5 dB`` is not a path."""
    if isinstance(value, dict):
        return {key: expand_home(item) for key, item in value.items()}
    if isinstance(value, list):
        return [expand_home(item) for item in value]
    if isinstance(value, str) and value.startswith("~") and ("/" in value or os.sep in value):
        return os.path.expanduser(value)
    return value


def describe_error(error: BaseException) -> str:
    """Return a sentence on an error in a plug-in, with the last line of the user's own code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith((*LIBRARY_FOLDERS, "<frozen"))]
    text = " ".join(str(error).split())[:_MAX_CAUSE_LENGTH]
    if isinstance(error, InputError) and not own:  # a check of what the plug-in returned
        return text
    place = ""
    if own:
        file = Path(own[-1].filename).name  # code that was passed from Python may have none
        place = f" in {own[-1].name}, at line {own[-1].lineno}" + ("" if file.startswith("<") else f" of {file}")
    return f"It raised {type(error).__name__}{place}: {text.removesuffix('.')}."
