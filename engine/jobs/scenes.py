"""Matchups as scenes: each spectrum beside the one calculated from its reference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...progress import Progress, tracked
from ...sql import Version, settings
from ...sql.snapshot import Snapshot
from ..forward.ancillary import shipped_ancillary
from ..forward.completion import Completed, Sounding, complete
from ..forward.model import shipped_model
from ..forward.scene import Atmosphere
from ..physics.arrays import Booleans, Floats
from ..physics.parallel import map_on_cores
from ..retrieval.state import state_of
from ..tuning.bias import Group
from ..tuning.calculation import Calculation, Calculator, Case
from .inputs import READ_AT_ONCE, Observed, calculated_spectra, observed_batches, read_soundings
from .sql_files import sql_file
from .surroundings import climatology_at, land_emissivity

SECONDS_A_SCENE = 0.002  # of OBS−CALC on one core
Given = tuple[Observed, dict[str, Sounding], dict[str, Floats]]  # the last from a user's own model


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
    scan_position, detector = (None if pd.isna(value) else int(value) for value in (row.scan_position, row.detector))
    return Group(row.platform, scan_position, detector)


def is_continued_by_a_column(row: Any) -> bool:
    return isinstance(row.nwp_profile_id, str) and row.nwp_profile_id != row.profile_id


def scenes_of_tuning(snapshot: Snapshot, tuning: Version) -> pd.DataFrame:
    """Those that it accepted, with the inputs that it had."""
    return snapshot.frame(sql_file("scenes_of_tuning"), tuning=tuning.id)


def with_reference_surface(scenes: pd.DataFrame, kind: str) -> pd.DataFrame:
    """After a model column, the reference's own surface pressure comes before any other profile's."""
    own = scenes["reference_surface_hpa"].notna() & ((scenes["surface_pressure_from"] != "nwp") | (kind == "nwp"))
    return scenes.assign(
        surface_pressure_hpa=scenes["surface_pressure_hpa"].mask(own, scenes["reference_surface_hpa"]),
        surface_pressure_from=scenes["surface_pressure_from"].mask(own, kind),
        surface_profile_id=scenes["surface_profile_id"].mask(own, scenes["profile_id"]),
    )


def with_soundings(snapshot: Snapshot, scenes: pd.DataFrame) -> Iterator[list[Given]]:
    """In batches."""
    for start in range(0, len(scenes), READ_AT_ONCE):
        rows = scenes.iloc[start : start + READ_AT_ONCE]
        soundings = read_soundings(snapshot, [*rows["profile_id"], *rows["nwp_profile_id"].dropna()])
        own = rows["calculation_id"].dropna().tolist()
        own_spectra = calculated_spectra(snapshot, own) if own else {}
        for batch in observed_batches(snapshot, rows):
            yield [(observed, soundings, own_spectra) for observed in batch]


def calculator_for(version: Version) -> Calculator:
    surface = settings.Surface(**version.settings["surface"])
    return Calculator(shipped_model(), shipped_ancillary(), land_emissivity(surface))


def calculated(calculator: Calculator, snapshot: Snapshot, scenes: pd.DataFrame) -> Iterator[tuple[Any, Matched | str]]:
    """Each row with its scene, or with why it has none."""
    return chain.from_iterable(map(partial(calculate, calculator), with_soundings(snapshot, scenes)))


def matched(
    snapshot: Snapshot, scenes: pd.DataFrame, tuning: Version, task: str, progress: Progress
) -> Iterator[Matched]:
    """For scenes that the tuning accepted, all of which can be calculated."""
    batches = map_on_cores(partial(calculate, calculator_for(tuning)), with_soundings(snapshot, scenes))
    results = tracked(chain.from_iterable(batches), task, len(scenes), progress)
    return (scene for _, scene in results if isinstance(scene, Matched))


def calculate(calculator: Calculator, batch: Sequence[Given]) -> list[tuple[Any, Matched | str]]:
    set_up = [_set_up(calculator, given) for given in batch]
    calculations = calculator.calculate([each[2] for each in set_up if not isinstance(each, str)])
    return [
        (observed.row, each if isinstance(each, str) else Matched(observed, *each[:2], next(calculations)))
        for (observed, _, _), each in zip(batch, set_up, strict=True)
    ]


def _set_up(calculator: Calculator, given: Given) -> tuple[Atmosphere, Completed, Case] | str:
    observed, soundings, own_spectra = given
    row = observed.row
    background = climatology = climatology_at(row)
    if is_continued_by_a_column(row):
        background = complete(soundings[row.nwp_profile_id], climatology).atmosphere
    reference = complete(soundings[row.profile_id], background)
    lacks = {
        "every channel is flagged or missing": np.isnan(observed.radiance).all(),
        "no viewing angle": np.isnan(row.satellite_zenith_deg),
        "the reference has no temperature above the ground": not reference.has_temperature.any(),
        "the reference has no humidity": not reference.has_humidity.any(),
    }
    if lack := next((reason for reason, holds in lacks.items() if holds), None):
        return lack
    skin_k = row.reference_skin_k if np.isnan(row.calculation_skin_k) else row.calculation_skin_k
    own_spectrum = own_spectra.get(row.calculation_id)
    try:
        case = calculator.set_up(
            observed.radiance, reference, skin_k, row.land_fraction, row.satellite_zenith_deg, own_spectrum
        )
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return str(error)
    return climatology, reference, case
