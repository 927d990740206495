"""Copying row groups from Parquet files into a new one, without decoding them. Arrow and DuckDB can only write anew.

A file is its row groups' pages and a footer that says where each lies. So the pages are copied, and the offsets in
the footer are shifted. The footer is in Thrift's compact protocol, with the field numbers of parquet.thrift.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

_MAGIC = b"PAR1"
_COPIED_AT_ONCE = 1 << 20
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _STRUCT = 1, 2, 3, 4, 5, 6, 7, 8, 9, 12
_SCHEMA, _FILE_ROWS, _ROW_GROUPS = 2, 3, 4  # of FileMetaData
_COLUMNS, _GROUP_ROWS, _GROUP_OFFSET, _ORDINAL = 1, 3, 5, 7  # of RowGroup
_CHUNK_OFFSET, _ABOUT_CHUNK = 2, 3  # of ColumnChunk; its later fields point to page indexes, which are left behind
_CHUNK_BYTES, _PAGE_OFFSETS, _BLOOM_FILTER = 7, (9, 10, 11), (14, 15)  # of ColumnMetaData

Fields = dict[int, tuple[int, bytes]]  # by number: the type, and the value as it is encoded


@dataclass(frozen=True)
class Footer:
    path: Path
    fields: Fields
    row_groups: list[bytes]

    @classmethod
    def of(cls, path: Path) -> "Footer":
        with path.open("rb") as file:
            file.seek(-8, os.SEEK_END)
            length = int.from_bytes(file.read(4), "little")
            file.seek(-8 - length, os.SEEK_END)
            fields = _fields(file.read(length))
        return cls(path, fields, list(_structs(fields.pop(_ROW_GROUPS)[1])))

    @property
    def schema(self) -> bytes:
        return self.fields[_SCHEMA][1]

    def only(self, groups: range) -> "Footer":
        return Footer(self.path, self.fields, self.row_groups[groups.start : groups.stop])


def copy_row_groups(sources: Iterable[Footer], target: Path) -> str:
    """The sources have one schema. Gives the new file's checksum."""
    checksum = hashlib.sha256()
    groups: list[bytes] = []
    rows = 0
    with target.open("wb") as file:

        def write(content: bytes) -> None:
            file.write(content)
            checksum.update(content)

        write(_MAGIC)
        for source in sources:
            with source.path.open("rb") as pages:
                for encoded in source.row_groups:
                    group = _fields(encoded)
                    start, end = _move(group, file.tell())
                    pages.seek(start)
                    for place in range(start, end, _COPIED_AT_ONCE):
                        write(pages.read(min(_COPIED_AT_ONCE, end - place)))
                    groups.append(_struct(group))
                    rows += _number(group[_GROUP_ROWS])
        footer = _struct(source.fields | {_FILE_ROWS: _as_number(rows), _ROW_GROUPS: _as_list(groups)})
        write(footer + len(footer).to_bytes(4, "little") + _MAGIC)
    return checksum.hexdigest()


def _move(group: Fields, new_start: int) -> tuple[int, int]:
    """Changes a row group's offsets, and gives where its pages began and ended before."""
    chunks = [_fields(_fields(chunk)[_ABOUT_CHUNK][1]) for chunk in _structs(group[_COLUMNS][1])]
    offsets = [{key: _number(chunk[key]) for key in _PAGE_OFFSETS if key in chunk} for chunk in chunks]
    start = min(offsets[0].values())
    end = min(offsets[-1].values()) + _number(chunks[-1][_CHUNK_BYTES])
    moved = []
    for chunk, own in zip(chunks, offsets, strict=True):
        about = {key: value for key, value in chunk.items() if key not in _BLOOM_FILTER}
        about |= {key: _as_number(offset - start + new_start) for key, offset in own.items()}
        moved.append(_struct({_CHUNK_OFFSET: _as_number(0), _ABOUT_CHUNK: (_STRUCT, _struct(about))}))
    group[_COLUMNS] = _as_list(moved)
    group[_GROUP_OFFSET] = _as_number(new_start)
    group.pop(_ORDINAL, None)
    return start, end


def _fields(encoded: bytes) -> Fields:
    fields = {}
    key = place = 0
    while encoded[place]:
        step, kind = divmod(encoded[place], 16)
        start = place + 1
        if step:
            key += step
        else:
            doubled, start = _varint(encoded, start)
            key = doubled // 2
        place = _end_of(kind, encoded, start)
        fields[key] = kind, encoded[start:place]
    return fields


def _structs(encoded: bytes) -> Iterator[bytes]:
    """The items of a list."""
    count, _, place = _list_header(encoded, 0)
    for _ in range(count):
        start, place = place, _end_of(_STRUCT, encoded, place)
        yield encoded[start:place]


def _list_header(encoded: bytes, place: int) -> tuple[int, int, int]:
    """The count and type of the items, and where they start."""
    count, kind = divmod(encoded[place], 16)
    place += 1
    if count == 15:
        count, place = _varint(encoded, place)
    return count, kind, place


def _end_of(kind: int, encoded: bytes, place: int) -> int:
    if kind in (_I16, _I32, _I64):
        while encoded[place] & 128:
            place += 1
        return place + 1
    if kind == _STRUCT:
        while header := encoded[place]:
            place = place + 1 if header >> 4 else _end_of(_I16, encoded, place + 1)
            place = _end_of(header & 15, encoded, place)
        return place + 1
    if kind == _BINARY:
        length, place = _varint(encoded, place)
        return place + length
    if kind == _LIST:
        count, kind, place = _list_header(encoded, place)
        for _ in range(count):
            place = _end_of(_BYTE if kind in (_TRUE, _FALSE) else kind, encoded, place)
        return place
    return place + {_TRUE: 0, _FALSE: 0, _BYTE: 1, _DOUBLE: 8}[kind]


def _varint(encoded: bytes, place: int) -> tuple[int, int]:
    """Seven bits a byte, the lowest first. Also gives where it ends."""
    end = _end_of(_I64, encoded, place)
    return sum((byte & 127) << 7 * index for index, byte in enumerate(encoded[place:end])), end


def _as_varint(number: int) -> bytes:
    encoded = bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def _number(field: tuple[int, bytes]) -> int:
    """Thrift doubles a number, to keep the last bit for its sign. None of these is negative."""
    return _varint(field[1], 0)[0] // 2


def _as_number(number: int) -> tuple[int, bytes]:
    return _I64, _as_varint(2 * number)


def _as_list(structs: list[bytes]) -> tuple[int, bytes]:
    count = len(structs)
    header = bytes([count << 4 | _STRUCT]) if count < 15 else bytes([15 << 4 | _STRUCT]) + _as_varint(count)
    return _LIST, header + b"".join(structs)


def _struct(fields: Fields) -> bytes:
    encoded = bytearray()
    before = 0
    for key, (kind, value) in sorted(fields.items()):
        encoded += bytes([(key - before) << 4 | kind]) if key - before < 16 else bytes([kind]) + _as_varint(2 * key)
        encoded += value
        before = key
    return bytes(encoded) + b"\0"
