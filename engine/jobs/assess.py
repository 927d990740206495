"""`obscalc assess`."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version
from ...sql.choices import day_of
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..budget.spatial import RADIUS_KM
from ..collocation.search import find_pairs
from .budget_file import write_budget_file
from .budget_inputs import PERIODS, read_site
from .checks import check_choice
from .exclusions import is_excluded
from .frames import points_of
from .references import profiles_of_kind
from .stored_budget import write_budgets
from .validate import validated, validation_version

REVISION = 1
_PLACE = ["time", "latitude", "longitude"]


@dataclass(frozen=True)
class AssessmentSummary:
    test: str
    versions: dict[str, Version]  # by site
    assessments: pd.DataFrame  # by site, period and variable: what the budget rests on, or what is `missing`
    budgets: pd.DataFrame  # by level too
    pairs_with_no_site: int
    pairs_trained_on: int


def assess(
    archive: ArchiveLike,
    test: str,
    *,
    sites: Sequence[str] = (),
    first_day: date | str | None = None,
    last_day: date | str | None = None,
    by: str | None = None,
    held_out: bool = False,
    adequate: bool = False,
    export: str | os.PathLike[str] | None = None,
    progress: Progress = silent,
) -> AssessmentSummary:
    """Take the differences from sondes apart into noise, smoothing and mismatch, at these sites or at all.

    `by` makes a budget for each "year", "season" or "month". `export` is a netCDF file for the full matrices.
    """
    archive = Archive(archive)
    check_choice("period", by, tuple(PERIODS))
    settings = archive.settings
    days = [day and day.isoformat() for day in map(day_of, (first_day, last_day))]
    with archive.write("assess", progress) as transaction:
        validation = validation_version(transaction, settings, test, "sonde", held_out=held_out, adequate=adequate)
        wanted = [sites] if isinstance(sites, str) else sorted(set(sites))
        recipe = settings.assessment.model_dump() | {"test": test, "days": days, "by": by}
        versions, pairs = _assessed(transaction, validation, recipe, wanted, progress)
        assessments, budgets = (_of(transaction, view, versions) for view in ("assessments", "error_budgets"))
        transaction.report(int(assessments["missing"].isna().sum()), int(assessments["missing"].count()))
        if export and len(budgets):
            write_budget_file(Path(export), transaction, budgets, _of(transaction, "budget_matrices", versions))
    counts = int(pairs["site"].isna().sum()), int(pairs["trained_on"][pairs["site"].isin(versions)].sum())
    return AssessmentSummary(test, versions, assessments, budgets, *counts)


def assess_again(transaction: Transaction, version: Version, progress: Progress) -> None:
    transaction.set_aside(["assessments"])
    validation = transaction.require("validation", version.parents[0])
    _assessed(transaction, validation, dict(version.settings), [version.settings["site"]], progress)


def _assessed(
    transaction: Transaction, validation: Version, recipe: dict[str, Any], sites: list[str], progress: Progress
) -> tuple[dict[str, Version], pd.DataFrame]:
    """Each site's version, and the pairs of all sites."""
    test, days = recipe["test"], recipe["days"]
    seen: list[tuple[pd.DataFrame, pd.DataFrame]] = []
    validated(transaction, validation, progress, lambda tests, own: seen.append((tests[_PLACE], _within(own, *days))))
    tests, pairs = (pd.concat(parts, ignore_index=True) for parts in zip(*seen, strict=True))
    pairs["site"] = pairs["reference_site"]
    if not transaction.find("validation", f"{test} against sonde"):
        transaction.name(validation, f"{test} against sonde")
    known = sorted(set(pairs["site"].dropna()))
    if (unknown := sorted(set(sites) - set(known))) or not known:
        where = f"the site '{unknown[0]}'" if unknown else "a site"
        raise ObscalcError(
            f"'{test}' has no pair with a sonde of {where} on these days. Its sites are: {', '.join(known) or 'none'}."
        )
    sondes = _within(profiles_of_kind(transaction, "sonde", validation.settings["criteria"]["source"], test), *days)
    sondes = sondes[~is_excluded(transaction, sondes) | sondes["profile_id"].isin(pairs["reference_profile_id"])]
    found = find_pairs(points_of(tests), points_of(sondes), max(recipe["radii_km"]), max(recipe["windows_min"]))
    offered = sondes.iloc[found.second][["profile_id", "site", "time"]].assign(
        distance_km=found.distance_km, lag_minutes=found.lag_minutes
    )
    versions, wanted = {}, sites or known
    for site in tracked(wanted, "Assessing", len(wanted), progress):
        own_pairs, series, own_offered = (rows[rows["site"] == site] for rows in (pairs, sondes, offered))
        own_pairs = own_pairs[own_pairs["distance_km"] <= RADIUS_KM]
        ids = own_pairs[["test_profile_id", "reference_profile_id", "kernel_id"]].fillna("").to_numpy().tolist()
        inputs = digest([sorted(ids), sorted(series["profile_id"]), len(own_offered)])
        versions[site] = version = Version("budget", REVISION, recipe | {"site": site}, (validation.id,), inputs)
        if not transaction.column("SELECT 1 FROM stored.assessments WHERE version_id = $id", id=version.id):
            write_budgets(transaction, version, read_site(transaction, validation, own_pairs, series, own_offered))
        transaction.name(version, f"{test} at {site}")
    return versions, pairs


def _within(rows: pd.DataFrame, first_day: str | None = None, last_day: str | None = None) -> pd.DataFrame:
    inside: pd.Series[bool] = rows["time"].dt.floor("D").between(first_day or "1900-01-01", last_day or "2200-01-01")
    return rows[inside]


def _of(transaction: Transaction, view: str, versions: dict[str, Version]) -> pd.DataFrame:
    order = "site, period, variable DESC" + ", pressure_hpa DESC" * (view != "assessments")
    ids = [version.id for version in versions.values()]
    return transaction.frame(f"FROM {view} WHERE list_contains($ids, version_id) ORDER BY {order}", ids=ids)
