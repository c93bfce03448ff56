"""What a simulated world is made of."""

from dataclasses import dataclass
from typing import Annotated, Literal

from hybridris.channel.surface import Surface
from hybridris.checks import Between, Cosine, Count, InputError, Positive, check_order

Decibels = Annotated[float, Between(-300, 300)]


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

    def __post_init__(self) -> None:
        check_order(self.distance_m, "scenario.distance_m")
        check_order(self.bs_cosines, "scenario.bs_cosines", strict=True)
        if self.fixed_bs_cosines is not None and len(self.fixed_bs_cosines) != self.bs_paths:
            raise InputError(f"scenario.fixed_bs_cosines must hold scenario.bs_paths = {self.bs_paths} values")
        if self.pcr_db is not None and self.users < 2:
            raise InputError("scenario.pcr_db needs other users: set scenario.users to 2 or more")
        if self.channels is not None and self.users > 1:
            raise InputError("scenario.channels holds one user a case, so scenario.users must be 1")

    @property
    def surface(self) -> Surface:
        return Surface(self.ris_shape, self.carrier_hz, self.spacing)
