"""Groups of Jacobian columns, kept as factors, and the Gram matrices between them.

Notes
-----
A column is an M × T matrix, and is never formed. It is either an outer product of a BS vector and a pilot vector, or
a change of h, which reaches Y as one such product for each RIS-BS path.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.model import Fit
from hybridris.types import ComplexArray


@dataclass(frozen=True, eq=False)
class Outer:
    """Column i is the outer product of ``antennas[i]`` and ``pilots[i]``."""

    antennas: ComplexArray  # (P, M)
    pilots: ComplexArray  # (P, T)


@dataclass(frozen=True, eq=False)
class Through:
    """Column i is what the change ``elements[i]`` of h gives: Σ_l beams[l] ⊗ ``pilots[l, i]``."""

    elements: ComplexArray  # (P, N)
    pilots: ComplexArray  # (L1, P, T)


Columns = Outer | Through


def link_columns(fit: Fit) -> Outer:
    """In the order of ``fit.link.values``."""
    link, steering = fit.link, fit.steering[:, None]
    over_elements = np.concatenate(link.derivatives("ris", link.at_ris * fit.user_channel), axis=1)
    paths, width, elements = over_elements.shape
    turned = times(over_elements.reshape(-1, elements), fit.data.training).reshape(paths, width, fit.residual.shape[1])
    at_bs = [steering, 1j * steering, *link.derivatives("bs", fit.beams), fit.beams[:, None].repeat(width, axis=1)]
    over_pilots = [fit.sequences[:, None].repeat(link.layout.width - width, axis=1), turned]
    size = link.values.size
    return Outer(np.concatenate(at_bs, axis=1).reshape(size, -1), np.concatenate(over_pilots, axis=1).reshape(size, -1))


def user_columns(fit: Fit) -> Through:
    """In the order of ``fit.user.values``. They only steer the fit, so single precision is enough."""
    user, waves = fit.user, fit.user.at_ris[:, None]
    parts = [waves, 1j * waves, *user.derivatives("ris", user.at_ris * user.gains[:, None])]
    elements = np.concatenate(parts, axis=1, dtype=np.complex64).reshape(user.values.size, -1)
    pairs = (fit.link.at_ris.astype(np.complex64)[:, None] * elements).reshape(-1, elements.shape[1])
    pilots = times(pairs, fit.data.single_training).astype(np.complex128, order="C")
    return Through(elements, pilots.reshape(len(fit.link), len(elements), -1))


def gram(fit: Fit, left: Columns, right: Columns) -> ComplexArray:
    """The inner product of each column of ``left``, conjugated, with each of ``right``."""
    match left, right:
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


def matched(fit: Fit, columns: Columns) -> ComplexArray:
    """The inner product of each column, conjugated, with the residual."""
    if isinstance(columns, Outer):
        return np.vecdot(columns.pilots, columns.antennas.conj() @ fit.residual)
    return np.vecdot(columns.pilots, (fit.beams.conj() @ fit.residual)[:, None]).sum(axis=0)
