"""What an estimator returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from hybridris.checks import InputError
from hybridris.types import ComplexArray, IndexArray, RealArray


class EstimationWarning(UserWarning):
    """The estimate is finite, but the data gave a reason to doubt it or its inputs."""


@dataclass(frozen=True, eq=False)
class Link:
    """The quasi-static RIS-BS knowledge. Pass it as ``link=`` with a later block.

    Every method fills ``bs_cosines``. ``gridless`` adds a Gaussian belief over the parameters of each RIS-BS path
    and over the errors of the hardware, in a layout that is internal.
    """

    bs_cosines: RealArray  # (K,), cos φ of each path at the BS; (K, 2), along y and z, at a planar one
    antennas: int
    ris_shape: tuple[int, int]
    carrier_hz: float
    spacing: float
    blocks: int = 1  # how many blocks it was learnt from
    parameters: RealArray | None = None
    precision: RealArray | None = None
    bs_shape: tuple[int, int] | None = None  # None is a line along y
    labels: tuple[str, ...] | None = None  # of the columns of ``parameters``; None for those of format 1
    hardware: dict[str, RealArray] = field(default_factory=dict)  # by kind of error: its means, then its variances
    band: tuple[float, float] | None = None  # the mean and the rms spread of f/f_c, if it holds delays


@dataclass(frozen=True, eq=False)
class Paths:
    """The physical paths that ``gridless`` found, strongest first.

    Notes
    -----
    With p the element's (y, z) in metres from the centre of the RIS and m the antenna's index from the centre of
    the BS, to second order

        G_RB[m, p] = Σ bs_gains · exp(jπ m · bs_cosines − jk p · bs_directions)
        h[p] = Σ user_gains · exp(jk p · user_directions − jk (c_yy y² + c_yz yz + c_zz z²))

    At frequency f every phase is scaled by f/f_c, and each path is turned by exp(−j2π(f − f_c) · its delay). Delays
    are those at antenna 0 and element 0, and so the phases are scaled about those.

    Only G = G_RB diag(h) is observed, which leaves the ambiguities that ``relative`` states.
    """

    bs_cosines: RealArray  # (L1,), or (L1, 2) at a planar BS
    bs_gains: ComplexArray  # (L1,)
    bs_directions: RealArray  # (L1, 2), cosines (u_y, u_z) at the RIS
    user_gains: ComplexArray  # (L2,)
    user_directions: RealArray  # (L2, 2)
    user_curvatures: RealArray  # (L2, 3), (c_yy, c_yz, c_zz) in 1/m; on a ULA c_yy = sin²φ/2r
    relative: tuple[str, ...] = (
        "bs_gains and user_gains are known up to one complex factor, so the strongest RIS-BS path is given gain 1",
        "bs_directions and user_directions are known up to one common shift, so that path is given direction 0",
        "user_curvatures include any curvature that all RIS-BS paths share",
    )
    bs_delays_s: RealArray | None = None  # (L1,), given several subcarriers; 0 for the strongest path
    user_delays_s: RealArray | None = None  # (L2,); a cascaded path has the sum of one of each
    user_index: IndexArray | None = None  # (L2,), whose path each is, given an axis of users; sorted by it


@dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate of the cascaded channel."""

    channel: ComplexArray  # Ĝ, ([U,] [K,] M, N)
    link: Link
    noise_power: float  # σ² of one entry of Y, as the method estimated it or was told; the mean over users
    iterations: int = 0  # of SBL; atoms or paths kept by the other methods
    converged: bool = True  # False if a cap ended the method before its own rule did
    paths: Paths | None = None
    warnings: tuple[str, ...] = ()
    direct: ComplexArray | None = None  # the direct channel d, ([U,] [K,] M), in the units of Y, if there is one
    departures: dict[str, float] = field(default_factory=dict)  # sizes, named as the scenario keys that simulate them
    trace: str | None = field(default=None, repr=False, kw_only=True)  # the stages of gridless, given trace=True
    _response: Callable[[ArrayLike], ComplexArray] | None = field(default=None, repr=False, kw_only=True)

    def at(self, frequencies_hz: ArrayLike) -> ComplexArray:
        """The channel at other frequencies: ([U,] F, M, N) for F of them, and ([U,] M, N) for a single number."""
        if self._response is None:
            raise InputError("at() needs delays, which only gridless finds, and only from two or more subcarriers")
        return self._response(frequencies_hz)
