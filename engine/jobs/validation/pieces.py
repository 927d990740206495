"""A validation's pairs, cut for the workers."""

import hashlib
from math import ceil

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...physics.arrays import Booleans, Integers
from .recipe import ValidationRecipe

_PAIRS_IN_A_PIECE = 2500
_PAIRS_IN_A_PIECE_WITH_SONDES = 1000
_ORDER = ("day", "overpass", "time", "test_profile_id", "reference_profile_id", "fov_id")


def in_order(pairs: pa.Table, is_chosen: Booleans | None = None) -> Integers:
    """The places of the pairs, by day and overpass."""
    order = np.asarray(pc.sort_indices(pairs, [(name, "ascending") for name in _ORDER]), int)
    return order if is_chosen is None else order[is_chosen[order]]


def pieces_of_pairs(recipe: ValidationRecipe, pairs: pa.Table, order: Integers) -> list[pa.Table]:
    """Of those that `in_order` gave. The cuts depend on the pairs alone, and never on the workers."""
    if not len(order):
        return []
    days, overpasses = (pairs[name].take(order) for name in ("day", "overpass"))
    most = _PAIRS_IN_A_PIECE_WITH_SONDES if recipe.has_sondes else _PAIRS_IN_A_PIECE
    return [pairs.take(places) for places in np.split(order, _cuts(days, overpasses, most))]


def _cuts(days: pa.ChunkedArray, overpasses: pa.ChunkedArray, most: int) -> list[int]:
    """Between pieces of about equal size. Only a day of over `most` pairs is cut, and then between its overpasses."""
    day_starts = _starts(days)
    day_sizes = np.diff(day_starts, append=len(days))
    overpass_starts = _starts(overpasses)
    is_in_a_large_day = day_sizes[np.searchsorted(day_starts, overpass_starts, "right") - 1] > most
    allowed = np.union1d(np.r_[day_starts, len(days)], overpass_starts[is_in_a_large_day])
    count = 1 if len(days) <= most else 2 * ceil(len(days) / most / 2)  # even, so that two cores end together
    wanted = np.linspace(0, len(days), count + 1)
    nearest = np.interp(wanted, allowed, np.arange(len(allowed))).round().astype(int)
    return list(np.unique(allowed[nearest])[1:-1].tolist())


def _starts(values: pa.ChunkedArray) -> Integers:
    """Of each run of equal values."""
    return np.flatnonzero(np.r_[True, np.asarray(pc.not_equal(values[1:], values[:-1]), bool)])


def checksum_of(pairs: pa.Table) -> str:
    content = pa.BufferOutputStream()
    csv.write_csv(pairs, content)
    return hashlib.sha256(content.getvalue()).hexdigest()
