"""What an estimate is worth: the rate of the beams that are chosen from it.

Notes
-----
The RIS phases θ, with |θₙ| = 1/√N as in a column of Γ, and a unit-norm combiner wₖ for each subcarrier maximise
Σₖ |wₖᴴĜₖθ| by turns. They are scored on the truth, as the mean over k of log₂(1 + |wₖᴴGₖθ|²/σ²).

The error measure.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.realization import Realization
from hybridris.checks import InputError
from hybridris.types import Array, ComplexArray, RealArray, energy, power


def nmse(estimate: ArrayLike, truth: ArrayLike, users: bool = False) -> float:
    """‖Ĝ − G‖²/‖G‖² as a ratio (eq:nmse), for two arrays of one shape. Average ratios first, then take dB.

    With ``users``, the first axis runs over users and the result is the mean of their ratios, so that a weak user
    counts as much as a strong one.
    """
    estimated, true = np.asarray(estimate, dtype=np.complex128), np.asarray(truth, dtype=np.complex128)
    if estimated.shape != true.shape:
        raise InputError(f"the estimate has shape {estimated.shape}, but the channel has {true.shape}")
    if not users:
        return _ratio(estimated, true, "the true channel")
    if true.ndim < 2 or not len(true):
        raise InputError(f"users=True needs a first axis of users, but the channel has shape {true.shape}")
    return float(np.mean([_ratio(estimated[u], true[u], f"the true channel of user {u}") for u in range(len(true))]))


def _ratio(estimated: Array, true: Array, name: str) -> float:
    peak = np.abs(true).max(initial=0)
    if peak == 0:
        raise InputError(f"{name} is all zeros, so its NMSE is undefined")
    return energy((estimated - true) / peak) / energy(true / peak)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-300)))


SETTLED = 1e-4  # a step that adds less than this share of the amplitude adds under 0.0003 bit/s/Hz
MOST_STEPS = 50  # of each ascent; only near-equal beams take more, and then either will do

_Step = Callable[[ComplexArray], tuple[ComplexArray, float]]  # to a better θ, with the objective before the step


def block_rate(estimate: ArrayLike, block: Realization) -> float:
    """In bit/s/Hz, for an estimate shaped like ``block.channel``. Users are served in turn, so it is their mean."""
    users = block.by_user()
    estimates = np.asarray(estimate).reshape(len(users), -1, *block.channel.shape[-2:])
    rates = [
        rate(own, user.channel.reshape(own.shape), user.noise_power) for own, user in zip(estimates, users, strict=True)
    ]
    return sum(rates) / len(rates)


def rate(estimate: ComplexArray, truth: ComplexArray, noise_power: float) -> float:
    """In bit/s/Hz, for one user's Ĝ and G, both (K, M, N). It is NaN where σ² is beyond the range of a double."""
    if not 0 < noise_power < math.inf:
        return math.nan
    phases, combiners = beams(estimate)
    amplitudes = np.sum(combiners.conj() * (truth @ phases), axis=1) / math.sqrt(noise_power)
    return float(np.log1p(power(amplitudes)).mean() / math.log(2))


def beams(estimate: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """θ (N,) and the combiners (K, M), from Ĝ (K, M, N). Where Ĝ is all zeros, so is the combiner."""
    rows = _at_unit_peak(estimate).reshape(-1, estimate.shape[-1])

    def combine(phases: ComplexArray) -> tuple[ComplexArray, RealArray]:
        received = (rows @ phases).reshape(estimate.shape[:2])
        amplitudes = np.sqrt(power(received).sum(axis=1, keepdims=True))
        return received / np.where(amplitudes > 0, amplitudes, 1), amplitudes

    def step(phases: ComplexArray) -> tuple[ComplexArray, float]:
        combiners, amplitudes = combine(phases)
        return _unit_modulus((combiners.ravel().conj() @ rows).conj()), float(amplitudes.sum())

    phases = _ascend(step, _unit_modulus(_dominant(rows)))
    return phases, combine(phases)[0]


def _at_unit_peak(values: ComplexArray) -> ComplexArray:
    """So that no square overflows or vanishes. A complex division would itself overflow at a subnormal peak."""
    parts = np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)
    return (parts / (max(parts.max(), -parts.min()) or 1.0)).view(np.complex128)


def _dominant(rows: ComplexArray) -> ComplexArray:
    """The first right singular vector, by power iteration from the strongest row: an SVD takes ten times as long."""

    def step(vector: ComplexArray) -> tuple[ComplexArray, float]:
        image = rows @ (vector / (math.sqrt(energy(vector)) or 1.0))
        return (image.conj() @ rows).conj(), math.sqrt(energy(image))

    parts = rows.view(np.float64)
    return _ascend(step, rows[np.einsum("ij,ij->i", parts, parts).argmax()].conj())


def _ascend(step: _Step, vector: ComplexArray) -> ComplexArray:
    reached = 0.0
    for _ in range(MOST_STEPS):
        vector, objective = step(vector)
        if objective <= (1 + SETTLED) * reached:
            break
        reached = objective
    return vector


def _unit_modulus(values: ComplexArray) -> ComplexArray:
    return np.exp(1j * np.angle(values)) / math.sqrt(len(values))
