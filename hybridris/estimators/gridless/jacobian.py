"""Groups of Jacobian columns, kept as factors, and the Gram matrices between them.

Notes
-----
A column is an M × T matrix, and is hardly ever formed. It is either an outer product of a BS vector and a pilot vector,
or a change of h, which reaches Y as one such product for each RIS-BS path.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.model import Fit
from hybridris.types import ComplexArray, RealArray, power


@dataclass(frozen=True, eq=False)
class Outer:
    """Column i is the outer product of ``antennas[i]`` and ``pilots[i]``."""

    antennas: ComplexArray  # (P, M)
    pilots: ComplexArray  # (P, T)


@dataclass(frozen=True, eq=False)
class Through:
    """Column i is what a change of h gives: Σ_l beams[l] ⊗ ``pilots[l, i]``."""

    pilots: ComplexArray  # (L1, P, T)


@dataclass(frozen=True, eq=False)
class Changes:
    """Column i is what the change ``elements[i]`` of h gives. With many paths this is cheaper than ``Through``."""

    elements: ComplexArray  # (P, N)

    def adjoint(self, rows: ComplexArray) -> ComplexArray:
        """The inner product of each change, conjugated, with each of ``rows`` (count, N)."""
        return rows @ self.elements.conj().T


@dataclass(frozen=True, eq=False)
class Elementwise:
    """N changes of h: ``weights`` at one element each or, given the RIS's shape, times each orthogonal plane wave."""

    weights: ComplexArray  # (N,)
    waves: tuple[int, int] | None = None

    def adjoint(self, rows: ComplexArray) -> ComplexArray:
        """The inner product of each change, conjugated, with each of ``rows`` (count, N)."""
        rows = rows * self.weights.conj()
        if self.waves is None:
            return rows
        axes = [axis for axis, side in zip((-1, -2), self.waves, strict=True) if side > 1] or [-1]
        planes = rows.reshape(-1, *self.waves[::-1])
        return fft.fftn(planes, axes=axes, norm="ortho", overwrite_x=True).reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Whole:
    """A single column, written out."""

    values: ComplexArray  # (M, T)


Columns = Outer | Through | Changes | Elementwise | Whole


def link_columns(fit: Fit) -> Outer:
    """Of the live entries of ``fit.link.values``."""
    link, steering = fit.link, fit.steering[:, None]
    over_elements = np.concatenate(link.derivatives("ris", fit.outgoing * fit.user_channel), axis=1)
    paths, width, elements = over_elements.shape
    turned = times(over_elements.reshape(-1, elements), fit.conditions.training).reshape(
        paths, width, fit.residual.shape[1]
    )
    beams = fit.beams if fit.data.whitener is None else link.at_bs * link.gains[:, None]
    steered = map(fit.data.weighed, link.derivatives("bs", beams))
    at_bs = [steering, 1j * steering, *steered, fit.beams[:, None].repeat(width, axis=1)]
    over_pilots = [fit.sequences[:, None].repeat(link.layout.width - width, axis=1), turned]
    return Outer(link.of_live(np.concatenate(at_bs, axis=1)), link.of_live(np.concatenate(over_pilots, axis=1)))


def user_changes(fit: Fit) -> Changes:
    """Of the live entries of ``fit.user.values``."""
    user, waves = fit.user, fit.user.at_ris[:, None]
    parts = [waves, 1j * waves, *user.derivatives("ris", user.at_ris * user.gains[:, None])]
    return Changes(user.of_live(np.concatenate(parts, axis=1)))


def user_columns(fit: Fit, exact: bool = False) -> Through | Changes:
    """The same in the cheaper form. Single precision is enough to steer the paths, but not to eliminate blocks."""
    changes, (links, elements), pilots = user_changes(fit), fit.outgoing.shape, fit.residual.shape[1]
    if links * pilots * len(changes.elements) > elements * (pilots + 4 * len(changes.elements)):
        return changes
    kind, training = (
        (np.complex128, fit.conditions.training) if exact else (np.complex64, fit.conditions.single_training)
    )
    pairs = (fit.outgoing.astype(kind)[:, None] * changes.elements.astype(kind)).reshape(-1, elements)
    return Through(times(pairs, training).astype(np.complex128, order="C").reshape(links, -1, pilots))


