"""The paths of both links as a model of Y, in factors that each have the subcarriers as their first axis.

Notes
-----
On each subcarrier, Y = (Σ_l (a ⊙ s_l) (f_l ⊙ e ⊙ h)ᵀ Γ + d 1ᵀ) diag(p) + noise, with s_l and f_l the two sides of
RIS-BS path l, and h the sum of the user paths. The blocks give a, e, p, d and a scattered part of h; in the paper's
world there are none.

Groups of Jacobian columns, kept as factors, and the Gram matrices between them.

Notes
-----
A column is a K × M × T array, and is hardly ever formed. On each subcarrier it is either an outer product of a BS
vector and a pilot vector, or a change of h, which reaches Y as one such product for each RIS-BS path. A factor that is
the same on all subcarriers has a first axis of 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from hybridris.estimators.gridless.model.nuisance import Conditions
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.estimators.gridless.model.problem import Data
from hybridris.types import ComplexArray, RealArray, power

ALL = slice(None)
PART_ENTRIES = 2**20  # of the N × N matrices of the subcarriers that are worked on at once


class Cascade:
    """On the subcarriers ``part``."""

    def __init__(self, data: Data, link: PathSet, user: PathSet, conditions: Conditions, part: slice = ALL) -> None:
        self.data, self.link, self.user, self.conditions, self.part = data, link, user, conditions, part
        self.user_channel = user.gains @ user.at_ris[part]  # h, (K, N)
        if conditions.scattered is not None:
            self.user_channel += conditions.scattered[part]
        # G_RB = beams.mT @ outgoing, with the errors of both arrays.
        self.steering = self.weighed(link.at_bs[part] * conditions.antennas)  # (K, L1, M)
        self.beams = self.steering * link.gains[:, None]
        self.outgoing = link.at_ris[part] * conditions.elements  # (K, L1, N)
        self.sequences = conditions.sent(self.outgoing * self.user_channel[:, None])  # (K, L1, T)
        self.residual = conditions.received[part] - self.beams.mT @ self.sequences  # (K, M, T)

    def parts(self, singly: bool = False) -> Iterator["Cascade"]:
        """A few subcarriers at a time, so that derivatives take no more memory on a wide band."""
        subcarriers, elements = self.user_channel.shape
        if subcarriers == 1:
            yield self
            return
        count = 1 if singly else max(PART_ENTRIES // elements**2, 1)
        for first in range(0, subcarriers, count):
            yield Cascade(self.data, self.link, self.user, self.conditions, slice(first, first + count))

    def weighed(self, rows: ComplexArray) -> ComplexArray:
        """Vectors over the antennas, (K, …, M), as they appear in Y."""
        if self.data.whitener is None:
            return rows
        return (rows.reshape(len(rows), -1, rows.shape[-1]) @ self.data.whitener[self.part].mT).reshape(rows.shape)

    def response(self, change: ComplexArray) -> ComplexArray:
        """The map from h (K, N) to Y."""
        return self.beams.mT @ self.conditions.sent(self.outgoing * change[:, None])

    def adjoint(self, values: ComplexArray) -> ComplexArray:
        """The adjoint of ``response``."""
        return np.vecdot(self.outgoing.mT, self.conditions.back(self.beams.conj() @ values).mT)

    @cached_property
    def back_projection(self) -> ComplexArray:
        """The residual taken back to h, (K, N)."""
        return self.adjoint(self.residual)

    @property
    def expected(self) -> ComplexArray:
        """Y without noise and without the pilots' phases, any direct path included."""
        return self.conditions.steadied[self.part] - self.residual

    @cached_property
    def mixed(self) -> ComplexArray:
        """(G_RB)ᴴ G_RB = outgoing.conj().mT @ mixed."""
        return (self.beams.conj() @ self.beams.mT) @ self.outgoing

    @cached_property
    def element_energies(self) -> RealArray:
        """The energy in Y of a unit change of h at each element, (K, N)."""
        return np.vecdot(self.outgoing.mT, self.mixed.mT).real * self.conditions.pattern_energies

    @cached_property
    def element_gram(self) -> ComplexArray:
        """The inner products of those changes: (G_RBᴴ G_RB) ∘ (Γ* Γᵀ), (K, N, N)."""
        return (self.outgoing.conj().mT @ self.mixed) * self.conditions.pattern_gram

    def channel(self) -> ComplexArray:
        """G, (K, M, N)."""
        return self.beams.mT @ (self.outgoing * self.user_channel[:, None])


