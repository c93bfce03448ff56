"""The normal equations of the paths, and their Levenberg-Marquardt solution.

The normal equations of the paths and the shared blocks together.

Notes
-----
The blocks are eliminated first, the complex ones in complex arithmetic and one subcarrier at a time. That leaves a
small system in the paths, in which paths can be tested and steps damped at little cost. The same factors give the
blocks' evidence and posterior.

Which paths earn their penalties, judged in the linearised model with all else free to make up for a dropped one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, get_blas_funcs, get_lapack_funcs
from scipy.linalg.lapack import dposv

from hybridris.estimators.gridless.model.fit import Fit
from hybridris.estimators.gridless.model.forward import (
    Cascade,
    Columns,
    Elementwise,
    gram,
    link_columns,
    matched,
    user_changes,
    user_columns,
)
from hybridris.estimators.gridless.model.nuisance import Account, Conditions, Nuisance
from hybridris.estimators.gridless.model.paths import GAIN, PathSet, rows_of
from hybridris.types import Array, IndexArray, RealArray, power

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
                predicted = float(step @ descent) / 2
                if predicted < tolerance or fit.score - 3 * predicted - 3 > beat:
                    return fit
                if (moved := fit.moved(step)).cost < fit.cost:
                    break
            damping = max(10 * damping, 1e-3)
        else:
            return fit
        if damping <= FIRST_DAMPING and abs(fit.cost - moved.cost - predicted) < EXACT * tolerance:
            return moved  # the quadratic model held, so its minimum is the true one
        fit, damping = moved, damping / 10
    return fit


JITTER = 1e-12  # of the diagonal; under a very strong direct path, rounding alone could leave the system indefinite


class Eliminated:
    """Blocks z solved in terms of the real parameters x that remain: L Lᴴ z = descent − coupling · x."""

    def __init__(self, blocks: list[Nuisance], hessian: Array, coupling: Array, descent: Array) -> None:
        """The arguments are those of the likelihood; the blocks' priors are added here."""
        self.blocks, self.weight = blocks, blocks[0].weight
        self.variances = np.concatenate([block.variances for block in blocks])
        diagonal = np.einsum("ii->i", hessian)
        diagonal += JITTER * diagonal + 1 / self.variances
        factor = cholesky(hessian, lower=True, check_finite=False)
        self.log_determinant = self.weight * float(np.log(factor.diagonal().real * np.sqrt(self.variances)).sum())
        self.whitener = get_lapack_funcs("trtri", [factor])(factor, lower=True, overwrite_c=True)[0]
        self._multiply = get_blas_funcs("trmm", [factor])
        self.coupling = self._multiply(1.0, self.whitener, coupling, lower=True)
        self.descent = self.whitener @ (descent - np.concatenate([block.offsets for block in blocks]) / self.variances)

    def reduce(self, hessian: RealArray, descent: RealArray) -> None:
        """In place, turn the equations of x with z held into those with z solved."""
        parts = np.vstack([self.coupling.real, self.coupling.imag]) if self.weight == 2 else self.coupling
        hessian -= self.weight * (parts.T @ parts)
        descent -= self.weight * (self.descent.conj() @ self.coupling).real

    def solve(self, step: RealArray) -> Array:
        return ((self.descent - self.coupling @ step).conj() @ self.whitener).conj()

    def posterior(self, inner: "Eliminated | None" = None) -> RealArray:
        """The variance of each value, given the paths. ``inner`` are blocks that were eliminated after these."""
        variances = power(self.whitener).sum(axis=0)
        if inner is not None:
            shared = self.coupling[:, -len(inner.variances) :] @ inner.whitener.T
            variances += power(self._multiply(1.0, self.whitener, shared, lower=True, trans_a=2)).sum(axis=1)
        return np.minimum(variances, self.variances)

    def split(self, values: Array) -> dict[str, Array]:
        ends = np.cumsum([len(block.values) for block in self.blocks])
        return {block.name: part for block, part in zip(self.blocks, np.split(values, ends[:-1]), strict=True)}


