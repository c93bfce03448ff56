"""This module draws the training patterns and the noise, and sets the level of pilot contamination."""

import numpy as np

from hybridris.channel.impairments import scale_to_level
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.states import States
from hybridris.types import Array, ComplexArray, drop_zero_imaginary, energy


def draw_training(lines: int, pilots: int, rng: np.random.Generator, states: States = None) -> Array:
    """Draw the coefficient of each control line, shape (lines, T). More pilots extend the same sequence.

    Every state is equally likely. The default states are ±1, and a unit of phase gives uniform phases.
    """
    uniform = np.ascontiguousarray(rng.random((pilots, lines)).T)
    if isinstance(states, str):
        return np.exp(2j * np.pi * uniform)
    coefficients = drop_zero_imaginary(np.array(states or (1.0, -1.0))[::-1])
    return np.asarray(coefficients[(uniform * len(coefficients)).astype(int)])


def scale_contamination(target: ComplexArray, copilots: ComplexArray, pcr_db: float) -> ComplexArray:
    """Scale the signal of the co-pilot users (K, M, T) to exactly ``pcr_db`` over the target's (eq:pc_scaling)."""
    return scale_to_level(copilots, energy(target), pcr_db)


def draw_noise(signal: Array, snr_db: float, rng: np.random.Generator) -> tuple[ComplexArray, float]:
    """Draw noise shaped like ``signal`` (K, M, T), at ``snr_db`` below its mean power. Return it with its power σ²."""
    noise_power = energy(signal) / signal.size / 10 ** (snr_db / 10)
    return np.sqrt(noise_power) * draw_complex_normal(rng, *signal.shape[::-1]).T, noise_power
