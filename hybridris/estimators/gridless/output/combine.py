"""The final channel. A path near the threshold may or may not be real, so it enters at about the odds that it is.

Ridge regression, as the candidate for a channel that has no paths, or for the part of one that has none.

Notes
-----
With G Gaussian and white over the elements, each row of Y has covariance v ΓᴴΓ + σ²I, which is diagonal in the
singular vectors of Γ. The variances v may differ between some BS directions and the rest. All are learnt from the
evidence, which tells v from σ² by the spread of the singular values, and by the pilots beyond N.

Reasons to distrust a fit, in words.

From the fits of one user to that user's channel: their mean, or ridge regression if that has more evidence.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.estimators.gridless.effects import diffuse, direct, wavefront
from hybridris.estimators.gridless.effects.registry import UNSTRUCTURED, sizes_of, sure_sizes
from hybridris.estimators.gridless.effects.ris_errors import RisPhases
from hybridris.estimators.gridless.model.fit import NOISE_FLOOR, Fit, best_of
from hybridris.estimators.gridless.proposals.paths import propose_link_paths, propose_user_paths
from hybridris.estimators.gridless.search.steps import is_well_resolved, residual_is_noise
from hybridris.estimators.gridless.solver import refine
from hybridris.estimators.symptoms import CHECK_GEOMETRY, DOUBTFUL_NMSE
from hybridris.types import Array, ComplexArray, RealArray, energy, power

TEMPERATURE = 1.5  # the score is only roughly a log evidence, so its odds are softened
SPAN = 8.0  # a fit that scores this much worse has no weight to speak of
UNLIKELY = 12.0  # a further path that promises to cost more is not tried
FAINT = 7.0  # the same beside a clear fit, where such a path is one of the noise's many peaks
LEAST_WEIGHT = 1e-3
RICH = 12  # paths
SHRINK = 2.0  # the energy, in noise powers, at which a path is halved


def average_channels(fits: list[Fit]) -> ComplexArray:
    """The mean of the best of ``fits`` and of its rivals, each weighted by its score.

    The rivals of a simple fit have one path more or less. Those of a rich one are the other ``fits``, and its score is
    uncertain by about as much for each path.
    """
    fit = best_of(*fits)
    if not len(fit.user):
        return fit.channel()
    if fit.grows or RisPhases.name in fit.blocks or (len(fits) > 1 and len(fit.gains) > RICH):
        return _mean(list(dict.fromkeys(fits)), TEMPERATURE * len(fit.gains))
    fit = wavefront.completed(fit)
    moves = propose_user_paths(fit, 3) + (propose_link_paths(fit, 3) if not fit.known else [])
    in_doubt = not is_well_resolved(fit)
    others = [move.apply() for move in moves if move.predicted > -(UNLIKELY if in_doubt else FAINT)]
    if in_doubt and len(fit.user) > 1:
        others.append(fit.with_paths(user=fit.user.without(int(np.abs(fit.user.gains).argmin()))))
    if in_doubt and len(fit.link) > 1 and not fit.known:
        others.append(fit.with_paths(link=fit.link.without(int(np.abs(fit.link.gains).argmin()))))
    return _mean([fit, *(refine(other, beat=fit.score + SPAN) for other in others)], TEMPERATURE)


def _mean(fits: list[Fit], temperature: float) -> ComplexArray:
    scores = np.array([one.score for one in fits])
    weights = np.exp((scores.min() - scores) / temperature)
    heavy = np.flatnonzero(weights > LEAST_WEIGHT)
    first, *others = heavy
    total = weights[first] * _shrunk(fits[first])
    for index in others:
        total += weights[index] * _shrunk(fits[index])
    return total / weights[heavy].sum()


def _shrunk(fit: Fit) -> ComplexArray:
    """Each parameter of a path fits some noise too, so a weak path is scaled down as a Wiener filter would."""
    pairs = zip(fit.strengths, (fit.link, fit.user), strict=True)
    link, user = (1 - SHRINK / (strengths * power(paths.at_ris[0]).mean(axis=1) + SHRINK) for strengths, paths in pairs)
    link[: fit.known] = 1
    return fit.with_paths(
        fit.link.with_gains(link * fit.link.gains), fit.user.with_gains(user * fit.user.gains)
    ).channel()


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


WARN_CHANCE = 1e-5  # that pure noise is taken for a misfit
WARN_LOAD = 0.4  # parameters for each number measured, beyond which wrong paths fit as well as right ones
PATHS_A_PILOT = 2  # with very few pilots on a band, more than these have been wrong, whatever their load
WARN_SHARE = 1e-3  # of the signal energy; a smaller misfit is not worth a warning
WIDE_SHARE = 0.02  # the same for a misfit that is spread over all BS directions, and so is measured more roughly


def load(fit: Fit) -> float:
    """Real parameters of the paths, over the real numbers that Y holds in the directions of the RIS-BS paths."""
    strengths = np.linalg.svd(fit.steering[0], compute_uv=False)
    directions = max(int(np.sum(strengths > 0.1 * strengths.max(initial=0))), 1)
    return int(fit.user.live.sum() + fit.link.live[fit.known :].sum()) / (2 * fit.data.snapshots * directions)


def parameters(fit: Fit) -> float:
    """The real parameters of the paths, with this user's share of the link's."""
    return int(fit.user.live.sum()) + int(fit.link.live.sum()) / fit.data.users


def _is_overloaded(fit: Fit) -> bool:
    is_crowded = fit.data.leans_on_band and len(fit.gains) - fit.known > PATHS_A_PILOT * fit.data.pilots
    return is_crowded or load(fit) > WARN_LOAD


def is_capped(fit: Fit) -> bool:
    return max(len(fit.link) - fit.known, len(fit.user)) >= fit.most_paths


def expected_error(fit: Fit) -> float:
    """About the NMSE, as a ratio, if the model is right: what the pilots leave open, and the noise that is fitted."""
    signal = energy(fit.conditions.received - fit.residual)
    error = parameters(fit) / 2 * fit.noise / (max(signal, 1e-300) * max(1 - load(fit), 0.1))
    for name, scale in ((diffuse.Diffuse.name, energy(fit.user_channel)), (RisPhases.name, fit.data.surface.elements)):
        if name in fit.conditions.acting and (posterior := fit.conditions.acting[name].posterior) is not None:
            error += float(posterior.sum()) / scale
    return error


def too_open(error: float) -> str:
    return f"the pilots leave much of the channel open: expect an NMSE near {10 * np.log10(min(error, 1)):.0f} dB"


def _further_causes(fit: Fit) -> str:
    band, causes = fit.data.band, ""
    if not band.is_narrow:
        causes += ", frequencies_hz" if band.repeats else ", frequencies_hz and delay_window_s"
    return causes + ", and that the users share one link" * fit.data.shares_link


def list_warnings(fit: Fit) -> list[str]:
    rest, found = max(fit.leftover(WARN_CHANCE), fit.misfit * (fit.misfit > WIDE_SHARE)), []
    if not len(fit.user):
        found.append("no path stands out from the noise, so the estimate is zero")
    if rest > WARN_SHARE:
        causes = "the link may be out of date; otherwise " if fit.data.belief else ""
        found.append(
            f"the path model does not fit: about {rest:.1%} of the signal is unexplained; {causes}"
            f"{CHECK_GEOMETRY}{_further_causes(fit)}, or use more pilots"
        )
    if is_capped(fit):
        found.append("the search reached max_paths, so the channel may not consist of a few paths")
    elif _is_overloaded(fit):
        found.append(f"{len(fit.gains)} paths are too many to trust from so few pilots")
    elif len(fit.user) and (error := expected_error(fit)) > DOUBTFUL_NMSE:
        found.append(f"{too_open(error)}; use more pilots, or {CHECK_GEOMETRY}")
    return found


@dataclass(frozen=True, eq=False)
class UserEstimate:
    """In the units of the fit."""

    fit: Fit  # whose paths the channel follows; it has none if all was left to ridge regression
    noise: float
    direct: ComplexArray | None  # (K, M)
    departures: dict[str, float]
    warnings: tuple[str, ...]
    converged: bool


def combine_fits(fits: list[Fit]) -> tuple[ComplexArray, UserEstimate]:
    """The channel, (K, M, N), and all else that is to be said of it."""
    best = best_of(*fits)
    rest = _unstructured(best)
    fit = best if rest is None else rest.base
    channel = average_channels(fits) if fit is best else fit.channel()
    departures = sure_sizes(fits) if fit is best else sizes_of(fit)
    noise = energy(fit.residual) / max(fit.conditions.samples - parameters(fit) / 2, 1)
    warnings = list_warnings(fit) if rest is None else _ridge_doubts(rest)
    if rest is not None:
        departures[UNSTRUCTURED] = rest.power / (rest.power + energy(fit.channel()))
        channel, noise = channel + rest.added, rest.noise
    steady = direct.direct_of(fit, channel) if direct.Direct.name in fit.blocks else None
    return channel, UserEstimate(
        fit, noise, steady, departures, tuple(warnings), not is_capped(fit) and not fit.data.spent
    )


def _unstructured(fit: Fit) -> Ridge | None:
    """Ridge regression, beside the best paths or in their place, if it has more evidence than they have alone."""
    rivals = []
    if len(fit.user) and follows_training(fit):
        rivals.append(ridge(fit))
    if rivals or fit.grows or not residual_is_noise(fit) or load(fit) > WARN_LOAD / 2:
        directions, strengths, _ = np.linalg.svd(fit.beams.mT @ fit.sequences, full_matrices=False)
        rank = int(np.sum((strengths**2).mean(axis=0) > fit.noise * fit.data.pilots / 4))
        steadied = fit.emptied().with_blocks(one for one in fit.data.initialise if one.axis is None)
        rivals += [ridge(steadied, directions[:, :, :count]) for count in {0, rank}]
    rivals = [one for one in rivals if one.power > 0]  # none is left where a direct path is all of Y
    # Rays pay less for being expected, which is no advantage over a model without any.
    scores = [one.score + (fit.discount if one.base is fit else 0) for one in rivals]
    return rivals[int(np.argmin(scores))] if rivals and min(scores) < fit.score + fit.discount else None


def _ridge_doubts(rest: Ridge) -> list[str]:
    error = rest.error / (rest.power + energy(rest.base.channel()))
    advice = f"{CHECK_GEOMETRY}, or use more pilots"
    if not len(rest.base.user):
        return [f"the path model does not fit, so this is ridge regression; {too_open(error)}; {advice}"]
    return [f"part of the channel follows no paths, and {too_open(error)}; {advice}"] * (error > DOUBTFUL_NMSE)
