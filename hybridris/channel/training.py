"""This module draws the training patterns and the noise, and sets the level of pilot contamination."""

import numpy as np

from hybridris.channel.impairments import scale_to_level
from hybridris.channel.paths import draw_complex_normal
from hybridris.types import Array, ComplexArray, RealArray, energy


def draw_training(elements: int, pilots: int, rng: np.random.Generator) -> RealArray:
    """Draw Γ with entries ±1/√N, shape (N, T). More pilots extend the same sequence."""
    signs = np.where(rng.random((pilots, elements)) < 0.5, -1.0, 1.0)
    return np.ascontiguousarray(signs.T) / np.sqrt(elements)


def scale_contamination(target: ComplexArray, copilots: ComplexArray, pcr_db: float) -> ComplexArray:
    """Scale the signal of the co-pilot users (K, M, T) to exactly ``pcr_db`` over the target's (eq:pc_scaling)."""
    return scale_to_level(copilots, energy(target), pcr_db)


def draw_noise(signal: Array, snr_db: float, rng: np.random.Generator) -> tuple[ComplexArray, float]:
    """Draw noise shaped like ``signal`` (K, M, T), at ``snr_db`` below its mean power. Return it with its power σ²."""
    noise_power = energy(signal) / signal.size / 10 ** (snr_db / 10)
    return np.sqrt(noise_power) * draw_complex_normal(rng, *signal.shape[::-1]).T, noise_power
