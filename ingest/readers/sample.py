"""As much of a file as it takes to tell its format."""

import re
from functools import cached_property
from pathlib import Path

import pyarrow as pa

from ..records import ReadOptions
from . import netcdf, parquet
from .text import START_BYTES, is_text, start_of_text

_WEB_PAGE_BYTES = 1 << 19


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
        return is_text(self.head)

    @cached_property
    def web_page(self) -> str:
        """More of a page than `text`, since its styles and menus come first. Of any other file, `text`."""
        if not re.match(r"\s*<(!doctype|html)", self.text, re.IGNORECASE):
            return self.text
        with self._path.open("rb") as file:
            return start_of_text(file.read(_WEB_PAGE_BYTES))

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