def gram(fit: Fit, left: Columns, right: Columns) -> ComplexArray:
    """The inner product of each column of ``left``, conjugated, with each of ``right``."""
    match left, right:
        case _, Whole():
            return matched(fit, left, right.values)[:, None]
        case Elementwise() | Changes(), Outer() | Changes():
            return left.adjoint(_taken_back(fit, right)).T
        case Elementwise(), Elementwise():
            return left.adjoint(_taken_back(fit, right)).T
        case Outer(), Outer():
            return (left.antennas.conj() @ right.antennas.T) * (left.pilots.conj() @ right.pilots.T)
        case Through(), Outer():
            over_pilots = left.pilots.reshape(-1, left.pilots.shape[2]) @ right.pilots.conj().T
            over_antennas = fit.beams @ right.antennas.conj().T
            return (over_antennas[:, None] * over_pilots.reshape(*left.pilots.shape[:2], -1)).sum(axis=0).conj()
        case Through(), Through():
            mixed = (fit.beams.conj() @ fit.beams.T) @ right.pilots.reshape(len(fit.link), -1)
            return (left.pilots.conj() @ mixed.reshape(right.pilots.shape).transpose(0, 2, 1)).sum(axis=0)
    return gram(fit, right, left).conj().T


def _taken_back(fit: Fit, columns: Outer | Changes | Elementwise) -> ComplexArray:
    """Each column under the adjoint of the map from h to Y, (P, N)."""
    if isinstance(columns, Outer):
        over_antennas = (columns.antennas @ fit.beams.conj().T) @ fit.outgoing.conj()
        return over_antennas * times(columns.pilots.astype(complex, copy=False), fit.conditions.training_adjoint)
    if isinstance(columns, Changes):
        return columns.elements @ fit.element_gram.T
    return columns.adjoint(fit.element_gram.conj()).conj().T


def matched(fit: Fit, columns: Columns, values: ComplexArray | None = None) -> ComplexArray:
    """The inner product of each column, conjugated, with ``values`` (M, T), or else with the residual."""
    if isinstance(columns, Changes | Elementwise):
        return columns.adjoint(fit.returned if values is None else fit.taken_back(values))
    values = fit.residual if values is None else values
    if isinstance(columns, Outer):
        return np.vecdot(columns.pilots, columns.antennas.conj() @ values)
    if isinstance(columns, Through):
        return np.vecdot(columns.pilots, (fit.beams.conj() @ values)[:, None]).sum(axis=0)
    return np.array([np.vdot(columns.values, values)])


def strengths(fit: Fit, columns: Columns) -> RealArray:
    """The energy of each column. For plane waves it is their mean, which random training keeps each of them near."""
    if isinstance(columns, Outer):
        return power(columns.antennas).sum(axis=1) * power(columns.pilots).sum(axis=1)
    if isinstance(columns, Elementwise):
        energies = fit.element_energies * power(columns.weights)
        return energies if columns.waves is None else np.full(len(energies), energies.mean())
    return gram(fit, columns, columns).diagonal().real


def redundancy(fit: Fit, columns: Columns, weight: int) -> float:
    """About how many columns share each direction of Y, for values of ``weight`` real numbers each.

    Changes of h reach only as many directions as there are pilots on each distinct RIS-BS path.
    """
    if not isinstance(columns, Elementwise):
        return 1.0
    coupling = fit.mixed @ fit.outgoing.conj().T
    rank = np.trace(coupling).real ** 2 / max(np.trace(coupling @ coupling).real, 1e-300)
    return float(1 + weight * len(columns.weights) / (2 * max(rank, 1) * fit.residual.shape[1]))
