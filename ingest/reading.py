"""One file through its reader: here, or on a worker that hands back its rows."""

import re
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import BadInput
from ..sql import Version
from ..sql.snapshot import Snapshot
from ..sql.versions import checksum
from ..sql.writing.parts import PartWriter
from .gathering import Gatherer
from .keeping import Selection
from .outcomes import FileOutcome
from .readers import Reader, reader_for
from .records import Content, Damage, Products, ReadOptions, Record, Remark, Skipped, Spectra
from .unpacking import Item, unpacked

ONE_READER = threading.RLock()  # HDF5 is not safe on two threads
_NOTES = re.compile(r"(readme|licen[cs]e|copying|notice)(\.(txt|rst|html?))?|.*\.(md|pdf)", re.IGNORECASE)


class InputFile:
    """An unpacked item and its reader, which is chosen once: that can mean opening the file with a library."""

    def __init__(self, item: Item, options: ReadOptions) -> None:
        self.item, self._options = item, options

    @cached_property
    def _reader(self) -> Reader | BadInput:
        try:
            return reader_for(self.item.local, self._options) if self.item.has_content else BadInput(self.item.problem)
        except BadInput as refusal:
            return refusal

    @property
    def is_from_satellite(self) -> bool:
        return isinstance(self._reader, Reader) and self._reader.from_satellite

    @property
    def is_packing_list(self) -> bool:
        return isinstance(self._reader, Reader) and not self._reader.holds_data

    def contents(self, selection: Selection, outcome: FileOutcome) -> Iterator[Content]:
        """All else that the reader says goes into `outcome`. A file that fails is no fault if it is named as notes."""
        yield from self._contents(selection, outcome)
        if outcome.problems and not outcome.went_in and not self.item.problem and _NOTES.fullmatch(self._name):
            outcome.problems, outcome.format, outcome.holds_data = [], None, False
            outcome.remarks.append("skipped, since it is named as notes and holds no data.")

    @property
    def _name(self) -> str:
        return PurePosixPath(self.item.member or self.item.path.name).name

    def _contents(self, selection: Selection, outcome: FileOutcome) -> Iterator[Content]:
        item, reader = self.item, self._reader
        if isinstance(reader, BadInput):
            outcome.problems.append(str(reader))
            return
        outcome.format, outcome.holds_data = reader.name, reader.holds_data
        if item.problem and not reader.knows_its_cuts:
            return
        options = replace(self._options, file_name=self._name)
        try:
            for record in reader.records(item.local, options):
                outcome.went_in |= isinstance(record, Content)
                for part in chain(_remarks_on(record), selection.applied(record)):
                    match part:
                        case Skipped(what, count):
                            outcome.skipped += Counter({what: count})
                        case Remark(message):
                            outcome.remarks += [message] * (message not in outcome.remarks)
                        case Damage(message):
                            outcome.problems.append(message)
                        case _:
                            yield part
        except BadInput as error:
            outcome.problems.append(str(error))


def _remarks_on(record: Record) -> Iterator[Record]:
    if isinstance(record, Spectra) and record.apodisation == "none":
        given = np.where(np.isin(record.instrument.channels, record.channels), 1.0, np.nan)
        if np.isfinite(record.instrument.apodised(given)).sum() < len(record.channels) / 2:
            yield Remark("most of its unapodised channels lack a neighbour, so no fit can use them. They are stored.")


def files_in(path: Path, options: ReadOptions, selection: Selection) -> Iterator[InputFile]:
    """Where sites choose the footprints, all but the satellite's files have gone in before."""
    files = (InputFile(item, options) for item in unpacked(path))
    return (file for file in files if selection.sites is None or file.is_from_satellite)


class FilesRead:
    """The files that went in with no problem, by checksum. A reading with `--again` undoes those before it."""

    def __init__(self, snapshot: Snapshot, *, again: bool) -> None:
        read = snapshot.frame(
            "SELECT file_id, kept, coalesce(read_with, '') FROM stored.source_files "
            "QUALIFY run_id >= coalesce(max(run_id) FILTER (again) OVER (PARTITION BY file_id), 0) "
            "AND status IN ('read', 'skipped') ORDER BY run_id DESC"
        ).to_numpy()
        self._kept = set() if again else {(file_id, kept) for file_id, kept, _ in read}
        self.first_flags: dict[str, str] = {file_id: flags for file_id, _, flags in read}

    def has_all_of(self, file_id: str, selection: Selection) -> bool:
        return not self._kept.isdisjoint({(file_id, "all"), (file_id, selection.key)})

    def add(self, file_id: str, kept: str) -> None:
        self._kept.add((file_id, kept))


class ReadingWorker:
    """Notes the `items` of a file if it holds only the satellite's data. Any other is left to the one who commits."""

    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        self._options, self._simulated = ReadOptions(**version.settings["options"]), version.settings["simulated"]
        self._files_read = FilesRead(snapshot, again=version.settings["again"])

    def __call__(self, piece: tuple[Path, Selection], writer: PartWriter) -> None:
        (path, selection), items = piece, []
        with ONE_READER:
            for file in files_in(path, self._options, selection):
                if (described := self._read(file, selection, writer)) is None:
                    return
                items.append({"member": file.item.member, "problem": file.item.problem} | described)
        writer.part.notes["items"] = items

    def _read(self, file: InputFile, selection: Selection, writer: PartWriter) -> dict[str, Any] | None:
        if not (file.is_from_satellite or file.is_packing_list):
            return None
        item = file.item
        file_id, outcome, batches = checksum(item.local), FileOutcome(item.label), []

        def hand_back(tables: dict[str, pa.Table]) -> None:
            batches.append({table: writer.hand_back(table, rows) for table, rows in tables.items() if len(rows)})

        gatherer = Gatherer(writer.snapshot, self._simulated, hand_back)
        if not self._files_read.has_all_of(file_id, selection):
            for content in file.contents(selection, outcome):
                if isinstance(content, Spectra):
                    gatherer.add_spectra(content, file_id)
                elif isinstance(content, Products):
                    gatherer.add_products(content, file_id)
                else:
                    return None
            gatherer.flush()
        return {"file_id": file_id, "bytes": item.local.stat().st_size, "outcome": vars(outcome), "batches": batches}
