import pytest

from hybridris.estimators.grid.warnings import Diagnostics, PredictedError, list_warnings

GOOD = PredictedError(outside=0.01, inside=0.01, nmse=0.03)


@pytest.mark.parametrize(
    ("direct_turns", "remove_direct", "error", "cause", "cure"),
    [
        (0.0, False, GOOD, "holds a direct path", "remove_direct=true"),
        (0.0, True, GOOD, "drifts", "use gridless"),
        (2.0, False, GOOD, "drifts", "use gridless"),
        (None, False, PredictedError(0.2, 0.05, 0.3), "25% of the signal", "bs_paths"),
        (None, False, PredictedError(0.05, 0.2, 0.3), "not sparse in this dictionary", "Check ris_shape"),
        (None, False, PredictedError(0.0, 0.05, 0.3), "too many atoms", "Check ris_shape"),
    ],
)
def test_one_warning_names_the_likely_cause_and_its_cure(direct_turns, remove_direct, error, cause, cure):
    [text] = list_warnings(Diagnostics(0.1, direct_turns), error, remove_direct)
    assert cause in text
    assert cure in text


def test_a_good_fit_gives_no_warning():
    assert list_warnings(Diagnostics(0.1, None), GOOD, False) == []
