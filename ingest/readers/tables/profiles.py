"""A user's table of profiles, one row a level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....engine.physics.humidity import specific_humidity_from_mixing_ratio
from ....engine.physics.instruments import DEFAULT_INSTRUMENT, instruments_on, platform_name
from ....engine.physics.sphere import wrap_longitude
from ...footprints import OPTIONAL_COLUMNS, footprint_rows
from ...profile_rows import HUMIDITIES, LEVEL_COLUMNS
from ...records import Profile, Profiles, ReadOptions, Record, Remark, Skipped
from ...sondes.sites import site_of
from .cells import Column, refuse
from .headings import NUMBERS
from .heights import FROM_HEIGHT, pressures_from_heights
from .instruments import check_scan
from .profile_checks import check_labels, check_one_profile_each, check_units
from .table import Table

KINDS = ("sonde", "nwp", "product")
_ANY_HUMIDITY = (*HUMIDITIES, "mixing_ratio_kg_kg")
_ONCE = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction", "cloud_fraction")
_LABELS = ("kind", "source", "site", "sonde_type", "serial_number", "processor")


def profiles_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    place = () if options.levels_only else ("time", "latitude", "longitude")
    has_heights = "surface_pressure_hpa" in table.rows and ("height_m" in table.rows or "altitude_m" in table.rows)
    table.require(*place, *([] if has_heights else ["pressure_hpa"]), "temperature_k")
    table.require_values(*place)
    if not any(name in table.rows for name in _ANY_HUMIDITY):
        table.require(" or ".join(_ANY_HUMIDITY))
    rows = _with_defaults(table.rows)
    platforms = rows["platform"].fillna("")
    for platform in platforms.unique():
        check_scan(table, (*instruments_on(platform), DEFAULT_INSTRUMENT)[0], platforms == platform)
    moves = rows["kind"] == "sonde"
    keys = [rows[name] for name in (*_LABELS, "platform", "time")]
    keys += [rows[name].mask(moves) for name in ("latitude", "longitude")]
    rows = rows.assign(profile=rows.groupby(keys, dropna=False).ngroup())
    if "mixing_ratio_kg_kg" in rows:
        converted = pd.Series(specific_humidity_from_mixing_ratio(rows["mixing_ratio_kg_kg"].to_numpy()), rows.index)
        rows["specific_humidity"] = rows.get("specific_humidity", converted).fillna(converted)
    from_height_hpa = pressures_from_heights(rows)
    rows["pressure_hpa"] = rows["pressure_hpa"].fillna(from_height_hpa)
    rows["from_height"] = from_height_hpa.notna()
    check_units(table, rows)
    check_labels(table.rows.filter([*_LABELS, "platform"]), rows)
    yield from _notes_on_pressure(rows)
    rows = rows[rows["pressure_hpa"].notna() | moves]
    rows = _without_false_origins(rows)
    if "altitude_m" in rows and "height_m" not in rows:
        rows["height_m"] = rows["altitude_m"]
    # A spike in pressure must not be taken for the ground.
    possible = NUMBERS["pressure_hpa"]
    rows["depth"] = rows["pressure_hpa"].where(rows["pressure_hpa"].between(possible.lowest, possible.highest))
    in_file = rows.sort_values(["profile", *(["elapsed_s"] if "elapsed_s" in rows else [])], kind="stable")
    rows = rows.sort_values(["profile", "depth"], ascending=[True, False], kind="stable")
    check_one_profile_each(rows, _LABELS, _ONCE)

    grouped = rows.groupby("profile")
    heads = grouped.first().assign(simulated=grouped["simulated"].any())
    # Listings keep empty rows for the standard levels that lie under the ground.
    lowest_measured_hpa = rows["depth"].where(rows["temperature_k"].notna()).groupby(rows["profile"]).max()
    heads["surface_pressure_hpa"] = heads["surface_pressure_hpa"].fillna(lowest_measured_hpa)
    products = heads[heads["kind"] == "product"]
    footprints = None
    if len(products):
        given = ("time", "latitude", "longitude", "simulated", *OPTIONAL_COLUMNS)
        columns: dict[str, Any] = {name: products[name] for name in given if name in products}
        footprints = footprint_rows(from_instrument=False, platform=products["platform_as_written"], **columns)
        heads.loc[products.index, "fov_id"] = footprints["fov_id"].to_numpy()

    ends = np.cumsum(grouped.size().to_numpy())[:-1]
    drifts = in_file["profile"].map(grouped[["latitude", "longitude"]].nunique().max(axis=1) > 1)
    in_file = in_file.assign(**{f"balloon_{axis}": in_file[axis].where(drifts) for axis in ("latitude", "longitude")})
    levels = {name: np.split(in_file[name].to_numpy(float), ends) for name in LEVEL_COLUMNS if name in in_file}
    described = heads.filter([*_LABELS, "time", "latitude", "longitude", "fov_id", "simulated", *_ONCE])
    fields: list[Any] = described.astype(object).where(described.notna(), None).to_dict("records")
    for head, from_height in zip(fields, grouped["from_height"].any(), strict=True):
        head["marks"] = (FROM_HEIGHT,) if from_height else ()
    profiles = [Profile(**head | {name: levels[name][index] for name in levels}) for index, head in enumerate(fields)]
    yield Profiles(profiles, footprints)


def _notes_on_pressure(rows: pd.DataFrame) -> Iterator[Record]:
    """Refuses a profile that has none at all."""
    lacking = rows["pressure_hpa"].isna()
    if (unplaced := lacking.groupby(rows["profile"]).transform("all")).any():
        why = "as in every row of its profile. Give pressures, or heights and a surface pressure."
        refuse(rows["pressure_hpa"], unplaced, why)
    if count := rows["from_height"].sum():
        heights = "geopotential heights" if "height_m" in rows else "altitudes"
        yield Remark(f"{count} levels have no pressure, and were given the one that follows from their {heights}.")
        if "surface_height_m" not in rows and rows.groupby("profile")["from_height"].all().any():
            yield Remark("the surface pressure was taken to be that of the lowest level. If not, add surface_height_m.")
    if count := (lacking & (rows["kind"] == "sonde")).sum():
        yield Remark(f"{count} levels have no pressure. They are kept, and not used.")
    if count := (lacking & (rows["kind"] != "sonde")).sum():
        yield Skipped("levels with no pressure", int(count))


def _without_false_origins(rows: pd.DataFrame) -> pd.DataFrame:
    """A receiver writes 0°, 0° until it finds the satellites. Such levels of a sonde have no position."""
    at_origin = (rows["latitude"] == 0) & (rows["longitude"] == 0)
    unplaced = at_origin & ~at_origin.groupby(rows["profile"]).transform("all")
    return rows.assign(latitude=rows["latitude"].mask(unplaced), longitude=rows["longitude"].mask(unplaced))


def _with_defaults(given: pd.DataFrame) -> pd.DataFrame:
    no_text = pd.Series(index=given.index, dtype="str")
    defaults: dict[str, Any] = {"simulated": False, "time": pd.Timestamp(0)}
    defaults |= dict.fromkeys((*_LABELS, "platform"), no_text)
    defaults |= dict.fromkeys(("latitude", "longitude", "pressure_hpa", *_ONCE), np.nan)
    rows = given.assign(**{name: default for name, default in defaults.items() if name not in given})
    kind = rows["kind"].str.lower().fillna("sonde")
    if (wrong := ~kind.isin(KINDS)).any():
        refuse(rows["kind"], wrong, f"and must be one of {', '.join(KINDS)}.")
    return rows.assign(
        kind=kind,
        source=rows["source"].fillna(kind),
        site=_sites(rows["site"]),
        serial_number=_without_decimals(rows["serial_number"]),
        platform_as_written=rows["platform"].astype("str"),
        platform=rows["platform"].map(platform_name, na_action="ignore").astype("str"),
        longitude=wrap_longitude(rows["longitude"].to_numpy()),
    )


def _without_decimals(names: Column) -> Column:
    """pandas writes whole numbers as 6610.0 once their column has a gap."""
    return names.str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def _sites(given: Column) -> Column:
    """Spreadsheets drop the zero that starts many WMO numbers."""
    padded = _without_decimals(given).str.replace(r"^(\d{4})$", r"0\1", regex=True)
    return padded.map(site_of, na_action="ignore").astype("str")
