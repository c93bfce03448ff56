"""The built-in methods by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from hybridris.checks import InputError, unknown
from hybridris.estimators import least_squares
from hybridris.estimators.grid import ds_omp, evidence, greedy, hsgp, laomp, nomp, omp, pc_sbl, sbl, si_vbl, somp
from hybridris.estimators.grid.framework import two_timescale
from hybridris.estimators.gridless import method as gridless
from hybridris.estimators.observation import Observation
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork

BOUND, ORACLE = "crb", "oracle_ls"  # the references, which see the truth and so are no methods


@dataclass(frozen=True)
class Method:
    options: type[Any]
    run: Callable[[Observation, Any, Link | None, SharedWork], Estimate]
    users: bool = False  # whether ``run`` takes an axis of users; if not, it is given each in turn
    subcarriers: bool = False  # the same for ``frequencies_hz``
    fewest_subcarriers: int = 1  # that it takes together


METHODS = {
    "gridless": Method(gridless.Options, gridless.run, users=True, subcarriers=True, fewest_subcarriers=2),
    "si_vbl": Method(si_vbl.Options, partial(two_timescale, si_vbl.solve)),
    "a_omp": Method(greedy.GreedyOptions, partial(two_timescale, omp.solve)),
    "a_sbl": Method(evidence.EvidenceOptions, partial(two_timescale, sbl.solve)),
    "a_pc_sbl": Method(pc_sbl.Options, partial(two_timescale, pc_sbl.solve)),
    "p_omp": Method(omp.PolarGreedyOptions, partial(two_timescale, omp.solve)),
    "p_hsgp": Method(hsgp.Options, partial(two_timescale, hsgp.solve)),
    "p_laomp": Method(laomp.Options, partial(two_timescale, laomp.solve)),
    "p_nomp": Method(nomp.Options, nomp.run),
    "p_somp": Method(somp.Options, somp.run, subcarriers=True),
    "ds_omp": Method(ds_omp.Options, ds_omp.run, users=True),
    "ls": Method(least_squares.Options, least_squares.run, subcarriers=True),
}


def find_method(name: str) -> Method:
    if isinstance(name, str) and name in (BOUND, ORACLE):
        raise InputError(f"{name} needs the true paths, so it exists in sweeps only: hybridris run 'methods=[{name}]'")
    if not isinstance(name, str) or name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]
