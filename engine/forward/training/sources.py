"""Reads the folder of spectroscopy, profiles and instrument data that the model is trained from."""

from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from ...physics.arrays import Floats
from ..seasons import time_of_year

LINE_GASES = ("H2O", "CO2", "O3", "N2O", "CH4", "CO", "O2", "N2", "OCS")
CROSS_SECTION_GASES = ("CFC11", "CFC12", "CCl4", "HNO3")
TEST_SET = "rfmip"
# The sondes of the seasonal climatology, as patterns under the folder. Each ascent is there once.
SONDE_FILES = (
    "sondes/bufr/*",
    "sondes/gruan/*RS92*",
    "sondes/gruan/LIN*RS41*",
    "sondes/arm/sgp*",
    "sondes/igra2/SWM*",
    "sondes/igra2/USM00070026-data*",
    "sondes/wyoming/94578*",
    "sondes/wyoming/old_[7BO]*",
)

_AFGL_PLACES = {  # Anderson et al. 1986; the year is of no account
    "afgl_midlatitude_summer": (45.0, "1986-07-15"),
    "afgl_midlatitude_winter": (45.0, "1986-01-15"),
    "afgl_subarctic_summer": (60.0, "1986-07-15"),
    "afgl_subarctic_winter": (60.0, "1986-01-15"),
}
_MIXING_MATCH_WAVENUMBER = 0.004
_MIXING_MATCH_ENERGY = 0.02
_STRONGEST_MIXING = 20.0  # per atm; beyond it lines overlap so far that first-order mixing does not hold


@dataclass(frozen=True)
class Spectroscopy:
    lines: dict[str, pd.DataFrame]
    partition_sums: pd.DataFrame  # a row for each temperature, a column for each (molecule, isotopologue)
    water_continuum: pd.DataFrame
    co2_continuum: pd.DataFrame
    n2_continuum: pd.DataFrame
    o2_continuum: pd.DataFrame
    cross_sections: dict[str, pd.DataFrame]


@dataclass(frozen=True)
class SeaTable:
    wind_m_s: Floats
    wavenumber: Floats
    zenith_deg: Floats
    emissivity: Floats  # on those three axes


def read_variables(path: Path, *names: str) -> list[Floats]:
    with netCDF4.Dataset(path) as file:
        return [np.ma.filled(file[name][...].astype(float), np.nan) for name in names]


def read_spectroscopy(root: Path) -> Spectroscopy:
    folder = root / "spectroscopy"
    masses = pd.read_csv(folder / "lines/isotopologues.csv")[["molecule", "isotopologue", "molar_mass_g_mol"]]
    lines = {
        gas: pd.read_parquet(folder / f"lines/{gas}.parquet").merge(masses, how="left").sort_values("wavenumber")
        for gas in LINE_GASES
    }
    lines["CO2"] = _with_mixing(lines["CO2"], pd.read_csv(folder / "linemixing/co2_qbranch_first_order.csv"))
    sums = pd.read_csv(folder / "partition/tips2021.csv")
    names = ("wavenumbers", "self_absco_ref", "self_texp", "for_closure_absco_ref")
    water = read_variables(folder / "continuum/absco-ref_wv-mt-ckd.nc", *names)
    return Spectroscopy(
        lines=lines,
        partition_sums=sums.pivot(index="temperature", columns=["molecule", "isotopologue"], values="Q"),
        water_continuum=pd.DataFrame(dict(zip(("wavenumber", *names[1:]), water, strict=True))),
        co2_continuum=pd.read_csv(folder / "continuum/co2_continuum.csv"),
        n2_continuum=pd.read_csv(folder / "continuum/n2_cia.csv"),
        o2_continuum=pd.read_csv(folder / "continuum/o2_cia.csv"),
        cross_sections={gas: pd.read_parquet(folder / f"xsec/{gas}.parquet") for gas in CROSS_SECTION_GASES},
    )


def _with_mixing(lines: pd.DataFrame, mixing: pd.DataFrame) -> pd.DataFrame:
    """The line list has no quantum numbers, so lines are known by their position and lower energy."""
    lines = lines.reset_index(drop=True)
    candidates = lines[["isotopologue", "wavenumber", "lower_energy", "intensity"]].reset_index(names="line")
    mixing = mixing[mixing["Y296"].abs() < _STRONGEST_MIXING].reset_index(names="entry")
    first = np.searchsorted(lines["wavenumber"], mixing["wavenumber"] - _MIXING_MATCH_WAVENUMBER)
    last = np.searchsorted(lines["wavenumber"], mixing["wavenumber"] + _MIXING_MATCH_WAVENUMBER)
    near = (
        mixing.assign(line=pd.Series([np.arange(*span) for span in zip(first, last, strict=True)]))
        .explode("line")
        .dropna()
        .astype({"line": int})
    )
    pairs = near.merge(candidates, on=["line", "isotopologue"], suffixes=("", "_listed"))
    pairs = pairs[(pairs["lower_energy"] - pairs["lower_energy_listed"]).abs() < _MIXING_MATCH_ENERGY]
    pairs = pairs.sort_values("intensity", ascending=False).drop_duplicates("entry").drop_duplicates("line")
    matched = pairs.assign(mixing_band=pd.factorize(pairs["band"])[0] + 1).set_index("line")
    return lines.join(matched[["mixing_band", "Y296", "BY"]]).fillna({"mixing_band": 0, "Y296": 0, "BY": 0})


def read_sea_table(root: Path) -> SeaTable:
    path = root / "spectroscopy/surface/sea_emissivity_nalli.nc"
    return SeaTable(*read_variables(path, "wind_speed", "wavenumber", "angle", "emissivity"))


def read_profiles(root: Path, *, test_set: bool = False) -> pd.DataFrame:
    """The profiles for training, or those that training never sees."""
    profiles = pd.read_parquet(root / "climatology/profiles.parquet")
    return profiles[(profiles["set"] == TEST_SET) == test_set].reset_index(drop=True)


def read_dated_profiles(root: Path) -> pd.DataFrame:
    """The profiles for training, with `time_of_year` where it is known, and latitudes for AFGL's atmospheres."""
    profiles = read_profiles(root).assign(time_of_year=np.nan)
    headers = (entry.strip().splitlines()[1].split() for entry in _ecmwf_entries(root))
    days = [np.datetime64(f"{year}-{month:0>2}-{day:0>2}") for year, month, day, *_ in headers]
    profiles.loc[profiles["set"] == "ecmwf83", "time_of_year"] = [time_of_year(day) for day in days]
    for name, (latitude_deg, day) in _AFGL_PLACES.items():
        place = latitude_deg, time_of_year(np.datetime64(day))
        profiles.loc[profiles["set"] == name, ["latitude", "time_of_year"]] = place
    return profiles


def _ecmwf_entries(root: Path) -> list[str]:
    return (root / "climatology/ECMWF_83P_91L.dat").read_text().split("\nProfile")[1:81]


def read_trace_gases(root: Path) -> pd.DataFrame:
    """Latitude, and N2O, CO and CH4 on the 101 levels, of the 80 real profiles in ECMWF's set of 83."""
    rows = []
    for entry in _ecmwf_entries(root):
        _, header, *levels = entry.strip().splitlines()
        n2o, co, ch4 = np.loadtxt(levels, usecols=(5, 6, 7), unpack=True)
        rows.append({"latitude": float(header.split()[3]), "n2o_ppmv": n2o, "co_ppmv": co, "ch4_ppmv": ch4})
    return pd.DataFrame(rows)
