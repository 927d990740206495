"""Files of AIRS and CrIS, built from their published layouts. None of these numbers comes from obscalc."""

import netCDF4
import numpy as np
import pandas as pd
from pyhdf import HDF, SD, VS

from obscalc.engine.physics.instruments.airs import AIRS
from support.files import bufr_message

START = pd.Timestamp("2020-03-25 21:30:00.400")
START_TAI93 = (START - pd.Timestamp("1993-01-01")).total_seconds() + 10  # TAI − UTC went from 27 s to 37 s
CRIS_BANDS = ((650.0, 1095.0), (1210.0, 1750.0), (2155.0, 2550.0))
CRIS_SPACINGS = {"cris": (0.625, 1.25, 2.5), "cris-fsr": (0.625, 0.625, 0.625)}
APODISED, UNAPODISED = 2048, 1024
AIRS_LINE_S, AIRS_STEP_S = 8 / 3, 0.02241


def planck(wavenumber, temperature_k):
    return 1.191042972e-5 * wavenumber**3 / np.expm1(1.438776877 * wavenumber / temperature_k)


def cris_grids(name, guards=0):
    return [
        np.arange(first - guards * spacing, last + (guards + 0.5) * spacing, spacing)
        for (first, last), spacing in zip(CRIS_BANDS, CRIS_SPACINGS[name], strict=True)
    ]


def _clock(times):
    times = pd.DatetimeIndex(times)
    keys = {name: getattr(times, name).to_numpy(int) for name in ("year", "month", "day", "hour", "minute")}
    return keys | {"second": (times.second + times.microsecond / 1e6).to_numpy()}


def _message(descriptors, repeats, count, keys):
    keys = {key if key.startswith("#") else f"#1#{key}": value for key, value in keys.items()}
    return bufr_message(
        descriptors, {"ExtendedDelayed": repeats}, keys, numberOfSubsets=count, compressedData=1, dataCategory=21
    )


def airs_bufr(channels, bt_k, positions=(1,), line=0, flags=None, cut_seconds=False, **keys):
    """Sequence 310050, in which AMSU's and HSB's channels follow those of AIRS. Times are in whole seconds."""
    positions = np.array(positions)
    times = START + pd.to_timedelta(AIRS_LINE_S * line + AIRS_STEP_S * (positions - 1), unit="s")
    given = {"satelliteIdentifier": 784, "satelliteInstruments": 420, "fieldOfViewNumber": positions}
    given |= _clock(times.floor("s") if cut_seconds else times.round("s"))
    given |= {"latitude": 10.0 + line, "longitude": positions / 10, "satelliteZenithAngle": 20.0}
    for rank, (channel, value_k) in enumerate(zip(channels, bt_k, strict=True), 1):
        log_per_m = np.log10(100 * AIRS.wavenumbers[min(channel, 2378) - 1])
        given |= {f"#{rank}#channelNumber": channel, f"#{rank}#brightnessTemperature": value_k}
        given[f"#{rank}#log10OfTemperatureRadianceCentralWaveNumberForAtovs"] = log_per_m
        given[f"#{rank}#channelQualityFlagsForAtovs"] = (flags or {}).get(channel, 0)
    of_amsu = {f"#{len(channels) + 5}#channelNumber": 1, f"#{len(channels) + 1}#brightnessTemperature": 180.0}
    return _message([310050], [len(channels)], len(positions), given | of_amsu | keys)


def cris_bufr(name, channels, radiance, detectors=(1,), position=1, guards=0, **keys):
    """Sequence 310060, and perhaps guard channels after it. `radiance` is in mW/(m² sr cm⁻¹)."""
    given = {"satelliteIdentifier": 225, "satelliteInstruments": 620, "radianceTypeFlags": APODISED}
    given |= {"fieldOfRegardNumber": position, "fieldOfViewNumber": list(detectors)}
    given |= _clock([START + pd.Timedelta(seconds=0.2 * (position - 1))])
    given |= {"latitude": 10.0, "longitude": np.array(detectors) / 10, "satelliteZenithAngle": 20.0}
    last = 0
    for band, grid in enumerate(cris_grids(name), 1):
        given |= {f"#{2 * band - 1}#waveNumber": 100 * grid[0], f"#{2 * band}#waveNumber": 100 * grid[-1]}
        given |= {f"#{band}#startChannel": last + 1, f"#{band}#endChannel": last + len(grid)}
        given[f"#{band}#fieldOfViewQualityFlags"] = 0
        last += len(grid)
    readings = [*zip(channels, radiance, strict=True), *((number + 1, 1.0) for number in range(guards))]
    for rank, (channel, value) in enumerate(readings, 1):
        given |= {f"#{rank}#channelNumber": int(channel), f"#{rank}#channelRadiance": value / 1000}
    descriptors = [310060, 8076, 102000, 31002, 5042, 14044] if guards else [310060]
    return _message(descriptors, [len(channels), *[guards] * bool(guards)], len(detectors), given | keys)


