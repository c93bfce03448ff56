"""Whether Y follows the conjugate of Γ, as it does where the model is written with θᴴ. No truth is needed.

Notes
-----
A few paths are fitted under each reading. Under the wrong one the pilots look like random sequences, of which a path
explains only a chance share, and paths that do explain them cost as much as plain Gaussian sequences would.
"""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.method import Options, make_first_fit
from hybridris.estimators.gridless.model.fit import Fit, best_of
from hybridris.estimators.gridless.proposals.paths import propose_first_paths
from hybridris.estimators.gridless.search.diagnosis import measure_description_ratio
from hybridris.estimators.gridless.search.steps import Greedy
from hybridris.estimators.gridless.search.tuning import STRONG_SHARE
from hybridris.estimators.memory import working_bytes
from hybridris.estimators.observation import Observation, by_user, counts_of, surface_of
from hybridris.machine import memory_bytes

WARNING = "Y fits the conjugate of Gamma far better than Gamma itself: the model here is Y = G Gamma, so conjugate it"
BRIEF = Options(max_paths=5, effort=100)  # enough for the strong paths, which decide
ODDS = 16.0  # in log likelihood over the pilots, by which the conjugate must be better
CHEAP = 0.5  # the highest description ratio of paths that are surely more than chance


def conjugate_fits(observation: Observation) -> bool:
    """Return whether the first user's Y fits the conjugate of Γ far better than Γ itself."""
    user = by_user(observation)[0]
    if not np.iscomplexobj(user.Gamma) or not _fits_memory(user):
        return False
    stored, turned = (make_first_fit(one, BRIEF)[0] for one in (user, replace(user, Gamma=user.Gamma.conj())))
    if _predict_first_path(turned) <= _predict_first_path(stored):  # the usual case, and quick
        return False
    stored, turned = (best_of(*Greedy(stalls=False, repairs=False)(empty)) for empty in (stored, turned))
    odds = turned.data.snapshots * np.log(_get_misfit(stored) / _get_misfit(turned))
    return bool(odds > ODDS and measure_description_ratio(turned) < CHEAP and turned.score < stored.score)


def _fits_memory(user: Observation) -> bool:
    """Return whether there is memory for the check. It must not stop a method that needs less."""
    antennas, pilots = user.Y.shape[-2:]
    needed = working_bytes(Options(), surface_of(user), antennas, pilots, user.distance_m[0], *counts_of(user))
    return sum(needed.values()) < memory_bytes() / 2


def _predict_first_path(empty: Fit) -> float:
    return max((one.predicted for one in propose_first_paths(empty, directions=2, count=1)), default=-np.inf)


def _get_misfit(fit: Fit) -> float:
    """Return the misfit, or the least that can be measured."""
    return max(fit.misfit, STRONG_SHARE) if fit.has_paths else 1.0
