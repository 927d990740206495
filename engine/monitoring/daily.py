"""Days that stand out: outliers, gaps, and days with few cases."""

from collections.abc import Iterator

import numpy as np

from ..physics.arrays import Booleans, Floats, Integers

RECENT_DAYS = 20
OUTLYING = 7.0  # deviations
_FEWEST_RECENT = 10
_RARE = 0.001
_FEW, _FEW_DEVIATIONS = 0.67, 4.5


def day_weights(overpasses: Floats) -> Floats:
    """The overpasses of a day share some of their errors, so many count as three."""
    return np.asarray(3 * overpasses / (overpasses + 2))


def _recent_mean(values: Floats, usable: Booleans) -> Floats:
    """Of the last days that had data."""
    sums = [np.cumsum(each, axis=0, dtype=float) for each in (np.where(usable, values, 0), usable)]
    shifted = [np.pad(each, ((RECENT_DAYS + 1, 0), (0, 0))) for each in sums]
    total, count = (each[RECENT_DAYS:-1] - each[: -RECENT_DAYS - 1] for each in shifted)
    return np.asarray(total / np.where(count >= _FEWEST_RECENT, count, np.nan))


def departures_from_recent(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """(day, series): each value less the mean of recent days without their extremes, and that in deviations.

    The deviation is the recent one or the usual one, whichever is larger.
    """
    usable = np.isfinite(values)
    for _ in range(2):
        departures = values - _recent_mean(values, usable)
        scaled = np.abs(departures) * np.sqrt(weights)
        count = np.isfinite(scaled).sum(axis=0)
        tails = np.take_along_axis(
            np.sort(scaled, axis=0), np.maximum(count * [[0.9], [0.99]] - [[0], [2]], 0).astype(int), 0
        )
        usual = np.max(tails / [[1.645], [2.576]], axis=0)  # real differences have longer tails than a Gaussian
        usable = np.isfinite(values) & ~(scaled > OUTLYING * usual)
    recent = np.sqrt(np.maximum(_recent_mean(scaled**2, usable & np.isfinite(scaled)), 0))
    deviation = np.where(count >= 2 * RECENT_DAYS, np.maximum(np.fmax(recent, usual), 1e-30), np.nan)
    return departures, np.asarray(scaled / deviation)


def chance_of(deviations: Floats, usual: Floats) -> Floats:
    """Of days that stand out so far, if the tail of all days' deviations in `usual` goes on as a power law."""
    if len(usual) < 100:
        return np.zeros(len(deviations))
    rare = max(0.002, 5 / len(usual))
    often_seen, seldom_seen = np.maximum(np.quantile(usual, [1 - 10 * rare, 1 - rare]), 1e-30)
    power = np.log(10) / max(np.log(seldom_seen / often_seen), 1e-3)
    return np.asarray(rare * np.minimum(seldom_seen / deviations, 1) ** power)


def runs_of(flagged: Booleans) -> Iterator[Integers]:
    """The indices of each unbroken run."""
    indices = np.flatnonzero(flagged)
    return iter(np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1) if len(indices) else ())


def gaps(day: Integers, newest_day: int) -> list[tuple[int, int]]:
    """The first and last of each run of empty days that the usual sampling would hardly leave."""
    if len(day) < RECENT_DAYS:
        return []
    spacings = np.diff(np.r_[day, newest_day])
    usual = np.quantile(spacings[:-1], 0.95, method="higher")
    empty_share = 1 - 1 / np.minimum(spacings[:-1], usual).mean()
    if usual > 1:
        # Visits that are nearly evenly spaced leave shorter gaps than chance would.
        longest = min(np.log(_RARE / len(day)) / np.log(empty_share), 4 * usual - 3)
    else:
        other_breaks = np.count_nonzero(spacings > 1) - 1  # a gap is no reason to expect itself
        longest = 1 + int(np.digitize(other_breaks / len(day), (0.01, 0.02)))
    return [
        (int(day[index]) + 1, int(day[index] + spacings[index]) - 1) for index in np.flatnonzero(spacings > longest)
    ]


def has_few_cases(counts: Floats) -> Booleans:
    """Under two thirds of the recent mean, where counts seldom vary so much."""
    departures, deviations = (each[:, 0] for each in departures_from_recent(counts[:, None], np.ones((1, 1))))
    recent = counts - departures
    return np.asarray(
        (counts < _FEW * recent) & (deviations > _FEW_DEVIATIONS) & (-departures > 2 * np.sqrt(np.abs(recent)))
    )
