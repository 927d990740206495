"""IASI's native and netCDF files, built from their published layouts with planted values.

Level 2 fields are put at the layouts' absolute offsets, whereas the reader adds up their sizes.
"""

import struct

import netCDF4
import numpy as np
import pandas as pd

START = pd.Timestamp("2020-03-25 21:30:02.859")
PIXEL = np.arange(120)
LATITUDE, LONGITUDE = 10 + PIXEL / 100, -25 + PIXEL / 10
ZENITH = np.abs(PIXEL // 4 - 14.5) * 4
BANDS = np.array([[2581, 5921, 9009, 9541, 10721], [5920, 9008, 9540, 10720, 11041], [7, 8, 9, 8, 9]])
COUNTS = (3000 + 7 * PIXEL[:, None] - np.arange(8461) // 2).astype(np.int16)
RADIANCE = COUNTS * np.repeat([1e-2, 1e-3, 1e-4, 1e-3, 1e-4], [3340, 3088, 532, 1180, 321])
BAD_BANDS = np.zeros((120, 3), "u1")
BAD_BANDS[5, 1] = 1
CLOUD_PCT, LAND_PCT = PIXEL % 3 * 50, PIXEL % 2 * 100

_FIELDS = """PRODUCT_NAME 67 PARENT_PRODUCT_NAME_1 67 PARENT_PRODUCT_NAME_2 67 PARENT_PRODUCT_NAME_3 67
PARENT_PRODUCT_NAME_4 67 INSTRUMENT_ID 4 INSTRUMENT_MODEL 3 PRODUCT_TYPE 3 PROCESSING_LEVEL 2 SPACECRAFT_ID 3
SENSING_START 15 SENSING_END 15 SENSING_START_THEORETICAL 15 SENSING_END_THEORETICAL 15 PROCESSING_CENTRE 4
PROCESSOR_MAJOR_VERSION 5 PROCESSOR_MINOR_VERSION 5 FORMAT_MAJOR_VERSION 5 FORMAT_MINOR_VERSION 5
PROCESSING_TIME_START 15 PROCESSING_TIME_END 15 PROCESSING_MODE 1 DISPOSITION_MODE 1 RECEIVING_GROUND_STATION 3
RECEIVE_TIME_START 15 RECEIVE_TIME_END 15 ORBIT_START 5 ORBIT_END 5 ACTUAL_PRODUCT_SIZE 11 STATE_VECTOR_TIME 18
SEMI_MAJOR_AXIS 11 ECCENTRICITY 11 INCLINATION 11 PERIGEE_ARGUMENT 11 RIGHT_ASCENSION 11 MEAN_ANOMALY 11 X_POSITION 11
Y_POSITION 11 Z_POSITION 11 X_VELOCITY 11 Y_VELOCITY 11 Z_VELOCITY 11 EARTH_SUN_DISTANCE_RATIO 11
LOCATION_TOLERANCE_RADIAL 11 LOCATION_TOLERANCE_CROSSTRACK 11 LOCATION_TOLERANCE_ALONGTRACK 11 YAW_ERROR 11
ROLL_ERROR 11 PITCH_ERROR 11 SUBSAT_LATITUDE_START 11 SUBSAT_LONGITUDE_START 11 SUBSAT_LATITUDE_END 11
SUBSAT_LONGITUDE_END 11 LEAP_SECOND 2 LEAP_SECOND_UTC 15 TOTAL_RECORDS 6 TOTAL_MPHR 6 TOTAL_SPHR 6 TOTAL_IPR 6
TOTAL_GEADR 6 TOTAL_GIADR 6 TOTAL_VEADR 6 TOTAL_VIADR 6 TOTAL_MDR 6 COUNT_DEGRADED_INST_MDR 6 COUNT_DEGRADED_PROC_MDR 6
COUNT_DEGRADED_INST_MDR_BLOCKS 6 COUNT_DEGRADED_PROC_MDR_BLOCKS 6 DURATION_OF_PRODUCT 8 MILLISECONDS_OF_DATA_PRESENT 8
MILLISECONDS_OF_DATA_MISSING 8 SUBSETTED_PRODUCT 1""".split()  # noqa: SIM905


def _time(moment):
    since = moment - pd.Timestamp("2000-01-01")
    return struct.pack(">HI", since.days, round((since - pd.Timedelta(days=since.days)).total_seconds() * 1000))


def record(kind, size, fields=(), start=START):
    """`kind` is the class, group, subclass and version. Each field is its offset, its type and its values."""
    content = bytearray(size)
    content[:20] = struct.pack(">4BI", *kind, size) + _time(start) + _time(start + pd.Timedelta(seconds=8))
    for offset, dtype, values in fields:
        packed = values if isinstance(values, bytes) else np.atleast_1d(values).round().astype(f">{dtype}").tobytes()
        content[offset : offset + len(packed)] = packed
    return bytes(content)


GAP = record((8, 13, 1, 2), 21)


def main_header(level, lines, newest=True, **changes):
    values = {"INSTRUMENT_ID": "IASI", "PRODUCT_TYPE": "xxx" if level == "1C" else "SND", "PROCESSING_LEVEL": level}
    values |= {"SPACECRAFT_ID": "M01", "PROCESSOR_MAJOR_VERSION": 8, "PROCESSOR_MINOR_VERSION": 2, "TOTAL_MDR": lines}
    values |= {"FORMAT_MAJOR_VERSION": 11 if newest else 10, "TOTAL_MPHR": 1, "TOTAL_GIADR": 1} | changes
    values["PRODUCT_NAME"] = (
        f"IASI_{values['PRODUCT_TYPE']}_{level}_M01_20200325213002Z_20200325213026Z_N_O_20200325223000Z"
    )
    usual = {67: "x" * 67, 15: "20200325213002Z", 18: "20200325213002000Z", 1: "N"}
    fields = zip(_FIELDS[::2], map(int, _FIELDS[1::2]), strict=True)
    text = "".join(f"{name:<30}= {values.get(name, usual.get(width, 0)):>{width}}\n" for name, width in fields)
    return record((1, 0, 0, 2), 3307, [(20, "", text.encode())])


PIXEL_SHAPES = record((5, 8, 0, 2), 228_346)
SCALE_FACTORS = record((5, 8, 1, 2), 84, [(20, "i2", 5), (22, "i2", np.pad(BANDS, ((0, 0), (0, 5))))])


def level_1_line(number=0, version=5, counts=COUNTS, more=(), north_deg=0.0):
    start, shift = START + pd.Timedelta(seconds=8 * number), 0 if version == 5 else 480
    fields = [
        (9122, "", b"".join(_time(start + pd.Timedelta(seconds=step * 8 / 37)) for step in range(30))),
        (9380, "i4", np.arange(1, 31)),
        (255_893 - shift, "i4", np.c_[LONGITUDE, LATITUDE + north_deg] * 1e6),
        (256_853 - shift, "i4", np.c_[ZENITH, 0 * PIXEL + 100] * 1e6),
        (263_813 - shift, "i4", np.tile([120e6, 280e6], 120)),
        (276_777 - shift, "", struct.pack(">bi2i", 2, 2500, 2581, 11041)),
        (276_790 - shift, "i2", np.pad(counts, ((0, 0), (0, 239)))),
        (255_260, "u1", BAD_BANDS if version == 5 else BAD_BANDS.any(axis=1) * 1),
    ]
    if version == 5:
        fields += [(255_620, "u2", BAD_BANDS[:, 1] * 4), (2_728_548, "u1", CLOUD_PCT), (2_728_668, "u1", LAND_PCT)]
    return record((8, 8, 2, version), {5: 2_728_908, 4: 2_727_768}[version], [*fields, *more], start)


def native_level_1(*lines, newest=True, **header):
    return (
        main_header("1C", len(lines), newest, TOTAL_GIADR=2, **header) + PIXEL_SHAPES + SCALE_FACTORS + b"".join(lines)
    )


# Level 2: every pixel has a first guess, the first eight a final profile, and pixel 1 stands on a mountain.
SURFACE_PA = np.where(PIXEL == 1, 60_000, 101_000)
CLOUDINESS, CONVERGENCE = PIXEL % 4 + 1, np.r_[5, 5, 3, 4, 5, 5, 5, 5, np.zeros(112)]
INPUT_IS_BAD = (PIXEL == 7) * 1
WATER_KG_KG, OZONE_KG_KG = 0.0125, 2e-6


def levels_pa(count):
    return np.linspace(10_000, 110_000, count).round(2)


def temperatures_k(count, first_guess=False):
    planted = 200 + levels_pa(count).round(-2) / 1000 + PIXEL[:, None] / 100
    return planted + 1 if first_guess else np.where(PIXEL[:, None] < 8, planted, np.nan)


def _counted(values, dtype=">u4"):
    return bytes([len(values)]) + np.round(values).astype(dtype).tobytes()


def level_2_grids(version=4):
    if version == 4:
        grids = 3 * _counted(levels_pa(101) * 100) + _counted(np.arange(12)) + bytes([28, 18, 10])
        grids += b"".join(_counted(np.arange(count), ">u2") for count in (19, 41, 41, 5))
    else:
        grids = 2 * _counted(levels_pa(90) * 100) + _counted(np.ones((10, 2))) + _counted(np.arange(20))
    return record((5, 15, 1, version), 20 + len(grids), [(20, "", grids)])


def level_2_line(number=0, version=4, late_s=0.0, more=()):
    count = 101 if version == 4 else 90
    has_final = np.isfinite(final := temperatures_k(count))
    final, water = np.nan_to_num(final * 100, nan=65535), np.where(has_final, WATER_KG_KG, np.nan)
    angles, place = np.c_[0 * PIXEL + 120, ZENITH, 0 * PIXEL, 0 * PIXEL] * 100, np.c_[LATITUDE, LONGITUDE] * 1e4
    cover = np.c_[0 * PIXEL + 1000, 0 * PIXEL + 1500, 0 * PIXEL + 65535]
    if version == 4:
        fields = [
            *((22, "u2", temperatures_k(101, True) * 100), (24_262, "u4", np.full((120, 101), 1e5))),
            *(
                (72_742, "u2", np.full((120, 101), 100)),
                (96_982, "u2", 0 * PIXEL + 30_100),
                (97_222, "u1", 0 * PIXEL + 15),
            ),
            *((97_702, "u2", final), (121_942, "u4", np.nan_to_num(water * 1e7, nan=2**32 - 1))),
            *((170_422, "u2", np.where(has_final, OZONE_KG_KG * 1e8, 65535)), (194_662, "u2", 0 * PIXEL + 30_000)),
            *((199_342, "u2", cover), (202_582, "u4", SURFACE_PA), (203_067, "i2", angles), (204_027, "i4", place)),
            *((205_347, "u1", CLOUDINESS), (206_187, "u1", INPUT_IS_BAD), (206_427, "u1", CONVERGENCE)),
            *(
                (206_547, "u1", PIXEL % 2),
                (207_147, "u2", PIXEL + 300),
                (207_627, "u1", 0 * PIXEL + 2),
                (207_748, "u1", 0 * PIXEL + 255),
            ),
        ]
    else:
        fields = [
            *((22, "u2", final), (21_622, "u4", np.nan_to_num(water * 1e6, nan=2**32 - 1))),
            *((67_582, "u2", np.tile([30_000, 65535], 120)), (73_942, "u2", cover), (77_182, "u4", SURFACE_PA)),
            *((77_681, "i2", angles), (78_641, "i4", place), (82_361, "u2", INPUT_IS_BAD), (82_721, "u1", PIXEL % 3)),
            *(
                (82_961, "u1", np.r_[2, 2, 1, 0, np.full(116, 2)]),
                (83_201, "u1", PIXEL % 2),
                (88_841, "u1", 0 * PIXEL + 1),
            ),
        ]
    start = START + pd.Timedelta(seconds=8 * number + late_s)
    return record((8, 15, 1, version), {4: 212_671, 3: 89_442}[version], [*fields, *more], start)


def native_level_2(*lines, version=4, **header):
    return main_header("02", len(lines), version == 4, **header) + level_2_grids(version) + b"".join(lines)


def write_netcdf(path, variables, form="NETCDF4", **attributes):
    """Each variable is its dimensions, its values as stored, and perhaps its attributes."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts(attributes)
        for name, (dimensions, values, *more) in variables.items():
            values, about = np.asarray(values), dict(*more)
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            variable = file.createVariable(name, kind, dimensions.split(), fill_value=about.pop("_FillValue", None))
            variable.setncatts(about)
            variable.set_auto_maskandscale(False)
            variable[...] = values.astype(object) if kind is str else values
    return path


_SECONDS = (START - pd.Timestamp("2000-01-01")).total_seconds()


def netcdf_level_1(path, across="snot pn", **attributes):
    def swath(values, last=""):
        shaped = values if across == "across_track" else values.reshape(30, 4, *values.shape[1:])
        return f"along_track {across} {last}", (shaped.swapaxes(0, 1) if across == "pn snot" else shaped)[None]

    variables = {
        "gs_1c_spect": swath(np.pad(COUNTS, ((0, 0), (0, 239))), "spectral"),
        "lat": (*swath(np.round(LATITUDE * 1e6).astype("i4")), {"scale_factor": 1e-6}),
        "lon": swath(LONGITUDE.astype("f4")),
        "measurement_date": ("along_track snot", [_SECONDS + np.arange(30) * 8 / 37]),
        "pixel_zenith_angle": swath(ZENITH),
        "pixel_solar_zenith_angle": swath(0 * ZENITH + 120),
        "gqis_flag_qual": swath(BAD_BANDS, "sb"),
        "geum_avhrr_1b_cloud_fraction": swath(CLOUD_PCT.astype("u1")),
        "geum_avhrr_1b_land_fraction": swath(LAND_PCT.astype("u1")),
        "i_def_scale_sond_nb_scale": ("", 5),
        "i_def_ns_first_1b": ("along_track", [2581]),
        "i_def_spect_dwn1b": ("along_track", [25.0]),
    }
    for name, values in zip(("ns_first", "ns_last", "scale_factor"), BANDS, strict=True):
        variables[f"i_def_scale_sond_{name}"] = ("bands", np.pad(values, (0, 5)))
    return write_netcdf(path, variables, **attributes)


def netcdf_level_2(path, **attributes):
    def swath(values, last="", dtype="f4"):
        return f"along_track across_track {last}", np.asarray(values).astype(dtype)[None]

    def packed_k(values):  # with a fill value that the file does not declare
        stored = np.round(np.nan_to_num(values * 100, nan=65535)).astype("u2")
        return *swath(stored, "nlt", "i2"), {"_Unsigned": "true", "scale_factor": np.float32(0.01), "units": "K"}

    variables = {
        f"pressure_levels_{name}": (axis, levels_pa(101), {"units": "Pa"})
        for name, axis in (("temp", "nlt"), ("humidity", "nlq"), ("ozone", "nlo"))
    }
    has_final = np.isfinite(temperatures_k(101))
    variables |= {
        "lat": (*swath(np.round(LATITUDE * 1e4), dtype="i4"), {"scale_factor": np.float32(1e-4)}),
        "lon": (*swath(np.round(LONGITUDE * 1e4), dtype="i4"), {"scale_factor": np.float32(1e-4)}),
        "record_start_time": (
            "along_track",
            np.array([_SECONDS], "i4"),
            {"units": "seconds since 2000-01-01 00:00:00"},
        ),
        "atmospheric_temperature": packed_k(temperatures_k(101)),
        "fg_atmospheric_temperature": packed_k(temperatures_k(101, True)),
        "atmospheric_water_vapor": swath(np.where(has_final, WATER_KG_KG, 429.5), "nlq"),
        "fg_atmospheric_water_vapour": swath(np.full((120, 101), 0.01), "nlq"),
        "atmospheric_ozone": swath(np.where(has_final, OZONE_KG_KG, np.nan), "nlo"),
        "surface_temperature": swath(0 * PIXEL + 300),
        "fg_surface_temperature": swath(0 * PIXEL + 301),
        "surface_pressure": swath(SURFACE_PA),
        "satellite_zenith": swath(ZENITH),
        "fractional_cloud_cover": swath(np.tile([10, 15, 655.35], (120, 1)), "cloud_formation"),
        "flag_cldnes": swath(CLOUDINESS, dtype="i1"),
        "flag_itconv": swath(CONVERGENCE, dtype="i1"),
        "flag_iasibad": swath(INPUT_IS_BAD, dtype="i1"),
        "flag_landsea": swath(PIXEL % 2, dtype="i1"),
        "flag_retcheck": swath(PIXEL + 300, dtype="i2"),
    }
    about = {"platform": "M01", "processor_major_version": "8", "processor_minor_version": "2"} | attributes
    return write_netcdf(path, variables, "NETCDF3_CLASSIC", **about)
