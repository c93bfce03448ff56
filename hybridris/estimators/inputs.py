"""Check a user's arrays, and bring them to the layout that the estimators expect."""

from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.types import Array, IndexArray


def size_of(array: Array) -> str:
    return " × ".join(map(str, array.shape)) or "a scalar"


def numbers(value: Any, name: str) -> Array:
    """``value`` in double precision, and real if it has no imaginary part. It must be finite and not all zero."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, not {'text' if array.dtype.kind in 'SU' else 'other objects'}")
    if array.size == 0:
        raise InputError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinite values ({np.sum(~np.isfinite(array))} of {array.size})")
    if not array.any():
        raise InputError(f"{name} is all zeros")
    if array.dtype.kind == "c" and array.imag.any():
        return array.astype(np.complex128, copy=False)
    return array.real.astype(np.float64, copy=False)


def matrix(value: Any, name: str, layout: str) -> Array:
    array = numbers(value, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must be one matrix, {layout}, but it is {size_of(array)}")
    return np.atleast_2d(array)


def orient(received: Array, training: Array, elements: int) -> tuple[Array, Array]:
    """Y as M × T and Γ as N × T. A square array is taken as it stands, unless the other had to be transposed."""
    if elements not in training.shape:
        raise InputError(
            f"Gamma is {size_of(training)}, but ris_shape has {elements} elements: it must be {elements} × T"
        )
    turn_training = len(training) != elements
    pilots = training.shape[0 if turn_training else 1]
    if pilots not in received.shape:
        raise InputError(f"Y is {size_of(received)}, but Gamma has {pilots} pilots: it must be M × {pilots}")
    turn_received = received.shape[1] != pilots
    if (turn_training and len(received) == received.shape[1] > 1) or (turn_received and pilots == elements > 1):
        raise InputError(
            f"Y is {size_of(received)} and Gamma is {size_of(training)}: one is transposed, and the square one may be "
            "too; give Y as M × T and Gamma as N × T"
        )
    return received.T if turn_received else received, training.T if turn_training else training


def y_fastest(ris_shape: tuple[int, int]) -> IndexArray:
    """For each element n = n_z·N_y + n_y, its place in the order n_y·N_z + n_z."""
    return np.arange(ris_shape[0] * ris_shape[1]).reshape(ris_shape).T.ravel()
