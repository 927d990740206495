"""Statistics of a stream of vectors, in memory that does not grow with their number."""

import numpy as np
from scipy.linalg.blas import dsyrk

from .arrays import Floats, Integers

_ROWS_AT_ONCE = 256


def counts_and_means(rows: Floats) -> tuple[Integers, Floats]:
    """Of each column, passing over NaN. The mean of none is NaN."""
    count = np.full(rows.shape[1], len(rows))
    total = rows.sum(axis=0, dtype=float)
    incomplete = np.flatnonzero(~np.isfinite(total))
    known = np.isfinite(rows[:, incomplete])
    count[incomplete] = known.sum(axis=0)
    total[incomplete] = np.where(known, rows[:, incomplete], 0).sum(axis=0, dtype=float)
    return count, total / np.where(count, count, np.nan)


def squares_about(rows: Floats, mean: Floats) -> Floats:
    """Of each column, the sum of the squared differences from its mean, passing over NaN."""
    apart = rows - mean
    apart[~np.isfinite(apart)] = 0
    return np.asarray(np.einsum("rc,rc->c", apart, apart))


class Moments:
    """Count, mean and deviation of each element, passing over NaN (Welford 1962)."""

    def __init__(self, size: int) -> None:
        self.count = np.zeros(size, int)
        self._mean, self._squares = np.zeros(size), np.zeros(size)

    def add(self, values: Floats) -> Floats:
        """Returns what was new in them. The outer products of these add up to the scatter about the final mean.

        It is NaN for a missing value and for an element's first, so their count is the degrees of freedom.
        """
        known = np.isfinite(values)
        self.count += known
        before = np.where(known, values - self._mean, 0)
        self._mean += before / np.maximum(self.count, 1)
        new = before * np.sqrt(1 - 1 / np.maximum(self.count, 1))
        self._squares += new**2
        return np.where(known & (self.count > 1), new, np.nan)

    def add_rows(self, rows: Floats) -> None:
        """Many vectors at once (Chan et al. 1979)."""
        count, mean = counts_and_means(rows)
        apart = np.where(count, mean - self._mean, 0)
        share = count / np.maximum(self.count + count, 1)
        self._squares += squares_about(rows, mean) + apart**2 * self.count * share
        self._mean += apart * share
        self.count += count

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan)))


class Scatter:
    """The mean outer product. Missing values weaken an element's correlations, and leave its variance right."""

    def __init__(self, size: int) -> None:
        self.count = np.zeros(size, int)
        self._upper = np.zeros((size, size), order="F")
        self._waiting: list[Floats] = []

    def add(self, values: Floats) -> None:
        self.count += np.isfinite(values)
        self._waiting.append(np.nan_to_num(values))
        if len(self._waiting) == _ROWS_AT_ONCE:
            self._flush()

    def mean(self) -> Floats:
        self._flush()
        scale = 1 / np.sqrt(np.maximum(self.count, 1))
        mean = self._upper + self._upper.T
        mean[np.diag_indices_from(mean)] /= 2
        mean *= scale
        mean *= scale[:, None]
        return mean

    def _flush(self) -> None:
        if self._waiting:
            self._upper = dsyrk(1.0, np.array(self._waiting).T, beta=1.0, c=self._upper, overwrite_c=True)
            self._waiting = []
