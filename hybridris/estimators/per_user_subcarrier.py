"""Run a method on each user and subcarrier in turn, where it does not take them together.

Notes
-----
On a subcarrier at f, a method is told that f is the carrier and that the RIS's spacing is f/f_c as many wavelengths,
which is the true geometry. It takes the BS's antennas to be half a wavelength apart, and so sees each cosine there
scaled by f/f_c. The span of its BS grid and a kept link are scaled to match.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.estimators.diagnostics import mean_departures, merge_warnings
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.inputs import size_of
from hybridris.estimators.observation import Observation, by_user, channel_shape, counts_of, has_users, on_subcarrier
from hybridris.estimators.registry import Method
from hybridris.estimators.result import Estimate, Link, Paths
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import ComplexArray, energy


@dataclass(frozen=True)
class _Part:
    """What a method is given in one call."""

    place: tuple[int | slice, ...]  # in Y and in the result
    observation: Observation
    scale: float  # f/f_c


@dataclass(frozen=True)
class _ByUser:
    """``Estimate.at`` of users who were fitted apart."""

    responses: list[Callable[[ArrayLike], ComplexArray]]

    def __call__(self, frequencies_hz: ArrayLike) -> ComplexArray:
        return np.stack([response(frequencies_hz) for response in self.responses])


def run_method(
    method: Method, observation: Observation, options: Any, link: Link | None, shared: SharedWork
) -> Estimate:
    """``method.run``, on parts of the observation if it has an axis that the method does not take.

    Every part starts from ``link``. The result holds the mean of the parts' noise powers, iterations and departures,
    the link of one part near the carrier, and no paths unless there is a single part.
    """
    users = has_users(observation) and not method.users
    subcarriers = observation.frequencies_hz is not None and not (
        method.subcarriers and counts_of(observation)[1] >= method.fewest_subcarriers
    )
    if not users and not subcarriers:
        return method.run(observation, options, link, shared)
    channel = np.empty(channel_shape(observation), dtype=np.complex128)
    parts, results = list(_parts(observation, users, subcarriers)), []
    for part in parts:
        with shared.aside() as own:
            result = _run_part(method, part, options, link, own)
        channel[part.place] = result.channel
        results.append(replace(result, channel=channel[part.place]))  # a view, so that the channel is held once
    responses = [result._response for result in results if result._response is not None]
    return Estimate(
        channel=channel,
        link=_best_link(observation, parts, results),
        noise_power=float(np.mean([result.noise_power for result in results])),
        iterations=round(float(np.mean([result.iterations for result in results]))),
        converged=all(result.converged for result in results),
        paths=_paths(parts[0], results[0]) if len(results) == 1 else None,
        warnings=merge_warnings([result.warnings for result in results], _name_of_parts(users, subcarriers)),
        direct=_direct(observation, parts, results),
        departures=mean_departures([result.departures for result in results]),
        trace="\n\n".join(result.trace for result in results if result.trace) or None,
        _response=_ByUser(responses) if not subcarriers and len(responses) == len(results) else None,
    )


def _name_of_parts(users: bool, subcarriers: bool) -> str:
    return "pairs of user and subcarrier" if users and subcarriers else "users" if users else "subcarriers"


def _parts(observation: Observation, users: bool, subcarriers: bool) -> Iterator[_Part]:
    """``users`` and ``subcarriers`` say which axes to split."""
    for user, own in enumerate(by_user(observation) if users else [observation]):
        place: tuple[int | slice, ...] = (user,) if users else (slice(None),) * has_users(observation)
        if not subcarriers:
            yield _Part(place, own, 1.0)
            continue
        for index in range(counts_of(observation)[1]):
            narrow = on_subcarrier(own, index)
            yield _Part((*place, index), narrow, narrow.carrier_hz / observation.carrier_hz)


def _run_part(method: Method, part: _Part, options: Any, link: Link | None, shared: SharedWork) -> Estimate:
    """The estimate of one part. A link that the method kept is returned as it came, at the carrier."""
    given = None if link is None else _moved(link, part.observation, part.scale)
    result = method.run(part.observation, _scaled_span(options, part.scale), given, shared)
    wanted = channel_shape(part.observation)
    for name, values, shape in (("channel", result.channel, wanted), ("direct channel", result.direct, wanted[:-1])):
        if values is not None and np.shape(values) != shape:
            raise InputError(
                f"the method was given Y of {size_of(part.observation.Y)} and returned a {name} of "
                f"{size_of(np.asarray(values))}, but that must be {' × '.join(map(str, shape))}"
            )
    return replace(result, link=link) if link is not None and result.link is given else result


def _scaled_span(options: Any, scale: float) -> Any:
    if scale == 1 or not isinstance(options, AngularOptions):
        return options
    low, high = (scale * end for end in options.bs_cosines)
    return replace(options, bs_cosines=(low, high) if high - low < 2 else (-1.0, 1.0))  # cosines repeat after 2


def _moved(link: Link, observation: Observation, scale: float) -> Link:
    """``link`` at the frequency of ``observation``, which is ``scale`` times its own."""
    if scale == 1:
        return link
    cosines = link.bs_cosines * scale
    return replace(link, bs_cosines=cosines, carrier_hz=observation.carrier_hz, spacing=observation.spacing)


def _best_link(observation: Observation, parts: list[_Part], results: list[Estimate]) -> Link:
    """That of the clearest part among those nearest the carrier, where no cosine has wrapped round."""

    def rank(pair: tuple[_Part, Estimate]) -> tuple[bool, float, float]:
        part, result = pair
        noise_share = result.noise_power / max(energy(part.observation.Y), 1e-300)
        return not len(result.link.bs_cosines), abs(part.scale - 1), noise_share if math.isfinite(noise_share) else 0

    part, result = min(zip(parts, results, strict=True), key=rank)
    if part.scale == 1 or result.link.carrier_hz == observation.carrier_hz:
        return result.link
    # A belief over the paths is one over their phases, and so holds at its own frequency alone.
    angles = replace(result.link, parameters=None, precision=None, labels=None, hardware={})
    return _moved(angles, observation, 1 / part.scale)


def _paths(part: _Part, result: Estimate) -> Paths | None:
    return result.paths and replace(result.paths, bs_cosines=result.paths.bs_cosines / part.scale)


def _direct(observation: Observation, parts: list[_Part], results: list[Estimate]) -> ComplexArray | None:
    """Zero in the parts that found none."""
    if all(result.direct is None for result in results):
        return None
    direct = np.zeros(observation.Y.shape[:-1], dtype=np.complex128)
    for part, result in zip(parts, results, strict=True):
        if result.direct is not None:
            direct[part.place] = result.direct
    return direct
