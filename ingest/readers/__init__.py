"""One module a file format, and the choice between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...errors import BadInput
from .. import limits
from ..records import Products, Profiles, ReadOptions, Record
from . import (
    airs_hdf,
    arm,
    cris_netcdf,
    ecmwf_netcdf,
    eps,
    grib,
    gruan,
    iasi_all_sky,
    iasi_netcdf,
    igra,
    igra_stations,
    wmo_bufr,
    wyoming,
)
from .sample import Sample
from .tables import files as tables


@dataclass(frozen=True)
class Reader:
    name: str
    recognises: Callable[[Sample], bool]
    read: Callable[[Path, ReadOptions], Iterator[Record]]
    from_satellite: bool = False
    knows_its_cuts: bool = False  # it can tell the whole records of a file that is cut short from the last one
    holds_data: bool = True

    def records(self, path: Path, options: ReadOptions) -> Iterator[Record]:
        """A fault that the reader did not foresee still costs only this file."""
        try:
            for record in self.read(path, options):
                for profile in record.profiles if isinstance(record, Profiles) else ():
                    limits.LEVELS.check(len(profile.pressure_hpa))
                for source in record.sources if isinstance(record, Products) else ():
                    limits.LEVELS.check(int(source.is_level.sum(axis=1).max()))
                yield record
        except BadInput:
            raise
        except MemoryError:
            raise BadInput("there is too little memory to read it. If it is sound, split it.") from None
        except Exception as error:
            raise BadInput(f"it cannot be read as {self.name} ({type(error).__name__}: {error}).") from error


def _is_packing_list(sample: Sample) -> bool:
    """What EUMETSAT's Data Store puts beside a product, and the index that cfgrib leaves beside a GRIB file."""
    is_xml = sample.text.lstrip().startswith("<") and any(word in sample.text for word in ("EarthObservation", "/sip"))
    return is_xml or (sample.head.startswith(b"\x80") and b"cfgrib.messages" in sample.head[:64])


def _is_model_netcdf(sample: Sample) -> bool:
    """A table of lists has times and places too, and may well have a variable z or t."""
    return ecmwf_netcdf.recognises(sample) and tables.kind_in(sample) == "profiles"


READERS = (
    Reader(
        "EPS native", lambda sample: eps.recognises(sample.head), eps.read, from_satellite=True, knows_its_cuts=True
    ),
    Reader("IASI Level 1C netCDF", iasi_netcdf.is_level_1, iasi_netcdf.read_level_1, from_satellite=True),
    Reader("IASI Level 2 netCDF", iasi_netcdf.is_level_2, iasi_netcdf.read_level_2, from_satellite=True),
    Reader("IASI regional HDF5", iasi_all_sky.is_regional, iasi_all_sky.read_regional, from_satellite=True),
    Reader(
        "IASI climate data record",
        iasi_all_sky.is_climate_record,
        iasi_all_sky.read_climate_record,
        from_satellite=True,
    ),
    Reader("CrIS Level 1B netCDF", cris_netcdf.recognises, cris_netcdf.read, from_satellite=True),
    Reader("AIRS Level 1B HDF4", airs_hdf.recognises, airs_hdf.read, from_satellite=True),
    Reader("GRUAN", gruan.recognises, gruan.read),
    Reader("ARM", arm.recognises, arm.read),
    Reader("ECMWF netCDF", _is_model_netcdf, ecmwf_netcdf.read),
    Reader(
        "table of spectra", lambda sample: tables.kind_in(sample) == "spectra", tables.read_binary, from_satellite=True
    ),
    Reader("Parquet table", lambda sample: sample.is_parquet, tables.read_binary),
    Reader("netCDF table", lambda sample: sample.is_netcdf, tables.read_binary),
    Reader("Excel table", lambda sample: sample.head.startswith(b"PK"), tables.read_excel),
    Reader("BUFR TEMP", wmo_bufr.holds_sondes, wmo_bufr.read, knows_its_cuts=True),
    Reader("BUFR", wmo_bufr.recognises, wmo_bufr.read, from_satellite=True, knows_its_cuts=True),
    Reader("GRIB", grib.recognises, grib.read, knows_its_cuts=True),
    Reader("IGRA v2", igra.recognises, igra.read, knows_its_cuts=True),
    Reader("IGRA station list", igra_stations.recognises, igra_stations.read, knows_its_cuts=True),
    Reader("Wyoming listing", wyoming.is_listing, wyoming.read_listing, knows_its_cuts=True),
    Reader("Wyoming CSV", wyoming.is_csv, wyoming.read_csv),
    Reader("packing list", _is_packing_list, lambda path, options: iter(()), holds_data=False),
    Reader("text table", lambda sample: sample.is_text, tables.read_text),
)


def reader_for(path: Path, options: ReadOptions | None = None) -> Reader:
    """Told from the content, never from the name. The options can rename a table's columns, and so its kind."""
    sample = Sample(path, options or ReadOptions())
    if not sample.head:
        raise BadInput("the file is empty.")
    if sample.head.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInput("an Excel 97 or password-protected workbook. Save it as a plain .xlsx or as CSV.")
    for reader in READERS:
        if reader.recognises(sample):
            return reader
    raise BadInput("not a format that obscalc reads: IASI, AIRS, CrIS, ECMWF or radiosonde files, or a table.")
