"""This module describes a RIS as its owner does, and converts between the owner's patterns and the training Γ."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hybridris.channel.geometry import list_groups, make_y_fastest_order, sum_groups
from hybridris.channel.states import States, convert_degrees
from hybridris.checks import InputError
from hybridris.types import Array, IndexArray, drop_zero_imaginary

_MOST_STATES = 16  # patterns with more distinct values are taken to come from continuous phases


@dataclass(frozen=True, eq=False)
class Hardware:
    """A Hardware says what the values of a pattern mean, and in which form the patterns were given."""

    ris_shape: tuple[int, int]
    group_shape: tuple[int, int] = (1, 1)
    states: States = None
    element_order: Literal["y", "z"] = "y"
    is_by_group: bool = False  # whether a pattern has one value for each group, and not for each element
    grid_shape: tuple[int, int] | None = None  # of one pattern, if it is a matrix
    is_transposed: bool = False  # whether a matrix of patterns is (T, N)
    is_conjugated: bool = False  # whether Γ is the conjugate of what the patterns say
    used_values: Array | None = None  # the distinct values of the patterns, if they are few

    @property
    def coarse_shape(self) -> tuple[int, int]:
        """The numbers of groups along y and z."""
        return self.ris_shape[0] // self.group_shape[0], self.ris_shape[1] // self.group_shape[1]

    @property
    def pattern_shapes(self) -> list[tuple[int, int]]:
        """The numbers of values along y and z that a pattern may have: one for each element, or for each group."""
        return list(dict.fromkeys([self.ris_shape, self.coarse_shape]))

    @property
    def width(self) -> int:
        """The number of values in one pattern."""
        return math.prod(self.coarse_shape if self.is_by_group else self.ris_shape)

    def _make_order(self, shape: tuple[int, int]) -> IndexArray:
        return make_y_fastest_order(shape) if self.element_order == "z" else np.arange(shape[0] * shape[1])

    @property
    def order(self) -> IndexArray:
        """The owner's index of each element n = n_z·N_y + n_y, (N,)."""
        return self._make_order(self.ris_shape)

    @property
    def lines(self) -> IndexArray:
        """The control line of each of the owner's elements, (N,). The lines are numbered with y running fastest."""
        return list_groups(self.ris_shape, self.group_shape)[np.argsort(self.order)]

    @property
    def is_plain(self) -> bool:
        """Whether each element is its own control line, under the same number."""
        return self.group_shape == (1, 1) and self.element_order == "y"

    @property
    def choices(self) -> Array | None:
        """The values that a pattern can hold, or None for continuous phases."""
        return np.arange(len(self.states)) if isinstance(self.states, tuple) else self.used_values

    def flatten(self, patterns: Array, sizes: tuple[int, ...]) -> tuple["Hardware", Array, list[str]]:
        """Find the form of ``patterns``. Return the hardware with it, the patterns with one axis for each, and notes.

        ``sizes`` is the shape of Y. A stack of matrices, T × rows × columns or rows × columns × T, becomes (width, T).
        """
        found = replace(self, used_values=_find_few_values(patterns))
        for shape in self.pattern_shapes if patterns.ndim == 3 else ():
            count, sides = shape[0] * shape[1], sorted(shape)
            others = np.delete(patterns.shape, patterns.shape.index(count)) if count in patterns.shape else [0]
            if len(sizes) > 2 and set(others) <= set(sizes):
                continue  # these are the patterns of several users or blocks
            stacks = [one for one in (patterns, np.moveaxis(patterns, -1, 0)) if sorted(one.shape[1:]) == sides]
            if stacks := [stack for stack in stacks if len(stack) in sizes]:
                found = replace(found, is_by_group=shape != self.ris_shape, grid_shape=stacks[0].shape[1:])
                note = f"Gamma has shape {patterns.shape}, and its first axis is assumed to count the patterns."
                return found, found.flatten_grids(stacks[0]).T, [note] if len(stacks) > 1 else []
        # A matrix could have the number of groups on one axis and that of the elements on the other.
        widths = [shape[0] * shape[1] for shape in self.pattern_shapes]
        rows = patterns.shape[-2] if patterns.ndim > 1 and patterns.shape[-1] in sizes else 0
        width = rows if rows in widths else next((one for one in widths if one in patterns.shape), widths[0])
        return replace(found, is_by_group=width != widths[0]), patterns, []

    def flatten_grids(self, grids: Array) -> Array:
        """Return matrices (…, rows, columns) as vectors (…, width), in the owner's order of the elements."""
        return (grids.mT if self._is_turned() else grids).reshape(*grids.shape[:-2], -1)

    def _is_turned(self) -> bool:
        """Return whether the rows of a matrix run along the axis whose index is the slower one."""
        shape = self.coarse_shape if self.is_by_group else self.ris_shape
        return self.grid_shape != (shape if self.element_order == "z" else shape[::-1])

    def decode(self, values: Array) -> Array:
        """Return the reflection coefficient that each of ``values`` stands for."""
        if self.states is None:
            coefficients = values
        elif np.iscomplexobj(values):
            raise InputError("Gamma is complex, so it holds reflection coefficients already. Leave the states out.")
        elif isinstance(self.states, str):
            coefficients = convert_degrees(values if self.states == "degrees" else np.degrees(values))
        else:
            _check_indices(values, len(self.states))
            coefficients = np.array(self.states)[values.astype(int)]
        return drop_zero_imaginary(coefficients.conj() if self.is_conjugated else coefficients)

    def encode_phases(self, coefficients: Array) -> Array:
        """Return the values that stand for ``coefficients``, on hardware with continuous phases."""
        coefficients = coefficients.conj() if self.is_conjugated else coefficients
        if self.states is None:
            return coefficients
        return np.angle(coefficients, deg=self.states == "degrees") % (360 if self.states == "degrees" else 2 * np.pi)

    def make_training(self, patterns: Array) -> Array:
        """Return Γ (…, N, T) for ``patterns`` (…, width, T), in the owner's order of the elements."""
        training = self.decode(patterns)
        return training[..., self._make_order(self.coarse_shape)[self.lines], :] if self.is_by_group else training

    def select_lines(self, training: Array) -> Array:
        """Return one row for each control line of Γ (…, N, T), after checking that its elements do agree."""
        if self.is_plain:
            return training
        leaders = np.unique(self.lines, return_index=True)[1]
        differs = np.abs(training - training[..., leaders[self.lines], :]) > 1e-6 * np.abs(training).max()
        for *_, element, pattern in np.argwhere(differs)[:1]:
            raise InputError(
                f"Pattern {pattern} sets the elements {leaders[self.lines[element]]} and {element} differently (all "
                f"counted from 0), but groups of {self.group_shape[0]} × {self.group_shape[1]} put them on one control "
                "line. A group's shape counts its elements along y and then along z."
            )
        return training[..., leaders, :]

    def sum_lines(self, channel: Array) -> Array:
        """Return the channel of each control line, (…, L), from that of the owner's elements, (…, N)."""
        return sum_groups(channel[..., self.order], self.ris_shape, self.group_shape)

    def arrange_pattern(self, by_group: Array) -> Array:
        """Return one pattern in the form that the patterns had, from the value of each control line."""
        values = by_group[np.argsort(self._make_order(self.coarse_shape)) if self.is_by_group else self.lines]
        if self.grid_shape is None:
            return values
        return values.reshape(self.grid_shape[::-1]).T if self._is_turned() else values.reshape(self.grid_shape)


