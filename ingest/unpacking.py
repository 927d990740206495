"""From the paths that a user gives to plain files: folders are walked, and packed files unpacked."""

import bz2
import copy
import gzip
import lzma
import os
import stat
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from ..errors import BadInput
from ..sql.catalogue import FILE_NAME as CATALOGUE_NAME
from . import limits
from .readers.text import START_BYTES, OpenLine, is_text

Opener = Callable[[], Any]
IsEnough = Callable[[bytes], bool]

_MOST_BYTES_IN_A_CHARACTER = 4
_PIECE_BYTES = 1 << 14  # small, because a tar gives nothing of the piece in which it is cut
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP_HEADER = struct.Struct("<8xH16xHH")
_UNPACKING_ERRORS = (
    *(OSError, EOFError, RuntimeError, ValueError, struct.error, MemoryError, OverflowError),
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, tarfile.TarError),
)


@dataclass(frozen=True)
class Item:
    """A plain file to read at `local`, or the reason why there is none. One that is cut short has both."""

    path: Path
    member: str | None
    local: Path
    problem: str | None = None
    has_content: bool = True

    @property
    def label(self) -> str:
        return printable(f"{self.path}:{self.member}" if self.member else str(self.path))


def printable(name: str) -> str:
    """A file's name can hold bytes that are not UTF-8. They are written as \\xe9."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")


class _Allowance:
    """What one file may unpack to. All its members and layers share it, or nesting would multiply the limits."""

    def __init__(self, packed_bytes: int) -> None:
        most_bytes = max(limits.UNPACKED_BYTES.most, limits.UNPACKED_RATIO * packed_bytes)
        self._limit = replace(limits.UNPACKED_BYTES, most=most_bytes)
        self._bytes = self._members = 0

    def expect(self, declared_bytes: int) -> None:
        self._limit.check(self._bytes + declared_bytes)

    def spend(self, piece: bytes) -> bytes:
        self.expect(len(piece))
        self._bytes += len(piece)
        return piece

    def count_members(self, count: int) -> None:
        self._members += count
        limits.MEMBERS.check(self._members)


def _is_system_file(name: str) -> bool:
    return name.startswith((".", "~$")) or name in ("__MACOSX", "Thumbs.db", "desktop.ini")


def list_files(paths: Iterable[Path]) -> list[Path]:
    """In a fixed order, without the hidden files of a folder or any archive that lies in it."""
    found: dict[Path, Path] = {}
    walked: set[Path] = set()

    def walk(path: Path) -> None:
        if not path.is_dir():
            found.setdefault(path.resolve(), path)
        elif path.resolve() not in walked:
            walked.add(path.resolve())
            try:
                children = sorted(path.iterdir())
            except OSError:  # `unpacked` names the cause
                found[path.resolve()] = path
                return
            for child in children:
                if not _is_system_file(child.name) and not (child.is_dir() and _is_archive(child)):
                    walk(child)

    for path in paths:
        walk(path)
    return list(found.values())


def _is_archive(folder: Path) -> bool:
    return any(os.access(folder / name, os.F_OK) for name in (CATALOGUE_NAME, "archive.lock"))


def unpacked(path: Path, start_is_enough: IsEnough = lambda start: False) -> Generator[Item]:
    """Each item's `local` lasts until the next is asked for. It holds only a member's start if that is enough."""
    item = Item(path, None, path)
    try:
        if stat.S_IFMT((status := path.stat()).st_mode) not in (stat.S_IFREG, stat.S_IFDIR):
            raise BadInput("it is a pipe or a device, which cannot be read twice. Save it as a file.")
        yield from _unpacked(item, 0, start_is_enough, _Allowance(status.st_size))
    except (BadInput, OSError) as error:
        yield replace(item, problem=_cause(error), has_content=False)


def _unpacked(item: Item, depth: int, start_is_enough: IsEnough, allowance: _Allowance) -> Generator[Item]:
    try:
        with ExitStack() as stack:
            if (members := _members(item, stack, allowance)) is None:
                yield item
                return
            count = 0
            for name, opened in members:
                if not _is_system_file(PurePosixPath(name).name):
                    count += 1
                    yield from _member(item, name, opened, depth, start_is_enough, allowance)
            if item.problem or not count:
                yield replace(item, problem=item.problem or "there is no file inside it.", has_content=False)
    except _UNPACKING_ERRORS as error:
        yield replace(item, problem=_cause(error), has_content=False)


def _members(item: Item, stack: ExitStack, allowance: _Allowance) -> Iterable[tuple[str, Opener]] | None:
    """None for a plain file."""
    with item.local.open("rb") as file:
        start = file.read(512)
    for magic, opened in _COMPRESSIONS.items():
        if start.startswith(magic):
            return [(PurePosixPath(item.member or item.path.name).stem, partial(opened, item.local))]
    if start[257:262] == b"ustar":
        return _tar_members(stack.enter_context(tarfile.TarFile(item.local, encoding="utf-8")), allowance)
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    if not zipfile.is_zipfile(item.local) and len(start) > _ZIP_HEADER.size:
        first = _FirstOfCutZip(stack.enter_context(item.local.open("rb")))
        return [(first.name, lambda: first)]
    packed = stack.enter_context(zipfile.ZipFile(item.local))
    if "xl/workbook.xml" in packed.namelist():  # an Excel workbook is a zip too
        return None
    entries = packed.infolist()
    allowance.count_members(len(entries))
    allowance.expect(sum(entry.file_size for entry in entries))
    return [
        (entry.filename, partial(_zip_member, packed, entry)) for entry in entries if not entry.filename.endswith("/")
    ]


def _tar_members(tar: tarfile.TarFile, allowance: _Allowance) -> Iterator[tuple[str, Opener]]:
    for entry in tar:
        allowance.count_members(1)
        if entry.size < 0 or tar.offset <= entry.offset:  # tarfile would step back, and go round for ever
            raise tarfile.HeaderError("a member has a negative size")
        if entry.isfile():
            allowance.expect(entry.size)  # of a sparse member, with its holes
            yield entry.name, partial(tar.extractfile, entry)


@contextmanager
def _zip_member(packed: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[Any]:
    if entry.compress_type != zipfile.ZIP_BZIP2:
        with packed.open(entry) as member:
            yield member
        return
    # zipfile unpacks each piece of bzip2 whole, and a few kilobytes can be gigabytes. bzip2 has its own checksums.
    as_stored = copy.copy(entry)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del as_stored.CRC
    with packed.open(as_stored) as stored, bz2.open(stored) as plain:
        yield plain


class _FirstOfCutZip(AbstractContextManager["_FirstOfCutZip"]):
    """A zip's directory is at its end, but its first member can be inflated without it."""

    def __init__(self, file: BinaryIO) -> None:
        method, name_bytes, extra_bytes = _ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size))
        if method != zipfile.ZIP_DEFLATED:
            raise EOFError
        self.name = file.read(name_bytes + extra_bytes)[:name_bytes].decode("utf-8", "replace")
        self._file, self._inflater = file, zlib.decompressobj(-zlib.MAX_WBITS)

    def read1(self, size: int) -> bytes:
        while not self._inflater.eof and (packed := self._inflater.unconsumed_tail or self._file.read(1 << 16)):
            if plain := self._inflater.decompress(packed, size):
                return plain
        raise EOFError

    def __exit__(self, *error: object) -> None:
        self._file.close()


