"""The Cramér-Rao bound on the cascaded channel, for the exact path model.

Notes
-----
With J_Y and J_G the Jacobians of GΓ and G in all real path parameters,
MSE(G) ≥ (σ²/2)·tr[(Re J_YᴴJ_Y)⁺ Re J_GᴴJ_G]. It holds for unbiased estimators, so a method that uses priors or
drops paths under the noise can dip below it. The errors of a real link join the parameters, and the precisions of their
Gaussian priors join the Fisher information. A direct channel, free on each subcarrier, and a drift are unknowns with no
prior. Both Gram matrices add up over subcarriers and users, each user's over its own σ² and its own ‖G‖².
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hybridris.analysis.arrow import Share, orthonormal_bases, summed_trace
from hybridris.analysis.jacobian import channel_jacobian, link_parameters
from hybridris.analysis.nuisance import expected, unknowns
from hybridris.channel.block import Block
from hybridris.channel.scenario import Scenario
from hybridris.channel.tones import Tone
from hybridris.dictionary.sensing import times
from hybridris.types import Array, ComplexArray, RealArray, energy

UNBOUNDED = ("visible", "spread")  # scenario keys that the bound does not cover: edges and rays have no Gaussian prior


@dataclass(frozen=True, eq=False)
class _Slopes:
    """The derivatives of one user's G on one subcarrier in the path parameters: ``span`` @ ``of_channel[p]``."""

    block: Block  # without a K axis
    tone: Tone
    span: ComplexArray  # (M, R), orthonormal; it holds the direct channel too
    of_channel: ComplexArray  # (P, R, N)


def beyond_the_bound(scenario: Scenario) -> list[str]:
    """What ``scenario`` has that the bound does not cover, each with the reason."""
    reasons = [f"scenario.{key}, for want of a Gaussian prior" for key in scenario.active(*UNBOUNDED)]
    if scenario.wideband and scenario.diffuse_db is not None:
        reasons.append("scenario.diffuse_db over several subcarriers, where its taps have unknown delays")
    return reasons


def cramer_rao(block: Block, scenario: Scenario) -> float:
    """The bound on one block's NMSE, as a ratio: the mean over users of each one's over the band."""
    if block.link is None or beyond_the_bound(scenario):
        raise ValueError("the bound needs the true point paths")
    users = block.by_user()
    kept = list(_slopes(block, scenario)) if len(users) == scenario.band_size == 1 else None  # or made twice
    roots = [_root(user, kept or _slopes(user, scenario)) for user in users]
    bases, shared = orthonormal_bases(roots, link_parameters(block.link) if len(users) > 1 else roots[0].shape[1])
    pairs = zip(users, bases, strict=True)
    shares = (_share(user, scenario, kept or _slopes(user, scenario), basis, shared) for user, basis in pairs)
    return summed_trace(shares) / len(users)


def _slopes(user: Block, scenario: Scenario) -> Iterator[_Slopes]:
    """One subcarrier at a time, so that memory does not grow with the band."""
    assert user.link is not None and user.user is not None
    for index, tone in enumerate(scenario.tones):
        block = user
        if scenario.wideband:
            block = replace(
                user, channel=user.channel[index], direct=None if user.direct is None else user.direct[index]
            )
        left, right = channel_jacobian(user.link, user.user, scenario.surface, scenario.bs, user.diffuse, tone)
        used = left.any(axis=0)  # a line array has no second cosine
        left, right = user.antenna_errors[:, None] * left[:, used], right[:, used]
        span = np.linalg.qr(left if block.direct is None else np.column_stack([left, block.direct])).Q
        yield _Slopes(block, tone, span, (span.conj().T @ left) @ (right * user.element_errors))


def _root(user: Block, band: Iterable[_Slopes]) -> RealArray:
    """A triangle whose Gram matrix is the user's Fisher information on the paths of a clean link."""
    parts: list[Any] = []
    for slopes in band:
        of_pilots = _real_rows(_seen(slopes.of_channel, user.training))
        parts = [np.linalg.qr(np.vstack([*parts, of_pilots.T]), mode="r")]
    return parts[0] * np.sqrt(2 / user.noise_power)


def _share(user: Block, scenario: Scenario, band: Iterable[_Slopes], basis: RealArray, shared: int) -> Share:
    """Over the path parameters of ``basis``, whose first ``shared`` are all users', then a drift and the rest."""
    information, metric = np.zeros(()), np.zeros(())
    for slopes in band:
        of_pilots, of_channel = _in_basis(slopes, basis, drifts=bool(scenario.drift_turns))
        further = list(unknowns(slopes.block, scenario, slopes.tone))
        by_pilots = [(one.antennas, _beside_direct(one.pilots, user)) for one in further]
        information = information + _gram(slopes.span, _beside_direct(of_pilots, user), by_pilots)
        metric = metric + _gram(slopes.span, of_channel, [(one.antennas, one.elements) for one in further])
    counts = [shared, len(of_pilots) - shared, *(len(one.antennas) for one in further)]
    return Share(
        information * 2 / user.noise_power,
        metric / energy(user.channel),
        priors=np.repeat([0.0, 0.0, *(one.precision for one in further)], counts),
        shared=np.repeat([True, False, *(one.shared for one in further)], counts),
    )


def _in_basis(slopes: _Slopes, basis: RealArray, drifts: bool) -> tuple[ComplexArray, ComplexArray]:
    """The derivatives of Y and of G in the new path parameters, and then in a drift."""
    of_channel = (basis.T @ _real_rows(slopes.of_channel)).view(np.complex128).reshape(-1, *slopes.of_channel.shape[1:])
    of_pilots = _seen(of_channel, slopes.block.training)
    if not drifts:
        return of_pilots, of_channel
    by_drift = 1j * slopes.span.conj().T @ expected(slopes.block) * np.arange(of_pilots.shape[2])
    return np.concatenate([of_pilots, [by_drift]]), np.concatenate([of_channel, [0 * of_channel[0]]])


def _seen(of_channel: ComplexArray, training: Array) -> ComplexArray:
    return times(of_channel.reshape(-1, len(training)), training).reshape(*of_channel.shape[:2], -1)


def _beside_direct(of_pilots: Array, block: Block) -> Array:
    """An unknown direct channel explains whatever is the same on all pilots."""
    return of_pilots if block.direct is None else of_pilots - of_pilots.mean(axis=-1, keepdims=True)


def _real_rows(values: ComplexArray) -> RealArray:
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.float64)


def _gram(span: ComplexArray, whole: ComplexArray, outer: list[tuple[Array, Array]]) -> RealArray:
    """Re JᴴJ, for the columns ``span`` @ ``whole[p]``, then the outer products of the rows of each ``outer`` pair."""
    flat = _real_rows(whole)
    if not outer:
        return flat @ flat.T
    left, right = np.vstack([one for one, _ in outer]), np.vstack([other for _, other in outer])
    within = (left @ span.conj())[:, :, None] * right[:, None]
    crossed = flat @ _real_rows(within).T
    products = ((left.conj() @ left.T) * (right.conj() @ right.T)).real
    return np.block([[flat @ flat.T, crossed], [crossed.T, products]])
