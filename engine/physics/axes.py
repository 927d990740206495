"""Principal axes, and roots of covariances."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import ThreadpoolController

from .arrays import Floats

_SPARE_AXES, _POWER_STEPS = 20, 2
_FEWEST_COLUMNS_FOR_THREADS = 1500
_thread_pools = cache(ThreadpoolController)


def _threads_for(columns: int) -> AbstractContextManager[Any]:
    """A narrow matrix is factored in many short steps. On a busy machine, threads wait for each other at every one."""
    return _thread_pools().limit(limits=1) if columns < _FEWEST_COLUMNS_FOR_THREADS else nullcontext()


def principal_axes(covariance: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """Variances from the largest down, and their axes as columns."""
    size = len(covariance)
    wanted = None if count is None else (size - min(count, size), size - 1)
    with _threads_for(size):
        variances, axes = eigh(covariance, subset_by_index=wanted)
    return np.maximum(variances[::-1], 0), _signed(axes[:, ::-1])


def leading_axes(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The same for the rows' mean square, without forming it (Halko et al. 2011)."""
    width = min(count + _SPARE_AXES, *rows.shape)
    span = np.random.default_rng(0).standard_normal((len(rows), width)).astype(rows.dtype)
    for _ in range(_POWER_STEPS):
        span = _orthonormal(rows @ _orthonormal(rows.T @ span))
    spanned = (rows.T @ span).astype(float)
    with _threads_for(width):
        axes, sizes, _ = np.linalg.svd(spanned, full_matrices=False)
    return sizes[:count] ** 2 / len(rows), _signed(axes[:, :count])


def _orthonormal(columns: Floats) -> Floats:
    with _threads_for(columns.shape[1]):
        return np.linalg.qr(columns)[0]


def root_of(covariance: Floats) -> Floats:
    """R with R Rᵀ the covariance, less any negative part. It does not depend on how ties among axes fall."""
    variances, axes = principal_axes(covariance)
    return np.asarray(axes * np.sqrt(variances) @ axes.T)


def _signed(axes: Floats) -> Floats:
    """So that they are the same on every machine."""
    return np.asarray(axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))
