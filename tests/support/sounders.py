"""Simulated spectra of any instrument, whose air is that of real ascents; and the real spectra of AIRS and CrIS."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import solve_banded
from scipy.ndimage import gaussian_filter1d

from obscalc import engine
from obscalc.demo.weather import with_errors
from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model, shipped_noise_radiance
from obscalc.engine.forward.scene import Scene
from obscalc.engine.physics.instruments import instrument_named
from obscalc.engine.physics.planck import brightness_temperature_k, planck_radiance
from obscalc.engine.retrieval.limits import within_limits
from obscalc.ingest import ingest
from support import real_sondes, simulation
from support.files import profile_of, put

PLATFORMS = {"iasi": "Metop-B", "airs": "Aqua", "cris": "Suomi-NPP", "cris-fsr": "NOAA-20"}
_HAMMING_NOISE = np.sqrt(0.54**2 + 2 * 0.23**2)


def planted_bias_k(name):
    wavenumber = instrument_named(name).wavenumbers
    return 0.6 * np.sin(wavenumber / 60) + 0.3 * np.sin(wavenumber * 1.3) - 0.2


def unapodised(radiance, instrument):
    """Spectra (scene, channel) that Hamming's weights turn back into these, apart from each band's ends."""
    raw = np.empty(radiance.shape)
    for band in (1, 2, 3):
        own = instrument.bands == band
        diagonals = np.tile([[0.23], [0.54], [0.23]], own.sum())
        diagonals[1, [0, -1]] = 0.77
        raw[:, own] = solve_banded((1, 1), diagonals, radiance[:, own].T).T
    return raw


def observed(name, truths, random, change_k=0.0):
    """With gases and errors that the engine does not know, a bias, and noise. CrIS comes raw, with white noise."""
    instrument = instrument_named(name)
    wavenumber = instrument.wavenumbers

    def other_gases(air):
        amounts = {"co2_ppmv": 0.005, "n2o_ppmv": 0.02, "ch4_ppmv": 0.02}
        return replace(air, **{gas: getattr(air, gas) * random.normal(1, sd) for gas, sd in amounts.items()})

    clean = shipped_model(instrument).radiances(
        [replace(each, atmosphere=other_gases(each.atmosphere)) for each in truths]
    )
    shapes = gaussian_filter1d(np.random.default_rng(7).normal(size=(8, len(wavenumber))), len(wavenumber) / 400)
    varying_k = 0.1 * random.normal(size=(len(truths), 8)) @ shapes / shapes.std() / np.sqrt(8)
    seen_k = brightness_temperature_k(wavenumber, clean) + planted_bias_k(name) + varying_k + change_k
    radiance = planck_radiance(wavenumber, seen_k)
    if name == "iasi":
        return radiance + simulation.instrument_noise(len(truths), random)
    noise = shipped_noise_radiance(instrument) * random.normal(size=radiance.shape)
    return unapodised(radiance, instrument) + noise / _HAMMING_NOISE if "cris" in name else radiance + noise


def spectra_table(name, places, truths, radiance, channels=None):
    """Clear sea at night. `channels` makes them a subset."""
    table = places[["time", "latitude", "longitude"]].assign(
        instrument=name,
        platform=PLATFORMS[name],
        land_fraction=0.0,
        solar_zenith_deg=130.0,
        satellite_zenith_deg=[scene.zenith_deg for scene in truths],
        simulated=True,
    )
    if "cris" in name:
        table["apodisation"] = "none"
    if channels is not None:
        table["channels"] = [channels] * len(table)
        radiance = radiance[:, channels - 1]
    return table.assign(radiance=list(radiance.astype(np.float32)))


def over_the_sea(ascent, random):
    air = ascent.atmosphere()
    zenith_deg = random.uniform(0, 55)
    skin_k = max(ascent.surface_air_k + random.normal(1, 1), 275)
    return Scene(air, skin_k, shipped_ancillary().sea_emissivity(zenith_deg), zenith_deg)


def with_model_columns(archive, data, names, count, channels=None, seed=0):
    """Sterling's ascents, moved out to sea, each with a model column that is off by 0.8 K and 20 % of water.

    The ascents are there too, as sondes. All the named instruments see each, a minute apart.
    """
    random = np.random.default_rng(seed)
    ascents = real_sondes.ascents(data, "Sterling", count)
    truths = [over_the_sea(ascent, random) for ascent in ascents]
    places = pd.DataFrame({"time": [each.time for each in ascents], "latitude": 38.0, "longitude": -65.0})
    columns, sondes = [], []
    for truth, place in zip(truths, places.to_dict("records"), strict=True):
        column = replace(truth, atmosphere=within_limits(with_errors(truth.atmosphere, 0.8, 0.2, 2.5, random)))
        skin_k = truth.skin_temperature_k + random.normal(0, 0.3)
        columns.append(profile_of(column, **place, kind="nwp", skin_temperature_k=skin_k, simulated=True))
        sondes.append(profile_of(truth, **place, kind="sonde", site="Sea", simulated=True))
    spectra = [
        spectra_table(
            name,
            places.assign(time=places["time"] + pd.Timedelta(minutes=index)),
            truths,
            observed(name, truths, random),
            channels,
        )
        for index, name in enumerate(names)
    ]
    put(archive, pd.concat(columns), pd.concat(sondes), *spectra)


def temperature_rms_k(archive, test, *, held_out=True):
    """Against the true air, from 200 to 950 hPa."""
    engine.validate(archive, test, "sonde", keep_flagged=True, held_out=held_out)
    return archive.query(
        f"SELECT sqrt(avg(difference ^ 2)) FROM differences WHERE test = '{test}' AND reference = 'sonde' "
        "AND variable = 'temperature' AND pressure_hpa BETWEEN 200 AND 950"
    ).iloc[0, 0]


def eof_experiment(archive, data, count):
    """Calbet and Schlüssel's, on AIRS. Gives the RMS with and without the bias correction, and by eigenvectors."""
    with_model_columns(archive, data, ["airs"], count)
    engine.tune(archive, "nwp", "t", holdout=0.4)
    curves = {}
    for label, factor in (("right noise", 1.0), ("a tenth", 0.1)):
        errors = engine.train_eof(archive, "t", label, noise_factor=factor).errors
        errors = errors[(errors["scenes"] == "held out") & (errors["variable"] == "temperature")]
        curves[label] = errors.set_index("eigenvectors")["rms"]
    rms_k = {}
    for label, corrected in (("corrected", True), ("uncorrected", False)):
        engine.retrieve(archive, "t", label, method="eof", regression="right noise", bias_correction=corrected)
        rms_k[label] = temperature_rms_k(archive, label)
    return rms_k, pd.DataFrame(curves)


