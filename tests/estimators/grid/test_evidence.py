from dataclasses import replace

import numpy as np
import pytest

from hybridris.analysis.metrics import nmse, to_decibels
from hybridris.analysis.sample import observe
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators import shared_work
from hybridris.estimators.grid import evidence
from hybridris.estimators.registry import METHODS

SMALL = Scenario(ris_shape=(64, 1), antennas=32, pilots=56)


def error_db(method, observation, channel):
    found = METHODS[method].run(observation, METHODS[method].options(), None, shared_work.SharedWork())
    return to_decibels(nmse(found.channel, channel))


def errors_db(method, scenario):
    truths = [draw_realization(scenario, 3, trial) for trial in range(3)]
    return [error_db(method, observe(scenario, truth), truth.channel) for truth in truths]


@pytest.mark.parametrize("method", ["a_sbl", "a_pc_sbl"])
@pytest.mark.parametrize("snr_db", [15, 60])
def test_single_precision_leaves_the_sbl_methods_as_they_are_in_double(monkeypatch, method, snr_db):
    scenario = replace(SMALL, snr_db=snr_db, pilots=24)
    quick = errors_db(method, scenario)
    monkeypatch.setattr(evidence, "_SINGLE_RANGE", 0.0)
    np.testing.assert_allclose(quick, errors_db(method, scenario), atol=0.01)
