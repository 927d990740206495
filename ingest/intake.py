"""Takes one file after another into a transaction, and keeps the record of each."""

import json
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..progress import Progress
from ..sql.versions import checksum
from ..sql.writing.parts import Part
from ..sql.writing.transaction import Transaction
from .gridded.columns import sample_columns
from .gridded.remembering import FieldRegister
from .keeping import Selection
from .outcomes import FileOutcome, IngestSummary
from .reading import ONE_READER, FilesRead, InputFile, files_in
from .records import ArrayRows, Content, GridFields, Products, Profiles, ReadOptions, Spectra, Stations
from .sondes.ascents import update_ascents
from .store import Store
from .supersession import supersessions_of_run
from .unpacking import Item, printable

_MOST_PROBLEMS_KEPT = 100
_MENDED_AT_ONCE = 300_000  # rows
_FILES_WITH_ROWS = "SELECT DISTINCT file_id FROM stored.source_files WHERE status IN ('read', 'partly read')"
_PLACES_READ = "SELECT path, coalesce(member, '') FROM stored.source_files WHERE status IN ('read', 'partly read')"
_UNMATCHED_CALCULATIONS = """
SELECT count(*) FROM calculations
WHERE file_id IN (SELECT file_id FROM stored.source_files WHERE run_id = $run)
  AND (fov_id NOT IN (SELECT fov_id FROM stored.footprints)
       OR profile_id NOT IN (SELECT profile_id FROM stored.profiles))
"""
_CALCULATIONS_FOR_ANOTHER_INSTRUMENT = """
SELECT count(*) FROM stored.calculations c JOIN footprints f USING (fov_id)
WHERE coalesce(c.instrument, 'iasi') <> f.instrument AND c.id NOT IN (SELECT id FROM stored.superseded)
"""
_UNMATCHED_KERNELS = """
SELECT count(*) FROM stored.product_kernels
WHERE file_id IN (SELECT file_id FROM stored.source_files WHERE run_id = $run)
  AND id NOT IN (SELECT kernel_id FROM product_kernels) AND id NOT IN (SELECT id FROM stored.superseded)
"""


