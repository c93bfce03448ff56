"""Wavefronts that are slightly off: a sloping or tapered amplitude, and a little curvature on the RIS-BS link.

Any real point source gives these, so they are fitted where the data ask for them, but not reported.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect
from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.terms import LINEAR, QUADRATIC, Aperture, Monomial, Polynomial, Term
from hybridris.estimators.gridless.solver import normal_equations, refine
from hybridris.types import RealArray

DEVIATIONS = (0.01, 0.03, 0.1, 0.3, 0.8)  # the priors that a block may take, rms
PENALTY = 3.0  # log odds against each block
UNSEEN_DEVIATION = 0.02  # the prior for blocks that the data do not ask for, where they ask for another
NEW_PATH_DEVIATION = 0.1  # the prior for a path that joins a kept link

_SLOPE, _CURVATURE = tuple((index, 1) for index in LINEAR), tuple((index, 1j) for index in QUADRATIC)
_USER: dict[str, tuple[Aperture, tuple[Monomial, ...]]] = {
    "user_slope": ("ris", _SLOPE),
    "user_taper": ("ris", tuple((index, 1) for index in QUADRATIC)),
}
_LINK: dict[str, tuple[Aperture, tuple[Monomial, ...]]] = {
    "bs_wavefront": ("bs", _SLOPE + _CURVATURE),
    "link_slope": ("ris", _SLOPE),
    "link_curvature": ("ris", _CURVATURE),
}


@dataclass(frozen=True, eq=False)
class Wavefront(Polynomial):
    def occam(self, values: RealArray, information: RealArray) -> float:
        return PENALTY + float(np.log1p(information[:, None] / self.precisions).sum()) / 2


@lru_cache(maxsize=64)
def _terms(name: str, ris_shape: tuple[int, int], bs_shape: tuple[int, int], deviation: float) -> Term:
    aperture, monomials = (_USER | _LINK)[name]
    return Wavefront.over(name, aperture, ris_shape if aperture == "ris" else bs_shape, monomials, deviation)


def _with(fit: Fit, names: Collection[str], deviation: float) -> Fit:
    def widened(paths: PathSet, own: Collection[str]) -> PathSet:
        shapes = (fit.data.surface.shape, fit.data.bs_shape)
        return paths.with_terms(*(_terms(name, *shapes, deviation) for name in names if name in own))

    return fit.with_paths(widened(fit.link, _LINK), widened(fit.user, _USER))


def link_terms(
    ris_shape: tuple[int, int], bs_shape: tuple[int, int], deviation: float = NEW_PATH_DEVIATION
) -> list[Term]:
    """The blocks that a link may hold."""
    return [_terms(name, ris_shape, bs_shape, deviation) for name in _LINK]


def can_be_dropped(fit: Fit) -> bool:
    """Whether any terms are on, and no kept link fixes them."""
    names = fit.link.layout.blocks.keys() | fit.user.layout.blocks.keys()
    return not fit.known and not names.isdisjoint(_LINK | _USER)


def _absent(fit: Fit, link_only: bool = False) -> list[str]:
    offered = [*(() if link_only else _USER), *(() if fit.known else _LINK)]  # a kept link's terms are fixed
    return [name for name in offered if name not in fit.link.layout.blocks | fit.user.layout.blocks]


def completed(fit: Fit) -> Fit:
    """With every block, if it has one: sources that are real enough to show one have a little of the others too."""
    return refine(_with(fit, _absent(fit), UNSEEN_DEVIATION)) if can_be_dropped(fit) and _absent(fit) else fit


def ideal(fit: Fit) -> Fit:
    return fit.with_paths(fit.link.without_terms(*_LINK), fit.user.without_terms(*_USER))


def plain_user(fit: Fit) -> Fit:
    user = fit.user.without_terms(*_USER)
    return fit if user is fit.user else fit.with_paths(user=user)


def _owners(paths: PathSet) -> list[str]:
    """The name of the block of each parameter."""
    return ["", "", *(name for name, block in paths.layout.blocks.items() for _ in block.labels)] * len(paths)


def moves(fit: Fit, link_only: bool = False) -> list[Proposal]:
    """Switch on a block, with the prior that has the most evidence in the linearised model."""
    if not (names := _absent(fit, link_only)):
        return []
    rich = _with(fit, names, 1.0)
    found = best_priors(*normal_equations(rich), [rich.link, rich.user], names)
    return [Proposal(predicted, partial(_with, fit, [name], deviation)) for predicted, name, deviation in found]


def best_priors(
    hessian: RealArray, descent: RealArray, tables: list[PathSet], names: list[str]
) -> list[tuple[float, str, float]]:
    """The promise, name and deviation of each block that pays, from equations where all ``names`` have unit prior."""
    owners = np.array([owner for paths in tables for owner in _owners(paths)])
    new = np.isin(owners, names)
    coupling = np.linalg.solve(hessian[~new][:, ~new], hessian[~new][:, new])
    information = hessian[new][:, new] - hessian[new][:, ~new] @ coupling - np.eye(new.sum())
    gradient = descent[new] - descent[~new] @ coupling
    variances, found = np.array(DEVIATIONS)[:, None] ** 2, []
    for name in names:
        own = owners[new] == name
        strengths, axes = np.linalg.eigh(information[own][:, own])
        spread = 1 + variances * np.maximum(strengths, 0)
        evidence = (variances * (gradient[own] @ axes) ** 2 / spread - np.log(spread)).sum(axis=1) / 2
        found.append((float(evidence.max()) - PENALTY, name, DEVIATIONS[evidence.argmax()]))
    return [one for one in found if one[0] > 0]


def simpler(fit: Fit) -> list[Fit]:
    """Two close paths can pass for one with an uneven amplitude."""
    return [ideal(fit)] if can_be_dropped(fit) else []


EFFECT = Effect(lambda fit: {}, {}, simpler=simpler)
