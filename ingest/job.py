"""`obscalc ingest`."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import pandas as pd

from ..errors import BadInput, ObscalcError
from ..progress import Progress, silent, tracked
from ..sql import Archive, ArchiveLike
from ..sql.transaction import Transaction
from ..sql.versions import checksum
from .columns import sample_columns
from .readers import reader_for
from .records import Damage, GridFields, Profiles, ReadOptions, Remark, Skipped, Spectra
from .store import Store
from .unpacking import Item, list_files, unpacked

PathLike = str | os.PathLike[str]


@dataclass
class FileOutcome:
    name: str
    format: str | None = None
    repeated: bool = False  # the archive had this very file already
    went_in: bool = False
    problems: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    @property
    def status(self) -> str:
        if self.problems:
            return "partly read" if self.went_in else "refused"
        return "already there" if self.repeated else "read"

    @property
    def problem(self) -> str | None:
        """The first one, since damage tends to repeat itself."""
        more = f" ({len(self.problems) - 1} more parts of the file were refused.)" if len(self.problems) > 1 else ""
        return self.problems[0] + more if self.problems else None

    @property
    def notes(self) -> list[str]:
        return [*self.remarks, *(f"left out {count} {what}." for what, count in self.skipped.items())]


@dataclass(frozen=True)
class IngestSummary:
    files: list[FileOutcome]
    counts: dict[str, int]  # such as "spectra", "sonde profiles" and "spectra already there"
    warnings: list[str]

    @property
    def refused(self) -> list[FileOutcome]:
        """The files that were refused, in whole or in part."""
        return [file for file in self.files if file.problems]


def ingest(
    archive: ArchiveLike,
    paths: PathLike | Iterable[PathLike],
    *,
    date_order: Literal["dmy", "mdy"] | None = None,
    encoding: str | None = None,
    simulated: bool = False,
    progress: Progress = silent,
) -> IngestSummary:
    """Read files, folders, zip and gzip files into the archive, in one commit, making it if there is none.

    A bad file raises nothing: it is listed in the summary, and the others go in.
    """
    given = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    files = list_files(given)
    if not files:
        raise ObscalcError(f"There are no files in {', '.join(map(str, given))}.")
    with Archive(archive).write("ingest", progress, create=True) as transaction:
        run = _Ingest(transaction, ReadOptions(date_order, encoding), simulated)
        outcomes = [
            run.take(item) for path in tracked(files, "Reading files", len(files), progress) for item in unpacked(path)
        ]
        warnings = run.finish(progress)
        summary = IngestSummary(outcomes, dict(+run.store.counts), warnings)
        transaction.report(
            len(outcomes) - len(summary.refused), len(summary.refused), counts=summary.counts, warnings=warnings
        )
    return summary


class _Ingest:
    def __init__(self, transaction: Transaction, options: ReadOptions, simulated: bool) -> None:
        self.store = Store(transaction, simulated)
        self._transaction, self._options, self._simulated = transaction, options, simulated
        self._read_before = set(transaction.column("SELECT file_id FROM stored.source_files WHERE status = 'read'"))
        last_places = (
            "SELECT file_id, arg_max(path, run_id) FROM stored.source_files "
            "SEMI JOIN stored.grid_fields USING (file_id) GROUP BY ALL"
        )
        self._gridded: dict[str, str] = dict(transaction.frame(last_places).to_numpy())
        self._file_rows: list[dict[str, object]] = []
        self._fields: list[pd.DataFrame] = []
        self._offered_grids: list[str] = []

    def take(self, item: Item) -> FileOutcome:
        outcome = FileOutcome(item.label, problems=[item.problem] if item.problem else [])
        file_id, path = None if item.problem else checksum(item.local), str(item.path.resolve())
        if file_id:
            # A gridded file is always sampled anew: it may have moved, and missed footprints meanwhile.
            outcome.repeated = file_id in self._read_before
            if outcome.repeated and (self._simulated or self._options != ReadOptions()):
                outcome.remarks.append("it stays as it was first read; flags do not change that.")
            if outcome.repeated and file_id not in self._gridded:
                return outcome
            self._read(item, file_id, outcome)
            if outcome.repeated and self._gridded[file_id] == path:
                return outcome
            if not outcome.problems:
                self._read_before.add(file_id)
        self._file_rows.append(
            {
                "file_id": file_id,
                "path": path,
                "member": item.member,
                "bytes": item.local.stat().st_size if file_id else None,
                "format": outcome.format,
                "status": outcome.status if outcome.problems else "read",
                "message": " ".join([*outcome.problems[:100], *outcome.notes]) or None,
                "run_id": self._transaction.run_id,
            }
        )
        return outcome

    def _read(self, item: Item, file_id: str, outcome: FileOutcome) -> None:
        try:
            reader = reader_for(item.local)
            outcome.format = reader.name
            for record in reader.records(item.local, self._options):
                outcome.went_in |= isinstance(record, Spectra | Profiles | GridFields)
                match record:
                    case Spectra():
                        self.store.add_spectra(record, file_id)
                    case Profiles():
                        self.store.add_profiles(record, [file_id])
                    case GridFields(rows):
                        self._offered_grids.append(file_id)
                        if file_id not in self._gridded:
                            self._gridded[file_id] = str(item.path.resolve())
                            self._fields.append(
                                rows.assign(file_id=file_id, file_number=len(self._fields), simulated=self._simulated)
                            )
                            self.store.counts["model fields"] += len(rows)
                    case Skipped(what, count):
                        outcome.skipped[what] += count
                    case Remark(message) if message not in outcome.remarks:
                        outcome.remarks.append(message)
                    case Damage(message):
                        outcome.problems.append(message)
        except BadInput as error:
            outcome.problems.append(str(error))

    def finish(self, progress: Progress) -> list[str]:
        self.store.flush()
        self._transaction.append("source_files", pd.DataFrame(self._file_rows, dtype=object))
        if self._fields:
            self._transaction.append("grid_fields", pd.concat(self._fields).assign(run_id=self._transaction.run_id))
        warnings = sample_columns(self._transaction, self.store, self._offered_grids, progress)
        self.store.flush()
        return warnings
