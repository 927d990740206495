"""`obscalc tune`."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..forward.ancillary import shipped_ancillary
from ..forward.completion import Completed, Sounding, complete
from ..forward.model import shipped_model, shipped_revision
from ..physics.arrays import Booleans, Floats
from ..physics.ascent import SHORT_ASCENT_HPA
from ..physics.parallel import map_on_cores
from ..physics.vertical import levels_down_to
from ..retrieval.state import SKIN, state_of
from ..tuning.calculation import Calculation, Calculator
from ..tuning.holdout import hold_out
from ..tuning.prior import ReferenceStatistics
from ..tuning.selection import looks_cloudy, rejection_by_place
from ..tuning.surface_fit import WINDOW_CHANNELS
from .collocate import current_collocation
from .inputs import Observed, calculated_spectra, observed_batches, read_soundings
from .places import check_kind, group_numbers, sql_file
from .stored_tuning import UNTUNED, PlatformStatistics, write_tuning
from .surroundings import LandEmissivity, climatology_at, inputs_of, land_emissivity, with_surroundings

REVISION = 2
_FEWEST_SCENES = 2


@dataclass(frozen=True)
class TuningSummary:
    name: str
    version: Version
    trained: int
    held_out: int
    references: int  # among the training scenes
    rejected: dict[str, int]
    fallback_surfaces: int
    short_references: int  # scenes in which climatology stands in for air under 300 hPa
    already_there: bool
    simulated: bool


def tune(
    archive: ArchiveLike,
    reference: str,
    name: str,
    *,
    scenes: str | None = None,
    holdout: float | None = None,
    seed: int | None = None,
    emissivity: LandEmissivity | None = None,
    model: str | None = None,
    progress: Progress = silent,
) -> TuningSummary:
    """Fit the OBS−CALC bias and deviation of each channel, and a prior, to the matchups with one kind of reference.

    `model` names a user's own model, whose ingested spectra are then the CALC.
    """
    archive = Archive(archive)
    check_kind(reference)
    if name.lower() in ("", UNTUNED):
        raise ObscalcError(f"A tuning cannot be named '{name}'; '{UNTUNED}' stands for no tuning.")
    settings = archive.settings
    choice = settings.tuning.overridden(scenes=scenes, holdout=holdout, seed=seed)
    surface = settings.surface.overridden(emissivity=emissivity)
    with archive.write("tune", progress) as transaction:
        collocation = current_collocation(transaction, reference, settings)
        candidates = transaction.frame(sql_file("tuning_candidates"), collocation=collocation.id, model=model)
        if candidates.empty:
            raise ObscalcError(f"No footprint that has a {reference} profile has a spectrum. Ingest Level 1C data.")
        if model is not None and candidates["calculation_id"].isna().all():
            known = ", ".join(transaction.column("SELECT DISTINCT model FROM calculations ORDER BY 1")) or "none"
            raise ObscalcError(
                f"No {reference} matchup has a spectrum from the model '{model}'. The archive's models are: {known}."
            )
        candidates = _with_reference_surface(with_surroundings(transaction, candidates, surface), reference)
        recipe = {
            "reference": reference,
            **choice.model_dump(),
            "surface": surface.model_dump(),
            "model": shipped_revision(),
            "own_model": model,
        }
        inputs = digest(inputs_of(candidates, "profile_id", "nwp_profile_id", "calculation_id"))
        version = Version("tuning", REVISION, recipe, (collocation.id,), inputs)
        already_there = transaction.find("tuning", version.id) is not None
        if not already_there:
            calculator = Calculator(shipped_model(), shipped_ancillary(), land_emissivity(surface))
            _fit(transaction, version, candidates, calculator, progress)
        transaction.name(version, name)
        summary = _summarise(transaction, name, version, already_there)
        transaction.report(
            summary.trained + summary.held_out, sum(summary.rejected.values()), rejected=summary.rejected
        )
    return summary


def _with_reference_surface(scenes: pd.DataFrame, kind: str) -> pd.DataFrame:
    """After a model column, the reference's own surface pressure comes before any other profile's."""
    own = scenes["reference_surface_hpa"].notna() & ((scenes["surface_pressure_from"] != "nwp") | (kind == "nwp"))
    return scenes.assign(
        surface_pressure_hpa=scenes["surface_pressure_hpa"].mask(own, scenes["reference_surface_hpa"]),
        surface_pressure_from=scenes["surface_pressure_from"].mask(own, kind),
        surface_profile_id=scenes["surface_profile_id"].mask(own, scenes["profile_id"]),
    )


_Given = tuple[Observed, dict[str, Sounding], dict[str, Floats]]  # the last from a user's own model


@dataclass(frozen=True)
class _Scene:
    row: Any
    reference: Completed
    log_ozone_offset: Floats
    calculation: Calculation | str  # or why there is none


def _calculate(calculator: Calculator, given: _Given) -> _Scene:
    observed, soundings, own_spectra = given
    row = observed.row
    background = climatology = climatology_at(row)
    if _is_continued_by_a_column(row):
        background = complete(soundings[row.nwp_profile_id], climatology).atmosphere
    reference = complete(soundings[row.profile_id], background)
    calculation: Calculation | str
    try:
        if np.isnan(observed.radiance).all():
            raise ArithmeticError("every channel is flagged or missing")
        if np.isnan(row.satellite_zenith_deg):
            raise ArithmeticError("no viewing angle")
        if not reference.has_temperature.any():
            raise ArithmeticError("the reference has no temperature above the ground")
        if not reference.has_humidity.any():
            raise ArithmeticError("the reference has no humidity")
        skin_k = row.reference_skin_k if np.isnan(row.calculation_skin_k) else row.calculation_skin_k
        calculation = calculator.calculate(
            observed.radiance,
            reference,
            skin_k,
            row.land_fraction,
            row.satellite_zenith_deg,
            own_spectra.get(row.calculation_id),
        )
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        calculation = str(error)
    return _Scene(row, reference, np.log(reference.atmosphere.ozone_ppmv / climatology.ozone_ppmv), calculation)


def _is_continued_by_a_column(row: Any) -> bool:
    return isinstance(row.nwp_profile_id, str) and row.nwp_profile_id != row.profile_id


def _calculated(
    transaction: Transaction, scenes: pd.DataFrame, calculator: Calculator, task: str, progress: Progress
) -> Iterator[_Scene]:
    def with_soundings() -> Iterator[_Given]:
        for batch in observed_batches(transaction, scenes):
            ids = (each for observed in batch for each in (observed.row.profile_id, observed.row.nwp_profile_id))
            soundings = read_soundings(transaction, (each for each in ids if isinstance(each, str)))
            own = [each.row.calculation_id for each in batch if isinstance(each.row.calculation_id, str)]
            own_spectra = calculated_spectra(transaction, own) if own else {}
            yield from ((observed, soundings, own_spectra) for observed in batch)

    return tracked(map_on_cores(partial(_calculate, calculator), with_soundings()), task, len(scenes), progress)


def _rejection(scene: _Scene) -> str | None:
    if isinstance(calculation := scene.calculation, str):
        return calculation
    contrast_k = state_of(calculation.scene.atmosphere, calculation.scene.skin_temperature_k)[SKIN]
    if looks_cloudy(
        calculation.departure_k[WINDOW_CHANNELS - 1], contrast_k if calculation.skin_origin == "fitted" else None
    ):
        return "cloud, by the window"
    return None if calculation.surface.origin == "sea" else "sea ice"


def _select_clear_ocean_night(
    transaction: Transaction, scenes: pd.DataFrame, calculator: Calculator, progress: Progress
) -> "pd.Series[str]":
    """A pass of its own, so that the held-out share is a share of the scenes that are left."""
    tested = scenes[["latitude", "solar_zenith_deg", "land_fraction", "cloud_fraction", "lag_minutes"]]
    rejection = pd.Series([rejection_by_place(*row) for row in tested.to_numpy()], scenes.index, "str")
    rejection = scenes["rejection"].fillna(rejection)
    for scene in _calculated(transaction, scenes[rejection.isna()], calculator, "Testing for cloud", progress):
        rejection[scene.row.Index] = _rejection(scene)
    return rejection


def _fit(
    transaction: Transaction, version: Version, scenes: pd.DataFrame, calculator: Calculator, progress: Progress
) -> None:
    scenes = scenes.assign(rejection=pd.Series(index=scenes.index, dtype="str"), held_out=False)
    if version.settings["own_model"] is not None:
        scenes.loc[scenes["calculation_id"].isna(), "rejection"] = "no spectrum from the model"
    if version.settings["scenes"] != "all":
        scenes["rejection"] = _select_clear_ocean_night(transaction, scenes, calculator, progress)
    accepted = scenes["rejection"].isna()
    if accepted.any():
        by_reference = group_numbers(scenes.loc[accepted, ["profile_id"]])
        scenes.loc[accepted, "held_out"] = hold_out(by_reference, version.settings["holdout"], version.settings["seed"])

    by_platform: dict[str, PlatformStatistics] = defaultdict(PlatformStatistics)
    references, in_prior, provenance = ReferenceStatistics(), set(), {}
    for scene in _calculated(transaction, scenes[accepted], calculator, "OBS−CALC", progress):
        row, calculation = scene.row, scene.calculation
        if isinstance(calculation, str):
            scenes.loc[row.Index, "rejection"] = calculation
            continue
        by_platform[row.platform].add(calculation, row.held_out)
        provenance[row.Index] = _provenance(scene, calculation)
        if not row.held_out and row.profile_id not in in_prior:
            in_prior.add(row.profile_id)
            state = state_of(scene.reference.atmosphere, calculation.scene.skin_temperature_k)
            references.add(
                state,
                np.r_[scene.reference.has_temperature, scene.reference.has_humidity, _has_skin(scene, calculation)],
                scene.log_ozone_offset,
            )

    training = scenes[scenes["rejection"].isna() & ~scenes["held_out"]]
    if len(training) < _FEWEST_SCENES:
        reasons = ", ".join(f"{count} {reason}" for reason, count in scenes["rejection"].value_counts().items())
        remedy = " To keep day, land and cloud, give --scenes all." if version.settings["scenes"] != "all" else ""
        raise ObscalcError(
            f"Only {len(training)} of {len(scenes)} scenes are left to tune on, and it takes {_FEWEST_SCENES}. "
            f"Rejected: {reasons or 'none'}.{remedy}"
        )
    kept = [
        "fov_id",
        "spectrum_id",
        "profile_id",
        "nwp_profile_id",
        "held_out",
        "rejection",
        "surface_pressure_hpa",
        "surface_pressure_from",
        "simulated",
    ]
    transaction.append(
        "tuning_scenes", scenes[kept].join(pd.DataFrame.from_dict(provenance, "index")).assign(version_id=version.id)
    )
    write_tuning(transaction, version, by_platform, references, bool(training["simulated"].any()))


def _has_skin(scene: _Scene, calculation: Calculation) -> bool:
    """A user's own model need not say what skin temperature it took."""
    return calculation.skin_origin != "model" or bool(
        np.isfinite([scene.row.reference_skin_k, scene.row.calculation_skin_k]).any()
    )


