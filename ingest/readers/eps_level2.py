"""Level 2 scan lines in EUMETSAT's native format, record versions 3 and 4."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...errors import BadInput
from ..records import ReadOptions, Record
from . import iasi, iasi_level2
from .eps_records import HEADER_BYTES, LINES_IN_A_RUN, EpsRecord, Product, scaled
from .iasi import PIXELS
from .iasi_level2 import OnLevels

_SOUNDING = 1  # the subclass of both the measurements and their grids

Line = dict[str, NDArray[Any]]  # by pixel, and not yet scaled


class Field(NamedTuple):
    name: str | None  # None for what is passed over
    kind: str
    each: int | None = 1  # values for a pixel; None for one value for the whole line
    digits: int = 0


def _flags(names: str) -> list[Field]:
    """Each is a byte for each pixel, unless a count of bytes follows its name."""
    parts = (each.partition(":") for each in names.split())
    return [
        Field(f"FLG_{name}", f"u{size or 1}") if size in ("", "2", "4") else Field(None, "u1", int(size))
        for name, _, size in parts
    ]


@cache
def _layout(version: int, temperatures: int, humidities: int, ozones: int, emissivities: int) -> list[Field]:
    """Up to the last flag. What follows is errors in a basis that the product does not hold, and trace gases."""
    start = [Field("DEGRADED_INST_MDR", "u1", None), Field("DEGRADED_PROC_MDR", "u1", None)]
    clouds = [
        Field(None, "u2", emissivities),
        Field(None, "u1"),
        Field("cloud_cover", "u2", 3, 2),
        Field(None, "u1", 21),
    ]
    clouds += [Field("surface_pressure", "u4", 1, 2), Field(None, "u1", None)]
    geometry = [Field(None, "u4", None), Field("angles", "i2", 4, 2), Field("location", "i4", 2, 4)]
    if version == 3:
        state = [
            Field("temperature", "u2", temperatures, 2),
            Field("water", "u4", humidities, 6),
            Field(None, "u2", ozones + 1),
        ]
        state += [Field(None, "u1"), Field("skin", "u2", 2, 2), Field(None, "u2", 4)]
        flags = _flags(
            "ATOVCLR ATOVCMP ATOVINT:3 AVHAVL AVHBAD CHNSEL CLDAVH CLDFRM:2 CLDPHA CLDSUM:2 CLDTST DAYNIT FGCHECK:2 "
            "FINCHC:4 FRCSEL IASIBAD:2 IASICLD IASICLR INITIA ITCONV ITRBOU LANSEA NUMIT NWPBAD QUAL RESID RETBOU:32 "
            "RETCHC SATMAN SELBAC SFCAVH SFCTOP SUNGLNT SUPADI SUPSAT THICIR THICOR VARCLR"
        )
        return [*start, *state, *clouds, Field(None, "V14", None), *geometry, *flags]
    state = [Field("temperature", "u2", temperatures, 2), Field("water", "u4", humidities, 7)]
    state += [Field("ozone", "u2", ozones, 8), Field("skin", "u2", 1, 2)]
    first_guess = [field._replace(name=f"fg_{field.name}") for field in state]
    for name in ("ATMOSPHERIC_TEMPERATURE", "ATMOSPHERIC_WATER_VAPOUR", "ATMOSPHERIC_OZONE", "SURFACE_TEMPERATURE"):
        first_guess.append(Field(f"FG_QI_{name}", "u1", 1, 1))
    flags = _flags(
        "AMSUBAD AVHRRBAD CLDFRM CLDNES CLDTST:2 DAYNIT DUSTCLD FGCHECK:2 IASIBAD INITIA ITCONV LANSEA MHSBAD NUMIT "
        "NWPBAD PHYSCHECK RETCHECK:2 SATMAN SUNGLNT THICIR"
    )
    return [*start, *first_guess, *state, Field(None, "u2", 6), *clouds, *geometry, *flags]


class Level2:
    runs_at_once = 8

    def __init__(self, product: Product, options: ReadOptions) -> None:
        self._product, self._options = product, options
        self._version: int | None = None
        self._grids: list[Floats] = []  # of temperature, humidity, ozone and emissivity

    def learn(self, record: EpsRecord) -> None:
        if record.subclass != _SOUNDING or self._version is not None:
            return
        if record.version not in (3, 4):
            raise BadInput(f"its records have version {record.version}, and of Level 2 only versions 3 and 4 are read")
        offset = HEADER_BYTES
        for per_level in (1, 1, 2 if record.version == 3 else 1, 1):  # version 3 gives the bounds of ozone layers
            stored = record.stored("u4", offset + 1, int(record.stored("u1", offset)), per_level)
            self._grids.append(scaled(stored[:, 0], 4))
            offset += 1 + stored.nbytes
        for grid_hpa in self._grids[: record.version - 1]:
            steps = np.diff(grid_hpa)
            if not (
                len(grid_hpa)
                and ((grid_hpa >= 0) & (grid_hpa < 1200)).all()
                and ((steps > 0).all() or (steps < 0).all())
            ):
                raise BadInput(f"the pressure levels in the record at byte {record.offset} make no sense")
        self._version = record.version

    def decode(self, record: EpsRecord) -> Line:
        if self._version is None:
            raise BadInput("no record of pressure levels stands before it")
        if (record.subclass, record.version) != (_SOUNDING, self._version):
            raise BadInput(f"its record has subclass {record.subclass} and version {record.version}, unlike its levels")
        line: Line = {"time": iasi.step_times(record.start, np.arange(PIXELS)), "pixel": np.arange(PIXELS)}
        offset = HEADER_BYTES
        for field in _layout(self._version, *map(len, self._grids)):
            shape = (1, 1) if field.each is None else (PIXELS, field.each)
            stored = record.stored(field.kind, offset, *shape)
            offset += stored.nbytes
            if field.name is not None:
                line[field.name] = stored if field.each is not None else stored.repeat(PIXELS, axis=0)
        return line

    def records(self, lines: list[Line], place: str) -> Iterator[Record]:
        values = {name: np.concatenate([line[name] for line in lines]) for name in lines[0]}
        assert self._version is not None  # or no line could have been decoded
        for field in _layout(self._version, *map(len, self._grids)):
            if field.name is not None:
                values[field.name] = scaled(values[field.name], field.digits)
        flags = pd.DataFrame({name: column[:, 0] for name, column in values.items() if name.isupper()})
        pixels = iasi_level2.meaning_of_flags(flags, values["cloud_cover"]).assign(
            platform=self._product.platform,
            processor=self._product.processor,
            time=values["time"],
            pixel=values["pixel"],
            latitude=values["location"][:, 0],
            longitude=values["location"][:, 1],
            solar_zenith_deg=values["angles"][:, 0],
            satellite_zenith_deg=values["angles"][:, 1],
            surface_pressure_hpa=values["surface_pressure"][:, 0],
        )
        retrievals = [
            iasi_level2.on_one_grid(
                source,
                values[f"{prefix}skin"][:, 0],
                OnLevels(self._grids[0], values[f"{prefix}temperature"]),
                OnLevels(self._grids[1], values[f"{prefix}water"]),
                OnLevels(self._grids[2], values[f"{prefix}ozone"]) if "ozone" in values else None,
                self._options,
            )
            for prefix, source in (("", iasi_level2.FINAL), ("fg_", iasi_level2.FIRST_GUESS))
            if f"{prefix}temperature" in values
        ]
        yield iasi_level2.water_vapour_remark(self._options)
        runs = [slice(PIXELS * line, PIXELS * (line + LINES_IN_A_RUN)) for line in range(0, len(lines), LINES_IN_A_RUN)]
        yield from iasi_level2.products_of(pixels, flags, retrievals, self._product.rank, place, runs)
