"""The typed top level of a run's config, and the text form of swept values."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

from hybridris.checks import Count, InputError, Natural, Positive

PAPER_METHODS = ("a_omp", "a_sbl", "a_pc_sbl", "p_omp", "p_hsgp", "p_laomp", "si_vbl")
LITERAL = "_literal"  # ends the name of an experiment's twin on the literal polar grid
ON_BOTH_GRIDS = (
    *("ula_snr", "ula_pilots", "upa_snr", "upa_pilots", "subspace_q", "threshold_kappa", "path_rich", "pcr_snr"),
    *("pcr_methods", "runtime"),
)
PAPER_EXPERIMENTS = (
    *(name + grid for name in ON_BOTH_GRIDS for grid in ("", LITERAL)),
    *("sparsity", "offgrid_angles", "storage"),
)
BEYOND_EXPERIMENTS = (
    *("real_links", "ray_traced", "wideband_pilots", "wideband_bandwidth", "users_pilots", "users_count"),
    *("rate_pilots", "tracking"),
)
EXPERIMENTS = PAPER_EXPERIMENTS + BEYOND_EXPERIMENTS
CASE = "case"  # the swept key that takes its values from the names in ``cases``
SOURCE_KEYS = ("_target_", "estimator", "estimates")  # the first that a method has says what it runs
TEXT_KEYS = ("label", "name", "out", "case", "channels", "methods")  # whose values are never numbers


@dataclass(frozen=True)
class Plot:
    """Which methods each figure shows. A method that no list names goes on every figure."""

    x: str | None = None  # the swept key on the horizontal axis; None takes the first with several values
    y: Literal["nmse", "rate", "net_rate"] = "nmse"
    coherence_symbols: Count | None = None  # the length of a block, pilots and data, for the net rate
    main: tuple[str, ...] = ()
    beside: dict[str, tuple[str, ...]] = field(default_factory=dict)  # further figures, by the suffix of their name
    time_by: str | None = None  # a swept key to table the runtime against

    def check_pilots(self, symbols: int) -> None:
        """Refuse a net rate whose block cannot hold that many pilot symbols."""
        if self.coherence_symbols is None:
            raise InputError("plot.y=net_rate needs plot.coherence_symbols, the length of a block in symbols")
        if symbols > self.coherence_symbols:
            raise InputError(
                f"the pilots take {symbols} symbols (scenario.pilots for each served user), "
                f"which is more than plot.coherence_symbols = {self.coherence_symbols}"
            )


@dataclass(frozen=True)
class Settings:
    """conf/config.yaml says what each key is for."""

    name: str = "run"
    kind: Literal["curves", "runtime", "angles", "sparsity", "storage"] = "curves"
    trials: Count = 100
    seed: Natural = 0
    scenario: dict[str, Any] = field(default_factory=dict)
    methods: tuple[str, ...] = ()
    method: dict[str, dict[str, Any]] = field(default_factory=dict)
    sweep: dict[str, Any] = field(default_factory=dict)
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    plot: dict[str, Any] = field(default_factory=dict)
    jobs: int | None = None
    backend: Literal["joblib", "dask"] = "joblib"
    scheduler: str | None = None
    out: str | None = None
    time_limit_s: Positive | None = None
    recompute: tuple[str, ...] = ()


def source_key(block: dict[str, Any]) -> str | None:
    return next((key for key in SOURCE_KEYS if key in block), None)


def text_of(value: Any) -> str:
    """How a swept value stands in a CSV file or a legend."""
    if value is None:
        return "none"
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | tuple | dict) else str(value)


def flatten(tree: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return flat
