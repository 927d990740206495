"""What the readers of netCDF files share."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...engine.physics.arrays import Floats
from ...engine.physics.humidity import ZERO_CELSIUS_K
from ...errors import BadInput

Dataset: TypeAlias = Any
Variable: TypeAlias = Any
Times = NDArray[np.datetime64]
Conversion = tuple[float, float]  # a factor, then an offset

_SAME = (1.0, 0.0)
KELVIN = dict.fromkeys(("k", "kelvin"), _SAME) | dict.fromkeys(("c", "degc", "°c", "celsius"), (1.0, ZERO_CELSIUS_K))
HECTOPASCAL = dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), _SAME) | {
    "pa": (0.01, 0.0),
    "kpa": (10.0, 0.0),
}
PERCENT = {"%": _SAME, "percent": _SAME, "1": (100.0, 0.0)}
KG_PER_KG = dict.fromkeys(("kg/kg", "kgkg**-1", "kgkg-1", "kg.kg-1", "kgkg^-1", "1"), _SAME) | {"g/kg": (1e-3, 0.0)}
_LONGEST_US = 1e17  # over 3,000 years


@contextmanager
def opened(path: Path) -> Iterator[Dataset]:
    import netCDF4

    try:
        _check_whole(path)
        with netCDF4.Dataset(path) as file:
            sizes = (variable.size * np.dtype(variable.dtype).itemsize for variable in file.variables.values())
            if file.data_model == "NETCDF3_64BIT_DATA" and path.stat().st_size < sum(sizes):
                raise BadInput("the netCDF file is cut short. Download it again.")
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"the netCDF file is cut short or damaged ({cause}). Download it again.") from None


def _check_whole(path: Path) -> None:
    """The netCDF library reads zeros past the end of a classic file and says nothing. SciPy's reader notices."""
    from scipy.io import netcdf_file

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if file.read(4) in (b"CDF\x01", b"CDF\x02"):
            file.seek(0)
            try:
                netcdf_file(file, mmap=True).close()
            except (ValueError, TypeError, LookupError, MemoryError, OverflowError, AttributeError, SyntaxError):
                raise BadInput("the netCDF file is cut short or damaged. Download it again.") from None


def attribute(holder: Dataset | Variable, *names: str) -> str | None:
    """The first of these that has a value, as text."""
    given = (str(holder.getncattr(name)).strip() for name in names if name in holder.ncattrs())
    return next((text for text in given if text.lower() not in ("", "nil", "nan")), None)


def variable(file: Dataset, *names: str) -> Variable:
    """The first of these that the file has."""
    if found := [file[name] for name in names if name in file.variables]:
        return found[0]
    raise BadInput(f"it has no variable {' or '.join(names)}.")


def stored(variable: Variable, index: Any = ...) -> "np.ma.MaskedArray[Any, Any]":
    """Unscaled, with fill values masked. A `valid_min` masks nothing: the tropopause can be colder than ARM's."""
    import netCDF4

    variable.set_auto_maskandscale(False)
    values = np.asarray(variable[index])
    if values.dtype.kind not in "fiu":
        raise BadInput(f"its variable {variable.name} does not hold numbers.")
    fills = [variable.getncattr(name) for name in ("_FillValue", "missing_value") if name in variable.ncattrs()]
    if "_FillValue" not in variable.ncattrs() and values.dtype.itemsize > 1:
        fills.append(netCDF4.default_fillvals[values.dtype.str[1:]])
    with np.errstate(all="ignore"):
        filled = np.isin(values, np.hstack([np.empty(0), *fills]).astype(float).astype(values.dtype))
    if attribute(variable, "_Unsigned") == "true" and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    return np.ma.masked_array(values, filled)


def numbers(variable: Variable, index: Any = ..., *, as_written: bool = False) -> Floats:
    """Unpacked, with NaN for missing. `as_written` widens a float32 through its shortest decimal, which is slow."""
    values = stored(variable, index)
    plain = values.data.astype(str) if as_written and values.dtype == np.float32 else values.data
    factor, offset = (
        float(attribute(variable, name) or usual) for name, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    with np.errstate(all="ignore"):
        return np.where(values.mask, np.nan, plain.astype(float) * factor + offset)


def conversion(variable: Variable, known: Mapping[str, Conversion], otherwise: str | None = None) -> Conversion:
    """`otherwise` is the unit that the format lays down, for a variable that names none."""
    unit = attribute(variable, "units") or otherwise
    if (found := known.get(str(unit).lower().replace(" ", "").replace("_", ""))) is None:
        raise BadInput(
            f"its variable {variable.name} has " + (f"the unit '{unit}', which is not known." if unit else "no unit.")
        )
    return found


def measured(variable: Variable, known: Mapping[str, Conversion]) -> Floats:
    """A short variable, in the archive's unit."""
    factor, offset = conversion(variable, known)
    with np.errstate(all="ignore"):
        return (numbers(variable, as_written=True) * factor + offset).round(8)


def times(variable: Variable, otherwise: str | None = None) -> Times:
    """In UTC, NaT for missing. `otherwise` is the format's own unit, for a variable that names no epoch."""
    import netCDF4

    unit = attribute(variable, "units") or ""
    unit = unit if " since " in unit or otherwise is None else otherwise
    try:
        moments = netCDF4.num2date([0, 1], unit, only_use_cftime_datetimes=False, only_use_python_datetimes=True)
    except (ValueError, TypeError, OverflowError):
        raise BadInput(
            f"its variable {variable.name} has the unit '{unit}', which is not a time since a date."
        ) from None
    epoch, later = np.array(moments, "datetime64[us]")
    with np.errstate(all="ignore"):
        since_us = np.round(numbers(variable) * (later - epoch).astype(float))
        return np.asarray(epoch + np.where(np.abs(since_us) < _LONGEST_US, since_us, np.nan).astype("timedelta64[us]"))
