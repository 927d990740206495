"""The columns of a user's table: their names and units."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal

from ....engine.physics.gases import OZONE_PPMV_PER_KG_KG
from ....engine.physics.humidity import ZERO_CELSIUS_K
from ....errors import ObscalcError
from ...records import ReadOptions

Kind = Literal["profiles", "spectra", "calculations", "kernels"]


@dataclass(frozen=True)
class Range:
    lowest: float
    highest: float
    usual_mistake: str | None = None  # the name of the column if its values are in the other usual unit


NUMBERS = {
    "latitude": Range(-90, 90),
    "longitude": Range(-180, 360),
    "pressure_hpa": Range(1e-6, 1150, "pressure_pa"),
    "surface_pressure_hpa": Range(300, 1150, "surface_pressure_pa"),
    "temperature_k": Range(100, 400, "temperature_c"),
    "skin_temperature_k": Range(150, 400, "skin_temperature_c"),
    "dewpoint_k": Range(100, 330, "dewpoint_c"),
    "specific_humidity": Range(-1e-4, 0.06, "specific_humidity_g_kg"),  # packed model output dips just under zero
    "mixing_ratio_kg_kg": Range(-1e-4, 0.06, "mixing_ratio_g_kg"),
    "relative_humidity_pct": Range(-5, 200),
    "ozone_ppmv": Range(0, 30, "ozone_ppbv"),
    "height_m": Range(-1000, 150_000),
    "elapsed_s": Range(-3600, 86_400),
    "temperature_uncertainty_k": Range(0, 50),
    "relative_humidity_uncertainty_pct": Range(0, 100),
    "satellite_zenith_deg": Range(-70, 70),
    "solar_zenith_deg": Range(0, 180),
    "scan_position": Range(1, 30),
    "detector": Range(1, 4),
    "land_fraction": Range(0, 1, "land_pct"),
    "cloud_fraction": Range(0, 1, "cloud_pct"),
}
TEXTS = (
    "platform",
    "kind",
    "source",
    "site",
    "sonde_type",
    "serial_number",
    "processor",
    "model",
    "fov_id",
    "profile_id",
)
_CALCULATED = ("calculated_radiance", "calculated_bt_k")
_OF_KERNELS = ("temperature_kernel", "log_humidity_kernel", "prior_temperature_k", "prior_specific_humidity")
LISTS = (
    *("radiance", "channels", *_CALCULATED, "temperature_jacobian", "log_humidity_jacobian", "skin_jacobian"),
    *(*_OF_KERNELS, "temperature_prior_covariance", "log_humidity_prior_covariance"),
)


@dataclass(frozen=True)
class Meaning:
    """A heading's column is `name`, once multiplied by `factor` and raised by `offset`."""

    name: str
    factor: float = 1.0
    offset: float = 0.0

    @property
    def percent_in_one(self) -> float | None:
        """How many per cent a 1 under this heading is, if it is a share at all."""
        return {"pct": self.factor, "fraction": 100 * self.factor}.get(self.name.rpartition("_")[2])


_MEANINGS = {name: Meaning(name) for name in (*NUMBERS, *TEXTS, *LISTS, "time", "date", "simulated")}
_MEANINGS |= {
    "lat": Meaning("latitude"),
    "lon": Meaning("longitude"),
    "rh_pct": Meaning("relative_humidity_pct"),
    "relative_humidity_percent": Meaning("relative_humidity_pct"),
    "relative_humidity_fraction": Meaning("relative_humidity_pct", 100),
    "specific_humidity_kg_kg": Meaning("specific_humidity"),
    "specific_humidity_g_kg": Meaning("specific_humidity", 1e-3),
    "mixing_ratio_g_kg": Meaning("mixing_ratio_kg_kg", 1e-3),
    "ozone_ppbv": Meaning("ozone_ppmv", 1e-3),
    "ozone_kg_kg": Meaning("ozone_ppmv", OZONE_PPMV_PER_KG_KG),
    "height_km": Meaning("height_m", 1000),
    "geopotential_height_m": Meaning("height_m"),
    "elapsed_min": Meaning("elapsed_s", 60),
}
_MEANINGS |= dict.fromkeys(("time_utc", "datetime", "datetime_utc", "launch_time"), Meaning("time"))
for _stem, _side in {"latitude": "north", "longitude": "east"}.items():
    for _unit in ("deg", "degrees", _side[0], f"deg_{_side[0]}", f"degrees_{_side}"):
        _MEANINGS[f"{_stem}_{_unit}"] = Meaning(_stem)
