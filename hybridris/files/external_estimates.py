"""This module reads a file of exported trials, to which a user's own code has added its estimates."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from hybridris.checks import InputError, format_shape
from hybridris.files.archive import Archive, find_next_to, read_setting, require_variable
from hybridris.files.axes import Y_AXES, Axes, Reading, join_axes, keep_fitting, remove_axes, rename_axis
from hybridris.types import Array

log = logging.getLogger("hybridris")

MATCH_TOLERANCE = 1e-6  # a relative tolerance: wide enough for single precision, and 120 dB below the signal
_INDEXED_ENTRIES = 4  # of each Y, by which it is looked up
_MAX_LISTED = 8  # numbers in a message
_VARIABLE_ADVICE = "Use method.NAME.variable to name the variable that holds your estimates."
_RECEIVED_ADVICE = "Save the variables from hybridris simulate with your estimates. They identify the trials."


@dataclass(frozen=True)
class Stack:
    """A Stack is one reading of a file's Y, in which blocks can be looked up by their values."""

    axes: Axes  # in the order of the file
    received: Array  # (blocks, [U,] [K,] M, T)

    @cached_property
    def _index(self) -> KDTree:
        return KDTree([_make_index_key(block) for block in self.received])

    def find_blocks(self, received: Array) -> list[int]:
        """Return the indices of the blocks that equal ``received``, within the tolerance."""
        radius = MATCH_TOLERANCE * np.linalg.norm(received)
        near = sorted(self._index.query_ball_point(_make_index_key(received), radius))
        return [block for block in near if np.linalg.norm(self.received[block] - received) <= radius]


