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
from .pairing import pair_by_matchups, pair_directly, pair_own_footprints
from .places import check_kind, profiles_of_kind, sql_file

REVISION = 2
_PAIRS_AT_ONCE = 10_000
_TRAINING_REFERENCES = """
SELECT DISTINCT profile_id FROM stored.tuning_scenes WHERE version_id = $tuning AND rejection IS NULL AND NOT held_out
"""
_PAIR = ["test_profile_id", "reference_profile_id", "overpass", "time", "site"]


@dataclass(frozen=True)
class ValidationSummary:
    test: str
    reference: str
    reference_sources: list[str]
    version: Version
    pairs: int
    pairs_trained_on: int  # their scene or reference trained the tuning, which flatters the statistics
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

    `held_out` leaves out the scenes and references that trained the retrieval's tuning. Retrievals and products whose
    quality is not good are left out unless `keep_flagged`.
    """
    archive = Archive(archive)
    check_kind(reference)
    settings = archive.settings
    with archive.write("validate", progress) as transaction:
        retrieval = transaction.find("retrieval", test)
        tuning = (retrieval and retrieval.settings["tuning"]) or ""
        training = transaction.frame(_TRAINING_REFERENCES, tuning=tuning)
        tests = _profiles_under_test(transaction, test, tuning, training)
        if held_out and not tuning:
            raise ObscalcError(f"'{test}' was not made with a tuning, so nothing is held out. Leave out --held-out.")
        recipe = {
            "test": test,
            "reference": reference,
            "retrieval": retrieval and retrieval.id,
            "criteria": criteria_in_force(transaction, reference, settings),
            "held_out": held_out,
            "keep_flagged": keep_flagged,
            "pressures_hpa": sorted(set(settings.validation.pressures_hpa), reverse=True),
        }
        parents = (retrieval.id, current_collocation(transaction, reference, settings).id) if retrieval else ()
        version = Version("validation", REVISION, recipe, parents)

        reason = tests["quality"].mask(keep_flagged | (tests["quality"] == "good"))
        pairs = _pairs(transaction, version, tests[reason.isna()])
        trained_on = pairs["test_profile_id"].isin(tests["profile_id"][tests["trained_on"]])
        trained_on |= pairs["reference_profile_id"].isin(training["profile_id"])
        reason = reason.mask(reason.isna() & ~tests["profile_id"].isin(pairs["test_profile_id"]), "not paired")
        if held_out:
            pairs, trained_on = pairs[~trained_on], trained_on[~trained_on]
            reason = reason.mask(reason.isna() & ~tests["profile_id"].isin(pairs["test_profile_id"]), "trained on")
        failed = transaction.column(
            "SELECT quality FROM retrievals WHERE source = $test AND quality = 'failed'", test=test
        )
        left_out = dict(Counter([*reason.dropna(), *failed]).most_common())
        if pairs.empty:
            why = ", ".join(f"{count} {cause}" for cause, count in left_out.items())
            raise ObscalcError(
                f"No profile of '{test}' is left to compare with a {reference} profile: {why}. "
                f"See --keep-flagged, and the limits of: obscalc collocate --reference {reference}"
            )

        _bring_up_to_date(transaction, version, pairs.drop(columns="reference_source"), progress)
        transaction.name(version, f"{test} against {reference}")
        transaction.report(len(pairs), sum(left_out.values()), left_out=left_out)
        statistics = transaction.frame("SELECT * EXCLUDE (period_start) FROM statistics_of($id)", id=version.id)
    sources = sorted(set(pairs["reference_source"]))
    return ValidationSummary(test, reference, sources, version, len(pairs), int(trained_on.sum()), left_out, statistics)


def _pairs(transaction: Transaction, version: Version, tests: pd.DataFrame) -> pd.DataFrame:
    test, kind, criteria = (version.settings[name] for name in ("test", "reference", "criteria"))
    references = profiles_of_kind(transaction, kind, criteria["source"], other_than=test)
    if references.empty:
        raise ObscalcError(f"The archive has no {kind} profiles to compare '{test}' with.")
    if version.parents:
        return pair_by_matchups(transaction, tests, references, version.parents[1])
    if tests["kind"].iloc[0] == "product":
        return pair_own_footprints(tests, references, kind, criteria)
    return pair_directly(tests, references, criteria)


def _profiles_under_test(transaction: Transaction, test: str, tuning: str, training: pd.DataFrame) -> pd.DataFrame:
    tests = transaction.frame(sql_file("profiles_under_test"), source=test, tuning=tuning, training_references=training)
    if tests.empty:
        sources = transaction.column(
            "SELECT DISTINCT source FROM profiles_all WHERE is_current OR duplicate_of IS NOT NULL ORDER BY source"
        )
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
    changed = pd.concat([each[_PAIR].astype({"site": "str"}) for each in (pairs, stored)]).drop_duplicates(keep=False)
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
