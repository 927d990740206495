"""Stretches of time within a span, since one day of all an instrument's data is too much to hold at once."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from math import ceil

import pandas as pd

from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from .ranges import footprint_cuts

_MINUTE = "%Y%m%dT%H%M"  # with which the ids of footprints and of profiles begin


@dataclass(frozen=True)
class Stretch:
    """Whole minutes, from the start up to but not including the end."""

    start: datetime
    end: datetime

    @classmethod
    def of(cls, span: Span) -> "Stretch":
        return cls(datetime.combine(span.first, time()), datetime.combine(span.last, time()) + timedelta(days=1))

    @property
    def first_id(self) -> str:
        return self.start.strftime(_MINUTE)

    @property
    def end_id(self) -> str:
        return self.end.strftime(_MINUTE)

    def widened(self, minutes: float) -> "Stretch":
        """By one more, since an id has the time at which its scan line began."""
        margin = timedelta(minutes=ceil(minutes) + 1)
        return Stretch(self.start - margin, self.end + margin)

    def overlaps(self, other: "Stretch") -> bool:
        return self.start < other.end and other.start < self.end

    def holds(self, ids: "pd.Series[str]") -> "pd.Series[bool]":
        return ids.astype("str").between(self.first_id, self.end_id, inclusive="left")


def stretches_of(snapshot: Snapshot, span: Span) -> list[Stretch]:
    """They cover the span, and each has few enough footprints."""
    whole = Stretch.of(span)
    cuts = [datetime.strptime(cut, _MINUTE) for cut in footprint_cuts(snapshot, span)]
    return [Stretch(start, end) for start, end in pairwise([whole.start, *cuts, whole.end])]
