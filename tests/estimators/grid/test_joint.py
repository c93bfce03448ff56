"""P-SOMP and DS-OMP, against their papers' steps on stored matrices."""

from dataclasses import replace

import numpy as np
import pytest

from hybridris.analysis.metrics import nmse
from hybridris.analysis.sample import observe
from hybridris.channel.geometry import steer_bs, steer_far_field
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError, build
from hybridris.dictionary.atoms import SquintedAtoms
from hybridris.estimators.observation import Observation, make_angle_link
from hybridris.estimators.registry import METHODS
from hybridris.estimators.shared_work import SharedWork

SMALL = Scenario(
    carrier_hz=28e9, ris_shape=(32, 1), antennas=12, pilots=24, bs_paths=2, user_paths=2, distance_m=(0.5, 1), snr_db=15
)
SCENARIOS = {
    "p_somp": replace(SMALL, subcarriers=5, bandwidth_hz=5e9),
    "ds_omp": replace(SMALL, served_users=4, own_training=True),
}
COARSE = {"oversampling": 2, "ring_density": 1}
PAPER_DS = {"bs_angles": "dft", "ris_atoms": "dft", "stop": "atoms"}
each_method = pytest.mark.parametrize("method", SCENARIOS)


def options_of(method, **given):
    return build(METHODS[method].options, {"bs_paths": 2, "user_paths": 2} | given)


def run(method, observation, link=None, **given):
    return METHODS[method].run(observation, options_of(method, **given), link, SharedWork())


def draw(method, trial=0, **changes):
    scenario = replace(SCENARIOS[method], **changes)
    truth = draw_realization(scenario, 1, trial)
    return observe(scenario, truth), truth


def all_columns(atoms):
    return atoms.columns(np.arange(atoms.size))


def dense_somp(matrices, measured, count, start=()):
    """The support, and each matrix's weights. With one matrix it is OMP."""
    support = list(start)
    while True:
        weights = [np.linalg.lstsq(A[:, support], y)[0] for A, y in zip(matrices, measured, strict=True)]
        if len(support) == count:
            return support, weights
        scores = sum(
            np.abs(A.conj().T @ (y - A[:, support] @ x)) ** 2 / np.linalg.norm(A, axis=0) ** 2
            for A, y, x in zip(matrices, measured, weights, strict=True)
        )
        support.append(int(np.argmax(scores)))


@pytest.mark.parametrize("shape", [(32, 1), (8, 3)])
@pytest.mark.parametrize("squint", [False, True])
def test_p_somp_equals_the_dense_steps(shape, squint):
    observation, _ = draw("p_somp", ris_shape=shape, antennas=6, pilots=12, subcarriers=4)
    given = COARSE | {"stop": "atoms", "squint": squint, "rings": 2}
    fast, rings = run("p_somp", observation, **given), options_of("p_somp", **given).make_dictionary(observation)
    scales = observation.frequencies_hz / 28e9 if squint else np.ones(4)
    bs = [steer_bs(6, scale * fast.link.bs_cosines) for scale in scales]
    ris = [all_columns(SquintedAtoms(rings, scale) if squint else rings) for scale in scales]
    matrices = [np.kron(A, observation.Gamma.T @ D) for A, D in zip(bs, ris, strict=True)]
    support, weights = dense_somp(matrices, observation.Y.reshape(4, -1), 4)
    dense = [np.kron(A, D)[:, support] @ x for A, D, x in zip(bs, ris, weights, strict=True)]
    assert nmse(fast.channel, np.reshape(dense, fast.channel.shape)) < 1e-16


def on_the_dft(rng, common):
    """Five users with three columns on each of two rows, of which ``common`` are the same for all."""
    angular = np.zeros((5, 8, 32), complex)
    for row in (1, 6):
        order = rng.permutation(32)
        for user in range(5):
            columns = [*order[:common], *order[3 * user + 3 :][: 3 - common]]
            angular[user, row, columns] = np.exp(2j * np.pi * rng.random(3))
    return np.fft.ifft2(angular, norm="ortho"), draw_complex_normal(rng, 5, 32, 24)


@pytest.mark.parametrize("common", [0, 1, 2])
def test_ds_omp_equals_the_dense_steps(common):
    rng = np.random.default_rng(common)
    truth, training = on_the_dft(rng, common)
    received = truth @ training + 0.15 * draw_complex_normal(rng, 5, 8, 24)
    rows, sensing = np.fft.fft(received, axis=1, norm="ortho"), np.fft.ifft(training, axis=1, norm="ortho").mT
    angular = np.zeros_like(truth)
    for row in np.argsort(-np.sum(np.abs(rows) ** 2, axis=(0, 2)))[:2]:
        picks = [dense_somp([A], [y], 3)[0] for A, y in zip(sensing, rows[:, row], strict=True)]
        voted = np.argsort(-np.bincount(np.ravel(picks)))[:common]
        for user in range(5):
            support, (weights,) = dense_somp([sensing[user]], [rows[user, row]], 3, voted)
            angular[user, row, support] = weights
    observation = Observation(received, training, 28e9, (32, 1))
    fast = run("ds_omp", observation, user_paths=3, common_columns=common, **PAPER_DS)
    assert nmse(fast.channel, np.fft.ifft2(angular, norm="ortho")) < 1e-16


