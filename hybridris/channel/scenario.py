"""What a simulated world is made of."""

from dataclasses import dataclass
from typing import Annotated, Literal

from hybridris.channel.surface import Surface
from hybridris.checks import Between, Cosine, Count, Fraction, InputError, Positive, check_order

Decibels = Annotated[float, Between(-300, 300)]
Degrees = Annotated[float, Between(0, 3600)]
DEPARTURE_KEYS = (
    *("direct_db", "bs_error_deg", "bs_error_db", "ris_error_deg", "phase_noise_deg", "drift_turns"),
    *("visible", "spread", "diffuse_db"),
)


@dataclass(frozen=True)
class Scenario:
    """The defaults are the ULA of the paper's Table II."""

    carrier_hz: Positive = 100e9
    ris_shape: tuple[Count, Count] = (256, 1)
    spacing: Positive = 0.5  # of the RIS elements, in wavelengths
    antennas: Count = 64  # M
    pilots: Count = 80  # T
    snr_db: Decibels = 5.0
    bs_paths: Count = 4  # L1
    user_paths: Count = 3  # L2
    distance_m: tuple[Positive, Positive] = (5.0, 10.0)
    bs_cosines: tuple[Cosine, Cosine] = (0.0, 1.0)
    fixed_bs_cosines: tuple[Cosine, ...] | None = None  # RIS-BS paths at these cosines, all equally strong
    directions: Literal["cosine", "angle"] = "cosine"  # what is uniform, at the BS and on a ULA
    users: Count = 1  # K_u, the target included
    pcr_db: Decibels | None = None
    first_block_pilots: Count = 80  # of the block that a kept link is first learnt from
    channels: str | None = None  # a file that replaces the path model

    # Real links. docs/real-links.md has the model; each is off by default.
    bs_shape: tuple[Count, Count] | None = None  # (M_y, M_z), in place of a line of ``antennas``
    direct_db: Decibels | None = None
    bs_error_deg: Degrees = 0.0
    bs_error_db: Annotated[float, Between(0, 40)] = 0.0
    ris_error_deg: Degrees = 0.0
    phase_noise_deg: Degrees = 0.0
    drift_turns: Annotated[float, Between(-1e6, 1e6)] = 0.0
    visible: Annotated[float, Between(0, 1, open_low=True)] = 1.0
    spread: Fraction = 0.0
    diffuse_db: Decibels | None = None
    told_distance_m: tuple[Positive, Positive] | None = None  # what methods are told in place of ``distance_m``

    def __post_init__(self) -> None:
        check_order(self.distance_m, "scenario.distance_m")
        check_order(self.bs_cosines, "scenario.bs_cosines", strict=True)
        if self.fixed_bs_cosines is not None and len(self.fixed_bs_cosines) != self.bs_paths:
            raise InputError(f"scenario.fixed_bs_cosines must hold scenario.bs_paths = {self.bs_paths} values")
        if self.pcr_db is not None and self.users < 2:
            raise InputError("scenario.pcr_db needs other users: set scenario.users to 2 or more")
        if self.channels is not None and self.users > 1:
            raise InputError("scenario.channels holds one user a case, so scenario.users must be 1")
        if self.told_distance_m is not None:
            check_order(self.told_distance_m, "scenario.told_distance_m")
        if self.channels is not None and (keys := self.active("visible", "spread", "diffuse_db")):
            raise InputError(f"scenario.{keys[0]} changes the paths, which a channel file does not hold")

    def active(self, *keys: str) -> list[str]:
        """Those of ``keys`` that are not at their defaults."""
        return [key for key in keys if getattr(self, key) != getattr(Scenario, key)]

    @property
    def bs(self) -> tuple[int, int]:
        """(M_y, M_z), for a line too."""
        return self.bs_shape or (self.antennas, 1)

    @property
    def bs_size(self) -> int:
        """M."""
        return self.bs[0] * self.bs[1]

    @property
    def told_m(self) -> tuple[float, float]:
        """Where the methods are told that the user is."""
        return self.told_distance_m or self.distance_m

    @property
    def surface(self) -> Surface:
        return Surface(self.ris_shape, self.carrier_hz, self.spacing)