class Intake:
    def __init__(self, transaction: Transaction, options: ReadOptions, *, simulated: bool, again: bool) -> None:
        self._transaction = transaction
        self._options = options
        usual = asdict(ReadOptions()) | {"simulated": False}
        flags = {
            name: given for name, given in (asdict(options) | {"simulated": simulated}).items() if given != usual[name]
        }
        self._read_with = json.dumps(flags, sort_keys=True) if flags else None
        self._store, self._fields = Store(transaction, simulated), FieldRegister(transaction, simulated)
        self._files_read = FilesRead(transaction, again=again)
        self._again = again
        self._places_read = set(map(tuple, transaction.frame(_PLACES_READ).to_numpy())) if again else set()
        self._station_lists = set(transaction.column("SELECT DISTINCT file_id FROM stored.stations") if again else ())
        self._to_read_again = set(transaction.column(_FILES_WITH_ROWS) if again else ())
        self._file_rows: list[dict[str, object]] = []
        self._unplaced = 0
        self._position_warnings: list[str] = []

    def take(self, file: InputFile, selection: Selection) -> FileOutcome:
        item = file.item

        def read(file_id: str, outcome: FileOutcome) -> None:
            # A satellite's records ask the archive nothing, so the next are read while the last are written.
            with self._store.writes.behind() if file.is_from_satellite else nullcontext():
                for content in file.contents(selection, outcome):
                    if isinstance(content, GridFields) and printable(path := str(item.path.resolve())) != path:
                        outcome.went_in = False
                        outcome.problems.append("its path is not UTF-8, and must be kept to find it again. Rename it.")
                        return
                    self._add(content, item, file_id)

        file_id, size_bytes = (checksum(item.local), item.local.stat().st_size) if item.has_content else (None, None)
        return self._take(item, file_id, size_bytes, selection, read)

    def take_file(self, path: Path, selection: Selection, part: Part | None = None) -> list[FileOutcome]:
        """From the part that a worker made of it, if that will do."""
        if part is None or "items" not in part.notes or not self._store.can_take(part):
            with ONE_READER:
                return [self.take(file, selection) for file in files_in(path, self._options, selection)]
        outcomes = []
        for noted in part.notes["items"]:
            item, read = Item(path, noted["member"], path, noted["problem"]), partial(self._add_gathered, part, noted)
            outcomes.append(self._take(item, noted["file_id"], noted["bytes"], selection, read))
        return outcomes

    def _add_gathered(self, part: Part, noted: dict[str, Any], file_id: str, outcome: FileOutcome) -> None:
        found = FileOutcome(**noted["outcome"])
        outcome.format, outcome.holds_data, outcome.went_in = found.format, found.holds_data, found.went_in
        outcome.problems += found.problems
        outcome.remarks += found.remarks
        outcome.skipped.update(found.skipped)
        for files in noted["batches"]:
            self._store.add_gathered(part, files)

    def _take(
        self,
        item: Item,
        file_id: str | None,
        size_bytes: int | None,
        selection: Selection,
        read: Callable[[str, FileOutcome], None],
    ) -> FileOutcome:
        outcome = FileOutcome(item.label, problems=[item.problem] if item.problem else [])
        path = printable(str(item.path.resolve()))
        kept = None
        is_read_again = file_id in self._to_read_again
        if file_id:
            if is_read_again:
                self._start_reading_again(file_id, outcome)
            elif (path, item.member or "") in self._places_read and not self._files_read.has_all_of(file_id, selection):
                outcome.remarks.append(
                    "it has changed since it was read, so it counts as another file. Of what the earlier one gave, "
                    "only the same profiles and spectra are superseded."
                )
            outcome.repeated = self._files_read.has_all_of(file_id, selection)
            first_flags = self._files_read.first_flags.get(file_id, self._read_with)
            if outcome.repeated and not self._again and self._read_with not in (None, first_flags):
                outcome.remarks.append("it stays as it was read, with other flags or settings. --again reads it anew.")
            # A gridded file is always sampled anew: it may have moved, and missed footprints meanwhile.
            known_at = self._fields.offer_again(file_id, path)
            if outcome.repeated and known_at in (None, path):
                return outcome
            if not outcome.repeated:
                read(file_id, outcome)
            kept = selection.key if any(what.endswith(selection.reason) for what in outcome.skipped) else "all"
            if not outcome.problems:
                self._files_read.add(file_id, kept)
        self._file_rows.append(
            {
                "file_id": file_id,
                "path": path,
                "member": item.member and printable(item.member),
                "bytes": size_bytes,
                "format": outcome.format,
                "status": outcome.status.replace("already there", "read"),
                "kept": kept,
                "read_with": None if outcome.repeated else self._read_with,
                "message": " ".join([*outcome.problems[:_MOST_PROBLEMS_KEPT], *outcome.notes]) or None,
                "run_id": self._transaction.run_id,
                "again": is_read_again,
            }
        )
        if self._store.rereading.row_count > _MENDED_AT_ONCE:
            self._mend()
        return outcome

    def _start_reading_again(self, file_id: str, outcome: FileOutcome) -> None:
        self._to_read_again.remove(file_id)
        earlier_flags = self._files_read.first_flags.get(file_id)
        if earlier_flags and earlier_flags != self._read_with:
            outcome.remarks.append(f"it was read with {earlier_flags} before, and now only with the flags given.")
        if not self._fields.forget(file_id):
            self._store.rereading.file_ids.add(file_id)
        if file_id in self._station_lists:
            self._transaction.remove("stations", pd.DataFrame({"file_id": [file_id]}))
            self._store.stations_changed = True

    def _mend(self) -> None:
        """It goes by the order in which files have arrived, so their rows are written first."""
        if self._store.rereading.file_ids:
            self._write_file_rows()
            self._store.mend()

    def _write_file_rows(self) -> None:
        self._transaction.append("source_files", pd.DataFrame(self._file_rows, dtype=object))
        self._file_rows = []

    def _add(self, record: Content, item: Item, file_id: str) -> None:
        match record:
            case Spectra():
                self._store.add_spectra(record, file_id)
            case Profiles():
                self._store.add_profiles(record, [file_id])
            case Products():
                self._store.add_products(record, file_id)
            case ArrayRows():
                self._store.add_array_rows(record, file_id)
            case Stations():
                self._store.sites.add(record, file_id)
            case GridFields():
                self._store.counts["model fields"] += self._fields.add(record, file_id, str(item.path.resolve()))

    def settle_sondes(self) -> None:
        store = self._store
        store.flush()
        self._mend()
        stations = store.sites.write(self._transaction)
        new_stations = store.stations_changed or len(stations) > 0 or self._again
        changes = update_ascents(self._transaction, store.sonde_days, new_stations=new_stations)
        store.stations_changed = False
        store.sonde_days.clear()
        store.counts["stations"] += int(stations["file_id"].count())
        store.marked["same ascent as another"] += changes.duplicates
        store.new_times.update(time.floor("min") for time in changes.times)
        self._unplaced += changes.unplaced
        store.marked.update(changes.position_marks)
        self._position_warnings += changes.warnings

    def finish(self, outcomes: list[FileOutcome], progress: Progress) -> IngestSummary:
        self.settle_sondes()
        self._write_file_rows()
        self._fields.write()
        self._store.rereading.file_ids.update(self._fields.forgotten)
        warnings = sample_columns(self._transaction, self._store, self._fields.offered, progress)
        self._store.mend(given_is_best=True)
        warnings += self._store.warnings
        for (source, mark), count in self._store.impossible.items():
            warnings.append(f"{count} profiles of {source} are marked '{mark}'. Statistics leave those values out.")
        warnings += self._position_warnings
        if self._unplaced:
            warnings.append(
                f"{self._unplaced} sondes have no position, so no matchups. IGRA's station list may give it."
            )
        for what, sql in (("calculations", _UNMATCHED_CALCULATIONS), ("product kernels", _UNMATCHED_KERNELS)):
            if self._store.counts[what] and (count := self._transaction.column(sql, run=self._transaction.run_id)[0]):
                warnings.append(f"{count} {what} belong to no footprint or profile that the archive has yet.")
        warnings += self._of_calculations_for_another_instrument()
        supersessions = supersessions_of_run(self._transaction)
        return IngestSummary(outcomes, dict(+self._store.counts), warnings, dict(+self._store.marked), supersessions)

    def _of_calculations_for_another_instrument(self) -> list[str]:
        """The id of a footprint from a table does not show its instrument, and either may have arrived first."""
        transaction, counts = self._transaction, self._store.counts
        if not (counts["calculations"] or counts["spectra"]):
            return []
        if not transaction.column("SELECT 1 FROM stored.calculations LIMIT 1"):
            return []
        [count] = transaction.column(_CALCULATIONS_FOR_ANOTHER_INSTRUMENT)
        advice = "Ingest their table with --again and --instrument."
        return [f"{count} calculations are for another instrument than their footprints. {advice}"] if count else []
