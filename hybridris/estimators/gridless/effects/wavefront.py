"""This effect is slightly non-ideal wavefronts: a sloping or tapered amplitude, and a little RIS-BS curvature.

Any real point source gives these, so they are fitted where they lower the score, but they are not reported.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.terms import LINEAR, QUADRATIC, Aperture, Monomial, Polynomial, Term
from hybridris.estimators.gridless.search.tuning import SMALL_MISFIT
from hybridris.estimators.gridless.solver import Equations
from hybridris.types import RealArray

DEVIATIONS = (0.01, 0.03, 0.1, 0.3, 0.8)  # rad or nepers rms: the priors that a term may take
TERM_ODDS = 2.0  # log odds against each term, which would otherwise fit the noise (ula_0db)
MOST_PATHS = 40  # paths. Among more, the terms would take long to test and gain nothing (clusters, for speed).

_SLOPE, _CURVATURE = tuple((index, 1) for index in LINEAR), tuple((index, 1j) for index in QUADRATIC)
USER_TERMS: dict[str, tuple[Aperture, tuple[Monomial, ...]]] = {
    "user_slope": ("ris", _SLOPE),
    "user_taper": ("ris", tuple((index, 1) for index in QUADRATIC)),
}
LINK_TERMS: dict[str, tuple[Aperture, tuple[Monomial, ...]]] = {
    "bs_wavefront": ("bs", _SLOPE + _CURVATURE),
    "link_slope": ("ris", _SLOPE),
    "link_curvature": ("ris", _CURVATURE),
}


@dataclass(frozen=True, eq=False)
class Wavefront(Polynomial):
    """A Wavefront is a polynomial term that pays fixed odds and a log-determinant penalty."""

    def compute_penalty(self, values: RealArray, information: RealArray) -> float:
        return TERM_ODDS + float(np.log1p(information[:, None] / self.precisions).sum()) / 2


@lru_cache(maxsize=64)
def _make_term(name: str, ris_shape: tuple[int, int], bs_shape: tuple[int, int], deviation: float) -> Term:
    aperture, monomials = (USER_TERMS | LINK_TERMS)[name]
    return Wavefront.over(name, aperture, ris_shape if aperture == "ris" else bs_shape, monomials, deviation)


def add_terms(fit: Fit, deviations: Mapping[str, float]) -> Fit:
    """Return the fit with the named terms at zero, each with a prior of the given rms."""

    def widen(paths: PathSet, own: Collection[str]) -> PathSet:
        shapes = (fit.data.surface.shape, fit.data.bs_shape)
        return paths.with_terms(*(_make_term(name, *shapes, one) for name, one in deviations.items() if name in own))

    return fit.with_paths(
        widen(fit.link, LINK_TERMS), widen(fit.user.paths, USER_TERMS) if len(fit.users) == 1 else None
    )


def _list_link_terms(ris_shape: tuple[int, int], bs_shape: tuple[int, int]) -> list[Term]:
    """Return the terms that the RIS-BS prior may hold. A path that is added later takes the middle deviation."""
    return [_make_term(name, ris_shape, bs_shape, DEVIATIONS[len(DEVIATIONS) // 2]) for name in LINK_TERMS]


def _list_names(fit: Fit) -> list[str]:
    """Return the terms that the search may change."""
    return [*(() if fit.fixed else LINK_TERMS), *(USER_TERMS if len(fit.users) == 1 else ())]


def _select_terms(fit: Fit, names: list[str]) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the prior and the log evidence of each term that lowers the score, given those before it.

    This is forward selection among the absent terms ``names``, in the linearised model with all else free.
    """
    equations = Equations(add_terms(fit, dict.fromkeys(names, 1.0)), hold_nuisances=True)
    equations.pin_gauge()
    owners = np.concatenate([_list_owners(table) for table in equations.tables])
    new, hessian, neg_gradient = np.isin(owners, names), equations.hessian, equations.neg_gradient
    coupling = np.linalg.solve(hessian[~new][:, ~new], hessian[~new][:, new])
    information = hessian[new][:, new] - hessian[new][:, ~new] @ coupling
    gradient = neg_gradient[new] - neg_gradient[~new] @ coupling
    information -= np.eye(len(information))
    places = {name: np.flatnonzero(owners[new] == name) for name in names}
    variances = np.array(DEVIATIONS)[:, None] ** 2
    while places:
        evidence = {}
        for name, own in places.items():
            strengths, axes = np.linalg.eigh(information[own][:, own])
            spreads = 1 + variances * np.maximum(strengths, 0)
            evidence[name] = (variances * (gradient[own] @ axes) ** 2 / spreads - np.log(spreads)).sum(axis=1) / 2
        name = max(evidence, key=lambda name: evidence[name].max())
        if (gain := float(evidence[name].max()) - TERM_ODDS) <= 0:
            return
        own, deviation = places.pop(name), DEVIATIONS[evidence[name].argmax()]
        yield name, deviation, gain
        weights = np.linalg.solve(information[own][:, own] + np.eye(len(own)) / deviation**2, information[own]).T
        gradient, information = gradient - weights @ gradient[own], information - weights @ information[own]


def propose(fit: Fit) -> Iterator[Proposal]:
    """Propose the absent terms that are predicted to lower the score."""
    names = [
        name for name in _list_names(fit) if not _has(fit, name) and (name in LINK_TERMS or fit.misfit < SMALL_MISFIT)
    ]
    if fit.path_count >= MOST_PATHS or not names:
        return
    found = list(_select_terms(fit, names))
    if not found:
        return
    deviations = {name: deviation for name, deviation, _ in found}
    # If the residual is only noise, a term that barely lowers the score changes too little to be worth its time.
    predicted = sum(gain for *_, gain in found) - (0 if fit.misfit else TERM_ODDS)
    yield Proposal(", ".join(deviations), partial(add_terms, fit, deviations), predicted)


def _has(fit: Fit, name: str) -> bool:
    return fit.link.has(name) or fit.users[0].paths.has(name)


def _list_owners(paths: PathSet) -> list[str]:
    """Return the name of the term of each parameter."""
    return ["", "", *(name for name, term in paths.layout.terms.items() for _ in term.labels)] * len(paths)


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose ideal wavefronts. Two close paths can look like one with an uneven amplitude."""
    names = [name for name in _list_names(fit) if _has(fit, name)]
    if names and not fit.is_dense:
        user = fit.user.paths.without_terms(*names) if len(fit.users) == 1 else None
        yield Proposal("ideal wavefronts", partial(fit.with_paths, fit.link.without_terms(*names), user))


EFFECT = Effect(propose=propose, simplify=simplify, link_terms=_list_link_terms, is_shared=True, order=90)
