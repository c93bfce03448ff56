"""This module holds the array aliases, and small array functions that every layer needs."""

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


def to_array(value: Any) -> Array:
    """Return ``value`` as an array. A PyTorch tensor may need a gradient, be on a GPU or be a conjugated view."""
    if hasattr(value, "resolve_conj"):
        tensor = value.detach().cpu().resolve_conj().resolve_neg()
        return np.asarray(tensor.double() if tensor.is_floating_point() else tensor)  # NumPy has no bfloat16
    if isinstance(value, list | tuple) and any(hasattr(item, "resolve_conj") for item in value):
        return np.asarray([to_array(item) for item in value])
    return np.asarray(value)


def list_values(value: Any) -> list[Any]:
    """Return the values of a setting as one flat list, from a number, a sequence, an array or a tensor."""
    return list(np.asarray(value.tolist() if hasattr(value, "tolist") else value, dtype=object).flat)


def drop_zero_imaginary(values: Array) -> Array:
    """Return ``values`` in double precision, as a real array if they have no imaginary part."""
    if values.dtype.kind == "c" and values.imag.any():
        return values.astype(np.complex128, copy=False)
    return values.real.astype(np.float64, copy=False)


def make_phasors(phases: RealArray) -> ComplexArray:
    """Return exp(j · ``phases``). NumPy vectorises the tangent, so the half-angle formulas are several times faster."""
    tangents = np.tan(0.5 * phases)
    scales = 2 / (1 + tangents * tangents)
    waves = np.empty(phases.shape, np.complex64 if phases.dtype == np.float32 else np.complex128)
    np.subtract(scales, 1, out=waves.real)
    np.multiply(scales, tangents, out=waves.imag)
    return waves


def align_phases(values: ComplexArray, reference: ComplexArray) -> ComplexArray:
    """Return the factor of magnitude 1 that brings each row of ``values`` (…, X) nearest to ``reference``, (…, 1)."""
    return np.asarray(np.exp(1j * np.angle(np.vecdot(values, reference)))[..., None])


def energy(values: Array) -> float:
    """Return the squared Frobenius norm."""
    return float(np.vdot(values, values).real)
