"""The pairs of a validation's days, and why the other profiles under test are left out."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from ....sql.snapshot import Snapshot
from ....sql.spans import Span
from ...collocation.overpasses import FELT_FOR_MINUTES
from ...collocation.search import may_be_paired
from ...physics.arrays import Booleans
from ..collocation.recipe import Criteria
from ..common.adequate_references import inadequacy
from ..common.exclusions import is_excluded
from ..common.frames import points_of
from ..common.references import TABLE_COLUMN_REACH_KM, profiles_of_kind
from ..common.sql_files import sql_beside
from ..common.stretches import Stretch, stretches_of
from ..retrieval.recipe import RetrievalRecipe
from .kernels import kernel_ids
from .pairing import pair_by_matchups, pair_directly, pair_own_footprints
from .recipe import ValidationRecipe

_FURTHEST_DRIFT_KM = 300.0
_LONGEST_FLIGHT_MINUTES = 150.0
_TRAINING_REFERENCES = """
SELECT DISTINCT profile_id FROM stored.tuning_scenes WHERE version_id = $tuning AND rejection IS NULL AND NOT held_out
"""

# Profiles under test, all the references that they could be paired with, and the tests whose pairs are wanted.
_Neighbourhood = tuple[pd.DataFrame, pd.DataFrame, Stretch]


@dataclass(frozen=True)
class Selected:
    pairs: pd.DataFrame
    sound_tests: pd.DataFrame
    reasons: "pd.Series[str]"  # for each test profile that is compared with nothing


class PairSelector:
    """Where the days have too many footprints to hold, it takes a stretch of time at once, and finds the same pairs."""

    def __init__(self, snapshot: Snapshot, recipe: ValidationRecipe) -> None:
        self._snapshot = snapshot
        self._recipe = recipe
        self._source = _source_of(snapshot, recipe)
        self._tuning_id = ""
        if recipe.retrieval:
            self._tuning_id = RetrievalRecipe.of(snapshot.require("retrieval", recipe.retrieval)).tuning or ""
        self._training = snapshot.frame(_TRAINING_REFERENCES, tuning=self._tuning_id)

    def in_span(self, span: Span, margin_days: int) -> Iterator[Selected]:
        """A pair belongs to its reference's day, and its test may be of another within the margin."""
        for tests, references, own in self._neighbourhoods(span, margin_days):
            pairs = _pairs(self._snapshot, self._recipe, tests, references)
            pairs["trained_on"] |= pairs["reference_profile_id"].isin(self._training["profile_id"])
            pairs, reasons = _kept(self._snapshot, self._recipe, tests, pairs)
            pairs = pairs[span.holds(pairs["day"]) & own.holds(pairs["test_profile_id"])]
            own_kernels = {}
            if self._recipe.kind == "product":
                own_kernels = kernel_ids(self._snapshot, self._source, pairs["test_profile_id"])
            pairs["kernel_id"] = pairs["test_profile_id"].map(own_kernels).astype("str")
            is_own = span.holds(tests["time"]) & own.holds(tests["profile_id"])
            yield Selected(pairs, tests[is_own & tests["left_out"].isna()], reasons[is_own].dropna())

    def _neighbourhoods(self, span: Span, margin_days: int) -> Iterator[_Neighbourhood]:
        with_margin = span.widened(margin_days)
        whole = Stretch.of(with_margin)
        stretches = stretches_of(self._snapshot, with_margin)
        sides = (self._recipe.kind, self._recipe.reference)
        if len(stretches) == 1 or sides == ("sonde", "sonde"):
            yield self._tests(whole), self._references(whole), whole
        elif self._recipe.reference == "sonde":
            yield from self._against_sondes(whole, stretches)
        elif self._recipe.kind == "sonde":
            sondes = self._tests(whole)
            near = [each[self._is_near(each, sondes)] for each in map(self._references, stretches)]
            yield sondes, pd.concat(near).sort_values(["source", "profile_id"], ignore_index=True), whole
        else:
            yield from self._without_sondes(Stretch.of(span), stretches)

    def _against_sondes(self, whole: Stretch, stretches: list[Stretch]) -> Iterator[_Neighbourhood]:
        """Sondes link overpasses that are hours apart, so all that is near one is paired together."""
        sondes = self._references(whole)
        near = []
        for tests in map(self._tests, stretches):
            is_near = self._is_near(tests, sondes)
            near.append(tests[is_near])
            yield tests[~is_near], sondes.iloc[:0], whole
        yield pd.concat(near, ignore_index=True), sondes, whole

    def _without_sondes(self, days: Stretch, stretches: list[Stretch]) -> Iterator[_Neighbourhood]:
        window_min = self._recipe.criteria.window_min
        # A model's column is paired only if no other in its reference's window is nearer.
        margin_min = FELT_FOR_MINUTES + (2 * window_min if self._recipe.kind == "nwp" else 0)
        for stretch in stretches:
            if stretch.overlaps(days.widened(window_min + FELT_FOR_MINUTES)):
                around = stretch.widened(margin_min)
                yield self._tests(around), self._references(around.widened(window_min)), stretch

    def _is_near(self, profiles: pd.DataFrame, sondes: pd.DataFrame) -> Booleans:
        criteria = self._recipe.criteria
        radius_km = TABLE_COLUMN_REACH_KM if criteria.radius_km is None else criteria.radius_km
        radius_km = pd.concat([profiles["cell_radius_km"], sondes["cell_radius_km"], pd.Series([radius_km])]).max()
        window_min = criteria.window_min
        if self._recipe.to_balloon:
            radius_km += _FURTHEST_DRIFT_KM
            window_min += _LONGEST_FLIGHT_MINUTES
        return may_be_paired(points_of(profiles), points_of(sondes), radius_km, window_min)

    def _references(self, stretch: Stretch) -> pd.DataFrame:
        recipe = self._recipe
        return profiles_of_kind(self._snapshot, recipe.reference, recipe.criteria.source, recipe.test, stretch)

    def _tests(self, stretch: Stretch) -> pd.DataFrame:
        """`left_out` has the quality of those that are not sound."""
        recipe = self._recipe
        of_footprints = stretch.widened(0)
        tests = self._snapshot.frame(
            sql_beside(__file__, "profiles_under_test"),
            source=self._source,
            tuning=self._tuning_id,
            training_references=self._training,
            first=stretch.first_id,
            end=stretch.end_id,
            first_fov=of_footprints.first_id,
            end_fov=of_footprints.end_id,
        )
        is_above_cloud = (tests["quality"] == "cloudy") & tests["good_down_to_hpa"].notna() & (recipe.sky == "all")
        tests["good_down_to_hpa"] = tests["good_down_to_hpa"].where(is_above_cloud)
        sound = (tests["quality"] == "good") | is_above_cloud | (recipe.keep_flagged & (tests["quality"] != "failed"))
        tests["left_out"] = tests["quality"].astype("str").mask(sound)
        return tests


