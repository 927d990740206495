"""A user's table of a product's priors and averaging kernels, one row a profile, or one for the whole product."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....engine.physics.sphere import wrap_longitude
from ....errors import BadInput
from ....sql.versions import digest
from ...records import ArrayRows, Record
from . import lists
from .table import Table

_PLACE = ("time", "latitude", "longitude")
_PRIORS = {"temperature": ("prior_temperature_k", 100, 400), "log_humidity": ("prior_specific_humidity", 1e-12, 0.06)}


def kernels_from(table: Table) -> Iterator[Record]:
    table.require_values("source", "pressure_hpa")
    if any(name in table.rows for name in _PLACE):
        table.require(*_PLACE)
    yield ArrayRows("product_kernels", [_kernel(given, row) for row, given in table.rows.to_dict("index").items()])


def _kernel(given: dict[Any, Any], row: object) -> dict[str, Any]:
    keys = {name: given[name] for name in ("source", "profile_id", "fov_id", *_PLACE) if pd.notna(given.get(name))}
    if 0 < len(keys.keys() & set(_PLACE)) < len(_PLACE):
        raise BadInput(f"row {row}: give all of time, latitude and longitude, or none.")
    if "longitude" in keys:
        keys["longitude"] = float(wrap_longitude(np.float64(keys["longitude"])))
    pressure_hpa = lists.pressures_hpa(given["pressure_hpa"], row)
    upward, count = np.argsort(-pressure_hpa), len(pressure_hpa)
    stored = keys | {
        "subject": digest({name: str(value) for name, value in keys.items()}),
        "simulated": bool(given.get("simulated")),
        "pressure_hpa": pressure_hpa[upward],
    }
    for variable, (name, lowest, highest) in _PRIORS.items():
        if lists.is_given(given.get(name)):
            stored[name] = prior = lists.numbers(given[name], name, row, count)[upward].astype(float)
            if not ((prior >= lowest) & (prior <= highest)).all():
                raise BadInput(f"row {row}: {name} has values that are missing, or outside {lowest:g} to {highest:g}.")
        for matrix in (f"{variable}_kernel", f"{variable}_prior_covariance"):
            if lists.is_given(given.get(matrix)):
                values = lists.numbers(given[matrix], matrix, row, count, count)[upward][:, upward].astype(float)
                if name not in stored or np.isnan(values).any():
                    raise BadInput(f"row {row}: {matrix} needs all its values, and {name} beside it.")
                stored[matrix] = values.ravel()
    return stored
