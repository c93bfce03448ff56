"""The training is judged from Γ alone."""

import warnings

import numpy as np
import pytest
from scipy.linalg import dft, hadamard

import hybridris
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.coverage import list_training_warnings, measure_coverage

GEOMETRY = {"carrier_hz": 28e9, "ris_shape": (64, 1)}
TRUTH = draw_realization(Scenario(antennas=8, pilots=16, snr_db=20, bs_paths=2, user_paths=2, **GEOMETRY), 3, 0)
RNG = np.random.default_rng(0)
CODEBOOKS = {
    "first DFT columns": dft(64)[:, :16],
    "random DFT columns": dft(64)[:, RNG.permutation(64)[:16]],
    "first Hadamard columns": hadamard(64)[:, :16],
    "random Hadamard columns": hadamard(64)[:, RNG.permutation(64)[:16]],
    "beams over a sector": np.exp(1j * np.pi * np.outer(np.arange(64), np.linspace(-0.5, 0.5, 16))),
}


def list_warnings(training, **options):
    clean, noise = TRUTH.channel @ training, TRUTH.received - TRUTH.channel @ TRUTH.training
    with warnings.catch_warnings(action="ignore", category=hybridris.EstimationWarning):
        return hybridris.estimate(clean + noise, training, **GEOMETRY, **options).warnings


def test_the_levels_are_the_energies_of_the_steering_vectors():
    training = RNG.standard_normal((12, 5)) + 1j * RNG.standard_normal((12, 5))
    along_z, along_y = np.divmod(np.arange(12), 4)
    steps = [(y / 4, z / 3) for z in range(6) for y in range(8)]
    energies = [np.linalg.norm(np.exp(1j * np.pi * (y * along_y + z * along_z)) @ training) ** 2 for y, z in steps]
    levels = measure_coverage(training, (4, 3)).levels
    np.testing.assert_allclose(levels / levels.sum(), energies / np.sum(energies), rtol=1e-4)


def test_a_quarter_of_the_dft_beams_is_blind_to_nearly_three_quarters():
    assert measure_coverage(dft(256)[:, :64], (256, 1)).blind_share == pytest.approx(0.75, abs=0.02)


def test_every_second_element_alone_confuses_all_directions():
    training = RNG.choice([-1.0, 1.0], (64, 24)) * (np.arange(64) % 2)[:, None]
    coverage = measure_coverage(training, (64, 1))
    assert (coverage.blind_share, coverage.confused_share) == (0, 1)


@pytest.mark.parametrize("pilots", [1, 2, 4, 8, 32, 200])
@pytest.mark.parametrize("states", [(1, -1), (0, 1), (1, 1j, -1, -1j), (0.9, -0.56 + 0.2j)], ids=str)
@pytest.mark.parametrize("shape", [(128, 1), (16, 8)], ids=str)
def test_random_patterns_are_sound(shape, states, pilots):
    training = np.random.default_rng(pilots).choice(states, (128, pilots))
    assert not measure_coverage(training, shape).is_poor


@pytest.mark.parametrize("training", [dft(64), hadamard(64), np.eye(64)], ids=["DFT", "Hadamard", "one at a time"])
def test_a_whole_codebook_is_sound(training):
    assert not measure_coverage(training, (64, 1)).is_poor


@pytest.mark.parametrize("method", ["gridless", "si_vbl", "ls"])
@pytest.mark.parametrize("name", CODEBOOKS)
def test_every_method_warns_of_a_short_codebook_and_gives_the_cure(name, method):
    options = {"effort": 100} if method == "gridless" else {}
    first = list_warnings(CODEBOOKS[name], method=method, **options)[0]
    assert first.startswith("The training")
    assert "one fixed random sign" in first


@pytest.mark.parametrize(
    ("beams", "expected_nmse", "warns"),
    [(16, None, True), (16, 0.01, True), (56, None, True), (56, 0.1, True), (56, 0.01, False)],
)
def test_a_good_expected_error_outweighs_only_slightly_poor_training(beams, expected_nmse, warns):
    observation = hybridris.Observation(np.ones((1, beams)), dft(64)[:, :beams], 28e9, (64, 1))
    assert bool(list_training_warnings(observation, expected_nmse)) == warns


@pytest.mark.parametrize("name", CODEBOOKS)
def test_the_cure_works(name):
    signs = np.random.default_rng(1).choice([-1, 1], (64, 1))
    assert list_warnings(signs * CODEBOOKS[name] / 8) == ()


@pytest.mark.parametrize(("method", "patterns"), [("gridless", 1), ("gridless", 4), ("si_vbl", 1)])
def test_repeated_patterns_are_named(method, patterns):
    training = TRUTH.training[:, np.arange(16) % patterns]
    assert list_warnings(training, method=method)[0].startswith(f"Gamma has rank {patterns} over 16 pilots")
