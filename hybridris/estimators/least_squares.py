"""Minimum-norm least squares, which assumes nothing of the channel.

Notes
-----
Ĝ = Y Γ⁺ is G projected on the span of the training patterns, plus noise. Where Γ has rank r < N, patterns that know
nothing of G leave a share 1 − r/N of it outside that span, at any SNR.
"""

from dataclasses import dataclass

import numpy as np

from hybridris.estimators.diagnostics import noise_level
from hybridris.estimators.grid.dk_odc import find_bs_cosines
from hybridris.estimators.grid.framework import AngularOptions
from hybridris.estimators.observation import Normalised, Observation, bs_shape_of, new_link, normalise
from hybridris.estimators.result import Estimate, Link
from hybridris.estimators.shared_work import SharedWork
from hybridris.types import ComplexArray, energy

# Of the largest singular value. Rounding Γ to single precision lifts its zero ones to below this, and a direction so
# weak would bring only noise.
RANK_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Options:
    """There are none."""


def run(observation: Observation, options: Options, link: Link | None, shared: SharedWork) -> Estimate:
    """Of Y ([K,] M, T). The channel owes nothing to ``link``, which is handed back unchecked."""
    data = normalise(observation)
    patterns, sizes, sequences = np.linalg.svd(data.training, full_matrices=False)
    rank = int(np.count_nonzero(sizes > RANK_TOLERANCE * sizes[0]))
    inside = data.received @ sequences[:rank].conj().T
    noise = _noise_power(data.received, inside @ sequences[:rank], rank)
    if link is None or not len(link.bs_cosines):
        link = shared.get("ls link", lambda: _link(observation, data))
    return Estimate(
        channel=(inside / sizes[:rank]) @ patterns[:, :rank].conj().T * data.channel_scale,
        link=link,
        noise_power=noise * data.received_scale * data.received_scale,
        warnings=_doubts(rank, len(data.training)),
    )


def _link(observation: Observation, data: Normalised) -> Link:
    """DK-ODC's angles on the subcarrier nearest the carrier, so that this estimate can be drawn and kept as others."""
    received, scale = data.received, 1.0
    if observation.frequencies_hz is not None:
        nearest = np.abs(observation.frequencies_hz - observation.carrier_hz).argmin()
        received, scale = received[nearest], observation.frequencies_hz[nearest] / observation.carrier_hz
    search = (AngularOptions.bs_paths, AngularOptions.bs_cosines)
    cosines = find_bs_cosines(received, data.training, observation.ris_shape, *search, 0, bs_shape_of(observation))
    return new_link(observation, cosines / scale)


def _noise_power(received: ComplexArray, fitted: ComplexArray, rank: int) -> float:
    """From the residual, if there are pilots to spare."""
    spare = received.size * (1 - rank / received.shape[-1])
    return energy(received - fitted) / spare if spare else noise_level(received)


def _doubts(rank: int, elements: int) -> tuple[str, ...]:
    if rank == elements:
        return ()
    return (
        f"least squares needs {elements} independent pilots and has {rank}, so it misses about "
        f"{1 - rank / elements:.0%} of the channel; send more, or use a sparse method such as gridless",
    )
