"""The error measure."""

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.types import Array, energy


def nmse(estimate: ArrayLike, truth: ArrayLike, users: bool = False) -> float:
    """‖Ĝ − G‖²/‖G‖² as a ratio (eq:nmse), for two arrays of one shape. Average ratios first, then take dB.

    With ``users``, the first axis runs over users and the result is the mean of their ratios, so that a weak user
    counts as much as a strong one.
    """
    estimated, true = np.asarray(estimate, dtype=np.complex128), np.asarray(truth, dtype=np.complex128)
    if estimated.shape != true.shape:
        raise InputError(f"the estimate has shape {estimated.shape}, but the channel has {true.shape}")
    if not users:
        return _ratio(estimated, true, "the true channel")
    if true.ndim < 2 or not len(true):
        raise InputError(f"users=True needs a first axis of users, but the channel has shape {true.shape}")
    return float(np.mean([_ratio(estimated[u], true[u], f"the true channel of user {u}") for u in range(len(true))]))


def _ratio(estimated: Array, true: Array, name: str) -> float:
    peak = np.abs(true).max(initial=0)
    if peak == 0:
        raise InputError(f"{name} is all zeros, so its NMSE is undefined")
    return energy((estimated - true) / peak) / energy(true / peak)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-300)))
