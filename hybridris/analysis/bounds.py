"""The Cramér-Rao bound on the cascaded channel, for the exact path model.

Notes
-----
With J_Y and J_G the Jacobians of GΓ and G in all real path parameters,
MSE(G) ≥ (σ²/2)·tr[(Re J_YᴴJ_Y)⁺ Re J_GᴴJ_G]. It holds for unbiased estimators, so a method that uses priors or
drops paths under the noise can dip below it. The errors of a real link join the parameters, and the precisions of their
Gaussian priors join the Fisher information. A direct channel, free on each subcarrier, and a drift are unknowns with no
prior. Both Gram matrices add up over subcarriers and users, each user's over its own σ² and its own ‖G‖².

Linear algebra for users who meet only through shared parameters, at a cost linear in their number.

How one user's G on one subcarrier changes with the parameters of its paths.

What a real link adds to the unknowns of the bound: for each parameter, its Jacobian columns and its prior.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hybridris.channel.band import CARRIER, Tone
from hybridris.channel.geometry import Surface, element_distances, far_field, grid_places, near_field, plane_wave
from hybridris.channel.impairments import NEPERS_PER_DB
from hybridris.channel.paths import RisBsPaths, UserPaths
from hybridris.channel.realization import Realization
from hybridris.channel.scenario import Scenario
from hybridris.dictionary.operators import times
from hybridris.types import Array, ComplexArray, RealArray, energy

LOADING = 1e-13  # of the diagonal, for unknowns that the data cannot tell apart at all
WEAKEST = 1e-9  # the least singular value, among columns of unit norm, that is more than rounding


@dataclass(frozen=True, eq=False)
class Share:
    """One user's terms of the bound, over the parameters that it depends on."""

    information: RealArray  # (P, P), from its pilots
    metric: RealArray  # (P, P), which turns a covariance into its NMSE
    priors: RealArray  # (P,), precisions; those of shared parameters count once
    shared: Array  # (P,), whether all users have the parameter


def orthonormal_bases(roots: list[RealArray], shared: int) -> tuple[list[RealArray], int]:
    """New parameters in which the Jacobian of all users' pilots has orthonormal columns.

    ``roots`` has each user's Jacobian, or any matrix of the same Gram matrix, with the ``shared`` columns first. Each
    user gets its old parameters in terms of the new, (P, P'), and the number of new shared ones comes with them.
    """
    own = [_whitener(root[:, shared:], np.linalg.norm(root[:, shared:], axis=0)) for root in roots]
    spans = [root[:, shared:] @ basis for root, basis in zip(roots, own, strict=True)]
    taken = [span.T @ root[:, :shared] for root, span in zip(roots, spans, strict=True)]
    whole = np.vstack([root[:, :shared] for root in roots])
    rest = whole - np.vstack([span @ part for span, part in zip(spans, taken, strict=True)])
    common = _whitener(rest, np.linalg.norm(whole, axis=0))
    bases = [block_diag(common, basis) for basis in own]
    for basis, own_basis, part in zip(bases, own, taken, strict=True):
        basis[shared:, : common.shape[1]] = -own_basis @ part @ common
    return bases, common.shape[1]


def _whitener(columns: RealArray, scales: RealArray) -> RealArray:
    """W for which ``columns`` @ W is an orthonormal basis of their span."""
    scales = np.where(scales > 0, scales, np.inf)  # a line array has no second cosine
    # The SVD of the Jacobian keeps the weakly identifiable directions that squaring it would round away.
    _, strengths, directions = np.linalg.svd(columns / scales, full_matrices=False)
    kept = strengths > WEAKEST * strengths.max(initial=1.0)
    return directions[kept].T / strengths[kept] / scales[:, None]


