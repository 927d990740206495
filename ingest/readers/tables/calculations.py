"""A user's table of spectra and Jacobians from their own forward model, one row a matchup."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....engine.physics.instruments import platform_name
from ....engine.physics.planck import planck_radiance
from ....errors import BadInput
from ....sql.versions import digest
from ...footprints import instrument_in_id
from ...instrument_rows import stored_name
from ...records import ArrayRows, ReadOptions, Record, Remark
from .. import cris, radiances
from . import lists
from .instruments import Layout, layout_of, texts_of
from .table import Table

_KEYS = ("model", "fov_id", "profile_id")
_ON_LEVELS = ("temperature_jacobian", "log_humidity_jacobian")
# Warm all the air and the skin by 1 K, and a channel warms by about 1 K. The air's share is between none and all.
_LARGEST_AIR_SHARE, _SMALLEST_TOTAL = 2.0, 0.3


def calculations_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    table.require_values(*_KEYS)
    if any(name in table.rows for name in _ON_LEVELS):
        table.require("pressure_hpa")
    if {"calculated_radiance", "calculated_bt_k"} <= set(table.rows):
        raise BadInput("it has both calculated_radiance and calculated_bt_k. Keep one.")
    names, platforms = texts_of(table, "instrument", options.instrument), texts_of(table, "platform")
    described = zip(names, platforms, texts_of(table, "apodisation"), strict=True)
    rows = []
    for (row, given), (name, platform, apodisation) in zip(table.rows.to_dict("index").items(), described, strict=True):
        layout = _layout(given, row, name, platform, apodisation)
        if layout.has_guards:
            yield Remark(cris.GUARDS_LEFT_OUT)
        rows.append(_calculation(given, row, layout))
    yield ArrayRows("calculations", rows)


def _layout(
    given: dict[Any, Any], row: object, name: str | None, platform: str | None, apodisation: str | None
) -> Layout:
    of_footprint = instrument_in_id(given["fov_id"])
    layout = layout_of(
        row,
        platform=platform and platform_name(platform),
        name=name or (of_footprint.name if of_footprint else None),
        apodisation=apodisation,
        channels=given.get("channels"),
        values=given.get("calculated_bt_k", given.get("calculated_radiance")),
    )
    if of_footprint and of_footprint is not layout.instrument:
        raise BadInput(
            f"row {row}: its instrument is {layout.instrument.name}, but its fov_id is of {of_footprint.name}."
        )
    if layout.apodisation == "none":
        raise BadInput(
            f"row {row}: its apodisation is none, but calculations are compared with apodised spectra. "
            "Apodise the radiances and Jacobians with Hamming's weights."
        )
    return layout


def _calculation(given: dict[Any, Any], row: object, layout: Layout) -> dict[str, Any]:
    length, order = layout.length, layout.places
    wavenumber = layout.instrument.wavenumber_of(layout.channels)
    if "calculated_bt_k" in given:
        bt_k = lists.by_channel(given["calculated_bt_k"], "calculated_bt_k", length, row)[order]
        if ((bt_k < 100) | (bt_k > 400)).any():
            raise BadInput(f"row {row}: calculated_bt_k has values outside 100 to 400 K.")
        radiance = planck_radiance(wavenumber, bt_k.astype(float)).astype(np.float32)
    else:
        radiance = lists.by_channel(given["calculated_radiance"], "calculated_radiance", length, row)[order]
        if radiances.is_impossible(radiance, wavenumber) or (radiance <= 0).any():
            raise BadInput(f"row {row}: calculated_radiance is {lists.IMPOSSIBLE_RADIANCE}")
    if layout.apodisation:
        doubt = radiances.against_apodisation(radiance[None], layout.instrument, layout.channels, layout.apodisation)
        if doubt:
            raise BadInput(f"row {row}: {doubt}.")
    stored = {name: given[name] for name in _KEYS} | {
        "subject": digest([given[name] for name in _KEYS]),
        "skin_temperature_k": given.get("skin_temperature_k", np.nan),
        "simulated": bool(given.get("simulated")),
        "channels": layout.channels,
        "radiance": radiance,
    }
    if stored_name(layout.instrument):
        stored["instrument"] = layout.instrument.name
    if lists.is_given(given.get("skin_jacobian")):
        stored["skin_jacobian"] = lists.by_channel(given["skin_jacobian"], "skin_jacobian", length, row)[order]
    for name in (name for name in _ON_LEVELS if lists.is_given(given.get(name))):
        pressure_hpa = lists.pressures_hpa(given["pressure_hpa"], row)
        upward = np.argsort(-pressure_hpa)
        jacobian = lists.numbers(given[name], name, row, length, len(pressure_hpa))[order][:, upward]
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
