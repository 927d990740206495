"""Scenes of the independent spectra that the forward model is checked against. Nothing here is fitted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import interp1d

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.completion import Sounding, complete
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Atmosphere, Emissivity, Scene
from obscalc.engine.forward.training import sources
from obscalc.engine.forward.training.linebyline import LineShape, channel_response
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.humidity import specific_humidity_from_mole_fraction
from obscalc.engine.physics.instrument import WAVENUMBERS
from obscalc.engine.physics.instruments.iasi import IASI
from obscalc.engine.physics.planck import brightness_temperature_k
from obscalc.engine.physics.vertical import LEVELS_HPA, interpolate, levels_down_to

KCARTA_FILE = "spectroscopy/reference/kcarta_profile20.nc"
PACIFIC_CO2_PPMV = 413.0  # what SARTA was given
WINDOW = (WAVENUMBERS >= 770) & (WAVENUMBERS <= 1210)


def kcarta_scene(data):
    """The tropical profile that kCARTA was run on, with its gases, emissivity and angle."""

    def read(name):
        return sources.read_variables(data / KCARTA_FILE, name)[0]

    edges_hpa, surface_hpa = read("p_level")[:98], float(read("spres"))

    def on_levels(in_layers):
        centres = np.log(np.diff(edges_hpa) / np.diff(np.log(edges_hpa)))
        return interp1d(centres, in_layers[:97], fill_value="extrapolate")(np.log(levels_down_to(surface_hpa)))

    def ppmv(gas):
        return np.exp(on_levels(np.log(read("co2ppm") * read(gas)[:97] / read("CO2")[:97])))

    atmosphere = Atmosphere(
        surface_hpa,
        on_levels(read("t_layer")),
        specific_humidity_from_mole_fraction(ppmv("H2O") / (1e6 + ppmv("H2O"))),
        *map(ppmv, ("O3", "CO2", "N2O", "CH4", "CO")),
    )
    zenith_deg = np.degrees(np.arcsin(np.sin(np.radians(read("scanang"))) * (1 + read("zobs") / 6371e3)))
    return Scene(atmosphere, float(read("stemp")), Emissivity(read("efreq"), read("emis")), zenith_deg)


def kcarta_differences_k(data):
    """The fast model less kCARTA: with kCARTA's spectrum under the real line shape, and under its own Gaussian."""
    ours_k = brightness_temperature_k(WAVENUMBERS, shipped_model().radiance(kcarta_scene(data)))
    names = ("mono_wavenumber", "mono_radiance", "iasi_bt")
    wavenumber, radiance, gaussian_k = sources.read_variables(data / KCARTA_FILE, *names)
    shape = LineShape.read(data, IASI)
    convolved = []
    for channels in IASI.blocks:
        near = np.abs(wavenumber - WAVENUMBERS[channels - 1].mean()) < 28
        convolved.extend(channel_response(channels, wavenumber[near], shape) @ radiance[near])
    return ours_k - brightness_temperature_k(WAVENUMBERS, np.array(convolved)), ours_k - gaussian_k


def chukchi_obs_minus_calc_k(data):
    """With MUSICA's temperature, water, N2O, CH4 and skin, and our own sea emissivity and other gases."""
    path = data / "iasi/obs_calc/musica_20160625_chukchi_sea.nc"

    def read(name):
        return sources.read_variables(path, name)[0][0]

    pressure_hpa, zenith_deg = read("atm_pressure") / 100, float(read("sat_angle"))
    humidity = specific_humidity_from_mole_fraction(np.exp(read("state_WVatm")[0]) * 1e-6)
    ancillary = shipped_ancillary()
    background = ancillary.atmosphere(read("lat"), pressure_hpa[0], gases_at(np.datetime64("2016-06-25")))
    air = complete(Sounding(pressure_hpa, read("state_Tatm"), humidity, np.nan * humidity), background).atmosphere
    within_hpa = np.clip(LEVELS_HPA, np.nanmin(pressure_hpa), pressure_hpa[0])
    n2o, ch4 = (np.exp(interpolate(pressure_hpa, gas, within_hpa)) for gas in read("state_GHGatm"))
    scene = Scene(
        replace(air, n2o_ppmv=n2o, ch4_ppmv=ch4),
        float(read("state_Tskin")),
        ancillary.sea_emissivity(zenith_deg),
        zenith_deg,
    )
    [wavenumber] = sources.read_variables(path, "IASI_spectrum_freq")
    calculated = shipped_model().radiance(scene)[np.isin(WAVENUMBERS, wavenumber)]
    return brightness_temperature_k(wavenumber, read("IASI_spectrum_meas") / 100) - brightness_temperature_k(
        wavenumber, calculated
    )


@dataclass(frozen=True)
class PacificCase:
    """A near-clear night spectrum of the South Pacific. The arrays are on `channels`, 1 to 4231."""

    time: np.datetime64
    latitude: float
    longitude: float
    column: Sounding  # ECMWF's
    scene: Scene  # that column and its skin, with our own sea emissivity, N2O, CH4 and CO
    channels: np.ndarray
    radiance: np.ndarray
    observed_k: np.ndarray
    sarta_k: np.ndarray  # SARTA 2.01's untuned calculation from the same column

    @property
    def window(self):
        """Which of the channels are at 770 to 1210 cm⁻¹."""
        return WINDOW[self.channels - 1]

    def calculated_k(self):
        """The shipped model's brightness temperatures of `scene`."""
        model = shipped_model().only(self.channels)
        return brightness_temperature_k(model.wavenumber, model.radiance(self.scene))


def pacific_cases(data):
    """The two Metop-A spectra of 2020-03-21, each with its ECMWF column and SARTA's calculation."""
    folder = data / "iasi/matchups"
    columns = pd.read_csv(folder / "pacific_ecmwf.csv")
    sarta = pd.read_csv(folder / "pacific_sarta.csv")
    cases = []
    for index, spectrum in pd.read_parquet(folder / "pacific_spectra.parquet").iterrows():
        levels = columns[np.isclose(columns["longitude"], spectrum["longitude"])]
        spectra_k = sarta[sarta["scene"] == index]
        column, scene = _sea_column(levels, spectrum["satellite_zenith_deg"], PACIFIC_CO2_PPMV)
        cases.append(
            PacificCase(
                time=np.datetime64(spectrum["time"]),
                latitude=spectrum["latitude"],
                longitude=spectrum["longitude"],
                column=column,
                scene=scene,
                channels=np.array(spectrum["channels"]),
                radiance=np.array(spectrum["radiance"], float),
                observed_k=spectra_k["observed_bt_k"].to_numpy(),
                sarta_k=spectra_k["sarta_bt_k"].to_numpy(),
            )
        )
    return cases


def _sea_column(levels, zenith_deg, co2_ppmv):
    """The rows of one model column over the sea, as a sounding and as a scene."""
    first = levels.iloc[0]
    profiles = levels[["pressure_hpa", "temperature_k", "specific_humidity", "ozone_ppmv"]].to_numpy().T
    column = Sounding(*profiles, surface_pressure_hpa=first["surface_pressure_hpa"])
    ancillary = shipped_ancillary()
    gases = replace(gases_at(np.datetime64(first["time"])), co2_ppmv=co2_ppmv)
    background = ancillary.atmosphere(first["latitude"], column.surface_pressure_hpa, gases)
    air = complete(column, background).atmosphere
    return column, Scene(air, first["skin_temperature_k"], ancillary.sea_emissivity(zenith_deg), zenith_deg)
