"""This module holds ``hybridris.estimate``, the one call from received pilots to a channel."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.band import parse_frequencies
from hybridris.channel.geometry import Spacing, parse_bs_shape, parse_carrier, parse_shape, parse_spacing
from hybridris.checks import InputError, Positive, build, check_order, convert
from hybridris.estimators.coverage import list_training_warnings
from hybridris.estimators.gridless import conjugation
from hybridris.estimators.inputs import arrange_arrays, make_y_fastest_order
from hybridris.estimators.memory import check_memory, get_sizes
from hybridris.estimators.observation import Observation, get_bs_shape
from hybridris.estimators.per_user_subcarrier import run_method
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.machine import limit_to_one_thread
from hybridris.types import ComplexArray, IndexArray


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
    spacing: Spacing | str = 0.5,
    element_order: Literal["y", "z"] = "y",
    link: Link | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the cascaded channel G from Y = G Γ + noise.

    The sizes are U users, K subcarriers, M BS antennas, N RIS elements and T pilots. An axis in square brackets is
    optional.

    Parameters
    ----------
    Y : complex array, ([U,] [K,] M, T)
        The received pilots, at any scale. The axis of subcarriers is present exactly when ``frequencies_hz`` is given.
        One further axis counts users who share the RIS-BS channel.
    Gamma : real or complex array, (N, T) or (U, N, T)
        The RIS training patterns, at any scale. Give the axis of users if each user has its own patterns.
    carrier_hz : float or str
        The carrier frequency in Hz, or text such as ``"28GHz"``.
    ris_shape : (int, int) or str
        The numbers of RIS elements (N_y, N_z), or text such as ``"32x8"``. A ULA is (N, 1).
    bs_shape : (int, int) or str, optional
        The numbers of antennas (M_y, M_z) of a planar BS, half a wavelength apart. By default the BS is a line.
    frequencies_hz : real array, (K,), optional
        The frequencies of the subcarriers in Hz, in any order and at any spacing. Offsets in Hz on both sides of the
        carrier, and values in GHz or MHz, are accepted with a warning.
    method : str
        ``gridless``, ``si_vbl``, ``a_omp``, ``a_sbl``, ``a_pc_sbl``, ``p_omp``, ``p_hsgp``, ``p_laomp``, ``p_nomp``,
        ``p_somp``, ``ds_omp`` or ``ls``. ``gridless`` fits users and subcarriers jointly, ``p_somp`` subcarriers and
        ``ds_omp`` users. Along any other axis, a method runs on each user or subcarrier in turn.
    distance_m : (float, float)
        The smallest and the largest distance of a user from the RIS, in metres.
    spacing : float, (float, float) or str
        The spacing of the RIS elements, in wavelengths at the carrier. Two values are along y and z. Text may give
        lengths, as in ``"20x13mm"``.
    element_order : "y" or "z"
        The index that runs fastest along N, in ``Gamma`` and in the result: ``"y"`` is n = n_z·N_y + n_y. Antennas
        are always in the order m = m_z·M_y + m_y.
    link : Link, optional
        The RIS-BS prior, which is ``Estimate.link`` of an earlier coherence block. A method on a grid reuses its
        BS angles, unless they no longer match Y.
    **options
        The method's own options, such as ``kappa=14`` for ``si_vbl``.

    Returns
    -------
    Estimate
        Its ``channel`` is Ĝ, of shape ([U,] [K,] M, N). From ``gridless``, its ``expected_nmse`` says how good that is.

    Raises
    ------
    ValueError
        For any fault in the arguments, and for sizes that would not fit in memory.

    Warns
    -----
    EstimationWarning
        Once for each text in ``Estimate.warnings``.

    Examples
    --------
    >>> import hybridris
    >>> observation, G = next(hybridris.simulate(seed=2026, sweep={"snr_db": [10]}))
    >>> Y, Gamma = observation.Y, observation.Gamma
    >>> result = hybridris.estimate(Y, Gamma, carrier_hz="100GHz", ris_shape=(256, 1))
    >>> result.channel.shape
    (64, 256)
    >>> hybridris.nmse(result.channel, G) < 0.001
    True

    Another method is chosen by name, and its options follow.

    >>> result = hybridris.estimate(Y, Gamma, carrier_hz="100GHz", ris_shape=(256, 1), method="si_vbl", kappa=12)
    >>> hybridris.nmse(result.channel, G) < 0.05
    True
    """
    chosen = find_method(method)
    settings = build(chosen.options, options)
    shape = parse_shape(ris_shape)
    distances = convert(distance_m, tuple[Positive, Positive], "distance_m")
    check_order(distances, "distance_m")
    carrier = parse_carrier(carrier_hz)
    frequencies, subcarriers = None, None
    input_warnings: list[str] = []
    if frequencies_hz is not None:
        frequencies, input_warnings = parse_frequencies(frequencies_hz, carrier)
        subcarriers = len(frequencies)
    received, training = arrange_arrays(Y, Gamma, shape[0] * shape[1], subcarriers)
    is_z_fastest = convert(element_order, Literal["y", "z"], "element_order") == "z"
    if is_z_fastest:
        training = training[..., make_y_fastest_order(shape), :]
    observation = Observation(
        Y=received.astype(np.complex128, copy=False),
        Gamma=training,
        carrier_hz=carrier,
        ris_shape=shape,
        distance_m=distances,
        spacing=parse_spacing(spacing, carrier),
        bs_shape=parse_bs_shape(bs_shape, received.shape[-2]),
        frequencies_hz=frequencies,
    )
    if link is not None:
        _check_link(link, observation)
    check_memory(settings.count_bytes(get_sizes(observation)), method)
    if bs_shape is None:
        input_warnings += _list_axis_warnings(observation)

    with limit_to_one_thread():
        result = run_method(chosen, observation, settings, link, SharedWork())
        if result.warnings and conjugation.fits_conjugate_better(observation):
            input_warnings.append(conjugation.CONJUGATION_WARNING)
        input_warnings += list_training_warnings(observation, result.expected_nmse)
    is_transposed = np.ndim(Gamma) == 2 and np.shape(Gamma) != training.shape
    result = replace(result, warnings=(*input_warnings, *result.warnings))
    result = replace(result, _is_transposed=is_transposed, _has_band=frequencies is not None)
    for text in result.warnings:
        warnings.warn(text, EstimationWarning, stacklevel=2)
    if is_z_fastest:
        return _reorder_elements(result, np.argsort(make_y_fastest_order(shape)))
    return result


