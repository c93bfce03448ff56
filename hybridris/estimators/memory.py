"""What a method will need in memory, known before anything large is built."""

from hybridris.channel.geometry import Surface
from hybridris.dictionary.atoms import literal_bytes
from hybridris.dictionary.scan_cache import KEPT_SCANS, MOST_LEADERS
from hybridris.estimators import least_squares
from hybridris.estimators.grid import evidence, hsgp, nomp, si_vbl, somp
from hybridris.estimators.grid.framework import AngularOptions, PolarOptions
from hybridris.estimators.grid.greedy import GreedyOptions
from hybridris.estimators.grid.joint import JointOptions
from hybridris.estimators.grid.nomp import exponents
from hybridris.estimators.gridless import method as gridless
from hybridris.estimators.gridless.effects.base import MOST_VALUES
from hybridris.machine import Limit, require_memory, shared_limit

COMPLEX = 16  # bytes
STACKED = "the number of subcarriers or users"
STACKED_COPIES = 3  # of the result, and of Y: the estimate, and the truth and the error or a reordered copy
JOINT_COPIES = 6  # the same in gridless
JOINT_ELEMENT_BYTES = 16e3  # for each subcarrier and element: the waves of the fits in hand, the scans and their chirps


def working_bytes(
    options: object,
    surface: Surface,
    antennas: int,
    pilots: int,
    nearest_m: float,
    users: int = 1,
    subcarriers: int = 1,
) -> dict[str, float]:
    """The large allocations of one call, each under the keys that it grows with."""
    parts = _block_bytes(options, surface, antennas, pilots, nearest_m)
    if users * subcarriers > 1:
        joint = isinstance(options, gridless.Options)
        stack = COMPLEX * users * (subcarriers * antennas * (surface.elements + pilots) + surface.elements * pilots)
        parts[STACKED] = (
            JOINT_COPIES * stack + JOINT_ELEMENT_BYTES * subcarriers * surface.elements
            if joint
            else STACKED_COPIES * stack
        )
        if isinstance(options, JointOptions):
            together = subcarriers if isinstance(options, somp.Options) else users
            parts[STACKED] += together * _dictionary_bytes(options, surface, pilots, nearest_m)
    return parts


def _dictionary_bytes(options: JointOptions, surface: Surface, pilots: int, nearest_m: float) -> float:
    """What a joint grid method keeps for each subcarrier or user: the atoms' energies, and each ring's chirp."""
    grid, rings = options.sizes(surface, nearest_m)
    squinted = isinstance(options, somp.Options) and options.squint
    widening = (4 * surface.spacing) ** sum(side > 1 for side in surface.shape) if squinted else 1
    stored = 1.5 * pilots if options.sampling == "distance" else 0  # ΓᵀD in double and in single precision
    return COMPLEX * rings * (grid[0] * grid[1] * widening * (1 + stored) + surface.elements)


def _block_bytes(options: object, surface: Surface, antennas: int, pilots: int, nearest_m: float) -> dict[str, float]:
    """For one user on one subcarrier."""
    elements = surface.elements
    parts: dict[str, float] = {
        "ris_shape or antennas": 8 * COMPLEX * antennas * elements,
        "pilots or ris_shape": 4 * COMPLEX * pilots * elements,
        "pilots or antennas": 8 * COMPLEX * pilots * antennas,
    }
    if isinstance(options, gridless.Options):
        parts["pilots or ris_shape"] += 30 * COMPLEX * pilots * elements
        # The rings, and the joint equations of a departure with a value for each element, antenna or pilot.
        parts["ris_shape"] = COMPLEX * (2000 * elements + 12 * min(elements, MOST_VALUES) ** 2)
        parts["antennas"] = 16 * COMPLEX * min(antennas, MOST_VALUES) ** 2
        parts["pilots"] = 8 * COMPLEX * min(pilots, MOST_VALUES) ** 2
    if isinstance(options, AngularOptions):
        rows = min(options.bs_paths, antennas) * pilots
        parts["antennas"] = 4 * COMPLEX * antennas**2
        parts["pilots"] = 2 * COMPLEX * pilots**2
        atoms, keys = elements, "ris_shape or pilots"
        if isinstance(options, PolarOptions):
            grid, rings = options.sizes(surface, nearest_m)
            atoms, keys = grid[0] * grid[1] * rings, "ris_shape, pilots, grid or rings (or raise distance_m)"
        stored = 0 if isinstance(options, JointOptions) and options.sampling != "distance" else pilots
        parts[keys] = COMPLEX * atoms * (stored + 4 * options.bs_paths)
        if isinstance(options, PolarOptions) and options.sampling == "distance":
            parts[keys] += literal_bytes(elements, atoms) + COMPLEX / 2 * atoms * pilots
        if isinstance(options, GreedyOptions):
            parts[keys] += COMPLEX / 2 * KEPT_SCANS * MOST_LEADERS * pilots
        if isinstance(options, si_vbl.Options):
            subspace = min(options.subspace, atoms * options.bs_paths)
            parts["subspace"] = COMPLEX * (min(subspace, rows) ** 2 + subspace * (pilots + options.bs_paths))
        if isinstance(options, hsgp.Options | evidence.EvidenceOptions):
            parts["pilots or bs_paths"] = 2 * COMPLEX * rows * (rows + elements)
    if isinstance(options, nomp.Options):
        # Each atom has a complex gain, up to two BS cosines, and its wavefront; the joint steps take all atoms at once.
        unknowns = min(options.max_atoms, antennas * pilots) * (4 + len(exponents(surface.shape, options.degree)))
        parts["max_atoms or degree"] = 3 * COMPLEX * unknowns * (unknowns + elements + pilots + antennas)
    if isinstance(options, least_squares.Options):
        parts["pilots or ris_shape"] += 5 * COMPLEX * min(pilots, elements) ** 2  # the workspace of the SVD
        parts["antennas"] = 4 * COMPLEX * antennas**2
    return parts


def check_memory(parts: dict[str, float], what: str, workers: int = 1, limit: Limit | None = None) -> None:
    """Refuse work that cannot fit, naming the keys behind its largest part. Each worker has ``limit`` to itself."""
    needed, keys = sum(parts.values()), max(parts, key=parts.__getitem__)
    if limit is not None and needed > limit.size:
        raise limit.refusal(needed, what, keys)
    require_memory(needed, what, keys)
    if workers * needed > shared_limit().size:
        raise shared_limit().refusal(workers * needed, f"{what} on {workers} workers", "jobs")
