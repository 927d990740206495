"""What a fetch is asked for, and what each source's part of it works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime

from ...progress import Progress
from ...sql import Archive
from .outcomes import SourceOutcome

Announce = Callable[[str], None]


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


@dataclass(frozen=True)
class Order:
    archive: Archive
    sites: tuple[str, ...]
    first_day: date
    last_day: date
    asked_at: datetime
    dry_run: bool
    keep_files: bool
    finalises_older_days: bool  # ERA5T from before the first day is replaced too
    progress: Progress
    announce: Announce

    @property
    def days_in_words(self) -> str:
        return f"from {self.first_day} to {self.last_day}"


class Meter:
    """Announces a source's download, and then reports its files and bytes as they come."""

    def __init__(self, order: Order, outcome: SourceOutcome) -> None:
        self._progress = order.progress
        self._outcome = outcome
        self._files_done = 0
        self._bytes_done = 0
        if outcome.wanted:
            order.announce(f"{outcome.source}: downloading {outcome.wanted_in_words}.")
            self._show()

    def arrived(self, size_bytes: int) -> None:
        """So much of the present file is here."""
        total_mb = math.ceil(self._outcome.wanted_bytes / 1e6)
        done_mb = math.ceil((self._bytes_done + size_bytes) / 1e6)
        self._progress(f"{self._outcome.source}, MB", done_mb, max(total_mb, done_mb))

    def next_file(self) -> None:
        self._bytes_done += self._outcome.wanted[self._files_done].size_bytes or 0
        self._files_done += 1
        self._show()

    def _show(self) -> None:
        self._progress(f"{self._outcome.source}, files", self._files_done, len(self._outcome.wanted))
        self.arrived(0)
