"""One matrix or a stack of blocks, whose axes nobody has named, in whatever layout the shapes settle."""

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.inputs import matrix, orient, size_of
from hybridris.files.axes import MATRIX, Axes
from hybridris.files.layout import Contents
from hybridris.types import Array

OTHER_STACKS = "for users give --axes users, and for subcarriers --frequencies"


def stack_axes(contents: Contents, block_axis: int | None) -> Axes:
    """The axes of Y once any transpose is undone."""
    received, training = contents.received, contents.training
    for name, array in (("Y", received), ("Gamma", training)):
        if not 1 <= array.ndim <= 3:
            raise InputError(f"{name} must be a matrix or a stack of matrices, but it is {size_of(array)}")
    if received.ndim < 3:
        if training.ndim == 3:
            raise InputError(f"Gamma is a stack ({size_of(training)}), but Y is one block ({size_of(received)})")
        return MATRIX
    if block_axis is None:
        block_axis = _block_axis(received, training, contents.elements, contents.from_matlab)
    return ("blocks", *MATRIX) if block_axis == 0 else (*MATRIX, "blocks")


def read_stack(contents: Contents, axes: Axes) -> tuple[list[Array], list[Array], list[str]]:
    """Y (M, T) and Γ (N, T) of each block, and notes."""
    stacked = "blocks" in axes
    count = contents.received.shape[axes.index("blocks")] if stacked else 1
    each = (spread_stack(contents.received, "Y", axes, count), spread_stack(contents.training, "Gamma", axes, count))
    received, training, notes = oriented(*each, contents.elements, stacked)
    reading = f"Y is {size_of(contents.received)}, read as {count} blocks (see --block-axis; {OTHER_STACKS})"
    return received, training, [reading] * stacked + notes


def oriented(
    received: list[Array], training: list[Array], elements: int, stacked: bool
) -> tuple[list[Array], list[Array], list[str]]:
    """The same, from the matrices of each block as they are stored."""
    places = [f" of block {index + 1}" * stacked for index in range(len(received))]
    pairs = [_pair(one, other, elements, where) for one, other, where in zip(received, training, places, strict=True)]
    for (one, _), where in zip(pairs, places, strict=True):
        if len(one) != len(pairs[0][0]):
            raise InputError(f"Y{where} has {len(one)} antennas, but that of block 1 has {len(pairs[0][0])}")
    notes = [
        f"{name} is square, so a transposed one cannot be told: it is read as {layout} × pilots"
        for name, array, layout in zip(("Y", "Gamma"), pairs[0], ("antennas", "elements"), strict=True)
        if len(array) == array.shape[1] > 1
    ]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs], notes


def _pair(received: Array, training: Array, elements: int, where: str) -> tuple[Array, Array]:
    matrices = matrix(received, f"Y{where}", "M × T"), matrix(training, f"Gamma{where}", "N × T")
    try:
        return orient(*matrices, elements)
    except InputError as error:
        raise InputError(f"{error}, in{where.removeprefix(' of')}" if where else str(error)) from None


def stack_channels(truth: Array, axes: Axes, count: int, shape: tuple[int, int]) -> list[Array]:
    """G of each block, as ``shape``."""
    return [one_channel(one, shape) for one in spread_stack(truth, "G", axes, count)]


def spread_stack(array: Array, name: str, axes: Axes, count: int) -> list[Array]:
    """One matrix for each block, from a stack or from a matrix that they share."""
    if array.ndim != 3:
        return [array] * count
    axis = axes.index("blocks") if "blocks" in axes else 0
    if array.shape[axis] != count:
        raise InputError(f"{name} is {size_of(array)}, but Y holds {count} blocks")
    return list(np.moveaxis(array, axis, 0))


def one_channel(truth: Array, shape: tuple[int, int]) -> Array:
    truth = matrix(truth, "G", "M × N")
    if shape not in (truth.shape, truth.T.shape):
        raise InputError(f"G is {size_of(truth)}, but Y and Gamma make it {shape[0]} × {shape[1]}")
    return truth if truth.shape == shape else truth.T


def _block_axis(received: Array, training: Array, elements: int, from_matlab: bool) -> int:
    """0 or −1. Where both fit, NumPy's habit (first) or MATLAB's (last) decides, if it needs no transpose."""

    def pilots(axis: int) -> int | None:
        sides = list(np.delete(training.shape, axis) if training.ndim == 3 else np.atleast_2d(training).shape)
        if elements not in sides or (training.ndim == 3 and training.shape[axis] != received.shape[axis]):
            return None
        return int(sides[1] if sides[0] == elements else sides[0])

    fitting = [axis for axis in (0, -1) if pilots(axis) in list(np.delete(received.shape, axis))]
    usual = -1 if from_matlab else 0
    if len(fitting) < 2:
        return fitting[0] if fitting else usual
    if np.delete(received.shape, usual)[1] != pilots(usual):
        raise InputError(f"Y is {size_of(received)}, and either end could count the blocks: give --block-axis")
    return usual
