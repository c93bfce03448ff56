import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.diagnostics import merge_warnings

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (32, 1)}
TRUTH = draw_realization(Scenario(antennas=8, pilots=32, bs_paths=2, user_paths=2, **GEOMETRY), 3, 0)


def test_a_direct_path_alone_gives_no_cascade():
    direct = np.exp(1j * np.arange(8.0) ** 2)
    with pytest.warns(hybridris.EstimationWarning):
        result = hybridris.estimate(np.outer(direct, np.ones(32)), TRUTH.training, **GEOMETRY)
    assert result.direct == pytest.approx(direct, abs=1e-6)
    assert np.abs(result.channel).max() < 1e-6


def test_each_kind_of_warning_is_given_once():
    assert merge_warnings([("About 5% is left.", "It stopped."), (), ("About 12.5% is left.",)], "users") == (
        "About 5% is left. This applies to 2 of 3 users. The numbers are those of the first.",
        "It stopped. This applies to 1 of 3 users.",
    )
