"""95 % intervals for means of NMSE, which are skewed and are read in dB, and for means of rates.

Notes
-----
The logarithm of a mean m has standard error s/(m√n), so Student's interval is taken on that scale. For two methods on
the same trials, the log of the ratio of their means has the standard error of the mean of a/ā − b/b̄.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from hybridris.analysis.metrics import decibels
from hybridris.types import RealArray


@dataclass(frozen=True)
class Interval:
    """In dB, unless it is of a plain ``mean``. The ends are NaN for a single trial."""

    value: float
    low: float
    high: float


def mean(values: RealArray) -> Interval:
    return _around(float(values.mean()), values, unit=1.0)


def mean_db(ratios: RealArray) -> Interval:
    return _around(decibels(float(ratios.mean())), _relative(ratios))


def paired_db(first: RealArray, second: RealArray) -> Interval:
    """The mean of ``first`` over the mean of ``second``, where entry i of both comes from trial i."""
    return _around(decibels(float(first.mean())) - decibels(float(second.mean())), _relative(first) - _relative(second))


def _relative(ratios: RealArray) -> RealArray:
    return ratios / max(float(ratios.mean()), 1e-300)


def _around(value: float, influence: RealArray, unit: float = 10 / np.log(10)) -> Interval:
    count = len(influence)
    if count < 2:
        return Interval(value, np.nan, np.nan)
    half = float(unit * stdtrit(count - 1, 0.975) * influence.std(ddof=1) / np.sqrt(count))
    return Interval(value, value - half, value + half)
