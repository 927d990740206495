"""`obscalc adequacy`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.transaction import Transaction
from ..adequacy.scores import VARIABLES, Judge
from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model, shipped_revision
from ..forward.surface import choose_surface
from ..physics.instrument import CHANNELS, MOST_CLOUD_WHEN_CLEAR
from ..physics.parallel import map_on_cores
from ..physics.vertical import LEVELS_HPA, surface_level
from ..retrieval.errors import bias_radiance
from ..tuning.calculation import Calculator
from .adequate import NAME
from .collocate import criteria_in_force, pair_footprints
from .inputs import Observed
from .places import check_kind, check_revisions, margin_days, profiles_of_kind
from .retrieve import SUBJECTS
from .retrievers import basis_for, bias_k_of
from .scenes import Given, Matched, calculate, with_reference_surface, with_soundings
from .stored_tuning import Tuning, tuning_to_retrieve_with
from .surroundings import inputs_of, land_emissivity, surface_for, with_surroundings

REVISION = 1
_SCENES_IN_A_FILE, _STORED_CHANNEL_STEP = 10_000, 50
_TRAINED = "it trained the tuning"
_TRAINING = """
SELECT DISTINCT profile_id, source, derived_from FROM stored.tuning_scenes s JOIN profiles_all USING (profile_id)
WHERE s.version_id = $id AND rejection IS NULL AND NOT held_out
"""
_RELATED = """
SELECT profile_id, unnest([profile_id, duplicate_of] || coalesce(derived_from, [])) AS relative
FROM profiles_all WHERE kind <> 'retrieval'
"""
_REASONS = """
SELECT no_verdict, count(DISTINCT (fov_id, profile_id)) FROM adequacy_scores WHERE adequate IS NULL
GROUP BY 1 ORDER BY 2 DESC, 1
"""
_COUNTS = """
SELECT count(adequate), count(adequate) FILTER (continued_from = 'climatology'), bool_or(simulated)::INTEGER
FROM adequacy_scores WHERE variable = 'temperature'
"""
_RANKING = """
SELECT source, variable, count(DISTINCT profile_id) AS profiles, count(adequate) AS verdicts,
       100 * avg(adequate::INTEGER) AS adequate_pct, median(score) FILTER (adequate IS NOT NULL) AS median_score
