"""What a simulated world is made of."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from hybridris.channel.band import Tone, tones_of
from hybridris.channel.geometry import Surface
from hybridris.checks import Between, Cosine, Count, Fraction, InputError, Positive, check_order
from hybridris.types import RealArray

Decibels = Annotated[float, Between(-300, 300)]
Degrees = Annotated[float, Between(0, 3600)]
LEAST_BANDWIDTH_HZ = 1e4  # a smaller number was meant in MHz or GHz
NAME_KEYS = ("channels_g", "channels_g_rb", "channels_h_ur", "channels_h_ub", "channels_frequencies")
FILE_KEYS = ("channels_order", "channels_axis", "channels_transposed", *NAME_KEYS)
IMPAIRMENT_KEYS = (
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

    # Several subcarriers and users. docs/wideband.md has the model.
    subcarriers: Count = 1  # K, at f_c + (k − (K − 1)/2) · B/K
    bandwidth_hz: Positive | None = None  # B
    frequencies_hz: tuple[Positive, ...] | None = None  # in place of ``subcarriers`` and ``bandwidth_hz``
    delay_spread_s: Annotated[float, Between(0, 1)] | None = None  # on each link; None is K/4B
    served_users: Count = 1  # U, with orthogonal pilots
    own_training: bool = False  # whether each of them has its own Γ
    channels_order: Literal["numpy", "matlab"] | None = None  # of the axes in ``channels``, where both would fit
    channels_axis: Literal["cases", "users"] | None = None  # what an axis there is, if it could be either
    channels_transposed: bool | None = None  # whether its matrices are N × M
    # The variables of ``channels``, where they have other names.
    channels_g: str | None = None
    channels_g_rb: str | None = None
    channels_h_ur: str | None = None
    channels_h_ub: str | None = None
    channels_frequencies: str | None = None

    def __post_init__(self) -> None:
        check_order(self.distance_m, "scenario.distance_m")
        check_order(self.bs_cosines, "scenario.bs_cosines", strict=True)
        if self.fixed_bs_cosines is not None and len(self.fixed_bs_cosines) != self.bs_paths:
            raise InputError(f"scenario.fixed_bs_cosines must hold scenario.bs_paths = {self.bs_paths} values")
        if self.pcr_db is not None and self.users < 2:
            raise InputError("scenario.pcr_db needs other users: set scenario.users to 2 or more")
        if self.channels is not None and self.users > 1:
            raise InputError("scenario.channels holds no users who contaminate, so scenario.users must be 1")
        if self.told_distance_m is not None:
            check_order(self.told_distance_m, "scenario.told_distance_m")
        if self.channels is not None and (keys := self.active("visible", "spread", "diffuse_db")):
            raise InputError(f"scenario.{keys[0]} changes the paths, which a channel file does not hold")
        if self.channels is None and (keys := self.active(*FILE_KEYS)):
            raise InputError(f"scenario.{keys[0]} describes a channel file, but scenario.channels names none")
        if self.channels_g and (keys := self.active("channels_g_rb", "channels_h_ur")):
            raise InputError(f"scenario.channels_g names the whole cascade, so scenario.{keys[0]} has no part in it")
        self._check_band()

    def _check_band(self) -> None:
        if self.frequencies_hz is not None:
            if not self.frequencies_hz or len(set(self.frequencies_hz)) < len(self.frequencies_hz):
                raise InputError("scenario.frequencies_hz must hold at least one frequency, and none twice")
        elif self.subcarriers > 1:
            if self.bandwidth_hz is None:
                raise InputError(f"scenario.subcarriers = {self.subcarriers} needs scenario.bandwidth_hz, such as 1e9")
            if not LEAST_BANDWIDTH_HZ <= self.bandwidth_hz < 2 * self.carrier_hz:
                raise InputError(
                    f"scenario.bandwidth_hz is {self.bandwidth_hz:g} Hz, but must be at least 10 kHz "
                    f"and under twice the carrier of {self.carrier_hz:g} Hz"
                )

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
    def pilot_symbols(self) -> int:
        """What training takes of a block: orthogonal pilots cost T symbols a user, with one Γ or with several."""
        return self.pilots * self.served_users

    @property
    def told_m(self) -> tuple[float, float]:
        """Where the methods are told that the user is."""
        return self.told_distance_m or self.distance_m

    @property
    def surface(self) -> Surface:
        return Surface(self.ris_shape, self.carrier_hz, self.spacing)

    @property
    def wideband(self) -> bool:
        """Whether blocks have a K axis."""
        return self.frequencies_hz is not None or self.subcarriers > 1

    @property
    def band_size(self) -> int:
        """K, and 1 without a band."""
        return self.subcarriers if self.frequencies_hz is None else len(self.frequencies_hz)

    @property
    def band_hz(self) -> RealArray | None:
        """The frequencies of the subcarriers, shape (K,), or None without a band."""
        if self.frequencies_hz is not None:
            return np.array(self.frequencies_hz, dtype=float)
        if self.subcarriers == 1 or self.bandwidth_hz is None:
            return None
        steps = np.arange(self.subcarriers) - (self.subcarriers - 1) / 2
        return self.carrier_hz + steps * self.bandwidth_hz / self.subcarriers

    @property
    def tones(self) -> list[Tone]:
        return tones_of(self.band_hz, self.carrier_hz)

    @property
    def longest_delay_s(self) -> float:
        """``delay_spread_s``, or else K/4B, where B/K is the mean gap between subcarriers."""
        if self.delay_spread_s is not None:
            return self.delay_spread_s
        band = self.band_hz
        return 0.0 if band is None or len(band) == 1 else float((len(band) - 1) / (4 * np.ptp(band)))
