"""Ridge regression, as the candidate for a channel that has no paths, or for the part of one that has none.

Notes
-----
With G Gaussian and white over the elements, each row of Y has covariance v ΓᴴΓ + σ²I, which is diagonal in the
singular vectors of Γ. The variances v may differ between some BS directions and the rest. All are learnt from the
evidence, which tells v from σ² by the spread of the singular values, and by the pilots beyond N.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.model import NOISE_FLOOR, Fit
from hybridris.types import Array, ComplexArray, RealArray, energy, power

PENALTY = 7.0  # log odds against an unstructured part
DIRECTION_PENALTY = 6.0  # for each BS direction with a variance of its own
SUSPECT = 3.0  # standard deviations by which a residual must follow Γ to be worth the full test
STEPS = 300
RANK = 1e-10  # of the largest; a smaller energy of a singular direction is rounding


@dataclass(frozen=True, eq=False)
class Ridge:
    base: Fit  # the paths that it is added to, if any
    added: ComplexArray  # (K, M, N)
    score: float  # comparable with a fit's
    noise: float
    power: float  # the expected energy of the unstructured part of G
    error: float  # the expected energy of what ``added`` misses of it


def follows_training(fit: Fit) -> bool:
    """Whether the residual is stronger where Γ is, as that of an unstructured channel is and noise is not."""
    training, pilots, rows = fit.conditions.training, fit.data.pilots, fit.residual[..., 0].size
    mean = energy(training) / pilots
    squares = energy(training.conj().T @ training if pilots <= len(training) else fit.conditions.pattern_gram)
    excess = energy(fit.residual @ fit.conditions.training_adjoint) - mean * energy(fit.residual)
    return bool(excess > SUSPECT * fit.noise * np.sqrt(rows * max(squares - pilots * mean**2, 1e-6 * squares)))


def ridge(base: Fit, directions: ComplexArray | None = None) -> Ridge:
    """On the residual of ``base``. Each of the orthonormal ``directions`` (K, M, R) gets a variance of its own."""
    subcarriers, antennas, _ = base.residual.shape
    directions = np.zeros((subcarriers, antennas, 0), complex) if directions is None else directions
    left, values, right = np.linalg.svd(base.conditions.training, full_matrices=False)
    used = values**2 > RANK * values[0] ** 2
    left, gains, turned = left[:, used], values[used] ** 2, base.residual @ right[used].conj().T
    along = directions.conj().mT @ turned
    across = turned - directions @ along
    energies = np.vstack([power(along).sum(axis=0), power(across).sum(axis=(0, 1))])
    rank = directions.shape[2]
    counts = subcarriers * np.append(np.ones(rank), antennas - rank)[:, None]
    outside = (max(energy(base.residual) - energy(turned), 0.0), max(base.conditions.samples - turned.size, 0.0))
    variances, noise, cost = _learn(energies, counts, gains, *outside)

    filters = variances * np.sqrt(gains) / (variances * gains + noise)
    added = (directions @ (along * filters[:-1]) + across * filters[-1]) @ left.conj().T
    score = base.score - base.conditions.samples * np.log(base.noise) + cost + PENALTY + DIRECTION_PENALTY * rank
    total = len(left) * float((counts * variances).sum())
    caught = float((counts * variances * filters * np.sqrt(gains)).sum())
    return Ridge(base, added, float(score), noise, total, total - caught)


def _learn(
    energies: RealArray, counts: Array, gains: RealArray, spare: float, spare_count: float
) -> tuple[RealArray, float, float]:
    """The variances (groups, 1), σ² and the cost, from the ``energies`` (groups of rows, singular directions).

    ``spare`` is the energy in the ``spare_count`` numbers that no channel reaches. The updates minimise a majoriser.
    """
    variances = energies.sum(axis=1, keepdims=True) / (2 * np.maximum(counts, 1) * gains.sum())
    samples = counts.sum() * len(gains) + spare_count
    noise = (energies.sum() + spare) / (2 * samples) + NOISE_FLOOR
    for _ in range(STEPS):
        precisions = 1 / (variances * gains + noise)
        pulls, pushes = energies * precisions**2, counts * precisions
        variances *= np.sqrt((pulls @ gains) / (pushes @ gains + 1e-300))[:, None]
        noise = max(
            noise * np.sqrt((pulls.sum() + spare / noise**2) / (pushes.sum() + spare_count / noise)), NOISE_FLOOR
        )
    spreads = variances * gains + noise
    cost = (counts * np.log(spreads) + energies / spreads).sum() + spare_count * np.log(noise) + spare / noise
    return variances, float(noise), float(cost - samples)
