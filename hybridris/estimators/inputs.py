"""Check a user's arrays, and bring them to the layout that the estimators expect."""

from typing import Any

import numpy as np

from hybridris.checks import InputError
from hybridris.types import Array, IndexArray

LISTED = 6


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


def listed(indices: IndexArray) -> str:
    """The first few, for a message."""
    more = f" and {len(indices) - LISTED} more" * (len(indices) > LISTED)
    return ", ".join(map(str, indices[:LISTED])) + more


def arrange(Y: Any, Gamma: Any, elements: int, subcarriers: int | None) -> tuple[Array, Array]:
    """Y as ([U,] [K,] M, T) and Γ as ([U,] N, T). ``subcarriers`` is K, or None if there is no such axis."""
    received, training = numbers(Y, "Y"), numbers(Gamma, "Gamma")
    users = received.ndim == 3 + (subcarriers is not None)
    _check_dimensions(received, training, users, subcarriers)
    if received.ndim <= 2:
        return orient(matrix(received, "Y", "M × T"), matrix(training, "Gamma", "N × T"), elements)
    training = _stack_training(training, elements, len(received))
    _check_sides(received, training.shape[-1], users, subcarriers)
    check_heard(received, training, users, subcarriers is not None)
    return received, training


def _check_dimensions(received: Array, training: Array, users: bool, subcarriers: int | None) -> None:
    size = size_of(received)
    if subcarriers is None and received.ndim > 3:
        raise InputError(
            f"Y is {size}, but it must be one matrix, M × T, or U × M × T for several users; an axis of subcarriers "
            "needs frequencies_hz, and blocks go in one at a time"
        )
    if subcarriers is not None and received.ndim not in (3, 4):
        raise InputError(
            f"Y is {size}, but with frequencies_hz it must be K × M × T or U × K × M × T, here with K = {subcarriers}"
        )
    if training.ndim > 2 and not users:
        same = "; it is the same on all subcarriers" * (subcarriers is not None)
        raise InputError(
            f"Gamma is {size_of(training)}, but it must be one matrix, N × T, since Y ({size}) has no axis of "
            f"users{same}"
        )


def _stack_training(training: Array, elements: int, users: int) -> Array:
    """A single Γ may be transposed, since the pilots of a stacked Y are known to come last."""
    if training.ndim in (1, 2):
        training = np.atleast_2d(training)
        if elements in training.shape:
            return training if len(training) == elements else training.T
    elif training.shape[:-1] == (users, elements):
        return training
    elif training.shape[::2] == (elements, users) or (training.ndim == 3 and len(training) == elements != users):
        raise InputError(
            f"Gamma is {size_of(training)}, which looks like MATLAB's order, N × T × U: in Python, Y and Gamma have "
            "their users first, so give numpy.moveaxis(Gamma, -1, 0)"
        )
    each = f", or {users} × {elements} × T for the {users} users of Y" * (training.ndim > 2)
    raise InputError(
        f"Gamma is {size_of(training)}, but ris_shape has {elements} elements: it must be {elements} × T{each}"
    )


def _check_sides(received: Array, pilots: int, users: bool, subcarriers: int | None) -> None:
    if received.shape[-1] == pilots and subcarriers in (None, received.shape[-3]):
        return
    wanted = " × ".join([*["U"] * users, *[str(subcarriers)] * (subcarriers is not None), "M", str(pilots)])
    known = f"Gamma has {pilots} pilots" + f" and frequencies_hz has {subcarriers} values" * (subcarriers is not None)
    raise InputError(
        f"Y is {size_of(received)}, but {known}: it must be {wanted}{_reordering(received, pilots, subcarriers)}"
    )


def _reordering(received: Array, pilots: int, subcarriers: int | None) -> str:
    """The cure for a Y whose axes are in another well-known order."""
    if received.shape[1] == pilots and subcarriers in (None, received.shape[2]):
        order = (*range(received.ndim - 1, 1, -1), 0, 1)
        return f"; if it is in MATLAB's order, with antennas and pilots first, give Y.transpose{order}"
    if received.shape[-2] == pilots and subcarriers in (None, received.shape[-3]):
        return "; if its antennas come last, give Y.swapaxes(-1, -2)"
    if received.ndim == 4 and (len(received), received.shape[-1]) == (subcarriers, pilots):
        return "; if its subcarriers come first, give Y.swapaxes(0, 1)"
    return ""


def check_heard(received: Array, training: Array, users: bool, subcarriers: bool, where: str = "") -> None:
    """Refuse a user or subcarrier without any signal: zeros are no measurement, and a joint fit would follow them."""
    silent = ~received.any(axis=(-2, -1))
    silent = silent.reshape(len(received) if users else 1, received.shape[-3] if subcarriers else 1)
    if silent.all():
        raise InputError(f"Y{where} is all zeros")
    for lacking, kind, cure in (
        (silent.all(axis=1), "for the users", "leave them out"),
        (silent.all(axis=0), "on the subcarriers", "leave them out of Y and frequencies_hz, which may have gaps"),
        (silent.any(axis=1), "on some subcarriers of the users", "estimate each user on its own subcarriers"),
    ):
        if lacking.any():
            raise InputError(
                f"Y{where} is all zeros {kind} at index {listed(np.flatnonzero(lacking))} (from 0): {cure}"
            )
    if (unlit := ~training.any(axis=(-2, -1))).any():
        whose = f" for the users at index {listed(np.flatnonzero(unlit))} (from 0)" * (training.ndim == 3)
        raise InputError(f"Gamma{where} is all zeros{whose}")


def y_fastest(ris_shape: tuple[int, int]) -> IndexArray:
    """For each element n = n_z·N_y + n_y, its place in the order n_y·N_z + n_z."""
    return np.arange(ris_shape[0] * ris_shape[1]).reshape(ris_shape).T.ravel()
