"""Propose the next path, or the next group of terms, from the residual of a fit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from hybridris.dictionary.atoms import grid_cosines, spectrum
from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.model import GROUP_PENALTY, Data, Fit
from hybridris.estimators.gridless.terms import IDEAL, LINK_GROUPS, USER_GROUPS, Side, polynomials, wavefronts
from hybridris.types import Array, ComplexArray, RealArray, energy, power

DEVIATIONS = (0.01, 0.03, 0.1, 0.3)  # the priors that a group of departures may take, rms


@dataclass(frozen=True)
class Move:
    """A change to a fit, with the fall in score that it promises before refinement."""

    promise: float
    apply: Callable[[], Fit]


def peaks(scores: RealArray, count: int) -> list[tuple[int, ...]]:
    """Places of the ``count`` highest entries, no two of them neighbours on the periodic grid. Spoils ``scores``."""
    found = []
    for rank in range(count):
        place = tuple(int(index) for index in np.unravel_index(scores.argmax(), scores.shape))
        if scores[place] <= 0:
            break
        found.append(place)
        if rank < count - 1:
            around = [np.arange(index - 1, index + 2) % size for index, size in zip(place, scores.shape, strict=True)]
            scores[np.ix_(*around)] = 0
    return found


def _slopes(side: Side, shape: tuple[int, int], steps: RealArray) -> RealArray:
    """Coefficients of ``side`` at their prior means, with the linear phase that advances π·steps an element."""
    rms = np.sqrt((np.array(shape) ** 2 - 1) / 12)
    coefficients = side.means.copy()
    for axis in (0, 1):
        coefficients[(side.indices == 1 + axis) & (side.units == 1j)] = np.pi * steps[axis] * rms[axis]
    return coefficients


class Detector:
    """Matched filters on a grid twice as fine as the resolution. They only start a fit, so single precision serves."""

    def __init__(self, data: Data) -> None:
        self.data, self.shape = data, data.surface.shape
        self.grid = (2 * self.shape[0] if self.shape[0] > 1 else 1, 2 * self.shape[1] if self.shape[1] > 1 else 1)
        self.rings = wavefronts(data.surface, data.nearest_m).rings
        self._dechirps = np.exp(-1j * self.rings @ polynomials(self.shape)).astype(np.complex64)
        self._training_adjoint = np.ascontiguousarray(data.training.conj().T)
        self._beams = 2 * len(data.received) if len(data.received) > 1 else 1
        self.user_energies: RealArray | None = None  # of each user atom, where they vary enough to matter

    def _scan(self, rows: Array) -> RealArray:
        """Energy of the correlation of ``rows`` (count, N) with each user atom, summed over rows: (rings, cells)."""
        total = np.zeros((len(self.rings), self.grid[0] * self.grid[1]), dtype=np.float32)
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * total.size // 200_000)):
            total += power(spectrum(part.astype(np.complex64)[:, None] * self._dechirps, self.shape, self.grid)).sum(0)
        return total

    def energies(self, fit: Fit) -> RealArray:
        """The energy that each user atom has in Y through the RIS-BS paths of ``fit``."""
        combined = (np.linalg.qr(fit.beams.T, mode="r") @ fit.departures).conj()
        exact = self._scan((combined[:, None] * self._training_adjoint).reshape(-1, combined.shape[1]))
        return exact + 1e-3 * exact.mean()

    def user_moves(self, fit: Fit, count: int, energies: RealArray | None = None) -> list[Move]:
        returned = times(fit.beams.conj() @ fit.residual, self._training_adjoint)
        scores = self._scan(np.vecdot(fit.departures.T, returned.T)[None])
        energies = self.user_energies if energies is None else energies
        if energies is not None:
            scores /= energies
        side, moves = fit.layout.terms.user, []
        for place in peaks(scores.max(axis=0).reshape(self.grid[::-1]), count):
            cell = place[0] * self.grid[0] + place[1]
            terms = _slopes(side, self.shape, grid_cosines(self.grid, np.array([cell]))[0])
            ideal = np.array(side.groups) == IDEAL
            terms[ideal] = self.rings[scores[:, cell].argmax(), side.indices[ideal]]
            response = fit.beams.T @ times(fit.departures * np.exp(terms @ side.functions), self.data.training)
            row, fall = _matched(fit, response, terms)
            moves.append(
                Move(fall - self.data.user_penalty, partial(fit.with_paths, fit.link, np.vstack([fit.user, row])))
            )
        return moves

    def link_moves(self, fit: Fit, count: int) -> list[Move]:
        returned = (times(fit.residual, self._training_adjoint) * fit.user_channel.conj()).astype(np.complex64)
        scores = np.abs(fft.fft(spectrum(returned, self.shape, self.grid), n=self._beams, axis=0))
        terms, moves = fit.layout.terms, []
        for beam, along_z, along_y in peaks(scores.reshape(self._beams, *self.grid[::-1]), count):
            at_bs = self._bs_terms(fit, beam)
            at_ris = _slopes(
                terms.link, self.shape, grid_cosines(self.grid, np.array([along_z * self.grid[0] + along_y]))[0]
            )
            pilots = (np.exp(at_ris @ terms.link.functions) * fit.user_channel) @ self.data.training
            response = np.outer(np.exp(at_bs @ terms.bs.functions), pilots)
            row, fall = _matched(fit, response, np.concatenate([at_bs, at_ris]))
            moves.append(
                Move(fall - self.data.link_penalty, partial(fit.with_paths, np.vstack([fit.link, row]), fit.user))
            )
        return moves

    def first_moves(self, empty: Fit, count: int) -> list[Move]:
        """Pairs of one RIS-BS path and one user path, from the strongest BS directions."""
        strengths = power(fft.fft(self.data.received, n=self._beams, axis=0)).sum(axis=1)
        moves, energies = [], None
        for (beam,) in peaks(strengths, 1 + count // 3):
            row = np.zeros((1, empty.link.shape[1]))
            row[0, 0], row[0, 2 : empty.layout.split] = 1, self._bs_terms(empty, beam)
            start = empty.with_paths(row, empty.user)
            energies = self.energies(start) if energies is None else energies
            moves += self.user_moves(start, count, energies)
        return moves

    def _bs_terms(self, fit: Fit, beam: int) -> RealArray:
        steps = grid_cosines((self._beams, 1), np.array([beam]))[0]
        return _slopes(fit.layout.terms.bs, (len(self.data.received), 1), steps)


def _matched(fit: Fit, response: ComplexArray, terms: RealArray) -> tuple[RealArray, float]:
    """The row of a new path with its least-squares gain, and the fall in M·T·ln(residual energy)."""
    strength = energy(response) + fit.noise
    gain = np.vdot(response, fit.residual) / strength
    share = min(abs(gain) ** 2 * strength / (fit.noise * response.size), 1 - 1e-9)
    return np.concatenate([[gain.real, gain.imag], terms]), -response.size * float(np.log1p(-share))


def group_moves(fit: Fit) -> list[Move]:
    """Switch on a group of departures, with the prior that has the most evidence in the linearised model."""
    groups = fit.layout.terms.groups
    # A kept link fixes the terms of the RIS-BS paths.
    names = [name for name in USER_GROUPS + LINK_GROUPS * (fit.data.belief is None) if name not in dict(groups)]
    if not names:
        return []
    rich = fit.with_groups(tuple(sorted([*groups, *((name, 1.0) for name in names)])))
    hessian, descent = rich.normal_equations
    owners = np.concatenate([*[rich.layout.link_groups] * len(fit.link), *[rich.layout.user_groups] * len(fit.user)])
    new = np.isin(owners, names)
    coupling = np.linalg.solve(hessian[~new][:, ~new], hessian[~new][:, new])
    information = hessian[new][:, new] - hessian[new][:, ~new] @ coupling - np.eye(new.sum())
    gradient = descent[new] - descent[~new] @ coupling
    variances, moves = np.array(DEVIATIONS)[:, None] ** 2, []
    for name in names:
        own = owners[new] == name
        strengths, axes = np.linalg.eigh(information[own][:, own])
        spread = 1 + variances * np.maximum(strengths, 0)
        evidence = (variances * (gradient[own] @ axes) ** 2 / spread - np.log(spread)).sum(axis=1) / 2
        wider = tuple(sorted([*groups, (name, DEVIATIONS[evidence.argmax()])]))
        moves.append(Move(float(evidence.max()) - GROUP_PENALTY, partial(fit.with_groups, wider)))
    return [move for move in moves if move.promise > 0]
