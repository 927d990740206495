"""Principal axes, and roots of covariances."""

import numpy as np
from scipy.linalg import eigh

from .arrays import Floats

_SPARE_AXES, _POWER_STEPS = 20, 2


def principal_axes(covariance: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """Variances from the largest down, and their axes as columns."""
    size = len(covariance)
    variances, axes = eigh(covariance, subset_by_index=None if count is None else (size - min(count, size), size - 1))
    return np.maximum(variances[::-1], 0), _signed(axes[:, ::-1])


def leading_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for the rows' mean square, without forming it (Halko et al. 2011)."""
    width = min(count + _SPARE_AXES, *rows.shape)
    span = np.random.default_rng(0).standard_normal((len(rows), width)).astype(rows.dtype)
    for _ in range(_POWER_STEPS):
        span = np.linalg.qr(rows @ np.linalg.qr(rows.T @ span)[0])[0]
    axes, sizes, _ = np.linalg.svd((rows.T @ span).astype(float), full_matrices=False)
    return sizes[:count] ** 2 / len(rows), _signed(axes[:, :count])


def root_of(covariance: Floats) -> Floats:
    """R with R Rᵀ the covariance, less any negative part. It does not depend on how ties among axes fall."""
    variances, axes = principal_axes(covariance)
    return np.asarray(axes * np.sqrt(variances) @ axes.T)


def _signed(axes: Floats) -> Floats:
    """So that they are the same on every machine."""
    return np.asarray(axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))
