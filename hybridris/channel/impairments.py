"""This module draws the hardware errors and the direct channel.

Notes
-----
With G₀ (M, N) the cascaded channel of ideal hardware, the BS receives

    Y = (diag(a) G₀ diag(e) Γ + d 1ᵀ) diag(p) + noise.

Here a (M,) holds the errors of the antennas, and p (T,) the phase noise and the drift of the pilots. e (N,) holds the
phase errors of the RIS elements, the taper of the beam that lights them, and zeros at the faulty ones. d (M,) is the
direct channel from the user to the BS.
"""

import numpy as np

from hybridris.channel.geometry import list_grid_indices, steer_bs
from hybridris.channel.paths import add_z_cosines, draw_complex_normal, draw_delays
from hybridris.channel.scenario import Scenario
from hybridris.types import ComplexArray, RealArray, energy

NEPERS_PER_DB = np.log(10) / 20  # an amplitude of x dB is exp(NEPERS_PER_DB · x)
_DIRECT_PATHS = 3


def draw_phase_errors(count: int, deviation_deg: float, rng: np.random.Generator) -> ComplexArray:
    """Draw factors of magnitude 1 with Gaussian phases, shape (count,)."""
    return np.exp(1j * np.radians(deviation_deg) * rng.standard_normal(count))


def draw_gain_errors(count: int, deviation_db: float, rng: np.random.Generator) -> RealArray:
    """Draw amplitude factors that are Gaussian in dB, shape (count,)."""
    return np.exp(NEPERS_PER_DB * deviation_db * rng.standard_normal(count))


def draw_working_elements(count: int, faulty: int, rng: np.random.Generator) -> RealArray:
    """Draw factors that are 0 at ``faulty`` elements and 1 at the others, (count,). More faults extend the same set."""
    return (rng.permutation(count) >= faulty).astype(float)


def compute_edge_distances(shape: tuple[int, int]) -> RealArray:
    """Return (y, z) of each element from the centre of the RIS, in units of half a side, shape (N, 2)."""
    return (2 * list_grid_indices(shape) + 1) / shape - 1


def compute_taper(shape: tuple[int, int], edge_db: float) -> RealArray:
    """Return the amplitude (N,) of a centred Gaussian beam of unit mean power, ``edge_db`` down at each edge."""
    amplitudes = np.exp(-NEPERS_PER_DB * edge_db * (compute_edge_distances(shape) ** 2).sum(axis=1))
    return amplitudes / np.sqrt(np.mean(amplitudes**2))


def compute_drift(pilots: int, turns: float) -> ComplexArray:
    """Return the phase drift of a frequency offset, exp(j2π · turns · t/T) for t = 0 … T − 1, shape (T,)."""
    return np.exp(2j * np.pi * turns * np.arange(pilots) / pilots)


def draw_direct(scenario: Scenario, rng: np.random.Generator, delay_rng: np.random.Generator) -> ComplexArray:
    """Draw a direct channel of far-field paths, shape (K, M). Their cosines along y lie in ``scenario.bs_cosines``."""
    gains = draw_complex_normal(rng, _DIRECT_PATHS)
    cosines = add_z_cosines(rng.uniform(*scenario.bs_cosines, _DIRECT_PATHS), scenario.bs, rng)
    delays_s = draw_delays(scenario, _DIRECT_PATHS, delay_rng)
    direct = []
    for subcarrier in scenario.band:
        steering = steer_bs(scenario.bs, subcarrier.scale * cosines)
        direct.append(steering @ subcarrier.apply_delays(gains, delays_s))
    return np.array(direct)


def scale_to_level(values: ComplexArray, reference: float, level_db: float) -> ComplexArray:
    """Scale ``values`` so that their energy is exactly ``level_db`` over the energy ``reference``."""
    return values * np.sqrt(10 ** (level_db / 10) * reference / energy(values))
