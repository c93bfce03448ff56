"""The paper's storage accounting, and the memory that a call really takes."""

import tracemalloc
from collections.abc import Callable

from hybridris.channel.scenario import Scenario
from hybridris.estimators.grid.si_vbl import Options


def stored_bytes(scenario: Scenario, paths: int) -> dict[str, int]:
    """Bytes of the M·T-row sensing matrix in double precision at each stage, for ``paths`` (K) BS paths."""
    options = Options()
    grid, rings = options.sizes(scenario.surface, scenario.distance_m[0])
    column, ris_atoms = 16 * scenario.bs_size * scenario.pilots, grid[0] * grid[1] * rings
    return {
        "full": column * scenario.bs_size * ris_atoms,
        "after_dk_odc": column * paths * ris_atoms,
        "after_screening": column * options.subspace,
    }


def peak_bytes(work: Callable[[], object]) -> int:
    """The most that ``work`` has allocated at one time, arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