for _stem in ("land", "cloud"):
    _MEANINGS[f"{_stem}_pct"] = _MEANINGS[f"{_stem}_fraction_pct"] = Meaning(f"{_stem}_fraction", 0.01)
for _stem in ("temperature", "skin_temperature", "dewpoint", "dewpoint_temperature"):
    for _units, _factor, _offset in (
        (("k", "kelvin"), 1.0, 0.0),
        (("c", "degc", "celsius"), 1.0, ZERO_CELSIUS_K),
        (("f", "degf"), 5 / 9, ZERO_CELSIUS_K - 32 * 5 / 9),
    ):
        _meaning = Meaning("dewpoint_k" if _stem.startswith("dewpoint") else f"{_stem}_k", _factor, _offset)
        _MEANINGS |= {f"{_stem}_{_unit}": _meaning for _unit in _units}
for _stem in ("pressure", "surface_pressure"):
    for _unit, _factor in {"pa": 0.01, "kpa": 10.0, "mb": 1.0, "mbar": 1.0}.items():
        _MEANINGS[f"{_stem}_{_unit}"] = Meaning(f"{_stem}_hpa", _factor)


def bare(heading: object) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", str(heading)).lower().replace("%", "pct"))


_BY_BARE_NAME = {bare(heading): meaning for heading, meaning in _MEANINGS.items()}
_WITHOUT_UNIT = {
    bare(name.rpartition("_")[0]): name for name in NUMBERS if name.endswith(("_k", "_hpa", "_pct", "_ppmv"))
}


def check_renamings(columns: Mapping[str, str]) -> None:
    for heading, name in columns.items():
        if bare(name) not in _BY_BARE_NAME:
            raise ObscalcError(
                f"--column {heading}={name}: no table has a column {name}. docs/tables.md lists the names."
            )


def meaning_of(heading: object, options: ReadOptions) -> Meaning | None:
    """Case, spaces and brackets make no difference: 'Temperature (°C)' is temperature_c."""
    renamed = (name for given, name in options.columns.items() if bare(given) == bare(heading))
    return _BY_BARE_NAME.get(bare(next(renamed, heading)))


def usual_name(heading: object) -> str | None:
    """For a heading that lacks only its unit, the name in the archive's unit."""
    return _WITHOUT_UNIT.get(bare(heading))


def names_in(row: Iterable[object], options: ReadOptions) -> set[str]:
    """Of the known columns, and of those that lack only their unit."""
    names = (meaning.name if (meaning := meaning_of(cell, options)) else usual_name(cell) for cell in row)
    return {name for name in names if name}


def is_header(row: list[object], options: ReadOptions) -> bool:
    """Enough known names that it is no title, even one that speaks of time and latitude."""
    names = names_in(row, options)
    return len(names) >= 5 or len(names) >= max(3, len([cell for cell in row if cell]) / 2)


def kind_of(headings: Iterable[object], options: ReadOptions) -> Kind:
    names = {meaning.name for heading in headings if (meaning := meaning_of(heading, options))}
    if names.intersection(_CALCULATED):
        return "calculations"
    if names.intersection(_OF_KERNELS) and "temperature_k" not in names:
        return "kernels"
    return "spectra" if "radiance" in names else "profiles"