@dataclass(frozen=True, eq=False)
class Outer:
    """Column i is the outer product of ``antennas[:, i]`` and ``pilots[:, i]``."""

    antennas: ComplexArray  # (K, P, M)
    pilots: ComplexArray  # (K, P, T)


@dataclass(frozen=True, eq=False)
class Through:
    """Column i is what a change of h gives: Σ_l beams[:, l] ⊗ ``pilots[:, l, i]``."""

    pilots: ComplexArray  # (K, L1, P, T)


@dataclass(frozen=True, eq=False)
class Changes:
    """Column i is what the change ``elements[:, i]`` of h gives. With many paths this is cheaper than ``Through``."""

    elements: ComplexArray  # (K, P, N)

    def adjoint(self, rows: ComplexArray) -> ComplexArray:
        """The inner product of each change, conjugated, with each of ``rows`` (K, count, N)."""
        return rows @ self.elements.conj().mT


@dataclass(frozen=True, eq=False)
class Elementwise:
    """N changes of h: ``weights`` at one element each or, given the RIS's shape, times each orthogonal plane wave.

    Each subcarrier has plane waves of its own, so their Gram matrices are taken on one at a time.
    """

    weights: ComplexArray  # (K, N)
    waves: tuple[int, int] | None = None

    def adjoint(self, rows: ComplexArray) -> ComplexArray:
        """The inner product of each change, conjugated, with each of ``rows`` (K, count, N)."""
        rows = rows * self.weights.conj()[:, None]
        if self.waves is None:
            return rows
        axes = [axis for axis, side in zip((-1, -2), self.waves, strict=True) if side > 1] or [-1]
        planes = rows.reshape(-1, *self.waves[::-1])
        return fft.fftn(planes, axes=axes, norm="ortho", overwrite_x=True).reshape(rows.shape)


@dataclass(frozen=True, eq=False)
class Whole:
    """A single column, written out."""

    values: ComplexArray  # (K, M, T)


Columns = Outer | Through | Changes | Elementwise | Whole


def link_columns(fit: Cascade) -> Outer:
    """Of the live entries of ``fit.link.values``."""
    link, part, steering = fit.link, fit.part, fit.steering[:, :, None]
    over_elements = np.concatenate(link.derivatives("ris", fit.outgoing * fit.user_channel[:, None], part), axis=2)
    width = over_elements.shape[2]
    beams = fit.beams if fit.data.whitener is None else link.at_bs[part] * link.gains[:, None]
    steered = [*link.derivatives("band", fit.beams, part), *map(fit.weighed, link.derivatives("bs", beams, part))]
    at_bs = [steering, 1j * steering, *steered, fit.beams[:, :, None].repeat(width, axis=2)]
    over_pilots = [
        fit.sequences[:, :, None].repeat(link.layout.width - width, axis=2),
        fit.conditions.sent(over_elements),
    ]
    return Outer(link.of_live(np.concatenate(at_bs, axis=2)), link.of_live(np.concatenate(over_pilots, axis=2)))


def user_changes(fit: Cascade) -> Changes:
    """Of the live entries of ``fit.user.values``."""
    user, waves = fit.user, fit.user.at_ris[fit.part]
    scaled = waves * user.gains[:, None]
    slopes = [*user.derivatives("band", scaled, fit.part), *user.derivatives("ris", scaled, fit.part)]
    return Changes(user.of_live(np.concatenate([waves[:, :, None], 1j * waves[:, :, None], *slopes], axis=2)))


def user_columns(fit: Cascade, exact: bool = False) -> Through | Changes:
    """The same in the cheaper form. Single precision is enough to steer the paths, but not to eliminate blocks."""
    changes, (subcarriers, links, size), pilots = user_changes(fit), fit.outgoing.shape, fit.data.pilots
    count = changes.elements.shape[1]
    if links * pilots * count > size * (pilots + 4 * count):
        return changes
    kind: type = np.complex128 if exact else np.complex64
    outgoing: ComplexArray = fit.outgoing.astype(kind)[:, :, None]
    elements: ComplexArray = changes.elements.astype(kind)[:, None]
    if pilots < count:  # the product of the two smaller factors is formed first
        training = fit.conditions.training if exact else fit.conditions.single_training
        patterns = (outgoing * np.ascontiguousarray(training.T)).reshape(subcarriers, links * pilots, -1)
        found = (elements[:, 0] @ patterns.mT).reshape(subcarriers, count, links, pilots).swapaxes(1, 2)
    else:
        found = fit.conditions.sent(outgoing * elements)
    return Through(found.astype(np.complex128, order="C"))


