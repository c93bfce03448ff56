"""The Cramér-Rao bound on the cascaded channel, for the exact path model.

Notes
-----
With J_Y and J_G the Jacobians of GΓ and G in all real path parameters,
MSE(G) ≥ (σ²/2)·tr[(Re J_YᴴJ_Y)⁺ Re J_GᴴJ_G]. It holds for unbiased estimators, so a method that uses priors or
drops paths under the noise can dip below it. The errors of a real link join the parameters, and the precisions of their
Gaussian priors join the Fisher information. A direct channel and a drift are unknowns with no prior.
"""

import numpy as np

from hybridris.analysis.nuisance import expected, unknowns
from hybridris.channel.block import Block
from hybridris.channel.paths import LinkPaths, UserPaths
from hybridris.channel.scenario import Scenario
from hybridris.channel.steering import element_distances, far_field, near_field, plane_wave
from hybridris.channel.surface import Surface, grid_places
from hybridris.types import Array, ComplexArray, RealArray, energy

LOADING = 1e-13  # of the diagonal, for unknowns that the data cannot tell apart at all
UNBOUNDED = ("visible", "spread")  # scenario keys that the bound does not cover: edges and rays have no Gaussian prior


def channel_jacobian(
    link: LinkPaths,
    user: UserPaths,
    surface: Surface,
    bs_shape: tuple[int, int],
    diffuse: ComplexArray | None = None,
) -> tuple[ComplexArray, ComplexArray]:
    """∂G/∂θ_p = left @ right[p], with ``left`` (M, 3·L1) and ``right`` (P, 3·L1, N).

    θ runs over the RIS-BS paths (gain re, gain im, two cosines at the BS, u_y, u_z), then over the user's (gain re,
    gain im, u_y, u_z, r).
    """
    count, positions, wavenumber = len(link.gains), surface.positions(), surface.wavenumber
    steering = plane_wave(bs_shape, link.bs_cosines)
    steering *= np.sqrt(len(steering) * surface.elements / count)
    left = np.hstack([steering, *(1j * np.pi * places[:, None] * steering for places in grid_places(bs_shape).T)])
    departures = far_field(surface, link.directions).conj().T
    waves = departures * (user.channel(surface) + (0 if diffuse is None else diffuse))
    of_link = np.zeros((count, 6, 3 * count, surface.elements), dtype=np.complex128)
    of_user = np.zeros((len(user.gains), 5, 3 * count, surface.elements), dtype=np.complex128)
    for path, (gain, wave) in enumerate(zip(link.gains, waves, strict=True)):
        of_link[path, :2, path] = wave, 1j * wave
        of_link[path, 2, count + path] = of_link[path, 3, 2 * count + path] = gain * wave
        of_link[path, 4:, path] = -1j * wavenumber * positions.T * gain * wave
    arrivals = near_field(surface, user.directions, user.distances).T * np.sqrt(surface.elements / len(user.gains))
    ranges = element_distances(surface, user.directions, user.distances).T
    for path, (gain, wave, distance) in enumerate(zip(user.gains, arrivals, user.distances, strict=True)):
        by_direction = distance * positions.T / ranges[path]
        by_distance = 1 - (distance - positions @ user.directions[path]) / ranges[path]
        rows = np.vstack([wave, 1j * wave, 1j * wavenumber * gain * wave * np.vstack([by_direction, by_distance])])
        of_user[path, :, :count] = rows[:, None] * (link.gains[:, None] * departures)
    return left, np.concatenate([part.reshape(-1, *part.shape[2:]) for part in (of_link, of_user)])


def cramer_rao(block: Block, scenario: Scenario) -> float:
    """The bound on one block's NMSE, as a ratio."""
    if block.link is None or block.user is None or scenario.active(*UNBOUNDED):
        raise ValueError("the bound needs the true point paths")
    left, right = channel_jacobian(block.link, block.user, scenario.surface, scenario.bs, block.diffuse)
    basis, mixing = np.linalg.qr(block.antenna_errors[:, None] * left)
    of_channel = _whitened(mixing @ (right * block.element_errors), block.training)
    hardware = np.outer(block.antenna_errors, block.element_errors)
    further = list(unknowns(block, scenario, hardware * block.link.channel(scenario.surface, scenario.bs)))
    if not further and not scenario.drift_turns:
        return block.noise_power / 2 * energy(of_channel) / energy(block.channel)

    of_pilots, of_channel = basis @ (of_channel @ block.training), basis @ of_channel
    if scenario.drift_turns:
        of_pilots = np.concatenate([of_pilots, [1j * expected(block) * np.arange(scenario.pilots)]])
        of_channel = np.concatenate([of_channel, [0 * block.channel]])
    priors = np.concatenate([np.zeros(len(of_pilots)), *(np.full(len(one.antennas), one.precision) for one in further)])
    information = 2 / block.noise_power * _gram(of_pilots, [(one.antennas, one.pilots) for one in further])
    information += np.diag(priors + LOADING * information.diagonal())
    zero = np.zeros((1, scenario.surface.elements))
    metric = _gram(of_channel, [(one.antennas, zero if one.elements is None else one.elements) for one in further])
    scales = information.diagonal() ** -0.5
    scaled = (scales[:, None] * matrix * scales for matrix in (information, metric))
    return float(np.trace(np.linalg.solve(*scaled))) / energy(block.channel)


def _whitened(of_channel: ComplexArray, training: Array) -> ComplexArray:
    """The derivatives of G (P, any, N) in parameters whose derivatives of GΓ are orthonormal."""
    of_pilots = np.ascontiguousarray(of_channel @ training).reshape(len(of_channel), -1).view(np.float64)
    scales = np.linalg.norm(of_pilots, axis=1)
    used = scales > 0  # a line array has no second cosine
    # The SVD of the Jacobian keeps the weakly identifiable directions that squaring it would round away.
    directions, strengths, _ = np.linalg.svd(of_pilots[used] / scales[used, None], full_matrices=False)
    kept = strengths > 1e-9 * strengths[0]
    return np.tensordot((directions[:, kept] / strengths[kept]).T / scales[used], of_channel[used], 1)


def _gram(whole: ComplexArray, outer: list[tuple[Array, Array]]) -> RealArray:
    """Re JᴴJ, for the columns ``whole`` (P, M, X) and then the outer products of the rows of each pair in ``outer``."""
    flat = whole.reshape(len(whole), -1)
    if not outer:
        return (flat.conj() @ flat.T).real
    left = np.vstack([one for one, _ in outer])
    right = np.vstack([np.broadcast_to(other, (len(one), whole.shape[2])) for one, other in outer])
    crossed = np.array([np.vecdot(right, left.conj() @ column) for column in whole]).real
    products = ((left.conj() @ left.T) * (right.conj() @ right.T)).real
    return np.block([[(flat.conj() @ flat.T).real, crossed], [crossed.T, products]])
