"""Named blocks of parameters that all paths share, such as the errors of an array, and what they do to the model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np

from hybridris.dictionary.sensing import times
from hybridris.types import Array, ComplexArray, RealArray, power

if TYPE_CHECKING:
    from hybridris.estimators.gridless.model.fit import Fit
    from hybridris.estimators.gridless.model.forward import Cascade, Columns

Axis = Literal["antennas", "elements", "pilots"]
MANY_ROWS = 100  # beyond this, the transposes of real arithmetic cost more than it saves
LEAST_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Parameters with independent Gaussian priors, real or complex. A subclass says how they enter Y."""

    name: ClassVar[str]
    penalty: ClassVar[float] = 7.0  # log odds against the block: about one false alarm in a thousand blocks of pilots
    axis: ClassVar[Axis | None] = None  # of the hardware that it belongs to, if any; it then stays in a kept link
    grows: ClassVar[bool] = False  # whether it keeps further paths from imitating it, so that they may be added
    room: ClassVar[int] = 1  # how many times ``max_paths`` each link may hold under it

    values: Array
    variances: RealArray  # of the prior
    means: Array | None = None  # of the prior, if it comes from a kept link; otherwise 0, with learnt variances
    posterior: RealArray | None = None  # the variances given the data

    @classmethod
    def at_zero(cls, size: int = 0, variance: float = 1.0) -> Self:
        return cls(np.zeros(size), np.full(size, variance))

    def exponent(self, axis: Axis, size: int) -> Array | float:
        """The logarithm of the factor that the block puts on ``axis``."""
        return 0.0

    def scattered(self, shape: tuple[int, int]) -> ComplexArray | None:
        """What the block adds to h, (K, N)."""
        return None

    def on(self, subcarrier: int, count: int) -> Self:
        """The share of one of ``count`` subcarriers. Complex values belong to one each, and real ones to all."""
        values, variances = (one.reshape(count, -1)[subcarrier] for one in (self.values, self.variances))
        return replace(self, values=values, variances=variances, posterior=None)

    def project(self, values: Array) -> Array:
        """``values`` (any, T) without the part that the block can match exactly, whatever it is."""
        return values

    def removed(self, rows: int) -> int:
        """How many numbers ``project`` takes out of so many ``rows`` of Y."""
        return 0

    def columns(self, fit: "Cascade") -> "Columns":
        """The derivatives of Y in ``values``, for a block that has any."""
        raise NotImplementedError

    def occam(self, fit: "Fit") -> float:
        """What the block adds to the score, beyond its Gaussian prior."""
        return self.penalty if self.means is None else 0.0

    def discounts(self, fit: "Fit") -> RealArray | float:
        """How much less than the usual penalty each path pays, RIS-BS paths first."""
        return 0.0

    def focused(self, fit: "Fit", scores: RealArray) -> RealArray:
        """The energies of a scan, (…, directions along z, along y), weighted by where the block expects a path."""
        return scores

    def learnt(self, fit: "Fit") -> Self:
        """With one variance for all values, by MacKay's update."""
        variance = power(self.values).sum() / max(self.determined.sum(), 1e-9)
        return replace(self, variances=np.full(len(self.values), max(variance, LEAST_VARIANCE)))

    def support(self, fit: "Fit") -> float:
        """About how much evidence the data hold for the block, with each value judged given all the others."""
        if self.posterior is None:
            return 0.0
        kept = np.maximum(1 - self.determined, 1e-300)
        return self.weight * float((power(self.values) / self.posterior + np.log(kept)).sum()) / 2

    @property
    def weight(self) -> int:
        """Real numbers in each value."""
        return 2 if np.iscomplexobj(self.values) else 1

    @property
    def offsets(self) -> Array:
        return self.values if self.means is None else self.values - self.means

    @property
    def prior_cost(self) -> float:
        return self.weight * float((power(self.offsets) / self.variances).sum()) / 2

    @property
    def determined(self) -> RealArray:
        """The share of each value that the data fix, and not the prior."""
        if self.posterior is None:
            return np.ones(len(self.values))
        return np.clip(1 - self.posterior / self.variances, 0, 1)

    @property
    def deviation(self) -> float:
        """The rms of the true values, as far as the data tell."""
        return float(np.sqrt(np.mean(power(self.values) + (0 if self.posterior is None else self.posterior))))


@dataclass(frozen=True)
class Account:
    """What integrating the blocks out adds to the score, as of their last joint fit."""

    freedom: float = 0.0  # complex numbers of Y that they use up
    cost: float = 0.0


class Conditions:
    """Y and Γ as the paths meet them, under given values of the blocks. Many fits share one.

    Notes
    -----
    The pilots' phases are taken off Y, which leaves the noise as it was, and so the paths never see them.
    """

    def __init__(
        self,
        received: ComplexArray,
        training: Array,
        ris_shape: tuple[int, int],
        blocks: Iterable[Nuisance] = (),
        account: Account | None = None,
        held: Iterable[Nuisance] = (),
    ) -> None:
        """The blocks that are ``held`` act on Y, but are neither fitted nor paid for here."""
        self.blocks = {block.name: block for block in blocks}
        self.acting = {block.name: block for block in held} | self.blocks
        self.account = account or Account()
        self.antennas = self._factor("antennas", received.shape[1])  # a
        self.elements = self._factor("elements", len(training))  # e
        parts = [part for block in self.blocks.values() if (part := block.scattered(ris_shape)) is not None]
        self.scattered = sum(parts[1:], parts[0]) if parts else None  # δh
        self.steadied = received * self._factor("pilots", received.shape[2]).conj()
        self.received, self.training = self.project(self.steadied), self.project(training)
        removed = sum(block.removed(received[..., 0].size) for block in self.blocks.values())
        self.samples = max(received.size - removed - self.account.freedom, 1.0)  # that are left to measure the noise
        self.cost = sum(block.prior_cost for block in self.blocks.values()) + self.account.cost

    def _factor(self, axis: Axis, size: int) -> ComplexArray:
        return np.exp(sum((block.exponent(axis, size) for block in self.acting.values()), np.zeros(size, complex)))

    def project(self, values: Array) -> Array:
        for block in self.blocks.values():
            values = block.project(values)
        return values

    def sent(self, rows: ComplexArray) -> ComplexArray:
        """``rows`` (…, N) times Γ, in their own precision."""
        return _times(rows, self.single_training if rows.dtype == np.complex64 else self.training)

    def back(self, rows: ComplexArray) -> ComplexArray:
        """``rows`` (…, T) times Γᴴ, in their own precision."""
        return _times(rows, self.single_training.conj().T if rows.dtype == np.complex64 else self.training_adjoint)

    @cached_property
    def single_training(self) -> Array:
        """For work that only steers a fit."""
        return self.training.astype(np.complex64 if np.iscomplexobj(self.training) else np.float32)

    @cached_property
    def training_adjoint(self) -> Array:
        return np.ascontiguousarray(self.training.conj().T)

    @cached_property
    def pattern_energies(self) -> RealArray:
        """Of each element's row of Γ."""
        return power(self.training).sum(axis=1)

    @cached_property
    def pattern_gram(self) -> Array:
        """Γ* Γᵀ, (N, N)."""
        return self.training.conj() @ self.training.T


def _times(rows: ComplexArray, matrix: Array) -> ComplexArray:
    flat = rows.reshape(-1, rows.shape[-1])
    product = flat @ matrix if len(flat) > MANY_ROWS else times(flat, matrix)
    return product.reshape(*rows.shape[:-1], matrix.shape[1])
