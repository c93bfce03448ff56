"""This module runs a method on each user and subcarrier in turn, if the method does not fit them jointly.

Notes
-----
On a subcarrier at f, the method is given f as the carrier, and a RIS spacing of f/f_c times as many wavelengths. That
is the true geometry. But the method assumes that the BS's antennas are half a wavelength apart, so it sees each BS
cosine scaled by f/f_c. The span of its BS grid and the RIS-BS prior are scaled to match.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.estimators.diagnostics import average_impairments, merge_warnings
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.method import Method
from hybridris.estimators.observation import (
    Observation,
    count_users_and_subcarriers,
    get_channel_shape,
    has_users,
    split_users,
    take_subcarrier,
)
from hybridris.estimators.result import Estimate, Link, Paths
from hybridris.estimators.shared_work import SharedWork
from hybridris.estimators.whitening import whiten_once
from hybridris.types import ComplexArray, energy


@dataclass(frozen=True)
class _Part:
    """A _Part is the piece of an observation that a method gets in one call."""

    place: tuple[int | slice, ...]  # its index in Y and in the result
    observation: Observation
    scale: float  # f/f_c


@dataclass(frozen=True)
class _ByUser:
    """A _ByUser is ``Estimate.at`` for users who were fitted separately."""

    responses: list[Callable[[ArrayLike], ComplexArray]]

    def __call__(self, frequencies_hz: ArrayLike) -> ComplexArray:
        return np.stack([response(frequencies_hz) for response in self.responses])


def run_method(
    method: Method, observation: Observation, options: Any, link: Link | None, shared: SharedWork
) -> Estimate:
    """Call ``method.run`` on the observation, or on each part of it if it has an axis that the method does not accept.

    Every part starts from ``link``. The result holds the mean of the parts' noise powers, iterations, impairments and
    expected errors, and the link of one part near the carrier. It has no paths unless there is a single part.
    """
    if "combiner" in method.accepts:
        observation = whiten_once(observation, shared)
    accepts_band = method.subcarriers and count_users_and_subcarriers(observation)[1] >= method.fewest_subcarriers
    by_user = has_users(observation) and not method.users
    by_subcarrier = observation.frequencies_hz is not None and not accepts_band
    if not by_user and not by_subcarrier:
        return method.run(observation, options, link, shared)

    channel = np.empty(get_channel_shape(observation), dtype=np.complex128)
    parts = list(_split(observation, by_user, by_subcarrier))
    results = []
    for index, part in enumerate(parts):
        with shared.open_part((by_user, by_subcarrier, index)) as separate:
            result = _run_part(method, part, options, link, separate)
        channel[part.place] = result.channel
        results.append(replace(result, channel=channel[part.place]))  # a view, so that the channel is stored once

    responses = [result._response for result in results if result._response is not None]
    has_response = not by_subcarrier and len(responses) == len(results)
    path_counts = [result.n_paths for result in results if result.n_paths is not None]
    expected = [result.expected_nmse for result in results if result.expected_nmse is not None]
    return Estimate(
        channel=channel,
        link=_choose_link(observation, parts, results),
        noise_power=float(np.mean([result.noise_power for result in results])),
        iterations=round(float(np.mean([result.iterations for result in results]))),
        n_paths=round(float(np.mean(path_counts))) if path_counts else None,
        converged=all(result.converged for result in results),
        paths=_move_paths_to_carrier(results[0].paths, parts[0].scale) if len(results) == 1 else None,
        warnings=merge_warnings([result.warnings for result in results], _name_parts(by_user, by_subcarrier)),
        notes=merge_warnings([result.notes for result in results], _name_parts(by_user, by_subcarrier)),
        direct=_gather_direct(observation, parts, results),
        departures=average_impairments([result.impairments for result in results]),
        expected_nmse=float(np.mean(expected)) if len(expected) == len(results) else None,
        faulty_elements=np.unique(np.concatenate([result.faulty_elements for result in results])),
        trace="\n\n".join(result.trace for result in results if result.trace) or None,
        _response=_ByUser(responses) if has_response else None,
    )


def _split(observation: Observation, by_user: bool, by_subcarrier: bool) -> Iterator[_Part]:
    groups: list[tuple[tuple[int | slice, ...], Observation]]
    if by_user:
        groups = [((user,), own) for user, own in enumerate(split_users(observation))]
    elif has_users(observation):
        groups = [((slice(None),), observation)]
    else:
        groups = [((), observation)]
    for place, group in groups:
        if not by_subcarrier:
            yield _Part(place, group, 1.0)
            continue
        for index in range(count_users_and_subcarriers(observation)[1]):
            narrowband = take_subcarrier(group, index)
            yield _Part((*place, index), narrowband, narrowband.carrier_hz / observation.carrier_hz)


def _name_parts(by_user: bool, by_subcarrier: bool) -> str:
    if by_user and by_subcarrier:
        return "pairs of user and subcarrier"
    return "users" if by_user else "subcarriers"


def _run_part(method: Method, part: _Part, options: Any, link: Link | None, shared: SharedWork) -> Estimate:
    """Estimate one part. If the method keeps the link, it is returned as it came, at the carrier."""
    moved_link = None if link is None else _move_link(link, part.observation, part.scale)
    result = method.run(part.observation, _scale_bs_grid(options, part.scale), moved_link, shared)
    _check_shapes(result, part.observation)
    if link is not None and result.link is moved_link:
        return replace(result, link=link)
    return result


def _check_shapes(result: Estimate, observation: Observation) -> None:
    """Check the shapes that a method returned. NumPy would silently broadcast some wrong ones into the result."""
    shape = get_channel_shape(observation)
    for name, values, expected in (("channel", result.channel, shape), ("direct channel", result.direct, shape[:-1])):
        if values is not None and np.shape(values) != expected:
            raise InputError(
                f"The method was given Y of shape {observation.Y.shape}, and returned a {name} of shape "
                f"{np.shape(values)}. The {name} must have shape {expected}."
            )


def _scale_bs_grid(options: Any, scale: float) -> Any:
    """Return ``options`` with the span of the BS grid scaled by f/f_c, if the method has such a grid."""
    if scale == 1 or not isinstance(options, AngularOptions):
        return options
    low, high = (scale * end for end in options.bs_cosines)
    if high - low >= 2:  # cosines repeat with a period of 2
        low, high = -1.0, 1.0
    return replace(options, bs_cosines=(low, high))


def _move_link(link: Link, observation: Observation, scale: float) -> Link:
    """Return ``link`` at the frequency of ``observation``, which is ``scale`` times the link's own."""
    if scale == 1:
        return link
    cosines = link.bs_cosines * scale
    return replace(link, bs_cosines=cosines, carrier_hz=observation.carrier_hz, spacing=observation.spacing)


