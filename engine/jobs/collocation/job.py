"""`obscalc collocate`."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ....errors import ObscalcError
from ....progress import Progress, silent, tracked
from ....sql import Archive, ArchiveLike, Version
from ....sql.settings import Settings
from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ....sql.writing.transaction import Transaction
from ...collocation.overpasses import label_overpasses
from ...collocation.search import Pairs, find_pairs
from ..common.checks import check_kind
from ..common.frames import group_numbers, points_of
from ..common.ranges import margin_days
from ..common.references import has_profiles_of_kind, own_reach_km, profiles_of_kind
from .no_matchup_reasons import why_no_matchups
from .recipe import CollocationRecipe, Criteria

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
            chosen = getattr(archive.settings.collocation, kind).overridden(**flags)
            criteria = Criteria(**chosen.model_dump())
            summary = _collocated(transaction, kind, criteria, only_new=False)
            if not summary.matchups:
                summary = replace(summary, advice=why_no_matchups(transaction, kind, criteria))
            summaries.append(summary)
        versions = {summary.reference: summary.version.id for summary in summaries}
        transaction.report(sum(summary.matchups for summary in summaries), 0, versions=versions)
    return summaries


def criteria_in_force(snapshot: Snapshot, kind: str, settings: Settings) -> Criteria:
    """Those last used for this kind of reference, else the settings'."""
    last = snapshot.find("collocation", kind)
    if last:
        return CollocationRecipe.of(last).criteria
    return Criteria(**getattr(settings.collocation, kind).model_dump())


def current_collocation(transaction: Transaction, kind: str, settings: Settings) -> Version:
    """Brought up to date, so that no job overlooks what was ingested since the last `collocate`."""
    criteria = criteria_in_force(transaction, kind, settings)
    version = _collocated(transaction, kind, criteria, only_new=True).version
    if not transaction.column("SELECT 1 FROM stored.matchups WHERE version_id = $id LIMIT 1", id=version.id):
        why = why_no_matchups(transaction, kind, criteria)
        raise NoMatchups(f"No footprint has a {kind} profile in range. {why}")
    return version


def pair_footprints(footprints: pd.DataFrame, references: pd.DataFrame, kind: str, criteria: Criteria) -> Pairs:
    radius_km = own_reach_km(references) if criteria.radius_km is None else criteria.radius_km
    pairs = find_pairs(
        points_of(footprints), points_of(references), radius_km, criteria.window_min, nearest=kind != "sonde"
    )
    of_another = references["is_interpolated"].to_numpy()[pairs.second] & (
        np.abs(pairs.lag_minutes) > _OWN_OVERPASS_MINUTES
    )
    pairs = pairs[~of_another]
    if not criteria.nearest:
        return pairs
    paired = footprints.iloc[pairs.first]
    overpass = label_overpasses(
        group_numbers(paired[["platform"]].assign(sonde=pairs.second)), paired["time"].to_numpy()
    )
    # A footprint with only a product must not take the place of one that can be tuned on and retrieved.
    has_spectrum = paired["has_spectrum"].to_numpy()
    eligible = has_spectrum | ~np.isin(overpass, overpass[has_spectrum])
    # A platform can give one measurement as two instruments, and each has its own nearest.
    by_instrument = group_numbers(paired.filter(["instrument"]).assign(overpass=overpass))
    return pairs[eligible].nearest_by(by_instrument[eligible])


def _collocated(transaction: Transaction, kind: str, criteria: Criteria, *, only_new: bool) -> CollocationSummary:
    if not has_profiles_of_kind(transaction, kind, criteria.source):
        sources = transaction.column(
            "SELECT DISTINCT source FROM profiles_all WHERE kind = $kind ORDER BY 1", kind=kind
        )
        if criteria.source and sources:
            raise ObscalcError(
                f"The archive has no {kind} profiles from '{criteria.source}', only from {', '.join(sources)}."
            )
        raise ObscalcError(f"The archive has no {kind} profiles with a temperature and a position. Ingest some first.")
    version = CollocationRecipe(reference=kind, **criteria.model_dump()).version()
    transaction.name(version, kind)
    return update_collocation(transaction, version, only_new=only_new)


def update_collocation(
    transaction: Transaction, version: Version, progress: Progress = silent, *, only_new: bool
) -> CollocationSummary:
    """With `only_new`, the counts are of the days that it went through."""
    recipe = CollocationRecipe.to_continue(version)
    margin = margin_days(recipe.window_min)
    counts = Counter[str]()
    matched_ids = set[str]()
    sources = set[str]()
    for span in transaction.spans_to_do(version, recipe.subjects, margin, only_new=only_new):
        with transaction.narrowed_to(span, margin):
            references = profiles_of_kind(transaction, recipe.reference, recipe.source)
            footprints = _footprints_to_pair(transaction, recipe.reference)
            in_span = span.holds(footprints["fov_id"]).to_numpy()
            pairs = pair_footprints(footprints, references, recipe.reference, recipe.criteria)
            pairs = pairs[in_span[pairs.first]]
            _store_changes(transaction, version, span, _matchups(footprints, references, pairs))
        counts["matchups"] += len(pairs)
        counts["footprints_matched"] += len(np.unique(pairs.first))
        counts["footprints"] += int(in_span.sum())
        counts["references"] += int(span.holds(references["time"]).sum())
        used = references.iloc[np.unique(pairs.second)]
        matched_ids.update(used["profile_id"])
        sources.update(used["source"])
    transaction.mark_up_to_date(version)
    return CollocationSummary(
        reference=recipe.reference,
        version=version,
        matchups=counts["matchups"],
        footprints_matched=counts["footprints_matched"],
        footprints=counts["footprints"],
        references_matched=len(matched_ids),
        references=counts["references"],
        sources=sorted(sources),
    )


def _footprints_to_pair(snapshot: Snapshot, kind: str) -> pd.DataFrame:
    """A product's own footprints would only find themselves, so for products it takes those with a spectrum."""
    footprints: pd.DataFrame = snapshot.arrow(  # by way of Arrow, the ids never become Python's strings
        "SELECT fov_id, platform, time, latitude, longitude, simulated, spectrum_id IS NOT NULL AS has_spectrum, "
        "CASE WHEN has_spectrum THEN instrument END AS instrument FROM footprints "
        "WHERE $kind <> 'product' OR spectrum_id IS NOT NULL",
        kind=kind,
    ).to_pandas()
    ids = footprints["fov_id"].array
    if (ids[1:] < ids[:-1]).any():  # ties must not depend on the order of arrival
        return footprints.sort_values("fov_id", ignore_index=True)
    return footprints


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
