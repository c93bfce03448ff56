"""This module holds the paths of one link as a table, with a row for each path and named columns."""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from hybridris.estimators.gridless.model.band import Band
from hybridris.estimators.gridless.model.terms import Aperture, Delay, Polynomial, Term
from hybridris.types import Array, ComplexArray, IndexArray, RealArray

APERTURES: tuple[Aperture, ...] = ("band", "bs", "ris")
GAIN = slice(0, 2)  # the columns of a gain's real and imaginary parts
PLAIN = ("delay", "bs_phase", "ris_phase")  # the terms of a point path; effects add all others
GAIN_PRECISION = 2.0  # of a CN(0, 1) prior. It is weak for Y of unit power, and fixes the scale between the two links.
LARGEST_EXPONENT = 15  # nepers. A wild trial step must score badly, and not overflow.
DARK = -50.0  # nepers: the exponent at an element that a path does not reach


class Layout:
    """A Layout names the columns of a table of paths: the gain, then each term, in the order of ``APERTURES``."""

    def __init__(self, band: Band, terms: Iterable[Term]) -> None:
        self.band = band
        ordered = sorted(terms, key=lambda term: term.aperture)
        self.terms = {term.name: term for term in ordered}
        ends = np.cumsum([GAIN.stop, *(len(term.labels) for term in ordered)]).tolist()
        self.columns = {term.name: slice(ends[place], ends[place + 1]) for place, term in enumerate(ordered)}
        self.labels = ("gain_re", "gain_im", *(label for term in ordered for label in term.labels))
        self.means = np.concatenate([[0.0, 0.0], *(term.means for term in ordered)])
        self.precisions = np.concatenate([[GAIN_PRECISION] * 2, *(term.precisions for term in ordered)])
        self.smooth = np.array([True, True, *(term.smooth for term in ordered for _ in term.labels)])
        self.is_smooth = bool(self.smooth.all())
        self.is_plain = all(name in PLAIN for name in self.terms)
        self.width = len(self.labels)
        self.on = {name: [term for term in ordered if term.aperture == name] for name in APERTURES}
        self.delay = next((term for term in ordered if isinstance(term, Delay)), None)

    @cached_property
    def phases(self) -> list[Polynomial]:
        """Return the terms that hold directions: that at the BS if the paths have that side, then that at the RIS."""
        return [self.get_phase(aperture) for aperture in APERTURES[1:] if self.on[aperture]]

    def get_phase(self, aperture: Aperture) -> Polynomial:
        """Return the term that holds the direction at ``aperture``."""
        term = self.terms[f"{aperture}_phase"]
        assert isinstance(term, Polynomial)
        return term

    def make_rows(self, **steps: RealArray) -> RealArray:
        """Return paths of gain 0 in given directions, with all else at its prior mean.

        Each keyword is an aperture, with the phase advances over π along y and z, (paths, 2).
        """
        rows = np.repeat(self.means[None], len(next(iter(steps.values()))), axis=0)
        for aperture in APERTURES:
            if aperture in steps:
                phase = self.get_phase(aperture)
                first = self.columns[phase.name].start
                rows[:, first : first + len(phase.axes)] = steps[aperture][:, phase.axes] * phase.units
        return rows


@lru_cache(maxsize=256)
def make_layout(band: Band, *terms: Term) -> Layout:
    return Layout(band, terms)


