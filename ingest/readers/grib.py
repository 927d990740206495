"""GRIB 1 and 2. Reading a file only lists its fields; `ingest.columns` takes values from them later."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ...sql.versions import digest
from ..grids import Grid, serving_limits
from ..records import Damage, GridFields, ReadOptions, Record, Skipped
from .codes import eccodes

_ON_LEVELS = ("t", "q", "o3")  # not r: ECMWF gives it over ice in cold air
_AT_THE_SURFACE = ("lnsp", "sp", "skt", "lsm")
_LEVEL_TYPES = {"isobaricInhPa": ("pressure", 1.0), "isobaricInPa": ("pressure", 0.01), "hybrid": ("model", 1.0)}
_GRID_TYPES = ("regular_ll", "regular_gg", "reduced_gg")
_MODELS = {"ea": "era5", "ei": "era-interim"}
_CORNERS = [f"{axis}Of{end}GridPointInDegrees" for axis in ("latitude", "longitude") for end in ("First", "Last")]


@dataclass(frozen=True)
class Field:
    values: Floats
    hybrid_coefficients: Floats  # a, then b; empty off model levels


def recognises(head: bytes) -> bool:
    start = head.find(b"GRIB")
    return start >= 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02")


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    library, rows, unused = eccodes(), [], Counter[str]()
    with path.open("rb") as file:
        for number in count(1):
            handle = None
            try:
                if (handle := library.codes_grib_new_from_file(file)) is None:
                    break
                if row := _describe(handle):
                    rows.append(row)
                else:
                    unused[library.codes_get(handle, "shortName")] += 1
            except BadInput as error:
                yield Damage(f"message {number}: {error}.")
            except (library.CodesInternalError, ValueError) as error:
                yield Damage(f"message {number} is cut short or damaged ({error}); any after it are lost too.")
                break
            finally:
                if handle is not None:
                    library.codes_release(handle)
    if unused:
        yield Skipped(f"fields that are not needed ({', '.join(sorted(unused))})", unused.total())
    if rows:
        fields = pd.DataFrame(rows)
        yield GridFields(fields.join(serving_limits(fields["time"]), on="time"))


def _describe(handle: Any) -> dict[str, Any] | None:
    library = eccodes()

    def get(key: str, kind: type | None = None) -> Any:
        return library.codes_get(handle, key, kind) if library.codes_is_defined(handle, key) else None

    if get("gridType") == "sh":
        raise BadInput("spherical harmonics have no grid points. Retrieve the field on a grid (MARS keyword GRID)")
    variable = get("shortName")
    if variable in _AT_THE_SURFACE:
        level_type, level = "surface", 0.0
    elif variable in _ON_LEVELS and get("typeOfLevel") in _LEVEL_TYPES:
        level_type, per_unit = _LEVEL_TYPES[get("typeOfLevel")]
        level = get("level", float) * per_unit
    else:
        return None
    if get("gridType") not in _GRID_TYPES:
        raise BadInput(f"its grid is {get('gridType')}, and only latitude-longitude and Gaussian grids are read")
    if get("number", int) or get("dataType") in ("es", "pf"):
        raise BadInput("it is a perturbed member or the spread of an ensemble. Retrieve the control or the analysis")
    if level_type == "model" and not get("NV"):
        raise BadInput("it is on model levels and lacks their coefficients (pv)")

    def moment(date_key: str, time_key: str) -> datetime:
        return datetime.strptime(f"{get(date_key):08d}{get(time_key):04d}", "%Y%m%d%H%M")

    valid, centre = moment("validityDate", "validityTime"), get("centre", str)
    # GRIB 1 holds corners to a thousandth of a degree, and GRIB 2 turns -30 into 330.
    corners = [round(get(key, float) * 1000) % 360_000 for key in _CORNERS]
    return {
        "byte_offset": get("offset", int),
        "byte_count": get("totalLength", int),
        "model": _MODELS.get(get("marsClass", str), "ecmwf") if centre == "ecmf" else centre,
        "grid_id": digest([get("gridType"), get("numberOfDataPoints"), get("jPointsAreConsecutive"), corners]),
        "time": valid,
        "variable": variable,
        "level_type": level_type,
        "level": level,
        "preliminary": get("experimentVersionNumber", str) == "0005",  # ERA5T
        "lead_hours": (valid - moment("dataDate", "dataTime")).total_seconds() / 3600,
    }


@contextmanager
def _message(path: Path, byte_offset: int, byte_count: int) -> Iterator[Any]:
    library, handle = eccodes(), None
    with path.open("rb") as file:
        file.seek(byte_offset)
        content = file.read(byte_count)
    try:
        handle = library.codes_new_from_message(content)
        yield handle
    except library.CodesInternalError as error:
        raise BadInput(f"the message at byte {byte_offset} cannot be decoded ({error}).") from None
    finally:
        if handle is not None:
            library.codes_release(handle)


def read_grid(path: Path, byte_offset: int, byte_count: int) -> Grid:
    library = eccodes()
    with _message(path, byte_offset, byte_count) as handle:
        latitude, longitude = (library.codes_get_array(handle, key) for key in ("latitudes", "longitudes"))
        key = "jDirectionIncrementInDegrees"
        declared = library.codes_get(handle, key, float) if library.codes_is_defined(handle, key) else np.nan
        return Grid(latitude, longitude, declared)


def read_field(path: Path, byte_offset: int, byte_count: int) -> Field:
    library = eccodes()
    with _message(path, byte_offset, byte_count) as handle:
        library.codes_set(handle, "missingValue", 1e30)
        values = library.codes_get_values(handle)
        coefficients = library.codes_get_array(handle, "pv") if library.codes_get(handle, "NV") else np.empty(0)
        return Field(np.where(values >= 1e30, np.nan, values), coefficients)
