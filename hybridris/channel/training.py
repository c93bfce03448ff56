"""Training patterns, pilot contamination and noise."""

import numpy as np

from hybridris.channel.impairments import at_level
from hybridris.channel.paths import complex_normal
from hybridris.types import Array, ComplexArray, RealArray, energy


def draw_training(elements: int, pilots: int, rng: np.random.Generator) -> RealArray:
    """Γ with entries ±1/√N, shape (N, T). More pilots extend the same sequence."""
    signs = np.where(rng.random((pilots, elements)) < 0.5, -1.0, 1.0)
    return np.ascontiguousarray(signs.T) / np.sqrt(elements)


def contamination(target: ComplexArray, others: ComplexArray, pcr_db: float) -> ComplexArray:
    """The other users' received sum (K, M, T), scaled to exactly ``pcr_db`` over the target's (eq:pc_scaling)."""
    return at_level(others, energy(target), pcr_db)


def draw_noise(signal: Array, snr_db: float, rng: np.random.Generator) -> tuple[ComplexArray, float]:
    """Noise shaped like ``signal`` (K, M, T) at ``snr_db`` below its mean power, and the noise power σ²."""
    noise_power = energy(signal) / signal.size / 10 ** (snr_db / 10)
    return np.sqrt(noise_power) * complex_normal(rng, *signal.shape[::-1]).T, noise_power
