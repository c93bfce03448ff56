"""A set of paths as a model of Y: its score, its normal equations and their Levenberg-Marquardt solution.

Notes
-----
Y = Σ_l a_l ((f_l ⊙ h)ᵀ Γ) + noise, with f_l the RIS side of RIS-BS path l and h the sum of the user paths. The score
is a negative log evidence with the noise power profiled out:

    M·T·ln(residual energy) + the Gaussian priors + a penalty for each path and for each term that is switched on.

Every Jacobian column is a sum of at most L1 outer products of a BS vector and a pilot vector, and every pilot vector
is a sum of products of one path pair with one polynomial. So an iteration costs one real matrix product, and the
M·T-row Jacobian is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dposv

from hybridris.channel.surface import Surface
from hybridris.dictionary.sensing import times
from hybridris.estimators.gridless.terms import (
    FREE,
    IDEAL,
    LINK_WIDTH,
    USER_TERMS,
    Groups,
    Side,
    Terms,
    polynomials,
    terms_for,
)
from hybridris.types import Array, ComplexArray, RealArray, energy, power

NOISE_FLOOR = 1e-5  # of the mean power of Y; without it, noiseless data would be fitted with paths for ever
GAIN_PRECISION = 2.0  # CN(0, 1), weak for Y of unit power; it also fixes the scale that the two links share
GROUP_PENALTY = 3.0  # log odds against each group of departures


@dataclass(frozen=True, eq=False)
class Belief:
    """A Gaussian prior on the leading RIS-BS paths, from earlier blocks."""

    mean: RealArray  # (known paths, width of a RIS-BS row)
    precision: RealArray


class Data:
    """One normalised observation, and all that stays fixed while paths are fitted to it."""

    def __init__(
        self,
        received: ComplexArray,
        training: Array,
        surface: Surface,
        nearest_m: float,
        penalties: tuple[float, float],
        belief: Belief | None = None,
    ) -> None:
        self.received, self.training, self.surface, self.nearest_m = received, training, surface, nearest_m
        self.link_penalty, self.user_penalty = penalties
        self.belief = belief
        self.known = 0 if belief is None else len(belief.mean)
        self.work = 0.0  # done so far, in Gauss-Newton steps of a small fit
        self._layouts: dict[Groups, Layout] = {}

    def layout(self, groups: Groups) -> "Layout":
        if groups not in self._layouts:
            terms = terms_for(self.surface, len(self.received), self.nearest_m, groups)
            self._layouts[groups] = Layout(terms, self)
        return self._layouts[groups]


class Layout:
    """What follows from one choice of terms."""

    def __init__(self, terms: Terms, data: Data) -> None:
        self.terms = terms
        self.split = 2 + len(terms.bs.indices)  # where the RIS terms begin in a RIS-BS row
        gain = [GAIN_PRECISION] * 2
        self.link_precisions = np.concatenate([gain, terms.bs.precisions, terms.link.precisions])
        self.user_precisions = np.concatenate([gain, terms.user.precisions])
        self.user_means = np.concatenate([[0, 0], terms.user.means])
        self.link_groups = np.array([FREE, FREE, *terms.bs.groups, *terms.link.groups])
        self.user_groups = np.array([FREE, FREE, *terms.user.groups])
        self.link_departures = 1 / self.link_precisions[self.link_groups != FREE]
        self.user_departures = 1 / self.user_precisions[~np.isin(self.user_groups, [FREE, IDEAL])]

        used = np.unique(np.concatenate([[0], terms.link.indices, terms.user.indices]))
        self.weights = polynomials(data.surface.shape)[used]
        # For each entry of a row: the polynomial that weights its pilot vector, and the factor in front.
        flat = np.zeros(self.split, dtype=np.intp)
        self.link_weights = np.concatenate([flat, np.searchsorted(used, terms.link.indices)])
        self.user_weights = np.concatenate([flat[:2], np.searchsorted(used, terms.user.indices)])
        self.link_units = np.concatenate([[1, 1j], np.ones(self.split - 2), terms.link.units])
        self.user_units = np.concatenate([[1, 1j], terms.user.units])
        self.bs_factors = np.ones((len(self.link_units), len(data.received)), dtype=np.complex128)
        self.bs_factors[2 : self.split] = terms.bs.functions
        self._training = data.training

    @cached_property
    def weighted_training(self) -> Array:
        """Γ weighted by each polynomial in use, side by side: (N, polynomials · T).

        It serves the Jacobian alone, which only steers the fit, so single precision is enough.
        """
        weighted = (self.weights.T[:, :, None] * self._training[:, None, :]).reshape(len(self._training), -1)
        return weighted.astype(np.complex64 if np.iscomplexobj(weighted) else np.float32)


def _waves(coefficients: RealArray, side: Side) -> ComplexArray:
    exponents = (coefficients @ side.functions.view(np.float64)).view(np.complex128)
    np.minimum(exponents.real, 15, out=exponents.real)  # a wild trial step must score badly, not overflow
    return np.exp(exponents)


class Fit:
    """Paths, with their residual and score. ``link`` and ``user`` hold one path a row, as ``Terms`` describes."""

    def __init__(self, data: Data, layout: Layout, link: RealArray, user: RealArray) -> None:
        self.data, self.layout, self.link, self.user = data, layout, link, user
        terms = layout.terms
        self.link_gains, self.user_gains = link[:, 0] + 1j * link[:, 1], user[:, 0] + 1j * user[:, 1]
        self.steering = _waves(link[:, 2 : layout.split], terms.bs)  # (L1, M)
        self.departures = _waves(link[:, layout.split :], terms.link)  # (L1, N)
        self.arrivals = _waves(user[:, 2:], terms.user)  # (L2, N)
        self.user_channel = self.user_gains @ self.arrivals
        self.beams = self.steering * self.link_gains[:, None]
        self.residual = data.received - self.beams.T @ times(self.departures * self.user_channel, data.training)
        self.noise = energy(self.residual) / self.residual.size + NOISE_FLOOR

        self.offsets = np.concatenate([link.ravel(), (user - layout.user_means).ravel()])
        self.pull = np.concatenate(
            [(link * layout.link_precisions).ravel(), ((user - layout.user_means) * layout.user_precisions).ravel()]
        )
        self.surprise = 0.0  # how far the known paths have moved, as half a χ²
        if data.belief is not None:
            size = data.belief.mean.size
            self.offsets[:size] -= data.belief.mean.ravel()
            self.pull[:size] = data.belief.precision @ self.offsets[:size]
            self.surprise = float(self.offsets[:size] @ self.pull[:size]) / 2
        self.cost = self.residual.size * float(np.log(self.noise)) + float(self.offsets @ self.pull) / 2

    @cached_property
    def score(self) -> float:
        """Lower is better; comparable between any two fits of one observation."""
        data, layout = self.data, self.layout
        score = self.cost + data.link_penalty * (len(self.link) - data.known) + data.user_penalty * len(self.user)
        if layout.terms.groups:
            score += GROUP_PENALTY * len(layout.terms.groups)
            link, user = power(self.link_gains), power(self.user_gains)
            information = 2 * self.residual.size / self.noise
            for shares, variances in (
                (link[data.known :] * user.sum(), layout.link_departures),
                (user * link.sum(), layout.user_departures),
            ):
                score += float(np.log1p(information * np.outer(shares, variances)).sum()) / 2
        return score

    def channel(self) -> ComplexArray:
        return self.beams.T @ (self.departures * self.user_channel)

    def with_paths(self, link: RealArray, user: RealArray) -> "Fit":
        return Fit(self.data, self.layout, link, user)

    def with_groups(self, groups: Groups) -> "Fit":
        """The same paths with other departures. New terms start at zero."""
        layout, old = self.data.layout(groups), self.layout.terms
        link, user = np.zeros((len(self.link), LINK_WIDTH)), np.zeros((len(self.user), 2 + len(USER_TERMS)))
        link[:, old.link_columns], user[:, old.user_columns] = self.link, self.user
        return Fit(self.data, layout, link[:, layout.terms.link_columns], user[:, layout.terms.user_columns])

    @cached_property
    def normal_equations(self) -> tuple[RealArray, RealArray]:
        """The Gauss-Newton Hessian of ``cost`` and its negative gradient, over ``link`` and then ``user``."""
        layout, (links, users), pilots = self.layout, (len(self.link), len(self.user)), self.residual.shape[1]
        self.data.work += 1 + (len(self.offsets) / 60) ** 2
        pairs = (self.departures[:, None] * self.arrivals).reshape(links * users, -1)
        products = times(pairs.astype(np.complex64), layout.weighted_training)
        products = products.astype(np.complex128, order="C").reshape(links, users, -1, pilots)

        link_factors = layout.link_units * self.link_gains[:, None]
        link_factors[:, :2] = layout.link_units[:2]
        summed = (self.user_gains @ products.reshape(links, users, -1)).reshape(links, -1, pilots)
        over_pilots = (summed[:, layout.link_weights] * link_factors[:, :, None]).reshape(-1, pilots)
        over_antennas = (self.steering[:, None] * layout.bs_factors).reshape(len(over_pilots), -1)
        user_factors = layout.user_units * self.user_gains[:, None]
        user_factors[:, :2] = layout.user_units[:2]
        by_user = (products[:, :, layout.user_weights] * user_factors[:, :, None]).reshape(links, -1, pilots)

        size, pilots_adjoint, antennas_adjoint = len(over_pilots), over_pilots.conj(), over_antennas.conj()
        hessian = np.empty((len(self.offsets),) * 2)
        hessian[:size, :size] = ((antennas_adjoint @ over_antennas.T) * (pilots_adjoint @ over_pilots.T)).real
        crossed = (self.beams @ antennas_adjoint.T)[:, None] * (by_user @ pilots_adjoint.T)
        hessian[size:, :size] = crossed.real.sum(axis=0)
        hessian[:size, size:] = hessian[size:, :size].T
        beams_adjoint = self.beams.conj()
        mixed = ((beams_adjoint @ self.beams.T) @ by_user.reshape(links, -1)).reshape(by_user.shape)
        flat = np.ascontiguousarray(by_user).view(np.float64)
        hessian[size:, size:] = (flat @ mixed.view(np.float64).transpose(0, 2, 1)).sum(axis=0)
        descent = np.concatenate(
            [
                np.vecdot(over_pilots, antennas_adjoint @ self.residual).real,
                (flat @ (beams_adjoint @ self.residual).view(np.float64)[:, :, None]).sum(axis=0)[:, 0],
            ]
        )

        hessian *= 2 / self.noise
        priors = np.concatenate([*[layout.link_precisions] * links, *[layout.user_precisions] * users])
        if self.data.belief is not None:
            known = self.data.belief.mean.size
            priors[:known] = 0
            hessian[:known, :known] += self.data.belief.precision
        # The data fix neither the phase nor the linear phase that the two links share; a faint ridge does.
        hessian.flat[:: len(hessian) + 1] += priors + 1e-3
        return hessian, 2 / self.noise * descent - self.pull


def refine(fit: Fit, steps: int = 6, tolerance: float = 0.3, beat: float = np.inf) -> Fit:
    """Levenberg-Marquardt on all parameters, given up once the score is clearly not going to fall below ``beat``."""
    if not (len(fit.link) and len(fit.user)):
        return fit
    damping = 1e-4
    for _ in range(steps):
        hessian, descent = fit.normal_equations
        for _ in range(6):
            damped = hessian.copy()
            damped.flat[:: len(damped) + 1] *= 1 + damping
            _, step, failed = dposv(damped, descent, overwrite_a=True)
            if not failed:
                promise = float(step @ descent) / 2
                if promise < tolerance or fit.score - 3 * promise - 3 > beat:
                    return fit
                link, user = (
                    step[: fit.link.size].reshape(fit.link.shape),
                    step[fit.link.size :].reshape(fit.user.shape),
                )
                moved = fit.with_paths(fit.link + link, fit.user + user)
                if moved.cost < fit.cost:
                    break
            damping = max(10 * damping, 1e-3)
        else:
            return fit
        fit, damping = moved, damping / 10
    return fit
