"""From the paths that a user gives to plain files: folders are walked, and zip and gzip files unpacked."""

import gzip
import os
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

from ..sql.catalogue import FILE_NAME as CATALOGUE_NAME

_DEEPEST_NESTING = 4
_UNPACKING_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, RuntimeError)


@dataclass(frozen=True)
class Item:
    """A plain file to read at `local`, or the reason why there is none."""

    path: Path
    member: str | None
    local: Path
    problem: str | None = None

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


def unpacked(path: Path) -> Generator[Item]:
    """Each item's `local` lasts until the next is asked for."""
    return _unpacked(Item(path, None, path), 0)


def _unpacked(item: Item, depth: int) -> Generator[Item]:
    try:
        with item.local.open("rb") as file:
            magic = file.read(4)
        if magic[:2] == b"\x1f\x8b":
            name = PurePosixPath(item.member or item.path.name).stem
            yield from _member(item, name, partial(gzip.open, item.local), depth)
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            with zipfile.ZipFile(item.local) as packed:
                if "xl/workbook.xml" in packed.namelist():  # an Excel workbook is a zip too
                    yield item
                    return
                entries = [
                    entry
                    for entry in packed.infolist()
                    if not entry.is_dir() and not _is_clutter(PurePosixPath(entry.filename).name)
                ]
                if not entries:
                    yield replace(item, problem="the zip file is empty.")
                for entry in entries:
                    yield from _member(item, entry.filename, partial(packed.open, entry), depth)
        else:
            yield item
    except _UNPACKING_ERRORS as error:
        yield replace(item, problem=_cause(error))


def _member(parent: Item, name: str, opened: Callable[[], IO[bytes] | gzip.GzipFile], depth: int) -> Iterator[Item]:
    with tempfile.TemporaryDirectory(prefix="obscalc-") as folder:
        # The name inside the zip never chooses where anything is written.
        item = Item(parent.path, f"{parent.member}:{name}" if parent.member else name, Path(folder) / "member")
        if depth >= _DEEPEST_NESTING:
            yield replace(item, problem=f"packed more than {_DEEPEST_NESTING} deep.")
            return
        try:
            with opened() as source, item.local.open("wb") as target:
                shutil.copyfileobj(source, target)
        except _UNPACKING_ERRORS as error:
            yield replace(item, problem=_cause(error))
        else:
            yield from _unpacked(item, depth + 1)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror.lower()}."
    return f"cannot be unpacked ({error}). Download it again."
