"""Array aliases, and two small array helpers that every layer needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RealArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
IndexArray = NDArray[np.integer[Any]]


def power(values: Array) -> RealArray:
    """Squared magnitude of each entry, without the square root that ``abs`` takes."""
    return values.real**2 + values.imag**2


def energy(values: Array) -> float:
    """Squared Frobenius norm."""
    return float(np.vdot(values, values).real)
