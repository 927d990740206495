"""A user's table of profiles, one row a level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....engine.physics.humidity import specific_humidity_from_mixing_ratio
from ....engine.physics.instrument import platform_name
from ....engine.physics.sphere import wrap_longitude
from ...footprints import OPTIONAL_COLUMNS, footprint_rows
from ...profile_rows import HUMIDITIES, LEVEL_COLUMNS
from ...records import Profile, Profiles, ReadOptions, Record
from ...sondes.sites import site_of
from .cells import Column, refuse
from .profile_checks import check_labels, check_one_profile_each, check_units
from .table import Table

KINDS = ("sonde", "nwp", "product")
_ONCE = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction", "cloud_fraction")
_LABELS = ("kind", "source", "site", "sonde_type", "serial_number", "processor")


def profiles_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    needed = ("pressure_hpa",) if options.levels_only else ("time", "latitude", "longitude", "pressure_hpa")
    table.require(*needed, "temperature_k")
    table.require_values(*needed)
    if not any(name in table.rows for name in (*HUMIDITIES, "mixing_ratio_kg_kg")):
        table.require(" or ".join(HUMIDITIES))
    rows = _with_defaults(table.rows)
    moves = rows["kind"] == "sonde"
    keys = [rows[name] for name in (*_LABELS, "platform", "time")]
    keys += [rows[name].mask(moves) for name in ("latitude", "longitude")]
    rows = rows.assign(profile=rows.groupby(keys, dropna=False).ngroup())
    check_units(table, rows)
    check_labels(table.rows.filter([*_LABELS, "platform"]), rows)
    if "mixing_ratio_kg_kg" in rows:
        converted = pd.Series(specific_humidity_from_mixing_ratio(rows["mixing_ratio_kg_kg"].to_numpy()), rows.index)
        rows["specific_humidity"] = rows.get("specific_humidity", converted).fillna(converted)
    # A spike in pressure must not be taken for the ground.
    rows["depth"] = rows["pressure_hpa"].mask(table.impossible("pressure_hpa"))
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
        given = ("platform", "time", "latitude", "longitude", "simulated", *OPTIONAL_COLUMNS)
        footprints = footprint_rows(
            from_instrument=False, **{name: products[name] for name in given if name in products}
        )
        heads.loc[products.index, "fov_id"] = footprints["fov_id"].to_numpy()

    ends = np.cumsum(grouped.size().to_numpy())[:-1]
    drifts = in_file["profile"].map(grouped[["latitude", "longitude"]].nunique().max(axis=1) > 1)
    in_file = in_file.assign(**{f"balloon_{axis}": in_file[axis].where(drifts) for axis in ("latitude", "longitude")})
    levels = {name: np.split(in_file[name].to_numpy(float), ends) for name in LEVEL_COLUMNS if name in in_file}
    described = heads.filter([*_LABELS, "time", "latitude", "longitude", "fov_id", "simulated", *_ONCE])
    fields: list[Any] = described.astype(object).where(described.notna(), None).to_dict("records")
    profiles = [Profile(**head | {name: levels[name][index] for name in levels}) for index, head in enumerate(fields)]
    yield Profiles(profiles, footprints)


def _with_defaults(given: pd.DataFrame) -> pd.DataFrame:
    no_text = pd.Series(index=given.index, dtype="str")
    defaults: dict[str, Any] = {"simulated": False, "time": pd.Timestamp(0)}
    defaults |= dict.fromkeys((*_LABELS, "platform"), no_text)
    defaults |= dict.fromkeys(("latitude", "longitude", *_ONCE), np.nan)
    rows = given.assign(**{name: default for name, default in defaults.items() if name not in given})
    kind = rows["kind"].str.lower().fillna("sonde")
    if (wrong := ~kind.isin(KINDS)).any():
        refuse(rows["kind"], wrong, f"and must be one of {', '.join(KINDS)}.")
    return rows.assign(
        kind=kind,
        source=rows["source"].fillna(kind),
        site=_sites(rows["site"]),
        serial_number=_without_decimals(rows["serial_number"]),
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
