"""What a worker does with its share of a tuning's scenes. The sums are left to one process, in the scenes' order."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....sql import Version
from ....sql.columns import list_column
from ....sql.snapshot import Snapshot
from ....sql.writing.parts import PartWriter
from ...physics.arrays import Booleans
from ...physics.vertical import levels_down_to
from ...tuning.clear_scenes import CloudSigns, cloud_signs
from ..common.scenes import Matched, calculated, calculator_for, is_continued_by_a_column
from .recipe import TuningRecipe


class _Calculating:
    def __init__(self, snapshot: Snapshot, version: Version) -> None:
        recipe = TuningRecipe.to_continue(version)
        self._calculator = calculator_for(recipe.surface, recipe.excluded_channels, recipe.sounder)


class CloudWorker(_Calculating):
    """Hands back `signs`: each scene's signs of cloud, and any other reason to reject it."""

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        rows: list[dict[str, Any]] = []
        for _, scene in calculated(self._calculator, writer.snapshot, scenes):
            if isinstance(scene, str):
                rows.append(dict.fromkeys(CloudSigns._fields, np.nan) | {"rejection": scene})
            else:
                is_sea = scene.calculation.surface.origin == "sea"
                signs = cloud_signs(
                    scene.observed.radiance, scene.calculation, self._calculator.excluded, self._calculator.instrument
                )
                rows.append(signs._asdict() | {"rejection": None if is_sea else "sea ice"})
        writer.hand_back("signs", pa.Table.from_pylist(rows))


class DepartureWorker(_Calculating):
    """Hands back `scenes`, with how each was calculated or why not, and the `arrays` of those that were."""

    def __call__(self, scenes: pd.DataFrame, writer: PartWriter) -> None:
        rows: list[dict[str, Any]] = []
        arrays: dict[str, list[Any]] = defaultdict(list)
        for row, scene in calculated(self._calculator, writer.snapshot, scenes):
            if isinstance(scene, str):
                rows.append({"rejection": scene})
                continue
            rows.append(_provenance(row, scene))
            arrays["departure_k"].append(scene.calculation.departure_k)
            arrays["noise_k"].append(scene.calculation.noise_k)
            arrays["state"].append(scene.state)
            arrays["measured"].append(scene.measured)
        writer.hand_back("arrays", pa.table({name: list_column(np.array(each)) for name, each in arrays.items()}))
        writer.hand_back("scenes", pa.Table.from_pandas(pd.DataFrame(rows), preserve_index=False))


def _provenance(row: Any, scene: Matched) -> dict[str, Any]:
    levels_hpa = levels_down_to(row.surface_pressure_hpa)
    calculation = scene.calculation

    def top_hpa(measured: Booleans) -> float:
        return float(levels_hpa[measured].min()) if measured.any() else np.nan

    whole = scene.reference.has_temperature.all() and scene.reference.has_humidity.all()
    return {
        "skin_temperature_k": calculation.scene.skin_temperature_k if scene.has_skin else np.nan,
        "skin_temperature_from": calculation.skin_origin,
        "emissivity_from": "model" if calculation.skin_origin == "model" else calculation.surface.origin,
        "reference_top_hpa": top_hpa(scene.reference.has_temperature),
        "humidity_top_hpa": top_hpa(scene.reference.has_humidity),
        "continued_from": None if whole else "nwp" if is_continued_by_a_column(row) else "climatology",
    }
