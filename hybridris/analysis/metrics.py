"""This module scores an estimate Ĝ of the cascaded channel G, by its NMSE and by the rate that it achieves.

Notes
-----
For the rate, the beams are chosen from the estimate. They are the RIS phases θ (N,), with |θₙ| = 1/√N as in a column of
Γ, and a combiner wₖ (M,) of unit norm for each subcarrier k. Alternating steps maximise Σₖ |wₖᴴĜₖθ|. The beams are then
scored on the true channel, in bit/s/Hz:

    R = (1/K) Σₖ log₂(1 + |wₖᴴGₖθ|²/σ²).
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.types import Array, ComplexArray, RealArray, align_phases, energy, power, to_array

_TOLERANCE = 1e-4  # a step that adds less than this share to the amplitude adds under 0.0003 bit/s/Hz
_MAX_STEPS = 50  # of each ascent; only beams of nearly equal gain need more, and then either one is good enough

_Step = Callable[[ComplexArray], tuple[ComplexArray, float]]  # returns a better vector, and the objective of the old


def nmse(estimate: ArrayLike, truth: ArrayLike, users: bool = False) -> float:
    """Return the normalised mean squared error (NMSE) of a channel estimate, ‖Ĝ − G‖²/‖G‖².

    Parameters
    ----------
    estimate : array_like
        The estimate Ĝ, in the shape and the unit of ``truth``.
    truth : array_like
        The true channel G, real or complex, in any linear unit. Its shape is usually ([U,] [K,] M, N), for U users, K
        subcarriers, M antennas and N elements. The norms run over all entries.
    users : bool, default False
        If True, the first axis counts users, and the result is the mean of their ratios. A weak user then counts as
        much as a strong one.

    Returns
    -------
    float
        The NMSE as a power ratio without a unit, not in dB. It is 0 for a perfect estimate, and 1 for one of all zeros.

    Raises
    ------
    ValueError
        If the shapes differ, or if the true channel is all zeros. With ``users``, also if there is no axis of users, or
        if the channel of any user is all zeros.

    Notes
    -----
    This is the paper's eq:nmse. Over several trials, average the ratios first, and then convert the mean to dB.

    Examples
    --------
    An error of 10 % in amplitude gives −20 dB:

    >>> import numpy as np
    >>> import hybridris
    >>> G = np.ones((4, 8), dtype=complex)
    >>> ratio = hybridris.nmse(0.9 * G, G)
    >>> print(f"{ratio:.2f}, or {10 * np.log10(ratio):.1f} dB")
    0.01, or -20.0 dB

    An estimate that misses a weak user looks good, unless each user is scored separately:

    >>> truth, estimate = np.stack([G, 0.01 * G]), np.stack([G, 0 * G])
    >>> round(hybridris.nmse(estimate, truth), 4), hybridris.nmse(estimate, truth, users=True)
    (0.0001, 0.5)
    """
    estimated, true = (np.asarray(to_array(one), dtype=np.complex128) for one in (estimate, truth))
    if estimated.shape != true.shape:
        raise InputError(
            f"The estimate has shape {estimated.shape}, but the true channel has shape {true.shape}. "
            "The shapes must be equal."
        )
    if not users:
        return _compute_error_ratio(estimated, true, "The true channel")
    if true.ndim < 2 or not len(true):
        raise InputError(f"users=True needs a first axis of users, but the true channel has shape {true.shape}.")
    ratios = [_compute_error_ratio(estimated[u], true[u], f"The true channel of user {u}") for u in range(len(true))]
    return float(np.mean(ratios))


def _compute_error_ratio(estimated: Array, true: Array, subject: str) -> float:
    if 1e-100 < (total := energy(true)) < 1e100:
        return energy(estimated - true) / total
    peak = np.abs(true).max(initial=0)
    if peak == 0:
        raise InputError(f"{subject} is all zeros, so the NMSE is undefined.")
    return energy((estimated - true) / peak) / energy(true / peak)  # scaled, so that no square overflows or vanishes


def compute_power_nmse(estimate: ComplexArray, truth: ComplexArray, users: bool = False) -> float:
    """Return the NMSE without what powers cannot show: the phase of each row, and whether the channel is conjugated."""
    if users:
        return float(np.mean([compute_power_nmse(*pair) for pair in zip(estimate, truth, strict=True)]))
    return min(nmse(form * align_phases(form, truth), truth) for form in (estimate, estimate.conj()))


def to_decibels(ratio: float) -> float:
    """Convert a power ratio to dB. Zero gives −3000 dB, not −∞."""
    return float(10 * np.log10(max(ratio, 1e-300)))


def compute_rate(estimate: ComplexArray, truth: ComplexArray, noise_power: float) -> float:
    """Return R for Ĝ and G of one user, both ([K,] M, N). It is NaN if σ² is outside the range of a double."""
    if not 0 < noise_power < math.inf:
        return math.nan
    estimate, truth = (channel.reshape(-1, *truth.shape[-2:]) for channel in (estimate, truth))
    phases, combiners = _choose_beams(estimate)
    amplitudes = np.sum(combiners.conj() * (truth @ phases), axis=1) / math.sqrt(noise_power)
    return float(np.log1p(power(amplitudes)).mean() / math.log(2))


def _choose_beams(estimate: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return θ (N,) and the combiners (K, M) for Ĝ (K, M, N). A subcarrier on which Ĝ is zero gets a zero combiner."""
    rows = _scale_to_unit_peak(estimate).reshape(-1, estimate.shape[-1])

    def choose_combiners(phases: ComplexArray) -> tuple[ComplexArray, RealArray]:
        received = (rows @ phases).reshape(estimate.shape[:2])
        amplitudes = np.sqrt(power(received).sum(axis=1, keepdims=True))
        return received / np.where(amplitudes > 0, amplitudes, 1), amplitudes

    def improve_phases(phases: ComplexArray) -> tuple[ComplexArray, float]:
        combiners, amplitudes = choose_combiners(phases)
        return _keep_phases((combiners.ravel().conj() @ rows).conj()), float(amplitudes.sum())

    phases = _ascend(improve_phases, _keep_phases(_find_dominant_vector(rows)))
    return phases, choose_combiners(phases)[0]


