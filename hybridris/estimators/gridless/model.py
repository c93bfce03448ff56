"""Paths as a model of Y, with its score.

Notes
-----
Y = Σ_l a_l ((f_l ⊙ h)ᵀ Γ) + noise, with f_l the RIS side of RIS-BS path l and h the sum of the user paths. The score
is a negative log evidence with the noise power profiled out:

    M·T·ln(residual energy) + the Gaussian priors + a penalty for each path and for each term that is switched on.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hybridris.channel.surface import Surface
from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.paths import PathSet
from hybridris.types import Array, ComplexArray, RealArray, energy, power

NOISE_FLOOR = 1e-5  # of the mean power of Y; without it, noiseless data would be fitted with paths for ever


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian prior on the leading RIS-BS paths, from earlier blocks."""

    paths: PathSet
    precision: RealArray


@dataclass(eq=False)
class Data:
    """One normalised observation, and all that stays fixed while paths are fitted to it."""

    received: ComplexArray
    training: Array
    surface: Surface
    bs_shape: tuple[int, int]
    nearest_m: float
    link_penalty: float
    user_penalty: float
    belief: Belief | None = None
    work: float = 0.0  # done so far, in Gauss-Newton steps of a small fit

    @property
    def known(self) -> int:
        """How many RIS-BS paths come from a kept link."""
        return 0 if self.belief is None else len(self.belief.paths)

    @cached_property
    def single_training(self) -> Array:
        """For work that only steers a fit."""
        return self.training.astype(np.complex64 if np.iscomplexobj(self.training) else np.float32)

    @cached_property
    def training_adjoint(self) -> Array:
        return np.ascontiguousarray(self.training.conj().T)


class Fit:
    """The paths of both links, with their residual and score."""

    def __init__(self, data: Data, link: PathSet, user: PathSet) -> None:
        self.data, self.link, self.user = data, link, user
        self.user_channel = user.gains @ user.at_ris  # h, (N,)
        self.steering = link.at_bs  # (L1, M)
        self.beams = self.steering * link.gains[:, None]
        self.sequences = times(link.at_ris * self.user_channel, data.training)  # of each RIS-BS path, (L1, T)
        self.residual = data.received - self.beams.T @ self.sequences
        self.noise = energy(self.residual) / self.residual.size + NOISE_FLOOR

        # Over the parameters of ``link`` and then ``user``: the distance from the prior mean, and the prior's gradient.
        link_offsets, user_offsets = link.values - link.layout.means, user.values - user.layout.means
        self.offsets = np.concatenate([link_offsets, user_offsets], axis=None)
        self.pull = np.concatenate(
            [link_offsets * link.layout.precisions, user_offsets * user.layout.precisions], axis=None
        )
        self.surprise = 0.0  # how far the known paths have moved, as half a χ²
        if data.belief is not None:
            size = data.belief.paths.values.size
            self.offsets[:size] = (link.values[: data.known] - data.belief.paths.values).ravel()
            self.pull[:size] = data.belief.precision @ self.offsets[:size]
            self.surprise = float(self.offsets[:size] @ self.pull[:size]) / 2
        self.cost = self.residual.size * float(np.log(self.noise)) + float(self.offsets @ self.pull) / 2

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two fits of one observation."""
        data = self.data
        penalties = data.link_penalty * (len(self.link) - data.known) + data.user_penalty * len(self.user)
        link_information, user_information = (2 * share for share in self.strengths)
        return self.cost + penalties + self.link.occam(link_information, data.known) + self.user.occam(user_information)

    @cached_property
    def strengths(self) -> tuple[RealArray, RealArray]:
        """About the energy in Y of each RIS-BS path and of each user path, in noise powers."""
        link, user = power(self.link.gains), power(self.user.gains)
        scale = self.residual.size / self.noise
        return link * (scale * user.sum()), user * (scale * link.sum())

    def channel(self) -> ComplexArray:
        return self.beams.T @ (self.link.at_ris * self.user_channel)

    def with_paths(self, link: PathSet | None = None, user: PathSet | None = None) -> "Fit":
        return Fit(self.data, self.link if link is None else link, self.user if user is None else user)

    def moved(self, step: RealArray) -> "Fit":
        """``step`` runs over the parameters of ``link`` and then ``user``."""
        size = self.link.values.size
        return self.with_paths(self.link.moved(step[:size]), self.user.moved(step[size:]))


@dataclass(frozen=True)
class Move:
    """A change to a fit, with the fall in score that it promises before refinement."""

    promise: float
    apply: Callable[[], Fit]