def _check_link(link: object, observation: Observation) -> None:
    """Check that ``link`` is a Link, and that it was learnt with the geometry of ``observation``."""
    if not isinstance(link, Link):
        raise InputError(
            f"link has the type {type(link).__name__}, but it must be a Link. "
            "Pass the .link of an earlier estimate, or the result of load_link."
        )
    for name, learnt, given in (
        ("antennas", link.antennas, observation.Y.shape[-2]),
        ("bs_shape", link.bs_shape or (link.antennas, 1), get_bs_shape(observation)),
        ("ris_shape", link.ris_shape, observation.ris_shape),
        ("carrier_hz", link.carrier_hz, observation.carrier_hz),
        ("spacing", link.spacing, observation.spacing),
    ):
        if not np.allclose(learnt, given, rtol=1e-6, atol=0):
            raise InputError(
                f"The link was learnt with {name} = {learnt}, but this block has {name} = {given}. "
                "Use a link from the same geometry, or leave the link out."
            )


def _list_axis_warnings(observation: Observation) -> list[str]:
    """Warn of MATLAB's order (M, T, U) with U = T. It passes every check, and looks like many users at a small BS."""
    shape = observation.Y.shape
    if observation.frequencies_hz is not None or len(shape) != 3:
        return []
    users, antennas, pilots = shape
    if not users > antennas == pilots > 1:
        return []
    return [
        f"Y has shape {shape}, which was read as {users} users and {antennas} antennas. "
        "If Y is in MATLAB's order, pass Y.transpose(2, 0, 1). If it is not, pass bs_shape to confirm the antennas."
    ]


@dataclass(frozen=True, eq=False)
class _Reordered:
    """A _Reordered is ``Estimate.at`` with the RIS elements in another order. Unlike a closure, it can be pickled."""

    response: Callable[[ArrayLike], ComplexArray]
    order: IndexArray

    def __call__(self, frequencies_hz: ArrayLike) -> ComplexArray:
        return self.response(frequencies_hz)[..., self.order]


def _reorder_elements(result: Estimate, order: IndexArray) -> Estimate:
    response = None if result._response is None else _Reordered(result._response, order)
    faulty = np.flatnonzero(np.isin(order, result.faulty_elements))
    return replace(result, channel=result.channel[..., order], faulty_elements=faulty, _response=response)
