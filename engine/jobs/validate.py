"""`obscalc validate`."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent
from ...sql import Archive, ArchiveLike, Version
from ...sql.settings import Settings
from ...sql.transaction import Transaction
from ..validation.comparison import VERTICALS
from .adequate import NOT_ADEQUATE, adequacy_in_force, is_adequate
from .collocate import criteria_in_force, current_collocation
from .comparisons import bring_up_to_date
from .kernels import kernel_ids
from .pairing import pair_by_matchups, pair_directly, pair_own_footprints
from .places import check_choice, check_kind, profiles_of_kind, sql_file

REVISION = 3
SPLITS = ("daylight", "surface", "platform", "scan_position", "sonde_type")
_FURTHEST_DRIFT_KM, _LONGEST_FLIGHT_MINUTES = 300.0, 150.0
_TRAINING_REFERENCES = """
SELECT DISTINCT profile_id FROM stored.tuning_scenes WHERE version_id = $tuning AND rejection IS NULL AND NOT held_out
"""
_COMPARED = (
    "SELECT count(DISTINCT (test_profile_id, reference_profile_id)) FROM stored.comparisons WHERE version_id = $id"
)


@dataclass(frozen=True)
class Validated:
    version: Version
    tests: pd.DataFrame
    pairs: pd.DataFrame  # those that are compared
    left_out: dict[str, int]  # test profiles, by reason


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
    adequate: bool = False,
    to_balloon: bool = False,
    vertical: str = "levels",
    smoothed: bool = False,
    by: str | None = None,
    progress: Progress = silent,
) -> ValidationSummary:
    """Bias, deviation and RMS of a retrieval, or of any other source, against one kind of reference.

    `held_out` leaves out the scenes and references that trained the retrieval's tuning. Retrievals and products whose
    quality is not good are left out unless `keep_flagged`. With `to_balloon`, the collocation's limits hold at each
    level. Every form is stored; `vertical`, `smoothed` and `by` only choose the summary's.
    """
    archive = Archive(archive)
    check_kind(reference)
    check_choice("vertical", vertical, VERTICALS)
    check_choice("split", by, SPLITS)
    if to_balloon and reference != "sonde":
        raise ObscalcError("Only a sonde has a balloon. Leave out --to-balloon.")
    with archive.write("validate", progress) as transaction:
        flags = {"held_out": held_out, "keep_flagged": keep_flagged, "adequate": adequate, "to_balloon": to_balloon}
        done = validated(transaction, archive.settings, test, reference, progress, **flags)
        version, pairs = done.version, done.pairs
        count = transaction.column(_COMPARED, id=version.id)[0] if to_balloon else len(pairs)
        transaction.name(version, f"{test} against {reference}")
        transaction.report(count, sum(done.left_out.values()), left_out=done.left_out)
        statistics = transaction.frame(
            f"SELECT * EXCLUDE (period_start) FROM {'statistics_by($id, $by' if by else 'statistics_of($id'}, "
            "layers := $vertical, smooth := $smoothed)",
            **{"id": version.id, "vertical": vertical, "smoothed": smoothed} | ({"by": by} if by else {}),
        )
        if smoothed and statistics.empty:
            raise ObscalcError(f"'{test}' has no averaging kernels, so nothing can be smoothed. Leave out --smoothed.")
    sources, trained_on = sorted(set(pairs["reference_source"])), int(pairs["trained_on"].sum())
    return ValidationSummary(test, reference, sources, version, count, trained_on, done.left_out, statistics)


def validated(
    transaction: Transaction,
    settings: Settings,
    test: str,
    reference: str,
    progress: Progress,
    *,
    held_out: bool = False,
    keep_flagged: bool = False,
    adequate: bool = False,
    to_balloon: bool = False,
) -> Validated:
    """Brings the validation of this recipe up to date, and leaves its naming to the caller."""
    retrieval = transaction.find("retrieval", test)
    tuning = (retrieval and retrieval.settings["tuning"]) or ""
    training = transaction.frame(_TRAINING_REFERENCES, tuning=tuning)
    tests = _profiles_under_test(transaction, test, tuning, training)
    if held_out and not tuning:
        raise ObscalcError(f"'{test}' was not made with a tuning, so nothing is held out. Leave out --held-out.")
    adequacy = adequacy_in_force(transaction) if adequate else None
    recipe = {
        "test": test,
        "reference": reference,
        "retrieval": retrieval and retrieval.id,
        "adequacy": adequacy and adequacy.id,
        "criteria": criteria_in_force(transaction, reference, settings),
        "held_out": held_out,
        "keep_flagged": keep_flagged,
        "to_balloon": to_balloon,
        "pressures_hpa": sorted(set(settings.validation.pressures_hpa), reverse=True),
        "mismatch": [settings.validation.mismatch_k, settings.validation.mismatch_pct],
    }
    collocation = current_collocation(transaction, reference, settings) if retrieval else None
    version = Version(
        "validation", REVISION, recipe, tuple(each.id for each in (retrieval, collocation, adequacy) if each)
    )

    flawed = tests["quality"].mask((tests["quality"] == "good") | (keep_flagged & (tests["quality"] != "failed")))
    pairs = _pairs(transaction, recipe, collocation, tests.assign(left_out=flawed))
    pairs["trained_on"] |= pairs["reference_profile_id"].isin(training["profile_id"])
    reason = flawed

    def blame(cause: str) -> "pd.Series[str]":
        return reason.mask(reason.isna() & ~tests["profile_id"].isin(pairs["test_profile_id"]), cause)

    reason = blame("not paired")
    if held_out:
        pairs = pairs[~pairs["trained_on"]]
        reason = blame("trained on")
    if adequacy:
        pairs = pairs[is_adequate(transaction, adequacy, pairs["fov_id"], pairs["reference_profile_id"])]
        reason = blame(NOT_ADEQUATE)
    left_out = dict(Counter(reason.dropna()).most_common())
    if pairs["left_out"].notna().all():
        why = ", ".join(f"{count} {cause}" for cause, count in left_out.items())
        raise ObscalcError(
            f"No profile of '{test}' is left to compare with a {reference} profile: {why}. "
            f"See --keep-flagged, and the limits of: obscalc collocate --reference {reference}"
        )
    pairs["kernel_id"] = pairs["test_profile_id"].map({} if retrieval else kernel_ids(transaction, test)).astype("str")
    bring_up_to_date(transaction, version, pairs, progress)
    transaction.record(version)
    return Validated(version, tests[flawed.isna()], pairs[pairs["left_out"].isna()], left_out)


def _pairs(
    transaction: Transaction, recipe: dict[str, Any], collocation: Version | None, tests: pd.DataFrame
) -> pd.DataFrame:
    """With the pairs of the flawed profiles, which count in the yield."""
    test, kind, criteria = (recipe[name] for name in ("test", "reference", "criteria"))
    references = profiles_of_kind(transaction, kind, criteria["source"], other_than=test)
    if references.empty:
        raise ObscalcError(f"The archive has no {kind} profiles to compare '{test}' with.")
    has_footprints, flawed = tests["kind"].iloc[0] in ("retrieval", "product"), tests["left_out"].notna()

    def paired(some: pd.DataFrame, limits: dict[str, Any]) -> pd.DataFrame:
        if collocation and limits is criteria:
            return pair_by_matchups(transaction, some, references, collocation.id)
        if has_footprints:
            return pair_own_footprints(some, references, kind, limits)
        return pair_directly(some, references, limits, reference_chooses=tests["kind"].iloc[0] == "nwp")

    if recipe["to_balloon"]:
        radius_km, window_min = criteria["radius_km"], criteria["window_min"]
        wider = {"radius_km": radius_km + _FURTHEST_DRIFT_KM, "window_min": window_min + _LONGEST_FLIGHT_MINUTES}
        sound = paired(tests[~flawed], criteria | wider)
        sound["in_range"] = (sound["distance_km"] <= radius_km) & (sound["lag_minutes"].abs() <= window_min)
    else:
        sound = paired(tests[~flawed], criteria)
    others = paired(tests[flawed], criteria)
    if criteria.get("nearest"):  # a sound profile has taken its place
        others = others[~others["reference_profile_id"].isin(sound["reference_profile_id"])]
    return pd.concat([sound, others], ignore_index=True)


def _profiles_under_test(transaction: Transaction, test: str, tuning: str, training: pd.DataFrame) -> pd.DataFrame:
    tests = transaction.frame(sql_file("profiles_under_test"), source=test, tuning=tuning, training_references=training)
    if tests.empty:
        sources = transaction.column("SELECT DISTINCT source FROM profiles_all WHERE kind <> 'retrieval' OR is_current")
        raise ObscalcError(
            f"The archive has no profiles from '{test}'. Its sources are: {', '.join(sorted(sources)) or 'none'}."
        )
    if len(kinds := sorted(set(tests["kind"]))) > 1:
        raise ObscalcError(
            f"The source '{test}' has profiles of several kinds ({', '.join(kinds)}). Give each its own source."
        )
    return tests