class Joint:
    """``hessian`` and ``descent`` are over the paths' parameters, with every block free to follow them."""

    def __init__(self, fit: Fit, with_link: bool = False) -> None:
        """A link that several users share is held, unless ``with_link``."""
        self.fit, self._with_link = fit, with_link or not fit.data.shares_link
        self._live = fit.live if self._with_link else fit.free
        size = int(self._live.sum())
        real, complex_ = ([one for one in fit.blocks.values() if len(one.values) and one.weight == k] for k in (1, 2))
        self._own: list[Eliminated] = []  # the complex blocks of each subcarrier
        self._shared: Eliminated | None = None  # the real blocks
        hessian, descent = total(self._equations(part, real, complex_) for part in fit.parts(singly=bool(complex_)))
        if real:
            self._shared = Eliminated(real, hessian[size:, size:], hessian[size:, :size], descent[size:])
            hessian, descent = hessian[:size, :size].copy(), descent[:size]
            self._shared.reduce(hessian, descent)
        self.hessian, self.descent = with_priors(fit, hessian, descent, self._live)

        stages = [(stage, stage.posterior(self._shared)) for stage in self._own]
        stages += [(self._shared, self._shared.posterior())] if self._shared else []
        self.posteriors = _joined([stage.split(variances) for stage, variances in stages])
        freedom = sum(stage.weight * float((1 - variances / stage.variances).sum()) / 2 for stage, variances in stages)
        evidence = sum(stage.log_determinant for stage, _ in stages)
        self.account = Account(freedom, evidence + freedom * (float(np.log(fit.noise)) - 1))
        unknowns = size + sum(stage.weight * len(stage.variances) for stage in [*self._own[:1], self._shared] if stage)
        fit.data.work += 6 + (size / 90) ** 2 + (unknowns / 200) ** 2

    def _equations(self, part: Cascade, real: list[Nuisance], complex_: list[Nuisance]) -> tuple[RealArray, RealArray]:
        """Of the likelihood on some subcarriers, in the paths and the ``real`` blocks, with the others eliminated."""
        real_columns, own = ([block.columns(part) for block in blocks] for blocks in (real, complex_))
        by_element = any(isinstance(columns, Elementwise) for columns in real_columns + own)
        user = user_changes(part) if by_element else user_columns(part, exact=bool(real))
        groups, noise = [*([link_columns(part)] if self._with_link else []), user, *real_columns], self.fit.noise
        hessian, descent = likelihood(part, groups, noise)
        if complex_:
            crossed = (
                np.block([[gram(part, left, right) for right in side] for left in own]) for side in (own, groups)
            )
            inner, outer = (matrix / noise for matrix in crossed)
            matches = np.concatenate([matched(part, columns) for columns in own]) / noise
            shares = [block.on(len(self._own), len(self.fit.data.band)) for block in complex_]
            self._own.append(Eliminated(shares, inner, outer, matches))
            self._own[-1].reduce(hessian, descent)
        return hessian, descent

    def blocks(self, moves: dict[str, Array] | None = None) -> list[Nuisance]:
        """With their posteriors, after the ``moves`` of their values."""
        return [
            replace(block, values=block.values + (moves or {}).get(name, 0), posterior=self.posteriors.get(name))
            for name, block in self.fit.blocks.items()
        ]

    def conditions(self, step: RealArray, share: float) -> Conditions:
        """With the blocks moved by ``share`` of what goes with ``step`` of the paths."""
        if not self.posteriors:
            return self.fit.conditions
        step, moves = step[self._live], []
        if self._shared:
            solved = self._shared.solve(step)
            moves.append(self._shared.split(share * solved))
            step = np.concatenate([step, solved])
        moves += [stage.split(share * stage.solve(step)) for stage in self._own]
        return self.fit.data.under(self.blocks(_joined(moves)), self.account)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """Each block's values from all the stages that hold some."""
    names = {name for part in parts for name in part}
    return {name: np.concatenate([part[name] for part in parts if name in part]) for name in names}


ENTRY = 0.8  # of its penalty is enough for a new path, which stands on a grid point and will gain from moving
EXIT = 0.7  # of its penalty keeps a path, so that one near the limit does not come and go for ever
# Of the best offer's worth. While strong paths are missing, their crosstalk gives any other path some worth too.
ENTRY_SHARE, EXIT_SHARE = 0.4, 0.25
DAMPINGS = ((1e-4, 1.0), (3e-2, 1.0), (0.3, 0.5), (3.0, 0.2))  # each with the share of the step that is taken
LOADING = 1e-7  # of the diagonal, against paths that coincide


