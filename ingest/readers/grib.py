"""GRIB 1 and 2. Reading a file only lists its fields; `gridded.columns` takes values from them later."""

import hashlib
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ...sql.versions import digest
from .. import limits
from ..gridded.grids import AT_THE_SURFACE, NOTHING_NEEDED, ON_LEVELS, Grid, with_serving_limits
from ..gridded.products import Product, unheeded_model
from ..gridded.values import check_values
from ..records import Damage, GridFields, ReadOptions, Record, Remark, Skipped
from .codes import eccodes
from .framing import LOST_MESSAGE, hides_a_message
from .sample import Sample

_LEVEL_TYPES = {"isobaricInhPa": ("pressure", 1.0), "isobaricInPa": ("pressure", 0.01), "hybrid": ("model", 1.0)}
_GRID_TYPES = ("regular_ll", "regular_gg", "reduced_gg")
_ENSEMBLE_MEANS = (0, 1)  # in code table 4.7 of GRIB 2
_INDICATOR_BYTES, _DATA_SECTION = 16, 7  # of GRIB 2
_PRESSURE_KEYS = ("scaledValueOfFirstFixedSurface", "scaleFactorOfFirstFixedSurface")
_CORNERS = [f"{axis}Of{end}GridPointInDegrees" for axis in ("latitude", "longitude") for end in ("First", "Last")]


def recognises(sample: Sample) -> bool:
    start = sample.head.find(b"GRIB")
    return start >= 0 and sample.head[start + 7 : start + 8] in (b"\x01", b"\x02")


def read(path: Path, options: ReadOptions) -> Iterator[Record]:
    library, rows, unused = eccodes(), [], 0
    grids, hybrid = dict[str, Grid](), dict[str, Floats]()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        sound_until = 0
        for number in count(1):
            handle = None
            try:
                handle = library.codes_grib_new_from_file(file)
                start = len(content) if handle is None else library.codes_get(handle, "offset", int)
                if hides_a_message(content, sound_until, start, b"GRIB"):
                    yield Damage(f"the message at byte {sound_until}: {LOST_MESSAGE}.")
                if handle is None:
                    break
                sound_until = start + library.codes_get(handle, "totalLength", int)
                if (field_count := _field_count(content, start, sound_until)) > 1:
                    yield Damage(
                        f"message {number} holds {field_count} fields, and only the first is read. "
                        "Split them with grib_copy."
                    )
                if row := _describe(handle, options):
                    if row["grid_id"] not in grids:
                        grids[row["grid_id"]] = _grid(handle)
                    if row["level_type"] == "model":
                        coefficients = library.codes_get_array(handle, "pv")
                        row["levels_id"] = hashlib.sha256(coefficients.tobytes()).hexdigest()[:16]
                        hybrid[row["levels_id"]], row["level_count"] = coefficients, len(coefficients) // 2 - 1
                    rows.append(row)
                else:
                    unused += 1
            except BadInput as error:
                yield Damage(f"message {number}: {str(error).removesuffix('.')}.")
            except (library.CodesInternalError, ValueError) as error:
                yield Damage(f"message {number} is cut short or damaged ({error}); any after it are lost too.")
                break
            finally:
                if handle is not None:
                    library.codes_release(handle)
    if unused:
        yield Skipped("model fields that are not needed", unused)
    if unused and not rows:
        yield Remark(NOTHING_NEEDED)
    if rows:
        fields = pd.DataFrame(rows)
        with field_reader(path) as values:
            check_values(fields, values)
        yield from unheeded_model(fields.pop("base_model"), options.model)
        yield GridFields(with_serving_limits(fields), grids, hybrid)


def _field_count(content: mmap.mmap, start: int, end: int) -> int:
    """GRIB 2 can repeat its sections. ecCodes passes in silence over all fields but the first, and over broken ones."""
    if content[start + 7] == 1:
        return 1
    fields, offset, closing = 0, start + _INDICATOR_BYTES, end - len(b"7777")
    while offset < closing and (section_bytes := int.from_bytes(content[offset : offset + 4])):
        fields += content[offset + 4] == _DATA_SECTION
        offset += section_bytes
    if offset != closing or not fields:
        raise BadInput("its sections do not add up to its length")
    return fields


