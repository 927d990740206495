"""EUMETSAT's Level 2 product as profiles, whichever format it came in."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...engine.physics import possible
from ...engine.physics.arrays import Booleans, Floats, Integers
from ...engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ...engine.physics.humidity import specific_humidity_from_mixing_ratio
from ..records import Damage, PixelProfiles, Products, ReadOptions, Record, Remark, Skipped
from . import iasi

FINAL, FIRST_GUESS = "iasi-l2", "iasi-l2-fg"
CONVERGENCE = {0: "not tried", 1: "rejected", 2: "rejected", 3: "not converged", 4: "rejected", 5: "converged"}
_OLD_CONVERGENCE = {0: "rejected", 1: "not converged", 2: "converged"}
CLOUDINESS = {1: "clear", 2: "probably clear", 3: "partly cloudy", 4: "cloudy"}
_OLD_CLOUDINESS = {0: "clear", 1: "partly cloudy", 2: "cloudy"}
_LAND_FRACTION = {0: 0.0, 1: 1.0, 2: 1.0, 5: 0.0}  # 3 and 4 are coast, 5 sea ice
_QUALITY = {"rejected": "rejected", "not converged": "not_converged"}
_HIGHEST_SURFACE_HPA = 10_000  # beyond it is a fill
_LOW_AIR_HPA = 500  # a wrong unit of humidity shows only in moist air


@dataclass(frozen=True)
class OnLevels:
    pressure_hpa: Floats  # (level)
    values: Floats  # (pixel, level)


@dataclass(frozen=True)
class Retrieved:
    source: str
    skin_temperature_k: Floats
    pressure_hpa: Floats  # (pixel, level), as are the columns
    columns: Mapping[str, Floats]


def as_specific_humidity(water_kg_kg: Floats, options: ReadOptions) -> Floats:
    """For water vapour that is labelled only kg/kg."""
    if options.level2_water_vapour == "mixing_ratio":
        return specific_humidity_from_mixing_ratio(np.where(water_kg_kg >= 0, water_kg_kg, np.nan))
    return water_kg_kg


def on_one_grid(
    source: str,
    skin_k: Floats,
    temperature_k: OnLevels,
    water: OnLevels,
    ozone_kg_kg: OnLevels | None,
    options: ReadOptions,
) -> Retrieved:
    """Each variable keeps its own levels, and is missing at those of the others."""
    humidity = as_specific_humidity(water.values, options)
    given = {"temperature_k": temperature_k, "specific_humidity": OnLevels(water.pressure_hpa, humidity)}
    if ozone_kg_kg is not None:
        given["ozone_ppmv"] = OnLevels(ozone_kg_kg.pressure_hpa, ozone_kg_kg.values * OZONE_PPMV_PER_KG_KG)
    grid_hpa = np.unique(np.concatenate([each.pressure_hpa for each in given.values()]).round(6))
    columns = {name: _on_grid(each, grid_hpa) for name, each in given.items()}
    return Retrieved(source, skin_k, np.broadcast_to(grid_hpa, columns["temperature_k"].shape), columns)


def _on_grid(given: OnLevels, grid_hpa: Floats) -> Floats:
    own_hpa = given.pressure_hpa.round(6)
    if np.array_equal(own_hpa, grid_hpa) and given.values.shape[1:] == grid_hpa.shape:
        return np.asarray(given.values, float)
    values = np.full((len(given.values), len(grid_hpa)), np.nan)
    values[:, np.searchsorted(grid_hpa, own_hpa)] = given.values
    return values


def water_vapour_remark(options: ReadOptions) -> Remark:
    taken = options.level2_water_vapour.replace("_", " ")
    return Remark(f"water vapour is labelled only kg/kg, and was read as {taken} (ingest.level2_water_vapour).")


def meaning_of_flags(flags: pd.DataFrame, cloud_cover_pct: Floats | None) -> pd.DataFrame:
    """From the flags under their native names, and the cover of each cloud formation. Older products have IASICLR."""

    def flag(name: str) -> "pd.Series[float]":
        return flags[name] if name in flags else pd.Series(np.nan, flags.index)

    is_old = "FLG_IASICLR" in flags
    cover_pct = pd.DataFrame(cloud_cover_pct, flags.index, dtype=float)
    return pd.DataFrame(
        {
            "cloudiness": flag("FLG_IASICLR").map(_OLD_CLOUDINESS) if is_old else flag("FLG_CLDNES").map(CLOUDINESS),
            "convergence": flag("FLG_ITCONV").map(_OLD_CONVERGENCE if is_old else CONVERGENCE),
            "bad_input": (flag("FLG_IASIBAD") > 0) | (flag("DEGRADED_INST_MDR") > 0) | (flag("DEGRADED_PROC_MDR") > 0),
            "land_fraction": flag("FLG_LANSEA").map(_LAND_FRACTION),
            "cloud_fraction": (cover_pct.where((cover_pct >= 0) & (cover_pct <= 100)).sum(axis=1, min_count=1) / 100)
            .clip(0, 1)
            .round(4),
        }
    )


def products_of(
    pixels: pd.DataFrame,
    flags: pd.DataFrame,
    retrievals: Sequence[Retrieved],
    rank: str,
    place: str = "",
    judged_together: Sequence[slice] = (slice(None),),
) -> Iterator[Record]:
    """Beyond what `iasi.placed` needs, `pixels` has surface_pressure_hpa and the columns of `meaning_of_flags`.

    If the units are wrong in any of the runs of pixels that are `judged_together`, no pixel is given.
    """
    surface_hpa = pixels["surface_pressure_hpa"]
    pixels = pixels.assign(
        surface_pressure_hpa=surface_hpa.where(surface_hpa.between(0, _HIGHEST_SURFACE_HPA, "neither"))
    )
    ground_hpa = surface_hpa.where(surface_hpa.between(*possible.SURFACE_HPA)).to_numpy()
    cleaned = [_without_fills(each, ground_hpa) for each in retrievals]
    faults = [fault for run in judged_together for each in cleaned for fault in _wrong_units(each, run)]
    if faults:
        yield Damage(f"{place}{faults[0]}")
        return
    has_profile = np.array([np.isfinite(each.columns["temperature_k"]).any(axis=1) for each in cleaned]).any(axis=0)
    if not has_profile.all():
        yield Skipped("Level 2 pixels with no profile", int((~has_profile).sum()))
    rows = np.flatnonzero(has_profile)
    rows = rows[(yield from iasi.placed(pixels.iloc[rows], place))]
    if not len(rows):
        return
    own = ["surface_pressure_hpa", "cloudiness", "convergence", "bad_input"]
    footprints = iasi.footprints_of(pixels.iloc[rows].drop(columns=own))
    shared = footprints.filter(
        ["fov_id", "time", "latitude", "longitude", "land_fraction", "cloud_fraction", "processor"]
    )
    heads = shared.join(pixels.iloc[rows][own].reset_index(drop=True))
    heads["producer_flags"] = _as_json(flags.iloc[rows])
    sources = [_profiles_of(each, rows, heads, rank) for each in cleaned]
    yield Products([each for each in sources if len(each.heads)], footprints)


def _as_json(flags: pd.DataFrame) -> list[str]:
    """An object for each row, without the missing flags. A flag has few values, so each is spelled only once."""
    members = [[""] * len(flags)]
    for name, column in flags.items():
        codes, values = pd.factorize(column)
        spelled = [json.dumps({name: int(value) if value % 1 == 0 else value})[1:-1] for value in values.tolist()]
        members.append(np.array([*spelled, ""], object)[codes].tolist())  # the code of a missing value is -1
    return ["{" + ", ".join(filter(None, row)) + "}" for row in zip(*members, strict=True)]


def _profiles_of(given: Retrieved, rows: Integers, heads: pd.DataFrame, rank: str) -> PixelProfiles:
    """`heads` describes these rows. Those with no temperature are left out."""
    has_temperature = np.asarray(np.isfinite(given.columns["temperature_k"]).any(axis=1))[rows]
    rows, heads = rows[has_temperature], heads[has_temperature]
    if given.source != FINAL:
        heads = heads.assign(convergence=None)
    quality = heads["convergence"].map(_QUALITY).astype(object).fillna("good")
    heads = heads.drop(columns="bad_input").assign(
        quality=quality.mask(heads["bad_input"].fillna(False).astype(bool), "bad_input"),
        skin_temperature_k=given.skin_temperature_k[rows],
    )
    levels = {"pressure_hpa": given.pressure_hpa, **given.columns}
    if len(rows) < len(given.pressure_hpa):
        levels = {name: values[rows] for name, values in levels.items()}
    is_level = np.logical_or.reduce([np.isfinite(levels[name]) for name in given.columns])
    return PixelProfiles(given.source, rank, heads, levels, is_level)


def _without_fills(given: Retrieved, surface_hpa: Floats) -> Retrieved:
    """The grid is fixed, so its levels under the ground are padding too."""
    in_air = (given.pressure_hpa > 0) & ~(given.pressure_hpa > surface_hpa[:, None] + 0.5)
    columns = {
        name: np.where(in_air & ~_is_undeclared_fill(name, values), values, np.nan)
        for name, values in given.columns.items()
    }
    columns["temperature_k"] = columns["temperature_k"].round(4)
    skin_k = np.where(_is_undeclared_fill("temperature_k", given.skin_temperature_k), np.nan, given.skin_temperature_k)
    return Retrieved(given.source, skin_k.round(4), given.pressure_hpa, columns)


def _is_undeclared_fill(name: str, values: Floats) -> Booleans:
    """All bits set, with or without a sign, or a number such as -999. Other impossible values stay, to be marked."""
    if name == "temperature_k":
        return (values >= 400) | (values <= -99) | (np.abs(values) < 0.011)  # 655.35, -0.01 or 0
    if name == "specific_humidity":
        return (values < 0) | (values > 400) | ((values > 0.99) & (values <= 1))  # 429.5, perhaps as a mixing ratio
    return (values < 0) | (values > 1e8) | ((values > 390) & (values < 400))  # 65535e-8 kg/kg of ozone


def _wrong_units(given: Retrieved, pixels: slice) -> Iterator[str]:
    """Ozone and a few impossible values are only marked. With more, a file must not replace a sound copy."""
    pressure_hpa, temperature_k = given.pressure_hpa[pixels], given.columns["temperature_k"][pixels]
    in_low_air = pressure_hpa > _LOW_AIR_HPA
    judged = {
        "pressure": (pressure_hpa[np.isfinite(temperature_k)], possible.PRESSURE_HPA, "hPa"),
        "temperature": (temperature_k[in_low_air], possible.AIR_K, "K"),
    }
    if "specific_humidity" in given.columns:
        specific = given.columns["specific_humidity"][pixels]
        judged["humidity"] = (specific[in_low_air], possible.SPECIFIC_HUMIDITY, "kg/kg")
    for what, (values, limits, unit) in judged.items():
        impossible = values[possible.is_outside(values, limits)]
        if 2 * len(impossible) > np.isfinite(values).sum():
            yield (
                f"the {what} of {given.source} is about {np.median(impossible):.3g} {unit}, and only {limits[0]:g} to "
                f"{limits[1]:g} is possible. Its unit is not the one that it names."
            )
