"""Gives a footprint of an instrument's file one id, however each file rounds its time."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ..sql.snapshot import Snapshot
from .footprints import LINE_TIME, LINE_TIME_LENGTH, PIXEL_DIGITS, WITH_SHORT_LINES, is_from_instrument
from .leap_seconds import AFTER_LEAP_SECONDS

_OTHER_ROUNDINGS_S = (-1, 1, -2, 2)  # lines are 8 s apart
# At one scan position short lines are 8/3 s apart, which is at least 2 s whether files round times or cut them off.
_OTHER_ROUNDINGS_OF_SHORT_LINES_S = (-1, 1)
_AROUND_A_LEAP = np.timedelta64(3, "s")  # where a leap second brings two short lines closer than that
_SHORT_LINES = tuple(f"{instrument.name}-" for instrument in WITH_SHORT_LINES)
_STORED_PIXELS = """
SELECT left(fov_id, -$digits) AS label, list(right(fov_id, $digits)::INTEGER) FILTER (instrument IN $short) AS pixels
FROM {source} WHERE fov_id BETWEEN $day AND $next AND regexp_matches(fov_id, '-[A-Z]?[0-9]{{3}}$') GROUP BY label
"""


class ScanLines:
    """An id is a label, which begins with a time, and then the number of the pixel."""

    def __init__(self, snapshot: Snapshot, before_reading: Callable[[], None] = lambda: None) -> None:
        self._snapshot = snapshot
        self._before_reading = before_reading
        self._by_day: dict[str, dict[str, int]] = {}

    def relabelled(self, footprints: pd.DataFrame) -> dict[str, str]:
        """The ids that must change, since the archive knows them or their line by a neighbouring second."""
        pixels_by_label = defaultdict(list)
        for fov_id in footprints["fov_id"][is_from_instrument(footprints)].tolist():
            pixels_by_label[fov_id[:-PIXEL_DIGITS]].append(fov_id[-PIXEL_DIGITS:])
        changes: dict[str, str] = {}
        for label, pixels in sorted(pixels_by_label.items()):
            if label.startswith(_SHORT_LINES, LINE_TIME_LENGTH):
                settled = self._labels_of_pixels(label, pixels)
            else:
                settled = [self._label_of_line(label)] * len(pixels)
            changes |= {label + pixel: new + pixel for pixel, new in zip(pixels, settled, strict=True) if new != label}
        return changes

    def _label_of_line(self, label: str) -> str:
        for other in (label, *_shifted(label, _OTHER_ROUNDINGS_S)):
            if other in self._known(other):
                return other
        self._known(label)[label] = 0
        return label

    def _labels_of_pixels(self, label: str, pixels: list[str]) -> list[str]:
        is_near_a_leap = (np.abs(AFTER_LEAP_SECONDS - np.datetime64(_time_of(label))) <= _AROUND_A_LEAP).any()
        candidates = [label] if is_near_a_leap else [label, *_shifted(label, _OTHER_ROUNDINGS_OF_SHORT_LINES_S)]
        taken = {other: self._known(other).get(other, 0) for other in candidates}
        settled = [next((other for other in candidates if taken[other] >> int(pixel) & 1), label) for pixel in pixels]
        own = (int(pixel) for pixel, new in zip(pixels, settled, strict=True) if new == label)
        self._known(label)[label] = taken[label] | _as_bits(own)
        return settled

    def _known(self, label: str) -> dict[str, int]:
        """The labels of that day. Those of short lines come with a bit for each pixel that has them."""
        day = label[:8]
        if day not in self._by_day:
            self._before_reading()
            stored = self._snapshot.arrow(
                _STORED_PIXELS.format(source=self._snapshot.between("footprints", day, f"{day}U")),
                digits=PIXEL_DIGITS,
                short=[instrument.name for instrument in WITH_SHORT_LINES],
                day=day,
                next=f"{day}U",
            )
            self._by_day[day] = {row["label"]: _as_bits(row["pixels"] or ()) for row in stored.to_pylist()}
        return self._by_day[day]


def _time_of(label: str) -> datetime:
    return datetime.strptime(label[:LINE_TIME_LENGTH], LINE_TIME)


def _shifted(label: str, shifts_s: Iterable[int]) -> list[str]:
    time, rest = _time_of(label), label[LINE_TIME_LENGTH:]
    return [(time + timedelta(seconds=shift_s)).strftime(LINE_TIME) + rest for shift_s in shifts_s]


def _as_bits(pixels: Iterable[int]) -> int:
    return sum(1 << pixel for pixel in set(pixels))