def gram(fit: Cascade, left: Columns, right: Columns) -> ComplexArray:
    """The inner product of each column of ``left``, conjugated, with each of ``right``."""
    match left, right:
        case _, Whole():
            return matched(fit, left, right.values)[:, None]
        case Elementwise() | Changes(), Outer() | Changes():
            return _summed(left.adjoint(_taken_back(fit, right))).T
        case Elementwise(), Elementwise():
            return _summed(left.adjoint(_taken_back(fit, right))).T
        case Outer(), Outer():
            return _summed((left.antennas.conj() @ right.antennas.mT) * (left.pilots.conj() @ right.pilots.mT))
        case Through(), Outer():
            subcarriers, links, count, pilots = left.pilots.shape
            over_pilots = left.pilots.reshape(subcarriers, -1, pilots) @ right.pilots.conj().mT
            over_antennas = (fit.beams @ right.antennas.conj().mT)[:, :, None]
            return (over_antennas * over_pilots.reshape(subcarriers, links, count, -1)).sum(axis=(0, 1)).conj()
        case Through(), Through():
            mixed = (fit.beams.conj() @ fit.beams.mT) @ right.pilots.reshape(*right.pilots.shape[:2], -1)
            return (left.pilots.conj() @ mixed.reshape(right.pilots.shape).mT).sum(axis=(0, 1))
    return gram(fit, right, left).conj().T


def _summed(values: ComplexArray) -> ComplexArray:
    """Over the subcarriers."""
    return values[0] if len(values) == 1 else values.sum(axis=0)


def _taken_back(fit: Cascade, columns: Outer | Changes | Elementwise) -> ComplexArray:
    """Each column under the adjoint of the map from h to Y, (K, P, N)."""
    if isinstance(columns, Outer):
        over_antennas = (columns.antennas @ fit.beams.conj().mT) @ fit.outgoing.conj()
        return over_antennas * fit.conditions.back(columns.pilots.astype(complex, copy=False))
    if isinstance(columns, Changes):
        return columns.elements @ fit.element_gram.mT
    return columns.adjoint(fit.element_gram.conj()).conj().mT


def is_by_subcarrier(columns: Columns) -> bool:
    """Whether each subcarrier has columns of its own, which are then listed one subcarrier after another."""
    return isinstance(columns, Elementwise) and columns.waves is not None


def matched(fit: Cascade, columns: Columns, values: ComplexArray | None = None) -> ComplexArray:
    """The inner product of each column, conjugated, with ``values`` (K, M, T), or else with the residual."""
    if isinstance(columns, Changes | Elementwise):
        matches = columns.adjoint((fit.back_projection if values is None else fit.adjoint(values))[:, None])[:, 0]
        return matches.ravel() if is_by_subcarrier(columns) else _summed(matches)
    values = fit.residual if values is None else values
    if isinstance(columns, Outer):
        return _summed(np.vecdot(columns.pilots, columns.antennas.conj() @ values))
    if isinstance(columns, Through):
        return np.vecdot(columns.pilots, (fit.beams.conj() @ values)[:, :, None]).sum(axis=(0, 1))
    return np.array([np.vdot(columns.values, values)])


def strengths(fit: Cascade, columns: Columns) -> RealArray:
    """The energy of each column. For plane waves it is their mean, which random training keeps each of them near."""
    if isinstance(columns, Outer):
        return (power(columns.antennas).sum(axis=2) * power(columns.pilots).sum(axis=2)).sum(axis=0)
    if isinstance(columns, Elementwise):
        energies = fit.element_energies * power(columns.weights)
        return energies.mean(axis=1).repeat(energies.shape[1]) if is_by_subcarrier(columns) else energies.sum(axis=0)
    return gram(fit, columns, columns).diagonal().real


def redundancy(fit: Cascade, columns: Columns, weight: int) -> float:
    """About how many columns share each direction of Y, for values of ``weight`` real numbers each.

    Changes of h reach only as many directions as there are pilots on each distinct RIS-BS path.
    """
    if not isinstance(columns, Elementwise):
        return 1.0
    coupling = fit.mixed[0] @ fit.outgoing[0].conj().T
    rank = np.trace(coupling).real ** 2 / max(np.trace(coupling @ coupling).real, 1e-300)
    snapshots = fit.data.pilots if is_by_subcarrier(columns) else fit.data.snapshots
    return float(1 + weight * columns.weights.shape[1] / (2 * max(rank, 1) * snapshots))
