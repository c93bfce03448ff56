"""This module fits curved waves to amplitudes. Every function works on a batch of C fits, to save Python's overhead.

The R rows are the antennas of all K subcarriers. A fit has L waves, each with P parameters.

Notes
-----
The solver is Levenberg-Marquardt with Gaussian priors. The gains of a row meet those of another row only through the
waves, so a Schur complement removes them. The score is Laplace's approximation of −ln(evidence).
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hybridris.estimators.gridless.model.terms import Polynomial
from hybridris.types import Array, ComplexArray, RealArray, power

LEAST_NOISE = 1e-12  # of the mean power. It keeps the score finite on readings without noise.
_PHASE_STIFFNESS = 1e6  # times that of the prior. It adds the same constant to every score.
_SETTLED = 0.02  # nats. A batch has converged when no step gains more.


@dataclass(frozen=True, eq=False)
class Readings:
    """A Readings object holds the data at a standard scale, and the priors that follow from them."""

    amplitudes: RealArray  # (R, T), at unit mean power
    training: Array  # Γ less its mean pattern, (N, T), with columns of unit mean energy
    scales: RealArray  # f/f_c, (K,)
    phase: Polynomial

    @cached_property
    def gain_precisions(self) -> RealArray:
        """The prior precisions of the real and imaginary parts of d and of any g, (R, 2)."""
        variances = np.column_stack([power(self.amplitudes).mean(axis=1), 2 * self.amplitudes.var(axis=1)])
        return 2 / np.maximum(variances, LEAST_NOISE)

    @cached_property
    def wave_precisions(self) -> RealArray:
        """The prior precisions of θ, (P,). A direction is uniform, so it has the Gaussian of the same density."""
        return np.concatenate([np.pi / 2 / self.phase.units**2, self.phase.precisions[len(self.phase.axes) :]])

    def make_waves(self, waves: RealArray) -> ComplexArray:
        """Return a(θ) on each subcarrier, (C, K, L, N), for ``waves`` (C, L, P)."""
        return np.exp(1j * self.scales[:, None, None] * (waves @ self.phase.functions.imag)[:, None])

    def apply_training(self, values: ComplexArray) -> ComplexArray:
        """Return ``values`` (…, N) times the training, (…, T)."""
        rows = values.reshape(-1, values.shape[-1])
        if np.iscomplexobj(self.training):
            products = rows @ self.training
        else:  # real arithmetic halves the work
            products = (self.training.T @ np.ascontiguousarray(rows.T).view(np.float64)).view(np.complex128).T
        return products.reshape(*values.shape[:-1], self.training.shape[1])

    def combine(self, gains: ComplexArray, values: ComplexArray) -> ComplexArray:
        """Return the sum over the waves of ``gains`` (C, R, L) times ``values`` (C, K, L, X), as (C, R, X)."""
        by_subcarrier = gains.reshape(len(gains), len(self.scales), gains.shape[1] // len(self.scales), gains.shape[2])
        return (by_subcarrier @ values).reshape(*gains.shape[:2], values.shape[-1])


@dataclass(frozen=True, eq=False)
class Fits:
    """A Fits object is a batch of fits that have the same number of waves."""

    waves: RealArray  # θ, (C, L, P)
    gains: ComplexArray  # d and then each g, (C, R, 1 + L)
    noises: RealArray  # the variance of an amplitude, (C,)
    scores: RealArray  # (C,)

    def __len__(self) -> int:
        return len(self.waves)

    def take(self, index: Array | slice) -> "Fits":
        return Fits(*(getattr(self, field.name)[index] for field in fields(self)))

    def average(self, weights: RealArray) -> "Fits":
        """Return a batch of one fit, which is the weighted mean of these."""
        return Fits(*(np.tensordot(weights[None], getattr(self, field.name), 1) for field in fields(self)))

    def move(self, step: "Step") -> "Fits":
        return replace(self, waves=self.waves + step.waves, gains=self.gains + step.gains)


class Linearised(NamedTuple):
    """A Linearised holds the residual and the Jacobian of the amplitudes."""

    residual: RealArray  # (C, R, T)
    by_waves: RealArray  # (C, R, T, L·P)
    by_gains: RealArray  # (C, R, T, 2 + 2L)


class Step(NamedTuple):
    """A Step is the solution of the Gauss-Newton equations."""

    waves: RealArray
    gains: ComplexArray
    decreases: RealArray  # of the costs, as the step predicts them
    penalties: RealArray  # the log-determinant penalties, which turn a cost into a score


def compute_channels(data: Readings, fits: Fits) -> ComplexArray:
    """Return the sum of the waves, (C, R, N)."""
    return data.combine(fits.gains[..., 1:], data.make_waves(fits.waves))


def compute_fields(data: Readings, fits: Fits) -> ComplexArray:
    """Return the complex signals whose magnitudes were read, (C, R, T)."""
    return fits.gains[..., :1] + data.combine(fits.gains[..., 1:], data.apply_training(data.make_waves(fits.waves)))


def compare_amplitudes(data: Readings, fields: ComplexArray, noises: RealArray) -> tuple[RealArray, ComplexArray]:
    """Return the residual, and the factors u for which a small change δ of ``fields`` adds Re(u δ) to an amplitude.

    The noise in quadrature lifts the mean of a small amplitude, which also makes the model smooth at zero.
    """
    expected = np.sqrt(power(fields) + noises[:, None, None])
    return data.amplitudes - expected, fields.conj() / expected


def linearise(data: Readings, fits: Fits, rest: ComplexArray | float = 0.0) -> tuple[Linearised, ComplexArray]:
    """Linearise the amplitudes, and return their factors u too. ``rest`` (R, T) is added to the signal."""
    (count, paths, width), (rows, pilots) = fits.waves.shape, data.amplitudes.shape
    waves, slopes = data.make_waves(fits.waves), np.vstack([np.ones(len(data.training)), data.phase.functions])
    sequences = data.apply_training(waves[..., None, :] * slopes)  # (C, K, L, 1 + P, T)
    signal = fits.gains[..., :1] + data.combine(fits.gains[..., 1:], sequences[..., 0, :]) + rest
    residual, factors = compare_amplitudes(data, signal, fits.noises)
    sequences[..., 1:, :] *= data.scales[:, None, None, None]
    sequences = sequences.repeat(rows // len(data.scales), axis=1) * factors[:, :, None, None]
    by_waves = (sequences[..., 1:, :] * fits.gains[..., 1:, None, None]).real.reshape(
        count, rows, paths * width, pilots
    )
    by_gains = np.concatenate([factors[..., None], sequences[..., 0, :].mT], axis=-1).conj()
    return Linearised(residual, by_waves.mT, np.ascontiguousarray(by_gains).view(np.float64)), factors


def _list_priors(data: Readings, fits: Fits) -> tuple[RealArray, RealArray, RealArray, RealArray]:
    """Return the precisions and the distances from the prior means: of θ, (L·P,), and of the gains, (R, 2 + 2L)."""
    count, paths, width = fits.waves.shape
    offsets = fits.waves - data.phase.means
    offsets[..., : len(data.phase.axes)] = 0
    gain_precisions = data.gain_precisions.repeat([2, 2 * paths], axis=1)
    gains = np.ascontiguousarray(fits.gains).view(np.float64)
    return np.tile(data.wave_precisions, paths), offsets.reshape(count, paths * width), gain_precisions, gains


def measure_costs(data: Readings, fits: Fits, residual: RealArray) -> RealArray:
    """Return −ln(likelihood × prior), less a constant."""
    wave_precisions, offsets, gain_precisions, gains = _list_priors(data, fits)
    misfits = (residual**2).sum(axis=(1, 2)) / fits.noises + data.amplitudes.size * np.log(fits.noises)
    return np.asarray(misfits + offsets**2 @ wave_precisions + (gains**2 * gain_precisions).sum(axis=(1, 2))) / 2


def solve(data: Readings, fits: Fits, linear: Linearised, dampings: RealArray | float = 0.0) -> Step:
    """Solve the Gauss-Newton equations of each fit."""
    wave_precisions, offsets, gain_precisions, gains = _list_priors(data, fits)
    roots, stiffening = np.sqrt(fits.noises)[:, None, None, None], 1 + np.reshape(dampings, (-1, 1))
    by_waves, by_gains, residual = linear.by_waves / roots, linear.by_gains / roots, linear.residual[..., None] / roots
    own, cross, shared = by_gains.mT @ by_gains, by_gains.mT @ by_waves, (by_waves.mT @ by_waves).sum(axis=1)
    for matrices, precisions, factors in (
        (own, gain_precisions, stiffening[..., None]),
        (shared, wave_precisions, stiffening),
    ):
        diagonal = np.einsum("...ii->...i", matrices)
        diagonal[:] = (diagonal * (1 + LEAST_NOISE) + precisions) * factors
    # No reading changes with the phase of a row, so a step along it would be huge. This stiffens that direction.
    turning = gain_precisions * (1j * fits.gains).view(np.float64)
    lengths = np.vecdot(turning, turning / gain_precisions)[..., None, None] + LEAST_NOISE
    own += _PHASE_STIFFNESS * turning[..., None] * turning[..., None, :] / lengths
    gain_descent = by_gains.mT @ residual - (gain_precisions * gains)[..., None]
    wave_descent = (by_waves.mT @ residual).sum(axis=1) - (wave_precisions * offsets)[..., None]
    solved = np.linalg.solve(own, np.concatenate([gain_descent, cross], axis=-1))
    removed = (cross.mT @ solved).sum(axis=1)
    shared -= removed[..., 1:]
    wave_steps = np.linalg.solve(shared, wave_descent - removed[..., :1])
    gain_steps = solved[..., :1] - solved[..., 1:] @ wave_steps[:, None]
    decreases = (gain_steps * gain_descent).sum(axis=(1, 2, 3)) + (wave_steps * wave_descent).sum(axis=(1, 2))
    volumes = np.linalg.slogdet(own)[1].sum(axis=1) + np.linalg.slogdet(shared)[1]
    volumes -= np.log(gain_precisions).sum() + np.log(wave_precisions).sum()
    gain_steps = np.ascontiguousarray(gain_steps[..., 0]).view(np.complex128)
    return Step(wave_steps.reshape(fits.waves.shape), gain_steps, decreases / 2, volumes / 2)


def count_spare_readings(data: Readings, paths: int) -> int:
    """Return the number of readings less that of the parameters. The phase of a row is not among them."""
    return data.amplitudes.size - len(data.amplitudes) * (1 + 2 * paths) - paths * len(data.phase.labels)


def refine(data: Readings, fits: Fits, steps: int) -> Fits:
    """Improve each fit and its noise for at most so many ``steps``, and return them with their scores."""
    spare, dampings = max(count_spare_readings(data, fits.waves.shape[1]), 1), np.full(len(fits), 0.01)
    residual = compare_amplitudes(data, compute_fields(data, fits), fits.noises)[0]
    for _ in range(steps):
        fits = replace(fits, noises=np.maximum((residual**2).sum(axis=(1, 2)) / spare, LEAST_NOISE))
        linear, _ = linearise(data, fits)
        step = solve(data, fits, linear, dampings)
        moved = fits.move(step)
        residual = compare_amplitudes(data, compute_fields(data, moved), fits.noises)[0]
        gained = measure_costs(data, fits, linear.residual) - measure_costs(data, moved, residual)
        is_better = (gained > 0)[:, None, None]
        fits = fits.move(step._replace(waves=step.waves * is_better, gains=step.gains * is_better))
        residual = np.where(is_better, residual, linear.residual)
        dampings *= np.where(gained > 0, 0.2, 10)
        if np.abs(gained).max() < _SETTLED:
            break
    linear, _ = linearise(data, fits)
    return replace(fits, scores=measure_costs(data, fits, linear.residual) + solve(data, fits, linear).penalties)