def cris_scene_k(line, position, detector):
    """Each footprint is a black body at a temperature of its own. All three count from 1."""
    return 250.0 + 10 * line + position + detector / 10


def cris_level_1b(path, name, lines=1, *, clock="obs_time_tai93", change=lambda file: None):
    line, position, detector = np.meshgrid(*(np.arange(1, count + 1) for count in (lines, 30, 9)), indexing="ij")
    swath, since_s = ("atrack", "xtrack", "fov"), (8.0 * (line - 1) + 0.2 * (position - 1))[..., 0]
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"product_name_platform": "J1", "product_version": "v03.00.01"})
        file.date_created = "2021-02-03T04:05:06Z"
        for dimension, size in zip((*swath, "utc_tuple"), (lines, 30, 9, 8), strict=True):
            file.createDimension(dimension, size)

        def put(variable, kind, dimensions, values):
            fill = {"f4": 9.96921e36, "f8": 9.969209968386869e36, "u1": 255, "u2": 65535}[kind]
            file.createVariable(variable, kind, dimensions, fill_value=fill)[...] = values

        for band, grid in zip(("lw", "mw", "sw"), cris_grids(name, guards=2), strict=True):
            file.createDimension(f"wnum_{band}", len(grid))
            put(f"wnum_{band}", "f8", (f"wnum_{band}",), grid)
            radiance = planck(grid, cris_scene_k(line, position, detector)[..., None])
            put(f"rad_{band}", "f4", (*swath, f"wnum_{band}"), radiance)
            file[f"rad_{band}"].units = "mW/(m2 sr cm-1)"
            put(f"rad_{band}_qc", "u1", swath, 0)
        put("instrument_state", "u1", swath, 0)
        pixels = {"lat": 9.0 + line, "lon": position - 1 + detector / 10, "sat_zen": 20, "sol_zen": 120}
        for variable, values in (pixels | {"land_frac": 0.25}).items():
            put(variable, "f4", swath, values)
        if clock == "obs_time_tai93":
            put(clock, "f8", swath[:2], START_TAI93 + since_s)
        else:
            times = START + pd.to_timedelta(since_s.ravel().round(3), unit="s")
            parts = [*times.to_series().map(lambda time: (*time.timetuple()[:6], *divmod(time.microsecond, 1000)))]
            put(clock, "u2", (*swath[:2], "utc_tuple"), np.reshape(parts, (lines, 30, 8)))
        change(file)
    return path


def airs_scene_k(line, position):
    """Each footprint is a black body at a temperature of its own. Both count from 1."""
    return 250.0 + line + position / 10


def airs_fields(lines=2, start_tai93=START_TAI93):
    line, position = np.meshgrid(np.arange(1, lines + 1), np.arange(1, 91), indexing="ij")
    return {
        "radiances": planck(AIRS.wavenumbers, airs_scene_k(line, position)[..., None]).astype("f4"),
        "Time": start_tai93 + AIRS_LINE_S * (line - 1) + AIRS_STEP_S * (position - 1),
        "Latitude": 9.0 + line / 1,
        "Longitude": position / 10,
        "satzen": np.full(line.shape, 20.1, "f4"),
        "solzen": np.full(line.shape, 120.0, "f4"),
        "landFrac": np.full(line.shape, 0.25, "f4"),
        "state": np.zeros(line.shape, "i4"),
        "CalFlag": np.zeros((lines, 2378), "u1"),
        "CalChanSummary": np.zeros(2378, "u1"),
        "ExcludedChans": np.zeros(2378, "u1"),
        "nominal_freq": AIRS.wavenumbers.astype("f4"),
    }


def airs_level_1b(path, fields):
    """As HDF-EOS does, it writes a field of one dimension as a table, with a record for each element."""
    kinds = {"float32": SD.SDC.FLOAT32, "float64": SD.SDC.FLOAT64, "int32": SD.SDC.INT32, "uint8": SD.SDC.UINT8}
    file = SD.SD(str(path), SD.SDC.WRITE | SD.SDC.CREATE | SD.SDC.TRUNC)
    file.coremetadata = 'OBJECT = PGEVERSION\n  NUM_VAL = 1\n  VALUE = "5.0.25.0"\nEND_OBJECT = PGEVERSION\n'
    for name, values in fields.items():
        if values.ndim > 1:
            data_set = file.create(name, kinds[values.dtype.name], values.shape)
            data_set[:] = values
            data_set.endaccess()
    file.end()
    file = HDF.HDF(str(path), HDF.HC.WRITE)
    tables = VS.VS(file)
    for name, values in fields.items():
        if values.ndim == 1:
            table = tables.create(name, [(name, kinds[values.dtype.name], 1)])
            table.write(values[:, None].tolist())
            table.detach()
    tables.end()
    file.close()
    return path
