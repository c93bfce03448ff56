"""A sum of atoms fitted to Y, and the Newton steps that move them.

Notes
-----
With b = Γᵀd, the cost is ‖Y − Σ g a bᵀ‖² + (σ²/2) Σ θ²/var(θ). A step solves the Newton equations in the gains and the
parameters together, with the Hessian's expected value Re JᴴJ, which is never indefinite. Each column of J is a vector
over the antennas times one over the pilots, so JᴴJ is the entrywise product of two small Gram matrices.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hybridris.dictionary.sensing import times
from hybridris.estimators.grid.wavefront import Wavefronts
from hybridris.types import Array, ComplexArray, IndexArray, RealArray, energy, power

RIDGE = 1e-10  # of a matrix's diagonal; keeps atoms that coincide solvable
SETTLED = 0.1  # of σ²; a step that promises less moves the fit by a fraction of its own uncertainty
DAMPINGS = (0.0, 1e-3, 3e-2, 1.0)  # of the Hessian's diagonal, tried in turn until the cost falls


class Model(NamedTuple):
    family: Wavefronts
    training: Array  # Γ, (N, T)


@dataclass(frozen=True, eq=False)
class Fit:
    """One row for each atom."""

    parameters: RealArray
    steering: ComplexArray  # a, (atoms, M)
    waves: ComplexArray  # d, (atoms, N)
    sensed: ComplexArray  # b, (atoms, T)
    gains: ComplexArray
    residual: ComplexArray  # (M, T)

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def atoms(self) -> tuple[Array, Array, Array, Array]:
        return self.parameters, self.steering, self.waves, self.sensed

    @property
    def signal(self) -> ComplexArray:
        return (self.steering.T * self.gains) @ self.sensed


def fit_at(model: Model, parameters: RealArray, target: ComplexArray) -> Fit:
    """The atoms at ``parameters``, with the least-squares gains for ``target`` (M, T)."""
    waves = model.family.waves(parameters)
    return _solved(parameters, model.family.steering(parameters), waves, times(waves, model.training), target)


def _solved(
    parameters: RealArray, steering: ComplexArray, waves: ComplexArray, sensed: ComplexArray, target: ComplexArray
) -> Fit:
    gains = np.linalg.solve(_damped(_gram(steering, sensed)), _correlations(steering, sensed, target))
    return Fit(parameters, steering, waves, sensed, gains, target - (steering.T * gains) @ sensed)


def _gram(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    return (left.conj() @ left.T) * (right.conj() @ right.T)


def _correlations(left: ComplexArray, right: ComplexArray, values: ComplexArray) -> ComplexArray:
    return np.vecdot(right, left.conj() @ values)


def _damped(matrix: Array, damping: float = 0.0) -> Array:
    damped = matrix.copy()
    damped.flat[:: len(matrix) + 1] = matrix.diagonal() * (1 + RIDGE + damping) + 1e-100
    return damped


def refit(fit: Fit) -> Fit:
    """With the least-squares gains of all atoms."""
    return _solved(*fit.atoms, fit.residual + fit.signal)


def part_of(fit: Fit, which: IndexArray) -> Fit:
    """The atoms ``which``, with the residual of the whole."""
    parameters, steering, waves, sensed = (rows[which] for rows in fit.atoms)
    return Fit(parameters, steering, waves, sensed, fit.gains[which], fit.residual)


def joined(fit: Fit, new: Fit) -> Fit:
    """``new`` was fitted to the residual of ``fit``."""
    parameters, steering, waves, sensed = map(np.concatenate, zip(fit.atoms, new.atoms, strict=True))
    return Fit(parameters, steering, waves, sensed, np.concatenate([fit.gains, new.gains]), new.residual)


def without(fit: Fit, atom: int) -> Fit:
    """The other atoms, refitted."""
    return _solved(*part_of(fit, np.delete(np.arange(len(fit)), atom)).atoms, fit.residual + fit.signal)


def worths(fit: Fit) -> RealArray:
    """How much the residual's energy would grow without each atom, for least-squares gains."""
    return power(fit.gains) / np.linalg.inv(_damped(_gram(fit.steering, fit.sensed))).diagonal().real


def cost(model: Model, fit: Fit, noise: float) -> float:
    return energy(fit.residual) + noise / 2 * float((fit.parameters**2 @ model.family.precisions).sum())


def newton_equations(model: Model, fit: Fit, noise: float) -> tuple[RealArray, RealArray]:
    """Half the cost's Hessian, and half its downhill slope, in Re g, Im g and the parameters of each atom in turn."""
    left, right = _jacobian(model, fit)
    hessian, downhill = _gram(left, right).real.copy(), _correlations(left, right, fit.residual).real
    pull, values = np.zeros((2, len(fit), 2 + fit.parameters.shape[1]))
    pull[:, 2:], values[:, 2:] = noise / 2 * model.family.precisions, fit.parameters
    hessian.flat[:: len(hessian) + 1] += pull.ravel()
    return hessian, downhill - (pull * values).ravel()


def _jacobian(model: Model, fit: Fit) -> tuple[ComplexArray, ComplexArray]:
    """The factors of each column of J, (columns, M) and (columns, T)."""
    family, unknowns = model.family, 2 + fit.parameters.shape[1]
    ris = 2 + len(family.bs_axes)  # where an atom's θ start
    left, right = fit.steering[:, None].repeat(unknowns, axis=1), fit.sensed[:, None].repeat(unknowns, axis=1)
    left[:, 1] *= 1j
    left[:, 2:] *= 1j * fit.gains[:, None, None]
    left[:, 2:ris] *= family.bs_terms
    turned = (fit.waves[:, None] * family.ris_terms).reshape(-1, len(model.training))
    right[:, ris:] = times(turned, model.training).reshape(right[:, ris:].shape)
    return left.reshape(-1, left.shape[-1]), right.reshape(-1, right.shape[-1])


def _step(model: Model, fit: Fit, noise: float) -> Fit | None:
    """None if no step is worth taking."""
    hessian, downhill = newton_equations(model, fit, noise)
    target, before = fit.residual + fit.signal, cost(model, fit, noise)
    for damping in DAMPINGS:
        step = np.linalg.solve(_damped(hessian, damping), downhill)
        if step @ downhill < SETTLED * noise:
            break
        moved = fit_at(model, fit.parameters + step.reshape(len(fit), -1)[:, 2:], target)
        if cost(model, moved, noise) < before:
            return moved
    return None


def descend(model: Model, fit: Fit, noise: float, steps: int) -> Fit:
    """After up to ``steps`` Newton steps on all the atoms of ``fit`` together."""
    for _ in range(steps):
        if (moved := _step(model, fit, noise)) is None:
            break
        fit = moved
    return fit


def refine(model: Model, fit: Fit, which: IndexArray, noise: float, steps: int) -> Fit:
    """``descend`` on the atoms ``which``, with the others held."""
    part = part_of(fit, which)
    if (moved := descend(model, part, noise, steps)) is part:
        return fit
    whole = replace(part_of(fit, np.arange(len(fit))), residual=moved.residual)
    for rows, own in zip((*whole.atoms, whole.gains), (*moved.atoms, moved.gains), strict=True):
        rows[which] = own
    return whole