FROM adequacy_scores GROUP BY ALL ORDER BY variable, median_score, source
"""


@dataclass(frozen=True)
class AdequacySummary:
    version: Version
    new: int  # matchups that this run had to score
    ranking: pd.DataFrame  # by variable and source, the best first
    no_verdict: dict[str, int]  # matchups, by reason
    tuned_on: list[str]  # sources that are scored and also trained the tuning, which hides their common bias
    by_climatology: int  # verdicts on references that no model column continues
    simulated: bool


def score_adequacy(
    archive: ArchiveLike, tuning: str | None = None, *, reference: str | None = None, progress: Progress = silent
) -> AdequacySummary:
    """Score each reference against each of its spectra: the sondes, those derived from them, and the model columns."""
    archive = Archive(archive)
    if reference:
        check_kind(reference)
    chosen = archive.settings
    with archive.write("adequacy", progress) as transaction:
        tuned = tuning_to_retrieve_with(transaction, tuning)
        surface, kinds = surface_for(tuned.version, chosen.surface), [reference] if reference else ["sonde", "nwp"]
        recipe = {
            "tuning": tuned.version and tuned.version.id,
            "criteria": {kind: criteria_in_force(transaction, kind, chosen) for kind in kinds},
            "threshold": chosen.adequacy.threshold,
            "cloud": chosen.tuning.cloud.model_dump(include={"window_k", "skin_k"}),
            "components": chosen.retrieval.components,
            "surface": surface.model_dump(),
            "model": shipped_revision(),
        }
        version = Version("adequacy", REVISION, recipe, (tuned.version.id,) if tuned.version else ())
        new = update_adequacy(transaction, version, progress, only_new=False)
        transaction.name(version, NAME)
        ranking = transaction.frame(_RANKING)
        if ranking.empty:
            raise ObscalcError(f"No spectrum has a {' or '.join(kinds)} profile in range. See obscalc collocate.")
        no_verdict = dict(transaction.frame(_REASONS).to_numpy().tolist())
        [(scored, by_climatology, simulated)] = transaction.frame(_COUNTS).to_numpy().tolist()
        transaction.report(scored, sum(no_verdict.values()), no_verdict=no_verdict)
        trained = transaction.frame(_TRAINING, id=recipe["tuning"] or "")["source"]
    tuned_on = sorted(set(trained) & set(ranking["source"][ranking["verdicts"] > 0]))
    return AdequacySummary(version, new, ranking, no_verdict, tuned_on, by_climatology, bool(simulated))


def update_adequacy(transaction: Transaction, version: Version, progress: Progress, *, only_new: bool) -> int:
    """Gives how many matchups it had to score."""
    check_revisions(version, REVISION)
    recipe, new = version.settings, 0
    scorer, training = (
        _Scorer(version, tuning_to_retrieve_with(transaction, recipe["tuning"])),
        transaction.frame(_TRAINING, id=recipe["tuning"] or ""),
    )
    margin = margin_days(recipe["surface"], *recipe["criteria"].values())
    for span in transaction.spans(version, SUBJECTS, margin, only_new=only_new):
        scenes = _scenes(transaction, version, settings.Surface(**recipe["surface"]), training)
        scenes = scenes[span.holds(scenes["fov_id"])]
        done = transaction.frame(
            "SELECT DISTINCT version_id, inputs FROM stored.adequacy "
            f"WHERE version_id = $id AND {span.condition('fov_id')}",
            id=version.id,
        )
        transaction.remove("adequacy", done[~done["inputs"].isin(scenes["inputs"])])
        to_do = scenes[~scenes["inputs"].isin(done["inputs"])]
        results = tracked(map_on_cores(scorer, with_soundings(transaction, to_do)), "Scoring", len(to_do), progress)
        while batch := [row for rows in islice(results, _SCENES_IN_A_FILE) for row in rows]:
            transaction.append("adequacy", pd.DataFrame(batch, dtype=object))
        new += len(to_do)
    return new


def _scenes(
    transaction: Transaction, version: Version, surface: settings.Surface, training: pd.DataFrame
) -> pd.DataFrame:
    footprints = transaction.frame(
        "SELECT *, true AS has_spectrum FROM footprints WHERE spectrum_id IS NOT NULL ORDER BY fov_id"
    )
    derived = transaction.column("SELECT DISTINCT source FROM profiles_all WHERE derived_from IS NOT NULL")
    parts = []
    for kind, criteria in version.settings["criteria"].items():
        for source in {criteria["source"], *([None, *derived] if kind == "sonde" else [])}:
            references = profiles_of_kind(transaction, kind, source)
            if len(pairs := pair_footprints(footprints, references, kind, criteria)):
                own, found = (
                    footprints.iloc[pairs.first].reset_index(drop=True),
                    references.iloc[pairs.second].reset_index(),
                )
                own = own.assign(
                    profile_id=found["profile_id"],
                    source=found["source"],
                    reference_surface_hpa=found["surface_pressure_hpa"],
                    simulated=own["simulated"] | found["simulated"],
                )
                parts.append(with_reference_surface(with_surroundings(transaction, own, surface), kind))
    if not parts:
        return pd.DataFrame({"fov_id": [], "inputs": []}, dtype="str")
    scenes = (
        pd.concat(parts)
        .drop_duplicates(["fov_id", "profile_id"])
        .sort_values(["fov_id", "profile_id"], ignore_index=True)
    )
    related = transaction.frame(_RELATED).dropna()
    in_training = related["relative"][related["profile_id"].isin(training["profile_id"])]
    model_skin_k = profiles_of_kind(transaction, "nwp").set_index("profile_id")["skin_temperature_k"]
    return scenes.assign(
        trained=scenes["profile_id"].isin(related["profile_id"][related["relative"].isin(in_training)]),
        model_skin_k=model_skin_k.reindex(scenes["nwp_profile_id"]).to_numpy(),
        reference_skin_k=np.nan,
        calculation_skin_k=np.nan,
        calculation_id=None,
        inputs=inputs_of(scenes, "profile_id", "nwp_profile_id"),
    )


class _Scorer:
    def __init__(self, version: Version, tuning: Tuning) -> None:
        self._version, self._tuning, recipe = version, tuning, version.settings
        self._on_land = land_emissivity(settings.Surface(**recipe["surface"]))
        self._calculator = Calculator(shipped_model(), shipped_ancillary(), self._on_land, fit_emissivity=False)
        # The tuning's shared patterns are the shapes of wrong references, so to weigh by them would excuse just those.
        errors = tuning.structured_errors("diagonal" if tuning.version else "noise", tuning.used)
        # Ozone is free, since few references have it.
        basis = basis_for(tuning, settings.Retrieval(components=recipe["components"], ozone=True))
        self._judge = Judge(shipped_model(), errors, tuning.prior, basis)

    def __call__(self, given: Given) -> list[dict[str, Any]]:
        row = given[0].row
        keys = {name: getattr(row, name) for name in ("inputs", "fov_id", "profile_id")}
        keys |= {"version_id": self._version.id, "simulated": row.simulated or self._tuning.simulated}
        keys["continued_from"] = "nwp" if isinstance(row.nwp_profile_id, str) else "climatology"
        try:
            with np.errstate(all="ignore"):
                return [keys | each for each in self._scored(given)]
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return [keys | {"variable": variable, "no_verdict": str(error)} for variable in VARIABLES]

    def _scored(self, given: Given) -> Iterator[dict[str, Any]]:
        observed, row = given[0], given[0].row
        if row.cloud_fraction > MOST_CLOUD_WHEN_CLEAR:
            raise ArithmeticError("cloud, by the file")
        radiance = observed.radiance + bias_radiance(CHANNELS, observed.radiance, -bias_k_of(self._tuning.biases, row))
        if isinstance(scene := calculate(self._calculator, (Observed(row, radiance), *given[1:]))[1], str):
            raise ArithmeticError(scene)
        fitted = scene.calculation.scene
        if self._is_too_cold(scene):
            raise ArithmeticError("cloud, by the skin temperature")
        surface = choose_surface(
            row.land_fraction, fitted.skin_temperature_k, fitted.zenith_deg, self._on_land, shipped_ancillary()
        )
        assessment = self._judge.assess(radiance, fitted, scene.reference, surface)
        some = slice(None, None, _STORED_CHANNEL_STEP)
        spectrum = {
            "channels": assessment.channels[some],
            "running_rms": assessment.running_rms[some],
            "running_rms_k": (assessment.running_rms / assessment.per_k)[some],
        }
        for variable, judged in assessment.variables.items():
            no_verdict = _TRAINED if row.trained else "the reference fills no layer" if np.isnan(judged.score) else None
            levels = np.flatnonzero(judged.measured)[::-1]
            yield {
                "variable": variable,
                "score": judged.score,
                "adequate": None if no_verdict else judged.score <= self._version.settings["threshold"],
                "no_verdict": no_verdict,
                "skin_temperature_k": fitted.skin_temperature_k,
                "pressure_hpa": LEVELS_HPA[levels],
                **{name: getattr(judged, name)[levels] for name in ("departure", "deviation", "retrieval_sd")},
                **(spectrum if variable == "temperature" else {}),
            }

    def _is_too_cold(self, scene: Matched) -> bool:
        """The other tests of a tuning would take a wrong reference for cloud."""
        limits_k, fitted = self._version.settings["cloud"], scene.calculation.scene
        air_k = fitted.atmosphere.temperature_k[surface_level(fitted.atmosphere.surface_pressure_hpa)]
        sea_k = scene.observed.row.model_skin_k if scene.calculation.surface.origin == "sea" else np.nan
        return bool(fitted.skin_temperature_k < np.fmax(air_k - limits_k["skin_k"], sea_k - limits_k["window_k"]))
