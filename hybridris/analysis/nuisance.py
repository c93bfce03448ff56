"""What a real link adds to the unknowns of the bound: for each parameter, its Jacobian columns and its prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridris.channel.block import Block
from hybridris.channel.impairments import NEPERS_PER_DB
from hybridris.channel.scenario import Scenario
from hybridris.types import Array, ComplexArray, energy


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Real parameters, each of which changes Y and G by an outer product with the same vector over the antennas."""

    antennas: Array  # (P, M)
    pilots: Array  # (P, T)
    elements: Array | None  # (P, N); None if G does not depend on them
    precision: float  # of their Gaussian prior; 0 for none


def unknowns(block: Block, scenario: Scenario, ris_to_bs: ComplexArray) -> Iterator[Unknowns]:
    """``ris_to_bs`` (M, N) is G_RB with the errors of both arrays. The pilots' phases are taken off Y."""
    channel, training = block.channel, block.training
    (antennas, elements), pilots = channel.shape, training.shape[1]
    for unit, deviation in ((1j, np.radians(scenario.bs_error_deg)), (1, NEPERS_PER_DB * scenario.bs_error_db)):
        if deviation:
            yield Unknowns(unit * np.eye(antennas), channel @ training, channel, deviation**-2)
    if scenario.ris_error_deg:
        yield Unknowns(1j * channel.T, training, np.eye(elements), np.radians(scenario.ris_error_deg) ** -2)
    if scenario.phase_noise_deg:
        yield Unknowns(1j * expected(block).T, np.eye(pilots), None, np.radians(scenario.phase_noise_deg) ** -2)
    for unit in (1, 1j):
        if block.diffuse is not None:
            yield Unknowns(unit * ris_to_bs.T, training, np.eye(elements), 2 * elements / energy(block.diffuse))
        if block.direct is not None:
            yield Unknowns(unit * np.eye(antennas), np.ones((antennas, pilots)), None, 0.0)


def expected(block: Block) -> ComplexArray:
    """Y without noise, contamination or the pilots' phases."""
    return block.channel @ block.training + (0 if block.direct is None else block.direct[:, None])
