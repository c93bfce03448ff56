"""This benchmark times ``gridless`` on several subcarriers and users, fitted jointly and fitted one by one."""

from dataclasses import replace
from functools import partial

import numpy as np

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.analysis.storage import measure_peak_bytes
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.observation import Observation, count_users_and_subcarriers, split_users, take_subcarrier
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import Estimate
from hybridris.estimators.shared_work import SharedWork
from hybridris.machine import limit_to_one_thread
from hybridris.report.tables import Table
from scripts.benchmark.speed import time_call

SAMPLED = 8  # Only this many subcarriers or users of a trial are fitted alone. Their mean time stands for all.
_WIDE = Scenario(subcarriers=16, bandwidth_hz=10e9, pilots=16, snr_db=0)
_USERS = Scenario(served_users=8, pilots=16)
CASES = (
    *(replace(_WIDE, subcarriers=count) for count in (16, 160, 256)),
    *(replace(_WIDE, pilots=count) for count in (4, 8, 80)),
    *(replace(_USERS, served_users=count) for count in (8, 80)),
    *(replace(_USERS, pilots=count) for count in (8, 80)),
    replace(_WIDE, served_users=8),
    replace(_WIDE, subcarriers=2, pilots=80),
    replace(_USERS, served_users=2, pilots=80),
)


def _fit(observation: Observation) -> Estimate:
    method = METHODS["gridless"]
    return run_method(method, observation, method.options(), None, SharedWork())


def _time_separate_fits(observation: Observation) -> float:
    """Estimate the seconds that it takes to fit each subcarrier of each user alone."""
    parts = split_users(observation)
    if observation.frequencies_hz is not None:
        parts = [
            take_subcarrier(user, index)
            for user in parts
            for index in range(count_users_and_subcarriers(observation)[1])
        ]
    sample = np.unique(np.linspace(0, len(parts) - 1, SAMPLED).round().astype(int))
    return len(parts) * float(np.mean([time_call(partial(_fit, parts[index]))[1] for index in sample]))


def _make_row(scenario: Scenario, trials: int) -> list[str]:
    """Return the row of the table for one ``scenario``."""
    found = []
    for trial in range(trials):
        realization = draw_realization(scenario, 0, trial)
        observation = observe(scenario, realization)
        result, seconds = time_call(partial(_fit, observation))
        error = nmse(result.channel, realization.channel, users=scenario.served_users > 1)
        found.append((error, seconds, _time_separate_fits(observation)))
    error, joint, apart = np.mean(found, axis=0)
    sizes = (*count_users_and_subcarriers(observation)[::-1], scenario.pilots)
    figures = (f"{to_decibels(error):.1f}", f"{joint:.2f}", f"{apart:.2f}", f"{joint / apart:.2f}")
    return [*map(str, sizes), *figures, f"{measure_peak_bytes(partial(_fit, observation)) / 1e6:.0f}"]


def make_joint_table(trials: int) -> Table:
    with limit_to_one_thread():
        _fit(observe(_WIDE, draw_realization(_WIDE, 0, 0)))  # fills the caches that all rows share
        rows = [_make_row(scenario, trials) for scenario in CASES]
    caption = (
        f"Mean of {trials} calls on the paper's ULA, on one thread: at 0 dB over 10 GHz where K > 1, and otherwise at "
        f"5 dB. Apart is the time of up to {SAMPLED} subcarriers or users alone, right after each joint call, scaled "
        "to all K·U. Peak is what the last joint call allocates, its result included."
    )
    return Table("joint", caption, ["K", "U", "T", "NMSE dB", "Joint s", "Apart s", "Ratio", "Peak MB"], rows)
