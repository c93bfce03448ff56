"""The options of ``gridless``, and its path from an observation to an estimate."""

from dataclasses import dataclass, replace

import numpy as np

from hybridris.checks import Count, check_order
from hybridris.estimators.gridless.effects import load_effects
from hybridris.estimators.gridless.model.band import make_band
from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.problem import Budget, Problem
from hybridris.estimators.gridless.output.estimate import make_estimate
from hybridris.estimators.gridless.output.link import read_prior
from hybridris.estimators.gridless.search.loop import format_trace, search
from hybridris.estimators.gridless.search.prepare import make_start, make_user_data, prepare
from hybridris.estimators.gridless.search.schedule import ONE_USER, get_schedule
from hybridris.estimators.observation import Observation, by_user
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import IndexArray


@dataclass(frozen=True)
class Options:
    margin: float = 7.5  # at 0 dB, a path must lower the score by this much more than ln(its possible places)
    beam: Count = 16  # the width of the widest beam search
    max_paths: Count = 16  # on each link; four times as many where they are the rays of clusters
    effort: Count = 4000  # the search ends after about this many Gauss-Newton steps for each user
    delay_window_s: tuple[float, float] | None = None  # of cascaded delays; None starts a little before zero
    trace: bool = False  # whether ``Estimate.trace`` says what each stage tried and gained

    def __post_init__(self) -> None:
        if self.delay_window_s is not None:
            check_order(self.delay_window_s, "delay_window_s", strict=True)


def make_first_fit(
    observation: Observation, options: Options, link: Link | None = None
) -> tuple[Fit, IndexArray | slice]:
    """Return the fit that the search starts from, and the order that makes the subcarriers rise."""
    frequencies, observations = observation.frequencies_hz, by_user(observation)
    rising = slice(None) if frequencies is None else np.argsort(frequencies)
    frequencies = None if frequencies is None else frequencies[rising]
    band = make_band(frequencies, observation.carrier_hz, options.delay_window_s)
    prior = None if link is None else read_prior(link, band)
    budget = Budget(options.effort * len(observations), trace=[] if options.trace else None)
    problem = Problem(load_effects(), options.max_paths, options.beam, prior, users=len(observations), budget=budget)
    users = [make_user_data(replace(user, Y=user.Y[rising]), band) for user in observations]
    return make_start(problem, [prepare(problem, data, options.margin) for data in users]), rising


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    """Estimate the channel. Several users first settle their link together, and then each gets its own rival fits."""
    warning = None if link is None else _explain_unusable(link, observation)
    start, rising = make_first_fit(observation, options, None if warning else link)
    pool = search(start, get_schedule(start))
    best, rivals = pool.best, [pool.fits]
    if len(best.users) > 1:
        rivals = [search(one, ONE_USER).fits for one in best.split_users()]
    if start.problem.prior and not best.problem.prior:
        warning = "the link no longer matches the data, so it was learnt anew from this block alone"
    elif best.has_left_prior:
        warning = "the link no longer matches the data well, and was updated; send a longer block"
    estimate = make_estimate(observation, rising, best, rivals, link)
    if warning is not None:
        estimate = replace(estimate, warnings=(warning, *estimate.warnings))
    trace = best.problem.budget.trace
    return estimate if trace is None else replace(estimate, trace=format_trace(trace))


def _explain_unusable(link: Link, observation: Observation) -> str | None:
    """Return why a kept link cannot serve as a prior, or None if it can."""
    if link.parameters is None or link.precision is None:
        return "the link holds no RIS-BS paths (only gridless keeps them), so they were found anew"
    if link.band is None and observation.frequencies_hz is not None:
        return "the link was learnt on one subcarrier and holds no delays, so it was learnt anew"
    return None
