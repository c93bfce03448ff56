"""A user's observations: one block or a stack, in whatever layout the shapes settle."""

from dataclasses import dataclass

import numpy as np

from hybridris.checks import InputError
from hybridris.estimators.inputs import matrix, numbers, orient, size_of
from hybridris.files.archive import Archive
from hybridris.types import Array


@dataclass(frozen=True)
class Blocks:
    received: list[Array]  # Y of each block, (M, T)
    training: list[Array]  # Γ, (N, T)
    channels: list[Array] | None  # the true G, (M, N)
    axis: int | None  # that counts the blocks in the file; None for a single one
    notes: list[str]


def read_blocks(
    archive: Archive, names: tuple[str, str, str | None], elements: int, block_axis: int | None = None
) -> Blocks:
    """``names`` are those of Y, Γ and G. Without one for G, a ``G`` that fits is used and any other is passed over."""
    received = numbers(archive.read(names[0], "; name it with --y"), names[0])
    training = numbers(archive.read(names[1], "; name it with --gamma"), names[1])
    for name, array in ((names[0], received), (names[1], training)):
        if not 1 <= array.ndim <= 3:
            raise InputError(f"{name} must be a matrix or a stack of matrices, but it is {size_of(array)}")
    notes: list[str] = []
    stacked = received.ndim == 3
    if stacked:
        axis = _block_axis(received, training, elements, archive.from_matlab) if block_axis is None else block_axis
        notes.append(f"Y is {size_of(received)}, read as {received.shape[axis]} blocks (see --block-axis)")
    elif training.ndim == 3:
        raise InputError(f"Gamma is a stack ({size_of(training)}), but Y is one block ({size_of(received)})")
    else:
        received, axis = received[None], 0
    count = received.shape[axis]
    pairs = [
        orient(matrix(one, f"Y{where}", "M × T"), matrix(other, f"Gamma{where}", "N × T"), elements)
        for one, other, where in zip(
            np.moveaxis(received, axis, 0),
            _spread(training, "Gamma", axis, count),
            [f" of block {index + 1}" if stacked else "" for index in range(count)],
            strict=True,
        )
    ]
    for name, array, layout in zip(("Y", "Gamma"), pairs[0], ("antennas", "elements"), strict=True):
        if len(array) == array.shape[1] > 1:
            notes.append(f"{name} is square, so a transposed one cannot be told: it is read as {layout} × pilots")
    channels = None
    try:
        if names[2] or archive.find("G"):
            truth = _spread(numbers(archive.read(names[2] or "G"), "G"), "G", axis, count)
            channels = [_channel(one, (len(pairs[0][0]), elements)) for one in truth]
    except InputError as error:
        if names[2]:
            raise
        notes.append(f"no NMSE: {error}")
    return Blocks([pair[0] for pair in pairs], [pair[1] for pair in pairs], channels, axis if stacked else None, notes)


def _spread(array: Array, name: str, axis: int, count: int) -> list[Array]:
    """One matrix for each block, from a stack or from a matrix that they share."""
    if array.ndim != 3:
        return [array] * count
    if array.shape[axis] != count:
        raise InputError(f"{name} is {size_of(array)}, but Y holds {count} blocks")
    return list(np.moveaxis(array, axis, 0))


def _channel(truth: Array, shape: tuple[int, int]) -> Array:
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