def _describe(handle: Any, options: ReadOptions) -> dict[str, Any] | None:
    library = eccodes()

    def get(key: str, kind: type | None = None) -> Any:
        return library.codes_get(handle, key, kind) if library.codes_is_defined(handle, key) else None

    if get("gridType") == "sh":
        raise BadInput("spherical harmonics have no grid points. Retrieve the field on a grid (MARS keyword GRID)")
    variable = get("shortName")
    if variable in AT_THE_SURFACE:
        level_type, level = "surface", 0.0
    elif variable in ON_LEVELS and get("typeOfLevel") in _LEVEL_TYPES:
        level_type, per_unit = _LEVEL_TYPES[get("typeOfLevel")]
        level = round(get("level", float) * per_unit, 6)
        if level_type == "pressure" and get("edition") == 2:  # `level` is cut to whole hPa
            if any(library.codes_is_missing(handle, key) for key in _PRESSURE_KEYS):
                raise BadInput("the pressure of its level is missing")
            scaled_pa, digits = map(get, _PRESSURE_KEYS)
            level = round(scaled_pa / 10 ** (digits + 2), 6)
    else:
        return None
    if get("gridType") not in _GRID_TYPES:
        raise BadInput(f"its grid is {get('gridType')}, and only latitude-longitude and Gaussian grids are read")
    limits.GRID_POINTS.check(max(library.codes_get(handle, key) for key in ("numberOfDataPoints", "numberOfValues")))
    limits.GAUSSIAN_ROWS.check(get("N") or 0)
    if get("alternativeRowScanning"):  # ecCodes gives the points as if all rows ran one way
        raise BadInput("its rows run to and fro, which is not read")
    product = _product(get)
    product.check()
    if level_type == "model" and (get("NV") % 2 or not 1 <= level < get("NV") // 2):
        raise BadInput(f"it is on model level {level:g} and lacks that level's coefficients (pv)")

    def moment(date_key: str, time_key: str) -> datetime:
        return datetime.strptime(f"{get(date_key):08d}{get(time_key):04d}", "%Y%m%d%H%M")

    valid = moment("validityDate", "validityTime")
    model = product.model(options.model)
    # GRIB 1 holds corners to a thousandth of a degree, and GRIB 2 turns -30 into 330.
    corners = [round(get(key, float) * 1000) % 360_000 for key in _CORNERS]
    return {
        "position": [get("offset", int), get("totalLength", int)],
        "model": product.name(model),
        "base_model": model,
        "grid_id": digest([get("gridType"), get("numberOfDataPoints"), get("scanningMode"), get("Nj"), corners]),
        "time": valid,
        "variable": variable,
        "level_type": level_type,
        "level": level,
        "preliminary": product.is_preliminary,
        "lead_hours": (valid - moment("dataDate", "dataTime")).total_seconds() / 3600,
    }


def _product(get: Callable[..., Any]) -> Product:
    """GRIB 2 says that a field is made from an ensemble even where it has none of MARS's keys."""
    mars_type = get("dataType", str)
    derived = get("derivedForecast", int)
    if derived is not None:
        mars_type = "em" if derived in _ENSEMBLE_MEANS else "es"
    if get("number", int):
        mars_type = "pf"
    return Product(
        centre=get("centre", str),
        mars_class=get("marsClass", str),
        stream=get("marsStream", str),
        mars_type=mars_type,
        expver=get("experimentVersionNumber", str),
        over_time=get("stepType", str),
    )


def _grid(handle: Any) -> Grid:
    library, key = eccodes(), "jDirectionIncrementInDegrees"
    latitude, longitude = (library.codes_get_array(handle, name) for name in ("latitudes", "longitudes"))
    declared = library.codes_get(handle, key, float) if library.codes_is_defined(handle, key) else np.nan
    if not (len(latitude) and (np.abs(latitude) <= 90.001).all()):
        raise BadInput("its grid makes no sense")
    return Grid(latitude, longitude, declared)


@contextmanager
def field_reader(path: Path) -> Iterator[Callable[[Any], Floats]]:
    """Gives the values of a row of `grid_fields`, in the order of its grid."""
    library = eccodes()
    with path.open("rb") as file:

        def values(field: Any) -> Floats:
            (offset, count), handle = field.position, None
            file.seek(offset)
            try:
                handle = library.codes_new_from_message(file.read(count))
                library.codes_set(handle, "missingValue", 1e30)
                decoded = library.codes_get_values(handle)
                if len(decoded) != library.codes_get(handle, "numberOfDataPoints"):
                    raise BadInput(f"the message at byte {offset} does not have a value for each point.")
                return np.where(decoded >= 1e30, np.nan, decoded)
            except library.CodesInternalError as error:
                raise BadInput(f"the message at byte {offset} cannot be decoded ({error}).") from None
            finally:
                if handle is not None:
                    library.codes_release(handle)

        yield values
