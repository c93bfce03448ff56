"""This module builds the Gauss-Newton equations of a fit, takes Levenberg-Marquardt steps, and runs the Wald test.

Notes
-----
The nuisances are eliminated first, the complex ones in complex arithmetic and one subcarrier at a time. Several users
interact only through G_RB, so each user's paths are then eliminated too, at a cost that is linear in the users. What
remains is a small system in the paths, in which steps are damped and paths are tested cheaply. The same Cholesky
factors give the evidence and the posterior of the nuisances.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dposv, dpotrf, dpotri

from hybridris.estimators.gridless.model.fit import Fit, UserFit
from hybridris.estimators.gridless.model.forward import (
    Cascade,
    Changes,
    Columns,
    Elementwise,
    compute_gram,
    compute_real_gram,
    correlate,
    make_link_columns,
    make_user_changes,
    make_user_columns,
)
from hybridris.estimators.gridless.model.nuisance import Nuisance
from hybridris.estimators.gridless.model.paths import GAIN, PathSet
from hybridris.types import Array, IndexArray, RealArray, energy, power

TOLERANCE = 0.3  # nats. Refinement ends when a step would gain less, which is well below the penalty of any path.
FIRST_DAMPING = 1e-5  # of the diagonal. A new path starts near its optimum, so the first step is nearly undamped.
LOADING = 1e-7  # of the diagonal. It keeps the equations solvable when two paths coincide.
JITTER = 1e-12  # of the diagonal. Under a very strong direct path, rounding alone could make the system indefinite.
FAINT_RIDGE = 1e-3  # a precision. The data fix neither the phase nor the linear phase that the two links share.
PINNED = 1e7  # a precision, or a factor on one, that holds a parameter still

System = tuple[RealArray, RealArray]  # a Hessian and a negative gradient


def compute_path_gram(cascade: Cascade, with_link: bool) -> RealArray:
    """Return Re JᴴJ, for the derivatives J of Y in the live parameters of [the RIS-BS paths,] the user's paths."""
    makers = (make_link_columns, make_user_columns) if with_link else (make_user_columns,)
    return np.asarray(sum(_compute_gram(part, [make(part) for make in makers]) for part in cascade.split()))


def _compute_gram(cascade: Cascade, groups: Sequence[Columns]) -> RealArray:
    """Return Re JᴴJ, for the ``groups`` of columns side by side."""
    rows = [[compute_real_gram(cascade, left, one) for one in groups[: row + 1]] for row, left in enumerate(groups)]
    places, size = [], 0
    for blocks in rows:
        places.append(slice(size, size + len(blocks[0])))
        size += len(blocks[0])
    gram = np.empty((size, size))
    for row, blocks in zip(places, rows, strict=True):
        for column, block in zip(places, blocks, strict=False):
            gram[row, column], gram[column, row] = block, block.T
    return gram


def _linearise_likelihood(cascade: Cascade, groups: Sequence[Columns], noise: float) -> System:
    """Return the Gauss-Newton equations of the likelihood, in the real parameters of the ``groups`` of columns."""
    hessian = _compute_gram(cascade, groups)
    hessian *= 2 / noise
    return hessian, 2 / noise * np.concatenate([correlate(cascade, group).real for group in groups])


def _add_up(systems: Iterable[System]) -> System:
    systems = iter(systems)
    hessian, neg_gradient = next(systems)
    for more_hessian, more_neg_gradient in systems:
        hessian += more_hessian
        neg_gradient += more_neg_gradient
    return hessian, neg_gradient


