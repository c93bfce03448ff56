"""Hybrid-field channel estimation for very large reconfigurable surfaces (XL-RIS).

The names in ``__all__`` are the public interface. Everything below this module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hybridris.analysis.metrics import nmse
    from hybridris.analysis.sample import Sample
    from hybridris.api.results import Results, compare, load_run
    from hybridris.api.running import run
    from hybridris.api.samples import simulate
    from hybridris.estimators.api import estimate
    from hybridris.estimators.observation import Observation
    from hybridris.estimators.result import Estimate, EstimationWarning, Link, Paths
    from hybridris.files.link import load_link, save_link
    from hybridris.harness.plugins.sources import Geometry

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "EstimationWarning",
    "Geometry",
    "Link",
    "Observation",
    "Paths",
    "Results",
    "Sample",
    "compare",
    "estimate",
    "load_link",
    "load_run",
    "nmse",
    "run",
    "save_link",
    "simulate",
]

_HOMES = {
    "Estimate": "estimators.result",
    "EstimationWarning": "estimators.result",
    "Geometry": "harness.plugins.sources",
    "Link": "estimators.result",
    "Observation": "estimators.observation",
    "Paths": "estimators.result",
    "Results": "api.results",
    "Sample": "analysis.sample",
    "compare": "api.results",
    "estimate": "estimators.api",
    "load_link": "files.link",
    "load_run": "api.results",
    "nmse": "analysis.metrics",
    "run": "api.running",
    "save_link": "files.link",
    "simulate": "api.samples",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `hybridris --help` does not wait for SciPy.
    if name not in _HOMES:
        raise AttributeError(f"module 'hybridris' has no attribute {name!r}")
    return getattr(import_module(f"hybridris.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
