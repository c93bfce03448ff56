"""This module counts storage as the paper does, and measures the memory that a call really takes."""

import tracemalloc
from collections.abc import Callable

from hybridris.channel.scenario import Scenario
from hybridris.estimators.grid.si_vbl import Options


def count_stored_bytes(scenario: Scenario, paths: int) -> dict[str, int]:
    """Return the bytes of the sensing matrix at each stage of SI-VBL, if DK-ODC finds ``paths`` RIS-BS paths.

    The matrix has M·T rows of double-precision complex numbers, and one column for each atom that is left.
    """
    options = Options()
    grid, rings = options.choose_grid_and_rings(scenario.surface, scenario.distance_m[0])
    column_bytes = 16 * scenario.bs_size * scenario.pilots
    ris_atoms = grid[0] * grid[1] * rings
    return {
        "full": column_bytes * scenario.bs_size * ris_atoms,
        "after_dk_odc": column_bytes * paths * ris_atoms,
        "after_screening": column_bytes * options.subspace,
    }


def measure_peak_bytes(work: Callable[[], object]) -> int:
    """Call ``work``, and return the most memory that it had allocated at one time, including arrays."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
