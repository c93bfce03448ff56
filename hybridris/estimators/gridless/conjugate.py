"""Whether Y follows the conjugate of Γ, as it does where the model is written with θᴴ. No truth is needed.

Notes
-----
A few paths are fitted under each reading. Under the wrong one the pilots look like random sequences, of which a path
explains only a chance share, and paths that do explain them cost as much as plain Gaussian sequences would.
"""

from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.method import Options
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.proposals.paths import propose_first_paths
from hybridris.estimators.gridless.search.one_user import description_ratio
from hybridris.estimators.gridless.search.start import make_empty, on_band, prepare
from hybridris.estimators.gridless.search.steps import Search
from hybridris.estimators.memory import working_bytes
from hybridris.estimators.observation import Observation, by_user, counts_of, surface_of
from hybridris.machine import memory_bytes

WARNING = "Y fits the conjugate of Gamma far better than Gamma itself: the model here is Y = G Gamma, so conjugate it"
PATHS, WORK = 5, 100  # on each link, and in steps: enough for the strong paths, which decide
DIRECTIONS = 2  # at the BS, that the first path is sought from
ODDS = 16.0  # in log likelihood over the pilots, by which the conjugate must be better
LEAST_MISFIT = 0.01  # of the signal; a smaller one is not told from none
CHEAP = 0.5  # the highest expense of paths that are surely more than chance


def conjugate_fits(observation: Observation) -> bool:
    """Judged on the first user."""
    user = by_user(observation)[0]
    if not np.iscomplexobj(user.Gamma) or not _fits_memory(user):
        return False
    stored, turned = _empty(user), _empty(replace(user, Gamma=user.Gamma.conj()))
    if _first_promise(turned) <= _first_promise(stored):  # the usual case, and quick
        return False
    stored, turned = (Search(empty, WORK, patient=True).grow(empty, 1) for empty in (stored, turned))
    odds = turned.data.snapshots * np.log(_misfit(stored) / _misfit(turned))
    return bool(len(turned.user) and odds > ODDS and description_ratio(turned) < CHEAP and turned.score < stored.score)


def _fits_memory(user: Observation) -> bool:
    """A method that needs little is not stopped by a test that needs more."""
    antennas, pilots = user.Y.shape[-2:]
    needed = working_bytes(Options(), surface_of(user), antennas, pilots, user.distance_m[0], *counts_of(user))
    return sum(needed.values()) < memory_bytes() / 2


def _empty(user: Observation) -> Fit:
    band, (data,), _ = on_band(user)
    return prepare(make_empty(user, data, band), Options.margin, PATHS, WORK)


def _first_promise(empty: Fit) -> float:
    return max((move.predicted for move in propose_first_paths(empty, DIRECTIONS, 1)), default=-np.inf)


def _misfit(fit: Fit) -> float:
    return max(fit.misfit, LEAST_MISFIT) if len(fit.user) else 1.0
