"""This module adds the white rest e to the best fits of waves, and averages them by their evidence.

Notes
-----
Linearised, e adds Re(u eᵀγ_t) to each amplitude, which is Gaussian noise with a known covariance. Whitening that noise
leaves the equations of the waves alone, and the evidence chooses the variance of e. The expected error is the mean
error of those same equations on simulated noise, plus the spread between the fits.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hybridris.channel.paths import draw_complex_normal
from hybridris.estimators.power_fit.model import (
    LEAST_NOISE,
    Fits,
    Linearised,
    Readings,
    Step,
    compare_amplitudes,
    compute_channels,
    compute_fields,
    count_spare_readings,
    linearise,
    measure_costs,
    solve,
)
from hybridris.types import ComplexArray, RealArray, align_phases, energy

_REST_RATIOS = np.geomspace(0.1, 1e3, 9)  # the variance of one part of an entry of e, over that of an amplitude
_MAX_ROUNDS = 12  # of linearising anew
_HOPELESS = 10.0  # nats behind the best score, at which a fit gets no further round
_DRAWS = 8  # of simulated noise
_RUNNERS_UP = 3  # further fits with the best number of waves


class Posterior(NamedTuple):
    """A Posterior holds the channel and the static path at the standard scale, and what is known of their error."""

    channel: ComplexArray  # (R, N)
    static: ComplexArray  # (R,)
    error: float  # the expected energy of the error of the channel
    noise: float  # the variance of an amplitude
    score: float
    redundancy: float  # by how many nats the score is too high, because the rows repeat each other
    paths: int


class _Solution(NamedTuple):
    step: Step
    rests: ComplexArray  # the posterior mean of e, (C, R, N)
    misfits: RealArray  # the energy of the whitened residual after the step, (C,)
    scores: RealArray


class _Rest:
    """A _Rest is the linear map from e to the amplitudes, with the eigenvectors of the covariance that it adds."""

    def __init__(self, data: Readings, factors: ComplexArray) -> None:
        self.data = data
        self.map = np.ascontiguousarray((factors[..., None] * data.training.T).conj()).view(np.float64)  # (R, T, 2N)
        if self.map.shape[1] <= self.map.shape[2]:
            variances, self.basis = np.linalg.eigh(self.map @ self.map.mT)
        else:
            self.basis, values, _ = np.linalg.svd(self.map, full_matrices=False)
            variances = values**2
        self.variances = np.maximum(variances, 0)

    def _weigh(self, values: RealArray, ratios: RealArray, exponent: float) -> RealArray:
        """Multiply ``values`` (C, R, T, X) by a power of the covariance I + ratio · map mapᵀ."""
        changes = (1 + ratios[:, None, None] * self.variances) ** exponent - 1
        return np.asarray(values + self.basis @ (changes[..., None] * (self.basis.mT @ values)))

    def solve(self, fits: Fits, linear: Linearised, ratios: RealArray) -> _Solution:
        """Solve the linear problem of each of C fits, whose e has that fit's entry of ``ratios``."""
        residual, by_waves, by_gains = linear.residual[..., None], linear.by_waves, linear.by_gains
        parts = [self._weigh(part, ratios, -0.5) for part in (residual, by_waves, by_gains)]
        white = Linearised(parts[0][..., 0], *parts[1:])
        step = solve(self.data, fits, white)
        left = residual - by_waves @ step.waves.reshape(len(fits), 1, by_waves.shape[-1], 1)
        left -= by_gains @ step.gains.view(np.float64)[..., None]
        weighted = self._weigh(left, ratios, -1)
        rests = np.ascontiguousarray(ratios[:, None, None] * (self.map.mT @ weighted)[..., 0]).view(np.complex128)
        volumes = np.log1p(ratios[:, None, None] * self.variances).sum(axis=(1, 2)) / 2
        scores = measure_costs(self.data, fits, white.residual) - step.decreases + step.penalties + volumes
        return _Solution(step, rests, (left * weighted).sum(axis=(1, 2, 3)), scores)


