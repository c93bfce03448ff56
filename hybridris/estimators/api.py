"""``hybridris.estimate``: one call from pilots to a channel."""

import math
import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from hybridris.channel.surface import parse_bs_shape, parse_carrier, parse_shape
from hybridris.checks import InputError, Positive, build, check_order, convert
from hybridris.estimators.inputs import matrix, orient, y_fastest
from hybridris.estimators.memory import check_memory, working_bytes
from hybridris.estimators.observation import Observation, bs_shape_of, surface_of
from hybridris.estimators.registry import find_method
from hybridris.estimators.result import Estimate, EstimationWarning, Link
from hybridris.estimators.shared import SharedWork
from hybridris.estimators.symptoms import training_doubts
from hybridris.machine import one_thread


def estimate(
    Y: ArrayLike,
    Gamma: ArrayLike,
    *,
    carrier_hz: float | str,
    ris_shape: tuple[int, int] | str,
    bs_shape: tuple[int, int] | str | None = None,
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
        Received pilots, (M, T), at any scale.
    Gamma
        RIS training patterns, (N, T), real or complex, at any scale.
    carrier_hz
        In Hz, or text such as ``"28GHz"``.
    ris_shape
        (N_y, N_z); a ULA is (N, 1).
    bs_shape
        (M_y, M_z) of a planar BS at half a wavelength. By default the BS is a line.
    method
        ``gridless``, ``si_vbl``, ``a_omp``, ``a_sbl``, ``a_pc_sbl``, ``p_omp``, ``p_hsgp`` or ``p_laomp``.
    distance_m
        The nearest and farthest that the user may be from the RIS, in metres.
    spacing
        Of the RIS elements, in wavelengths.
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
        Its ``channel`` is (M, N). Each of its ``warnings`` is also raised as an ``EstimationWarning``.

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
    received, training = orient(matrix(Y, "Y", "M × T"), matrix(Gamma, "Gamma", "N × T"), shape[0] * shape[1])
    reorder = convert(element_order, Literal["y", "z"], "element_order") == "z"
    observation = Observation(
        Y=received.astype(np.complex128, copy=False),
        Gamma=training[y_fastest(shape)] if reorder else training,
        carrier_hz=parse_carrier(carrier_hz),
        ris_shape=shape,
        distance_m=distances,
        spacing=convert(spacing, Positive, "spacing"),
        bs_shape=parse_bs_shape(bs_shape, len(received)),
    )
    if link is not None:
        _check_link(link, observation)
    antennas, pilots = received.shape
    check_memory(working_bytes(settings, surface_of(observation), antennas, pilots, distances[0]), method)
    with one_thread():
        result = chosen.run(observation, settings, link, SharedWork())
        result = replace(result, warnings=(*training_doubts(observation.Gamma), *result.warnings))
    for doubt in result.warnings:
        warnings.warn(doubt, EstimationWarning, stacklevel=2)
    return replace(result, channel=result.channel[:, np.argsort(y_fastest(shape))]) if reorder else result


def _check_link(link: object, observation: Observation) -> None:
    if not isinstance(link, Link):
        raise InputError(f"link must be the .link of an earlier estimate, or from load_link, not {type(link).__name__}")
    for name, kept, given in (
        ("antennas", link.antennas, len(observation.Y)),
        ("bs_shape", link.bs_shape or (link.antennas, 1), bs_shape_of(observation)),
        ("ris_shape", link.ris_shape, observation.ris_shape),
        ("carrier_hz", link.carrier_hz, observation.carrier_hz),
        ("spacing", link.spacing, observation.spacing),
    ):
        if not all(math.isclose(a, b, rel_tol=1e-6) for a, b in zip(np.ravel(kept), np.ravel(given), strict=True)):
            raise InputError(f"the link was learnt with {name} = {kept}, but this block has {given}")
