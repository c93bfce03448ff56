"""This module defines the settings of a simulation. Each field of ``Scenario`` is a config key ``scenario.NAME``."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from hybridris.channel.band import Subcarrier, make_band
from hybridris.channel.geometry import Spacing, Surface, merge_groups, parse_group_shape
from hybridris.channel.measurement import Feature, PowerUnit, list_features
from hybridris.channel.states import States, parse_states
from hybridris.checks import Between, Cosine, Count, Fraction, InputError, Natural, Positive, check_order
from hybridris.types import RealArray

# The keys that name variables in a channel file, and all keys that describe such a file
VARIABLE_NAME_KEYS = ("channels_g", "channels_g_rb", "channels_h_ur", "channels_h_ub", "channels_frequencies")
_FILE_KEYS = ("channels_order", "channels_axis", "channels_transposed", *VARIABLE_NAME_KEYS)
# The impairments that change the paths, and all impairments
PATH_IMPAIRMENT_KEYS = ("visible", "spread", "diffuse_db")
IMPAIRMENT_KEYS = (
    *("direct_db", "bs_error_deg", "bs_error_db", "ris_error_deg", "phase_noise_deg", "drift_turns"),
    *("taper_db", "faulty_elements"),
    *PATH_IMPAIRMENT_KEYS,
)
TEST_BED_KEYS = ("states", "group_shape", "power")
RECEIVER_KEYS = ("rf_chains", "combiner", "adc_bits")
PLUGIN_KEYS = ("training", "model")  # these can name a function of the user's
DESIGNS = ("random", "fixed", "phases", "on_off", "dft", "hadamard", "random_dft", "random_hadamard")
_MIN_BANDWIDTH_HZ = 1e4  # a smaller number was meant in MHz or GHz

_Decibels = Annotated[float, Between(-300, 300)]
_Degrees = Annotated[float, Between(0, 3600)]


@dataclass(frozen=True)
class Scenario:
    """A Scenario describes the system that is simulated. The defaults are the ULA of the paper's Table II."""

    ALIASES: ClassVar = {"copilot_users": "users"}

    carrier_hz: Positive = 100e9  # f_c
    ris_shape: tuple[Count, Count] = (256, 1)  # (N_y, N_z)
    spacing: Spacing = 0.5  # of the RIS elements, in wavelengths; two are along y and z
    antennas: Count = 64  # M
    pilots: Count = 80  # T
    snr_db: _Decibels = 5.0  # the mean of |G Γ|² over σ²
    bs_paths: Count = 4  # L1
    user_paths: Count = 3  # L2
    distance_m: tuple[Positive, Positive] = (5.0, 10.0)  # the range of the distances of the user's paths
    bs_cosines: tuple[Cosine, Cosine] = (0.0, 1.0)  # the range of cos φ at the BS
    fixed_bs_cosines: tuple[Cosine, ...] | None = None  # RIS-BS paths at these cosines, all equally strong
    directions: Literal["cosine", "angle"] = "cosine"  # which of the two is uniform, at the BS and on a ULA
    users: Count = 1  # ``copilot_users``: the K_u users who send the same pilots, including the target
    pcr_db: _Decibels | None = None  # the energy of their contamination over that of the target
    first_block_pilots: Count = 80  # T of the coherence block from which an RIS-BS prior is first learned
    channels: str | None = None  # a file that replaces the path model

    # Non-ideal channels. Each key is off by default. docs/reference/model.md has the model.
    bs_shape: tuple[Count, Count] | None = None  # (M_y, M_z), in place of a line of ``antennas``
    direct_db: _Decibels | None = None  # the power of the direct channel over that of G Γ
    bs_error_deg: _Degrees = 0.0  # the standard deviation of the phases of the antennas
    bs_error_db: Annotated[float, Between(0, 40)] = 0.0  # the standard deviation of the gains of the antennas
    ris_error_deg: _Degrees = 0.0  # the standard deviation of the phases of the elements
    phase_noise_deg: _Degrees = 0.0  # the standard deviation of the phases of the pilots
    drift_turns: Annotated[float, Between(-1e6, 1e6)] = 0.0  # a frequency offset, in turns over the T pilots
    visible: Annotated[float, Between(0, 1, open_low=True)] = 1.0  # the least share of the RIS that a path reaches
    spread: Fraction = 0.0  # the rms spread of the rays of a cluster, in each cosine
    diffuse_db: _Decibels | None = None  # the energy of the white part of h over that of the paths
    told_distance_m: tuple[Positive, Positive] | None = None  # what the methods get in place of ``distance_m``

    # Several subcarriers and users. docs/reference/model.md has the model.
    subcarriers: Count = 1  # K, at f_c + (k − (K − 1)/2) · B/K
    bandwidth_hz: Positive | None = None  # B
    frequencies_hz: tuple[Positive, ...] | None = None  # in place of ``subcarriers`` and ``bandwidth_hz``
    delay_spread_s: Annotated[float, Between(0, 1)] | None = None  # on each side of the RIS; None means K/(4B)
    served_users: Count = 1  # U, with orthogonal pilots
    own_training: bool = False  # whether each served user has its own Γ

    # How to read the file ``channels``
    channels_order: Literal["numpy", "matlab"] | None = None  # the order of its axes, if both would fit
    channels_axis: Literal["cases", "users"] | None = None  # what an axis counts, if it could be either
    channels_transposed: bool | None = None  # whether its matrices are N × M
    channels_g: str | None = None  # this key and the rest name its variables, if they do not have the usual names
    channels_g_rb: str | None = None
    channels_h_ur: str | None = None
    channels_h_ub: str | None = None
    channels_frequencies: str | None = None

    # More non-ideal hardware
    taper_db: Annotated[float, Between(0, 200)] = 0.0  # of a Gaussian beam, from the centre of the RIS to each edge
    faulty_elements: Natural = 0  # the number of elements that do not follow the patterns

    # A test bed. With any of the first three keys, a run also scores the best pattern and the position.
    states: str | tuple[str, ...] | None = None  # reflection coefficients, or a unit for any phase; None is ±1
    group_shape: tuple[Count, Count] = (1, 1)  # the elements along y and z that share one control line
    power: PowerUnit | None = None  # the unit of Y, if the receiver reads powers alone
    element_order: Literal["y", "z"] | None = (
        None  # the index that runs fastest in the user's channel file and training
    )

    # The user's own ways. docs/reference/plug-ins.md has the forms of the first two. The harness loads what they name.
    training: Any = "random"  # one of ``DESIGNS``, an array, a file or a function
    model: Any = None  # a function that replaces the path model
    scramble: bool = False  # whether each control line multiplies its patterns by one random sign
    snr_of: Literal["received", "channel"] = "received"  # the latter gives every training the same noise power

    # A hybrid receiver. docs/reference/model.md has the model.
    rf_chains: Count | None = None  # R, the rows of the combiner; None is no combiner
    combiner: Literal["phases", "dft", "subarrays"] = "phases"
    adc_bits: Annotated[int, Between(1, 16)] | None = None  # of each real part; None is an ideal ADC

    def __post_init__(self) -> None:
        check_order(self.distance_m, "scenario.distance_m")
        check_order(self.bs_cosines, "scenario.bs_cosines", strict=True)
        if self.fixed_bs_cosines is not None and len(self.fixed_bs_cosines) != self.bs_paths:
            raise InputError(
                f"scenario.fixed_bs_cosines has length {len(self.fixed_bs_cosines)}, but scenario.bs_paths is "
                f"{self.bs_paths}. Give one cosine for each path."
            )
        if self.pcr_db is not None and self.copilot_users < 2:
            raise InputError("scenario.pcr_db needs co-pilot users. Set scenario.copilot_users to 2 or more.")
        if self.channels is not None and self.model is not None:
            raise InputError("scenario.channels and scenario.model both give the channel. Remove one of the two.")
        if self.training == "on_off" and self.states is not None:
            raise InputError("scenario.training=on_off has the states 0 and 1. Remove scenario.states.")
        if self.channels is not None and self.copilot_users > 1:
            raise InputError("The file in scenario.channels holds no interferers, so scenario.copilot_users must be 1.")
        if self.told_distance_m is not None:
            check_order(self.told_distance_m, "scenario.told_distance_m")
        if self.faulty_elements >= self.surface.elements:
            raise InputError(
                f"scenario.faulty_elements is {self.faulty_elements}, but the RIS has {self.surface.elements} "
                "elements. At least one must work."
            )
        parse_states(self.states, "scenario.states")
        if self.channels is None:  # a file may still change the shape
            parse_group_shape(self.group_shape, self.ris_shape, "scenario.group_shape")
            self.check_rf_chains()
        if self.adc_bits is not None and self.power:
            raise InputError("scenario.adc_bits quantises complex samples, so it cannot go with scenario.power.")
        self._check_file_keys()
        self._check_band()

    def check_rf_chains(self) -> None:
        if self.rows > self.bs_size:
            raise InputError(
                f"scenario.rf_chains is {self.rf_chains}, but the BS has only {self.bs_size} antennas. Use at most "
                "that many, or null for no combiner."
            )

    def _check_file_keys(self) -> None:
        keys = self.list_changed(*_FILE_KEYS) + (self.list_changed("element_order") if self.has_design else [])
        if keys and self.channels is None:
            raise InputError(
                f"scenario.{keys[0]} describes a channel file, but there is none. Name one with scenario.channels."
            )
        if not self.has_paths and (keys := self.list_changed(*PATH_IMPAIRMENT_KEYS)):
            source, key = ("a channel file", "channels") if self.channels else ("your channel model", "model")
            raise InputError(
                f"scenario.{keys[0]} changes the paths, but {source} holds no paths. Remove this key or scenario.{key}."
            )
        if self.channels_g and (keys := self.list_changed("channels_g_rb", "channels_h_ur")):
            raise InputError(
                f"scenario.channels_g names the whole cascaded channel, so scenario.{keys[0]} cannot be used. "
                "Remove one of the two."
            )

    def _check_band(self) -> None:
        if self.frequencies_hz is not None:
            if not self.frequencies_hz or len(set(self.frequencies_hz)) < len(self.frequencies_hz):
                raise InputError("scenario.frequencies_hz must hold at least one frequency, and no frequency twice.")
        elif self.subcarriers > 1:
            if self.bandwidth_hz is None:
                raise InputError(
                    f"scenario.subcarriers is {self.subcarriers}, which needs a bandwidth. "
                    "Set scenario.bandwidth_hz, for example to 1e9."
                )
            if not _MIN_BANDWIDTH_HZ <= self.bandwidth_hz < 2 * self.carrier_hz:
                raise InputError(
                    f"scenario.bandwidth_hz is {self.bandwidth_hz:g} Hz. It must be at least 10 kHz, "
                    f"and less than twice the carrier of {self.carrier_hz:g} Hz."
                )

    def list_changed(self, *keys: str) -> list[str]:
        """Return those of ``keys`` whose values differ from the defaults."""
        return [key for key in keys if getattr(self, key) != getattr(Scenario, key)]

    @property
    def copilot_users(self) -> int:
        return self.users

    @property
    def surface(self) -> Surface:
        return Surface(self.ris_shape, self.carrier_hz, self.spacing)

    @property
    def observed_surface(self) -> Surface:
        """The RIS as the methods see it, with one element for each control line."""
        return merge_groups(self.surface, self.group_shape)

    @property
    def parsed_states(self) -> States:
        return parse_states(self.states)

    @property
    def has_paths(self) -> bool:
        """Whether the channel comes from the built-in path model, so that its true paths are known."""
        return self.channels is None and self.model is None

    @property
    def has_design(self) -> bool:
        """Whether the training is one of the built-in ``DESIGNS``."""
        return self.training in DESIGNS

    @property
    def is_test_bed(self) -> bool:
        return bool(self.list_changed(*TEST_BED_KEYS))

    @property
    def bs(self) -> tuple[int, int]:
        """The shape (M_y, M_z) of the BS, which is (M, 1) for a line array."""
        return self.bs_shape or (self.antennas, 1)

    @property
    def bs_size(self) -> int:
        """The number of antennas, M."""
        return self.bs[0] * self.bs[1]

    @property
    def rows(self) -> int:
        """The number of rows of Y: the RF chains, or else the antennas."""
        return self.rf_chains or self.bs_size

    @property
    def features(self) -> set[Feature]:
        """What a method must accept in order to run in this scenario."""
        return list_features(self.rf_chains is not None, self.power)

    @property
    def pilot_symbols(self) -> int:
        """The length of the training. Orthogonal pilots take T symbols for each user, even with ``own_training``."""
        return self.pilots * self.served_users

    @property
    def assumed_distance_m(self) -> tuple[float, float]:
        """The range of the user's distance that the methods assume, in metres."""
        return self.told_distance_m or self.distance_m

    @property
    def wideband(self) -> bool:
        """Whether the scenario has a band, so that its realizations have a K axis."""
        return self.frequencies_hz is not None or self.subcarriers > 1

    @property
    def band_size(self) -> int:
        """The number of subcarriers, K. It is 1 without a band."""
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
    def band(self) -> list[Subcarrier]:
        """The K subcarriers, or only the carrier without a band."""
        return make_band(self.band_hz, self.carrier_hz)

    @property
    def longest_delay_s(self) -> float:
        """The upper limit of the delays: ``delay_spread_s``, or else K/(4B), with B/K the mean subcarrier spacing."""
        if self.delay_spread_s is not None:
            return self.delay_spread_s
        frequencies = self.band_hz
        if frequencies is None or len(frequencies) == 1:
            return 0.0
        return float((len(frequencies) - 1) / (4 * np.ptp(frequencies)))
