"""What all exported netCDF files share."""

import shutil
import tempfile
from pathlib import Path

import xarray as xr

from ...errors import ObscalcError


def as_cf(dataset: xr.Dataset, title: str, simulated: bool) -> xr.Dataset:
    """With its title, and with its dimensions of pressure as CF wants them."""
    for name in [str(each) for each in dataset.dims if str(each).endswith("pressure_hpa")]:
        dataset = dataset.rename({name: (axis := name.removesuffix("_hpa"))})
        dataset[axis].attrs = {"standard_name": "air_pressure", "units": "hPa"}
        dataset[axis].encoding = {"_FillValue": None}
    title += " (SIMULATED data)" if simulated else ""
    return dataset.drop_attrs(deep=False).assign_attrs(Conventions="CF-1.11", title=title)


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """By way of a local file. HDF5 empties its target before it asks for a lock, which a viewer or a disk can deny."""
    with tempfile.TemporaryDirectory(prefix="obscalc-") as folder:
        try:
            dataset.to_netcdf(local := Path(folder) / "export.nc", engine="netcdf4")
        except RuntimeError as error:  # as when the disk is full
            raise ObscalcError(f"{path}: it cannot be made in {tempfile.gettempdir()} ({error}).") from None
        with local.open("rb") as source, path.open("wb") as target:
            shutil.copyfileobj(source, target)
