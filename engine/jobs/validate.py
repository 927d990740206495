"""`obscalc validate`."""

from collections import Counter
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version
from ...sql.columns import list_column
from ...sql.transaction import Transaction
from ..physics.arrays import Floats
from ..validation.differences import VARIABLES, Levels, at_pressures
from .collocate import criteria_in_force, current_collocation
from .inputs import profile_fields
from .pairing import pair_by_matchups, pair_directly
from .places import check_kind, profiles_of_kind, sql_file

REVISION = 1
_PAIRS_AT_ONCE = 10_000
_PAIR = ["test_profile_id", "reference_profile_id", "overpass", "time"]


@dataclass(frozen=True)
class ValidationSummary:
    test: str
    reference: str
    version: Version
    pairs: int
    pairs_trained_on: int  # their scenes were fitted by the test's tuning, which flatters the statistics
    left_out: dict[str, int]  # test profiles, by reason
    statistics: pd.DataFrame  # by variable and level, over all sites and dates


def validate(
    archive: ArchiveLike,
    test: str,
    reference: str,
    *,
    held_out: bool = False,
    keep_flagged: bool = False,
    progress: Progress = silent,
) -> ValidationSummary:
    """Bias, deviation and RMS of a retrieval, or of any other source, against one kind of reference.

    `held_out` leaves out the scenes that trained the retrieval's tuning. Retrievals whose quality is not good
    are left out unless `keep_flagged`.
    """
    archive = Archive(archive)
    check_kind(reference)
    settings = archive.settings
    with archive.write("validate", progress) as transaction:
        retrieval = transaction.find("retrieval", test)
        tests = _profiles_under_test(transaction, test, retrieval)
        reason = tests["quality"].mask(keep_flagged | (tests["quality"] == "good"))
        reason = reason.mask(held_out & tests["trained_on"], "trained on")
        kind, left_out = tests["kind"].iloc[0], dict(Counter(reason.dropna()).most_common())
        if (tests := tests[reason.isna()]).empty:
            why = ", ".join(f"{count} {cause}" for cause, count in left_out.items())
            raise ObscalcError(
                f"Every profile of '{test}' was left out ({why}). See --keep-flagged, and tune's --holdout."
            )
        references = profiles_of_kind(transaction, reference)
        if (references := references[references["source"] != test]).empty:
            raise ObscalcError(f"The archive has no {reference} profiles to compare '{test}' with.")

        recipe: dict[str, object] = {
            "test": test,
            "reference": reference,
            "held_out": held_out,
            "keep_flagged": keep_flagged,
        }
        recipe |= {
            "retrieval": retrieval and retrieval.id,
            "pressures_hpa": sorted(set(settings.validation.pressures_hpa), reverse=True),
        }
        parents = [retrieval.id] if retrieval else []
        if kind in ("retrieval", "product") and kind != reference:
            collocation = current_collocation(transaction, reference, settings)
            pairs = pair_by_matchups(transaction, tests, references, collocation)
            parents.append(collocation.id)
        else:
            recipe["pairing"] = criteria = criteria_in_force(
                transaction, "sonde" if kind == "sonde" else reference, settings
            )
            pairs = pair_directly(tests, references, criteria)
        if pairs.empty:
            raise ObscalcError(
                f"No profile of '{test}' has a {reference} profile in range. See obscalc collocate --help."
            )

        version = Version("validation", REVISION, recipe, tuple(parents))
        _bring_up_to_date(transaction, version, pairs, progress)
        transaction.name(version, f"{test} against {reference}")
        transaction.report(len(pairs), sum(left_out.values()), left_out=left_out)
        statistics = transaction.frame("SELECT * EXCLUDE (period_start) FROM statistics_of($id)", id=version.id)
    trained_on = int(pairs["test_profile_id"].isin(tests["profile_id"][tests["trained_on"]]).sum())
    return ValidationSummary(test, reference, version, len(pairs), trained_on, left_out, statistics)


def _profiles_under_test(transaction: Transaction, test: str, retrieval: Version | None) -> pd.DataFrame:
    tuning = retrieval.parents[0] if retrieval and retrieval.parents else ""
    tests = transaction.frame(sql_file("profiles_under_test"), source=test, tuning=tuning)
    if tests.empty:
        sources = transaction.column("SELECT DISTINCT source FROM profiles ORDER BY source")
        raise ObscalcError(
            f"The archive has no profiles from '{test}'. Its sources are: {', '.join(sources) or 'none'}."
        )
    if len(kinds := sorted(set(tests["kind"]))) > 1:
        raise ObscalcError(
            f"The source '{test}' has profiles of several kinds ({', '.join(kinds)}). Give each its own source."
        )
    return tests


def _bring_up_to_date(transaction: Transaction, version: Version, pairs: pd.DataFrame, progress: Progress) -> None:
    """Only the days whose pairs have changed are done again."""
    stored = transaction.frame(
        f"SELECT DISTINCT {', '.join(_PAIR)} FROM stored.comparisons WHERE version_id = $id", id=version.id
    )
    changed = pd.concat([pairs[_PAIR], stored]).drop_duplicates(keep=False)
    days = pd.DataFrame({"day": changed["time"].dt.floor("D").unique()})
    old_times = stored[stored["time"].dt.floor("D").isin(days["day"])][["time"]].drop_duplicates()
    transaction.remove("comparisons", old_times.assign(version_id=version.id))
    transaction.remove("validation_days", days.assign(version_id=version.id))
    to_do = pairs[pairs["time"].dt.floor("D").isin(days["day"])].sort_values(["time", *_PAIR[:2]])
    starts = range(0, len(to_do), _PAIRS_AT_ONCE)
    for start in tracked(starts, "Comparing", len(starts), progress):
        _compare(transaction, version, to_do.iloc[start : start + _PAIRS_AT_ONCE])
    transaction.append("validation_days", transaction.arrow(sql_file("daily_sums"), id=version.id, days=days))


def _compare(transaction: Transaction, version: Version, pairs: pd.DataFrame) -> None:
    pressure_hpa = np.array(version.settings["pressures_hpa"], float)
    names = [field.name for field in fields(Levels)]

    def values(profile_ids: "pd.Series[str]") -> Floats:
        """(pair and variable, pressure)."""
        stored = profile_fields(transaction, profile_ids, names[:-1])
        by_id = {key: at_pressures(Levels(*(row[name] for name in names)), pressure_hpa) for key, row in stored.items()}
        return np.concatenate([by_id[key] for key in profile_ids])

    reference = values(pairs["reference_profile_id"])
    difference = values(pairs["test_profile_id"]) - reference
    on_levels = {
        "pressure_hpa": np.broadcast_to(pressure_hpa, reference.shape),
        "difference": difference,
        "reference_value": reference,
    }
    lists = {
        name: list_column([row[both] for row, both in zip(matrix, np.isfinite(difference), strict=True)])
        for name, matrix in on_levels.items()
    }
    rows = pairs.merge(pd.DataFrame({"variable": VARIABLES}), how="cross").assign(version_id=version.id)
    transaction.append("comparisons", {str(name): column for name, column in rows.items()} | lists)
