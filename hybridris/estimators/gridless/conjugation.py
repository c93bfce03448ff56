"""This module detects whether Y follows the conjugate of Γ, as it does where the model is written with θᴴ.

Notes
-----
The true channel is not needed. A few paths are fitted with Γ, and again with its conjugate. With the wrong one, the
pilots look like random sequences. A path then explains only a small share of them by chance, and paths that do explain
them have no shorter a description than plain Gaussian sequences.
"""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.method import Options, make_first_fit
from hybridris.estimators.gridless.model.fit import Fit, pick_best
from hybridris.estimators.gridless.proposals.paths import propose_first_paths
from hybridris.estimators.gridless.search.diagnosis import measure_description_ratio
from hybridris.estimators.gridless.search.steps import Greedy
from hybridris.estimators.gridless.search.tuning import STRONG_SHARE
from hybridris.estimators.memory import get_sizes
from hybridris.estimators.observation import Observation, split_users
from hybridris.machine import find_usable_memory_bytes

CONJUGATION_WARNING = (
    "Y fits the conjugate of Gamma far better than Gamma itself. The model is Y = G Gamma, so conjugate Gamma."
)
BRIEF = Options(max_paths=5, effort=100)  # enough to find the strong paths, which decide the test
ODDS = 16.0  # the log-likelihood ratio over the pilots by which the conjugate must be better
CHEAP = 0.5  # the highest description ratio at which the paths are surely not a chance fit


def fits_conjugate_better(observation: Observation) -> bool:
    """Return whether the first user's Y fits the conjugate of Γ far better than Γ itself."""
    user = split_users(observation)[0]
    if not np.iscomplexobj(user.Gamma) or not _fits_memory(user):
        return False
    given, conjugated = (make_first_fit(one, BRIEF)[0] for one in (user, replace(user, Gamma=user.Gamma.conj())))
    if _predict_first_path(conjugated) <= _predict_first_path(given):  # This is the usual case, and it is quick.
        return False
    given, conjugated = (pick_best(*Greedy(stalls=False, repairs=False)(empty)) for empty in (given, conjugated))
    odds = conjugated.data.snapshots * np.log(_get_misfit(given) / _get_misfit(conjugated))
    return bool(odds > ODDS and measure_description_ratio(conjugated) < CHEAP and conjugated.score < given.score)


def _fits_memory(user: Observation) -> bool:
    """Return whether there is memory for the check. It must not stop a method that needs less."""
    needed = Options().count_bytes(get_sizes(user))
    return sum(needed.values()) < find_usable_memory_bytes() / 2


def _predict_first_path(empty: Fit) -> float:
    """Return the decrease of the score that is predicted for the best first pair of paths."""
    return max((one.predicted for one in propose_first_paths(empty, directions=2, count=1)), default=-np.inf)


def _get_misfit(fit: Fit) -> float:
    """Return the misfit, but no less than a search for the strong paths can measure."""
    return max(fit.misfit, STRONG_SHARE) if fit.has_paths else 1.0
