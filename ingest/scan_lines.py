"""Gives a scan line one label, however each file rounds its time."""

from datetime import datetime, timedelta

import pandas as pd

from ..sql.snapshot import Snapshot
from .footprints import LINE_LABEL_LENGTH, LINE_TIME, is_from_instrument

_OTHER_ROUNDINGS_S = (0, -1, 1, -2, 2)  # lines are 8 s apart


class ScanLines:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._by_day: dict[str, set[str]] = {}

    def relabelled(self, footprints: pd.DataFrame) -> dict[str, str]:
        """The ids that must change, since the archive knows their line by a neighbouring second."""
        ids = footprints["fov_id"][is_from_instrument(footprints)].tolist()
        labels = {line: self._label(line) for line in sorted({fov_id[:LINE_LABEL_LENGTH] for fov_id in ids})}
        settled = {fov_id: labels[fov_id[:LINE_LABEL_LENGTH]] + fov_id[LINE_LABEL_LENGTH:] for fov_id in ids}
        return {old: new for old, new in settled.items() if old != new}

    def _label(self, line: str) -> str:
        start = datetime.strptime(line[:-1], LINE_TIME)
        for shift_s in _OTHER_ROUNDINGS_S:
            label = (start + timedelta(seconds=shift_s)).strftime(LINE_TIME) + line[-1]
            if label in self._known(label[:8]):
                return label
        self._known(line[:8]).add(line)
        return line

    def _known(self, day: str) -> set[str]:
        if day not in self._by_day:
            source = self._snapshot.between("footprints", day, f"{day}U")
            self._by_day[day] = set(
                self._snapshot.column(
                    f"SELECT DISTINCT left(fov_id, $length) FROM {source} WHERE fov_id BETWEEN $day AND $next",
                    length=LINE_LABEL_LENGTH,
                    day=day,
                    next=f"{day}U",
                )
            )
        return self._by_day[day]
