"""A user's table of profiles, one row a level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....engine.physics.humidity import specific_humidity_from_mixing_ratio
from ....engine.physics.instrument import platform_name
from ....engine.physics.sphere import arc_km, unit_vectors, wrap_longitude
from ....errors import BadInput
from ...footprints import OPTIONAL_COLUMNS, footprint_rows
from ...profile_rows import LEVEL_COLUMNS
from ...records import Profile, Profiles, ReadOptions, Record
from ...sondes.sites import site_of
from .cells import refuse
from .table import SENSED, Table

KINDS = ("sonde", "nwp", "product")
_HUMIDITIES = ("specific_humidity", "dewpoint_k", "relative_humidity_pct")
_ONCE = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction", "cloud_fraction")
_LABELS = ("kind", "source", "site", "sonde_type", "serial_number", "processor")
_FURTHEST_DRIFT_KM = 600.0


def profiles_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    needed = ("pressure_hpa",) if options.levels_only else ("time", "latitude", "longitude", "pressure_hpa")
    table.require(*needed, "temperature_k")
    table.require_values(*needed)
    if not any(name in table.rows for name in (*_HUMIDITIES, "mixing_ratio_kg_kg")):
        table.require(" or ".join(_HUMIDITIES))
    rows = _with_defaults(table.rows)
    moves = rows["kind"] == "sonde"
    keys = [rows[name] for name in (*_LABELS, "platform", "time")]
    keys += [rows[name].mask(moves) for name in ("latitude", "longitude")]
    rows = rows.assign(profile=rows.groupby(keys, dropna=False).ngroup())
    _check_units(table, rows)
    if "mixing_ratio_kg_kg" in rows and "specific_humidity" not in rows:
        rows["specific_humidity"] = specific_humidity_from_mixing_ratio(rows["mixing_ratio_kg_kg"].to_numpy())
    # A spike in pressure must not be taken for the ground.
    rows["depth"] = rows["pressure_hpa"].mask(table.impossible("pressure_hpa"))
    in_file = rows.sort_values(["profile", *(["elapsed_s"] if "elapsed_s" in rows else [])], kind="stable")
    rows = rows.sort_values(["profile", "depth"], ascending=[True, False], kind="stable")
    _check_one_profile_each(rows)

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
        # Spreadsheets drop the zero that starts many WMO numbers.
        site=rows["site"].str.replace(r"^(\d{4})$", r"0\1", regex=True).map(site_of, na_action="ignore").astype("str"),
        platform=rows["platform"].map(platform_name, na_action="ignore").astype("str"),
        longitude=wrap_longitude(rows["longitude"].to_numpy()),
    )


def _check_units(table: Table, rows: pd.DataFrame) -> None:
    """A sonde's few impossible values are left for quality control to mark. Many mean a wrong unit."""
    low = rows["pressure_hpa"] > 500
    for name in (name for name in SENSED if name in rows):
        impossible = table.impossible(name)
        many = rows["kind"] != "sonde"
        for judged in (rows[name].notna(), rows[name].notna() & low):  # g/kg shows only in moist air
            wrong, count = (each.groupby(rows["profile"]).transform("sum") for each in (impossible & judged, judged))
            many |= (3 * wrong > count) & (
                (wrong > 1) | (wrong == rows[name].notna().groupby(rows["profile"]).transform("sum"))
            )
        table.refuse_if_any(name, impossible & many)
    if "relative_humidity_pct" in rows and 0 < rows["relative_humidity_pct"][low].max() <= 1.2:
        raise BadInput(
            "relative_humidity_pct never exceeds 1.2, as if it were a fraction. If so, give "
            f"--column '{table.as_given['relative_humidity_pct'][0].name}=relative_humidity_fraction'."
        )
    if "ozone_ppmv" in rows and 0 < rows["ozone_ppmv"].max() < 1e-4:
        raise BadInput(
            "ozone_ppmv never exceeds 0.0001, as if it were in kg/kg. If so, give --column ozone_ppmv=ozone_kg_kg."
        )


def _check_one_profile_each(rows: pd.DataFrame) -> None:
    grouped = rows.groupby("profile")
    start = grouped[["latitude", "longitude"]].transform("first")
    here, launch = (unit_vectors(at["latitude"].to_numpy(), at["longitude"].to_numpy()) for at in (rows, start))
    drift_km = arc_km(np.linalg.norm(here - launch, axis=1))
    # Two stations that launch together both report the standard levels, each from its own place.
    repeated = rows.duplicated(["profile", "pressure_hpa"]).to_numpy()
    jump_km = arc_km(np.linalg.norm(here - np.roll(here, 1, axis=0), axis=1))
    if (apart := (drift_km > _FURTHEST_DRIFT_KM) | (repeated & (jump_km > 20))).any():
        refuse(
            rows["latitude"], apart, "too far from other rows of the same sonde. Tell sondes apart with a column site."
        )
    for name in _ONCE:
        if (differs := rows[name].notna() & (rows[name] != grouped[name].transform("first"))).any():
            refuse(rows[name], differs, "but other rows of the same profile give another value.")
    if (grouped.size() == 1).all() and grouped.ngroups > 1:
        raise BadInput(
            "every row has its own time or place, so no profile has two levels. Give a sonde's rows its launch time."
        )
