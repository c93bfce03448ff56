"""The normal equations of the paths, and their Levenberg-Marquardt solution."""

import numpy as np
from scipy.linalg.lapack import dposv

from hybridris.estimators.gridless.jacobian import Columns, gram, link_columns, matched, user_columns
from hybridris.estimators.gridless.model import Fit
from hybridris.types import RealArray

FIRST_DAMPING = 1e-4
EXACT = 3.0  # tolerances; after a step that is this close to its promise, about one is left to gain
FAINT_RIDGE = 1e-3  # the data fix neither the phase nor the linear phase that the two links share; this does


def likelihood(fit: Fit, groups: list[Columns]) -> tuple[RealArray, RealArray]:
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
    hessian *= 2 / fit.noise
    return hessian, 2 / fit.noise * np.concatenate(matches)


def with_priors(fit: Fit, live_hessian: RealArray, live_descent: RealArray) -> tuple[RealArray, RealArray]:
    """From the likelihood in the live parameters to the equations in all, over ``fit.link`` and then ``fit.user``."""
    if len(live_descent) == len(fit.pull):
        hessian, descent = live_hessian, live_descent - fit.pull
    else:
        hessian, descent = np.zeros((len(fit.pull),) * 2), np.zeros(len(fit.pull))
        hessian[np.ix_(fit.live, fit.live)], descent[fit.live] = live_hessian, live_descent - fit.pull[fit.live]
    link, user = fit.link.layout.precisions, fit.user.layout.precisions
    priors = np.concatenate([*[link] * len(fit.link), *[user] * len(fit.user)])
    if (belief := fit.data.belief) is not None:
        known = len(belief.precision)
        priors[:known] = 0
        hessian[:known, :known] += belief.precision
    hessian.flat[:: len(hessian) + 1] += priors + FAINT_RIDGE
    return hessian, descent


def normal_equations(fit: Fit) -> tuple[RealArray, RealArray]:
    """The Gauss-Newton Hessian of ``fit.cost`` in the paths' parameters, and its negative gradient."""
    fit.data.work += 1 + (len(fit.offsets) / 60) ** 2
    return with_priors(fit, *likelihood(fit, [link_columns(fit), user_columns(fit)]))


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
