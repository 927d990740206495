"""A user's table of profiles, one row a level."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.instrument import platform_name
from ...engine.physics.sphere import arc_km, unit_vectors, wrap_longitude
from ...errors import BadInput
from ..footprints import OPTIONAL_COLUMNS, footprint_rows
from ..records import Profile, Profiles, ReadOptions, Record
from .cells import refuse
from .headings import Table

KINDS = ("sonde", "nwp", "product")
_HUMIDITIES = ("specific_humidity", "dewpoint_k", "relative_humidity_pct")
_ON_LEVELS = ("pressure_hpa", "temperature_k", *_HUMIDITIES, "ozone_ppmv")
_ONCE = ("surface_pressure_hpa", "skin_temperature_k", "land_fraction")
_FURTHEST_DRIFT_KM = 600.0


def profiles_from(table: Table, options: ReadOptions) -> Iterator[Record]:
    needed = ("pressure_hpa",) if options.levels_only else ("time", "latitude", "longitude", "pressure_hpa")
    table.require(*needed, "temperature_k")
    table.require_values(*needed)
    if not any(name in table.rows for name in _HUMIDITIES):
        table.require(" or ".join(_HUMIDITIES))
    rows = _with_defaults(table.rows)
    _check_units(rows)
    moves = rows["kind"] == "sonde"
    keys = [rows[name] for name in ("kind", "source", "site", "platform", "time")]
    keys += [rows[name].mask(moves) for name in ("latitude", "longitude")]
    rows = rows.assign(profile=rows.groupby(keys, dropna=False).ngroup())
    rows = rows.sort_values(["profile", "pressure_hpa"], ascending=[True, False], kind="stable")
    _check_one_profile_each(rows)

    grouped = rows.groupby("profile")
    heads = grouped.first().assign(simulated=grouped["simulated"].any())
    # Listings keep empty rows for the standard levels that lie under the ground.
    lowest_measured_hpa = rows["pressure_hpa"].where(rows["temperature_k"].notna()).groupby(rows["profile"]).max()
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
    levels = {name: np.split(rows[name].to_numpy(float), ends) for name in _ON_LEVELS if name in rows}
    described = heads.filter(["kind", "source", "site", "time", "latitude", "longitude", "fov_id", "simulated", *_ONCE])
    fields: list[Any] = described.astype(object).where(described.notna(), None).to_dict("records")
    profiles = [Profile(**head | {name: levels[name][index] for name in levels}) for index, head in enumerate(fields)]
    yield Profiles(profiles, footprints)


def _with_defaults(given: pd.DataFrame) -> pd.DataFrame:
    no_text = pd.Series(index=given.index, dtype="str")
    defaults: dict[str, Any] = {"simulated": False, "time": pd.Timestamp(0)}
    defaults |= dict.fromkeys(("kind", "source", "site", "platform"), no_text)
    defaults |= dict.fromkeys(("latitude", "longitude", *_ONCE), np.nan)
    rows = given.assign(**{name: default for name, default in defaults.items() if name not in given})
    kind = rows["kind"].str.lower().fillna("sonde")
    if (wrong := ~kind.isin(KINDS)).any():
        refuse(rows["kind"], wrong, f"and must be one of {', '.join(KINDS)}.")
    return rows.assign(
        kind=kind,
        source=rows["source"].fillna(kind),
        platform=rows["platform"].map(platform_name, na_action="ignore").astype("str"),
        longitude=wrap_longitude(rows["longitude"].to_numpy()),
    )


def _check_units(rows: pd.DataFrame) -> None:
    """Wrong units that no single value gives away."""
    low = rows["pressure_hpa"] > 500
    if "relative_humidity_pct" in rows and 0 < rows["relative_humidity_pct"][low].max() <= 1.2:
        raise BadInput("relative_humidity_pct never exceeds 1.2, as if it were a fraction. Give it in per cent.")
    if "ozone_ppmv" in rows and 0 < rows["ozone_ppmv"].max() < 1e-4:
        raise BadInput("ozone_ppmv never exceeds 0.0001, as if it were in kg/kg. Give it in ppmv.")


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
