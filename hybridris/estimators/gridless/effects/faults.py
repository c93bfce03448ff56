"""This effect is faulty RIS elements, which do not follow the patterns.

Notes
-----
A dead element reflects nothing. A stuck element adds the same to every pilot, which is part of the direct path. So in
both cases the element's column of G is zero. The residual, back-projected to h, gives the change of the cost if one
element is switched off or on. The best switch is made for as long as the score falls.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hybridris.estimators.gridless.effects.base import Effect, measure_interference
from hybridris.estimators.gridless.model.fit import Fit, Proposal, UserFit
from hybridris.estimators.gridless.model.nuisance import Axis, Nuisance
from hybridris.estimators.gridless.model.paths import DARK
from hybridris.types import Array, RealArray, power

MOST_SHARE = 0.25  # of the elements. With more faults, the paths that show them could not be trusted.
FAULT_MARGIN = 1.5  # log odds against each fault, beyond the logarithm of its possible places


@dataclass(frozen=True, eq=False)
class Faults(Nuisance):
    """Faults is a nuisance with no values. It switches off the elements that are ``faulty``."""

    name = "faulty_elements"
    hardware = "elements"

    faulty: Array = field(kw_only=True)  # whether each element is, (N,)
    kept: Array = field(kw_only=True)  # the faults from earlier blocks, which pay no penalty

    @classmethod
    def make(cls, faulty: Array) -> Self:
        return cls(np.zeros(0), np.zeros(0), faulty=faulty, kept=faulty)

    @classmethod
    def restore(cls, means: RealArray, variances: RealArray) -> Self:
        return replace(cls.make(means > 0.5), means=np.zeros(0))

    def store(self) -> RealArray:
        return np.array([self.faulty, np.ones(len(self.faulty))])

    def compute_exponent(self, axis: Axis, size: int) -> Array | None:
        return DARK * self.faulty if axis == "elements" else None

    def compute_penalty(self, user: UserFit) -> float:
        counts = np.arange(1, np.count_nonzero(self.faulty != self.kept) + 1)
        return super().compute_penalty(user) + float(np.sum(np.log(len(self.faulty) / counts) + FAULT_MARGIN))

    def measure_support(self, user: UserFit) -> float:
        return -float(_predict_switches(user, self.faulty)[self.faulty].sum()) - self.compute_penalty(user)


def _predict_switches(user: UserFit, faulty: Array) -> RealArray:
    """Return the decrease of one user's cost if each element alone is switched off, or on if it is ``faulty``."""
    h = user.h * np.exp(-DARK * faulty)
    matches = 2 * (h.conj() * user.back_projection).real * np.where(faulty, 1, -1)
    return np.asarray((matches - power(h) * user.element_energies).sum(axis=0) / user.noise)


def _get_faults(fit: Fit) -> Faults:
    faults = fit.nuisances.get(Faults.name)
    return faults if isinstance(faults, Faults) else Faults.make(np.zeros(fit.data.surface.elements, bool))


def _predict_decreases(fit: Fit, faults: Faults) -> RealArray:
    """Return the decrease of the score from each switch. A misfit that reaches every element counts as noise."""
    decreases = np.sum([_predict_switches(user, faults.faulty) for user in fit.users], axis=0)
    is_new = faults.faulty != faults.kept
    penalty = np.log(len(is_new) / (is_new.sum() + 1)) + FAULT_MARGIN
    return np.asarray(decreases / measure_interference(fit) + np.where(is_new, penalty, -penalty))


def _switch_elements(fit: Fit) -> Fit:
    """Switch one element at a time while the score falls."""
    faults = _get_faults(fit)
    fit = fit if Faults.name in fit.nuisances else fit.with_nuisances(faults)
    for _ in range(int(MOST_SHARE * len(faults.faulty)) + 1):
        decreases, faulty = _predict_decreases(fit, faults), faults.faulty.copy()
        faulty[decreases.argmax()] ^= True
        if decreases.max() <= 0 or faulty.mean() > MOST_SHARE:
            break
        switched = fit.with_nuisances(faults := replace(faults, faulty=faulty))
        if switched.score >= fit.score:
            break
        fit = switched
    return fit


def _has_edges(fit: Fit) -> bool:
    """Return whether some paths reach only a part of the RIS. Faults can imitate a misplaced edge of that part."""
    return not all(paths.layout.is_smooth for paths in (fit.link, *(user.paths for user in fit.users)))


def propose(fit: Fit) -> Iterator[Proposal]:
    """Propose the best switches. They are distinct if they stand out from the misfit, and remove most of it."""
    if fit.problem.holds_link or _predict_decreases(fit, _get_faults(fit)).max() <= 0:
        return
    switched = _switch_elements(fit)
    predicted, decrease = fit.score - switched.score, fit.cost - switched.cost
    is_clear = decrease > measure_interference(switched) * (decrease - predicted) and switched.misfit <= fit.misfit / 2
    distinct = is_clear and not _has_edges(fit)
    yield Proposal(f"{_get_faults(switched).faulty.sum()} faulty elements", lambda: switched, predicted, distinct)


def update(fit: Fit) -> Fit:
    return _switch_elements(fit) if Faults.name in fit.nuisances and not fit.problem.holds_link else fit


def simplify(fit: Fit) -> Iterator[Proposal]:
    """Propose faults in place of the effects that can change every element, and no faults beside edges."""
    imitators = [one.name for one in fit.free_nuisances if one.changes_every_element]
    if imitators and fit.has_paths and not fit.problem.holds_link:
        plain = fit.with_nuisances(without=imitators)
        if (switched := _switch_elements(plain)).misfit < plain.misfit / 2:
            yield Proposal("faults alone", lambda: switched)
    if _has_edges(fit) and any(one.name == Faults.name and one.means is None for one in fit.free_nuisances):
        yield Proposal("no faults", lambda: fit.with_nuisances(without=[Faults.name]))


def report(fit: Fit) -> dict[str, float]:
    count = int(_get_faults(fit).faulty.sum())
    return {Faults.name: count} if count else {}


PHRASES = {Faults.name: lambda count: f"dead or stuck RIS elements, {count:.0f} in all"}
EFFECT = Effect(
    propose=propose,
    update=update,
    simplify=simplify,
    report=report,
    phrases=PHRASES,
    hardware=(Faults,),
    is_shared=True,
)
