"""Many series fitted at once with a seasonal cycle, ramps and steps, with errors that allow for autocorrelation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from ..physics.arrays import Booleans, Floats, Integers

NONE, TREND, RAMP, STEP = range(4)  # a ramp is a trend that begins within the record
YEAR_DAYS = 365.25
_MOST_CORRELATION = 0.9
RAMP_TRIES = 20  # the independent dates that a search for a ramp's start amounts to
FEWEST_BINS = 16
_SHORTEST_DAYS = 105
_AMPLE_BINS = 56  # a record with fewer weeks than this gets shorter bins, so that its noise can be measured
_BLOCKS = 40  # at least this many, of up to 4 bins, measure the noise
# By kind. A term at the best of many dates takes more noise than one at a given date.
_PARAMETERS = np.array([0, 1, 3, 4])


@dataclass(frozen=True)
class Nuisance:
    """Shapes in time that a series may hold for no reason but its sampling, each about as large as given."""

    shapes: Floats  # (pattern, shape, time), in units of the noise
    pattern: Integers  # of each series

    @classmethod
    def of(cls, shapes: Sequence[Floats], pattern: Integers) -> "Nuisance":
        """From each pattern's (shape, time), however many it has."""
        most = max(len(each) for each in shapes)
        return cls(np.array([np.pad(each, ((0, most - len(each)), (0, 0))) for each in shapes]), pattern)

    @classmethod
    def joined(cls, parts: Sequence["Nuisance"]) -> "Nuisance":
        starts = np.cumsum([0, *(len(part.shapes) for part in parts)])
        pattern = np.concatenate([part.pattern + start for part, start in zip(parts, starts, strict=False)])
        return cls.of([each for part in parts for each in part.shapes], pattern)

    def __getitem__(self, which: Booleans | Integers | slice) -> "Nuisance":
        return Nuisance(self.shapes, self.pattern[which])


