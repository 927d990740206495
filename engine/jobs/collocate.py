"""`obscalc collocate`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version
from ...sql.settings import Settings
from ...sql.spans import Span
from ...sql.transaction import Transaction
from ..collocation.overpasses import label_overpasses
from ..collocation.search import Pairs, find_pairs
from .checks import check_kind
from .frames import group_numbers, points_of
from .misses import why_no_matchups
from .ranges import margin_days
from .references import has_profiles_of_kind, own_reach_km, profiles_of_kind

REVISION = 1
_OWN_OVERPASS_MINUTES = 10.0  # an interpolated sonde stands for one overpass


class NoMatchups(ObscalcError):
    pass


@dataclass(frozen=True)
class CollocationSummary:
    reference: str
    version: Version
    matchups: int
    footprints_matched: int
    footprints: int
    references_matched: int
    references: int
    sources: list[str]  # of the references that are used
    advice: str | None = None  # where there is no matchup


def collocate(
    archive: ArchiveLike,
    reference: str | None = None,
    *,
    radius_km: float | None = None,
    window_min: float | None = None,
    nearest: bool | None = None,
    source: str | None = None,
    progress: Progress = silent,
) -> list[CollocationSummary]:
    """Pair footprints with references: every sonde in range, or the nearest `nwp` or `product` profile.

    With no `reference`, it takes whichever of sondes and `nwp` the archive has.
    """
    archive = Archive(archive)
    if reference is not None:
        check_kind(reference)
    elif source:
        raise ObscalcError("A source belongs to one kind of profile. Give --reference too.")
    with archive.write("collocate", progress) as transaction:
        present = transaction.column("SELECT DISTINCT kind FROM profiles WHERE kind <> 'retrieval' ORDER BY kind DESC")
        kinds = [reference] if reference else [kind for kind in present if kind != "product"]
        if not kinds:
            remedy = "Give --reference product, or ingest some." if present else "Ingest some first."
            raise ObscalcError(f"The archive has no sonde or nwp profiles. {remedy}")
        summaries = []
        for kind in tracked(kinds, "Collocating", len(kinds), progress):
            flags = {
                "source": source,
                "radius_km": radius_km,
                "window_min": window_min,
                "nearest": nearest if kind == "sonde" else None,
            }
            criteria = getattr(archive.settings.collocation, kind).overridden(**flags).model_dump()
            summary = _collocated(transaction, kind, criteria, only_new=False)
            if not summary.matchups:
                summary = replace(summary, advice=why_no_matchups(transaction, kind, criteria))
            summaries.append(summary)
        versions = {summary.reference: summary.version.id for summary in summaries}
        transaction.report(sum(summary.matchups for summary in summaries), 0, versions=versions)
    return summaries


def criteria_in_force(transaction: Transaction, kind: str, settings: Settings) -> dict[str, Any]:
    """Those last used for this kind of reference, else the settings'."""
    if last := transaction.find("collocation", kind):
        return {name: value for name, value in last.settings.items() if name != "reference"}
    return dict(getattr(settings.collocation, kind).model_dump())


def current_collocation(transaction: Transaction, kind: str, settings: Settings) -> Version:
    """Brought up to date, so that no job overlooks what was ingested since the last `collocate`."""
    version = _collocated(transaction, kind, criteria_in_force(transaction, kind, settings), only_new=True).version
    if not transaction.column("SELECT 1 FROM stored.matchups WHERE version_id = $id LIMIT 1", id=version.id):
        why = why_no_matchups(transaction, kind, version.settings)
        raise NoMatchups(f"No footprint has a {kind} profile in range. {why}")
    return version


def pair_footprints(footprints: pd.DataFrame, references: pd.DataFrame, kind: str, criteria: dict[str, Any]) -> Pairs:
    radius_km = own_reach_km(references) if criteria["radius_km"] is None else criteria["radius_km"]
    pairs = find_pairs(
        points_of(footprints), points_of(references), radius_km, criteria["window_min"], nearest=kind != "sonde"
    )
    of_another = references["is_interpolated"].to_numpy()[pairs.second] & (
        np.abs(pairs.lag_minutes) > _OWN_OVERPASS_MINUTES
    )
    pairs = pairs[~of_another]
    if not criteria.get("nearest"):
        return pairs
    paired = footprints.iloc[pairs.first]
    overpass = label_overpasses(
        group_numbers(paired[["platform"]].assign(sonde=pairs.second)), paired["time"].to_numpy()
    )
    # A footprint with only a product must not take the place of one that can be tuned on and retrieved.
    has_spectrum = paired["has_spectrum"].to_numpy()
    eligible = has_spectrum | ~np.isin(overpass, overpass[has_spectrum])
    return pairs[eligible].nearest_by(overpass[eligible])