class PathSet:
    """A PathSet is an immutable table of paths, so many fits can share one table and its cached waves."""

    def __init__(self, layout: Layout, values: RealArray | None = None) -> None:
        self.layout = layout
        self.values = np.zeros((0, layout.width)) if values is None else values
        self.gains = self.values[:, GAIN].copy().view(np.complex128)[:, 0]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> RealArray:
        """Return the values of one term, (paths, its width)."""
        return self.values[:, self.layout.columns[name]]

    def has(self, name: str) -> bool:
        return name in self.layout.terms

    def compute_exponent(self, aperture: Aperture) -> ComplexArray:
        """Return the sum of each path's terms on one ``aperture``, (paths, its antennas or elements)."""
        first, *others = [term.compute_exponent(self[term.name]) for term in self.layout.on[aperture]]
        return sum(others, first)

    def _make_waves(self, aperture: Aperture) -> ComplexArray:
        exponent = self.compute_exponent(aperture)
        waves = self.layout.band.make_waves(exponent.imag)
        if len(self.layout.on[aperture]) > 1:  # the first term is all phase
            waves *= np.exp(np.minimum(exponent.real, LARGEST_EXPONENT))
        return waves

    @cached_property
    def at_bs(self) -> ComplexArray:
        """Return each path's factor over the antennas, (K, paths, M)."""
        return self._make_waves("bs")

    @cached_property
    def at_ris(self) -> ComplexArray:
        """Return each path's factor over the elements, times that over the subcarriers, (K, paths, N)."""
        waves = self._make_waves("ris")
        if (delay := self.layout.delay) is not None:
            waves *= np.exp(self.compute_exponent("band") * (self.layout.band.scales - delay.centre)[:, None, None])
        return waves

    @cached_property
    def lags(self) -> RealArray:
        """Return each path's delay at antenna 0 and element 0, as a lag."""
        return -np.sum([self.compute_exponent(name)[:, 0].imag for name in APERTURES if self.layout.on[name]], axis=0)

    @cached_property
    def live(self) -> Array:
        """Return whether Y depends smoothly on each parameter, (paths, width). At gain 0, only the gain is live."""
        live = (self.gains != 0)[:, None] & self.layout.smooth
        live[:, GAIN] = True
        return live

    @cached_property
    def is_live(self) -> bool:
        """Return whether every parameter is live."""
        return self.layout.is_smooth and bool(self.gains.all())

    def take_live(self, values: Array) -> Array:
        """Return the rows of ``values`` (K, paths, width, any) that belong to live parameters."""
        return values.reshape(len(values), -1, values.shape[3]) if self.is_live else values[:, self.live]

    def differentiate(self, aperture: Aperture, factors: ComplexArray, part: slice) -> list[ComplexArray]:
        """Return the derivatives of ``factors`` (K, paths, any) on the subcarriers ``part``, one for each term."""
        band, delay = self.layout.band, self.layout.delay
        slopes = [term.compute_slopes(self[term.name]) for term in self.layout.on[aperture]]
        if aperture == "band" and delay is not None:
            return [factors[:, :, None] * ((band.scales[part, None, None, None] - delay.centre) * slopes[0])]
        return [factors[:, :, None] * band.squint(one, part) for one in slopes]

    @property
    def gauge(self) -> IndexArray:
        """Return the indices of the strongest path's gain, delay and RIS direction. User paths can offset all three."""
        columns = [self.layout.columns[name] for name in ("delay", "ris_phase") if name in self.layout.columns]
        return int(np.abs(self.gains).argmax()) * self.layout.width + np.r_[GAIN, *columns]

    @cached_property
    def cosines(self) -> RealArray:
        """Return each path's phase steps over π, at the BS if it has that side, then at the RIS: (paths, cosines)."""
        return np.concatenate([phase.compute_steps(self[phase.name]) for phase in self.layout.phases], axis=1)

    def measure_gaps(self, others: "PathSet") -> RealArray:
        """Return the largest difference in any cosine between each path and each of the ``others``."""
        gaps = self.cosines.T[:, :, None] - others.cosines.T[:, None]
        return np.abs(gaps - 2 * np.rint(gaps / 2)).max(axis=0, initial=0)

    def move(self, step: RealArray) -> "PathSet":
        return PathSet(self.layout, self.values + step.reshape(self.values.shape))

    def delay_by(self, lags: RealArray) -> "PathSet":
        assert self.layout.delay is not None
        return self.with_values("delay", self["delay"] + self.layout.delay.spread * lags[:, None])

    def take(self, rows: Sequence[int] | Array | slice) -> "PathSet":
        return PathSet(self.layout, self.values[rows])

    def take_strongest(self, count: int) -> "PathSet":
        return self.take(np.argsort(-np.abs(self.gains))[:count])

    def drop(self, row: int) -> "PathSet":
        return self.take(np.arange(len(self)) != row)

    def join(self, rows: RealArray) -> "PathSet":
        """Return the table with further ``rows``, (count, width)."""
        return PathSet(self.layout, np.concatenate([self.values, rows])) if len(rows) else self

    def with_band(self, band: Band) -> "PathSet":
        return PathSet(Layout(band, self.layout.terms.values()), self.values)

    def with_gains(self, gains: ComplexArray) -> "PathSet":
        values = self.values.copy()
        values[:, 0], values[:, 1] = gains.real, gains.imag
        return PathSet(self.layout, values)

    def with_values(self, name: str, values: RealArray) -> "PathSet":
        changed = self.values.copy()
        changed[:, self.layout.columns[name]] = values
        return PathSet(self.layout, changed)

    def with_terms(self, *terms: Term) -> "PathSet":
        """Return the table with further terms at their prior means. A term of the same name keeps its values."""
        return self._lay_out([*(self.layout.terms | {term.name: term for term in terms}).values()])

    def without_terms(self, *names: str) -> "PathSet":
        return self._lay_out([term for term in self.layout.terms.values() if term.name not in names])

    def as_plain(self) -> "PathSet":
        """Return the table without the terms that effects have added."""
        return self.without_terms(*self.layout.terms.keys() - PLAIN)

    def _lay_out(self, terms: list[Term]) -> "PathSet":
        if terms == list(self.layout.terms.values()):
            return self
        layout = make_layout(self.layout.band, *terms)
        values = np.repeat(layout.means[None], len(self), axis=0)
        values[:, GAIN] = self.values[:, GAIN]
        for name in layout.columns.keys() & self.layout.columns.keys():
            values[:, layout.columns[name]] = self[name]
        return PathSet(layout, values)