class _Elimination:
    """An _Elimination solves nuisances z in terms of the real parameters x that remain (a Schur complement).

    With the Cholesky factor L of the Hessian in z, the step of z follows from L Lᴴ z = neg_gradient − coupling · x.
    """

    def __init__(self, nuisances: list[Nuisance], hessian: Array, coupling: Array, neg_gradient: Array) -> None:
        """Add the priors to the given equations of the likelihood, and factorise them."""
        self.nuisances, self.weight = nuisances, nuisances[0].weight
        self.variances = np.concatenate([one.variances for one in nuisances])
        diagonal = np.einsum("ii->i", hessian)
        diagonal += JITTER * diagonal + 1 / self.variances
        factorise, invert = get_lapack_funcs(["potrf", "trtri"], [hessian])
        factor, failed = factorise(hessian, lower=True)
        if failed:
            raise np.linalg.LinAlgError("The equations of the nuisances are not positive definite.")
        self.log_determinants = self.weight * np.log(factor.diagonal().real * np.sqrt(self.variances))
        self.whitener = invert(factor, lower=True, overwrite_c=True)[0]
        self._multiply = get_blas_funcs("trmm", [factor])
        self.coupling = self._multiply(1.0, self.whitener, coupling, lower=True)
        offsets = np.concatenate([one.offsets for one in nuisances])
        self.neg_gradient = self.whitener @ (neg_gradient - offsets / self.variances)

    @classmethod
    def eliminate_last(
        cls, nuisances: list[Nuisance], hessian: RealArray, neg_gradient: RealArray
    ) -> tuple["_Elimination", System]:
        """Eliminate real ``nuisances`` that are the last parameters of a system. Return the reduced system too."""
        size = len(neg_gradient) - sum(len(one.values) for one in nuisances)
        elimination = cls(nuisances, hessian[size:, size:], hessian[size:, :size], neg_gradient[size:])
        return elimination, elimination.reduce(hessian[:size, :size].copy(), neg_gradient[:size])

    def reduce(self, hessian: RealArray, neg_gradient: RealArray) -> System:
        """Turn the equations of x with z held into those with z solved, in place."""
        parts = np.vstack([self.coupling.real, self.coupling.imag]) if self.weight == 2 else self.coupling
        hessian -= self.weight * (parts.T @ parts)
        neg_gradient -= self.weight * (self.neg_gradient.conj() @ self.coupling).real
        return hessian, neg_gradient

    def solve(self, step: RealArray) -> Array:
        """Return the step of z that goes with a ``step`` of x."""
        return ((self.neg_gradient - self.coupling @ step).conj() @ self.whitener).conj()

    def find_posterior(self, later: "_Elimination | None" = None) -> RealArray:
        """Return the variance of each value, given the paths. ``later`` are nuisances that were eliminated after z."""
        variances = np.vecdot(self.whitener.T, self.whitener.T).real
        if later is not None:
            shared = self.coupling[:, -len(later.variances) :] @ later.whitener.T
            variances += power(self._multiply(1.0, self.whitener, shared, lower=True, trans_a=2)).sum(axis=1)
        return np.minimum(variances, self.variances)

    def split(self, values: Array) -> dict[str, Array]:
        """Return each nuisance's part of ``values``, by its name."""
        parts, first = {}, 0
        for one in self.nuisances:
            parts[one.name] = values[first : first + len(one.values)]
            first += len(one.values)
        return parts


def _gather(eliminations: Sequence[_Elimination], values: Iterable[Array]) -> dict[str, Array]:
    """Collect each nuisance's part of ``values``, which hold one array for each elimination."""
    parts = [one.split(own) for one, own in zip(eliminations, values, strict=True)]
    return {name: np.concatenate([part[name] for part in parts if name in part]) for one in parts for name in one}


def _attach_posteriors(
    nuisances: Iterable[Nuisance], eliminations: Sequence[_Elimination], users: Sequence[UserFit]
) -> list[Nuisance]:
    """Return the ``nuisances`` with the posteriors that their ``eliminations`` give. The ``users`` share them."""
    last = eliminations[-1] if eliminations and eliminations[-1].weight == 1 else None
    posteriors = _gather(eliminations, (one.find_posterior(None if one is last else last) for one in eliminations))
    determinants = _gather(eliminations, (one.log_determinants for one in eliminations))
    updated = []
    for one in nuisances:
        freedom = one.weight * float((1 - posteriors[one.name] / one.variances).sum()) / (2 * len(users))
        integral = float(determinants[one.name].sum()) + freedom * sum(np.log(user.noise) - 1 for user in users)
        updated.append(replace(one, posterior=posteriors[one.name], freedom=freedom, integral=float(integral)))
    return updated


def integrate_nuisances(user: UserFit, nuisances: list[Nuisance]) -> list[Nuisance]:
    """Return real ``nuisances`` with what integrating over them adds to the score, while all else is held."""
    hessian, neg_gradient = _linearise_likelihood(user, [one.make_columns(user) for one in nuisances], user.noise)
    elimination = _Elimination(nuisances, hessian, np.zeros((len(neg_gradient), 1)), neg_gradient)
    determinants = elimination.split(elimination.log_determinants)
    return [replace(one, integral=float(determinants[one.name].sum())) for one in nuisances]


