"""`obscalc validate`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent
from ...sql import Archive, ArchiveLike, Version
from ...sql.settings import Settings
from ...sql.transaction import Transaction
from ..validation.comparison import VERTICALS
from .adequate import adequacy_in_force, inadequacy
from .checks import check_choice, check_kind, check_revisions
from .collocate import criteria_in_force, current_collocation, update_collocation
from .comparisons import bring_up_to_date
from .exclusions import is_excluded
from .kernels import kernel_ids
from .pairing import pair_by_matchups, pair_directly, pair_own_footprints
from .ranges import margin_days
from .references import has_profiles_of_kind, profiles_of_kind
from .sql_files import sql_file

REVISION = 3
SPLITS = ("daylight", "surface", "platform", "scan_position", "sonde_type")
_Look = Callable[[pd.DataFrame, pd.DataFrame], None]
_FURTHEST_DRIFT_KM, _LONGEST_FLIGHT_MINUTES = 300.0, 150.0
_TRAINING_REFERENCES = """
SELECT DISTINCT profile_id FROM stored.tuning_scenes WHERE version_id = $tuning AND rejection IS NULL AND NOT held_out
"""
_FALLBACKS = """
SELECT count(*) FROM stored.validation_pairs WHERE version_id = $id AND left_out IS NULL AND test_profile_id IN (
    SELECT profile_id FROM stored.retrievals WHERE version_id = $retrieval AND surface_pressure_from = 'fallback'
)
"""
_COMPARED = (
    "SELECT count(DISTINCT (test_profile_id, reference_profile_id)) FROM stored.comparisons WHERE version_id = $id"
)


@dataclass
class Tally:
    """Of the days that were gone through."""

    pairs: int = 0
    trained_on: int = 0
    sources: set[str] = field(default_factory=set)
    left_out: Counter[str] = field(default_factory=Counter)  # test profiles, by reason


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
    pairs_with_fallback_surface: int  # no surface pressure was near, which is wrong over high ground
    replaced: Version | None  # the validation of this test and reference that was current, if it was another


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
        version = validation_version(transaction, archive.settings, test, reference, **flags)
        tally = validated(transaction, version, progress)
        count = transaction.column(_COMPARED, id=version.id)[0] if to_balloon else tally.pairs
        left_out = dict(tally.left_out.most_common())
        before = transaction.find("validation", name := f"{test} against {reference}")
        transaction.name(version, name)
        transaction.report(count, sum(left_out.values()), left_out=left_out)
        statistics = transaction.frame(
            f"SELECT * EXCLUDE (period_start) FROM {'statistics_by($id, $by' if by else 'statistics_of($id'}, "
            "layers := $vertical, smooth := $smoothed)",
            **{"id": version.id, "vertical": vertical, "smoothed": smoothed} | ({"by": by} if by else {}),
        )
        if smoothed and statistics.empty:
            raise ObscalcError(f"'{test}' has no averaging kernels, so nothing can be smoothed. Leave out --smoothed.")
        [fallbacks] = transaction.column(_FALLBACKS, id=version.id, retrieval=version.settings["retrieval"] or "")
    return ValidationSummary(
        test=test,
        reference=reference,
        reference_sources=sorted(tally.sources),
        version=version,
        pairs=count,
        pairs_trained_on=tally.trained_on,
        left_out=left_out,
        statistics=statistics,
        pairs_with_fallback_surface=fallbacks,
        replaced=before if before and before.id != version.id else None,
    )


def validation_version(
    transaction: Transaction,
    settings: Settings,
    test: str,
    reference: str,
    *,
    held_out: bool = False,
    keep_flagged: bool = False,
    adequate: bool = False,
    to_balloon: bool = False,
) -> Version:
    retrieval, kind = transaction.find("retrieval", test), _kind_of(transaction, test)
    if held_out and not (retrieval and retrieval.settings["tuning"]):
        raise ObscalcError(f"'{test}' was not made with a tuning, so nothing is held out. Leave out --held-out.")
    criteria = criteria_in_force(transaction, reference, settings)
    if not has_profiles_of_kind(transaction, reference, criteria["source"], other_than=test):
        raise ObscalcError(f"The archive has no {reference} profiles to compare '{test}' with.")
    adequacy = adequacy_in_force(transaction) if adequate else None
    recipe = {
        "test": test,
        "kind": kind,
        "reference": reference,
        "retrieval": retrieval and retrieval.id,
        "adequacy": adequacy and adequacy.id,
        "criteria": criteria,
        "held_out": held_out,
        "keep_flagged": keep_flagged,
        "to_balloon": to_balloon,
        "pressures_hpa": sorted(set(settings.validation.pressures_hpa), reverse=True),
        "mismatch": [settings.validation.mismatch_k, settings.validation.mismatch_pct],
    }
    collocation = current_collocation(transaction, reference, settings) if retrieval else None
    return Version(
        "validation", REVISION, recipe, tuple(each.id for each in (retrieval, collocation, adequacy) if each)
    )


def validated(transaction: Transaction, version: Version, progress: Progress, look: _Look | None = None) -> Tally:
    """Goes through all days, and leaves the naming to the caller."""
    tally = update_validation(transaction, version, progress, only_new=False, look=look)
    test, reference = (version.settings[name] for name in ("test", "reference"))
    if not tally.pairs:
        why = ", ".join(f"{count} {cause}" for cause, count in tally.left_out.most_common())
        remedy = f"obscalc collocate --reference {reference} sets the limits, and says how far the closest is."
        if set(tally.left_out) - {"not paired", "excluded", "trained on"}:
            remedy = f"See --keep-flagged. {remedy}"
        raise ObscalcError(f"No profile of '{test}' is left to compare with a {reference} profile: {why}. {remedy}")
    return tally


def subjects_of(version: Version) -> list[str]:
    recipe = version.settings
    own = [recipe["retrieval"] or recipe["kind"], recipe["reference"], recipe["adequacy"] or "", "exclusions"]
    return own + {"retrieval": ["footprints"], "product": ["footprints", "product_kernels"]}.get(recipe["kind"], [])


def update_validation(
    transaction: Transaction, version: Version, progress: Progress, *, only_new: bool, look: _Look | None = None
) -> Tally:
    """`look` is shown each span's sound test profiles and compared pairs."""
    check_revisions(version, REVISION)
    recipe, tally, collocation, tuning = version.settings, Tally(), None, ""
    if recipe["retrieval"]:
        tuning = transaction.require("retrieval", recipe["retrieval"]).settings["tuning"] or ""
        collocation = transaction.require("collocation", version.parents[1])
        update_collocation(transaction, collocation, only_new=True)
    training = transaction.frame(_TRAINING_REFERENCES, tuning=tuning)
    # A retrieval goes by its name, or by its id if it has lost that.
    names = transaction.column("SELECT name FROM catalogue.names WHERE version_id = $id", id=recipe["retrieval"] or "")
    source = next(iter(names), recipe["retrieval"] or recipe["test"])
    for span in transaction.spans(version, subjects_of(version), margin_days(recipe["criteria"]), only_new=only_new):
        tests = transaction.frame(
            sql_file("profiles_under_test"), source=source, tuning=tuning, training_references=training
        )
        sound = (tests["quality"] == "good") | (recipe["keep_flagged"] & (tests["quality"] != "failed"))
        tests["left_out"] = tests["quality"].astype("str").mask(sound)
        pairs = _pairs(transaction, dict(recipe), collocation, tests)
        pairs["trained_on"] |= pairs["reference_profile_id"].isin(training["profile_id"])
        pairs, reasons = _kept(transaction, version, tests, pairs)
        pairs = pairs[span.holds(pairs["day"])]
        own_kernels = kernel_ids(transaction, source) if recipe["kind"] == "product" else {}
        pairs["kernel_id"] = pairs["test_profile_id"].map(own_kernels).astype("str")
        bring_up_to_date(transaction, version, span, pairs, progress)
        compared, own = pairs[pairs["left_out"].isna()], span.holds(tests["time"])
        tally.pairs += len(compared)
        tally.trained_on += int(compared["trained_on"].sum())
        tally.sources |= set(compared["reference_source"])
        tally.left_out.update(reasons[own].dropna())
        if look:
            look(tests[own & sound], compared)
    return tally


