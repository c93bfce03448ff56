"""The store gives back what it was given, and counts only the trials that succeeded."""

import pytest

from hybridris.checks import InputError
from hybridris.harness.store import STORE_FILE, open_store
from hybridris.harness.trial import Outcome
from hybridris.harness.workers.pool import Row


def test_a_failed_trial_is_kept_but_is_not_a_success(tmp_path):
    outcomes = [Outcome(0.1, 2.0, 1.0, rate=3.0), Outcome(1.0, 2.0, 2.0, error="ValueError")]
    with open_store(tmp_path) as store:
        store.add([Row("job", trial, outcome) for trial, outcome in enumerate(outcomes)])
    with open_store(tmp_path) as store:
        assert list(store.read_outcomes("job", 2)) == list(enumerate(outcomes))
        assert [store.has_success("job", trial) for trial in range(2)] == [True, False]
        assert store.count_successes("job", 2) == 1


def test_a_damaged_store_is_refused_with_the_cure(tmp_path):
    (tmp_path / STORE_FILE).write_text("not a database" * 100)
    with pytest.raises(InputError, match=r"is damaged.*Remove it"), open_store(tmp_path):
        pass
