"""The error measure."""

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.types import energy


def nmse(estimate: ArrayLike, truth: ArrayLike) -> float:
    """‖Ĝ − G‖²/‖G‖² as a ratio (eq:nmse), for two arrays of one shape. Average ratios first, then take dB."""
    estimated, true = np.asarray(estimate, dtype=np.complex128), np.asarray(truth, dtype=np.complex128)
    if estimated.shape != true.shape:
        raise InputError(f"the estimate has shape {estimated.shape}, but the channel has {true.shape}")
    peak = np.abs(true).max(initial=0)
    if peak == 0:
        raise InputError("the true channel is all zeros, so its NMSE is undefined")
    return energy((estimated - true) / peak) / energy(true / peak)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-300)))
