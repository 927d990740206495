"""From the paths that a user gives to plain files: folders are walked, and packed files unpacked."""

import bz2
import gzip
import lzma
import os
import struct
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from ..sql.catalogue import FILE_NAME as CATALOGUE_NAME

Opener = Callable[[], Any]
IsEnough = Callable[[bytes], bool]

START_BYTES = 4096  # enough to tell a format by
_PIECE_BYTES = 1 << 14  # small, because a tar gives nothing of the piece in which it is cut
_DEEPEST_NESTING = 4
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP_HEADER = struct.Struct("<8xH16xHH")
_UNPACKING_ERRORS = (
    *(OSError, EOFError, RuntimeError, ValueError, struct.error),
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
        return f"{self.path}:{self.member}" if self.member else str(self.path)


def _is_clutter(name: str) -> bool:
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
                if not _is_clutter(child.name) and not (child.is_dir() and _is_archive(child)):
                    walk(child)

    for path in paths:
        walk(path)
    return list(found.values())


def _is_archive(folder: Path) -> bool:
    return any(os.access(folder / name, os.F_OK) for name in (CATALOGUE_NAME, "archive.lock"))


def unpacked(path: Path, start_is_enough: IsEnough = lambda start: False) -> Generator[Item]:
    """Each item's `local` lasts until the next is asked for. It holds only a member's start if that is enough."""
    return _unpacked(Item(path, None, path), 0, start_is_enough)


def _unpacked(item: Item, depth: int, start_is_enough: IsEnough) -> Generator[Item]:
    try:
        with ExitStack() as stack:
            if (members := _members(item, stack)) is None:
                yield item
                return
            count = 0
            for name, opened in members:
                if not _is_clutter(PurePosixPath(name).name):
                    count += 1
                    yield from _member(item, name, opened, depth, start_is_enough)
            if item.problem or not count:
                yield replace(item, problem=item.problem or "there is no file inside it.", has_content=False)
    except _UNPACKING_ERRORS as error:
        yield replace(item, problem=_cause(error), has_content=False)


def _members(item: Item, stack: ExitStack) -> Iterable[tuple[str, Opener]] | None:
    """None for a plain file."""
    with item.local.open("rb") as file:
        start = file.read(512)
    for magic, opened in _COMPRESSIONS.items():
        if start.startswith(magic):
            return [(PurePosixPath(item.member or item.path.name).stem, partial(opened, item.local))]
    if start[257:262] == b"ustar":
        tar = stack.enter_context(tarfile.TarFile(item.local))
        return ((entry.name, partial(tar.extractfile, entry)) for entry in tar if entry.isfile())
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return None
    if not zipfile.is_zipfile(item.local) and len(start) > _ZIP_HEADER.size:
        first = _FirstOfCutZip(stack.enter_context(item.local.open("rb")))
        return [(first.name, lambda: first)]
    packed = stack.enter_context(zipfile.ZipFile(item.local))
    if "xl/workbook.xml" in packed.namelist():  # an Excel workbook is a zip too
        return None
    return [(entry.filename, partial(packed.open, entry)) for entry in packed.infolist() if not entry.is_dir()]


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


def _member(parent: Item, name: str, opened: Opener, depth: int, start_is_enough: IsEnough) -> Iterator[Item]:
    with tempfile.TemporaryDirectory(prefix="obscalc-") as folder:
        # The name inside the zip never chooses where anything is written.
        item = Item(parent.path, f"{parent.member}:{name}" if parent.member else name, Path(folder) / "member")
        if depth >= _DEEPEST_NESTING:
            yield replace(item, problem=f"packed more than {_DEEPEST_NESTING} deep.", has_content=False)
            return
        try:
            with opened() as source, item.local.open("wb") as target:
                target.write(start := source.read1(START_BYTES))
                while not start_is_enough(start) and (more := source.read1(_PIECE_BYTES)):
                    target.write(more)
        except _UNPACKING_ERRORS as error:
            # What stands before a cut is sound. After a wrong checksum, nothing is known to be.
            is_cut = (
                isinstance(error, EOFError | tarfile.ReadError)
                and item.local.exists()
                and item.local.stat().st_size > 0
            )
            item = replace(item, problem=_cause(error), has_content=is_cut)
        yield from _unpacked(item, depth + 1, start_is_enough) if item.has_content else [item]


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror.lower()}."
    if isinstance(error, EOFError):
        return "it is cut short, so its end cannot be unpacked. Download it again."
    return f"cannot be unpacked ({error}). Download it again."
