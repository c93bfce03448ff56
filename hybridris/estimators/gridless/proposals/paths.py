"""What a band leaves open about a path: which period its delay is in, and which alias its direction is.

Propose the next path from the residual of a fit.

New paths, at gain 0, that no scan of the residual would offer, since paths in the fit already imitate them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from hybridris.estimators.gridless.model.fit import Fit, Proposal
from hybridris.estimators.gridless.model.paths import GAIN, PathSet
from hybridris.estimators.gridless.model.problem import FEW_PILOTS
from hybridris.estimators.gridless.model.terms import Aperture, Term
from hybridris.estimators.symptoms import noise_quantile
from hybridris.types import ComplexArray, IndexArray, RealArray, energy, power

FINE = 6  # delays tried in each cell of resolution
ALIAS_ODDS = 2.0  # in score, by which another alias must be better
DISTINCT = 1.2  # rad rms between a wave and its alias, from which no scan mistakes one for the other


def _window(partners: PathSet) -> RealArray:
    """The lags that a path of one link may have, so that it lies in the window through the strongest of the other."""
    taken = partners.lags[np.abs(partners.gains).argmax()] if len(partners) else 0.0
    return np.array(partners.layout.band.window) - taken


def centred(rows: ComplexArray, partners: PathSet) -> ComplexArray:
    """``rows`` (K, …) turned so that the middle of that window is at lag 0."""
    band = partners.layout.band
    if band.is_narrow:
        return rows
    turns = np.exp(1j * _window(partners).mean() * (band.scales - 1)).astype(rows.dtype)
    return rows * turns.reshape(-1, *[1] * (rows.ndim - 1))


def timed(offers: PathSet, partners: PathSet, matches: Callable[[PathSet], ComplexArray]) -> PathSet:
    """Each offer at its best delay in the window, from its ``matches`` with the residual, (K, offers)."""
    band = offers.layout.band
    if band.is_narrow or not len(offers):
        return offers
    first, last = _window(partners)
    lags = np.linspace(first, last, 2 + int(FINE * (last - first) * band.span / (2 * np.pi)))
    at_zero = matches(offers) * np.exp(-1j * np.outer(band.scales, offers.lags))
    energies = power(band.waves(1j * lags).T @ at_zero)
    return offers.delayed(lags[energies.argmax(axis=0)] - offers.lags)


def _aliases(paths: PathSet, path: int) -> Iterator[PathSet]:
    """With the phase step of one path 2π larger or smaller, which only the squint tells from what it was."""
    band = paths.layout.band
    apertures: list[Aperture] = ["bs", "ris"] if paths.layout.on["bs"] else ["ris"]
    for aperture in apertures:
        phase, centre = paths.layout.phase(aperture), band.scales.mean()
        for axis, side in enumerate(side for side in phase.shape if side > 1):
            turn = 2 * np.pi * np.sqrt((side**2 - 1) / 12)
            step = phase.steps(paths[phase.name])[path, axis]
            for sign in (-1, 1) if turn * band.scales.std() < DISTINCT else ():
                if aperture == "ris" or abs(step + 2 * sign) < 1 + 2 / side:
                    values, gains = paths[phase.name].copy(), paths.gains.copy()
                    values[path, axis] += sign * turn / centre
                    gains[path] *= (-1) ** (side - 1)  # phases count from the centre of the array
                    yield paths.with_values(phase.name, values).with_gains(gains)


def best_alias(paths: PathSet, first: int, cost: Callable[[PathSet], float]) -> PathSet:
    """With each path from ``first`` on as its alias of least ``cost``.

    A scan among missing paths can pick a wrong one, and no step leads out of it.
    """
    least = None
    for path in range(first, 0 if paths.layout.band.is_narrow else len(paths)):
        for trial in list(_aliases(paths, path)):
            least = cost(paths) if least is None else least
            if (found := cost(trial)) < least - ALIAS_ODDS:
                paths, least = trial, found
    return paths


def resolve_aliases(fit: Fit) -> Fit:
    user = best_alias(fit.user, 0, lambda paths: fit.with_paths(user=paths).cost)
    link = best_alias(fit.link, fit.known, lambda paths: fit.with_paths(paths, user).cost)
    return fit if user is fit.user and link is fit.link else fit.with_paths(link, user)


def wrapped(paths: PathSet, partners: PathSet, first: int = 0) -> PathSet:
    """With the delays from path ``first`` on moved into the window by whole periods, where that changes no pilot."""
    band, delay = paths.layout.band, paths.layout.delay
    if band.is_narrow or delay is None or band.period is None or not band.repeats:
        return paths
    shifts = band.period * np.round((_window(partners).mean() - paths.lags) / band.period)
    shifts[:first] = 0
    return paths.delayed(shifts).with_gains(paths.gains * np.exp(1j * shifts * (band.rising[0] - delay.centre)))


SCANNED_SHARE = 1 / 3  # of the BS directions, by energy; a path at the threshold is among them 19 times in 20
FEWEST_BEAMS = 64
LEADING = 0.4  # of the strongest direction's power
STANDING = 0.01  # the chance that noise alone makes a BS direction stand out
EVEN_LOOKS = (
    64  # on a band, from so many over all RIS-BS paths, the atoms' energies are too even to be worth their scan
)


def _around(place: tuple[int, ...], shape: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """``place`` and its neighbours on a periodic grid."""
    return product(*({(at - 1) % size, at, (at + 1) % size} for at, size in zip(place, shape, strict=True)))


def peaks(scores: RealArray, count: int) -> list[tuple[int, ...]]:
    """Places of the ``count`` highest entries, no two of them neighbours on the periodic grid. Spoils ``scores``."""
    found = []
    for rank in range(count):
        place = tuple(int(index) for index in np.unravel_index(scores.argmax(), scores.shape))
        if scores[place] <= 0:
            break
        found.append(place)
        if rank < count - 1:
            for neighbour in _around(place, scores.shape):
                scores[neighbour] = 0
    return found


def atom_energies(fit: Fit) -> RealArray | None:
    """The energy that each far user atom has in Y through the RIS-BS paths of ``fit``, over their mean."""
    if len(fit.data.band) > 1 and len(fit.link) * fit.data.snapshots >= EVEN_LOOKS:
        return None
    combined = (np.linalg.qr(fit.beams.mT, mode="r") @ fit.outgoing).conj()
    rows = (combined[:, :, None] * fit.conditions.training_adjoint).reshape(len(combined), -1, combined.shape[2])
    exact = fit.data.ris_grid.summed_energies(rows, fit.user.layout.phase("ris"))
    return exact / (exact.mean() or 1) + 1e-3


def scan_user_paths(fit: Fit, count: int, energies: RealArray | None = None) -> PathSet:
    """The user paths that best match the residual, at gain 0.

    ``energies`` are those of ``atom_energies``, where they vary enough to matter.
    """
    layout, grid, back_projection = fit.user.layout, fit.data.ris_grid, centred(fit.back_projection, fit.link)
    phase = layout.phase("ris")
    scans: list[tuple[Term, RealArray, RealArray]] = [
        (phase, phase.means, grid.ring_scan(back_projection, phase) / (1 if energies is None else energies))
    ]
    for block in (block for block in layout.on["ris"] if block is not phase and block.rings is not None):
        # The block's rings ride on the mean wavefront. With few pilots, a stretch needs a closer curvature.
        for wavefront in phase.means[None] if block.smooth or fit.data.pilots > FEW_PILOTS else phase.coarse_rings:
            flattened = back_projection * layout.band.waves(-phase.exponent(wavefront[None])[0])
            scans.append((block, wavefront, grid.ring_scan(flattened, block)))
    tops = np.array([scores.max(axis=0) for _, _, scores in scans])
    rows = []
    for along_z, along_y in peaks(_focused(fit, tops.max(axis=0).reshape(grid.cells[::-1])), count):
        cell = along_z * grid.cells[0] + along_y
        block, wavefront, scores = scans[tops[:, cell].argmax()]
        assert block.rings is not None
        terms = {phase.name: wavefront} | {block.name: block.rings[scores[:, cell].argmax()]}
        terms[phase.name] = phase.steered(grid.steps(along_z, along_y), terms[phase.name])
        rows.append(layout.row(terms))
    offers = PathSet(layout, np.reshape(rows, (-1, layout.width)))
    return timed(offers, fit.link, lambda paths: np.vecdot(paths.at_ris, fit.back_projection[:, None]))


def scan_link_paths(fits: Sequence[Fit], count: int) -> PathSet:
    """The RIS-BS paths that best match the residuals of the users of one link, at gain 0."""
    fit = fits[0]
    layout, ris_grid, bs_grid = fit.link.layout, fit.data.ris_grid, fit.data.bs_grid
    beams = [_beams(one) for one in fits]
    powers = np.mean([power(own).mean(axis=(0, 2)) / one.noise for one, own in zip(fits, beams, strict=True)], axis=0)
    scanned = _worth_scanning(powers, beams)

    def scan(directions: IndexArray) -> RealArray:
        back_projection = sum(_at_ris(one, own[:, directions]) for one, own in zip(fits, beams, strict=True))
        return ris_grid.best_energies(centred(np.asarray(back_projection), fit.user))

    first = _leading(fits, powers[scanned]) if count <= 2 else len(scanned)
    found = scan(scanned[:first])
    if first < len(scanned) and not _is_unrivalled(found, powers[scanned], fit.data.pilots):
        found = np.vstack([found, scan(scanned[first:])])
    scanned = scanned[: len(found)]
    found = _focused(fit, found.reshape(-1, *ris_grid.cells[::-1]))
    rows = []
    for rank in range(count):
        beam, along_z, along_y = (int(index) for index in np.unravel_index(found.argmax(), found.shape))
        if found[beam, along_z, along_y] <= 0:
            break
        at_bs = divmod(int(scanned[beam]), bs_grid.cells[0])
        terms = {
            "bs_phase": layout.phase("bs").steered(bs_grid.steps(*at_bs)),
            "ris_phase": layout.phase("ris").steered(ris_grid.steps(along_z, along_y)),
        }
        rows.append(layout.row(terms))
        if rank < count - 1:
            around = [z * bs_grid.cells[0] + y for z, y in _around(at_bs, bs_grid.cells[::-1])]
            beside = (scanned[:, None] == around).any(axis=1)
            for near_z, near_y in _around((along_z, along_y), found.shape[1:]):
                found[beside, near_z, near_y] = 0
    offers = PathSet(layout, np.reshape(rows, (-1, layout.width)))
    return timed(offers, fit.user, lambda paths: np.sum([_link_matches(one, paths) for one in fits], axis=0))


def _worth_scanning(powers: RealArray, beams: list[ComplexArray]) -> IndexArray:
    """The strongest BS directions. On a band each costs far more, so those that stand out come first and alone."""
    count = max(round(SCANNED_SHARE * len(powers)), FEWEST_BEAMS)
    if len(beams[0]) > 1:
        samples = len(beams) * beams[0][:, 0].size
        limit = np.median(powers) * noise_quantile(samples, STANDING / len(powers)) / noise_quantile(samples, 0.5)
        count = min(int(np.sum(powers > limit)) or count, count)
    return np.argsort(-powers)[:count]


def _leading(fits: Sequence[Fit], powers: RealArray) -> int:
    """How many of the falling ``powers`` to scan first: a few, if they may well hold a path that none can beat."""
    (fit, *others), count = fits, int(np.sum(powers > LEADING * powers[0]))
    is_simple = not (others or fit.blocks or fit.data.has_few_pilots) and fit.data.band.is_narrow
    return count if is_simple and count <= len(powers) / 4 else len(powers)


def _is_unrivalled(found: RealArray, powers: RealArray, pilots: int) -> bool:
    """Whether the best of the scans ``found`` holds more than the whole of the next direction.

    A path that took all of a direction's energy would stand T times above the mean of that direction's scan.
    """
    return bool(found.max() > pilots * found[-1].mean() * powers[len(found)] / powers[len(found) - 1])


def _at_ris(fit: Fit, beams: ComplexArray) -> ComplexArray:
    """Sequences (K, count, T) taken back to the factor of a RIS-BS path over the elements, in noise powers."""
    through = ((fit.user_channel * fit.conditions.elements).conj() / fit.noise).astype(np.complex64)
    return fit.conditions.back(beams) * through[:, None]


def _link_factors(fit: Fit, paths: PathSet) -> tuple[ComplexArray, ComplexArray]:
    """What each of the RIS-BS ``paths`` gives at gain 1, over the antennas and over the pilots."""
    through = (fit.user_channel * fit.conditions.elements)[:, None]
    return fit.weighed(paths.at_bs * fit.conditions.antennas), fit.conditions.sent(paths.at_ris * through)


def _link_matches(fit: Fit, paths: PathSet) -> ComplexArray:
    steerings, sequences = _link_factors(fit, paths)
    return np.vecdot(sequences, steerings.conj() @ fit.residual) / fit.noise


def _focused(fit: Fit, scores: RealArray) -> RealArray:
    for block in fit.blocks.values():
        scores = block.focused(fit, scores)
    return scores


def _beams(fit: Fit) -> ComplexArray:
    """The residual from each BS direction, (K, directions, T)."""
    grid, whitener = fit.data.bs_grid, fit.data.whitener
    if whitener is None:
        return grid.beams((fit.residual * fit.conditions.antennas.conj()[:, None]).astype(np.complex64))
    combiners = grid.beams(whitener.conj().mT.astype(np.complex64))
    return (combiners @ fit.residual / np.linalg.norm(combiners, axis=2, keepdims=True)).astype(np.complex64)


def propose_user_paths(fit: Fit, count: int, energies: RealArray | None = None) -> list[Proposal]:
    offers, moves = scan_user_paths(fit, count, energies), []
    for row, wave in zip(offers.values, offers.at_ris.swapaxes(0, 1), strict=True):
        fall = _match(fit, fit.response(wave), row)
        moves.append(Proposal(fall - fit.data.user_penalty, partial(fit.with_paths, user=fit.user.joined(row))))
    return moves


def propose_link_paths(fit: Fit, count: int) -> list[Proposal]:
    offers, moves = scan_link_paths([fit], count), []
    steerings, sequences = _link_factors(fit, offers)
    for path, row in enumerate(offers.values):
        fall = _match(fit, steerings[:, path, :, None] * sequences[:, path, None], row)
        moves.append(Proposal(fall - fit.data.link_penalty, partial(fit.with_paths, link=fit.link.joined(row))))
    return moves


def propose_first_paths(empty: Fit, directions: int, count: int) -> list[Proposal]:
    """Pairs of one RIS-BS path and one user path, ``count`` from each of the strongest BS ``directions``."""
    layout, grid = empty.link.layout, empty.data.bs_grid
    strengths = power(_beams(empty)).sum(axis=(0, 2))
    moves, energies = [], None
    for place in peaks(strengths.reshape(grid.cells[::-1]), directions):
        row = layout.row({"bs_phase": layout.phase("bs").steered(grid.steps(*place))})
        start = empty.with_paths(link=PathSet(layout, row[None]).with_gains(np.ones(1, complex)))
        energies = atom_energies(start) if energies is None else energies
        moves += propose_user_paths(start, count, energies)
    return moves


def _match(fit: Fit, response: ComplexArray, row: RealArray) -> float:
    """Give the new path ``row`` its least-squares gain, and return the fall in K·M·T·ln(residual energy)."""
    strength = energy(response) + fit.noise
    gain = np.vdot(response, fit.residual) / strength
    row[GAIN] = gain.real, gain.imag
    share = min(abs(gain) ** 2 * strength / (fit.noise * fit.conditions.samples), 1 - 1e-9)
    return -fit.conditions.samples * float(np.log1p(-share))


TWIN_STEP = 0.6  # rad rms of linear phase, a third of a beam
TWINNED = 4  # the strongest paths of each link
SAME_BEAM = 0.5  # the least overlap, in energy, of two paths at one BS angle


def propose_splits(fit: Fit) -> tuple[PathSet, PathSet]:
    """Beside each strong path, in each direction and in delay: two paths within a beam are first found as one."""

    def beside(paths: PathSet) -> PathSet:
        strong, steps = paths.strongest(TWINNED), TWIN_STEP * np.eye(_directions(paths).shape[1])
        return _shifted(strong.taken(np.arange(len(strong)).repeat(len(steps))), np.tile(steps, (len(strong), 1)))

    return beside(fit.link), beside(fit.user)


def propose_swaps(fit: Fit) -> tuple[PathSet, PathSet]:
    """Each weaker path as one of the other link.

    A RIS-BS path at the BS angle of the strongest one gives, with the strongest user path, what a user path would.
    """
    link, user = (int(np.abs(paths.gains).argmax()) for paths in (fit.link, fit.user))
    overlaps = np.abs(np.vecdot(fit.steering[:, link, None], fit.steering).sum(axis=0)) ** 2
    beside = (overlaps > SAME_BEAM * overlaps[link]) & (np.arange(len(fit.link)) != link)
    as_link = np.delete(_directions(fit.user) - _directions(fit.user)[user], user, axis=0)
    as_user = (_directions(fit.link) - _directions(fit.link)[link])[beside]
    return _shifted(fit.link.taken([link] * len(as_link)), as_link), _shifted(
        fit.user.taken([user] * len(as_user)), as_user
    )


def _directions(paths: PathSet) -> RealArray:
    """Along each axis of the RIS, and then the delay if there is one: what adds up over the two links."""
    along = paths["ris_phase"][:, : paths.layout.phase("ris").axes]
    return np.hstack([along, paths["delay"]]) if paths.layout.delay and not paths.layout.band.is_narrow else along


def _shifted(paths: PathSet, shifts: RealArray) -> PathSet:
    phases, axes = paths["ris_phase"].copy(), paths.layout.phase("ris").axes
    phases[:, :axes] += shifts[:, :axes]
    if shifts.shape[1] > axes:
        paths = paths.with_values("delay", paths["delay"] + shifts[:, axes:])
    return paths.with_values("ris_phase", phases).with_gains(0 * paths.gains)
