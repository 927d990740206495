"""Matchups as scenes: each spectrum beside the one calculated from its reference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ....errors import UnusableScene
from ....progress import Progress, tracked
from ....sql import settings
from ....sql.snapshot import Snapshot
from ...forward.ancillary import shipped_ancillary
from ...forward.completion import Completed, Sounding, complete
from ...forward.model import shipped_model
from ...forward.scene import Atmosphere
from ...physics.arrays import Booleans, Floats
from ...physics.instruments import Instrument
from ...physics.parallel import map_on_cores
from ...retrieval.state import state_of
from ...tuning.bias import Group
from ...tuning.calculation import Calculation, Calculator, Case
from .frames import distance_km
from .reading import READ_AT_ONCE, Observed, calculated_spectra, observed_batches, read_soundings
from .recipe import ChannelRanges
from .sql_files import sql_beside
from .surface_and_background import climatologies_at, land_emissivity
from .surface_reports import pressure_at_footprints_hpa

SECONDS_A_SCENE = 0.0014  # of OBS−CALC on one core
_REFERENCE_HEADS = """
SELECT DISTINCT profile_id, kind, latitude, longitude, cell_radius_km, surface_pressure_hpa, skin_temperature_k
FROM profiles_all SEMI JOIN wanted USING (profile_id)
"""
SceneInputs = tuple[Observed, dict[str, Sounding], dict[str, Floats]]  # the last from a user's own model


@dataclass(frozen=True)
class Matched:
    observed: Observed
    climatology: Atmosphere
    reference: Completed
    calculation: Calculation

    @property
    def state(self) -> Floats:
        return state_of(self.reference.atmosphere, self.calculation.scene.skin_temperature_k, self.climatology)

    @property
    def has_skin(self) -> bool:
        """A user's own model need not say what skin temperature it took."""
        given_k = [self.observed.row.reference_skin_k, self.observed.row.calculation_skin_k]
        return self.calculation.skin_origin != "model" or bool(np.isfinite(given_k).any())

    @property
    def measured(self) -> Booleans:
        """The elements of the state that are the reference's own."""
        reference = self.reference
        return np.asarray(np.r_[reference.has_temperature, reference.has_humidity, self.has_skin, reference.has_ozone])


def group_of(row: Any) -> Group:
    scan_position = None if pd.isna(row.scan_position) else int(row.scan_position)
    detector = None if pd.isna(row.detector) else int(row.detector)
    return Group(row.platform, scan_position, detector)


def is_continued_by_a_column(row: Any) -> bool:
    return isinstance(row.nwp_profile_id, str) and row.nwp_profile_id != row.profile_id


def candidate_scenes(
    snapshot: Snapshot, collocation_id: str, instrument: Instrument, own_model: str | None = None
) -> pd.DataFrame:
    """One row for each spectrum of the instrument that has a matchup."""
    query = sql_beside(__file__, "candidate_scenes")
    return snapshot.frame(query, collocation=collocation_id, instrument=instrument.name, model=own_model)


def with_reference_surface(snapshot: Snapshot, scenes: pd.DataFrame, kind: str) -> pd.DataFrame:
    """After a model column, the reference's own surface pressure comes before any other profile's."""
    scenes = scenes.copy()
    wanted = scenes[(scenes["surface_pressure_from"] != "nwp") | (kind == "nwp")]
    wanted = wanted[wanted["profile_id"] != wanted["surface_profile_id"]]
    if wanted.empty:
        return scenes
    heads = snapshot.frame(_REFERENCE_HEADS, wanted=wanted[["profile_id"]]).set_index("profile_id", drop=False)
    references = heads.reindex(wanted["profile_id"]).set_axis(wanted.index).dropna(subset="surface_pressure_hpa")
    own = references.index
    references["distance_km"] = distance_km(scenes.loc[own], references)
    scenes.loc[own, "surface_pressure_hpa"] = pressure_at_footprints_hpa(snapshot, scenes.loc[own], references)
    scenes.loc[own, "surface_pressure_from"] = kind
    scenes.loc[own, "surface_profile_id"] = references["profile_id"]
    return scenes


