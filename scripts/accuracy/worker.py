"""This process runs one version of the package. It uses only the functions that every release offers.

It reads pickled trials from its standard input, and writes a pickled result for each.
"""

import hashlib
import pickle
import sys
import time
import warnings
from contextlib import suppress
from typing import Any

import numpy as np

import hybridris

_seen: set[str] = set()


def _warm_up(arguments: dict[str, Any]) -> None:
    """Run a short search once for each geometry, so that imports and cached tables are not timed."""
    geometry = repr([np.shape(value) if name in ("Y", "Gamma") else value for name, value in arguments.items()])
    if geometry not in _seen:
        _seen.add(geometry)
        hybridris.estimate(**arguments, effort=1)


def measure(arguments: dict[str, Any], earlier: dict[str, Any] | None, truth: np.ndarray) -> dict[str, Any]:
    """Estimate one trial. One that raises an error counts as an estimate of zero, without a warning."""
    try:
        _warm_up(arguments)
        link = None if earlier is None else hybridris.estimate(**earlier).link
        start = time.process_time()
        result = hybridris.estimate(**arguments, link=link)
        seconds = time.process_time() - start
    except Exception as error:
        return {"nmse": 1.0, "seconds": 0.0, "warned": False, "found": [], "digest": "", "error": repr(error)}
    has_users = truth.ndim == 3 + (arguments["frequencies_hz"] is not None)
    pairs = zip(result.channel, truth, strict=True) if has_users else [(result.channel, truth)]
    return {
        "nmse": float(np.mean([np.sum(abs(found - true) ** 2) / np.sum(abs(true) ** 2) for found, true in pairs])),
        "seconds": seconds,
        "warned": bool(result.warnings),
        "found": sorted(result.departures),
        "digest": hashlib.sha256(result.channel.tobytes()).hexdigest()[:16],
        "error": "",
    }


def _serve() -> None:
    warnings.simplefilter("ignore", hybridris.EstimationWarning)
    with suppress(EOFError):
        while True:
            pickle.dump(measure(**pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
