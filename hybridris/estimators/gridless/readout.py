"""Between a fit and the outside: physical paths, and the link that later blocks start from."""

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.estimators.gridless.departures import wavefront
from hybridris.estimators.gridless.model import Belief, Fit
from hybridris.estimators.gridless.paths import GAIN, Layout, PathSet
from hybridris.estimators.gridless.polynomials import centred
from hybridris.estimators.gridless.refine import normal_equations
from hybridris.estimators.gridless.terms import plane_phase
from hybridris.estimators.observation import Observation, new_link
from hybridris.estimators.result import Link, Paths
from hybridris.types import ComplexArray, IndexArray, RealArray

PINNED = 1e7  # a precision that holds a parameter still
SAVED_LABELS = (  # the columns of ``Link.parameters``
    *("gain_re", "gain_im", "bs_phase_1", "bs_amplitude_1", "bs_phase_3", "ris_phase_1", "ris_phase_2"),
    *("ris_amplitude_1", "ris_amplitude_2", "ris_phase_3", "ris_phase_4", "ris_phase_5"),
)


def _shape_of(exponents: ComplexArray, shape: tuple[int, int]) -> RealArray:
    """Each path's phase as a least-squares combination of (1, y, z, y², yz, z²), in pitches: shape (paths, 6)."""
    y, z = centred(shape)
    powers = np.array([y**0, y, z, y * y * (shape[0] > 2), y * z, z * z * (shape[1] > 2)])
    return np.linalg.lstsq(powers.T, exponents.imag.T, rcond=None)[0].T


def _wrap(steps: RealArray) -> RealArray:
    """Radians an element, as a multiple of π in [−1, 1)."""
    return (steps / np.pi + 1) % 2 - 1


def paths_of(fit: Fit, surface: Surface, channel_scale: float) -> Paths:
    links, users = np.argsort(-np.abs(fit.link.gains)), np.argsort(-np.abs(fit.user.gains))
    at_bs = _shape_of(fit.link.exponent("bs")[links], fit.data.bs_shape)
    departing = _shape_of(fit.link.exponent("ris")[links], surface.shape)
    arriving = _shape_of(fit.user.exponent("ris")[users], surface.shape)
    link_gains = fit.link.gains[links] * np.exp(1j * (at_bs[:, 0] + departing[:, 0]))
    shared, factor = (departing[0], link_gains[0]) if len(links) else (np.zeros(6), 1.0)
    return Paths(
        bs_cosines=_wrap(at_bs[:, 1]),
        bs_gains=link_gains / factor,
        bs_directions=_wrap(shared[1:3] - departing[:, 1:3]) / (2 * surface.spacing),
        user_gains=fit.user.gains[users] * np.exp(1j * arriving[:, 0]) * factor * channel_scale,
        user_directions=_wrap(shared[1:3] + arriving[:, 1:3]) / (2 * surface.spacing),
        user_curvatures=-(shared[3:] + arriving[:, 3:]) / (surface.wavenumber * surface.pitch**2),
    )


def _entries(labels: tuple[str, ...], paths: int) -> tuple[list[int], IndexArray]:
    """Where the parameters of ``labels`` stand in a saved row, and in the saved precision."""
    columns = [SAVED_LABELS.index(label) for label in labels]
    return columns, (len(SAVED_LABELS) * np.arange(paths)[:, None] + columns).ravel()


def link_of(fit: Fit, observation: Observation, bs_cosines: RealArray, blocks: int) -> Link:
    """The belief over the RIS-BS paths, with this block's user integrated out. Unused terms have zero precision."""
    if not len(fit.user):
        return new_link(observation, bs_cosines)
    hessian, size, layout = normal_equations(fit)[0], fit.link.values.size, fit.link.layout
    cross = hessian[size:, :size]
    marginal = hessian[:size, :size] - cross.T @ np.linalg.solve(hessian[size:, size:], cross)
    if fit.data.belief is None:
        # The strongest path's gain and RIS direction can trade with the user's, so holding them costs nothing.
        held = np.argmax(np.abs(fit.link.gains)) * layout.width + np.r_[GAIN, layout.columns["ris_phase"]]
        marginal[held, held] += PINNED
    parameters = np.zeros((len(fit.link), len(SAVED_LABELS)))
    precision = np.zeros((parameters.size,) * 2)
    columns, entries = _entries(layout.labels, len(fit.link))
    parameters[:, columns], precision[np.ix_(entries, entries)] = fit.link.values, (marginal + marginal.T) / 2
    return new_link(observation, bs_cosines, blocks, parameters, precision)


def belief_of(link: Link) -> Belief:
    """The inverse of ``link_of``."""
    assert link.parameters is not None and link.precision is not None
    used = {label for label, precision in zip(SAVED_LABELS, link.precision.diagonal(), strict=False) if precision}
    bs_shape = (link.antennas, 1)
    further = [block for block in wavefront.link_terms(link.ris_shape, bs_shape) if used.intersection(block.labels)]
    layout = Layout(plane_phase("bs", bs_shape), plane_phase("ris", link.ris_shape), *further)
    columns, entries = _entries(layout.labels, len(link.parameters))
    return Belief(PathSet(layout, link.parameters[:, columns]), link.precision[np.ix_(entries, entries)])
