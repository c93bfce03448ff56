"""This module holds the options of ``gridless``, and the steps from an observation to an estimate."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hybridris.checks import Count, check_order
from hybridris.estimators.gridless.effects import load_effects
from hybridris.estimators.gridless.effects.base import MOST_VALUES
from hybridris.estimators.gridless.model.band import make_band
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.problem import Budget, Problem
from hybridris.estimators.gridless.output.estimate import make_estimate
from hybridris.estimators.gridless.output.link import read_prior
from hybridris.estimators.gridless.search.loop import format_trace, search
from hybridris.estimators.gridless.search.prepare import extend_rings, make_start, make_user_data, prepare
from hybridris.estimators.gridless.search.schedule import ONE_USER, get_schedule
from hybridris.estimators.memory import COMPLEX_BYTES, STACKED_KEY, Allocations, Sizes, count_common_bytes
from hybridris.estimators.method import Method
from hybridris.estimators.observation import Observation, split_users
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import IndexArray

_CITATION = "hybridris; see its CITATION.cff"
_STACKED_COPIES = 6  # of the result and of Y; a joint fit holds more than a method that takes one part at a time
_ELEMENT_BYTES = 16e3  # for each subcarrier and element: the waves of the current fits, the scans and their chirps


@dataclass(frozen=True)
class Options:
    """These are the options of ``gridless``."""

    ALIASES: ClassVar = {"search_width": "beam"}

    margin: float = 7.5  # at 0 dB, a path must lower the score by this much more than ln(its possible places)
    beam: Count = 16  # ``search_width``: the most fits of each size that a search keeps
    max_paths: Count = 16  # on each side of the RIS; four times as many where they are the rays of clusters
    effort: Count = 4000  # the search ends after about this many Gauss-Newton steps for each user
    delay_window_s: tuple[float, float] | None = None  # of the cascaded delays; None starts a little before zero
    trace: bool = False  # whether ``Estimate.trace`` says what each stage tried and gained

    def __post_init__(self) -> None:
        if self.delay_window_s is not None:
            check_order(self.delay_window_s, "delay_window_s", strict=True)

    def count_bytes(self, sizes: Sizes) -> Allocations:
        allocations = count_common_bytes(sizes)
        allocations["pilots or ris_shape"] += 30 * COMPLEX_BYTES * sizes.pilots * sizes.elements
        # These are the rings, and the joint equations of an effect with a value for each element, antenna or pilot.
        allocations["ris_shape"] = COMPLEX_BYTES * (2000 * sizes.elements + 12 * min(sizes.elements, MOST_VALUES) ** 2)
        allocations["antennas"] = 16 * COMPLEX_BYTES * min(sizes.antennas, MOST_VALUES) ** 2
        allocations["pilots"] = 8 * COMPLEX_BYTES * min(sizes.pilots, MOST_VALUES) ** 2
        if sizes.is_stacked:
            band_bytes = _ELEMENT_BYTES * sizes.subcarriers * sizes.elements
            allocations[STACKED_KEY] = _STACKED_COPIES * sizes.stack_bytes + band_bytes
        return allocations


def make_first_fit(
    observation: Observation, options: Options, link: Link | None = None
) -> tuple[Fit, IndexArray | slice]:
    """Return the fit that the search starts from, and the order that sorts the subcarriers by frequency."""
    frequencies, observations = observation.frequencies_hz, split_users(observation)
    ascending: IndexArray | slice = slice(None)
    if frequencies is not None:
        ascending = np.argsort(frequencies)
        frequencies = frequencies[ascending]
    band = make_band(frequencies, observation.carrier_hz, options.delay_window_s)
    prior = None if link is None else read_prior(link, band)
    budget = Budget(options.effort * len(observations), trace=[] if options.trace else None)
    problem = Problem(load_effects(), options.max_paths, options.beam, prior, users=len(observations), budget=budget)
    users = extend_rings([make_user_data(replace(user, Y=user.Y[ascending]), band) for user in observations])
    return make_start(problem, [prepare(problem, data, options.margin) for data in users]), ascending


def _run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    """Estimate the channel. Several users first fit the RIS-BS paths jointly, and then each is searched separately."""
    warning = None if link is None else _explain_unusable(link, observation)
    start, ascending = make_first_fit(observation, options, None if warning else link)
    pool = search(start, get_schedule(start))
    best, pools = pool.best, [pool]
    if len(best.users) > 1:
        pools = [search(user, ONE_USER) for user in best.split_users()]
    if start.problem.prior and not best.problem.prior:
        warning = "The link no longer matches the data, so the RIS-BS paths were learnt again from this block alone."
    elif best.has_left_prior:
        warning = "The link no longer matches the data well, so it was updated. Send a block with more pilots."
    estimate = make_estimate(observation, ascending, best, pools, link)
    if warning is not None:
        estimate = replace(estimate, warnings=(warning, *estimate.warnings))
    trace = best.problem.budget.trace
    if trace is not None:
        estimate = replace(estimate, trace=format_trace(trace))
    return estimate


def _explain_unusable(link: Link, observation: Observation) -> str | None:
    """Return the warning that says why ``link`` cannot serve as the RIS-BS prior, or None if it can."""
    if link.parameters is None or link.precision is None:
        return "The link holds no RIS-BS paths, because only gridless stores them. They were found from this block."
    if link.band is None and observation.frequencies_hz is not None:
        return "The link was learnt on one subcarrier and holds no delays, so it was learnt again from this block."
    return None


METHOD = Method(
    Options,
    _run,
    users=True,
    subcarriers=True,
    fewest_subcarriers=2,
    citation=_CITATION,
)
