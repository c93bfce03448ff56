"""``hybridris.estimate``: one call from pilots to a channel."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, build, check_order, convert
from hybridris.estimators.diagnostics import merge_warnings, training_doubts
from hybridris.estimators.gridless import conjugation
from hybridris.estimators.inputs import arrange, size_of, y_fastest
from hybridris.estimators.memory import check_memory, working_bytes
from hybridris.estimators.observation import Observation, bs_shape_of, counts_of, surface_of
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.machine import one_thread
from hybridris.types import Array, ComplexArray, IndexArray


def estimate(
    Y: ArrayLike,
    Gamma: ArrayLike,
    *,
    carrier_hz: float | str,
    ris_shape: tuple[int, int] | str,
    bs_shape: tuple[int, int] | str | None = None,
    frequencies_hz: ArrayLike | None = None,
    method: str = "gridless",
    distance_m: tuple[float, float] = (5.0, 10.0),
    spacing: float = 0.5,
    element_order: Literal["y", "z"] = "y",
    link: Link | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the cascaded channel G from Y = G Γ + noise.

    Parameters
    ----------
    Y
        Received pilots, ([U,] [K,] M, T), at any scale. The axis of K subcarriers is there exactly when
        ``frequencies_hz`` is given, and any further one counts users who share the RIS-BS link.
    Gamma
        RIS training patterns, (N, T), or (U, N, T) if each user has its own; real or complex, at any scale.
    carrier_hz
        In Hz, or text such as ``"28GHz"``.
    ris_shape
        (N_y, N_z); a ULA is (N, 1).
    bs_shape
        (M_y, M_z) of a planar BS at half a wavelength. By default the BS is a line.
    frequencies_hz
        (K,), of the subcarriers, in Hz, in any order and at any spacing. Offsets in Hz on both sides of the carrier,
        and values in GHz or MHz, are taken with a warning.
    method
        ``gridless``, ``si_vbl``, ``a_omp``, ``a_sbl``, ``a_pc_sbl``, ``p_omp``, ``p_hsgp``, ``p_laomp``, ``p_nomp``,
        ``p_somp``, ``ds_omp`` or ``ls``. ``gridless`` fits users and subcarriers jointly, ``p_somp`` subcarriers and
        ``ds_omp`` users. Along any other axis, a method runs on each in turn.
    distance_m
        The nearest and farthest that the user may be from the RIS, in metres.
    spacing
        Of the RIS elements, in wavelengths at the carrier.
    element_order
        The index that runs fastest along N, in ``Gamma`` and in the result: ``"y"`` is n = n_z·N_y + n_y. Antennas
        are always in the order m = m_z·M_y + m_y.
    link
        ``Estimate.link`` of an earlier block, which skips the offline stage.
    **options
        The method's own, such as ``kappa=14``.

    Returns
    -------
    Estimate
        Its ``channel`` is ([U,] [K,] M, N). Each of its ``warnings`` is also raised as an ``EstimationWarning``.

    Raises
    ------
    ValueError
        For any fault in the arguments.
    """
    chosen = find_method(method)
    settings = build(chosen.options, options)
    shape = parse_shape(ris_shape)
    distances = convert(distance_m, tuple[Positive, Positive], "distance_m")
    check_order(distances, "distance_m")
    carrier = parse_carrier(carrier_hz)
    frequencies, notes = (None, []) if frequencies_hz is None else parse_frequencies(frequencies_hz, carrier)
    received, training = arrange(Y, Gamma, shape[0] * shape[1], None if frequencies is None else len(frequencies))
    reorder = convert(element_order, Literal["y", "z"], "element_order") == "z"
    observation = Observation(
        Y=received.astype(np.complex128, copy=False),
        Gamma=training[..., y_fastest(shape), :] if reorder else training,
        carrier_hz=carrier,
        ris_shape=shape,
        distance_m=distances,
        spacing=convert(spacing, Positive, "spacing"),
        bs_shape=parse_bs_shape(bs_shape, received.shape[-2]),
        frequencies_hz=frequencies,
    )
    if link is not None:
        _check_link(link, observation)
    sizes = (*received.shape[-2:], distances[0], *counts_of(observation))
    check_memory(working_bytes(settings, surface_of(observation), *sizes), method)
    if bs_shape is None:
        notes += _order_doubts(observation)
    with one_thread():
        result = run_method(chosen, observation, settings, link, SharedWork())
        if result.warnings and conjugation.conjugate_fits(observation):
            notes.append(conjugation.WARNING)
        result = replace(result, warnings=(*notes, *_training_doubts(observation.Gamma), *result.warnings))
    for doubt in result.warnings:
        warnings.warn(doubt, EstimationWarning, stacklevel=2)
    return _reordered(result, np.argsort(y_fastest(shape))) if reorder else result


def _order_doubts(observation: Observation) -> list[str]:
    """MATLAB's M × T × U passes every check if U = T, and then shows only as a crowd of users at a small BS."""
    shape = observation.Y.shape
    if observation.frequencies_hz is not None or len(shape) != 3 or not shape[0] > shape[1] == shape[2] > 1:
        return []
    return [
        f"Y is {size_of(observation.Y)}, read as {shape[0]} users and {shape[1]} antennas; if it is in MATLAB's order, "
        "give Y.transpose(2, 0, 1), and if not, give bs_shape"
    ]


def _training_doubts(training: Array) -> tuple[str, ...]:
    if training.ndim == 2 or (training == training[0]).all():
        return training_doubts(training if training.ndim == 2 else training[0])
    return merge_warnings([training_doubts(own) for own in training], "users")


@dataclass(frozen=True, eq=False)
class _Reordered:
    """``Estimate.at`` with the elements in another order. Unlike a closure, it can be pickled."""

    response: Callable[[ArrayLike], ComplexArray]
    order: IndexArray

    def __call__(self, frequencies_hz: ArrayLike) -> ComplexArray:
        return self.response(frequencies_hz)[..., self.order]


def _reordered(result: Estimate, order: IndexArray) -> Estimate:
    response = None if result._response is None else _Reordered(result._response, order)
    return replace(result, channel=result.channel[..., order], _response=response)


def _check_link(link: object, observation: Observation) -> None:
    if not isinstance(link, Link):
        raise InputError(f"link must be the .link of an earlier estimate, or from load_link, not {type(link).__name__}")
    for name, kept, given in (
        ("antennas", link.antennas, observation.Y.shape[-2]),
        ("bs_shape", link.bs_shape or (link.antennas, 1), bs_shape_of(observation)),
        ("ris_shape", link.ris_shape, observation.ris_shape),
        ("carrier_hz", link.carrier_hz, observation.carrier_hz),
        ("spacing", link.spacing, observation.spacing),
    ):
        if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(np.ravel(kept), np.ravel(given), strict=True)):
            raise InputError(f"the link was learnt with {name} = {kept}, but this block has {given}")
