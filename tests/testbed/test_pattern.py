from itertools import product

import numpy as np
import pytest

from hybridris.testbed.pattern import maximise_power


@pytest.mark.parametrize("rows", [1, 3, 20])
@pytest.mark.parametrize(
    ("states", "lines"), [([1, -1], 10), ([0.9, -0.56 + 0.2j], 10), ([0, 1], 10), ([1, 1j, -1], 6)]
)
def test_the_pattern_is_the_best_of_all(rows, states, lines):
    every = np.array(list(product(states, repeat=lines)))
    for seed, level in product(range(4), (0, 3)):
        joined = 1e-170 * np.random.default_rng(seed).normal(size=(rows, lines + 1, 2)) @ [1, 1j]
        channel, direct = joined[:, 1:], level * joined[:, 0]
        pattern, norm = maximise_power(channel, direct, np.array(states))
        best = np.linalg.norm(1e170 * (every @ channel.T + direct), axis=1).max()
        assert np.linalg.norm(1e170 * (channel @ pattern + direct)) == pytest.approx(1e170 * norm)
        assert 1e170 * norm == pytest.approx(best, rel=1e-9 if rows == 1 else 0.01)


def test_continuous_phases_line_up_with_the_direct_path():
    channel, direct = np.random.default_rng(0).normal(size=(1, 50, 2)) @ [1, 1j], np.array([2j])
    pattern, norm = maximise_power(channel, direct, None)
    np.testing.assert_allclose(channel[0] * pattern, 1j * np.abs(channel[0]))
    assert norm == pytest.approx(np.abs(channel).sum() + 2)
