from dataclasses import replace

import numpy as np
import pytest

import hybridris
from hybridris.channel.geometry import Surface, steer_bs, steer_near_field
from hybridris.channel.measurement import Measurement
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.checks import InputError
from hybridris.dictionary.atoms import RingAtoms
from hybridris.estimators.grid import nomp

pytestmark = pytest.mark.filterwarnings("ignore::hybridris.EstimationWarning")
SMALL = Scenario(carrier_hz=28e9, ris_shape=(64, 1), antennas=16, pilots=40, bs_paths=2, user_paths=2, snr_db=20)


def gaussian(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def run(received, training, **given):
    geometry = {"carrier_hz": 28e9, "ris_shape": (training.shape[-2], 1)}
    return hybridris.estimate(received, training, method="p_nomp", **geometry | given)


def test_newton_equations_match_finite_differences():
    family, training = (
        nomp._make_wavefronts(Surface((8, 4), 28e9), Measurement((3, 2)), 0.2, 3, 0.0),
        gaussian(0, 32, 12),
    )
    model, noise = nomp._Model(family, training), 0.3
    target = gaussian(1, 6, 12)
    fit = nomp._fit_atoms(model, 0.1 * gaussian(2, 2, len(family.precisions)).real, target)
    fit = replace(fit, gains=2 * fit.gains, residual=target - 2 * fit.signal)

    def misfits(values):
        """Their squares add up to the cost."""
        rows = values.reshape(-1, 2).T
        signal = (
            (family.build_steering(rows[:, 2:]).T * (rows[:, :2] @ [1, 1j]))
            @ family.build_waves(rows[:, 2:])
            @ training
        )
        return np.append((target - signal).view(float), rows[:, 2:] * np.sqrt(noise / 2 * family.precisions))

    point = np.column_stack([fit.gains.real, fit.gains.imag, fit.parameters]).T.ravel()
    slopes = np.array([misfits(point + step) - misfits(point - step) for step in 1e-6 * np.eye(len(point))]) / 2e-6
    hessian, negative_gradient = nomp._build_newton_equations(model, fit, noise)
    np.testing.assert_allclose(negative_gradient, -slopes @ misfits(point), atol=1e-6)
    np.testing.assert_allclose(hessian, slopes @ slopes.T, atol=1e-6)
    assert nomp._compute_cost(model, fit, noise) == pytest.approx(np.sum(misfits(point) ** 2))


def test_refinement_starts_from_the_detected_atom():
    surface = Surface((16, 4), 28e9, 0.7)
    atoms, family = (
        RingAtoms(surface, (32, 8), (0.0, 0.4)),
        nomp._make_wavefronts(surface, Measurement((4, 1)), 1.0, 4, 0.0),
    )
    wave = family.build_waves(nomp._compute_grid_parameters(family, atoms, np.zeros(2), 437)[None])
    assert abs(np.vdot(wave, atoms.columns(np.array([437])))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("ris_shape", "bs_shape", "spacing"), [((128, 1), (8, 1), 0.5), ((32, 4), (4, 3), 0.8), ((1, 64), (1, 1), 0.3)]
)
def test_a_noiseless_spherical_wave_off_the_grid_is_one_atom(ris_shape, bs_shape, spacing):
    surface = Surface(ris_shape, 28e9, spacing)
    wave = steer_near_field(surface, np.array([[0.537, -0.41]]), np.array([5.3]))
    truth, training = steer_bs(bs_shape, np.array([[0.313, -0.62]])) @ wave.T, gaussian(0, surface.elements, 48)
    result = run(truth @ training, training, ris_shape=ris_shape, bs_shape=bs_shape, spacing=spacing)
    assert hybridris.nmse(result.channel, truth) < 1e-6
    assert result.iterations == 1


def test_p_nomp_passes_27_db_on_the_papers_ula():
    truths = [draw_realization(Scenario(snr_db=10), 3, trial) for trial in range(3)]
    results = [run(truth.received, truth.training, carrier_hz=100e9) for truth in truths]
    errors = [hybridris.nmse(result.channel, truth.channel) for result, truth in zip(results, truths, strict=True)]
    assert np.mean(errors) < 10**-2.7
    for result, truth in zip(results, truths, strict=True):
        noise = np.mean(np.abs(truth.received - truth.channel @ truth.training) ** 2)
        assert result.noise_power == pytest.approx(noise, rel=0.05)


def test_noise_alone_gives_no_atoms():
    result = run(gaussian(0, 16, 40), gaussian(1, 64, 40))
    assert result.converged
    assert not result.channel.any()


def test_p_nomp_finds_paths_beyond_its_link_and_says_when_it_is_capped():
    truth = draw_realization(SMALL, 1, 0)
    first = run(truth.received, truth.training, bs_paths=1)
    again = run(truth.received, truth.training, bs_paths=1, link=first.link)
    assert hybridris.nmse(first.channel, truth.channel) < 1e-3
    np.testing.assert_array_equal(again.channel, first.channel)
    capped = run(truth.received, truth.training, max_atoms=2)
    assert (capped.iterations, capped.converged) == (2, False)
    assert "reached its limit at step 2" in capped.warnings[0]


def test_p_nomp_names_or_removes_a_direct_path():
    truth = draw_realization(SMALL, 1, 0)
    direct = truth.received.std() * gaussian(0, 16)
    received = truth.received + direct[:, None]
    assert "remove_direct" in run(received, truth.training, max_atoms=4).warnings[-1]
    result = run(received, truth.training, remove_direct=True)
    assert hybridris.nmse(result.channel, truth.channel) < 1e-3
    assert hybridris.nmse(result.direct, direct) < 1e-3


def test_nomp_leaves_the_literal_grid_too():
    truth = draw_realization(Scenario(snr_db=10), 1000, 0)
    found = hybridris.estimate(
        truth.received, truth.training, carrier_hz=100e9, ris_shape=(256, 1), method="p_nomp", sampling="distance"
    )
    assert hybridris.nmse(found.channel, truth.channel) < 10**-2.7


def test_a_degree_without_curvature_is_refused():
    with pytest.raises(InputError, match="degree"):
        run(gaussian(0, 4, 8), gaussian(1, 8, 8), degree=1)
