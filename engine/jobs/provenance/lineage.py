"""`obscalc versions`: what each result was made with, and from which files."""

from dataclasses import dataclass

import pandas as pd

from ....errors import ObscalcError
from ....sql import Archive, ArchiveLike, Version
from ....sql.snapshot import Snapshot

_CALLED = """
SELECT recipe FROM versions
WHERE list_contains(names, $name) OR (len($name) >= 6 AND starts_with(version_id, $name))
   OR (starts_with($name, kind || ':') AND list_contains(names, $name[len(kind) + 2:]))
ORDER BY kind <> 'retrieval', kind <> 'tuning', kind
"""
_LIST = """
SELECT v.version_id, kind, names, parents, started AS made, json_extract_string(recipe, '$.settings') AS settings
FROM versions v JOIN runs USING (run_id) WHERE $old OR names IS NOT NULL ORDER BY run_id, kind, v.version_id
"""


@dataclass(frozen=True)
class Lineage:
    versions: list[tuple[int, Version, list[str]]]  # it and its ancestors, each with its depth and its names
    files: pd.DataFrame


def list_versions(archive: ArchiveLike, *, old: bool = False) -> pd.DataFrame:
    """Those that have a name or, with `old`, all."""
    with Archive(archive).snapshot() as snapshot:
        return snapshot.frame(_LIST, old=old)


def resolve(snapshot: Snapshot, wanted: str) -> Version:
    """A name, "kind:name", an id or its beginning. Where kinds share a name, a retrieval's, else a tuning's."""
    found = snapshot.frame(_CALLED, name=wanted)
    if found.empty:
        raise ObscalcError(f"The archive has no version '{wanted}'. obscalc versions lists them.")
    return Version.from_recipe(found["recipe"][0])


def ancestry(snapshot: Snapshot, version: Version, depth: int = 0) -> list[tuple[int, Version, list[str]]]:
    names = snapshot.column("SELECT name FROM catalogue.names WHERE version_id = $id ORDER BY name", id=version.id)
    parents = [resolve(snapshot, each) for each in version.parents]
    return [(depth, version, names), *(row for parent in parents for row in ancestry(snapshot, parent, depth + 1))]


def ancestry_of(archive: ArchiveLike, wanted: str) -> list[tuple[int, Version, list[str]]]:
    with Archive(archive).snapshot() as snapshot:
        return ancestry(snapshot, resolve(snapshot, wanted))


def trace(archive: ArchiveLike, wanted: str) -> Lineage:
    """For a version, or for one retrieved profile: its ancestors, and the source files with their checksums."""
    with Archive(archive).snapshot() as snapshot:
        owners = snapshot.column("SELECT version_id FROM stored.retrievals WHERE profile_id = $id", id=wanted)
        versions = ancestry(snapshot, resolve(snapshot, owners[0] if owners else wanted))
        files = snapshot.frame(
            "FROM files_of($ids, $profile)",
            ids=[each.id for _, each, _ in versions if not (owners and each.id == owners[0])],
            profile=wanted,
        )
    return Lineage(versions, files)
