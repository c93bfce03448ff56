"""This module computes 95 % confidence intervals for means over trials.

Notes
-----
NMSE ratios are skewed, and their mean is read in dB. For n trials with the mean m and the standard deviation s, ln m
has the standard error s/(m√n), so Student's interval is taken on that scale. For two methods with the ratios a and b on
the same trials, ln(ā/b̄) has the same standard error as the mean of a/ā − b/b̄.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, stdtrit

from hybridris.analysis.metrics import to_decibels
from hybridris.types import RealArray

_DB_PER_LOG = 10 / np.log(10)  # 10 log₁₀ x = _DB_PER_LOG · ln x


@dataclass(frozen=True)
class Interval:
    """An Interval is a value with its 95 % confidence limits. The limits are NaN for a single trial."""

    value: float
    low: float
    high: float


def compute_mean(values: RealArray) -> Interval:
    """Return the mean of ``values`` (trials,), such as rates, in their own unit."""
    return _make_interval(float(values.mean()), values, unit=1.0)


def compute_median(values: RealArray) -> Interval:
    """Return the median of ``values`` (trials,), between two order statistics. Under 6 trials there are no limits."""
    ordered, count = np.sort(values), len(values)
    outside = int(np.sum(bdtr(np.arange(count), count, 0.5) <= 0.025))
    low, high = (float(ordered[outside - 1]), float(ordered[-outside])) if outside else (np.nan, np.nan)
    return Interval(float(np.median(ordered)), low, high)


def compute_average(values: RealArray, average: str) -> Interval:
    """Return the ``"mean"`` or the ``"median"`` of ``values`` (trials,), which may be infinite."""
    with np.errstate(invalid="ignore"):
        return compute_median(values) if average == "median" else compute_mean(values)


def compute_mean_db(ratios: RealArray) -> Interval:
    """Return the mean of the power ratios ``ratios`` (trials,), in dB."""
    return _make_interval(to_decibels(float(ratios.mean())), _divide_by_mean(ratios), _DB_PER_LOG)


def compute_paired_db(first: RealArray, second: RealArray) -> Interval:
    """Return the mean of ``first`` over the mean of ``second``, in dB. Entry i of both must come from trial i."""
    difference = to_decibels(float(first.mean())) - to_decibels(float(second.mean()))
    return _make_interval(difference, _divide_by_mean(first) - _divide_by_mean(second), _DB_PER_LOG)


def _divide_by_mean(ratios: RealArray) -> RealArray:
    return ratios / max(float(ratios.mean()), 1e-300)


def _make_interval(value: float, samples: RealArray, unit: float) -> Interval:
    """Return Student's interval around ``value``, whose standard error is that of the mean of ``unit · samples``."""
    count = len(samples)
    if count < 2:
        return Interval(value, np.nan, np.nan)
    half_width = float(unit * stdtrit(count - 1, 0.975) * samples.std(ddof=1) / np.sqrt(count))
    return Interval(value, value - half_width, value + half_width)
