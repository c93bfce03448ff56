"""What hardware and a direct path do to a link: Y = (diag(a) G₀ diag(e) Γ + d 1ᵀ) diag(p) + N."""

import numpy as np

from hybridris.channel.geometry import plane_wave
from hybridris.channel.paths import complex_normal, draw_delays, with_heights
from hybridris.channel.scenario import Scenario
from hybridris.types import ComplexArray, RealArray, energy

DIRECT_PATHS = 3
NEPERS_PER_DB = np.log(10) / 20


def phase_errors(count: int, deviation_deg: float, rng: np.random.Generator) -> ComplexArray:
    """Unit factors with Gaussian phases, shape (count,)."""
    return np.exp(1j * np.radians(deviation_deg) * rng.standard_normal(count))


def gain_errors(count: int, deviation_db: float, rng: np.random.Generator) -> RealArray:
    """Amplitude factors that are Gaussian in dB, shape (count,)."""
    return np.exp(NEPERS_PER_DB * deviation_db * rng.standard_normal(count))


def drift(pilots: int, turns: float) -> ComplexArray:
    """exp(j2π · turns · t/T) for t = 0 … T − 1."""
    return np.exp(2j * np.pi * turns * np.arange(pilots) / pilots)


def draw_direct(scenario: Scenario, rng: np.random.Generator, delay_rng: np.random.Generator) -> ComplexArray:
    """Far-field paths from the user to the BS, shape (K, M), with cosines along y in ``bs_cosines``."""
    gains, along_y = complex_normal(rng, DIRECT_PATHS), rng.uniform(*scenario.bs_cosines, DIRECT_PATHS)
    cosines, delays = with_heights(along_y, scenario.bs, rng), draw_delays(scenario, DIRECT_PATHS, delay_rng)
    return np.array(
        [plane_wave(scenario.bs, one.scale * cosines) @ one.turned(gains, delays) for one in scenario.tones]
    )


def at_level(values: ComplexArray, reference: float, level_db: float) -> ComplexArray:
    """``values`` with an energy of exactly ``level_db`` over the energy ``reference``."""
    return values * np.sqrt(10 ** (level_db / 10) * reference / energy(values))
