"""Rows of the table `footprints`, with ids that depend on nothing but the footprint."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyorbital.astronomy import sun_zenith_angle

from ..engine.physics.instruments import INSTRUMENTS, Instrument, instruments_on, platform_name
from ..engine.physics.instruments.airs import AIRS
from ..engine.physics.instruments.iasi import IASI
from ..engine.physics.sphere import wrap_longitude
from ..sql.versions import digest_of_text

OPTIONAL_COLUMNS = (
    "satellite_zenith_deg",
    "solar_zenith_deg",
    "scan_position",
    "detector",
    "land_fraction",
    "cloud_fraction",
)
QUALITY_COLUMNS = ("bad_bands", "degraded", "quality_detail")
WITHDRAWN = "withdrawn"  # the rank of a footprint that no file gives any longer; the view leaves it out
LINE_TIME = "%Y%m%dT%H%M%S-"
LINE_TIME_LENGTH = 16
PIXEL_DIGITS = 3
# Their lines follow so closely that BUFR's whole seconds do not tell when one began. An id has the footprint's second.
WITH_SHORT_LINES = (AIRS,)
_HASH_LENGTH = 12


def is_from_instrument(footprints: pd.DataFrame) -> "pd.Series[bool]":
    return ~footprints["fov_id"].str.fullmatch(f".{{{LINE_TIME_LENGTH}}}[0-9a-f]{{{_HASH_LENGTH}}}")


def instrument_in_id(fov_id: str) -> Instrument | None:
    """None for a footprint from a table, whose id does not show it."""
    rest = fov_id[LINE_TIME_LENGTH:]
    return IASI if re.fullmatch(r"[A-C]\d{3}", rest) else INSTRUMENTS.get(rest.rsplit("-", 2)[0])


def footprint_rows(*, from_instrument: bool, instrument: Instrument | None = None, **columns: Any) -> pd.DataFrame:
    """Needs platform, time, latitude and longitude. Only a table of products can leave the instrument open.

    In the instrument's own files a footprint is known by its scan line and pixel, which Level 1 and Level 2
    share although they round time and place differently. In a table it is known by its time and place.
    """
    rows = pd.DataFrame(dict.fromkeys(OPTIONAL_COLUMNS + QUALITY_COLUMNS, np.nan) | {"simulated": False} | columns)
    rows = rows.reset_index(drop=True)
    rows["time"] = rows["time"].dt.round("us").astype("datetime64[us]")
    rows["longitude"] = wrap_longitude(rows["longitude"].to_numpy())
    if rows["solar_zenith_deg"].isna().any():
        place = (rows[name].to_numpy() for name in ("time", "longitude", "latitude"))
        rows["solar_zenith_deg"] = rows["solar_zenith_deg"].fillna(pd.Series(sun_zenith_angle(*place)))
    fov_ids = _by_pixel(rows, instrument or IASI) if from_instrument else _by_place(rows, instrument)
    spellings = rows["platform"].dropna().unique()
    platforms = rows["platform"].map({each: platform_name(each) for each in spellings}).astype("str")
    names = instrument.name if instrument else _only_instruments(platforms)
    return rows.assign(fov_id=fov_ids, platform=platforms, instrument=names)


def _only_instruments(platforms: "pd.Series[str]") -> "pd.Series[str]":
    carried = {platform: instruments_on(platform) for platform in platforms.dropna().unique()}
    return platforms.map({platform: each[0].name for platform, each in carried.items() if len(each) == 1}).astype("str")


def _by_pixel(rows: pd.DataFrame, instrument: Instrument) -> Any:
    """As 20121102T000002-A001 for IASI, and 20121102T000026-cris-suominpp-079 for any other."""
    step = rows["scan_position"] - 1
    since_start_s = step * (0 if instrument in WITH_SHORT_LINES else instrument.scan.step_s)
    start = (rows["time"] - pd.to_timedelta(since_start_s, unit="s")).dt.round("s")
    pixel = (instrument.scan.detectors * step + rows["detector"]).astype(int).astype(str).str.zfill(PIXEL_DIGITS)
    if instrument is IASI:
        return _line_times(start) + rows["platform"].str[-1] + pixel
    platform = rows["platform"].str.lower().str.replace("-", "")
    return _line_times(start) + f"{instrument.name}-" + platform + "-" + pixel


def _line_times(times: "pd.Series[pd.Timestamp]") -> Any:
    """In the form of `LINE_TIME`, several times as fast as by `strftime`."""
    places, seconds = pd.factorize(times.to_numpy().astype("datetime64[s]"), use_na_sentinel=False)
    texts = pd.Series(np.datetime_as_string(seconds, "s"), dtype=str)
    texts = texts.str.replace("-", "").str.replace(":", "") + "-"
    return texts.iloc[places].set_axis(times.index)


def spelled_times(times: "pd.Series[pd.Timestamp]", separator: str) -> pa.Array:
    """As by `isoformat`, which has microseconds only if they are not zero."""
    texts = pa.array(times.to_numpy().astype("datetime64[us]")).cast(pa.string())
    return pc.replace_substring(pc.replace_substring(texts, ".000000", ""), " ", separator)


def _by_place(rows: pd.DataFrame, instrument: Instrument | None) -> Any:
    """The hash is the digest of a list of texts: platform, time, latitude, longitude, and perhaps the instrument.

    A platform's first instrument is not named, so that a product, which names none, gets the id of its spectrum.
    """
    platforms = [str(platform) for platform in rows["platform"].tolist()]
    heads, tails = {}, {}
    for platform in set(platforms):
        name = platform_name(platform)
        first = (*instruments_on(name), IASI)[0]
        # The first release knew only Metop's spellings, and its archives can have products of other satellites.
        heads[platform] = json.dumps(name if name in IASI.platforms else platform)
        tails[platform] = "" if instrument is None or instrument is first else f", {json.dumps(instrument.name)}"
    times = spelled_times(rows["time"], " ").to_pylist()
    # Adding zero makes -0.0 and 0.0 one place.
    latitudes, longitudes = ((rows[name].round(6) + 0).tolist() for name in ("latitude", "longitude"))
    hashes = [
        digest_of_text(f'[{heads[platform]}, "{time}", "{latitude}", "{longitude}"{tails[platform]}]')[:_HASH_LENGTH]
        for platform, time, latitude, longitude in zip(platforms, times, latitudes, longitudes, strict=True)
    ]
    return _line_times(rows["time"]) + pd.Series(hashes, dtype=str)
