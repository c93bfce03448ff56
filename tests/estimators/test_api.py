import doctest

import numpy as np
import pytest

import hybridris
from hybridris.estimators import api, observation, result

pytestmark = pytest.mark.filterwarnings("ignore::hybridris.EstimationWarning")


def call(small, **changes):
    return hybridris.estimate(**{key: value for key, value in small.items() if key != "G"} | changes)


@pytest.mark.parametrize("method", ["gridless", "si_vbl", "a_sbl"])
def test_complex_training_costs_no_accuracy(small, method):
    training = np.exp(2j * np.pi * np.random.default_rng(0).random((32, 40)))
    received = small["G"] @ training
    received += 0.02 * received.std() * np.random.default_rng(1).standard_normal(received.shape)
    assert hybridris.nmse(call(small, method=method, Y=received, Gamma=training).channel, small["G"]) < 0.03


def test_element_order(small):
    small = small | {"method": "p_omp"}
    order = [z * 8 + y for y in range(8) for z in range(4)]
    np.testing.assert_allclose(
        call(small, Gamma=small["Gamma"][order], element_order="z").channel, call(small).channel[:, order]
    )


def test_a_link_skips_the_offline_stage(small, monkeypatch):
    first = call(small, method="si_vbl")
    monkeypatch.setattr("hybridris.estimators.grid.framework.find_bs_cosines", None)
    np.testing.assert_array_equal(call(small, method="si_vbl", link=first.link).channel, first.channel)
    with pytest.raises(ValueError, match=r"learnt with carrier_hz.*same geometry"):
        call(small, link=first.link, carrier_hz="30 GHz")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"carrier_hz": 28}, "28e9"),
        ({"distance_m": (-1, 3)}, "distance_m"),
        ({"method": "sivbl"}, "sivbl.*si_vbl"),
        ({"method": "crb"}, r"in sweeps only.*methods=\[crb\]"),
        ({"method": "si_vbl", "rings": 10**12}, "GB.*rings"),
        ({"method": "si_vbl", "grid": (4, 4)}, "coarser than ris_shape.*at least one direction"),
        ({"method": "a_omp", "remove_direct": True, "Y": np.ones((16, 24))}, "Y is the same.*remove_direct=false"),
        ({"link": "link.npz"}, "must be a Link.*load_link"),
    ],
)
def test_faults_raise_value_error(small, changes, cause):
    with pytest.raises(ValueError, match=cause):
        call(small, **changes)


def test_other_frequencies_need_delays(small):
    with pytest.raises(ValueError, match=r"needs the delays.*gridless"):
        call(small, method="ls").at(28e9)


def test_gridless_says_that_it_cannot_use_the_link_of_a_grid_method(small):
    assert "holds no RIS-BS paths" in call(small, link=call(small, method="ls").link).warnings[0]


@pytest.mark.parametrize("module", [api, observation, result])
def test_the_examples_in_the_docstrings_run(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_older_names_of_the_search_width_and_the_impairments_keep_working(small):
    arguments = {key: value for key, value in small.items() if key != "G"}
    arguments["Y"] = small["Y"] + 3 * small["Y"].std()  # a direct path
    old, new = (hybridris.estimate(**arguments, **{name: 2}) for name in ("beam", "search_width"))
    np.testing.assert_array_equal(old.channel, new.channel)
    assert "direct_db" in new.impairments
    assert old.departures == new.impairments
    with pytest.raises(ValueError, match="search_width must be at least 1"):
        hybridris.estimate(**arguments, search_width=0)
    with pytest.raises(ValueError, match="search_width and beam"):
        hybridris.estimate(**arguments, beam=2, search_width=3)
