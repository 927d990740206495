"""Collocation of rows that have a time, a latitude and a longitude."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyorbital.astronomy import sun_zenith_angle

from ...errors import ObscalcError
from ...sql import Version
from ...sql.catalogue import quoted
from ...sql.snapshot import Snapshot
from ...sql.spans import Span
from ..collocation.search import Points
from ..physics.arrays import Floats, Integers

_MOST_FOOTPRINTS = 300_000
_CUTS = """
SELECT min(minute) FROM (
    SELECT left(fov_id, 13) AS minute, sum(count(*)) OVER (ORDER BY minute) // $most AS share FROM stored.footprints
    WHERE {within} GROUP BY minute
) WHERE share > 0 GROUP BY share ORDER BY share
"""
KINDS = ("sonde", "nwp", "product")
TABLE_COLUMN_REACH_KM = 100.0


def sql_file(name: str) -> str:
    return Path(__file__).with_name(f"{name}.sql").read_text("utf-8")


def check_choice(what: str, given: str | None, known: Sequence[str]) -> None:
    if given is not None and given not in known:
        raise ObscalcError(f"The {what} must be one of {', '.join(known)}, not '{given}'.")


def check_revisions(version: Version, revision: int) -> None:
    """So that one version never holds the numbers of two algorithms."""
    from ..forward.model import shipped_revision  # here, so that collocation does not wait for the compiler

    if version.revision != revision or version.settings.get("model", shipped_revision()) != shipped_revision():
        raise ObscalcError(f"The {version.kind} {version.id} was made by another release's algorithm. Make it anew.")


def check_kind(kind: str) -> None:
    check_choice("reference", kind, KINDS)


def is_sunlit(rows: pd.DataFrame) -> "pd.Series[bool]":
    """By the sun's zenith angle, which is worked out where the rows have none."""
    place = (rows[name].to_numpy() for name in ("time", "longitude", "latitude"))
    zenith_deg = pd.Series(sun_zenith_angle(*place) if len(rows) else [], rows.index, float)
    return (rows["solar_zenith_deg"].fillna(zenith_deg) if "solar_zenith_deg" in rows else zenith_deg) <= 90


def points_of(rows: pd.DataFrame) -> Points:
    return Points(*(rows[name].to_numpy() for name in ("time", "latitude", "longitude")))


def group_numbers(rows: pd.DataFrame) -> Integers:
    """Equal rows get equal numbers, missing values included."""
    return rows.groupby(list(rows.columns), dropna=False).ngroup().to_numpy()


def evenly(rows: pd.DataFrame, most: int) -> pd.DataFrame:
    return rows if len(rows) <= most else rows.iloc[np.linspace(0, len(rows) - 1, most).astype(int)]


def profiles_of_kind(snapshot: Snapshot, kind: str, source: str | None = None, other_than: str = "") -> pd.DataFrame:
    """Those that can be references, from one source or from all but one."""
    return snapshot.frame(sql_file("references"), kind=kind, source=source, other_than=other_than)


def has_profiles_of_kind(snapshot: Snapshot, kind: str, source: str | None = None, other_than: str = "") -> bool:
    wanted = "kind = $kind AND source = coalesce($source, source) AND source <> $other_than AND input_quality = 'good'"
    query = f"SELECT 1 FROM usable_profiles($source) WHERE {wanted} LIMIT 1"
    return bool(snapshot.column(query, kind=kind, source=source, other_than=other_than))


def margin_days(*limits: Mapping[str, Any]) -> int:
    """How far from a day its results can reach, given windows in time. Half a day allows for flights and overpasses."""
    return 1 + int(max(each["window_min"] for each in limits) + 720) // 1440


def footprint_ranges(snapshot: Snapshot, span: Span) -> list[str]:
    """Conditions on fov_id that cover a span. One day of all the instrument's data is too much to hold at once."""
    within = span.condition("fov_id")
    cuts = snapshot.column(_CUTS.format(within=within), most=_MOST_FOOTPRINTS)
    lower, upper = ([f"fov_id {sign} {quoted(cut)}" for cut in cuts] for sign in (">=", "<"))
    return [f"{within} AND {a} AND {b}" for a, b in zip(["true", *lower], [*upper, "true"], strict=True)]


def own_reach_km(columns: pd.DataFrame) -> Floats:
    """A gridded column stands for its cell, however coarse or fine."""
    return columns["cell_radius_km"].fillna(TABLE_COLUMN_REACH_KM).to_numpy()
