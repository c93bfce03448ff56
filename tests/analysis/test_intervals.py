import numpy as np
import pytest

from hybridris.analysis.intervals import compute_mean_db, compute_median, compute_paired_db


def test_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    first = rng.gamma(2, 0.5, (2000, 100))
    second = 2 * first * rng.gamma(10, 0.1, first.shape)
    assert np.mean([one.low < 0 < one.high for one in map(compute_mean_db, first)]) == pytest.approx(0.95, abs=0.015)
    assert np.mean(
        [one.low < 10 * np.log10(2) < one.high for one in map(compute_paired_db, second, first)]
    ) == pytest.approx(0.95, abs=0.015)


def test_the_limits_of_a_median_are_the_order_statistics_of_the_sign_test():
    interval = compute_median(np.array([np.inf, *range(19, 0, -1)]))
    assert (interval.low, interval.value, interval.high) == (6, 10.5, 15)
    assert np.isnan(compute_median(np.arange(5.0)).low)
