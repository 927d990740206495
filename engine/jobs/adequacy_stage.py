"""What a worker does with its share of the matchups to score."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...sql import Version, settings
from ...sql.parts import PartWriter
from ...sql.snapshot import Snapshot
from ..adequacy.scores import VARIABLES, Judge
from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model
from ..forward.surface import choose_surface
from ..physics.instrument import CHANNELS, MOST_CLOUD_WHEN_CLEAR
from ..physics.vertical import LEVELS_HPA
from ..retrieval.errors import bias_radiance
from ..tuning.calculation import Calculator
from .checks import check_revisions
from .inputs import Observed
from .retrievers import basis_for, bias_k_of
from .scenes import Given, Matched, calculate, with_soundings
from .stored_tuning import tuning_to_retrieve_with
from .surroundings import land_emissivity

REVISION = 1
_STORED_CHANNEL_STEP = 50
_TRAINED = "it trained the tuning"


class AdequacyStage:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        check_revisions(version, REVISION)
        tuning = tuning_to_retrieve_with(snapshot, version.settings["tuning"])
        self._version, self._tuning, recipe = version, tuning, version.settings
        self._on_land = land_emissivity(settings.Surface(**recipe["surface"]))
        self._calculator = Calculator(shipped_model(), shipped_ancillary(), self._on_land, fit_emissivity=False)
        # The tuning's shared patterns are the shapes of wrong references, so to weigh by them would excuse just those.
        errors = tuning.structured_errors("diagonal" if tuning.version else "noise", tuning.used)
        # Ozone is free, since few references have it.
        basis = basis_for(tuning, settings.Retrieval(components=recipe["components"], ozone=True))
        self._judge = Judge(shipped_model(), errors, tuning.prior, basis)

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        rows = [row for batch in with_soundings(writer.snapshot, scenes) for each in batch for row in self._rows(each)]
        writer.append("adequacy", pd.DataFrame(rows, dtype=object))

    def _rows(self, given: Given) -> list[dict[str, Any]]:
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
        if isinstance(scene := calculate(self._calculator, [(Observed(row, radiance), *given[1:])])[0][1], str):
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
        air_k = fitted.atmosphere.surface_air_k
        sea_k = scene.observed.row.model_skin_k if scene.calculation.surface.origin == "sea" else np.nan
        return bool(fitted.skin_temperature_k < np.fmax(air_k - limits_k["skin_k"], sea_k - limits_k["window_k"]))
