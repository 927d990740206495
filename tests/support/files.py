"""Small input files, written in their real formats."""

import numpy as np
import pandas as pd

from obscalc.engine.forward.ancillary import shipped_ancillary
from obscalc.engine.forward.model import shipped_model
from obscalc.engine.forward.scene import Scene
from obscalc.engine.physics.gases import gases_at
from obscalc.engine.physics.vertical import levels_down_to, surface_level
from obscalc.ingest import ingest
from obscalc.ingest.readers.codes import eccodes

NIGHT = pd.Timestamp("2020-03-25 21:30")
PRESSURES_HPA = [1000.0, 850.0, 700.0, 500.0, 300.0]
TEMPERATURES_K = np.array([288.15, 279.5, 270.25, 252.5, 228.75])


def profile(warmer_k=0.0, **columns):
    rows = {"time": NIGHT, "latitude": 10.5, "longitude": -20.25, "pressure_hpa": PRESSURES_HPA}
    rows |= {"temperature_k": TEMPERATURES_K + warmer_k, "specific_humidity": [0.008, 0.005, 0.003, 0.001, 0.0002]}
    return pd.DataFrame(rows | columns)


def spectra(**columns):
    """Rows with three channels, for tests in which the radiances do not matter."""
    rows = {"platform": "Metop-B", "time": NIGHT, "latitude": [10.5], "longitude": -20.25, "satellite_zenith_deg": 10.0}
    table = pd.DataFrame(rows | columns)
    return table.assign(channels=[[1, 1021, 3577]] * len(table), radiance=[[45.5, 100.25, 4.5]] * len(table))


def sea_scene(surface_hpa=1013.0, zenith_deg=20.0):
    day = NIGHT.to_datetime64()
    air = shipped_ancillary().atmosphere(10.5, surface_hpa, gases_at(day), day, land_fraction=0.0)
    return Scene(
        air,
        air.temperature_k[surface_level(surface_hpa)] + 1,
        shipped_ancillary().sea_emissivity(zenith_deg),
        zenith_deg,
    )


def profile_of(scene, **columns):
    air, levels = scene.atmosphere, slice(surface_level(scene.atmosphere.surface_pressure_hpa) + 1)
    given = {"pressure_hpa": levels_down_to(air.surface_pressure_hpa), "temperature_k": air.temperature_k}
    given["specific_humidity"] = air.specific_humidity
    return profile(**{name: values[levels] for name, values in given.items()} | columns)


def spectra_of(scene, **columns):
    """Clear sea at night, with no noise and no bias."""
    table = spectra(**{"satellite_zenith_deg": scene.zenith_deg, "land_fraction": 0.0, "cloud_fraction": 0.0} | columns)
    return table.drop(columns="channels").assign(radiance=[shipped_model().radiance(scene)] * len(table))


def put(archive, *tables):
    """Ingest each table as a Parquet file of its own."""
    folder = archive.folder.parent / "inputs"
    folder.mkdir(exist_ok=True)
    first = len(list(folder.iterdir()))
    paths = [folder / f"{first + index}.parquet" for index in range(len(tables))]
    for table, path in zip(tables, paths, strict=True):
        table.to_parquet(path)
    summary = ingest(archive, paths)
    assert not summary.refused, summary.refused
    return summary


def take_all_as_clear(archive):
    """For air and skins that no real sea has, which the cloud screen would not let pass."""
    (archive.folder / "obscalc.toml").write_text("[cloud_screen]\nevidence = 1e9")


def grib_message(name, values, level=None, hour=21, west=-22.0, **keys):
    """On a grid of 5 by 3 points, 1° apart, from 11° N and `west`, on the day of `NIGHT`."""
    library = eccodes()
    handle = library.codes_grib_new_from_samples("regular_ll_sfc_grib2" if level is None else "regular_ll_pl_grib2")
    grid = {"Ni": 5, "Nj": 3, "iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
    grid |= {"latitudeOfFirstGridPointInDegrees": 11.0, "latitudeOfLastGridPointInDegrees": 9.0}
    grid |= {"longitudeOfFirstGridPointInDegrees": west % 360, "longitudeOfLastGridPointInDegrees": (west + 4) % 360}
    about = {"shortName": name, "dataDate": 20200325, "dataTime": hour * 100, "bitsPerValue": 24}
    for key, value in (grid | about | keys | ({} if level is None else {"level": level})).items():
        (library.codes_set_array if key == "pv" else library.codes_set)(handle, key, value)
    library.codes_set_values(handle, np.broadcast_to(values, 15).astype(float))
    message = library.codes_get_message(handle)
    library.codes_release(handle)
    return message


def saved(folder, **contents):
    """Write each text or bytes to a file of that name, and return the paths."""
    for name, content in contents.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [folder / name for name in contents]


def bufr_message(descriptors, repeats, keys, **header):
    library = eccodes()
    handle = library.codes_bufr_new_from_samples("BUFR4")
    for key, value in ({"masterTablesVersionNumber": 31} | header).items():
        library.codes_set(handle, key, value)
    for key, counts in repeats.items():
        library.codes_set_array(handle, f"input{key}DescriptorReplicationFactor", counts)
    library.codes_set_array(handle, "unexpandedDescriptors", descriptors)
    for key, value in (keys | {"pack": 1}).items():
        if isinstance(value, str):
            library.codes_set(handle, key, value)
        else:
            library.codes_set_array(handle, key, np.atleast_1d(value))
    message = library.codes_get_message(handle)
    library.codes_release(handle)
    return message
