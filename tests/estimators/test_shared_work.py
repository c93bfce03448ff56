"""What is skipped, shared or done in single precision must not show in the results."""

from dataclasses import replace

import numpy as np
import pytest

from hybridris.analysis.metrics import decibels, nmse
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators import shared_work
from hybridris.estimators.grid import evidence, framework
from hybridris.estimators.registry import METHODS
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import Task, observe, run_task, work_on_training

SMALL = Scenario(ris_shape=(64, 1), antennas=32, pilots=56)


def error_db(method, observation, channel):
    found = METHODS[method].run(observation, METHODS[method].options(), None, shared_work.SharedWork())
    return decibels(nmse(found.channel, channel))


def errors_db(method, scenario):
    blocks = [draw_realization(scenario, 3, trial) for trial in range(3)]
    return [error_db(method, observe(scenario, block), block.channel) for block in blocks]


@pytest.mark.parametrize("method", ["a_sbl", "a_pc_sbl"])
@pytest.mark.parametrize("snr_db", [15, 60])
def test_single_precision_leaves_the_sbl_methods_as_they_are_in_double(monkeypatch, method, snr_db):
    scenario = replace(SMALL, snr_db=snr_db, pilots=24)
    quick = errors_db(method, scenario)
    monkeypatch.setattr(evidence, "_SINGLE_RANGE", 0.0)
    np.testing.assert_allclose(quick, errors_db(method, scenario), atol=0.01)


def test_the_snrs_of_a_trial_share_one_dictionary_and_each_pays_for_it(monkeypatch):
    built, sensing, clock = [], framework.Sensing, [0.0]

    def slow(*arguments):
        built.append(1)
        clock[0] += 100
        return sensing(*arguments)

    monkeypatch.setattr(framework, "Sensing", slow)
    for module in ("hybridris.estimators.shared_work", "hybridris.harness.trial"):
        monkeypatch.setattr(f"{module}.perf_counter", lambda: clock[0])

    def outcome(trial, snr_db):
        ((_, found),) = run_task(Task(0, trial, replace(SMALL, snr_db=snr_db), None, {"key": MethodSpec("p_omp", {})}))
        return found

    work_on_training.cache_clear()
    found = [outcome(0, 0), outcome(0, 10), outcome(1, 10), outcome(0, 10)]
    assert len(built) == 3
    assert found[1] == found[3]
    assert [(one.seconds, one.online_seconds) for one in found] == [(100, 0)] * 4