class ExternalEstimates:
    """This class reads a file with the Y of exported trials, and with estimates that are named ``variable``."""

    def __init__(self, path: Path, variable: str) -> None:
        self.path = path
        self._archive = Archive(path)
        self._estimates_key = self._find_largest(variable) or self._archive.require(variable, _VARIABLE_ADVICE)
        anchors = [self._estimates_key]
        self._received_key = self._find_largest("Y") or require_variable(self._archive, "Y", anchors, _RECEIVED_ADVICE)

    @property
    def received_size(self) -> str:
        """The shape of Y, as text for a message."""
        return format_shape(self._read_numbers(self._received_key).shape)

    def find_stacks(self, outer: Axes, sizes: Mapping[str, int]) -> list[Stack]:
        """Return each reading of Y that is stacked along the axes ``outer`` and has these ``sizes``."""
        received, usual = self._read_numbers(self._received_key), _list_usual_axes(outer)
        reversed_axes = [axes[::-1] for axes in usual]  # as in HDF5 from Julia or from MATLAB's h5write
        candidates = [Reading(received, axes) for axes in dict.fromkeys(usual + reversed_axes)]
        return [Stack(reading.axes, reading.arrange()) for reading in keep_fitting(candidates, sizes)]

    def read_estimates(self, stack: Stack, outer: Axes, sizes: Mapping[str, int]) -> tuple[Array, Axes]:
        """Return the estimates as (blocks, [U,] [K,] M, N), and the axes that they have in the file.

        A transposed matrix is refused, because only the true channel could show whether it is conjugated too.
        """
        values, all_sizes = self._read_estimates(), {**sizes, "blocks": len(stack.received)}
        layouts = [rename_axis(axes, "pilots", "elements") for axes in (stack.axes, *_list_usual_axes(outer))]
        candidates = [Reading(values, axes) for axes in layouts]
        if fitting := keep_fitting(candidates, all_sizes):
            return fitting[0].arrange(), fitting[0].axes
        wanted = " × ".join(f"{all_sizes[axis]} {axis}" for axis in layouts[0])
        message = f"{self._estimates_key} in {self.path} has shape {values.shape}, but it must be {wanted}."
        block_sizes = {axis: sizes[axis] for axis in remove_axes(layouts[0], "blocks")}
        if keep_fitting(candidates[:1], block_sizes):
            message += " Give each block of Y an estimate, or NaN where the method failed."
        raise InputError(message)

    def has_variable(self, name: str) -> bool:
        return bool(self._archive.find_all(name))

    def read_setting(self, name: str) -> Array | None:
        """Return a variable that all blocks share, as a vector, or None if the file has no such variable."""
        with suppress(InputError):
            if key := find_next_to(self._archive, name, [self._received_key]):
                return read_setting(self._archive, key).ravel()
        return None

    def read_label(self, name: str, blocks: int) -> Array | None:
        """Return a variable with one number for each block, as a vector, or None if the file has no such variable."""
        with suppress(InputError):
            if key := find_next_to(self._archive, name, [self._received_key, self._estimates_key]):
                values = self._archive.read(key)
                if values.dtype.kind in "biuf" and values.size == blocks == max(values.shape, default=1):
                    return values.ravel().astype(float)
        return None

    def describe_differences(self, settings: Mapping[str, Array]) -> Iterator[str]:
        """Yield a phrase for each of the run's ``settings`` that has other numbers in the file."""
        for name, here in settings.items():
            there = self.read_setting(name)
            if there is None or there.dtype.kind not in "iuf":
                continue
            if there.size != here.size or not np.allclose(there, here.ravel(), rtol=MATCH_TOLERANCE, atol=0):
                yield f"{name} is {format_numbers(there)} there and {format_numbers(here)} here"

    def _find_largest(self, name: str) -> str | None:
        """Return the key of the largest variable of this name, if there are several and one is largest.

        A saved workspace often holds the last block of a loop as well as the whole stack.
        """
        keys = self._archive.find_all(name)
        if len(keys) < 2:
            return None
        sizes = {}
        for key in keys:
            with suppress(InputError):
                sizes[key] = self._archive.read(key).size
        largest = [key for key, size in sizes.items() if size == max(sizes.values())]
        if len(largest) != 1:
            return None
        log.info("note: %s has several variables named %s. The largest, %s, is used.", self.path, name, largest[0])
        return largest[0]

    def _read_estimates(self) -> Array:
        """Read the estimates as they are stored. In a cell, a single NaN stands for a whole block of NaN."""
        key = self._estimates_key
        if len(self._archive.read_cell_shape(key)) == 1:
            items = self._archive.read_items(key)
            whole = [item for item in items if not _is_single_nan(item)]
            if 0 < len(whole) < len(items) and len({item.shape for item in whole}) == 1:
                blank = np.full(whole[0].shape, np.nan)
                filled = np.stack([blank if _is_single_nan(item) else item for item in items], axis=-1)
                self._check_numbers(key, filled)
                return filled
        return self._read_numbers(key)

    def _read_numbers(self, key: str) -> Array:
        values = self._archive.read(key)
        self._check_numbers(key, values)
        return values

    def _check_numbers(self, key: str, values: Array) -> None:
        if not values.size:
            raise InputError(f"{key} in {self.path} is empty.")
        if values.dtype.kind not in "biufc":
            raise InputError(f"{key} in {self.path} must hold numbers.")


def format_numbers(values: Array) -> str:
    """Format numbers for a message. Of a long list, only the first three and the last are shown."""
    shown = [f"{value:.10g}" for value in values.flat]
    return ", ".join(shown if len(shown) <= _MAX_LISTED else [*shown[:3], "...", shown[-1]])


def _list_usual_axes(outer: Axes) -> list[Axes]:
    """List the axes of Y in MATLAB's order, in NumPy's, and in a cell of NumPy's arrays."""
    in_cell = (*outer[1:], *Y_AXES, "blocks")
    return [join_axes(outer, Y_AXES, "matlab"), join_axes(outer, Y_AXES, "numpy"), in_cell]


def _make_index_key(received: Array) -> Array:
    """Return the first entries of Y as a point with finite real coordinates."""
    return np.nan_to_num(received.flat[:_INDEXED_ENTRIES].astype(np.complex128).view(float), posinf=0, neginf=0)


def _is_single_nan(item: Array) -> bool:
    return item.size == 1 and item.dtype.kind in "fc" and bool(np.isnan(item).all())
