"""This module judges the training from Γ alone: which directions it is blind to, and which it confuses.

Notes
-----
A cascaded path with the steering vector a puts the energy ‖Γᵀa‖² into Y. Random patterns give about the same energy to
every direction. A codebook of beams gives nearly none to some directions, and it gives the same sequence Γᵀa to some
that are far apart. No estimator can mend either fault.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridris.dictionary.atoms import compute_grid_cosines, compute_spectrum, get_fine_grid
from hybridris.estimators.diagnostics import (
    DOUBTFUL_NMSE,
    compute_noise_quantile,
    compute_share_threshold,
    merge_warnings,
)
from hybridris.estimators.observation import Observation
from hybridris.types import Array, ComplexArray, RealArray, power

_BLIND_LEVEL = 0.1  # of the mean energy. A direction that gets less is blind.
_EVEN_VARIANCE = 2.5  # times that of random patterns
_ALIKE = 0.8  # the squared correlation from which the sequences of two directions are confused
_CHANCE = 1e-3  # the probability that random patterns make a direction count as blind or confused
_PROBES = 96  # directions that are compared with all others. Even patterns confuse all or none, so fewer do.
_NOTABLE_SHARE = 0.04  # of the directions. With fewer that are blind or confused, the training is sound.
_SEVERE_SHARE = 1.5  # times (T/N)². With more, even a fit that looks good has often missed or misplaced a path.
_ENOUGH_PATTERNS = 32  # independent ones; with fewer, a search can end on wrong paths that fit Y
_CURE = "Use random patterns, or multiply each element's row of Gamma by one fixed random sign, and measure again."


@dataclass(frozen=True, eq=False)
class Coverage:
    """A Coverage says how well some patterns measure the plane waves of a fine grid of cascaded directions."""

    sequences: ComplexArray  # Γᵀa, (T, directions)
    shape: tuple[int, int]  # of the RIS

    @cached_property
    def levels(self) -> RealArray:
        """The energy of each direction over the mean. A part that all patterns share does not count in that mean."""
        energies = power(self.sequences).sum(axis=0)
        varying = energies.mean() - len(self.sequences) * power(self.sequences.mean(axis=0)).mean()
        return np.asarray(energies / (varying if varying > 1e-4 * energies.mean() else energies.mean()))

    @cached_property
    def is_even(self) -> bool:
        """Whether the levels vary about as little as those of random patterns, whose variance is 1/T."""
        return bool(self.levels.var() * len(self.sequences) < _EVEN_VARIANCE)

    @cached_property
    def blind_share(self) -> float:
        """The share of the directions that get almost no energy, and less than random patterns would give them."""
        by_chance = compute_noise_quantile(len(self.sequences), 1 - _CHANCE) ** 2  # real patterns vary more
        return float(np.mean(self.levels < min(_BLIND_LEVEL, by_chance)))

    @cached_property
    def confused_share(self) -> float:
        """The share of the directions whose sequence is nearly that of a distant one, beyond what chance allows."""
        seen = np.flatnonzero(self.levels >= _BLIND_LEVEL)
        probes = np.random.default_rng(0).permutation(len(seen))[: _PROBES // 12 if self.is_even else _PROBES]
        varying = self.sequences - self.sequences.mean(axis=0)
        energies = np.vecdot(varying.T, varying.T).real[seen] + 1e-12
        overlaps = power(varying[:, seen[probes]].conj().T @ varying)[:, seen] / np.outer(energies[probes], energies)
        by_chance = compute_share_threshold(len(varying) // 2, _CHANCE / len(seen))
        first, second = np.nonzero(overlaps > max(_ALIKE, by_chance))
        steps = compute_grid_cosines(get_fine_grid(self.shape), seen)
        gaps = (steps[probes[first]] - steps[second] + 1) % 2 - 1
        is_distant = (np.abs(gaps) * self.shape > 3).any(axis=1)  # a beam is 2 / side wide
        return len(set(first[is_distant])) / len(probes) * len(seen) / len(self.levels)

    @property
    def poor_share(self) -> float:
        return self.blind_share + self.confused_share

    @property
    def is_poor(self) -> bool:
        return self.poor_share > _NOTABLE_SHARE


def measure_coverage(training: Array, shape: tuple[int, int]) -> Coverage:
    """Return the coverage of the patterns Γ, (N, T), on a RIS of the given ``shape``."""
    rows = (training.conj().T / np.abs(training).max()).astype(np.complex64)
    return Coverage(compute_spectrum(rows, shape, get_fine_grid(shape)), shape)


def list_training_warnings(observation: Observation, expected_nmse: float | None) -> tuple[str, ...]:
    """Warn of poor patterns. A method that expects a good NMSE has allowed for them, unless they are very poor."""
    is_reassured = expected_nmse is not None and expected_nmse <= DOUBTFUL_NMSE
    trainings = observation.Gamma.reshape(-1, *observation.Gamma.shape[-2:])
    if (trainings == trainings[0]).all():
        trainings = trainings[:1]
    elements, pilots = trainings.shape[1:]
    limit = max(_NOTABLE_SHARE, _SEVERE_SHARE * (pilots / elements) ** 2 if is_reassured else 0)
    return merge_warnings([_judge(one, observation.ris_shape, limit) for one in trainings], "users")


def _judge(training: Array, shape: tuple[int, int], limit: float) -> tuple[str, ...]:
    enough = min(_ENOUGH_PATTERNS, min(training.shape) // 2 + 1)
    # The first patterns usually have full rank, which needs only a small SVD.
    if np.linalg.matrix_rank(training[:, :enough]) < enough and (rank := np.linalg.matrix_rank(training)) < enough:
        return (
            f"Gamma has rank {rank} over {training.shape[1]} pilots, so an estimate that fits Y may still be far from "
            "the channel. Change the RIS pattern from pilot to pilot.",
        )
    coverage = measure_coverage(training, shape)
    if coverage.poor_share <= limit:
        return ()
    faults = []
    if coverage.blind_share > 0.01:
        faults.append(f"is nearly blind to {coverage.blind_share:.0%} of the directions")
    if coverage.confused_share > 0.01:
        faults.append(f"confuses {coverage.confused_share:.0%} of the directions with others")
    return (f"The training {' and '.join(faults)}. Any method may miss or misplace a path there. {_CURE}",)