def _scale_to_unit_peak(values: ComplexArray) -> ComplexArray:
    """Scale ``values`` so that no square overflows or vanishes."""
    # A complex division would itself overflow at a subnormal peak, so the real and imaginary parts are divided.
    parts = np.ascontiguousarray(values, dtype=np.complex128).view(np.float64)
    peak = max(parts.max(), -parts.min())
    return (parts / (peak or 1.0)).view(np.complex128)


def _find_dominant_vector(rows: ComplexArray) -> ComplexArray:
    """Return the first right singular vector, by power iteration. An SVD would take ten times as long."""

    def iterate(vector: ComplexArray) -> tuple[ComplexArray, float]:
        image = rows @ (vector / (math.sqrt(energy(vector)) or 1.0))
        return (image.conj() @ rows).conj(), math.sqrt(energy(image))

    parts = rows.view(np.float64)
    strongest = np.einsum("ij,ij->i", parts, parts).argmax()
    return _ascend(iterate, rows[strongest].conj())


def _ascend(step: _Step, vector: ComplexArray) -> ComplexArray:
    """Repeat ``step`` until the objective stops growing, and return the last vector."""
    previous = 0.0
    for _ in range(_MAX_STEPS):
        vector, objective = step(vector)
        if objective <= (1 + _TOLERANCE) * previous:
            break
        previous = objective
    return vector


def _keep_phases(values: ComplexArray) -> ComplexArray:
    """Return the vector with the phases of ``values`` (N,) and the magnitudes 1/√N."""
    return np.exp(1j * np.angle(values)) / math.sqrt(len(values))
