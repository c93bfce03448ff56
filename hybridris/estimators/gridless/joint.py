"""The normal equations of the paths and the shared blocks together.

Notes
-----
The blocks are eliminated first, the complex ones in complex arithmetic and one subcarrier at a time. That leaves a
small system in the paths, in which paths can be tested and steps damped at little cost. The same factors give the
blocks' evidence and posterior.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import cholesky, get_blas_funcs, get_lapack_funcs

from hybridris.estimators.gridless.blocks import Account, Block, Conditions
from hybridris.estimators.gridless.cascade import Cascade
from hybridris.estimators.gridless.jacobian import Elementwise, gram, link_columns, matched, user_changes, user_columns
from hybridris.estimators.gridless.model import Fit
from hybridris.estimators.gridless.refine import likelihood, total, with_priors
from hybridris.types import Array, RealArray, power

JITTER = 1e-12  # of the diagonal; under a very strong direct path, rounding alone could leave the system indefinite


class Eliminated:
    """Blocks z solved in terms of the real parameters x that remain: L Lᴴ z = descent − coupling · x."""

    def __init__(self, blocks: list[Block], hessian: Array, coupling: Array, descent: Array) -> None:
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

    def _equations(self, part: Cascade, real: list[Block], complex_: list[Block]) -> tuple[RealArray, RealArray]:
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

    def blocks(self, moves: dict[str, Array] | None = None) -> list[Block]:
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
