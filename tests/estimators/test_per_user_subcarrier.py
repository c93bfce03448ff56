import pickle
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.method import Method
from hybridris.estimators.observation import Observation, get_channel_shape, make_angle_link
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import METHODS
from hybridris.estimators.result import Estimate, EstimationWarning
from hybridris.estimators.shared_work import SharedWork

pytestmark = pytest.mark.filterwarnings("ignore::hybridris.EstimationWarning")
GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (8, 2)}
SCENARIO = Scenario(
    **GEOMETRY, antennas=12, pilots=14, snr_db=25, subcarriers=3, bandwidth_hz=3e9, served_users=2, own_training=True
)
TRUTH, BAND = draw_realization(SCENARIO, 7, 0), SCENARIO.band_hz
Y, GAMMA = TRUTH.received, TRUTH.training
OBSERVATION = Observation(Y, GAMMA, **GEOMETRY, frequencies_hz=BAND)


def call(**changes):
    return hybridris.estimate(
        **{"Y": Y, "Gamma": GAMMA, "frequencies_hz": BAND, "method": "p_omp"} | GEOMETRY | changes
    )


def zeros_for(observation, cosines=()):
    channel = np.zeros(get_channel_shape(observation), complex)
    return Estimate(channel, make_angle_link(observation, np.array(cosines)), 1.0)


def test_each_subcarrier_is_estimated_at_its_own_geometry():
    result = call(remove_direct=True)
    assert (result.channel.shape, result.direct.shape) == ((2, 3, 12, 16), (2, 3, 12))
    alone = {"carrier_hz": BAND[2], "spacing": 0.5 * BAND[2] / 28e9, "frequencies_hz": None}
    np.testing.assert_allclose(
        result.channel[1, 2], call(Y=Y[1, 2], Gamma=GAMMA[1], remove_direct=True, **alone).channel
    )
    assert hybridris.nmse(call().channel, TRUTH.channel) < 0.2


def test_either_axis_alone():
    whole = call().channel
    np.testing.assert_allclose(call(Y=Y[1], Gamma=GAMMA[1].T).channel, whole[1])
    np.testing.assert_allclose(call(Y=Y[:, 1], frequencies_hz=None).channel, whole[:, 1])


@pytest.mark.parametrize(
    ("users", "subcarriers", "shapes"),
    [
        (False, False, [(12, 14)] * 6),
        (True, False, [(2, 12, 14)] * 3),
        (False, True, [(3, 12, 14)] * 2),
        (True, True, [(2, 3, 12, 14)]),
    ],
)
def test_a_method_gets_the_axes_that_it_takes(users, subcarriers, shapes):
    seen, shared = [], SharedWork()

    def run(observation, options, link, own):
        assert own.get("key", lambda: observation) is observation
        seen.append(observation.Y.shape)
        return replace(zeros_for(observation), channel=observation.Y @ np.ones((14, 16)))

    result = run_method(Method(dict, run, users, subcarriers), OBSERVATION, {}, None, shared)
    np.testing.assert_allclose(result.channel, Y @ np.ones((14, 16)))
    assert seen == shapes
    assert shared.offline_seconds > shared.saved_seconds == 0


def test_the_bs_grid_and_links_follow_the_squint():
    observation, seen = replace(OBSERVATION, Y=Y[0, ::2], Gamma=GAMMA[0], frequencies_hz=BAND[::2]), []

    def run(narrow, options, link, shared):
        seen.append((options.bs_cosines[1], *([] if link is None else link.bs_cosines)))
        result = zeros_for(narrow, [0.5 * narrow.carrier_hz / 28e9])
        return replace(result, link=link or result.link)

    method, options = Method(AngularOptions, run), AngularOptions(bs_cosines=(0, 1))
    link = run_method(method, observation, options, None, SharedWork()).link
    assert (link.bs_cosines[0], link.carrier_hz, link.spacing) == pytest.approx((0.5, 28e9, 0.5))
    assert run_method(method, observation, options, link, SharedWork()).link is link
    np.testing.assert_allclose(seen[2:], np.outer(BAND[::2] / 28e9, [1, 0.5]))


def test_a_part_of_the_wrong_shape_is_refused():
    method = Method(dict, lambda observation, *_: replace(zeros_for(observation), channel=np.zeros(16)))
    with pytest.raises(ValueError, match=r"channel of shape \(16,\).* must have shape \(12, 16\)"):
        run_method(method, OBSERVATION, {}, None, SharedWork())


def test_a_warning_about_the_training_counts_its_users():
    repeated = np.stack([GAMMA[0], np.tile(GAMMA[1, :, :2], 7)])
    assert re.match("Gamma has rank 2 .* 1 of 2 users", call(Gamma=repeated).warnings[0])
    assert sum("rank" in text for text in call(Gamma=repeated[[1, 1]]).warnings) == 1


@dataclass
class Flat:
    channel: np.ndarray

    def __call__(self, frequencies_hz):
        return self.channel


def test_element_order_holds_between_the_subcarriers_too(monkeypatch):
    def run(observation, *_):
        channel = observation.Y @ observation.Gamma.T
        return replace(zeros_for(observation), channel=channel, _response=Flat(channel))

    monkeypatch.setitem(METHODS, "flat", Method(AngularOptions, run, subcarriers=True))
    order = [z * 8 + y for y in range(8) for z in range(2)]
    result = pickle.loads(pickle.dumps(call(method="flat", Gamma=GAMMA[:, order], element_order="z")))
    np.testing.assert_allclose(result.channel, call(method="flat").channel[..., order])
    np.testing.assert_array_equal(result.at(BAND), result.channel)


def test_guesses_are_warnings():
    with pytest.warns(EstimationWarning, match="GHz"):
        np.testing.assert_allclose(call(frequencies_hz=BAND / 1e9).channel, call().channel)
    square = {"Y": Y[0, :, :, :3].transpose(1, 2, 0), "Gamma": GAMMA[0, :, :3], "frequencies_hz": None}
    assert "MATLAB" in call(**square).warnings[0]


def test_a_size_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("hybridris.machine.find_usable_memory_bytes", lambda: 2 * 10**9)
    sizes = {"Y": np.ones((50, 200, 12, 2)), "Gamma": np.ones((4096, 2)), "ris_shape": (64, 64)}
    with pytest.raises(ValueError, match="the number of subcarriers or users"):
        call(**sizes, frequencies_hz=np.linspace(27e9, 29e9, 200))


def test_a_bs_shape_that_does_not_match_y_is_refused():
    with pytest.raises(ValueError, match=r"bs_shape.*12"):
        call(bs_shape=(2, 1))


def test_methods_share_the_small_results_of_each_part():
    built, shared = [], SharedWork()

    def run(observation, options, link, own):
        first = observation.Y[0, 0]
        assert own.get("angles", lambda: built.append("small") or first, small=True) == first
        own.get("matrix", lambda: built.append("large"))
        return zeros_for(observation)

    for _ in range(2):
        run_method(Method(dict, run), OBSERVATION, {}, None, shared)
    assert (built.count("small"), built.count("large")) == (6, 12)
