"""This module holds the array aliases, and two small array functions that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RealArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IndexArray = NDArray[np.integer[Any]]


def power(values: Array) -> RealArray:
    """Return the squared magnitude of each entry, without the square root that ``abs`` takes."""
    return values.real**2 + values.imag**2


def energy(values: Array) -> float:
    """Return the squared Frobenius norm."""
    return float(np.vdot(values, values).real)
