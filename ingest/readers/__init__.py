"""One module a file format, and the choice between them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from ...errors import BadInput
from ..records import ReadOptions, Record
from . import grib, iasi_bufr, igra, tables

_HEAD_BYTES = 4096


@dataclass(frozen=True)
class Reader:
    name: str
    recognises: Callable[[bytes], bool]  # from the first bytes
    read: Callable[[Path, ReadOptions], Iterator[Record]]

    def records(self, path: Path, options: ReadOptions) -> Iterator[Record]:
        """A fault that the reader did not foresee still costs only this file."""
        try:
            yield from self.read(path, options)
        except BadInput:
            raise
        except Exception as error:
            raise BadInput(f"it cannot be read as {self.name} ({type(error).__name__}: {error}).") from error


READERS = (
    Reader("Parquet table", lambda head: head.startswith(b"PAR1"), tables.read_parquet),
    Reader("Excel table", lambda head: head.startswith(b"PK"), tables.read_excel),
    Reader(
        "netCDF table",
        lambda head: head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")),
        tables.read_netcdf,
    ),
    Reader("BUFR", iasi_bufr.recognises, iasi_bufr.read),
    Reader("GRIB", grib.recognises, grib.read),
    Reader("IGRA v2", igra.recognises, igra.read),
    Reader("text table", tables.is_text, tables.read_text),
)


def reader_for(path: Path) -> Reader:
    """Told from the content, never from the name."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise BadInput("the file is empty.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise BadInput("an Excel 97 or password-protected workbook. Save it as a plain .xlsx or as CSV.")
    for reader in READERS:
        if reader.recognises(head):
            return reader
    raise BadInput("not a format that obscalc reads: IASI BUFR, GRIB, IGRA v2, or a table of profiles or spectra.")
