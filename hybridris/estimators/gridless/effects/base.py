"""This module defines what an effect offers to the search, and the tests that several effects share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.forward import Columns, compute_column_energies, correlate, estimate_redundancy
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.terms import Term
from hybridris.estimators.gridless.proposals.angles import find_link
from hybridris.estimators.gridless.proposals.paths import propose_first_paths, propose_user_paths
from hybridris.estimators.gridless.search import tuning
from hybridris.estimators.gridless.search.diagnosis import is_overfitted
from hybridris.types import energy, power

MOST_VALUES = 2048  # of one nuisance. A batch step holds several square matrices of this side.
LEAD = 1.5  # the factor by which the evidence for an effect must beat that for what could imitate it (partly_lit)
_VARIANCES = np.geomspace(0.05, 1e7, 24)[:, None]  # the priors that are tried, in variances of a value measured alone

Proposer = Callable[[Fit], Iterable[Proposal]]


def _propose_nothing(fit: Fit) -> Iterable[Proposal]:
    return ()


def _leave_as_is(fit: Fit) -> Fit:
    return fit


@dataclass(frozen=True)
class Effect:
    """An Effect extends the model by a ``Nuisance`` of the fit, or by a ``Term`` of its paths. Every field is optional.

    Attributes
    ----------
    initialise
        Add to a fit with no paths what must be known before any path can be found.
    propose
        Propose to switch the effect on, with the decrease of the score that the residual predicts.
    reshape
        Propose other terms for the paths. These compete with a further path in a greedy step.
    update
        Search for the parameters that have no derivatives. This follows each Gauss-Newton step of a batch.
    restart
        Propose starts for a new search, if the data show that the effect has misled the first one.
    fall_back
        Propose starts for which the data give no evidence. They are tried when all else has failed.
    simplify
        Propose the fit without the effect, where it may only imitate something else.
    report
        Return its sizes in one user's fit, under the scenario keys that simulate them.
    phrases
        For each of those keys, a function that puts the size into words.
    hardware, link_terms
        What a saved link may hold of it: kinds of nuisance, and the terms for the shapes of the RIS and the BS.
    common
        Nuisances with no values that real links have about as often as not. Where the evidence is weak, the final mean
        includes fits with and without them, at even odds.
    is_shared
        Whether ``propose`` and ``simplify`` take a fit of several users too. ``update`` always does.
    order
        Effects with a lower number initialise and restart first.
    """

    initialise: Callable[[Fit], Fit] = _leave_as_is
    propose: Proposer = _propose_nothing
    reshape: Proposer = _propose_nothing
    update: Callable[[Fit], Fit] = _leave_as_is
    restart: Proposer = _propose_nothing
    fall_back: Proposer = _propose_nothing
    simplify: Proposer = _propose_nothing
    report: Callable[[Fit], dict[str, float]] = lambda fit: {}
    phrases: Mapping[str, Callable[[float], str]] = field(default_factory=dict)
    hardware: tuple[type[Nuisance], ...] = ()
    link_terms: Callable[[tuple[int, int], tuple[int, int]], Iterable[Term]] = lambda ris_shape, bs_shape: ()
    common: tuple[Nuisance, ...] = ()
    is_shared: bool = False
    order: int = 50


def propose_nuisance(fit: Fit, nuisance: Nuisance, columns: Columns | None = None) -> list[Proposal]:
    """Propose a ``nuisance``, given at zero, with the common prior variance that has most evidence in the residuals.

    This is a score test. It takes the ``columns`` as orthogonal, and then allows for how far they are from that.
    """
    is_too_large = nuisance.weight == 1 and len(nuisance.values) > MOST_VALUES  # complex ones set their own limits
    if nuisance.name in fit.nuisances or (nuisance.hardware and fit.problem.holds_link) or is_too_large:
        return []
    pairs, weight = [(user, columns or nuisance.make_columns(user)) for user in fit.users], nuisance.weight
    matches = np.sum([correlate(user, own) / user.noise for user, own in pairs], axis=0)
    energies = np.sum([compute_column_energies(user, own) / user.noise for user, own in pairs], axis=0)
    information = energies * (2 / weight)
    if not information.any():
        return []
    gradients = power(2 * matches.real if weight == 1 else matches)
    overlap = 1 + (estimate_redundancy(*pairs[0], weight) - 1) / len(pairs)
    variances = _VARIANCES / information.mean()
    spreads = 1 + variances * information
    gains, costs = (variances / spreads) @ gradients * weight / 2, np.log(spreads).sum(axis=1) * weight / 2
    best = int((gains - costs).argmax())
    started = replace(nuisance, variances=np.full(len(nuisance.values), variances[best, 0] / overlap))
    predicted = float(gains[best] - costs[best]) / overlap - nuisance.odds
    distinct = predicted > 0 and (gains / measure_interference(fit) - costs).max() > nuisance.odds
    return [Proposal(nuisance.name, partial(fit.with_nuisances, started), predicted, bool(distinct))]


def measure_interference(fit: Fit) -> float:
    """Return the power of the residual in the directions that h reaches, in noise powers, and at least 1."""

    def measure(user: UserFit) -> float:
        return energy(user.back_projection) / (float(user.element_energies.sum()) * user.noise + 1e-300)

    return max(sum(map(measure, fit.users)) / len(fit.users), 1.0)


def _predict_best_path(fit: Fit, *terms: Term) -> float:
    """Return the decrease of the cost from the best new user path, with the rings of ``terms`` scanned too."""
    fit = fit.with_paths(user=fit.user.paths.with_terms(*terms)) if terms else fit
    proposals = propose_user_paths(fit, 1) if len(fit.link) else propose_first_paths(fit, 1, 1)
    return max((one.predicted + fit.data.user_penalty for one in proposals), default=0.0)


def shows_path(fit: Fit, term: Term, lead: float = LEAD) -> bool:
    """Return whether the residual holds a strong user path that the rings of ``term`` match better by a ``lead``."""
    decrease, user = _predict_best_path(fit, term), fit.user
    is_strong = decrease > tuning.STALL_SHARE * user.misfit * user.residual.size / user.noise
    return is_strong and decrease > lead * _predict_best_path(fit)


def has_lost_link(fit: Fit) -> bool:
    """Return whether even the RIS-BS paths of a fit may be chance peaks."""
    return fit.misfit > tuning.LOST_MISFIT or is_overfitted(fit)


def is_patched(fit: Fit) -> bool:
    """Return whether the few strongest user paths leave much of h to the misfit, to scattering and to weak paths."""
    energies = np.sort(power(fit.user.paths.gains))
    weak_share = energies[: -tuning.FEW_PATHS].sum() / energies.sum()
    return bool(fit.misfit + fit.user.scattered_share + weak_share > tuning.SMALL_MISFIT)


def can_restart(fit: Fit) -> bool:
    """Return whether a new search for the user's paths is worthwhile. Through many cluster rays it would be slow."""
    return fit.has_paths and len(fit.link) <= 2 * tuning.MANY_PATHS


def keep_link(fit: Fit) -> Fit:
    """Return a start with no user paths, and with the best RIS-BS paths that are available."""
    start = fit.without_user()
    if fit.fixed:
        return start
    if has_lost_link(fit):
        empty = start.without_paths()
        return empty.with_paths(link=find_link(empty))
    if 2 * len(fit.link) <= tuning.MANY_PATHS + 1:
        return start
    strong = power(fit.link.gains) > tuning.SLIGHT_MISFIT * energy(fit.link.gains)  # the others may be spurious
    return start.with_paths(link=start.link.take(strong))


def describe_level(level_db: float) -> str:
    return f"{abs(level_db):.0f} dB {'above' if level_db >= 0 else 'below'}"


def report_deviation(fit: Fit, kind: type[Nuisance], unit: float) -> dict[str, float]:
    """Return the rms of a nuisance's values, in the given ``unit``, under its name."""
    return {kind.name: fit.nuisances[kind.name].deviation / unit} if kind.name in fit.nuisances else {}