class _UserEquations:
    """_UserEquations are one user's equations in [the RIS-BS paths, the user's paths, the ``kept`` nuisances].

    They include the user's prior. The ``eliminated`` nuisances are free to follow every step. Any others are held.
    """

    def __init__(self, user: UserFit, with_link: bool, eliminated: list[Nuisance], kept: list[Nuisance]) -> None:
        self.user, self._with_link, self._kept = user, with_link, kept
        real, complex_ = ([one for one in eliminated if one.weight == weight] for weight in (1, 2))
        self._eliminations: list[_Elimination] = []  # the complex nuisances of each subcarrier, then the real ones
        system = _add_up(self._linearise(part, real, complex_) for part in user.split(singly=bool(complex_)))
        if real:
            elimination, system = _Elimination.eliminate_last(real, *system)
            self._eliminations.append(elimination)
        self.nuisances = _attach_posteriors(eliminated, self._eliminations, [user]) if eliminated else []

        first = user.link.values.size if with_link else 0
        own, self._live = slice(first, first + user.paths.values.size), slice(None)
        self.hessian, self.neg_gradient = system
        if not (user.paths.is_live and (user.link.is_live or not with_link)):
            tables = [user.link.live, user.paths.live] if with_link else [user.paths.live]
            live = np.concatenate([*tables, *(np.ones(len(one.values), bool) for one in kept)], axis=None)
            self._live = np.flatnonzero(live)  # type: ignore[assignment]
            self.hessian, self.neg_gradient = np.zeros((len(live),) * 2), np.zeros(len(live))
            self.hessian[np.ix_(live, live)], self.neg_gradient[live] = system
        np.einsum("ii->i", self.hessian)[: own.stop] += FAINT_RIDGE
        user.prior.add_to(self.hessian[own, own], self.neg_gradient[own])

    def _linearise(self, part: Cascade, real: list[Nuisance], complex_: list[Nuisance]) -> System:
        """Return the likelihood's equations on some subcarriers, with the ``complex_`` nuisances eliminated."""
        shared, own = ([one.make_columns(part) for one in group] for group in (self._kept + real, complex_))
        by_element = any(isinstance(columns, Changes | Elementwise) for columns in shared + own)
        paths = make_user_changes(part) if by_element else make_user_columns(part, exact=bool(shared))
        groups, noise = [paths, *shared], self.user.noise
        if self._with_link:
            groups.insert(0, make_link_columns(part))
        system = _linearise_likelihood(part, groups, noise)
        if not complex_:
            return system
        inner, outer = (
            np.block([[compute_gram(part, left, right) for right in side] for left in own]) for side in (own, groups)
        )
        matches = np.concatenate([correlate(part, columns) for columns in own])
        nuisances = [one.take_subcarrier(len(self._eliminations), len(part.data.band)) for one in complex_]
        self._eliminations.append(_Elimination(nuisances, inner / noise, outer / noise, matches / noise))
        return self._eliminations[-1].reduce(*system)

    def follow(self, step: RealArray, share: float) -> list[Nuisance]:
        """Return the eliminated nuisances, moved by a ``share`` of what goes with a ``step`` of all the rest."""
        step, moves = step[self._live], list[Array]()
        for elimination in reversed(self._eliminations):
            moves.insert(0, elimination.solve(step))
            if elimination.weight == 1:
                step = np.concatenate([step, moves[0]])
        found = _gather(self._eliminations, moves)
        return [replace(one, values=one.values + share * found[one.name]) for one in self.nuisances]


