"""On few antennas, false paths can take up the BS errors and leave no misfit to test."""

import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (64, 1), "bs_shape": (16, 1)}


@pytest.mark.parametrize(
    "errors", [{}, {"bs_error_db": 1}, {"bs_error_deg": 15, "bs_error_db": 1.5}], ids=["none", "gains", "both"]
)
def test_errors_are_named_and_not_taken_for_paths(errors):
    scenario = Scenario(antennas=16, pilots=48, snr_db=20, bs_paths=2, user_paths=2, **GEOMETRY, **errors)
    drawn = draw_realization(scenario, 3, 1)
    result = hybridris.estimate(drawn.received, drawn.training, **GEOMETRY)
    assert result.impairments == pytest.approx(errors, rel=0.4)
    assert len(result.paths.bs_gains) == 2
    assert hybridris.nmse(result.channel, drawn.channel) < 10**-3.3
