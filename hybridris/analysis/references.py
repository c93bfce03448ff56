"""The references: what a sweep can run beside its methods, since it has the truth.

Least squares on the true cascaded paths.

Notes
-----
Each pair of an RIS-BS path and a user path is an atom of G, with its true angles, wavefront and delays, and the true
errors of the antennas and elements. A user's L1·L2 gains are free, and are the same over the band. With A the atoms
and Φ what the pilots see of them, the mean squared error is σ² tr[(ΦᴴΦ)⁻¹ AᴴA].
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hybridris.analysis.bounds import beyond_the_bound, cramer_rao
from hybridris.channel.band import Tone
from hybridris.channel.geometry import far_field, near_field, plane_wave
from hybridris.channel.realization import Realization
from hybridris.channel.scenario import Scenario
from hybridris.estimators.registry import BOUND, ORACLE
from hybridris.types import ComplexArray

NO_POINT_PATHS = ("visible", "spread", "diffuse_db")  # scenario keys under which G is no sum of L1·L2 atoms


@dataclass(frozen=True, eq=False)
class _Atoms:
    """On one subcarrier, atom (l, j) is the outer product of ``steering[:, l]`` and ``waves[l, j]``."""

    steering: ComplexArray  # (M, L1)
    waves: ComplexArray  # (L1, L2, N)


def beyond_the_oracle(scenario: Scenario) -> list[str]:
    """What ``scenario`` has that the oracle does not cover, each with the reason."""
    return [f"scenario.{key}, under which paths are not points" for key in scenario.active(*NO_POINT_PATHS)]


def oracle_ls(block: Realization, scenario: Scenario) -> ComplexArray:
    """Ĝ, shaped like ``block.channel``."""
    if block.link is None or beyond_the_oracle(scenario):
        raise ValueError("the oracle needs the true point paths")
    return np.array([_of_user(user, scenario) for user in block.by_user()]).reshape(block.channel.shape)


def _of_user(user: Realization, scenario: Scenario) -> list[ComplexArray]:
    band = [_atoms(user, scenario, tone) for tone in scenario.tones]
    triangle: list[Any] = []  # of [Φ y], so that the system does not grow with the band
    for atoms, received in zip(band, _cascade_alone(user), strict=True):
        triangle = [np.linalg.qr(np.vstack([*triangle, _system(atoms, user, received)]), mode="r")]
    gains = np.linalg.lstsq(triangle[0][:, :-1], triangle[0][:, -1])[0].reshape(band[0].waves.shape[:2])
    return [atoms.steering @ np.einsum("lj,ljn->ln", gains, atoms.waves) for atoms in band]


def _atoms(user: Realization, scenario: Scenario, tone: Tone) -> _Atoms:
    link, paths, surface = user.link, user.user, tone.surface(scenario.surface)
    assert link is not None and paths is not None
    steering = user.antenna_errors[:, None] * plane_wave(scenario.bs, tone.scale * link.bs_cosines)
    departures = tone.turned(far_field(surface, link.directions).conj(), link.delays_s)
    arrivals = tone.turned(near_field(surface, paths.directions, paths.distances), paths.delays_s)
    return _Atoms(steering, departures.T[:, None] * arrivals.T * user.element_errors)


def _cascade_alone(user: Realization) -> ComplexArray:
    """Y without the pilots' phases and the direct channel, shape (K, M, T)."""
    received = user.received / user.pilot_errors - (0 if user.direct is None else user.direct[..., None])
    return received.reshape(-1, *received.shape[-2:])


def _system(atoms: _Atoms, user: Realization, received: ComplexArray) -> ComplexArray:
    """[Φ y] within the span of the steering vectors, outside which Y says nothing of the gains."""
    span, steering = np.linalg.qr(atoms.steering)
    seen = np.einsum("rl,ljt->rtlj", steering, atoms.waves @ user.training)
    projected = (span.conj().T @ received).ravel()
    return np.column_stack([seen.reshape(len(projected), -1), projected])


@dataclass(frozen=True)
class Reference:
    run: Callable[[Realization, Scenario], ComplexArray | float]  # an estimate, or from the bound its NMSE alone
    beyond: Callable[[Scenario], list[str]]  # what a scenario has that it does not cover, each with the reason


REFERENCES = {BOUND: Reference(cramer_rao, beyond_the_bound), ORACLE: Reference(oracle_ls, beyond_the_oracle)}
