"""This module measures what the data show before any channel model is fitted.

That is the noise level and a direct path. The module also merges the warnings and impairments of several users or
subcarriers, so that each is reported once.
"""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import betainccinv, gammainccinv

from hybridris.channel.impairments import compute_drift
from hybridris.dictionary.atoms import compute_spectrum, get_fine_grid
from hybridris.types import Array, ComplexArray, RealArray, energy, power

DOUBTFUL_NMSE = 0.05  # a worse predicted NMSE gives a warning, so an NMSE above −10 dB seldom goes without one
CHECK_GEOMETRY = "Check ris_shape, bs_shape, the element order, carrier_hz and distance_m."  # a part of warnings
TONE_STEPS = 4  # the frequencies that are tried for each turn over the coherence block
_NUMBER = re.compile(r"[-−]?\d+(\.\d+)?")


@lru_cache(maxsize=64)
def compute_noise_quantile(samples: int, chance: float) -> float:
    """Return the level that the mean power of ``samples`` samples of unit noise exceeds with probability ``chance``."""
    return float(gammainccinv(samples, chance)) / samples


def measure_beam_noise(values: ComplexArray) -> tuple[RealArray, float]:
    """Return the power of ``values`` (K, BS directions, T) in each direction, and the noise power from their median."""
    powers = power(values).mean(axis=(0, 2))
    middle = np.sort(powers)[(len(powers) - 1) // 2 : len(powers) // 2 + 1]
    median = float(middle[0] + middle[-1]) / 2
    return powers, median / compute_noise_quantile(values[:, 0].size, 0.5)


def estimate_noise_power(values: ComplexArray) -> float:
    """Estimate the noise power under a signal of low rank in ``values`` ([K,] M, T), for any calibration of the BS.

    It is read from the median eigenvalue, which for noise is close to σ² (long side − short side / 3).
    """
    wide = values if values.shape[-2] <= values.shape[-1] else values.mT
    medians = np.median(np.linalg.eigvalsh(wide @ wide.conj().mT), axis=-1)
    return max(float(medians.mean()), 0) / (wide.shape[-1] - wide.shape[-2] / 3)


def compute_share_threshold(pilots: int, chance: float, sequences: int = 1) -> float:
    """Return a threshold on the share of the energy of random ``sequences`` that lies along one fixed sequence.

    That share exceeds the threshold with probability ``chance``.
    """
    if pilots <= 1:
        return np.inf
    return float(betainccinv(sequences, sequences * (pilots - 1), chance))


@dataclass(frozen=True)
class Tone:
    """A Tone is a part of Y that does not follow the training. It is constant over the pilots, or rotates steadily."""

    turns: float  # over the coherence block
    share: float  # of the energy of Y


def find_strongest_tone(values: ComplexArray) -> Tone:
    """Find the tone that holds the most energy of ``values`` (rows, T)."""
    pilots = values.shape[1]
    energies = power(fft.fft(values, TONE_STEPS * pilots)).sum(axis=0)
    turns = float(fft.fftfreq(len(energies))[energies.argmax()] * pilots)
    return Tone(turns, float(energies.max()) / (pilots * max(energy(values), 1e-300)))


def measure_mimicry(training: Array, ris_shape: tuple[int, int], turns: float) -> float:
    """Measure how well a path through the RIS can imitate a direct path that rotates by ``turns``.

    This is the largest share of its energy that a plane wave puts into that tone. It is small for random training. It
    is near 1 for patterns with a common part, and for patterns that switch on one element at a time.
    """
    pilots, grid = training.shape[1], get_fine_grid(ris_shape)
    tone_energies = power(compute_spectrum(training @ compute_drift(pilots, -turns), ris_shape, grid))
    sequence = np.conj(compute_spectrum(training.T, ris_shape, grid)[:, tone_energies.argmax()])
    return float(tone_energies.max()) / (pilots * max(energy(sequence), 1e-300))


def merge_warnings(warnings: list[tuple[str, ...]], parts: str) -> tuple[str, ...]:
    """Return each kind of warning once, and say how many of the ``parts`` (such as "users") gave it.

    ``warnings`` has one entry for each part. Two warnings are of one kind if they differ only in their numbers.
    """
    if len(warnings) == 1:
        return warnings[0]
    texts_by_kind: dict[str, list[str]] = {}
    for own in warnings:
        one_of_each_kind = {_NUMBER.sub("", text): text for text in own}
        for kind, text in one_of_each_kind.items():
            texts_by_kind.setdefault(kind, []).append(text)
    merged = []
    for texts in texts_by_kind.values():
        text = f"{texts[0]} This applies to {len(texts)} of {len(warnings)} {parts}."
        if len(set(texts)) > 1:
            text += " The numbers are those of the first."
        merged.append(text)
    return tuple(merged)


def average_impairments(found: list[dict[str, float]]) -> dict[str, float]:
    """Average the size of each impairment over the users or subcarriers in which it was found."""
    names = dict.fromkeys(name for sizes in found for name in sizes)
    return {name: float(np.mean([sizes[name] for sizes in found if name in sizes])) for name in names}
