"""This module draws the training patterns and the noise, and sets the level of pilot contamination.

Notes
-----
A design gives the reflection coefficient of each of the L control lines in each of the T pilots:

    random      each state is equally likely, in each trial anew; the default states are ±1
    fixed       the same, but drawn once for all trials and seeds
    phases      uniform phases
    on_off      0 and 1, equally likely
    dft         the first T beams of the DFT codebook, which has two dimensions on a planar RIS
    hadamard    the first T columns of Sylvester's Hadamard matrix

``random_dft`` and ``random_hadamard`` choose their T columns anew in each trial. With T > L, a codebook is the first L
rows of a larger one, so that its rows are orthogonal, as least squares needs.
"""

import numpy as np

from hybridris.channel.impairments import scale_to_level
from hybridris.channel.paths import draw_complex_normal
from hybridris.channel.scenario import Scenario
from hybridris.channel.states import States
from hybridris.channel.streams import FIXED_SEED, Stream, make_generator
from hybridris.types import Array, ComplexArray, drop_zero_imaginary, energy


def draw_training(scenario: Scenario, rng: np.random.Generator, user: int = 0) -> Array:
    """Draw the scenario's design, shape (L, T). More pilots extend the same sequence, in a codebook up to T = L."""
    design, states, surface = scenario.training, scenario.parsed_states, scenario.observed_surface
    if design == "fixed":
        rng = make_generator(FIXED_SEED, 0, Stream.TRAINING, user=user)
    if design.endswith(("dft", "hadamard")):
        lines = _make_codebook(design, surface.shape, scenario.pilots, rng)
    else:
        own_states: States = {"phases": "radians", "on_off": (1.0, 0.0)}.get(design, states)  # type: ignore[assignment]
        lines = _draw_states(surface.elements, scenario.pilots, rng, own_states)
    return fit_to_hardware(lines, scenario)


def _draw_states(lines: int, pilots: int, rng: np.random.Generator, states: States) -> Array:
    uniform = np.ascontiguousarray(rng.random((pilots, lines)).T)
    if isinstance(states, str):
        return np.exp(2j * np.pi * uniform)
    coefficients = drop_zero_imaginary(np.array(states or (1.0, -1.0))[::-1])
    return np.asarray(coefficients[(uniform * len(coefficients)).astype(int)])


def _make_codebook(design: str, shape: tuple[int, int], pilots: int, rng: np.random.Generator) -> Array:
    rows = np.arange(shape[0] * shape[1])
    size = max(len(rows), pilots)
    if design.endswith("hadamard"):
        size = 1 << (size - 1).bit_length()
    columns = (rng.permutation(size) if design.startswith("random") else np.arange(size))[:pilots]
    if design.endswith("hadamard"):
        return np.asarray((-1.0) ** np.bitwise_count(rows[:, None] & columns))
    size_y, size_z = shape if size == len(rows) else (size, 1)
    turns = np.outer(rows, columns) % size_y / size_y + np.outer(rows // size_y, columns // size_y) % size_z / size_z
    return np.exp(-2j * np.pi * turns)


def fit_to_hardware(lines: Array, scenario: Scenario) -> Array:
    """Scramble the coefficients ``lines`` (L, T) if the scenario says so, and round each to the nearest state."""
    if scenario.scramble:
        lines = lines * make_generator(FIXED_SEED, 0, Stream.SCRAMBLING).choice([-1.0, 1.0], (len(lines), 1))
    if not isinstance(scenario.parsed_states, tuple):
        return lines
    states = drop_zero_imaginary(np.array(scenario.parsed_states))
    # The small turn decides a tie, such as j between 1 and −1, by a rule and not by rounding errors.
    return np.asarray(states[np.abs(lines[..., None] * np.exp(1e-9j) - states).argmin(axis=-1)])


def scale_contamination(target: ComplexArray, copilots: ComplexArray, pcr_db: float) -> ComplexArray:
    """Scale the signal of the co-pilot users (K, M, T) to exactly ``pcr_db`` over the target's (eq:pc_scaling)."""
    return scale_to_level(copilots, energy(target), pcr_db)


def draw_noise(
    signal: Array, snr_db: float, rng: np.random.Generator, signal_power: float | None = None
) -> tuple[ComplexArray, float]:
    """Draw noise shaped like ``signal`` (K, M, T), and return it with its power σ².

    The noise is ``snr_db`` below ``signal_power``, or else below the mean power of the signal.
    """
    noise_power = (signal_power or energy(signal) / signal.size) / 10 ** (snr_db / 10)
    return np.sqrt(noise_power) * draw_complex_normal(rng, *signal.shape[::-1]).T, noise_power
