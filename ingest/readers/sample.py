"""As much of a file as it takes to tell its format."""

import re
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from ..records import ReadOptions
from ..unpacking import START_BYTES
from . import netcdf, parquet
from .text import start_of_text


class Sample:
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self.options = path, options
        with path.open("rb") as file:
            self.head = file.read(START_BYTES)
        self.is_netcdf = self.head.startswith(netcdf.STARTS)
        self.is_parquet = self.head.startswith(b"PAR1")

    @cached_property
    def text(self) -> str:
        return start_of_text(self.head).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")

    @property
    def is_text(self) -> bool:
        return not re.search(r"[\x00-\x08]", self.text)

    @cached_property
    def dimensions(self) -> dict[str, set[str]]:
        """Of each variable of a netCDF file."""
        with netcdf.opened(self._path) as file:
            return {name: set(variable.dimensions) for name, variable in file.variables.items()}

    @cached_property
    def names(self) -> set[str]:
        """A netCDF file's variables, groups and global attributes, or a Parquet file's columns."""
        if self.is_netcdf:
            with netcdf.opened(self._path) as file:
                return {*file.variables, *file.groups, *file.ncattrs()}
        if not self.is_parquet:
            return set()
        try:
            with parquet.opened(self._path) as file:
                return set(file.schema_arrow.names)
        except (pa.ArrowException, OSError, ValueError):  # its reader says what is wrong
            return set()
