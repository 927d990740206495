"""A user's table of spectra and Jacobians from their own forward model, one row a matchup."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....engine.physics.instrument import WAVENUMBERS
from ....engine.physics.planck import planck_radiance
from ....errors import BadInput
from ....sql.versions import digest
from ...records import ArrayRows, Record
from . import lists
from .table import Table

_KEYS = ("model", "fov_id", "profile_id")
_ON_LEVELS = ("temperature_jacobian", "log_humidity_jacobian")
# Warm all the air and the skin by 1 K, and a channel warms by about 1 K. The air's share is between none and all.
_LARGEST_AIR_SHARE, _SMALLEST_TOTAL = 2.0, 0.3


def calculations_from(table: Table) -> Iterator[Record]:
    table.require_values(*_KEYS)
    if any(name in table.rows for name in _ON_LEVELS):
        table.require("pressure_hpa")
    if {"calculated_radiance", "calculated_bt_k"} <= set(table.rows):
        raise BadInput("it has both calculated_radiance and calculated_bt_k. Keep one.")
    yield ArrayRows("calculations", [_calculation(given, row) for row, given in table.rows.to_dict("index").items()])


def _calculation(given: dict[Any, Any], row: object) -> dict[str, Any]:
    channels = lists.channels(given.get("channels"), row)
    if "calculated_bt_k" in given:
        bt_k = lists.by_channel(given["calculated_bt_k"], "calculated_bt_k", channels, row)
        if ((bt_k < 100) | (bt_k > 400)).any():
            raise BadInput(f"row {row}: calculated_bt_k has values outside 100 to 400 K.")
        radiance = planck_radiance(WAVENUMBERS[channels - 1], bt_k.astype(float)).astype(np.float32)
    else:
        radiance = lists.by_channel(given["calculated_radiance"], "calculated_radiance", channels, row)
        if lists.is_impossible_radiance(radiance, channels) or (radiance <= 0).any():
            raise BadInput(f"row {row}: calculated_radiance is {lists.IMPOSSIBLE_RADIANCE}")
    order = np.argsort(channels)
    stored = {name: given[name] for name in _KEYS} | {
        "subject": digest([given[name] for name in _KEYS]),
        "skin_temperature_k": given.get("skin_temperature_k", np.nan),
        "simulated": bool(given.get("simulated")),
        "channels": channels[order],
        "radiance": radiance[order],
    }
    if lists.is_given(given.get("skin_jacobian")):
        stored["skin_jacobian"] = lists.by_channel(given["skin_jacobian"], "skin_jacobian", channels, row)[order]
    for name in (name for name in _ON_LEVELS if lists.is_given(given.get(name))):
        pressure_hpa = lists.pressures_hpa(given["pressure_hpa"], row)
        upward = np.argsort(-pressure_hpa)
        jacobian = lists.numbers(given[name], name, row, len(channels), len(pressure_hpa))[order][:, upward]
        stored |= {"pressure_hpa": pressure_hpa[upward], name: jacobian.astype(np.float32).ravel()}
        if name == "temperature_jacobian":
            air = jacobian.sum(axis=1)
            if (
                np.median(np.abs(air)) > _LARGEST_AIR_SHARE
                or np.median(air + stored.get("skin_jacobian", 1)) < _SMALLEST_TOTAL
            ):
                raise BadInput(
                    f"row {row}: over the levels and the skin, its Jacobians do not add up to about 1. "
                    "Give them in K/K."
                )
    return stored
