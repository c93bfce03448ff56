"""The network of p_unrolled, in this process. The tests of whole runs cover how the harness trains a method."""

import pickle
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import hybridris
from hybridris.analysis.sample import make_sample
from hybridris.channel.realization import draw_realization
from hybridris.channel.scenario import Scenario
from hybridris.harness import jobs

needs_torch = pytest.mark.skipif(find_spec("torch") is None, reason="PyTorch is not installed")
SMALL = {"carrier_hz": 28e9, "ris_shape": (32, 1), "antennas": 8, "pilots": 32, "snr_db": 0}
SMALL |= {"bs_paths": 2, "user_paths": 2}


def draw(seed, count=1, **changes):
    scenario = Scenario(**SMALL | changes)
    return [make_sample(scenario, draw_realization(scenario, seed, trial)) for trial in range(count)]


@pytest.fixture
def make():
    from hybridris.estimators.learned.unrolled import Unrolled

    return lambda **options: Unrolled(**{"bs_paths": 2, "layers": 4, "atoms_per_layer": 4} | options)


@needs_torch
def test_the_posterior_is_that_of_the_dense_equations():
    import torch

    from hybridris.estimators.learned.network import compute_posterior

    rng, noise = np.random.default_rng(0), 0.3
    B, z = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((5, 7), (5,)))
    variances = rng.random(7)
    gain = variances[:, None] * B.conj().T @ np.linalg.inv(noise * np.eye(5) + B * variances @ B.conj().T)
    given = (torch.tensor(one[None]) for one in (B.conj().T @ B, B.conj().T @ z, variances / noise))
    mean, determined = compute_posterior(*given)
    np.testing.assert_allclose(mean[0], gain @ z)
    np.testing.assert_allclose(determined[0], (gain @ B).diagonal().real)


@needs_torch
def test_training_lowers_the_error_on_other_channels_and_survives_a_pickle(make):
    def score(method):
        return np.mean([hybridris.nmse(method(seen).channel, channel) for seen, channel in draw(2, 20)])

    method = make(steps=20, batch_size=2)
    before = score(method)
    method.fit(draw(1, 30))
    assert score(pickle.loads(pickle.dumps(method))) < min(0.9 * before, 0.1)


@needs_torch
def test_the_loss_is_the_nmse_of_the_estimate_at_any_scale(make):
    method, ((seen, channel),) = make(), draw(3)
    error = hybridris.nmse(method(seen).channel, channel)
    assert method.compute_nmse(seen, channel).item() == pytest.approx(error)
    scaled = replace(seen, Y=seen.Y * 1e-100, Gamma=seen.Gamma * 4)
    assert hybridris.nmse(method(scaled).channel * 4e100, channel) == pytest.approx(error)


@needs_torch
@pytest.mark.parametrize(
    "changes",
    [{"pilots": 1}, {"antennas": 1}, {"ris_shape": (1, 1)}, {"snr_db": -60}, {"snr_db": 300}, {"training": "dft"}],
)
def test_degenerate_data_leave_the_network_finite(make, changes):
    method, samples = make(steps=1, batch_size=1), draw(4, **changes)
    method.fit(samples)
    assert np.isfinite(method(samples[0].observation).channel).all()


def test_it_says_what_it_needs(cli, small, monkeypatch):
    with pytest.raises(ValueError, match="must be trained first"):
        hybridris.estimate(small["Y"], small["Gamma"], carrier_hz=28e9, ris_shape=(8, 4), method="p_unrolled")
    monkeypatch.setattr(jobs, "find_spec", lambda name: None)
    cli("run", "methods=[p_unrolled]").refused("hybridris[torch]")