START = pd.Timestamp("2021-01-01")
INSTRUMENT_STEP, STATION_STEP = START + pd.Timedelta(days=400), START + pd.Timedelta(days=760)


def two_instruments(archive, data, stepping, site_count=4, seed=0):
    """IASI and CrIS over the same sondes every fourth day for three years, with no model columns.

    From one day the `stepping` instrument reads 1 K warmer under 1100 cm⁻¹, and from a later one the first site's
    sondes read 2 K warmer. Gives what monitoring then says.
    """
    random = np.random.default_rng(seed)
    ascents = real_sondes.ascents(data, "Sterling")
    days = pd.date_range(START, periods=274, freq="4D")
    tables = {"iasi": [], "cris": [], "sondes": []}
    for site in range(site_count):
        near = (days.day_of_year * len(ascents) // 366 + random.integers(-15, 16, len(days))) % len(ascents)
        truths = [
            over_the_sea(replace(ascents[index], time=day), random) for index, day in zip(near, days, strict=True)
        ]
        places = pd.DataFrame({"time": days + pd.Timedelta(hours=4), "latitude": 38.0, "longitude": -65.0 + 6 * site})
        for truth, place in zip(truths, places.to_dict("records"), strict=True):
            launched = replace(truth, atmosphere=with_errors(truth.atmosphere, 0.4, 0.1, 2.5, random))
            sonde = profile_of(launched, **place, kind="sonde", site=f"Site {site + 1}", simulated=True)
            sonde["temperature_k"] += 2.0 * (site == 0 and place["time"] > STATION_STEP)
            tables["sondes"].append(sonde)
        for name, minutes in (("iasi", -40), ("cris", 50)):
            own = [replace(each, atmosphere=with_errors(each.atmosphere, 0.3, 0.08, 2.5, random)) for each in truths]
            change_k = np.outer(days >= INSTRUMENT_STEP, instrument_named(name).wavenumbers < 1100) * (name == stepping)
            passing = places.assign(time=places["time"] + pd.Timedelta(minutes=minutes))
            table = spectra_table(name, passing, own, observed(name, own, random, change_k))
            tables[name].append(table.assign(cloud_fraction=0.0))
    put(archive, *(pd.concat(each) for each in tables.values()))
    # These ascents were over land, so the sea's usual temperature would make cloud of many of them.
    (archive.folder / "obscalc.toml").write_text("[cloud_screen]\nevidence = 1e9\n[tuning]\nscenes = 'clear'")
    for name in ("iasi", "cris"):
        engine.retrieve(archive, None, f"from {name}", instrument=name)
        engine.validate(archive, f"from {name}", "sonde")
    return engine.monitor(archive)


def real_airs(data):
    """The usable channels of the South Atlantic spectrum, with `black_k` as SARTA had the sea and `calculated_k`."""
    spectrum = pd.read_csv(data / "sounders/airs_atlantic_spectrum.csv")
    column = pd.read_csv(data / "sounders/airs_atlantic_ecmwf.csv")
    airs = instrument_named("airs")
    spectrum = spectrum[spectrum["channel"].isin(airs.channels[airs.is_usable])].set_index("channel")
    for label, emissivity in (("black_k", 1.0), ("calculated_k", None)):
        skin_k = column["skin_temperature_k"][0]
        calculated = engine.spectrum(
            column, 21.44, skin_k, emissivity=emissivity, date="2023-04-02", co2_ppm=423, instrument="airs"
        )
        spectrum[label] = calculated.set_index("channel")["bt_k"]
    return spectrum


def real_cris(data):
    """The tropical Atlantic spectrum: `raw_k` as it came, `observed_bt_k` apodised, and `calculated_k`."""
    given = pd.read_csv(data / "sounders/cris_atlantic_spectrum.csv").set_index("wavenumber")["radiance"]
    column = pd.read_csv(data / "sounders/cris_atlantic_model.csv")
    spectrum = engine.spectrum(column, 5.66, column["skin_temperature_k"][0], date="2013-08-28", instrument="cris-fsr")
    wavenumber = spectrum["wavenumber"].to_numpy()
    raw = given[wavenumber].to_numpy()
    return spectrum.rename(columns={"bt_k": "calculated_k"}).assign(
        raw_k=brightness_temperature_k(wavenumber, raw),
        observed_bt_k=brightness_temperature_k(wavenumber, instrument_named("cris-fsr").apodised(raw)),
    )


REAL_RETRIEVALS = """
SELECT source, fov_id, quality, chi_square, cloud_top_hpa, any_value(p.latitude) AS latitude,
       any_value(skin_temperature_k) AS skin_k, any_value(surface_pressure_hpa) AS surface_hpa,
       value_at(pressure_hpa, temperature_k, 850) AS at_850_k, value_at(pressure_hpa, temperature_k, 500) AS at_500_k,
       value_at(pressure_hpa, temperature_k, 100) AS at_100_k,
       value_at(pressure_hpa, relative_humidity_pct, 700) AS rh_700
FROM retrievals JOIN profiles p USING (source, profile_id, fov_id) JOIN profile_levels USING (profile_id)
GROUP BY source, fov_id, quality, chi_square, cloud_top_hpa ORDER BY source, fov_id
"""


def real_retrievals(archive, data):
    """Untuned, of the real BUFR files of AIRS and CrIS, in an archive that has IASI's too."""
    files = ["sounders/airs_57.bufr", "sounders/crit_202.bufr", next(data.rglob("ias1_240.bufr"))]
    ingest(archive, [data / each for each in files])
    for name in ("airs", "cris"):
        engine.retrieve(archive, None, name, instrument=name)
    return archive.query(REAL_RETRIEVALS)
