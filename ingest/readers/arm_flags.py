"""ARM's own quality flags: each variable qc_NAME packs the tests that NAME failed into bits."""

import re
from dataclasses import dataclass

import numpy as np

from ...engine.physics.arrays import Booleans, Floats
from . import netcdf
from .netcdf import attribute

_BAD = ("bad", "incorrect")
# Older files describe these four in prose, and assess none.
_STANDARD_TESTS = {
    1: ("bad", "missing"),
    2: ("bad", "valid_min"),
    4: ("bad", "valid_max"),
    8: ("suspect", "valid_delta"),
}
_UNDER_THE_LIMIT = re.compile(r"valid_min|fail_min")
_TROPOPAUSE_HPA = (50.0, 130.0)
_TROPOPAUSE_K = (173.0, 183.2)  # up to ARM's limit of -90 °C


@dataclass(frozen=True)
class Flags:
    bad: Booleans
    suspect: Booleans
    only_too_low: Booleans  # bad for no reason but being under the variable's valid range


def flags_of(file: netcdf.Dataset, name: str) -> Flags:
    """Of the variable `name` in `file`, by level. A bit that the file does not explain counts as bad."""
    bits = np.zeros(file["pres"].shape, np.int64)
    tests: dict[int, tuple[str, str]] = {}
    if f"qc_{name}" in file.variables:
        variable = file[f"qc_{name}"]
        bits = np.nan_to_num(netcdf.numbers(variable)).clip(0, 2**53).astype(np.int64)
        tests = _tests(file, variable)
    mild = sum(mask for mask, (assessment, _) in tests.items() if assessment not in _BAD)
    too_low = sum(mask for mask, (_, meaning) in tests.items() if _UNDER_THE_LIMIT.search(meaning))
    bad = bits & ~mild != 0
    return Flags(bad, (bits != 0) & ~bad, bad & (bits & ~(mild | too_low) == 0))


def _tests(file: netcdf.Dataset, variable: netcdf.Variable) -> dict[int, tuple[str, str]]:
    """By its mask, the assessment and the meaning of each."""
    if {"flag_masks", "flag_assessments"} <= set(variable.ncattrs()):  # as ARM's toolkit saves them
        masks = np.ravel(variable.flag_masks).tolist()
        assessments, meanings = (_words(variable, name) for name in ("flag_assessments", "flag_meanings"))
        meanings += [""] * len(masks)
        return {
            int(mask): (assessment, meaning)
            for mask, assessment, meaning in zip(masks, assessments, meanings, strict=False)
        }
    for holder, prefix in ((variable, "bit"), (file, "qc_bit")):
        assessments_by_bit = {bit: attribute(holder, f"{prefix}_{bit + 1}_assessment") for bit in range(32)}
        found = {
            1 << bit: (assessment.lower(), attribute(holder, f"{prefix}_{bit + 1}_description") or "")
            for bit, assessment in assessments_by_bit.items()
            if assessment
        }
        if found:
            return found
    return _STANDARD_TESTS


def _words(variable: netcdf.Variable, name: str) -> list[str]:
    given = variable.getncattr(name) if name in variable.ncattrs() else []
    return [str(each).lower() for each in (given.split() if isinstance(given, str) else given)]


def is_cold_tropopause(pressure_hpa: Floats, temperature_k: Floats) -> Booleans:
    """Real air that is under ARM's valid range. To leave it out would make the tropical tropopause too warm."""
    is_high = (pressure_hpa > _TROPOPAUSE_HPA[0]) & (pressure_hpa < _TROPOPAUSE_HPA[1])
    return is_high & (temperature_k > _TROPOPAUSE_K[0]) & (temperature_k < _TROPOPAUSE_K[1])
