"""IASI products in EUMETSAT's native format."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ...engine.physics.instruments import platform_name
from ...engine.physics.instruments.iasi import IASI
from ...errors import BadInput
from .. import limits
from ..records import Damage, ReadOptions, Record, Skipped
from . import level1
from .eps_level1 import Level1
from .eps_level2 import Level2
from .eps_records import AUXILIARY, DATA_GAP, HEADER_BYTES, LINES_IN_A_RUN, MEASUREMENT, EpsRecord, Product, records_in

_START = b"\x01\x00\x00\x02\x00\x00\x0c\xeb"  # the header of the main header


@dataclass(frozen=True)
class _Run:
    lines: list[Any]
    place: str


class Level(Protocol):
    runs_at_once: int

    def learn(self, record: EpsRecord) -> None:
        """Take in an auxiliary record."""

    def decode(self, record: EpsRecord) -> Any:
        """One scan line, or why it is passed over."""

    def records(self, lines: list[Any], place: str) -> Iterator[Record]: ...


def recognises(head: bytes) -> bool:
    return head.startswith(_START)


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    with path.open("rb") as file:
        records = records_in(file)
        try:
            header = _main_header(next(records))
            level = _level(header, options)
        except BadInput as error:
            raise BadInput(f"{error}.") from None
        declared = int(count) if (count := header.get("TOTAL_MDR", "")).isdecimal() else None
        limits.SCAN_LINES.check(declared or 0)
        yield from _records_of(_runs(records, level, declared), level)


def _main_header(record: EpsRecord) -> dict[str, str]:
    lines = (line.partition("=") for line in record.content[HEADER_BYTES:].decode("ascii", "replace").splitlines())
    return {name.strip(): value.strip() for name, _, value in lines}


def _level(header: dict[str, str], options: ReadOptions) -> Level:
    instrument, kind, level, spacecraft = (
        header.get(name, "?") for name in ("INSTRUMENT_ID", "PRODUCT_TYPE", "PROCESSING_LEVEL", "SPACECRAFT_ID")
    )
    if instrument != "IASI" or platform_name(spacecraft) not in IASI.platforms:
        raise BadInput(f"it is not from IASI on Metop, but from {instrument!r} on {spacecraft!r}")
    version = [header.get(f"PROCESSOR_{part}_VERSION", "") for part in ("MAJOR", "MINOR")]
    processed = header.get("PROCESSING_TIME_START", "")[:14]
    product = Product(
        platform_name(spacecraft),
        ".".join(str(int(part)) for part in version) if all(part.isdecimal() for part in version) else None,
        level1.rank_of("native", processed if processed.isdecimal() else None),
    )
    if (kind, level) == ("xxx", "1C"):
        return Level1(product)
    if (kind, level) == ("SND", "02"):
        return Level2(product, options)
    raise BadInput(f"it is IASI's product {kind!r} of level {level!r}, and only Level 1C and Level 2 (SND) are read")


def _records_of(found: Iterator[_Run | Skipped | Damage], level: Level) -> Iterator[Record]:
    runs: list[_Run] = []
    for each in found:
        if isinstance(each, _Run):
            runs.append(each)
        if len(runs) == level.runs_at_once or not isinstance(each, _Run):
            yield from _together(runs, level)
            runs = []
        if not isinstance(each, _Run):
            yield each
    yield from _together(runs, level)


def _together(runs: list[_Run], level: Level) -> Iterator[Record]:
    """Sound runs are quicker together. If one is damaged they go one by one, so that it costs only itself."""
    if len(runs) > 1:
        records = list(level.records([line for run in runs for line in run.lines], ""))
        if not any(isinstance(record, Damage) for record in records):
            yield from records
            return
    for run in runs:
        yield from level.records(run.lines, run.place)


def _runs(records: Iterator[EpsRecord], level: Level, declared: int | None) -> Iterator[_Run | Skipped | Damage]:
    lines, first, count, cut = list[Any](), 1, 0, None
    try:
        for record in records:
            if record.record_class == AUXILIARY:
                level.learn(record)
            if record.record_class != MEASUREMENT:
                continue
            count += 1
            try:
                line = Skipped("gaps in the data", 1) if record.group == DATA_GAP else level.decode(record)
            except BadInput as error:
                line = Damage(f"scan line {count} at byte {record.offset}: {error}.")
            if isinstance(line, Skipped | Damage):
                yield line
                continue
            first = first if lines else count
            lines.append(line)
            if len(lines) == LINES_IN_A_RUN:
                yield _Run(lines, f"scan lines {first} to {count}: ")
                lines = []
    except BadInput as error:
        cut = str(error)
    if lines:
        yield _Run(lines, f"scan lines {first} to {count}: ")
    if declared is not None and count < declared:
        yield Damage(f"{cut or 'the file is cut short'}: {declared - count} of its {declared} scan lines are lost.")
    elif cut or not count:
        yield Damage(f"{cut}; all after scan line {count} is lost." if cut else "it has no scan lines.")
