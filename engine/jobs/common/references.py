"""The profiles that can be references."""

import pandas as pd

from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ...physics.arrays import Floats
from .sql_files import sql_beside
from .stretches import Stretch

TABLE_COLUMN_REACH_KM = 100.0

_ALL_TIME = Stretch.of(Span())
_COPIES_APART_MINUTES = 1440  # at most, by the times that the sources give one ascent


def profiles_of_kind(
    snapshot: Snapshot, kind: str, source: str | None = None, other_than: str = "", within: Stretch = _ALL_TIME
) -> pd.DataFrame:
    """Those that can be references, from one source or from all but one."""
    read = within.widened(_COPIES_APART_MINUTES) if kind == "sonde" else within
    chosen = {"kind": kind, "source": source, "other_than": other_than, "first": read.first_id, "end": read.end_id}
    profiles = snapshot.frame(sql_beside(__file__, "references"), **chosen)
    return profiles[within.holds(profiles["profile_id"])].reset_index(drop=True) if kind == "sonde" else profiles


def has_profiles_of_kind(snapshot: Snapshot, kind: str, source: str | None = None, other_than: str = "") -> bool:
    wanted = "kind = $kind AND source = coalesce($source, source) AND source <> $other_than AND input_quality = 'good'"
    query = f"SELECT 1 FROM stored.usable_profiles($source) WHERE {wanted} LIMIT 1"
    return bool(snapshot.column(query, kind=kind, source=source, other_than=other_than))


def own_reach_km(columns: pd.DataFrame) -> Floats:
    """A gridded column stands for its cell, however coarse or fine."""
    return columns["cell_radius_km"].fillna(TABLE_COLUMN_REACH_KM).to_numpy()