def _measure_redundancy(residual: RealArray) -> float:
    """Return the evidence in nats that the rows of ``residual`` (R, T) share a few sequences, by probabilistic PCA.

    The score takes the rows to be independent. But antennas behind one RIS-BS path all read the same, and false waves
    that happen to fit one of them would otherwise count once for each.
    """
    (rows, pilots), best = residual.shape, 0.0
    variances = np.linalg.svd(residual, compute_uv=False) ** 2 + LEAST_NOISE
    for rank in range(1, min(rows, pilots // 4)):
        volume = np.log(variances[:rank]).sum() + (rows - rank) * np.log(variances[rank:].sum() / (rows - rank))
        parameters = rank * (rows - (rank - 1) / 2)
        gain = pilots * (rows * np.log(variances.sum() / rows) - volume) - parameters * np.log(pilots)
        best = max(best, float(gain) / 2)
    return best


def _add_rest(data: Readings, fit: Fits, score_to_beat: float) -> Posterior:
    """Fit the waves of one fit together with e."""
    paths, count = fit.waves.shape[1], len(_REST_RATIOS)
    spare = max(count_spare_readings(data, paths), 1)
    rest = np.zeros((len(data.amplitudes), len(data.training)), complex)
    redundancy = _measure_redundancy(compare_amplitudes(data, compute_fields(data, fit), fit.noises)[0][0])
    for _ in range(_MAX_ROUNDS):
        signal = data.apply_training(rest)
        linear, factors = linearise(data, fit, signal)
        linear = linear._replace(residual=linear.residual + (factors * signal).real)
        model, fits = _Rest(data, factors[0]), fit.take(np.zeros(count, int))
        fits = replace(fits, noises=np.maximum(model.solve(fits, linear, _REST_RATIOS).misfits / spare, LEAST_NOISE))
        step, rests, _, scores = model.solve(fits, linear, _REST_RATIOS)
        weights = softmax(-scores)
        # Whole steps would swing, since a small signal changes its phase quickly.
        moved = fits.move(step._replace(waves=step.waves / 2, gains=step.gains / 2))
        change = (np.tensordot(weights, rests, 1) - rest) / 2
        rest += change
        fit = moved.average(weights)
        score = float(scores.min() + np.log(weights.max())) - math.lgamma(paths + 1)  # the waves may be in any order
        if score > score_to_beat + _HOPELESS or energy(data.apply_training(change)) < fit.noises[0]:
            break
    channel = compute_channels(data, fit)[0] + rest
    drawn = np.searchsorted(np.cumsum(weights), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    starts = replace(fit.take(np.zeros(_DRAWS, int)), noises=fits.noises[drawn])
    error = _simulate_error(model, starts, linear, _REST_RATIOS[drawn], channel)
    return Posterior(channel, fit.gains[0, :, 0], error, float(fit.noises[0]), score, redundancy, paths)


def _simulate_error(model: _Rest, fits: Fits, linear: Linearised, ratios: RealArray, channel: ComplexArray) -> float:
    """Return the mean energy of the error that a random e and random noise cause in ``channel`` (R, N)."""
    data, rng, deviations = model.data, np.random.default_rng(0), np.sqrt(fits.noises)[:, None, None]
    rests = deviations * np.sqrt(2 * ratios)[:, None, None] * draw_complex_normal(rng, len(fits), *channel.shape)
    residual = (model.map @ rests.view(np.float64)[..., None])[..., 0]
    residual += deviations * rng.standard_normal(residual.shape)
    found, unmoved = (model.solve(fits, linear._replace(residual=one), ratios) for one in (residual, 0 * residual))
    truths = compute_channels(data, fits.move(unmoved.step)) + unmoved.rests + rests
    estimates = compute_channels(data, fits.move(found.step)) + found.rests
    return energy(align_phases(estimates, truths) * estimates - truths) / len(fits)


def combine_fits(data: Readings, found: list[Fits]) -> Posterior:
    """Return the posterior mean over the best fit of each size in ``found``, and over the rivals of the best of all."""
    best = min(found, key=lambda fits: fits.scores[0])
    finalists = [fits.take(slice(1)) for fits in found]
    finalists += [best.take(slice(index, index + 1)) for index in range(1, min(len(best), 1 + _RUNNERS_UP))]
    posteriors: list[Posterior] = []
    for fit in sorted(finalists, key=lambda fit: fit.scores[0]):
        posteriors.append(_add_rest(data, fit, min((one.score for one in posteriors), default=np.inf)))
    scores = np.array([one.score for one in posteriors])
    weights, leader = softmax(-scores), posteriors[scores.argmin()]
    # Rows that repeat each other are reason for doubt. But they do not make another fit more useful than the best.
    cautious_weights = softmax([one.redundancy for one in posteriors] - scores)
    reference, aligned = np.column_stack([leader.channel, leader.static]), []
    for one in posteriors:
        joined = np.column_stack([one.channel, one.static])
        # With real patterns, the conjugate gives the same powers.
        forms = [joined] if np.iscomplexobj(data.training) else [joined, joined.conj()]
        forms = [form * align_phases(form, reference) for form in forms]
        aligned.append(min(forms, key=lambda form: energy(form - reference)))
    mean = np.tensordot(weights, aligned, 1)
    errors = [one.error + energy((own - mean)[:, :-1]) for one, own in zip(posteriors, aligned, strict=True)]
    error, noise = float(cautious_weights @ errors), float(weights @ [one.noise for one in posteriors])
    return leader._replace(channel=mean[:, :-1], static=mean[:, -1], error=error, noise=noise)
