"""Which values of a model's fields are impossible, in GRIB's units."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics import possible
from ...engine.physics.arrays import Booleans, Floats
from ...engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ...errors import BadInput

_SURFACE_PA = (100 * possible.SURFACE_HPA[0], 100 * possible.SURFACE_HPA[1])
_LIMITS = {  # at any level, with the unit
    "t": ((100.0, 350.0), "K"),
    "q": (possible.SPECIFIC_HUMIDITY, "kg/kg"),
    "r": ((-20.0, 300.0), "%"),  # ECMWF's is over ice, and rings about zero
    "o3": ((possible.OZONE_PPMV[0] / OZONE_PPMV_PER_KG_KG, possible.OZONE_PPMV[1] / OZONE_PPMV_PER_KG_KG), "kg/kg"),
    "sp": (_SURFACE_PA, "Pa"),
    "lnsp": ((float(np.log(_SURFACE_PA[0])), float(np.log(_SURFACE_PA[1]))), "ln Pa"),
    "skt": (possible.SKIN_K, "K"),
    "lsm": ((-0.5, 1.5), "of land"),  # interpolation overshoots
}


def is_impossible(variable: str, values: Floats) -> Booleans:
    return possible.is_outside(values, _LIMITS[variable][0])


def check_values(fields: pd.DataFrame, read: Callable[[Any], Floats]) -> None:
    """Refuses a file if the lowest field of a variable is mostly impossible.

    Its unit is then wrong, or it is a spread or a difference, whose other variables may well look possible.
    """
    lowest = fields.sort_values("level", ascending=False, kind="stable").drop_duplicates("variable")
    field: Any
    for field in lowest.itertuples():
        try:
            values = read(field)
        except BadInput:  # it is reported if a column ever needs it
            continue
        values = values[np.isfinite(values)]
        impossible = values[is_impossible(field.variable, values)]
        if 2 * len(impossible) > len(values):
            (least, most), unit = _LIMITS[field.variable]
            raise BadInput(
                f"its {field.variable} is about {np.median(impossible):.3g} {unit}, and only {least:g} to {most:g} is "
                "possible. Its unit is not the one that it names, or it holds a spread or a difference."
            )
