"""What is skipped, shared or done in single precision must not show in the results."""

from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.analysis.nmse import decibels, nmse
from hybridris.channel.block import draw_block
from hybridris.channel.scenario import Scenario
from hybridris.estimators import shared
from hybridris.estimators.grid import evidence, framework
from hybridris.estimators.gridless.output import combine
from hybridris.estimators.gridless.proposals import paths
from hybridris.estimators.gridless.search import steps
from hybridris.estimators.registry import METHODS
from hybridris.harness.cell import Recipe
from hybridris.harness.trial import Task, observe, run_task, work_on_training

SMALL = Scenario(ris_shape=(64, 1), antennas=32, pilots=56)


def error_db(method, observation, channel):
    found = METHODS[method].run(observation, METHODS[method].options(), None, shared.SharedWork())
    return decibels(nmse(found.channel, channel))


def errors_db(method, scenario):
    blocks = [draw_block(scenario, 3, trial) for trial in range(3)]
    return [error_db(method, observe(scenario, block), block.channel) for block in blocks]


@pytest.mark.parametrize("method", ["a_sbl", "a_pc_sbl"])
@pytest.mark.parametrize("snr_db", [15, 60])
def test_single_precision_leaves_the_sbl_methods_as_they_are_in_double(monkeypatch, method, snr_db):
    scenario = replace(SMALL, snr_db=snr_db, pilots=24)
    quick = errors_db(method, scenario)
    monkeypatch.setattr(evidence, "WIDEST_SINGLE", 0.0)
    np.testing.assert_allclose(quick, errors_db(method, scenario), atol=0.01)


def test_gridless_ends_as_it_would_with_every_second_thought(monkeypatch):
    scenario, clear, correlations = replace(SMALL, snr_db=15), [], steps._correlations
    monkeypatch.setattr(steps, "_correlations", lambda waves: clear.append(1) or correlations(waves))
    quick = errors_db("gridless", scenario)
    assert clear
    monkeypatch.setattr(steps, "STRONG", np.inf)
    monkeypatch.setattr(combine, "FAINT", combine.UNLIKELY)
    monkeypatch.setattr(paths, "LEADING", 0.0)
    np.testing.assert_allclose(quick, errors_db("gridless", scenario), atol=0.1)


def test_gridless_regrows_a_clear_fit_that_took_two_link_paths_at_one_angle_for_one():
    scenario = Scenario(carrier_hz=28e9, ris_shape=(128, 4), snr_db=-5)
    block = draw_block(scenario, 0, 39)
    assert np.diff(np.sort(block.link.bs_cosines)).min() < 0.5 / scenario.antennas
    assert error_db("gridless", observe(scenario, block), block.channel) < -18  # −11 dB without regrowth


def test_gridless_tries_unlikely_paths_beside_a_fit_in_doubt():
    *_, (observation, channel) = hybridris.simulate("ray_traced", trials=14, sweep={"snr_db": [10]})
    assert error_db("gridless", observation, channel) < -29.5  # −27.6 dB without them


def test_the_snrs_of_a_trial_share_one_dictionary_and_each_pays_for_it(monkeypatch):
    built, sensing, clock = [], framework.Sensing, [0.0]

    def slow(*arguments):
        built.append(1)
        clock[0] += 100
        return sensing(*arguments)

    monkeypatch.setattr(framework, "Sensing", slow)
    for module in ("hybridris.estimators.shared", "hybridris.harness.trial"):
        monkeypatch.setattr(f"{module}.perf_counter", lambda: clock[0])

    def outcome(trial, snr_db):
        ((_, found),) = run_task(Task(0, trial, replace(SMALL, snr_db=snr_db), None, {"key": Recipe("p_omp", {})}))
        return found

    work_on_training.cache_clear()
    found = [outcome(0, 0), outcome(0, 10), outcome(1, 10), outcome(0, 10)]
    assert len(built) == 3
    assert found[1] == found[3]
    assert [(one.seconds, one.online_seconds) for one in found] == [(100, 0)] * 4
