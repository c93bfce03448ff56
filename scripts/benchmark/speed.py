"""This benchmark times each method against its dense version or PyLops, on the paper's ULA at 5 dB and on one thread.

The two sides take turns, so that both see the machine's changes of speed. Each round repeats the same trials.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.analysis.storage import measure_peak_bytes
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.api import estimate
from hybridris.estimators.observation import Observation
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import EstimationWarning
from hybridris.estimators.shared_work import SharedWork
from hybridris.machine import limit_to_one_thread
from hybridris.report.tables import Table
from scripts.benchmark.dense import DenseProblem, PylopsProblem, has_pylops

T = TypeVar("T")
REPEATS = 3  # A fast call is so short that one delay would matter, so the median of this many calls counts.
_RIVALS: dict[str, Callable[..., DenseProblem | PylopsProblem]] = {"dense": DenseProblem, "PyLops": PylopsProblem}


@dataclass(frozen=True)
class Pair:
    """A Pair is one row of the table: a method of ours, and the rival implementation that it is timed against."""

    ours: str
    theirs: str  # the method that the rival runs
    rival: str = "dense"
    most_trials: int = 100  # lower where one trial takes many seconds


PAIRS = (
    *(Pair(name, name) for name in ("si_vbl", "p_omp", "a_omp", "p_hsgp")),
    *(Pair(name, name, most_trials=1) for name in ("p_laomp", "a_sbl", "a_pc_sbl")),
    Pair("gridless", "si_vbl"),
    Pair("p_omp", "p_omp", "PyLops", most_trials=3),
)


class _Measured(NamedTuple):
    """A _Measured holds the results of one trial. The four times are in seconds."""

    online: float
    rival_online: float
    whole: float
    rival_whole: float
    gap_db: float  # between the NMSEs of the two sides
    peak_bytes: float  # that our method allocates
    stored_bytes: float  # of the rival's matrix


def time_call(work: Callable[[], T]) -> tuple[T, float]:
    """Call ``work``, and return its result with the seconds that it took."""
    start = perf_counter()
    return work(), perf_counter() - start


def _time_online_stage(name: str, observation: Observation, options: Any) -> float:
    """Return the seconds of one run of a method, without the work that can be done before Y arrives."""
    shared = SharedWork()
    return time_call(partial(METHODS[name].run, observation, options, None, shared))[1] - shared.offline_seconds


def _measure(pair: Pair, trial: int) -> _Measured:
    scenario = Scenario()
    realization = draw_realization(scenario, 0, trial)
    observation = observe(scenario, realization)
    angles: dict[str, Any] = {"bs_cosines": scenario.bs_cosines}
    given = {} if pair.ours == "gridless" else angles
    geometry: dict[str, Any] = {"carrier_hz": scenario.carrier_hz, "ris_shape": scenario.ris_shape}
    call = partial(estimate, realization.received, realization.training, method=pair.ours, **geometry, **given)
    channel, options = call().channel, METHODS[pair.ours].options(**given)
    whole = float(np.median([time_call(call)[1] for _ in range(REPEATS)]))
    online = float(np.median([_time_online_stage(pair.ours, observation, options) for _ in range(REPEATS)]))

    options = METHODS[pair.theirs].options(**angles)
    cosines = METHODS[pair.theirs].run(observation, options, None, SharedWork()).link.bs_cosines
    problem, build = time_call(partial(_RIVALS[pair.rival], observation, options, cosines))
    rival_channel, solve = time_call(partial(problem.solve, pair.theirs, options))
    gap = abs(to_decibels(nmse(channel, realization.channel)) - to_decibels(nmse(rival_channel, realization.channel)))
    return _Measured(online, solve, whole, build + solve, gap, measure_peak_bytes(call), problem.stored_bytes)


def format_ratios(ratios: Sequence[float], decimals: int) -> str:
    """Return the median of the ``ratios`` with their range, such as "61 (60 to 69)"."""
    return f"{np.median(ratios):.{decimals}f} ({min(ratios):.{decimals}f} to {max(ratios):.{decimals}f})"


def _format_times(ours: Sequence[float], theirs: Sequence[float]) -> list[str]:
    """Return the cells for both times in ms and for their ratio, from the mean seconds of each round."""
    ratios = [rival / own for own, rival in zip(ours, theirs, strict=True)]
    decimals = 1 if min(ratios) < 20 else 0
    return [f"{1e3 * np.median(ours):.1f}", f"{1e3 * np.median(theirs):.0f}", format_ratios(ratios, decimals)]


def _make_row(pair: Pair, rounds: list[list[_Measured]]) -> list[str]:
    online, rival_online, whole, rival_whole = np.mean(rounds, axis=1).T[:4].tolist()
    gap, peak, stored = np.max(rounds, axis=(0, 1))[4:]
    is_same_method = pair.theirs == pair.ours
    rival = pair.rival if is_same_method else f"{pair.rival} {pair.theirs}"
    return [
        *(pair.ours, rival, str(len(rounds[0]))),
        *_format_times(online, rival_online),
        *_format_times(whole, rival_whole),
        f"{gap:.0e}" if is_same_method else "",
        *(f"{peak / 1e6:.0f}", f"{stored / 1e6:.0f}"),
    ]


def make_speed_table(trials: int, rounds: int, pairs: Sequence[Pair] = PAIRS) -> Table:
    found: dict[Pair, list[list[_Measured]]] = {pair: [] for pair in pairs if pair.rival == "dense" or has_pylops()}
    with limit_to_one_thread(), warnings.catch_warnings(action="ignore", category=EstimationWarning):
        for _ in range(rounds):
            for pair, measured in found.items():
                measured.append([_measure(pair, trial) for trial in range(min(trials, pair.most_trials))])
    header = ["Method", "Rival", "Trials", "Online ms", "Rival ms", "Ratio", "Whole ms", "Rival ms", "Ratio"]
    caption = (
        f"The paper's ULA at 5 dB, one thread; the median of {rounds} rounds, with the range of their ratios. Whole is "
        "a call of hybridris.estimate with fresh training, against the rival's build and online stage. Gap is the "
        "largest difference in NMSE between the two, and the rival's MB count its stored matrix alone."
    )
    if len(found) < len(pairs):
        caption += " PyLops is not installed. To add its row, run pip install '.[bench]'."
    rows = [_make_row(pair, measured) for pair, measured in found.items()]
    return Table("speed", caption, [*header, "Gap dB", "Peak MB", "Rival MB"], rows)
