"""The same pilots with some BS directions turned down, for a search that their misfit would mislead.

Notes
-----
While paths are missing, the residual is far stronger from the BS directions of the link than from the others, and its
chance peaks there pass for paths. Whitening it over the antennas gives each direction its due weight. That is maximum
likelihood for a misfit of unknown covariance, by reweighted least squares.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hybridris.estimators.gridless.model.fit import NOISE_FLOOR, Fit
from hybridris.estimators.symptoms import noise_level
from hybridris.types import ComplexArray, RealArray

COLOURED = 3.0  # times the median; an eigenvalue of the residual's covariance that is lower may be noise
EVEN_SNR = 10.0  # of one pilot in one BS direction, that no direction is left to exceed by much
EVEN_PENALTY = 0.6  # of its usual penalty is asked of a path there, since its energy is turned down too


def _cut(fit: Fit, directions: ComplexArray, cuts: RealArray | float) -> Fit:
    """With each of the orthonormal ``directions`` (K, M, R) cut by a share (K, 1, R). The blocks are held."""
    conditions = fit.conditions
    whitener: ComplexArray = np.eye(directions.shape[1], dtype=complex) - (directions * cuts) @ directions.conj().mT
    received = whitener @ (conditions.received / conditions.antennas[:, None])
    training = np.ascontiguousarray(np.real_if_close(conditions.training * conditions.elements[:, None]))
    data = replace(fit.data, received=received, training=training, whitener=whitener, hardware=())
    return Fit(data, fit.link, fit.user, data.under())


def whiten(fit: Fit) -> Fit:
    """So that its residual is white over the antennas."""
    directions, strengths, _ = np.linalg.svd(fit.residual / fit.conditions.antennas[:, None], full_matrices=False)
    floor = np.sqrt(COLOURED) * np.median(strengths, axis=1, keepdims=True)
    return _cut(fit, directions, 1 - (floor / np.maximum(strengths, floor + 1e-300))[:, None])


def equalise(empty: Fit) -> Fit:
    """So that each path of a known link counts alike. Otherwise few pilots see the user through the strongest alone."""
    directions, strengths, _ = np.linalg.svd((empty.link.at_bs * empty.link.gains[:, None]).mT, full_matrices=False)
    return _evened(
        empty, directions, strengths**2 * beam_snr([empty]) / (strengths**2).sum(axis=1, keepdims=True), EVEN_SNR
    )


def equalise_together(empties: Sequence[Fit], level: float = EVEN_SNR) -> list[Fit]:
    """The same for the users of a link that is not known, from the directions that stand out in all their pilots."""
    received = np.concatenate([fit.residual / fit.conditions.antennas[:, None] for fit in empties], axis=2)
    directions, strengths, _ = np.linalg.svd(received, full_matrices=False)
    noise = received.shape[1] / (beam_snr(empties) + received.shape[1])
    edge = noise * (np.sqrt(received.shape[1]) + np.sqrt(received.shape[2])) ** 2  # of the eigenvalues of noise
    energies = np.where(strengths**2 > edge, strengths**2 - noise * sum(received.shape[1:]), 0)
    return [_evened(fit, directions, energies / (noise * received.shape[2]), level) for fit in empties]


def beam_snr(empties: Sequence[Fit]) -> float:
    """Of one pilot, if all its signal came from one BS direction. Each measure of the noise can only be too high."""
    received = np.concatenate([fit.residual for fit in empties], axis=2)
    noise = min(float(np.mean([fit.beam_powers[1] for fit in empties])), noise_level(received) + NOISE_FLOOR)
    return received.shape[1] * max(1 / noise - 1, 0.0)


def _evened(empty: Fit, directions: ComplexArray, snrs: RealArray, level: float) -> Fit:
    """The signal lies in ``directions`` (K, M, R), with the ``snrs`` (K, R) of one pilot."""
    even = _cut(empty, directions, 1 - (1 + snrs[:, None] / level) ** -0.5)
    even.data.user_penalty *= EVEN_PENALTY
    return even


def without_angles(empty: Fit, steering: ComplexArray) -> Fit:
    """With nothing from the directions ``steering`` (K, R, M)."""
    return _cut(empty, np.linalg.qr(steering.mT)[0], 1.0)


def unwhiten(found: Fit, fit: Fit) -> Fit:
    """The paths of ``found`` on the data of ``fit``, which is charged for the work."""
    fit.data.work = found.data.work
    return fit.with_paths(found.link, found.user)
