"""Opens a netCDF file that a command is given, such as a prior."""

import io
from pathlib import Path

import netCDF4

from ... import classic_netcdf
from ...errors import ObscalcError

_READ_AHEAD_BYTES = 65_536  # the library reads past the end of a small classic file


def opened(path: Path) -> netCDF4.Dataset:
    """From memory: by name, the library needs a lock, and rewrites some names."""
    content = path.read_bytes()
    if classic_netcdf.is_cut_or_damaged(io.BytesIO(content)):
        raise ObscalcError(f"{path}: it is cut short or damaged.")
    if content.startswith(classic_netcdf.STARTS):
        content += bytes(_READ_AHEAD_BYTES)
    return netCDF4.Dataset("given", memory=content)
