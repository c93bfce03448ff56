"""Each method beside its dense twin or a peer, on the paper's ULA at 5 dB and on one thread.

The two sides take turns, trial by trial, so that both meet the machine's drift. Each round repeats the same trials.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hybridris.analysis.metrics import decibels, nmse
from hybridris.analysis.storage import peak_bytes
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.api import estimate
from hybridris.estimators.observation import Observation
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import EstimationWarning
from hybridris.estimators.shared_work import SharedWork
from hybridris.harness.trial import observe
from hybridris.machine import one_thread
from hybridris.report.tables import Table
from scripts.benchmark.dense import DenseProblem, PylopsProblem, has_pylops

T = TypeVar("T")
REPEATS = 3  # of each fast call, which is short enough for one hiccup to matter; the median counts


@dataclass(frozen=True)
class Pair:
    ours: str
    theirs: str  # the method that the rival runs
    rival: str = "dense"
    most_trials: int = 100  # fewer where one takes many seconds


PAIRS = (
    *(Pair(name, name) for name in ("si_vbl", "p_omp", "a_omp", "p_hsgp")),
    *(Pair(name, name, most_trials=1) for name in ("p_laomp", "a_sbl", "a_pc_sbl")),
    Pair("gridless", "si_vbl"),
    Pair("p_omp", "p_omp", "PyLops", most_trials=3),
)
_RIVALS: dict[str, Callable[..., DenseProblem | PylopsProblem]] = {"dense": DenseProblem, "PyLops": PylopsProblem}


class _Measured(NamedTuple):
    """In seconds, dB and bytes."""

    online: float
    rival_online: float
    whole: float
    rival_whole: float
    gap: float
    peak: float
    stored: float


def timed(work: Callable[[], T]) -> tuple[T, float]:
    start = perf_counter()
    return work(), perf_counter() - start


def _online(name: str, observation: Observation, options: Any) -> float:
    shared = SharedWork()
    return timed(partial(METHODS[name].run, observation, options, None, shared))[1] - shared.offline_seconds


def _measure(pair: Pair, trial: int) -> _Measured:
    scenario = Scenario()
    block = draw_realization(scenario, 0, trial)
    observation = observe(scenario, block)
    told: dict[str, Any] = {"bs_cosines": scenario.bs_cosines}
    given = {} if pair.ours == "gridless" else told
    geometry: dict[str, Any] = {"carrier_hz": scenario.carrier_hz, "ris_shape": scenario.ris_shape}
    call = partial(estimate, block.received, block.training, method=pair.ours, **geometry, **given)
    channel, options = call().channel, METHODS[pair.ours].options(**given)
    whole = float(np.median([timed(call)[1] for _ in range(REPEATS)]))
    online = float(np.median([_online(pair.ours, observation, options) for _ in range(REPEATS)]))

    options = METHODS[pair.theirs].options(**told)
    cosines = METHODS[pair.theirs].run(observation, options, None, SharedWork()).link.bs_cosines
    problem, build = timed(partial(_RIVALS[pair.rival], observation, options, cosines))
    rival_channel, solve = timed(partial(problem.solve, pair.theirs, options))
    gap = abs(decibels(nmse(channel, block.channel)) - decibels(nmse(rival_channel, block.channel)))
    return _Measured(online, solve, whole, build + solve, gap, peak_bytes(call), problem.stored_bytes)


def spread(ratios: Sequence[float], decimals: int) -> str:
    """The median, with the range."""
    return f"{np.median(ratios):.{decimals}f} ({min(ratios):.{decimals}f} to {max(ratios):.{decimals}f})"


def _compared(ours: Sequence[float], theirs: Sequence[float]) -> list[str]:
    """From the mean seconds of each round."""
    ratios = [rival / own for own, rival in zip(ours, theirs, strict=True)]
    return [f"{1e3 * np.median(ours):.1f}", f"{1e3 * np.median(theirs):.0f}", spread(ratios, int(min(ratios) < 20))]


def _row(pair: Pair, rounds: list[list[_Measured]]) -> list[str]:
    online, rival_online, whole, rival_whole = np.mean(rounds, axis=1).T[:4].tolist()
    gap, peak, stored = np.max(rounds, axis=(0, 1))[4:]
    return [
        *(pair.ours, pair.rival + f" {pair.theirs}" * (pair.theirs != pair.ours), str(len(rounds[0]))),
        *_compared(online, rival_online),
        *_compared(whole, rival_whole),
        f"{gap:.0e}" * (pair.theirs == pair.ours),
        *(f"{peak / 1e6:.0f}", f"{stored / 1e6:.0f}"),
    ]


def speed_table(trials: int, rounds: int, pairs: Sequence[Pair] = PAIRS) -> Table:
    found: dict[Pair, list[list[_Measured]]] = {pair: [] for pair in pairs if pair.rival == "dense" or has_pylops()}
    with one_thread(), warnings.catch_warnings(action="ignore", category=EstimationWarning):
        for _ in range(rounds):
            for pair, measured in found.items():
                measured.append([_measure(pair, trial) for trial in range(min(trials, pair.most_trials))])
    header = ["Method", "Rival", "Trials", "Online ms", "Rival ms", "Ratio", "Whole ms", "Rival ms", "Ratio"]
    caption = (
        f"The paper's ULA at 5 dB, one thread; the median of {rounds} rounds, with the range of their ratios. Whole is "
        "a call of hybridris.estimate with fresh training, against the rival's build and online stage. Gap is the "
        "largest difference in NMSE between the two, and the rival's MB count its stored matrix alone."
    )
    caption += " PyLops is not installed: pip install '.[bench]' adds its row." * (len(found) < len(pairs))
    rows = [_row(pair, measured) for pair, measured in found.items()]
    return Table("speed", caption, [*header, "Gap dB", "Peak MB", "Rival MB"], rows)
