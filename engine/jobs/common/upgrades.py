"""The record of which versions were made anew, because a release changed their algorithm or the forward model."""

from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.writing.transaction import Transaction

_NAMES = "SELECT name FROM catalogue.names WHERE kind = $kind AND version_id = $id ORDER BY name"


def successor_of(snapshot: Snapshot, version: Version) -> Version:
    """The last of the versions that took its place, or itself."""
    later = snapshot.column("SELECT new_version_id FROM stored.upgrades WHERE old_version_id = $id", id=version.id)
    return successor_of(snapshot, snapshot.require(version.kind, later[0])) if later else version


def record_upgrade(transaction: Transaction, old: Version, new: Version, *moved_names: str) -> Version:
    """Moves the old version's names to the new one, which it returns. The old one stays in the archive."""
    names = [*moved_names, *transaction.column(_NAMES, kind=old.kind, id=old.id)]
    transaction.record(new)
    for name in names:
        transaction.name(new, name)
    row = {"kind": old.kind, "name": next(iter(names), None), "old_version_id": [old.id], "new_version_id": new.id}
    transaction.append("upgrades", row | {"run_id": transaction.run_id})
    return new


def upgrades_made(transaction: Transaction) -> list[str]:
    """By this run, in words."""
    rows = transaction.arrow("FROM stored.upgrades WHERE run_id = $run", run=transaction.run_id).to_pylist()
    described = []
    for row in rows:
        what = f"{row['kind']} '{row['name']}'" if row["name"] else row["kind"]
        described.append(f"{what}, {row['old_version_id']} as {row['new_version_id']}")
    return described