def _member(
    parent: Item, name: str, opened: Opener, depth: int, start_is_enough: IsEnough, allowance: _Allowance
) -> Iterator[Item]:
    name = name.encode("utf-8", "replace").decode()  # a tar's names can be in any code page
    with tempfile.TemporaryDirectory(prefix="obscalc-") as folder:
        # The name inside the zip never chooses where anything is written.
        item = Item(parent.path, f"{parent.member}:{name}" if parent.member else name, Path(folder) / "member")
        if depth >= limits.NESTING.most:
            yield replace(item, problem=limits.NESTING.refusal, has_content=False)
            return
        try:
            with opened() as source, item.local.open("wb") as target:
                for piece in _pieces(source, start_is_enough):
                    target.write(allowance.spend(piece))
        except _UNPACKING_ERRORS as error:
            # What stands before a cut is sound. After a wrong checksum, nothing is known to be.
            is_cut = (
                isinstance(error, EOFError | tarfile.ReadError)
                and item.local.exists()
                and item.local.stat().st_size > 0
            )
            item = replace(item, problem=_cause(error), has_content=is_cut)
        yield from _unpacked(item, depth + 1, start_is_enough, allowance) if item.has_content else [item]


def _pieces(source: Any, start_is_enough: IsEnough) -> Iterator[bytes]:
    """A text is given up at a line that no reader would take, and not unpacked to its end first."""
    start = source.read1(START_BYTES)
    yield start
    if start_is_enough(start):
        return
    line = OpenLine(_MOST_BYTES_IN_A_CHARACTER * limits.LINE_CHARACTERS.most)
    has_lines = is_text(start)
    while piece := source.read1(_PIECE_BYTES):
        # A first piece can be too short to show that a file is no text.
        if len(start) < START_BYTES:
            start += piece
            has_lines = is_text(start)
        if has_lines:
            line.go_on(len(piece), max(piece.rfind(b"\n"), piece.rfind(b"\r")))
        yield piece


def _cause(error: Exception) -> str:
    if isinstance(error, BadInput):
        return str(error)
    if isinstance(error, MemoryError | OverflowError):
        return "its header asks for more memory than there is. Download it again."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror.lower()}."
    if isinstance(error, EOFError):
        return "it is cut short, so its end cannot be unpacked. Download it again."
    return f"cannot be unpacked ({error}). Download it again."
