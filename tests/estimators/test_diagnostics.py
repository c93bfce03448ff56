"""Data that cannot show the channel get a warning, from any method."""

import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (32, 1)}
BLOCK = draw_realization(Scenario(antennas=8, pilots=32, bs_paths=2, user_paths=2, **GEOMETRY), 3, 0)


@pytest.mark.parametrize("method", ["gridless", "si_vbl"])
@pytest.mark.parametrize("patterns", [1, 4])
def test_repeated_patterns_are_named(method, patterns):
    training = BLOCK.training[:, np.arange(32) % patterns]
    noise = BLOCK.received - BLOCK.channel @ BLOCK.training
    with pytest.warns(hybridris.EstimationWarning):
        result = hybridris.estimate(BLOCK.channel @ training + noise, training, method=method, **GEOMETRY)
    assert result.warnings[0].startswith(f"Gamma has rank {patterns} over 32 pilots")


def test_a_direct_path_alone_gives_no_cascade():
    direct = np.exp(1j * np.arange(8.0) ** 2)
    with pytest.warns(hybridris.EstimationWarning):
        result = hybridris.estimate(np.outer(direct, np.ones(32)), BLOCK.training, **GEOMETRY)
    assert result.direct == pytest.approx(direct, abs=1e-6)
    assert np.abs(result.channel).max() < 1e-6