def _choose_link(observation: Observation, parts: list[_Part], results: list[Estimate]) -> Link:
    """Return the link of the part with the best SNR among those nearest the carrier, where no cosine has wrapped."""

    def rank(pair: tuple[_Part, Estimate]) -> tuple[bool, float, float]:
        part, result = pair
        is_empty = len(result.link.bs_cosines) == 0
        noise_share = result.noise_power / max(energy(part.observation.Y), 1e-300)
        return is_empty, abs(part.scale - 1), noise_share if math.isfinite(noise_share) else 0

    part, result = min(zip(parts, results, strict=True), key=rank)
    if part.scale == 1 or result.link.carrier_hz == observation.carrier_hz:
        return result.link
    # The Gaussian prior describes the phases of the paths, so it holds only at its own frequency.
    angles_only = replace(result.link, parameters=None, precision=None, labels=None, hardware={})
    return _move_link(angles_only, observation, 1 / part.scale)


def _move_paths_to_carrier(paths: Paths | None, scale: float) -> Paths | None:
    if paths is None:
        return None
    return replace(paths, bs_cosines=paths.bs_cosines / scale)


def _gather_direct(observation: Observation, parts: list[_Part], results: list[Estimate]) -> ComplexArray | None:
    """Return the direct channel of all parts, with zeros for those that found none, or None if no part found one."""
    if all(result.direct is None for result in results):
        return None
    direct = np.zeros(get_channel_shape(observation)[:-1], dtype=np.complex128)
    for part, result in zip(parts, results, strict=True):
        if result.direct is not None:
            direct[part.place] = result.direct
    return direct