def summed_trace(shares: Iterable[Share]) -> float:
    """tr(F⁻¹ W), where F adds up the users' information and priors, and W their metrics."""
    total, information, metric = 0.0, np.zeros(()), np.zeros(())
    for share in shares:
        loaded = share.information + np.diag(LOADING * share.information.diagonal())
        own, shared = np.flatnonzero(~share.shared), np.flatnonzero(share.shared)
        covariance = _inverse(loaded[np.ix_(own, own)], share.priors[own])
        total += np.vdot(covariance, share.metric[np.ix_(own, own)])
        following = np.eye(len(loaded))[:, shared]  # how all its parameters move when a shared one does
        following[own] = -covariance @ loaded[np.ix_(own, shared)]
        information = information + loaded[shared] @ following
        metric = metric + following.T @ share.metric @ following
    return float(total + np.vdot(_inverse(information, share.priors[shared]), metric))


def _inverse(information: RealArray, priors: RealArray) -> RealArray:
    whole = information + np.diag(priors + LOADING)
    scales = np.abs(whole.diagonal()) ** -0.5
    return scales[:, None] * np.linalg.inv(scales[:, None] * whole * scales) * scales


def link_parameters(link: RisBsPaths) -> int:
    """How many of θ belong to the RIS-BS paths."""
    return len(link.gains) * (6 + (link.delays_s is not None))


def channel_jacobian(
    link: RisBsPaths,
    user: UserPaths,
    surface: Surface,
    bs_shape: tuple[int, int],
    diffuse: ComplexArray | None = None,
    tone: Tone = CARRIER,
) -> tuple[ComplexArray, ComplexArray]:
    """∂G/∂θ_p = left @ right[p], with ``left`` (M, 3·L1) and ``right`` (P, 3·L1, N).

    θ runs over the RIS-BS paths (gain re, gain im, two cosines at the BS, u_y, u_z), then over the user's (gain re,
    gain im, u_y, u_z, r). A path that has a delay has that last.
    """
    count = len(link.gains)
    steering = plane_wave(bs_shape, tone.scale * link.bs_cosines)
    steering *= np.sqrt(len(steering) * surface.elements / count)
    slopes = [1j * np.pi * tone.scale * places[:, None] * steering for places in grid_places(bs_shape).T]
    turns = tone.turned(np.ones_like(link.gains), link.delays_s)
    departures = turns[:, None] * far_field(tone.surface(surface), link.directions).conj().T
    to_ris = user.channel(surface, tone=tone) + (0 if diffuse is None else diffuse)
    of_link, of_h = _of_link(link, departures * to_ris, surface, tone), _of_h(user, surface, tone)
    of_user = np.zeros((len(of_h), 3 * count, surface.elements), dtype=np.complex128)
    of_user[:, :count] = of_h[:, None] * (link.gains[:, None] * departures)
    return np.hstack([steering, *slopes]), np.concatenate([of_link, of_user])


