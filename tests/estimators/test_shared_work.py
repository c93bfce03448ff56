"""Shared work must not show in the results or in the times."""

from dataclasses import replace

from hybridris.channel.scenario import Scenario
from hybridris.estimators.grid import framework
from hybridris.estimators.shared_work import SharedWork
from hybridris.harness.jobs import MethodSpec
from hybridris.harness.trial import Task, get_training_cache, run_task

SMALL = Scenario(ris_shape=(64, 1), antennas=32, pilots=56)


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
        ((_, found, _),) = run_task(Task(0, trial, replace(SMALL, snr_db=snr_db), {"key": MethodSpec("p_omp", {})}))
        return found

    get_training_cache.cache_clear()
    found = [outcome(0, 0), outcome(0, 10), outcome(1, 10), outcome(0, 10)]
    assert len(built) == 3
    assert found[1] == found[3]
    assert [(one.seconds, one.online_seconds) for one in found] == [(100, 0)] * 4


def test_shared_work_is_charged_to_every_method():
    shared, built = SharedWork(), []
    shared.get("key", lambda: built.append(1))
    once = shared.offline_seconds
    shared.get("key", lambda: built.append(2))
    assert (built, shared.saved_seconds, shared.offline_seconds) == ([1], once, 2 * once)