class Equations:
    """Equations are the Gauss-Newton equations of a fit in its ``tables`` of paths, with all else eliminated.

    The tables are the RIS-BS paths, unless they are held, and the user's paths, unless there are several users.
    """

    def __init__(self, fit: Fit, hold_nuisances: bool = False, user_damping: float = 1e-4) -> None:
        self.fit, with_link, self._several = fit, not fit.problem.holds_link, len(fit.users) > 1
        self.tables = [fit.link] if with_link else []
        if not self._several:
            self.tables.append(fit.user.paths)
        hardware = [one for one in fit.hardware if len(one.values)] if with_link and not hold_nuisances else []
        self._users: list[_UserEquations | None] = []
        self._followers: list[RealArray] = []  # how each of several users follows the link and the hardware
        self._hardware: list[Nuisance] = []
        systems = []
        for user in fit.users:
            own = [] if hold_nuisances else [one for one in user.conditions.own if len(one.values)]
            if not self._several:
                equations = _UserEquations(user, with_link, hardware + own, [])
                self._users.append(equations)
                systems.append((equations.hessian, equations.neg_gradient))
            elif len(user.paths):
                equations = _UserEquations(user, True, own, hardware)
                self._users.append(equations)
                systems.append(self._eliminate_paths(equations, user_damping))
            else:
                self._users.append(None)
            # With these constants, the work is about the time of these equations over the time of a small fit's.
            paths = user.paths.values.size + (fit.link.values.size if with_link else 0)
            values = sum(
                one.weight * len(one.values) / len(fit.data.band) ** (one.weight - 1) for one in hardware + own
            )
            fit.problem.budget.work += 1 + (paths / 70) ** 2 + (values / 150) ** 2
        system = _add_up(systems)
        if self._several and hardware:
            self._shared, system = _Elimination.eliminate_last(hardware, *system)
            self._hardware = _attach_posteriors(hardware, [self._shared], fit.users)
        self.hessian, self.neg_gradient = system
        if with_link:
            size = fit.link.values.size
            fit.link_prior.add_to(self.hessian[:size, :size], self.neg_gradient[:size])

    def _eliminate_paths(self, equations: _UserEquations, damping: float) -> System:
        """Return the Schur complement of one user's paths, and remember how they follow the rest."""
        hessian, neg_gradient, first = equations.hessian, equations.neg_gradient, self.fit.link.values.size
        own = slice(first, first + equations.user.paths.values.size)
        rest = np.r_[:first, own.stop : len(neg_gradient)]
        coupling, block = hessian[own][:, rest], hessian[own, own]
        damped = block + np.diag(damping * block.diagonal())
        solved = np.linalg.solve(damped, np.column_stack([neg_gradient[own], coupling]))
        self._followers.append(solved)
        equations.hessian = np.empty(0)  # only the reduced system is kept for each user
        return hessian[np.ix_(rest, rest)] - coupling.T @ solved[:, 1:], neg_gradient[rest] - coupling.T @ solved[:, 0]

    def pin_gauge(self) -> None:
        """Hold the parameters that the user's paths can offset exactly, so that the other gains can be tested."""
        if not self.fit.fixed:
            gauge = self.fit.link.gauge
            self.hessian[gauge, gauge] += PINNED * (1 + self.hessian.diagonal().max())

    def solve(self, damping: float, dropped: Array | None = None) -> RealArray | None:
        """Return the damped step, or None if rounding has made the system indefinite.

        The step takes the gains of the paths that are ``dropped`` to zero, and the other paths make up for them.
        """
        if dropped is None or not dropped.any():
            return _solve_damped(self.hessian, self.neg_gradient, damping)
        places = self._find_gains()[dropped]
        step, values = np.zeros(len(self.neg_gradient)), np.concatenate([one.values for one in self.tables], axis=None)
        step[places] = -values[places]
        free = np.flatnonzero(self._live & ~dropped.repeat(self._widths))
        neg_gradient = (self.neg_gradient - self.hessian @ step)[free]
        if (solved := _solve_damped(self.hessian[free][:, free], neg_gradient, damping)) is None:
            return None
        step[free] = solved
        return step

    def move(self, step: RealArray, share: float = 1.0, dropped: Array | None = None) -> Fit:
        """Return the fit after a ``share`` of the ``step``, without the paths that are ``dropped``."""
        fit, tables = self.fit, []
        first = row = 0
        for table in self.tables:
            moved = table.move(share * step[first : first + table.values.size] * table.live.ravel())
            tables.append(moved if dropped is None else moved.take(~dropped[row : row + len(table)]))
            first, row = first + table.values.size, row + len(table)
        if len(tables) == 2 and not fit.fixed and fit.user.conditions.scattered is None:
            tables = _balance(*tables)
        link = fit.link if fit.problem.holds_link else tables[0]
        hardware, shared_step = [], np.zeros(0)
        if self._hardware:
            shared_step = self._shared.solve(step)
            moves = self._shared.split(shared_step)
            hardware = [replace(one, values=one.values + share * moves[one.name]) for one in self._hardware]
        users, followers = [], iter(self._followers)
        for user, equations in zip(fit.users, self._users, strict=True):
            paths = user.paths if self._several else tables[-1]
            whole_step = step
            if self._several and equations is not None:
                own = next(followers) @ np.concatenate([[1.0], -step, -shared_step])
                paths, whole_step = paths.move(share * own), np.concatenate([step, own, shared_step])
            changed = hardware + (equations.follow(whole_step, share) if equations and equations.nuisances else [])
            users.append(UserFit(link, paths, user.change_conditions(changed)))
        return Fit(fit.problem, users)

    def update_posteriors(self, fit: Fit) -> Fit:
        """Return ``fit``, which has the nuisances of these equations, with the posteriors that they give."""
        changes = [self._hardware + (one.nuisances if one else []) for one in self._users]
        if not any(changes):
            return fit
        pairs = zip(fit.users, changes, strict=True)
        return Fit(fit.problem, (UserFit(fit.link, user.paths, user.change_conditions(new)) for user, new in pairs))

    @property
    def gains(self) -> Array:
        """Return the gain of each path of the tables."""
        return np.concatenate([table.gains for table in self.tables])

    @property
    def _widths(self) -> IndexArray:
        return np.array([table.layout.width for table in self.tables]).repeat([len(table) for table in self.tables])

    @property
    def _live(self) -> Array:
        return np.concatenate([table.live for table in self.tables], axis=None)

    def _find_gains(self) -> IndexArray:
        """Return the places of each path's gain, (paths, 2)."""
        widths = self._widths
        return (widths.cumsum() - widths)[:, None] + np.arange(GAIN.stop)