def select_paths(
    tables: Sequence[PathSet], penalties: RealArray, known: int, hessian: RealArray, descent: RealArray
) -> set[int]:
    """The paths to drop, counted over all ``tables``. Those at gain 0 are on offer.

    The first ``known`` stay, and so does the strongest of each table.
    """
    live = np.concatenate([paths.live for paths in tables], axis=None)
    gains, places = np.concatenate([paths.gains for paths in tables]), np.cumsum(live) - 1
    rows = [places[row[live[row]]] for row in rows_of(tables)]
    hessian = hessian[live][:, live]
    covariance = np.linalg.inv(hessian + np.diag(LOADING * hessian.diagonal()))
    ahead = covariance @ descent[live]  # how far the full step would leave each parameter from an absent path's
    ahead[np.array([row[GAIN] for row in rows])] += np.column_stack([gains.real, gains.imag])

    open_ = np.concatenate([np.arange(len(paths)) != np.abs(paths.gains).argmax() for paths in tables])
    open_[:known] = False
    alike = [np.flatnonzero([len(row) == width for row in rows]) for width in {len(row) for row in rows}]
    batches = [(paths, np.array([rows[path] for path in paths])) for paths in alike]

    def worths() -> RealArray:
        found = np.full(len(rows), np.inf)
        for paths, table in batches:
            found[paths[open_[paths]]] = _worth(covariance, ahead, table[open_[paths]])
        return found

    worth, offered, dropped = worths(), gains == 0, set()
    best = worth[offered & open_].max(initial=0)
    needed = np.where(
        offered,
        np.maximum(ENTRY * penalties, ENTRY_SHARE * best),
        np.maximum(EXIT * penalties, EXIT_SHARE * best),
    )
    while worth[path := int((worth / needed).argmin())] < needed[path]:
        dropped.add(path)
        open_[path], row = False, rows[path]
        pull = np.linalg.solve(covariance[row][:, row], covariance[row]).T
        ahead -= pull @ ahead[row]
        covariance -= pull @ covariance[row]
        worth = worths()
    return dropped


def plans(
    tables: Sequence[PathSet], failed: set[int], penalty: float
) -> Iterator[tuple[set[int], float, float, float]]:
    """Ever more cautious steps: the paths to drop, the damping, the share taken, and the rise in score allowed."""
    offers = set(np.flatnonzero(np.concatenate([paths.gains for paths in tables]) == 0).tolist())
    # The linearised model is least sure of what dropping a path does, so that is given up first.
    for dropped, dampings in ((failed, DAMPINGS[:2]), (failed & offers, DAMPINGS[1:]), (offers, DAMPINGS[1:])):
        # A change of paths is given a step's grace, since they have yet to make room for each other.
        grace = penalty * (bool(dropped - offers) + len(offers - dropped) / 2)
        yield from ((dropped, damping, share, grace) for damping, share in dampings)


def step_without(
    tables: Sequence[PathSet], dropped: set[int], hessian: RealArray, descent: RealArray, damping: float
) -> RealArray | None:
    """The step that takes the gains of the paths ``dropped`` to zero, with the others making up for them."""
    values = np.concatenate([paths.values for paths in tables], axis=None)
    free, rows = np.concatenate([paths.live for paths in tables], axis=None), rows_of(tables)
    step = np.zeros(len(values))
    for row in (rows[path] for path in dropped):
        step[row[GAIN]], free[row] = -values[row[GAIN]], False
    if (solved := damped_step(hessian[free][:, free], (descent - hessian @ step)[free], damping)) is None:
        return None
    step[free] = solved
    return step


def _worth(covariance: RealArray, ahead: RealArray, rows: IndexArray) -> RealArray:
    """The rise in cost without each of the paths whose parameters are at ``rows`` (paths, width)."""
    own = ahead[rows]
    return np.vecdot(own, np.linalg.solve(covariance[rows[:, :, None], rows[:, None]], own[:, :, None])[:, :, 0]) / 2
