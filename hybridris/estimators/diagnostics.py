"""What the data show before any model of the channel: the noise level, a direct path, and repeated training.

What several users or subcarriers have to say, said once.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import betainccinv, gammainccinv

from hybridris.channel.impairments import drift
from hybridris.dictionary.atoms import fine_grid, spectrum
from hybridris.types import Array, ComplexArray, RealArray, energy, power

_NUMBER = re.compile(r"[-−]?\d+(\.\d+)?")


def merge_warnings(warnings: list[tuple[str, ...]], parts: str) -> tuple[str, ...]:
    """Each kind once, with how many of the ``parts`` raised it. Warnings of one kind differ only in their numbers."""
    kinds: dict[str, list[str]] = {}
    for own in warnings:
        for kind, text in {_NUMBER.sub("", text): text for text in own}.items():
            kinds.setdefault(kind, []).append(text)
    if len(warnings) == 1:
        return warnings[0]
    return tuple(
        f"for {len(texts)} of {len(warnings)} {parts}{', such as' * (len(set(texts)) > 1)}: {texts[0]}"
        for texts in kinds.values()
    )


def mean_departures(found: list[dict[str, float]]) -> dict[str, float]:
    """Each over the parts that found it."""
    names = dict.fromkeys(name for sizes in found for name in sizes)
    return {name: float(np.mean([sizes[name] for sizes in found if name in sizes])) for name in names}


DOUBTFUL_NMSE = 0.05  # an estimate that is expected to be worse gets a warning; −10 dB is then seldom passed unwarned
CHECK_GEOMETRY = "check ris_shape, bs_shape, the element order, carrier_hz and distance_m"
ENOUGH_PATTERNS = 32  # independent ones; with fewer, a search can end on wrong paths that fit Y
TONE_STEPS = 4  # frequencies tried for each turn over the block


@lru_cache(maxsize=64)
def noise_quantile(samples: int, chance: float) -> float:
    """The mean power that so many samples of unit noise exceed with probability ``chance``."""
    return float(gammainccinv(samples, chance)) / samples


def training_doubts(training: Array) -> tuple[str, ...]:
    """Repeats of a pattern lower the noise but show nothing new, so a fit looks surer than it is."""
    enough = min(ENOUGH_PATTERNS, min(training.shape) // 2 + 1)
    if np.linalg.matrix_rank(training[:, :enough]) == enough or (rank := np.linalg.matrix_rank(training)) >= enough:
        return ()
    return (
        f"Gamma has rank {rank} over {training.shape[1]} pilots, so a fit to Y may still be far from the channel; "
        "change the RIS pattern from pilot to pilot",
    )


def beam_noise(values: ComplexArray) -> tuple[RealArray, float]:
    """The power of ``values`` (K, BS directions, T) from each direction, and the noise that their median implies."""
    beams, pilots = power(values).mean(axis=(0, 2)), values[:, 0].size
    middle = np.sort(beams)[(len(beams) - 1) // 2 : len(beams) // 2 + 1]
    return beams, float(middle[0] + middle[-1]) / 2 / noise_quantile(pilots, 0.5)


def noise_level(values: ComplexArray) -> float:
    """The noise power under a signal of low rank in ``values`` ([K,] M, T), whatever the array's calibration.

    It is read from the median eigenvalue, which for noise is close to σ² (long side − short side / 3).
    """
    wide = values if values.shape[-2] <= values.shape[-1] else values.mT
    middles = np.median(np.linalg.eigvalsh(wide @ wide.conj().mT), axis=-1)
    return max(float(middles.mean()), 0) / (wide.shape[-1] - wide.shape[-2] / 3)


def chance_share(pilots: int, chance: float, sequences: int = 1) -> float:
    """The share of the energy of random ``sequences`` that one fixed sequence exceeds with probability ``chance``."""
    return float(betainccinv(sequences, sequences * (pilots - 1), chance)) if pilots > 1 else np.inf


@dataclass(frozen=True)
class Tone:
    """A part of Y that does not follow the training: it is constant over the pilots, or turns steadily."""

    turns: float  # over the block
    share: float  # of the energy of Y


def strongest_tone(values: ComplexArray) -> Tone:
    pilots = values.shape[1]
    energies = power(fft.fft(values, TONE_STEPS * pilots)).sum(axis=0)
    turns = float(fft.fftfreq(len(energies))[energies.argmax()] * pilots)
    return Tone(turns, float(energies.max()) / (pilots * max(energy(values), 1e-300)))


def mimicry(training: Array, ris_shape: tuple[int, int], turns: float) -> float:
    """The largest share of its energy that a plane wave through the RIS puts into the tone of ``turns``.

    It is small for random training. It is near 1 for patterns with a common part, and for one element at a time.
    """
    pilots = training.shape[1]
    toned = power(spectrum(training @ drift(pilots, -turns), ris_shape, fine_grid(ris_shape)))
    wave = np.conj(spectrum(training.T, ris_shape, fine_grid(ris_shape))[:, toned.argmax()])
    return float(toned.max()) / (pilots * max(energy(wave), 1e-300))
