"""A BUFR file. Each message says for itself which sounder it is from, or that it is from a sonde."""

from collections.abc import Iterator
from pathlib import Path

from ...errors import BadInput
from ..records import Damage, ReadOptions, Record
from . import airs_bufr, bufr, cris_bufr, iasi_bufr, sounder_bufr, temp_bufr
from .sample import Sample

_SOUNDINGS = 2  # in Table A: vertical soundings other than by satellite
_OTHERS_THAN_IASI = {airs_bufr.CODE: airs_bufr.records_of, cris_bufr.CODE: cris_bufr.records_of}


def recognises(sample: Sample) -> bool:
    return bufr.MESSAGE_START.search(sample.head) is not None


def holds_sondes(sample: Sample) -> bool:
    start = bufr.MESSAGE_START.search(sample.head)
    return start is not None and bufr.category(sample.head[start.start() :]) == _SOUNDINGS


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    for number, (offset, message) in enumerate(bufr.messages(path), 1):
        place, records = f"message {number} at byte {offset}", list[Record]()
        try:
            groups = bufr.decode(message, temp_bufr.TEXT_KEYS if bufr.category(message) == _SOUNDINGS else ())
        except BadInput as error:
            groups, records = [], [Damage(f"{str(error).removesuffix('.')}.")]
        for subsets in groups:
            try:
                records += list(_records_of(subsets, bufr.category(message)))
            except BadInput as error:
                records.append(Damage(f"{str(error).removesuffix('.')}."))
        for record in records:
            yield Damage(f"{place}: {record.message}") if isinstance(record, Damage) else record


def _records_of(subsets: bufr.Subsets, category: int | None) -> Iterator[Record]:
    if len(subsets.columns(sounder_bufr.SATELLITE)):
        for code, records_of in _OTHERS_THAN_IASI.items():
            if (subsets.first(sounder_bufr.INSTRUMENT) == code).all():
                return records_of(subsets)
        return iasi_bufr.records_of(subsets)
    if category == _SOUNDINGS or temp_bufr.layout_of(subsets):
        return temp_bufr.records_of(subsets)
    raise BadInput(f"it is not from a sounder or a radiosonde, but of data category {category}")
