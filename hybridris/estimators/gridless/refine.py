"""The normal equations of the paths, and their Levenberg-Marquardt solution."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg.lapack import dposv

from hybridris.estimators.gridless.cascade import Cascade
from hybridris.estimators.gridless.jacobian import Columns, gram, link_columns, matched, user_columns
from hybridris.estimators.gridless.model import Fit
from hybridris.types import Array, RealArray

FIRST_DAMPING = 1e-4
EXACT = 3.0  # tolerances; after a step that is this close to its promise, about one is left to gain
FAINT_RIDGE = 1e-3  # the data fix neither the phase nor the linear phase that the two links share; this does


def likelihood(fit: Cascade, groups: list[Columns], noise: float) -> tuple[RealArray, RealArray]:
    """The Gauss-Newton Hessian of the misfit and its negative gradient, in the real parameters of ``groups``."""
    matches = [matched(fit, group).real for group in groups]
    places, size = [], 0
    for match in matches:
        places.append(slice(size, size := size + len(match)))
    hessian = np.empty((size, size))
    for row, left in enumerate(groups):
        for column, right in enumerate(groups[: row + 1]):
            block = gram(fit, left, right).real
            hessian[places[row], places[column]], hessian[places[column], places[row]] = block, block.T
    hessian *= 2 / noise
    return hessian, 2 / noise * np.concatenate(matches)


def total(equations: Iterator[tuple[RealArray, RealArray]]) -> tuple[RealArray, RealArray]:
    """The sum of the Hessians and of the gradients."""
    hessian, descent = next(equations)
    for more_hessian, more_descent in equations:
        hessian += more_hessian
        descent += more_descent
    return hessian, descent


def embedded(hessian: RealArray, descent: RealArray, live: Array) -> tuple[RealArray, RealArray]:
    """From the equations in the ``live`` parameters to those in all, with the faint ridge."""
    if len(descent) < len(live):
        wider, longer = np.zeros((len(live),) * 2), np.zeros(len(live))
        wider[np.ix_(live, live)], longer[live] = hessian, descent
        hessian, descent = wider, longer
    hessian.flat[:: len(hessian) + 1] += FAINT_RIDGE
    return hessian, descent


def with_priors(fit: Fit, hessian: RealArray, descent: RealArray, live: Array) -> tuple[RealArray, RealArray]:
    """From the likelihood in the ``live`` parameters to the equations in all, over ``fit.link`` and ``fit.user``."""
    (hessian, descent), size = embedded(hessian, descent, live), fit.link.values.size
    if not fit.data.shares_link:
        fit.link_prior.add_to(hessian[:size, :size], descent[:size])
    fit.user_prior.add_to(hessian[size:, size:], descent[size:])
    return hessian, descent * live


def normal_equations(fit: Fit) -> tuple[RealArray, RealArray]:
    """The Gauss-Newton Hessian of ``fit.cost`` in the paths' parameters, and its negative gradient."""

    def on(part: Cascade) -> tuple[RealArray, RealArray]:
        link: list[Columns] = [] if fit.data.shares_link else [link_columns(part)]
        return likelihood(part, [*link, user_columns(part)], fit.noise)

    free = fit.free
    fit.data.work += 1 + ((fit.user.values.size if fit.data.shares_link else len(free)) / 60) ** 2
    return with_priors(fit, *total(map(on, fit.parts())), free)


def damped_step(hessian: RealArray, descent: RealArray, damping: float) -> RealArray | None:
    """None if rounding has left the system indefinite."""
    damped = hessian.copy()
    damped.flat[:: len(damped) + 1] *= 1 + damping
    _, step, failed = dposv(damped, descent, overwrite_a=True)
    return None if failed else step


def refine(fit: Fit, steps: int = 6, tolerance: float = 0.3, beat: float = np.inf) -> Fit:
    """Levenberg-Marquardt on the paths, given up once the score is clearly not going to fall below ``beat``."""
    if not (len(fit.link) and len(fit.user)):
        return fit
    damping = FIRST_DAMPING
    for _ in range(steps):
        hessian, descent = normal_equations(fit)
        for _ in range(6):
            if (step := damped_step(hessian, descent, damping)) is not None:
                promise = float(step @ descent) / 2
                if promise < tolerance or fit.score - 3 * promise - 3 > beat:
                    return fit
                if (moved := fit.moved(step)).cost < fit.cost:
                    break
            damping = max(10 * damping, 1e-3)
        else:
            return fit
        if damping <= FIRST_DAMPING and abs(fit.cost - moved.cost - promise) < EXACT * tolerance:
            return moved  # the quadratic model held, so its minimum is the true one
        fit, damping = moved, damping / 10
    return fit