def _collocated(transaction: Transaction, kind: str, criteria: dict[str, Any], *, only_new: bool) -> CollocationSummary:
    if not has_profiles_of_kind(transaction, kind, criteria["source"]):
        sources = transaction.column(
            "SELECT DISTINCT source FROM profiles_all WHERE kind = $kind ORDER BY 1", kind=kind
        )
        if criteria["source"] and sources:
            raise ObscalcError(
                f"The archive has no {kind} profiles from '{criteria['source']}', only from {', '.join(sources)}."
            )
        raise ObscalcError(f"The archive has no {kind} profiles with a temperature and a position. Ingest some first.")
    version = Version("collocation", REVISION, {"reference": kind} | criteria)
    transaction.name(version, kind)
    return update_collocation(transaction, version, only_new=only_new)


def subjects_of(version: Version) -> list[str]:
    return ["footprints", version.settings["reference"]]


def update_collocation(
    transaction: Transaction, version: Version, progress: Progress = silent, *, only_new: bool
) -> CollocationSummary:
    """With `only_new`, the counts are of the days that it went through."""
    kind, criteria = version.settings["reference"], dict(version.settings)
    counts, matched, sources = np.zeros(4, int), set[str](), set[str]()
    for span in transaction.spans(version, subjects_of(version), margin_days(criteria), only_new=only_new):
        references = profiles_of_kind(transaction, kind, criteria["source"])
        # A product's own footprints would only find themselves.
        footprints = transaction.arrow(  # by way of Arrow, the ids never become Python's strings
            "SELECT fov_id, platform, time, latitude, longitude, simulated, spectrum_id IS NOT NULL AS has_spectrum "
            "FROM footprints WHERE $kind <> 'product' OR spectrum_id IS NOT NULL",
            kind=kind,
        ).to_pandas()
        ids = footprints["fov_id"].array
        if (ids[1:] < ids[:-1]).any():  # ties must not depend on the order of arrival
            footprints = footprints.sort_values("fov_id", ignore_index=True)
        own = span.holds(footprints["fov_id"]).to_numpy()
        pairs = pair_footprints(footprints, references, kind, criteria)
        pairs = pairs[own[pairs.first]]
        _store_changes(transaction, version, span, _matchups(footprints, references, pairs))
        counts += len(pairs), len(np.unique(pairs.first)), own.sum(), span.holds(references["time"]).sum()
        used = references.iloc[np.unique(pairs.second)]
        matched, sources = matched | set(used["profile_id"]), sources | set(used["source"])
    matchups, found, footprint_count, reference_count = counts.tolist()
    return CollocationSummary(
        kind, version, matchups, found, footprint_count, len(matched), reference_count, sorted(sources)
    )


def _matchups(footprints: pd.DataFrame, references: pd.DataFrame, pairs: Pairs) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "fov_id": footprints["fov_id"].array[pairs.first],
            "profile_id": references["profile_id"].array[pairs.second],
            "distance_km": pairs.distance_km,
            "lag_minutes": pairs.lag_minutes,
            "simulated": footprints["simulated"].to_numpy()[pairs.first]
            | references["simulated"].to_numpy()[pairs.second],
        }
    )


def _store_changes(transaction: Transaction, version: Version, span: Span, found: pd.DataFrame) -> None:
    rows = pa.Table.from_pandas(found.assign(version_id=version.id), preserve_index=False)
    stored = f"(FROM stored.matchups WHERE version_id = $id AND {span.condition('fov_id')})"
    same = """a.fov_id = b.fov_id AND a.profile_id = b.profile_id AND a.lag_minutes = b.lag_minutes
              AND a.simulated = b.simulated AND abs(a.distance_km - b.distance_km) < 1e-6"""
    gone = transaction.frame(
        f"SELECT version_id, fov_id, profile_id FROM {stored} a ANTI JOIN found b ON {same}", id=version.id, found=rows
    )
    new = transaction.arrow(
        f"FROM found a ANTI JOIN {stored} b ON {same} ORDER BY fov_id, profile_id", id=version.id, found=rows
    )
    transaction.remove("matchups", gone)
    transaction.append("matchups", new)
