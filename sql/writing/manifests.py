"""One JSON file for each commit. Together they hold all that the catalogue does."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from ...errors import ObscalcError
from .. import catalogue
from ..files import sync
from ..stored_views import point_views_at_files

FOLDER = "manifests"
# The catalogue's tables, with the columns by which a later row replaces an earlier.
TABLES: dict[str, list[str]] = {
    "runs": [],
    "files": ["path"],
    "versions": [],
    "names": ["kind", "name"],
    "changes": [],
    "updates": ["version_id"],
}
Manifest = dict[str, Any]


class Unreadable(ObscalcError):
    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path}: {cause}. Restore it from a copy.")
        self.path = path
        self.cause = cause


def path_of(folder: Path, run_id: int) -> Path:
    return folder / FOLDER / f"{run_id:06d}.json"


def last_run(folder: Path) -> int:
    return max((int(stem) for stem in _stems(folder, ".json") if stem.isdecimal()), default=0)


def _stems(folder: Path, suffix: str) -> list[str]:
    """Several times as quick as a glob, which tells once there are years of commits."""
    names = os.listdir(folder / FOLDER) if (folder / FOLDER).is_dir() else []  # noqa: PTH208
    return [name.removesuffix(suffix) for name in names if name.endswith(suffix)]


def as_text(manifest: Manifest) -> str:
    return json.dumps(manifest | {"sha256": _checksum(manifest)}, indent=1, default=str)


def write_pending(folder: Path, run_id: int, manifest: Manifest) -> None:
    path = path_of(folder, run_id).with_suffix(".pending")
    path.parent.mkdir(exist_ok=True)
    path.write_text(as_text(manifest), "utf-8")
    sync(path)
    sync(path.parent)


def settle_pending(folder: Path) -> None:
    """A commit renames the draft. So while that is there, a pending manifest's run has not committed."""
    drafts = list(folder.glob(f"{catalogue.DRAFT_NAME}*"))
    for stem in _stems(folder, ".pending"):
        path = folder / FOLDER / f"{stem}.pending"
        if folder / catalogue.DRAFT_NAME in drafts:
            path.unlink()
        else:
            path.replace(path.with_suffix(".json"))
        sync(path.parent)
    for path in drafts:
        path.unlink()


def read(folder: Path, run_id: int) -> Manifest:
    """Of a run that has committed. Its writer may have died before it could rename the file."""
    path = path_of(folder, run_id)
    for each in (path, path.with_suffix(".pending"), path):
        try:
            manifest: Manifest = json.loads(each.read_bytes())
            if manifest.pop("sha256") == _checksum(manifest):
                return manifest
        except FileNotFoundError:
            continue
        except (OSError, ValueError, LookupError, AttributeError, TypeError):
            pass
        raise Unreadable(path, "its checksum differs")
    raise Unreadable(path, "it is missing")


def added_up(in_order: Iterable[Manifest]) -> dict[str, list[dict[str, Any]]]:
    """The rows of each of the catalogue's tables."""
    rows: dict[str, dict[Any, dict[str, Any]]] = {table: {} for table in TABLES}
    for manifest in in_order:
        for table, keys in TABLES.items():
            for row in manifest[table]:
                rows[table][tuple(map(row.get, keys)) or len(rows[table])] = row
        for path in manifest["retired"]:
            rows["files"].pop((path,), None)
    return {table: list(each.values()) for table, each in rows.items()}


def replay(connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
    """Fill an empty catalogue. It gets the format of the last commit."""
    count = last_run(folder)
    number = read(folder, count)["format"]
    catalogue.check_not_newer(number, folder)
    connection.execute("UPDATE catalogue.format SET number = ?", [number])
    for table, rows in added_up(read(folder, run_id) for run_id in range(1, count + 1)).items():
        if rows:
            names = {name for row in rows for name in row}  # an earlier format had fewer
            connection.register("given", pa.table({name: [row.get(name) for row in rows] for name in names}))
            connection.execute(f"INSERT INTO catalogue.{table} BY NAME FROM given")
    try:
        point_views_at_files(connection)
    except duckdb.Error as error:
        raise ObscalcError(f"A rebuild needs this file. Restore it from a copy: {error}") from None


def _checksum(manifest: Manifest) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True, default=str).encode()).hexdigest()
