"""What a real link adds to the unknowns of the bound: for each parameter, its Jacobian columns and its prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hybridris.channel.block import Block
from hybridris.channel.impairments import NEPERS_PER_DB
from hybridris.channel.scenario import Scenario
from hybridris.channel.tones import Tone
from hybridris.types import Array, ComplexArray, energy


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Real parameters, each of which changes Y and G by an outer product with the same vector over the antennas."""

    antennas: Array  # (P, M)
    pilots: Array  # (P, T)
    elements: Array  # (P, N)
    precision: float  # of their Gaussian prior
    shared: bool  # whether they are the same for all users


def unknowns(block: Block, scenario: Scenario, tone: Tone) -> Iterator[Unknowns]:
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


def expected(block: Block) -> ComplexArray:
    """Y without noise, contamination or the pilots' phases."""
    return block.channel @ block.training + (0 if block.direct is None else block.direct[:, None])
