"""What ``hybridris estimate`` prints of one block."""

from collections.abc import Iterator

import numpy as np

from hybridris.analysis.nmse import decibels
from hybridris.estimators.gridless.effects import describe_sizes
from hybridris.estimators.result import Estimate, Paths
from hybridris.types import RealArray

LISTED = 16  # BS angles, delays or users; a link with clusters has dozens of paths
DELAYS_OF_USERS = 8  # each takes a line


def describe(result: Estimate, users: int | None, errors: list[float]) -> Iterator[str]:
    """``users`` is None without that axis. ``errors`` holds the NMSE of each user, if the truth is known."""
    yield _angles(result.link.bs_cosines)
    if (paths := result.paths) is not None:
        yield _counts(paths, users)
        yield from _delays(paths, users)
        for phrase in describe_sizes(result.departures) or ["nothing beyond point paths"] * bool(len(paths.bs_gains)):
            yield f"Found: {phrase}"
    if len(errors) > 1:
        yield f"NMSE of each user, in dB: {_some([f'{decibels(error):.1f}' for error in errors])}"
    if errors:
        yield f"NMSE: {decibels(float(np.mean(errors))):.2f} dB" + ", the mean over users" * (len(errors) > 1)


def _some(words: list[str]) -> str:
    more = f", and {len(words) - LISTED} more" if len(words) > LISTED else ""
    return f"{', '.join(words[:LISTED]) or 'none'}{more}"


def _angles(cosines: RealArray) -> str:
    if cosines.ndim > 1:
        return f"BS directions, cosines along y and z: {_some([f'({y:.4f}, {z:.4f})' for y, z in cosines])}"
    degrees = np.degrees(np.arccos(np.clip(cosines, -1, 1)))
    angles = [f"{cosine:.4f} ({angle:.1f}°)" for cosine, angle in zip(cosines, degrees, strict=True)]
    return f"BS angles, cos φ: {_some(angles)}"


def _counts(paths: Paths, users: int | None) -> str:
    if users is None or paths.user_index is None:
        return f"Paths: {len(paths.bs_gains)} RIS-BS, {len(paths.user_gains)} user"
    counts = np.bincount(paths.user_index, minlength=users)
    return f"Paths: {len(paths.bs_gains)} RIS-BS; of each user {_some([str(count) for count in counts])}"


def _delays(paths: Paths, users: int | None) -> Iterator[str]:
    if paths.bs_delays_s is None or paths.user_delays_s is None:
        return
    yield f"RIS-BS delays, in ns from the strongest: {_nanoseconds(paths.bs_delays_s)}"
    if users is None or paths.user_index is None:
        yield f"User delays, in ns: {_nanoseconds(paths.user_delays_s)}"
        return
    for user in range(min(users, DELAYS_OF_USERS)):
        yield f"Delays of user {user + 1}, in ns: {_nanoseconds(paths.user_delays_s[paths.user_index == user])}"
    if users > DELAYS_OF_USERS:
        yield f"Delays of the other {users - DELAYS_OF_USERS} users: see --out"


def _nanoseconds(delays_s: RealArray) -> str:
    return _some([f"{delay * 1e9:z.3f}" for delay in delays_s])