def with_soundings(snapshot: Snapshot, scenes: pd.DataFrame, instrument: Instrument) -> Iterator[list[SceneInputs]]:
    """In batches."""
    for start in range(0, len(scenes), READ_AT_ONCE):
        rows = scenes.iloc[start : start + READ_AT_ONCE]
        soundings = read_soundings(snapshot, [*rows["profile_id"], *rows["nwp_profile_id"].dropna()])
        own = rows["calculation_id"].dropna().tolist()
        own_spectra = calculated_spectra(snapshot, own, instrument) if own else {}
        for batch in observed_batches(snapshot, rows, instrument):
            yield [(observed, soundings, own_spectra) for observed in batch]


def calculator_for(surface: settings.Surface, excluded: ChannelRanges, instrument: Instrument) -> Calculator:
    model = shipped_model(instrument)
    return Calculator(model, shipped_ancillary(), land_emissivity(surface), instrument.channels_in(excluded))


def calculated(calculator: Calculator, snapshot: Snapshot, scenes: pd.DataFrame) -> Iterator[tuple[Any, Matched | str]]:
    """Each row with its scene, or with why it has none."""
    return chain.from_iterable(
        map(partial(calculate, calculator), with_soundings(snapshot, scenes, calculator.instrument))
    )


def matched(
    snapshot: Snapshot, scenes: pd.DataFrame, calculator: Calculator, task: str, progress: Progress
) -> Iterator[Matched]:
    """For scenes that a tuning accepted, all of which can be calculated."""
    batches = map_on_cores(partial(calculate, calculator), with_soundings(snapshot, scenes, calculator.instrument))
    results = tracked(chain.from_iterable(batches), task, len(scenes), progress)
    return (scene for _, scene in results if isinstance(scene, Matched))


def calculate(calculator: Calculator, batch: Sequence[SceneInputs]) -> list[tuple[Any, Matched | str]]:
    """Each row with its scene, or with why it has none."""
    prepared: list[Prepared | str] = []
    climatologies = climatologies_at([observed.row for observed, _, _ in batch])
    for inputs, climatology in zip(batch, climatologies, strict=True):
        try:
            prepared.append(prepare(calculator, inputs, climatology))
        except (UnusableScene, np.linalg.LinAlgError) as error:
            prepared.append(str(error))
    calculations = calculator.calculate([each.case for each in prepared if isinstance(each, Prepared)])
    results: list[tuple[Any, Matched | str]] = []
    for (observed, _, _), each in zip(batch, prepared, strict=True):
        if isinstance(each, Prepared):
            results.append((observed.row, Matched(observed, each.climatology, each.reference, next(calculations))))
        else:
            results.append((observed.row, each))
    return results


@dataclass(frozen=True)
class Prepared:
    climatology: Atmosphere
    reference: Completed
    case: Case


def prepare(calculator: Calculator, inputs: SceneInputs, climatology: Atmosphere) -> Prepared:
    """All but the calculation of its spectrum."""
    observed, soundings, own_spectra = inputs
    row = observed.row
    background = climatology
    if is_continued_by_a_column(row):
        background = complete(soundings[row.nwp_profile_id], climatology).atmosphere
    reference = complete(soundings[row.profile_id], background)
    if np.isnan(observed.radiance).all():
        raise UnusableScene("every channel is flagged or missing")
    if np.isnan(row.satellite_zenith_deg):
        raise UnusableScene("no viewing angle")
    if not reference.has_temperature.any():
        raise UnusableScene("the reference has no temperature above the ground")
    if not reference.has_humidity.any():
        raise UnusableScene("the reference has no humidity")
    skin_k = row.reference_skin_k if np.isnan(row.calculation_skin_k) else row.calculation_skin_k
    own_spectrum = own_spectra.get(row.calculation_id)
    case = calculator.set_up(
        observed.radiance, reference, skin_k, row.land_fraction, row.satellite_zenith_deg, own_spectrum
    )
    return Prepared(climatology, reference, case)
