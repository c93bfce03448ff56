"""What stays fixed while paths are fitted to one user's pilots."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.grid import Grid, grid_of
from hybridris.estimators.gridless.model.nuisance import Account, Conditions, Nuisance
from hybridris.estimators.gridless.model.paths import PathSet
from hybridris.types import Array, ComplexArray, RealArray

FEW_PILOTS = 48  # with no more, wrong paths are likelier than a departure
VERY_FEW_PILOTS = 6  # with no more, a band's diversity is measured too roughly to count on


@dataclass(frozen=True, eq=False)
class LinkPrior:
    """A Gaussian prior on the leading RIS-BS paths and on the hardware, from earlier blocks."""

    paths: PathSet
    precision: RealArray
    hardware: tuple[Nuisance, ...] = ()


class Prior:
    """The Gaussian prior on the paths of one link, as it bears on their present values."""

    def __init__(self, paths: PathSet, belief: LinkPrior | None = None) -> None:
        self._paths, self._belief = paths, belief
        offsets = paths.values - paths.layout.means
        self.offsets, self.pull = offsets.ravel(), (offsets * paths.layout.precisions).ravel()  # pull: the gradient
        self.known = 0 if belief is None else len(belief.paths)  # paths that come from a kept link
        self.distance = 0.0  # how far those have moved, as half a χ²
        if belief is not None:
            size = belief.paths.values.size
            self.offsets[:size] = (paths.values[: self.known] - belief.paths.values).ravel()
            self.pull[:size] = belief.precision @ self.offsets[:size]
            self.distance = float(self.offsets[:size] @ self.pull[:size]) / 2
        self.cost = float(self.offsets @ self.pull) / 2

    def add_to(self, hessian: RealArray, descent: RealArray) -> None:
        """In place, to the equations in the paths' values."""
        diagonal = np.einsum("ii->i", hessian).reshape(self._paths.values.shape)
        diagonal[self.known :] += self._paths.layout.precisions
        if self._belief is not None:
            size = len(self._belief.precision)
            hessian[:size, :size] += self._belief.precision
        descent -= self.pull


@dataclass(eq=False)
class Data:
    """One user's normalised observation, and all that stays fixed while paths are fitted to it."""

    received: ComplexArray  # (K, M, T)
    training: Array
    surface: Surface
    bs_shape: tuple[int, int]
    nearest_m: float
    band: Band
    belief: LinkPrior | None = None
    scale: float = 1.0  # that the normalised Y was further divided by
    link_penalty: float = 0.0
    user_penalty: float = 0.0
    noise_level: float = 0.0  # σ² as Y shows it before any fit
    diversity: float = 1.0  # independent pilot sequences that the band gives from one BS direction
    max_paths: int = 16
    effort: float = np.inf
    whitener: ComplexArray | None = None  # (K, M, M), that ``received`` has been multiplied by; see ``crowd``
    initialise: tuple[Nuisance, ...] = ()  # what Y showed before any path
    users: int = 1  # that share the link; with several, one user's fit neither moves the link nor pays for it
    hardware: tuple[Nuisance, ...] = ()  # the errors of the arrays, where they are held for all users
    work: float = 0.0  # done so far, in Gauss-Newton steps of a small fit

    @property
    def shares_link(self) -> bool:
        return self.users > 1

    @property
    def spent(self) -> bool:
        """Data that fit no model would be searched for minutes. Work is counted, not timed, so that results repeat."""
        return self.work > self.effort

    @property
    def pilots(self) -> int:
        return self.received.shape[2]

    @property
    def snapshots(self) -> float:
        """About how many narrowband pilots would tell right paths from wrong ones as well."""
        return self.pilots * self.diversity

    @property
    def has_few_pilots(self) -> bool:
        return self.snapshots <= FEW_PILOTS or self.leans_on_band

    @property
    def leans_on_band(self) -> bool:
        """Whether only the band can tell right paths from wrong ones."""
        return self.pilots <= VERY_FEW_PILOTS and not self.band.is_narrow

    @property
    def bs_grid(self) -> Grid:
        return grid_of(self.bs_shape, self.band, 1.0)

    @property
    def ris_grid(self) -> Grid:
        """A cascaded direction is a difference of two cosines, and so reaches twice as far as either."""
        return grid_of(self.surface.shape, self.band, 4 * self.surface.spacing)

    def under(self, blocks: Iterable[Nuisance] = (), account: Account | None = None) -> Conditions:
        return Conditions(self.received, self.training, self.surface.shape, blocks, account, self.hardware)