def _provenance(scene: _Scene, calculation: Calculation) -> dict[str, Any]:
    levels_hpa = levels_down_to(scene.row.surface_pressure_hpa)

    def top_hpa(measured: Booleans) -> float:
        return float(levels_hpa[measured].min()) if measured.any() else np.nan

    whole = scene.reference.has_temperature.all() and scene.reference.has_humidity.all()
    return {
        "skin_temperature_k": calculation.scene.skin_temperature_k if _has_skin(scene, calculation) else np.nan,
        "skin_temperature_from": calculation.skin_origin,
        "emissivity_from": "model" if calculation.skin_origin == "model" else calculation.surface.origin,
        "reference_top_hpa": top_hpa(scene.reference.has_temperature),
        "humidity_top_hpa": top_hpa(scene.reference.has_humidity),
        "continued_from": None if whole else "nwp" if _is_continued_by_a_column(scene.row) else "climatology",
    }


def _summarise(transaction: Transaction, name: str, version: Version, already_there: bool) -> TuningSummary:
    scenes = transaction.frame("FROM stored.tuning_scenes WHERE version_id = $id", id=version.id)
    accepted = scenes[scenes["rejection"].isna()]
    training = accepted[~accepted["held_out"]]
    stops_low = accepted[["reference_top_hpa", "humidity_top_hpa"]].max(axis=1) > SHORT_ASCENT_HPA
    return TuningSummary(
        name=name,
        version=version,
        trained=len(training),
        held_out=len(accepted) - len(training),
        references=training["profile_id"].nunique(),
        rejected=dict(Counter(scenes["rejection"].dropna()).most_common()),
        fallback_surfaces=int((accepted["surface_pressure_from"] == "fallback").sum()),
        short_references=int((stops_low & (accepted["continued_from"] == "climatology")).sum()),
        already_there=already_there,
        simulated=bool(training["simulated"].any()),
    )
