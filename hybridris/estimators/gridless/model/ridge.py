"""This module fits ridge regression to a channel, or to the part of one, that does not consist of paths.

Notes
-----
With G Gaussian and white over the elements, each row of Y has covariance v ΓᴴΓ + σ²I, which is diagonal in the
singular vectors of Γ. The variances v may differ between some BS directions and the rest. All are learnt from the
evidence, which separates v from σ² by the spread of the singular values, and by the pilots beyond N.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.model.fit import NOISE_FLOOR, Fit, UserFit
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.types import Array, ComplexArray, RealArray, energy, power


@dataclass(frozen=True, eq=False)
class Ridge:
    """A Ridge is the result of ridge regression on the residual of a fit."""

    base: Fit  # the paths that it is added to, if any
    added: ComplexArray  # (K, M, N)
    score: float  # comparable with that of a fit
    noise: float
    power: float  # the expected energy of the unstructured part of G
    error: float  # the expected energy of what ``added`` misses of it


def follows_training(user: UserFit) -> bool:
    """Return whether the residual is stronger where Γ is, by three standard deviations, as a channel would be."""
    training, pilots, rows = user.training, user.data.pilots, user.residual.reshape(-1, user.data.pilots)
    free = max(pilots - sum(one.count_projected(1) for one in user.nuisances.values()), 1)  # dimensions of each row
    mean = float(training.energies.sum()) / free
    squares = energy(training.adjoint @ training.matrix if pilots <= len(training.matrix) else training.gram)
    excess = energy(training.backward(rows.astype(np.complex64))) - mean * energy(rows)
    return bool(excess > 3 * user.noise * np.sqrt(len(rows) * max(squares - free * mean**2, 1e-6 * squares)))


def fit_ridge(base: Fit, directions: ComplexArray | None = None) -> Ridge:
    """Fit the residual of one user. Each of the orthonormal BS ``directions`` (K, M, R) gets a variance of its own."""
    user = base.user
    subcarriers, antennas, _ = user.residual.shape
    directions = np.zeros((subcarriers, antennas, 0), complex) if directions is None else directions
    left, values, right = user.training.svd
    gains, turned = values**2, user.residual @ right.conj().T
    along = directions.conj().mT @ turned
    across = turned - directions @ along
    energies = np.vstack([power(along).sum(axis=0), power(across).sum(axis=(0, 1))])
    rank = directions.shape[2]
    counts = subcarriers * np.append(np.ones(rank), antennas - rank)[:, None]
    outside = (max(energy(user.residual) - energy(turned), 0.0), max(user.conditions.samples - turned.size, 0.0))
    variances, noise, cost = _learn_variances(energies, counts, gains, *outside)

    filters = variances * values / (variances * gains + noise)
    added = (directions @ (along * filters[:-1]) + across * filters[-1]) @ left.conj().T
    # Each variance that is learnt pays as a nuisance does.
    score = base.score - user.conditions.samples * np.log(user.noise) + cost + Nuisance.odds * (1 + rank)
    total = len(left) * float((counts * variances).sum())
    caught = float((counts * variances * filters * values).sum())
    return Ridge(base, added, float(score), noise, total, total - caught)


def _learn_variances(
    energies: RealArray, counts: Array, gains: RealArray, spare: float, spare_count: float
) -> tuple[RealArray, float, float]:
    """Return the variances (groups, 1), σ² and the cost, from the ``energies`` (groups of rows, singular directions).

    ``spare`` is the energy in the ``spare_count`` numbers that no channel reaches. The updates minimise a majoriser.
    """
    variances = energies.sum(axis=1, keepdims=True) / (2 * np.maximum(counts, 1) * gains.sum())
    samples = counts.sum() * len(gains) + spare_count
    noise, cost = (energies.sum() + spare) / (2 * samples) + NOISE_FLOOR, np.inf
    for _ in range(300):
        precisions = 1 / (variances * gains + noise)
        last = cost
        cost = (energies * precisions - counts * np.log(precisions)).sum() + spare_count * np.log(noise) + spare / noise
        if last - cost < 0.01:
            break
        data_terms, model_terms = energies * precisions**2, counts * precisions
        variances *= np.sqrt((data_terms @ gains) / (model_terms @ gains + 1e-300))[:, None]
        noise *= np.sqrt((data_terms.sum() + spare / noise**2) / (model_terms.sum() + spare_count / noise))
        noise = max(noise, NOISE_FLOOR)
    return variances, float(noise), float(cost - samples)