def _find_few_values(patterns: Array) -> Array | None:
    """Return the distinct values of ``patterns`` if they are few and repeat, as the states of an element do."""
    relative = (patterns / (np.abs(patterns).max() or 1)).round(6).ravel()
    places = np.unique(relative, return_index=True)[1]
    return patterns.ravel()[places] if 1 < len(places) <= min(_MOST_STATES, patterns.size // 2) else None


def _check_indices(values: Array, count: int) -> None:
    for place in np.argwhere((values < 0) | (values >= count) | (values % 1 != 0))[:1]:
        is_from_one = set(np.unique(values)) <= set(range(1, count + 1))
        raise InputError(
            f"Gamma has the unknown state {values[tuple(place)]:g} at index {tuple(place.tolist())}. With {count} "
            f"states, it must hold whole numbers from 0 to {count - 1}. "
            + ("Subtract 1 from it." if is_from_one else "If it holds reflection coefficients, leave the states out.")
        )


def describe_undeclared_states(patterns: Array, argument: str) -> list[str]:
    """Return a note if ``patterns``, read as reflection coefficients, look like indices or phases.

    ``argument`` is the way to give the states, with a place for their value.
    """
    magnitudes = np.abs(patterns)
    if np.iscomplexobj(patterns) or np.ptp(magnitudes) <= 1e-6 * magnitudes.max():
        return []
    peak, found = magnitudes.max(), "Gamma is read as reflection coefficients, but it holds"
    is_indices = patterns.min() >= 0 and not (patterns % 1).any()
    if is_indices and peak == 1:
        cure = argument.format("1,-1")
        return [f"{found} only 0 and 1, as on/off training does. If these stand for 0° and 180°, give {cure}."]
    if is_indices and peak <= _MOST_STATES:
        cure = argument.format("1,1j,-1,-1j")
        return [f"{found} whole numbers up to {peak:g}. If these number the states, list those, as in {cure}."]
    if np.pi / 2 <= peak <= 360:
        unit = "degrees" if peak > 2.01 * np.pi else "radians"
        return [f"{found} real values up to {peak:.3g}. If these are phases, give {argument.format(unit)}."]
    return []
