"""Faults of a table of profiles that no single cell shows."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ....engine.physics.humidity import relative_humidity_pct
from ....engine.physics.sphere import arc_km, unit_vectors
from ....errors import BadInput
from .cells import refuse
from .table import SENSED, Table

_FURTHEST_DRIFT_KM = 600.0
_ONE_PLACE_KM = 20.0


def check_units(table: Table, rows: pd.DataFrame) -> None:
    """A sonde's few impossible values are left for quality control to mark. Many mean a wrong unit."""
    low = rows["pressure_hpa"] > 500
    for name in (name for name in SENSED if name in table.as_given):
        impossible = table.impossible(name)
        many = rows["kind"] != "sonde"
        for judged in (rows[name].notna(), rows[name].notna() & low):  # g/kg shows only in moist air
            wrong, count = (each.groupby(rows["profile"]).transform("sum") for each in (impossible & judged, judged))
            many |= (3 * wrong > count) & (
                (wrong > 1) | (wrong == rows[name].notna().groupby(rows["profile"]).transform("sum"))
            )
        table.refuse_if_any(name, impossible & many)
    for name, meant in _too_small(table, rows):
        heading = table.as_given[name][0].name
        raise BadInput(
            f"{heading} is too small all through, as if it were {meant}. If so, give --column '{heading}={meant}'."
        )


def _too_small(table: Table, rows: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """A unit that is too large leaves each value possible. Yields the column, and the heading that would fit."""
    pressure_hpa, temperature_k = rows["pressure_hpa"], rows["temperature_k"]
    low, deepest_hpa = pressure_hpa > 500, pressure_hpa.max()
    scaled_down = {name for name, (_, meaning) in table.as_given.items() if meaning.factor < 1}
    if "pressure_hpa" in scaled_down and deepest_hpa < 11.5:
        yield "pressure_hpa", "pressure_hpa"
    is_too_warm = 50 < deepest_hpa < 115 and temperature_k[pressure_hpa == deepest_hpa].min() > 250
    if is_too_warm and "pressure_hpa" in table.as_given:
        yield "pressure_hpa", "pressure_kpa"
    if "relative_humidity_pct" in rows and 0 < rows["relative_humidity_pct"][low].max() <= 1.2:
        yield "relative_humidity_pct", "relative_humidity_fraction"
    for name in sorted(scaled_down & {"specific_humidity", "mixing_ratio_kg_kg"}):
        given = (each[low].to_numpy() for each in (rows[name], temperature_k, pressure_hpa))
        if 0 < pd.Series(relative_humidity_pct(*given)).max() < 0.15:
            yield name, name
    if "ozone_ppmv" in rows and 0 < rows["ozone_ppmv"].max() < 1e-4:
        yield "ozone_ppmv", "ozone_kg_kg"
    if "ozone_ppmv" in scaled_down and 0 < rows["ozone_ppmv"][pressure_hpa.between(5, 50)].max() < 0.02:
        yield "ozone_ppmv", "ozone_ppmv"
    # Pressures that come from such heights cannot show it, but no air cools by 15 K in 100 m.
    if "height_m" in table.as_given and (
        0 < rows["height_m"][pressure_hpa < 700].max() < 100
        or (0 < rows["height_m"].max() < 100 and temperature_k.quantile(0.9) - temperature_k.quantile(0.1) > 15)
    ):
        yield "height_m", "height_km"


def check_labels(given: pd.DataFrame, rows: pd.DataFrame) -> None:
    """A label that is mistyped in one row, or not filled all the way down, would cut its profile in two.

    `given` has the labels before any default, and `rows` are in the order of the file.
    """
    here = unit_vectors(rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
    jump_km = arc_km(np.linalg.norm(here - np.roll(here, 1, axis=0), axis=1))
    cut = (rows["profile"].diff().abs() > 0) & (rows["time"] == rows["time"].shift()) & ~(jump_km > _ONE_PLACE_KM)
    by_profile = rows.groupby("profile")["pressure_hpa"]
    top_hpa, bottom_hpa = by_profile.transform("min"), by_profile.transform("max")
    stacked = (bottom_hpa <= top_hpa.shift()) | (top_hpa >= bottom_hpa.shift())
    alone = by_profile.transform("size") == 1
    for name, labels in given.items():
        differs = rows[name].fillna("") != rows[name].shift().fillna("")
        half_empty = labels.isna() != labels.shift().isna()
        if (wrong := cut & differs & (alone | alone.shift(fill_value=False) | (half_empty & stacked))).any():
            refuse(
                labels, wrong, "unlike the row before, of the same time and place. Give it in every row of a profile."
            )


def check_one_profile_each(rows: pd.DataFrame, labels: Sequence[str], once: Sequence[str]) -> None:
    """`labels` tell profiles apart, and `once` are the columns with one value a profile."""
    grouped = rows.groupby("profile")
    start = grouped[["latitude", "longitude"]].transform("first")
    here, launch = (unit_vectors(at["latitude"].to_numpy(), at["longitude"].to_numpy()) for at in (rows, start))
    drift_km = arc_km(np.linalg.norm(here - launch, axis=1))
    # Two stations that launch together both report the standard levels, each from its own place.
    repeated = (rows.duplicated(["profile", "pressure_hpa"]) & rows["pressure_hpa"].notna()).to_numpy()
    jump_km = arc_km(np.linalg.norm(here - np.roll(here, 1, axis=0), axis=1))
    if (apart := (drift_km > _FURTHEST_DRIFT_KM) | (repeated & (jump_km > _ONE_PLACE_KM))).any():
        refuse(
            rows["latitude"], apart, "too far from other rows of the same sonde. Tell sondes apart with a column site."
        )
    for name in once:
        if (differs := rows[name].notna() & (rows[name] != grouped[name].transform("first"))).any():
            refuse(rows[name], differs, "but other rows of the same profile give another value.")
    if ((grouped.size() == 1).all() and grouped.ngroups > 1) or _has_sondes_in_pieces(rows, labels):
        raise BadInput(
            "its rows have times or places of their own, which cuts profiles into pieces. "
            "Give a sonde's rows its launch time, and the time of each level as elapsed_s."
        )


def _has_sondes_in_pieces(rows: pd.DataFrame, labels: Sequence[str]) -> bool:
    """Whether a sonde goes on, minutes later and close by, from where another ended."""
    grouped = rows[rows["kind"] == "sonde"].groupby("profile")
    sondes = grouped[[*labels, "time", "latitude"]].first()
    sondes = sondes.assign(bottom=grouped["pressure_hpa"].max(), top=grouped["pressure_hpa"].min()).sort_values("time")
    before = sondes.groupby(list(labels), dropna=False)[["time", "latitude", "top"]].shift()
    soon = sondes["time"] - before["time"] <= pd.Timedelta(minutes=15)
    close = (sondes["latitude"] - before["latitude"]).abs() < 0.5
    return bool((soon & close & (sondes["bottom"] <= before["top"])).any())
