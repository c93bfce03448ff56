import numpy as np

from hybridris.channel.geometry import Surface
from scripts.measured import predict_by_one_wave


def test_the_reference_fit_predicts_one_wave_with_a_constant():
    training = np.random.default_rng(0).choice([-1.0, 1.0], (32, 11))
    wave = np.exp(1j * np.pi * 0.35 * (np.arange(32) % 8))
    received = np.array([2j, -1])[:, None, None] * (wave @ training) + 5
    found = predict_by_one_wave(received[..., :8], training[:, :8], training[:, 8:], Surface((8, 4), 3.5e9))
    np.testing.assert_allclose(found, received[..., 8:], atol=1e-6)
