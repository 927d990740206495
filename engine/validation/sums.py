"""Sums of differences that add up over overpasses, days and sites. The macro `sums_of_an_overpass` is the twin."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from ..physics.arrays import Booleans, Floats, Integers

_POWERS = {"squares": 2, "cubes": 3, "fourths": 4, "fifths": 5}
_OFTEN_ZERO = ("tested", "agreeing", "consistent")


class GroupSums:
    """The pairs can be added some at a time, and one pair can count in several groups."""

    def __init__(self, pair: Integers, group: Integers, overpass: Integers, simulated: Booleans) -> None:
        """`pair` and `group` say which counts in which. `overpass` and `simulated` are by pair."""
        # An overpass that reaches several groups counts in each.
        overpasses = overpass.max() + 1
        in_groups, own_overpass = np.unique(group * overpasses + overpass[pair], return_inverse=True)
        self._pairs_to_groups = _adder(group, pair, len(overpass))
        self._pairs_to_overpasses = _adder(own_overpass, pair, len(overpass))
        self._overpasses_to_groups = _adder(in_groups // overpasses, np.arange(len(in_groups)), len(in_groups))
        self._simulated = simulated
        self._by_group: dict[str, Floats] = {}
        self._by_overpass: dict[str, Floats] = {}

    @property
    def is_empty(self) -> bool:
        return not self._by_overpass

    def add(self, pairs: slice, difference: Floats, reference: Floats, uncertainty: Floats | None = None) -> None:
        """The arrays are (pair, element), with NaN where there is no difference."""
        is_known = np.isfinite(difference)
        known = is_known.astype(float)
        difference = np.where(is_known, difference, 0)
        reference = np.where(is_known, reference, 0)
        to_overpasses = self._pairs_to_overpasses[:, pairs]
        for name, values in (("n", known), ("total", difference)):
            self._by_overpass[name] = self._by_overpass.get(name, 0) + to_overpasses @ values
        to_groups = self._pairs_to_groups[:, pairs]
        terms = chain(
            [("simulated", known * self._simulated[pairs, None])],
            _moments(difference, reference),
            _tests(is_known, difference, uncertainty),
        )
        for name, values in terms:
            self._by_group[name] = self._by_group.get(name, 0) + to_groups @ values

    def finished(self) -> dict[str, Floats]:
        """(group, element), named as the columns of `validation_days`. `simulated` is a count."""
        count = self._by_overpass["n"]
        total = self._by_overpass["total"]
        terms = {"n": count, "total": total, "overpasses": np.sign(count)}
        terms |= {"overpass_squares": total * total, "overpass_products": total * count}
        terms |= {f"overpass_count_{name}": count**power for name, power in _POWERS.items()}
        sums = {name: self._overpasses_to_groups @ values for name, values in terms.items()}
        return sums | dict.fromkeys(_OFTEN_ZERO, 0 * sums["n"]) | self._by_group


def _adder(group: Integers, row: Integers, rows: int) -> csr_array:
    """Times an array of so many rows, it adds up those of each group, in their order."""
    return csr_array((np.ones(len(group)), (group, row)), shape=(group.max() + 1, rows))


def _moments(difference: Floats, reference: Floats) -> Iterator[tuple[str, Floats]]:
    yield "squares", difference * difference
    yield "reference_total", reference
    yield "reference_squares", reference * reference
    yield "reference_products", difference * reference
    is_positive = reference > 0
    relative = difference / np.where(is_positive, reference, np.inf)
    yield "relative_n", is_positive.astype(float)
    yield "relative_total", relative
    yield "relative_squares", relative * relative


def _tests(is_known: Booleans, difference: Floats, uncertainty: Floats | None) -> Iterator[tuple[str, Floats]]:
    """Of Immler et al. (2010)."""
    if uncertainty is None:
        return
    is_tested = is_known & np.isfinite(uncertainty)
    if is_tested.any():
        yield "tested", is_tested.astype(float)
        yield "agreeing", (is_tested & (np.abs(difference) < 2 * uncertainty)).astype(float)
        yield "consistent", (is_tested & (np.abs(difference) < uncertainty)).astype(float)
