import numpy as np

from hybridris.files.axes import Reading, keep_fitting, solve


def both_ways(shape, axes):
    reading = Reading(np.zeros(shape), axes)
    return [reading, reading.transpose()]


def test_axes_of_one_name_must_agree_between_variables_and_with_known_sizes():
    candidates = both_ways((6, 4), ("antennas", "pilots")), both_ways((8, 6), ("elements", "pilots"))
    ((received, training),) = solve(candidates, {"elements": 8})
    assert received.describe() == "6 pilots × 4 antennas"
    assert (received.is_transposed, training.is_transposed) == (True, False)
    assert not solve(candidates, {"elements": 8, "antennas": 5})


def test_an_ambiguity_keeps_the_order_of_the_candidates():
    candidates = both_ways((4, 4), ("antennas", "pilots"))
    assert keep_fitting(candidates, {"pilots": 4}) == candidates


def test_only_a_broadcast_axis_may_have_length_one():
    candidates = [[Reading(np.zeros(count), ("cases",))] for count in (1, 5)]
    assert not solve(candidates, {})
    assert solve(candidates, {}, broadcast=["cases"])


def test_an_array_may_lack_its_last_axes_but_may_not_have_more():
    short = Reading(np.zeros((2, 3)), ("antennas", "pilots", "blocks"))
    long = Reading(np.zeros((2, 3, 1)), ("antennas", "pilots"))
    assert keep_fitting([short, long], {"blocks": 1}) == [short]


def test_arranging_reorders_adds_and_removes_axes():
    values = np.arange(6).reshape(3, 1, 2)
    reading = Reading(values, ("pilots", "users", "antennas"))
    assert reading.arrange().shape == (1, 2, 3)
    np.testing.assert_array_equal(reading.arrange(("antennas", "pilots", "blocks")), values[:, 0].T[..., None])
