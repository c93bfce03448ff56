"""A file of exported trials, with the estimates that a user's own code has added to it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hybridris.checks import InputError
from hybridris.estimators.inputs import size_of
from hybridris.files.archive import Archive, beside, common_value, required
from hybridris.files.axes import MATRIX, Axes, fits, from_file, renamed, without
from hybridris.types import Array

SAME = 1e-6  # of a norm: wide enough for single precision, and 120 dB below the signal
_INDEXED = 4  # entries of each Y, by which it is looked up
_NAME_YOURS = ". Name yours with method.NAME.variable"
_SAVE_ALL = ". Save the variables that hybridris simulate wrote beside your estimates, to show which trials they are of"


@dataclass(frozen=True)
class Stack:
    """One reading of a file's Y."""

    axes: Axes  # as the file has them
    received: Array  # (blocks, [U,] [K,] M, T)

    @cached_property
    def _index(self) -> KDTree:
        return KDTree([_first_entries(one) for one in self.received])

    def blocks_with(self, received: Array) -> list[int]:
        radius = SAME * np.linalg.norm(received)
        near = sorted(self._index.query_ball_point(_first_entries(received), radius))
        return [block for block in near if np.linalg.norm(self.received[block] - received) <= radius]


def _first_entries(received: Array) -> Array:
    return np.nan_to_num(received.flat[:_INDEXED].astype(np.complex128).view(float), posinf=0, neginf=0)


def _usual_orders(outer: Axes) -> list[Axes]:
    """MATLAB's, NumPy's, and that of a cell of NumPy's arrays."""
    return list(dict.fromkeys([(*MATRIX, *outer[::-1]), (*outer, *MATRIX), (*outer[1:], *MATRIX, "blocks")]))


class ScoredFile:
    def __init__(self, path: Path, variable: str) -> None:
        self.path = path
        self._archive = Archive(path)
        self._variable = self._largest(variable) or self._archive.require(variable, _NAME_YOURS)
        self._received = self._largest("Y") or required(self._archive, "Y", [self._variable], _SAVE_ALL)

    def _largest(self, name: str) -> str | None:
        """Among several of that name, since a workspace holds the last block of a loop beside the whole stack."""
        keys, sizes = self._archive.matches(name), {}
        for key in keys if len(keys) > 1 else ():
            with suppress(InputError):
                sizes[key] = self._archive.read(key).size
        largest = [key for key, size in sizes.items() if size == max(sizes.values())]
        if len(largest) != 1:
            return None
        logging.getLogger("hybridris").info(
            "note: %s is taken as %s in %s, being the largest", largest[0], name, self.path
        )
        return largest[0]

    def stacks(self, outer: Axes, sizes: Mapping[str, int]) -> list[Stack]:
        """Each reading of Y that has these sizes. HDF5 from Julia or from MATLAB's h5write has its axes reversed."""
        received, usual = self._numbers(self._received), _usual_orders(outer)
        orders = dict.fromkeys([*usual, *(axes[::-1] for axes in usual)])
        return [Stack(axes, from_file(received, axes)) for axes in orders if fits(received, axes, sizes)]

    @property
    def size(self) -> str:
        return size_of(self._numbers(self._received))

    def estimates(self, stack: Stack, outer: Axes, sizes: Mapping[str, int]) -> tuple[Array, Axes]:
        """(blocks, [U,] [K,] M, N), and their axes in the file.

        A transposed matrix is refused, since nothing but the truth could tell whether it is conjugated too.
        """
        values, sizes = self._estimates(), {**sizes, "blocks": len(stack.received)}
        orders = [renamed(axes, "pilots", "elements") for axes in (stack.axes, *_usual_orders(outer))]
        for axes in orders:
            if fits(values, axes, sizes):
                return from_file(values, axes), axes
        wanted = " × ".join(f"{sizes[axis]} {axis}" for axis in orders[0])
        is_short = fits(values, orders[0], {axis: sizes[axis] for axis in without(orders[0], "blocks")})
        advice = ": give each block of Y an estimate, or NaN where it failed" * is_short
        raise InputError(f"{self._variable} in {self.path} is {size_of(values)}, but must be {wanted}{advice}")

    def _estimates(self) -> Array:
        """In a cell, a lone NaN stands for a whole block of them."""
        if len(self._archive.cells(self._variable)) == 1:
            items = self._archive.items(self._variable)
            whole = [item for item in items if not _is_lone_nan(item)]
            if 0 < len(whole) < len(items) and len({item.shape for item in whole}) == 1:
                blank = np.full(whole[0].shape, np.nan)
                filled = np.stack([blank if _is_lone_nan(item) else item for item in items], axis=-1)
                return self._checked(self._variable, filled)
        return self._numbers(self._variable)

    def _numbers(self, key: str) -> Array:
        return self._checked(key, self._archive.read(key))

    def _checked(self, key: str, values: Array) -> Array:
        if values.dtype.kind not in "biufc" or not values.size:
            raise InputError(f"{key} in {self.path} " + ("must hold numbers" if values.size else "is empty"))
        return values

    def setting(self, name: str) -> Array | None:
        """A variable that all blocks share, as a vector. None if the file lacks it, or has something else there."""
        with suppress(InputError):
            if key := beside(self._archive, name, [self._received]):
                return common_value(self._archive, key).ravel()
        return None

    def label(self, name: str, blocks: int) -> Array | None:
        """A variable with one number for each block, in the same way."""
        with suppress(InputError):
            if key := beside(self._archive, name, [self._received, self._variable]):
                values = self._archive.read(key)
                if values.dtype.kind in "biuf" and values.size == blocks == max(values.shape, default=1):
                    return values.ravel().astype(float)
        return None

    def has(self, name: str) -> bool:
        return bool(self._archive.matches(name))

    def differences(self, settings: Mapping[str, Array]) -> Iterator[str]:
        """In words, for each of these that the file has with other numbers."""
        for name, here in settings.items():
            there = self.setting(name)
            if there is None or there.dtype.kind not in "iuf":
                continue
            if there.size != here.size or not np.allclose(there, here.ravel(), rtol=SAME, atol=0):
                yield f"{name} is {listed(there)} there and {listed(here)} here"


def _is_lone_nan(item: Array) -> bool:
    return item.size == 1 and item.dtype.kind in "fc" and bool(np.isnan(item).all())


def listed(values: Array) -> str:
    shown = [f"{value:.10g}" for value in values.flat]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:3], "...", shown[-1]])