def _of_link(link: RisBsPaths, waves: ComplexArray, surface: Surface, tone: Tone) -> ComplexArray:
    """The rows of ``right`` for the RIS-BS paths. ``waves`` (L1, N) is each one's cascade at unit gain."""
    count = len(link.gains)
    by_direction = -1j * tone.scale * surface.wavenumber * surface.positions().T
    rows = np.zeros((count, link_parameters(link) // count, 3 * count, surface.elements), dtype=np.complex128)
    for path, (gain, wave) in enumerate(zip(link.gains, waves, strict=True)):
        rows[path, :2, path] = wave, 1j * wave
        rows[path, 2, count + path] = rows[path, 3, 2 * count + path] = gain * wave
        rows[path, 4:6, path] = by_direction * gain * wave
        rows[path, 6:, path] = -2j * np.pi * tone.offset_hz * gain * wave
    return rows.reshape(-1, *rows.shape[2:])


def _of_h(user: UserPaths, surface: Surface, tone: Tone) -> ComplexArray:
    """∂h/∂θ for the user's paths, one row a parameter."""
    positions, wavenumber = surface.positions(), tone.scale * surface.wavenumber
    levels = tone.turned(np.ones_like(user.gains), user.delays_s) * np.sqrt(surface.elements / len(user.gains))
    waves = (near_field(tone.surface(surface), user.directions, user.distances) * levels).T
    ranges = element_distances(surface, user.directions, user.distances).T
    rows = []
    for path, (gain, wave, distance) in enumerate(zip(user.gains, waves, user.distances, strict=True)):
        by_direction = distance * positions.T / ranges[path]
        by_distance = 1 - (distance - positions @ user.directions[path]) / ranges[path]
        rows += [wave, 1j * wave, 1j * wavenumber * gain * wave * np.vstack([by_direction, by_distance])]
        if user.delays_s is not None:
            rows.append(-2j * np.pi * tone.offset_hz * gain * wave)
    return np.vstack(rows)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Real parameters, each of which changes Y and G by an outer product with the same vector over the antennas."""

    antennas: Array  # (P, M)
    pilots: Array  # (P, T)
    elements: Array  # (P, N)
    precision: float  # of their Gaussian prior
    shared: bool  # whether they are the same for all users


def unknowns(block: Realization, scenario: Scenario, tone: Tone) -> Iterator[Unknowns]:
    """Of one user on one subcarrier. The pilots' phases are taken off Y."""
    channel, training = block.channel, block.training
    (antennas, elements), pilots = channel.shape, training.shape[1]
    for unit, deviation in ((1j, np.radians(scenario.bs_error_deg)), (1, NEPERS_PER_DB * scenario.bs_error_db)):
        if deviation:
            yield Unknowns(unit * np.eye(antennas), channel @ training, channel, deviation**-2, shared=True)
    if deviation := np.radians(scenario.ris_error_deg):
        yield Unknowns(1j * channel.T, training, np.eye(elements), deviation**-2, shared=True)
    if deviation := np.radians(scenario.phase_noise_deg):
        unmoved = np.zeros((pilots, elements))
        yield Unknowns(1j * expected(block).T, np.eye(pilots), unmoved, deviation**-2, shared=False)
    if block.diffuse is not None and block.link is not None:
        hardware = np.outer(block.antenna_errors, block.element_errors)
        ris_to_bs = hardware * block.link.channel(scenario.surface, scenario.bs, tone)
        precision = 2 * elements / energy(block.diffuse)
        for unit in (1, 1j):
            yield Unknowns(unit * ris_to_bs.T, training, np.eye(elements), precision, shared=False)


def expected(block: Realization) -> ComplexArray:
    """Y without noise, contamination or the pilots' phases."""
    return block.channel @ block.training + (0 if block.direct is None else block.direct[:, None])


UNBOUNDED = ("visible", "spread")  # scenario keys that the bound does not cover: edges and rays have no Gaussian prior


@dataclass(frozen=True, eq=False)
class _Slopes:
    """The derivatives of one user's G on one subcarrier in the path parameters: ``span`` @ ``of_channel[p]``."""

    block: Realization  # without a K axis
    tone: Tone
    span: ComplexArray  # (M, R), orthonormal; it holds the direct channel too
    of_channel: ComplexArray  # (P, R, N)


def beyond_the_bound(scenario: Scenario) -> list[str]:
    """What ``scenario`` has that the bound does not cover, each with the reason."""
    reasons = [f"scenario.{key}, for want of a Gaussian prior" for key in scenario.active(*UNBOUNDED)]
    if scenario.wideband and scenario.diffuse_db is not None:
        reasons.append("scenario.diffuse_db over several subcarriers, where its taps have unknown delays")
    return reasons


def cramer_rao(block: Realization, scenario: Scenario) -> float:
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


def _slopes(user: Realization, scenario: Scenario) -> Iterator[_Slopes]:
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


def _root(user: Realization, band: Iterable[_Slopes]) -> RealArray:
    """A triangle whose Gram matrix is the user's Fisher information on the paths of a clean link."""
    parts: list[Any] = []
    for slopes in band:
        of_pilots = _real_rows(_seen(slopes.of_channel, user.training))
        parts = [np.linalg.qr(np.vstack([*parts, of_pilots.T]), mode="r")]
    return parts[0] * np.sqrt(2 / user.noise_power)


def _share(user: Realization, scenario: Scenario, band: Iterable[_Slopes], basis: RealArray, shared: int) -> Share:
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


def _beside_direct(of_pilots: Array, block: Realization) -> Array:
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