def test_ds_omp_is_exact_on_the_grid_whatever_each_users_scale():
    truth, training = on_the_dft(np.random.default_rng(0), 1)
    truth *= np.logspace(-9, 9, 5)[:, None, None]
    result = run("ds_omp", Observation(truth @ training, training, 28e9, (32, 1)), user_paths=3, **PAPER_DS)
    assert nmse(result.channel, truth, users=True) < 1e-20
    assert result.warnings == ()


def test_p_somp_is_exact_on_the_grid_beyond_one_period():
    rng, scales = np.random.default_rng(0), np.array([1.08, 0.9, 1, 0.97])
    cosines, directions = np.array([-0.41, 0.63]), np.array([[1.5, 0], [-0.25, 0]])
    truth = np.array(
        [
            (steer_bs(12, s * cosines) * draw_complex_normal(rng, 2)) @ steer_far_field(SMALL.surface, s * directions).T
            for s in scales
        ]
    )
    training = draw_complex_normal(rng, 32, 12)
    observation = Observation(truth @ training, training, 28e9, (32, 1), frequencies_hz=28e9 * scales)
    result = run("p_somp", observation, polish=4)
    assert nmse(result.channel, truth) < 1e-14
    assert (result.iterations, result.warnings) == (2, ())
    assert nmse(run("p_somp", observation, squint=False, stop="atoms").channel, truth) > 0.1


@each_method
def test_one_block_is_p_omp(method):
    observation, _ = draw(method, subcarriers=1, served_users=1, own_training=False)
    plain = run("p_omp", observation, stop="noise", noise_margin=4)
    joint = run(method, observation, plain.link, stop="noise", noise_margin=4, **COARSE)
    assert nmse(joint.channel, plain.channel) < 1e-16


@each_method
def test_planar_arrays(method):
    observation, truth = draw(method, ris_shape=(8, 4), bs_shape=(4, 4), distance_m=(2, 4))
    result = run(method, observation)
    assert result.link.bs_cosines.shape == (2, 2)
    assert nmse(result.channel, truth.channel) < 0.05


@each_method
def test_a_link_is_kept_until_it_is_stale(method):
    observation, _ = draw(method, fixed_bs_cosines=(0.2, 0.7))
    first = run(method, observation)
    assert run(method, observation, first.link).link is first.link
    renewed = run(method, observation, make_angle_link(observation, np.array([-0.5, 0.7])))
    assert "no longer matches" in renewed.warnings[0]
    np.testing.assert_array_equal(renewed.channel, first.channel)


@each_method
def test_a_direct_path_is_named_or_removed(method):
    observation, truth = draw(method, direct_db=5)
    assert "remove_direct=true" in run(method, observation).warnings[0]
    result = run(method, observation, remove_direct=True)
    assert nmse(result.channel, truth.channel) < 0.05
    assert nmse(result.direct, truth.direct) < 0.05


@each_method
def test_only_a_doubtful_estimate_warns(method):
    assert run(method, draw(method, pilots=40)[0]).warnings == ()
    assert len(run(method, draw(method, pilots=3)[0]).warnings) == 1
    assert "bs_paths" in run(method, draw(method, fixed_bs_cosines=(0.2, 0.7))[0], bs_paths=1).warnings[0]


@each_method
@pytest.mark.parametrize("stop", ["atoms", "noise"])
def test_degenerate_data_give_a_finite_joint_estimate(method, stop):
    for changes in ({"pilots": 1}, {"antennas": 1}, {"ris_shape": (1, 1)}, {"snr_db": -60}):
        observation, truth = draw(method, **changes)
        channel = run(method, observation, stop=stop).channel
        assert channel.shape == truth.channel.shape, changes
        assert np.isfinite(channel).all(), changes


@pytest.mark.parametrize(
    ("method", "given", "cause"),
    [
        ("p_somp", {"sampling": "distance"}, "squint=false"),
        ("ds_omp", {"common_columns": 3}, "at most user_paths"),
        ("ds_omp", {"ris_atoms": "dft", "rings": 3}, "ris_atoms=polar"),
    ],
)
def test_options_that_clash_are_refused(method, given, cause):
    with pytest.raises(InputError, match=cause):
        options_of(method, **given)
