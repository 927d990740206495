"""One file through its reader: here, or on a worker that hands back its rows."""

import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from ..errors import BadInput
from ..sql import Version
from ..sql.parts import PartWriter
from ..sql.snapshot import Snapshot
from ..sql.versions import checksum
from .gathering import Gatherer
from .outcomes import FileOutcome
from .readers import is_from_satellite, reader_for
from .records import Content, Damage, Profiles, ReadOptions, Remark, Skipped, Spectra
from .selection import Selection
from .unpacking import Item, unpacked

ONE_READER = threading.RLock()  # HDF5 is not safe on two threads


def contents_of(item: Item, options: ReadOptions, selection: Selection, outcome: FileOutcome) -> Iterator[Content]:
    """All else that the reader says goes into `outcome`."""
    try:
        reader = reader_for(item.local)
        outcome.format, outcome.holds_data = reader.name, reader.holds_data
        if item.problem and not reader.knows_its_cuts:
            return
        options = replace(options, file_name=PurePosixPath(item.member or item.path.name).name)
        for record in reader.records(item.local, options):
            outcome.went_in |= isinstance(record, Content)
            for part in selection.applied(record):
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


def items_of(path: Path, selection: Selection) -> Iterator[Item]:
    """Where sites choose the footprints, all but the satellite's files have gone in before."""
    return (item for item in unpacked(path) if selection.sites is None or is_from_satellite(item))


def files_read(snapshot: Snapshot) -> list[tuple[str, str, str]]:
    """The checksum of each, what was kept of it, and the flags that it was read with. The latest come first."""
    read = snapshot.frame(
        "SELECT file_id, kept, coalesce(read_with, '') FROM stored.source_files "
        "WHERE status IN ('read', 'skipped') ORDER BY run_id DESC"
    )
    return list(read.itertuples(index=False, name=None))


class ReadingStage:
    """Notes the `items` of a file if it holds only the satellite's data. Any other is left to the one who commits."""

    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        self._options, self._simulated = ReadOptions(**version.settings["options"]), version.settings["simulated"]
        self._read_before = {(file_id, kept) for file_id, kept, _ in files_read(snapshot)}

    def __call__(self, piece: tuple[Path, Selection], writer: PartWriter) -> None:
        (path, selection), items = piece, []
        with ONE_READER:
            for item in items_of(path, selection):
                if (described := self._read(item, selection, writer)) is None:
                    return
                items.append({"member": item.member, "problem": item.problem} | described)
        writer.part.notes["items"] = items

    def _read(self, item: Item, selection: Selection, writer: PartWriter) -> dict[str, Any] | None:
        if not item.has_content or not (is_from_satellite(item) or _holds_no_data(item)):
            return None
        file_id, outcome, batches = checksum(item.local), FileOutcome(item.label), []

        def hand_back(tables: dict[str, pa.Table]) -> None:
            batches.append({table: writer.hand_back(table, rows) for table, rows in tables.items() if len(rows)})

        gatherer = Gatherer(writer.snapshot, self._simulated, hand_back)
        if not {(file_id, "all"), (file_id, selection.key)} & self._read_before:
            for content in contents_of(item, self._options, selection, outcome):
                if isinstance(content, Spectra):
                    gatherer.add_spectra(content, file_id)
                elif isinstance(content, Profiles) and all(each.kind == "product" for each in content.profiles):
                    gatherer.add_profiles(content, [file_id])
                else:
                    return None
            gatherer.flush()
        return {"file_id": file_id, "bytes": item.local.stat().st_size, "outcome": vars(outcome), "batches": batches}


def _holds_no_data(item: Item) -> bool:
    try:
        return not reader_for(item.local).holds_data
    except BadInput:
        return False