def _source_of(snapshot: Snapshot, recipe: ValidationRecipe) -> str:
    """What the profiles under test go by. For a retrieval that is its name, or its id if it has lost that."""
    if recipe.retrieval is None:
        return recipe.test
    names = snapshot.column("SELECT name FROM catalogue.names WHERE version_id = $id", id=recipe.retrieval)
    return str(names[0]) if names else recipe.retrieval


def _kept(
    snapshot: Snapshot, recipe: ValidationRecipe, tests: pd.DataFrame, pairs: pd.DataFrame
) -> tuple[pd.DataFrame, "pd.Series[str]"]:
    """The pairs to store, and for each test profile that is compared with nothing, why."""
    dropped = pd.Series(index=pairs.index, dtype="str")
    if recipe.held_out:
        dropped = dropped.mask(pairs["trained_on"], "trained on")
    if recipe.adequacy:
        dropped = dropped.fillna(inadequacy(snapshot, recipe.adequacy, pairs["fov_id"], pairs["reference_profile_id"]))
    pairs = pairs.assign(left_out=pairs["left_out"].mask(is_excluded(snapshot, pairs), "excluded"))
    why = dropped.fillna(pairs["left_out"]).fillna("").groupby(pairs["test_profile_id"]).min()
    reasons = tests["left_out"].fillna(tests["profile_id"].map(why).astype("str")).fillna("not paired")
    return pairs[dropped.isna()], reasons.mask(reasons == "")


def _pairs(snapshot: Snapshot, recipe: ValidationRecipe, tests: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """With the pairs of the flawed profiles, which count in the yield."""
    criteria = recipe.criteria
    flawed = tests["left_out"].notna()

    def paired(some: pd.DataFrame, limits: Criteria) -> pd.DataFrame:
        if recipe.collocation and limits == criteria:
            return pair_by_matchups(snapshot, some, references, recipe.collocation)
        if recipe.kind in ("retrieval", "product"):
            return pair_own_footprints(some, references, recipe.reference, limits)
        return pair_directly(some, references, limits, reference_chooses=recipe.kind == "nwp")

    if recipe.to_balloon:
        assert criteria.radius_km is not None  # only model columns go without
        wider = {
            "radius_km": criteria.radius_km + _FURTHEST_DRIFT_KM,
            "window_min": criteria.window_min + _LONGEST_FLIGHT_MINUTES,
        }
        sound = paired(tests[~flawed], criteria.model_copy(update=wider))
        is_near = sound["distance_km"] <= criteria.radius_km
        sound["in_range"] = is_near & (sound["lag_minutes"].abs() <= criteria.window_min)
    else:
        sound = paired(tests[~flawed], criteria)
    others = paired(tests[flawed], criteria)
    if criteria.nearest:  # a sound profile has taken its place
        others = others[~others["reference_profile_id"].isin(sound["reference_profile_id"])]
    return pd.concat([sound, others], ignore_index=True)
