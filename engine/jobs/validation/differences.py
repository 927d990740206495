"""Test minus reference for a batch of pairs, with and without the test's averaging kernel."""

from typing import Any

import numpy as np
import pandas as pd

from ...physics.arrays import Floats
from ...validation.comparison import Columns
from ...validation.differences import VARIABLES, Levels
from .kernels import KernelOf, RetrievalKernels
from .sonde_series import levels_of

_SAMPLED_AT_ONCE = 128  # pairs, whose slices then stay in the cache


def differences_of(
    pairs: pd.DataFrame,
    tests: dict[str, dict[str, Any]],
    references: dict[str, dict[str, Any]],
    kernel_of: KernelOf,
    columns: Columns,
) -> Floats:
    """(as it is or smoothed, difference or reference, pair, variable, column)."""
    test_ids = pairs["test_profile_id"].tolist()
    test_levels = [levels_of(tests[key]) for key in test_ids]
    reference_of_pair, reference_ids = pd.factorize(pairs["reference_profile_id"])
    reference_levels = [levels_of(references[key]) for key in reference_ids.tolist()]
    sampled_references = columns.sampled(reference_levels)
    good_down_to_hpa = pairs["good_down_to_hpa"].to_numpy(float)
    compared = np.full((2, 2, len(pairs), len(VARIABLES), len(columns.pressure_hpa)), np.nan)
    for start in range(0, len(pairs), _SAMPLED_AT_ONCE):
        some = slice(start, start + _SAMPLED_AT_ONCE)
        test = columns.sampled(test_levels[some])
        np.copyto(test, np.nan, where=columns.sampled_hpa > good_down_to_hpa[some, None, None])
        reference = sampled_references[reference_of_pair[some]]
        compared[0, :, some] = columns.compared(test, reference)
        own_references = [reference_levels[index] for index in reference_of_pair[some]]
        smoothed = _smoothed(kernel_of, test_ids[some], own_references, test_levels[some], columns)
        if smoothed is not None:
            smoothed[np.isnan(reference)] = np.nan
            compared[1, :, some] = columns.compared(test, smoothed)
    return compared


def _smoothed(
    kernel_of: KernelOf, test_ids: list[str], references: list[Levels], tests: list[Levels], columns: Columns
) -> Floats | None:
    """The references as the tests would have seen them, sampled. None if no test has a kernel."""
    sampled = np.full((len(test_ids), len(VARIABLES), len(columns.sampled_hpa)), np.nan)
    if isinstance(kernel_of, RetrievalKernels):
        for rows, stack in kernel_of.stacks(test_ids):
            seen = stack.smoothed([references[row] for row in rows], [tests[row] for row in rows])
            sampled[rows] = seen.at_pressures(columns.sampled_hpa)
        return sampled
    by_row = {
        row: kernel.smoothed(references[row], tests[row])
        for row, kernel in enumerate(map(kernel_of, test_ids))
        if kernel
    }
    if not by_row:
        return None
    sampled[list(by_row)] = columns.sampled(list(by_row.values()))
    return sampled