def _kept(
    transaction: Transaction, version: Version, tests: pd.DataFrame, pairs: pd.DataFrame
) -> tuple[pd.DataFrame, "pd.Series[str]"]:
    """The pairs to store, and for each test profile that is compared with nothing, why."""
    recipe, dropped = version.settings, pd.Series(index=pairs.index, dtype="str")
    if recipe["held_out"]:
        dropped = dropped.mask(pairs["trained_on"], "trained on")
    if recipe["adequacy"]:
        dropped = dropped.fillna(
            inadequacy(transaction, recipe["adequacy"], pairs["fov_id"], pairs["reference_profile_id"])
        )
    pairs = pairs.assign(left_out=pairs["left_out"].mask(is_excluded(transaction, pairs), "excluded"))
    why = dropped.fillna(pairs["left_out"]).fillna("").groupby(pairs["test_profile_id"]).min()
    reasons = tests["left_out"].fillna(tests["profile_id"].map(why).astype("str")).fillna("not paired")
    return pairs[dropped.isna()], reasons.mask(reasons == "")


def _pairs(
    transaction: Transaction, recipe: dict[str, Any], collocation: Version | None, tests: pd.DataFrame
) -> pd.DataFrame:
    """With the pairs of the flawed profiles, which count in the yield."""
    test, kind, criteria = (recipe[name] for name in ("test", "reference", "criteria"))
    references = profiles_of_kind(transaction, kind, criteria["source"], other_than=test)
    has_footprints, flawed = recipe["kind"] in ("retrieval", "product"), tests["left_out"].notna()

    def paired(some: pd.DataFrame, limits: dict[str, Any]) -> pd.DataFrame:
        if collocation and limits is criteria:
            return pair_by_matchups(transaction, some, references, collocation.id)
        if has_footprints:
            return pair_own_footprints(some, references, kind, limits)
        return pair_directly(some, references, limits, reference_chooses=recipe["kind"] == "nwp")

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


def _kind_of(transaction: Transaction, test: str) -> str:
    kinds = transaction.column(
        "SELECT DISTINCT kind FROM stored.usable_profiles($test) WHERE source = $test ORDER BY 1", test=test
    )
    if not kinds:
        sources = transaction.column("SELECT DISTINCT source FROM profiles_all WHERE kind <> 'retrieval' OR is_current")
        raise ObscalcError(
            f"The archive has no profiles from '{test}'. Its sources are: {', '.join(sorted(sources)) or 'none'}."
        )
    if len(kinds) > 1:
        raise ObscalcError(
            f"The source '{test}' has profiles of several kinds ({', '.join(kinds)}). Give each its own source."
        )
    return str(kinds[0])