class WaldTest:
    """A WaldTest predicts how far the cost would rise without each path, in the linearised model with all else free."""

    def __init__(self, equations: Equations) -> None:
        live, gains = equations._live, equations.gains
        hessian = equations.hessian if live.all() else equations.hessian[live][:, live]
        self._covariance = _invert(hessian + np.diag(LOADING * hessian.diagonal()))
        firsts = (np.cumsum(live) - 1)[equations._find_gains()[:, 0]]
        counts = np.diff(firsts, append=len(hessian))
        self._rows = [first + np.arange(count) for first, count in zip(firsts, counts, strict=True)]
        self._batches = [(counts == count, firsts[counts == count, None] + np.arange(count)) for count in set(counts)]
        # How far the full step would leave each parameter from that of an absent path.
        self._distances = self._covariance @ equations.neg_gradient[live]
        self._distances[firsts] += gains.real
        self._distances[firsts + 1] += gains.imag

    def measure(self, tested: Array) -> RealArray:
        """Return the statistic of each path that is ``tested``, and infinity for the others."""
        statistics = np.full(len(tested), np.inf)
        for members, rows in self._batches:
            rows = rows[tested[members]]
            own, blocks = self._distances[rows], self._covariance[rows[:, :, None], rows[:, None]]
            statistics[members & tested] = np.vecdot(own, np.linalg.solve(blocks, own[:, :, None])[:, :, 0]) / 2
        return statistics

    def drop(self, path: int) -> None:
        """Condition the test on the absence of one path."""
        row = self._rows[path]
        shared = self._covariance[row]
        weights = np.linalg.solve(shared[:, row], shared).T
        self._distances -= weights @ self._distances[row]
        self._covariance = dgemm(-1.0, shared.T, weights.T, 1.0, self._covariance.T, overwrite_c=True).T  # in place


def _invert(matrix: RealArray) -> RealArray:
    """Invert a symmetric matrix, by its Cholesky factor unless rounding has made it indefinite."""
    factor, failed = dpotrf(matrix, lower=True)
    if failed:
        return np.linalg.inv(matrix)
    lower = dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    np.einsum("ii->i", inverse)[:] /= 2
    return inverse


def _solve_damped(hessian: RealArray, neg_gradient: RealArray, damping: float) -> RealArray | None:
    damped = hessian.copy()
    damped.flat[:: len(damped) + 1] *= 1 + damping
    _, step, failed = dposv(damped.T, neg_gradient, overwrite_a=True)
    return None if failed else step


def _balance(link: PathSet, user: PathSet) -> list[PathSet]:
    """Give both links the same energy. Y stays as it is, and the prior then has no gradient along that direction."""
    factor = (energy(user.gains) / max(energy(link.gains), 1e-300)) ** 0.25
    if not 0 < factor < 1e6:
        return [link, user]
    return [link.with_gains(link.gains * factor), user.with_gains(user.gains / factor)]


def refine(fit: Fit, steps: int = 6, tolerance: float = TOLERANCE, beat: float = np.inf) -> Fit:
    """Refine the paths by Levenberg-Marquardt, with the nuisances held.

    It ends when a step would lower the score by less than ``tolerance``, or clearly not to below ``beat``.
    """
    damping = FIRST_DAMPING
    for _ in range(steps if fit.has_paths else 0):
        equations = Equations(fit, hold_nuisances=True)
        for _ in range(6):
            if (step := equations.solve(damping)) is not None:
                predicted = float(step @ equations.neg_gradient) / 2
                if predicted < tolerance or (beat < np.inf and fit.score - 3 * predicted - 3 > beat):
                    return fit
                if (moved := equations.move(step)).cost < fit.cost:
                    break
            damping = max(10 * damping, 1e-4)
        else:
            return fit
        if damping <= FIRST_DAMPING and abs(fit.cost - moved.cost - predicted) < 3 * tolerance:
            return moved  # the quadratic model held, so its minimum is the true one
        fit, damping = moved, damping / 10
    return fit