@dataclass(frozen=True)
class Series:
    years: Floats  # since the first day
    values: Floats  # (series, time); zero where the weight is
    weights: Floats
    nuisance: Nuisance | None = None
    bin_days: int = 1

    def __getitem__(self, which: Booleans | Integers | slice) -> "Series":
        nuisance = self.nuisance[which] if self.nuisance else None
        return Series(self.years, self.values[which], self.weights[which], nuisance, self.bin_days)

    @property
    def is_long_enough(self) -> Booleans:
        """By series, to look for a change in."""
        has = self.weights > 0
        span_days = (has.shape[1] - has[:, ::-1].argmax(axis=1) - has.argmax(axis=1)) * self.bin_days
        return np.asarray((has.sum(axis=1) >= FEWEST_BINS) & (span_days > _SHORTEST_DAYS))

    @classmethod
    def daily(cls, day: Integers, values: Floats, weights: Floats, nuisance: Nuisance | None = None) -> "Series":
        """From (day, series), with NaN for what is missing. Days count from 0."""
        known = np.isfinite(values)
        return cls(day / YEAR_DAYS, np.where(known, values, 0).T, (weights * known).T, nuisance)

    @classmethod
    def binned(cls, day: Integers, values: Floats, weights: Floats, nuisance: Nuisance | None = None) -> "Series":
        """The same in means of a week, or of a few days if the record is short, with every bin there."""
        usual_spacing = (day[-1] + 1) / len(day)
        bin_days = int(np.clip(np.ceil(max(day[-1] / _AMPLE_BINS, 1.5 * usual_spacing)), 2, 7))
        bins, starts = np.unique(day // bin_days, return_index=True)
        count = bins[-1] + 1
        known = np.isfinite(values)
        weights = (weights * known).astype(np.float32)
        sums = np.zeros((2, values.shape[1], count))
        for total, terms in zip(sums, (np.where(known, values, 0) * weights, weights), strict=True):
            total[:, bins] = np.add.reduceat(terms, starts, dtype=float).T
        by_day = weights.sum(axis=1, dtype=float) + 1e-9

        def bin_means(daily: Floats | Integers) -> Floats:
            return np.asarray(np.add.reduceat(by_day * daily, starts, axis=-1) / np.add.reduceat(by_day, starts))

        middle = bin_days * np.arange(count) + (bin_days - 1) / 2
        middle[bins] = bin_means(day)
        if nuisance:
            shapes = np.zeros((*nuisance.shapes.shape[:2], count))
            shapes[..., bins] = bin_means(nuisance.shapes)
            nuisance = Nuisance(shapes, nuisance.pattern)
        return cls(middle / YEAR_DAYS, sums[0] / np.maximum(sums[1], 1e-30), sums[1], nuisance, bin_days)


@dataclass(frozen=True)
class Terms:
    """(series, slot)."""

    kinds: Integers
    years: Floats  # when each begins

    @classmethod
    def none(cls, count: int, slots: int) -> "Terms":
        return cls(np.zeros((count, slots), int), np.zeros((count, slots)))

    def __getitem__(self, which: Booleans | Integers | slice) -> "Terms":
        return Terms(self.kinds[which], self.years[which])

    def with_slot(self, slot: int, kinds: Integers | int, years: Floats | float) -> "Terms":
        changed = replace(self, kinds=self.kinds.copy(), years=self.years.copy())
        changed.kinds[:, slot], changed.years[:, slot] = kinds, years
        return changed

    def and_one(self, kind: int, years: Floats | float) -> "Terms":
        """With a new first slot."""
        before = (0, 0), (1, 0)
        return Terms(np.pad(self.kinds, before), np.pad(self.years, before)).with_slot(0, kind, years)


class Fit:
    """Weighted least squares. The noise that matters for slow changes is measured from the residuals (Weatherhead)."""

    def __init__(self, series: Series, terms: Terms) -> None:
        self.series, self.terms, years = series, terms, series.years
        self._slots = np.flatnonzero(terms.kinds.any(axis=0))
        # A short record cannot tell a second harmonic from anything else.
        phases = 2 * np.pi * np.arange(1, 3 if years[-1] >= 1.5 else 2)[:, None] * years
        season = np.vstack([np.ones(len(years)), np.cos(phases), np.sin(phases)])
        since, kinds = years - terms.years[:, self._slots, None], terms.kinds[:, self._slots, None]
        own = np.where(kinds == STEP, since >= 0, np.maximum(since, 0)) * (kinds != NONE)
        shapes = series.nuisance.shapes[series.nuisance.pattern] if series.nuisance else own[:, :0]
        self._design = np.concatenate([own, np.broadcast_to(season, (len(own), *season.shape)), shapes], axis=1)
        first_shape = len(self._slots) + len(season)
        prior = np.where(np.arange(self._design.shape[1]) < first_shape, 1e-8, 1.0)
        self._weighted = self._design * series.weights[:, None]
        # The inverse is the coefficients' covariance, which the errors and the gains need whole.
        self._inverse = np.linalg.inv(self._weighted @ self._design.mT + np.diag(prior))
        self._coefficients = np.matvec(self._inverse, np.matvec(self._weighted, series.values))
        self.residuals = series.values - np.vecmat(self._coefficients, self._design)
        self.squares = np.sum(series.weights * self.residuals**2, axis=1)
        of_shapes = np.sum(1 - np.diagonal(self._inverse, axis1=1, axis2=2)[:, first_shape:], axis=1)
        self._measure_noise(len(season) + _PARAMETERS[terms.kinds].sum(axis=1) + of_shapes)

    def _measure_noise(self, parameters: Floats) -> None:
        weights = self.series.weights
        starts = np.arange(0, weights.shape[1], np.clip(weights.any(axis=0).sum() // _BLOCKS, 1, 4))
        totals = np.add.reduceat(weights, starts, axis=1)
        means = np.add.reduceat(weights * self.residuals, starts, axis=1) / np.sqrt(np.maximum(totals, 1e-30))
        count, neighbours = (totals > 0).sum(axis=1), (totals[:, 1:] * totals[:, :-1] > 0).sum(axis=1)
        square, left = np.maximum(np.sum(means**2, axis=1), 1e-30), np.maximum(count - parameters, 1)
        lagged = np.sum(means[:, 1:] * means[:, :-1], axis=1) / square * count / np.maximum(neighbours + 1, 1)
        # Each parameter takes a part of the slow noise with it, which makes the residuals look less correlated.
        self.correlation = np.clip(
            lagged + (parameters + (parameters + 2) * lagged) / np.maximum(count, 1), 0, _MOST_CORRELATION
        )
        self.noise = square / left * (1 + self.correlation) / (1 - self.correlation)  # variance, at a weight of 1
        self.freedom = np.maximum(left / (1 + 2 / (1 - self.correlation**2)), 1)  # the correlation is uncertain too

    @property
    def sizes(self) -> Floats:
        """(series, slot): a step, or a slope by the year."""
        return self._by_slot(self._coefficients, 0.0)

    @cached_property
    def errors(self) -> Floats:
        """Larger for a term that rests on a noisy part of the record."""
        count, weights = len(self._slots), self.series.weights
        influence = (self._inverse[:, :count] @ self._design) ** 2 * weights[:, None]
        usual = self.squares / np.maximum((weights > 0).sum(axis=1), 1)
        local = np.matvec(influence, weights * self.residuals**2) / np.maximum(
            influence.sum(axis=2) * usual[:, None], 1e-300
        )
        variances = np.abs(np.diagonal(self._inverse, axis1=1, axis2=2))[:, :count] * self.noise[:, None]
        return self._by_slot(np.sqrt(variances * np.maximum(local, 1)), np.inf)

    @property
    def p_values(self) -> Floats:
        """They allow for the search for dates."""
        kinds, ratios = self.terms.kinds, np.abs(self.sizes) / self.errors
        bins = np.maximum((self.series.weights > 0).sum(axis=1, keepdims=True), 3)
        tries = np.select([kinds == STEP, kinds == RAMP], [np.clip(ratios**2 * np.log(bins), 1, bins), RAMP_TRIES], 1)
        tries = np.where(kinds == TREND, 1, tries.prod(axis=1, keepdims=True))  # two terms can fit noise between them
        return np.asarray(np.minimum(2 * stdtr(self.freedom[:, None], -ratios) * tries, 1))

    def gains(self) -> tuple[Floats, Floats]:
        """(series, time): how far the squares would fall with a step there, and with a ramp from there."""
        years, weights = self.series.years, self.series.weights

        def from_here(values: Floats) -> Floats:
            return np.asarray(np.cumsum(values[..., ::-1], axis=-1)[..., ::-1])

        def ramped(values: Floats) -> Floats:
            return from_here(values * years) - years * from_here(values)

        def gain(with_residuals: Floats, with_design: Floats, own: Floats) -> Floats:
            new = own - np.sum(self._inverse @ with_design * with_design, axis=1)
            return np.asarray(with_residuals**2 / np.where(new > 1e-6 * own + 1e-9, new, np.inf))

        left = weights * self.residuals
        return (
            gain(from_here(left), from_here(self._weighted), from_here(weights)),
            gain(ramped(left), ramped(self._weighted), ramped(weights * years) - years * ramped(weights)),
        )

    def _by_slot(self, by_column: Floats, otherwise: float) -> Floats:
        result = np.full(self.terms.kinds.shape, otherwise)
        result[:, self._slots] = by_column[:, : len(self._slots)]
        return np.where(self.terms.kinds == NONE, otherwise, result)
