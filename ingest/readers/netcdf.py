"""What the readers of netCDF files share."""

import math
import mmap
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ... import classic_netcdf
from ...engine.physics.arrays import Floats
from ...engine.physics.humidity import ZERO_CELSIUS_K
from ...errors import BadInput
from .. import limits

Dataset: TypeAlias = Any
Variable: TypeAlias = Any
Times = NDArray[np.datetime64]
Conversion = tuple[float, float]  # a factor, then an offset

_HDF5_START = b"\x89HDF"
STARTS = (*classic_netcdf.STARTS, _HDF5_START)
_SAME = (1.0, 0.0)
KELVIN = dict.fromkeys(("k", "kelvin", "degk", "degree(k)", "degreek", "degreesk"), _SAME)
KELVIN |= dict.fromkeys(("c", "degc", "°c", "celsius", "degreecelsius", "degreescelsius"), (1.0, ZERO_CELSIUS_K))
HECTOPASCAL = dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars", "hectopascal", "hectopascal(hpa)"), _SAME)
HECTOPASCAL |= {"pa": (0.01, 0.0), "kpa": (10.0, 0.0)}
PERCENT = {"%": _SAME, "percent": _SAME, "1": (100.0, 0.0)}
KG_PER_KG = dict.fromkeys(("kg/kg", "kgkg**-1", "kgkg-1", "kg.kg-1", "kgkg^-1", "1"), _SAME)
KG_PER_KG |= dict.fromkeys(("g/kg", "gkg**-1", "gkg-1", "g.kg-1", "gkg^-1"), (1e-3, 0.0))
_TIME_UNIT = re.compile(
    r"(?P<step>\w+) since (?P<day>\d{1,4}-\d\d?-\d\d?)(?:[ T](?P<hour>\d\d?)(?P<rest>:\d\d?(?::\d\d?(?:\.\d*)?)?)?)?"
    r"(?: ?(?:Z|UTC|GMT))?(?: ?(?P<offset>[+-]\d\d?(?::?\d\d)?)| 0?0:00)?",
    re.IGNORECASE,
)
_LONGEST_US = 1e17  # over 3,000 years


@contextmanager
def opened(path: Path) -> Iterator[Dataset]:
    try:
        with _dataset(path) as file:
            yield file
    except (OSError, RuntimeError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise BadInput(f"the netCDF file is cut short or damaged ({cause}). Download it again.") from None


def _dataset(path: Path) -> Dataset:
    import netCDF4

    with path.open("rb") as file:
        start = file.read(4)
        if classic_netcdf.is_cut_or_damaged(file):
            raise BadInput("the netCDF file is cut short or damaged. Download it again.")
        if start == _HDF5_START and not _can_be_locked(file):
            return netCDF4.Dataset("mapped", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        name = str(path.absolute())
        os.lseek(file.fileno(), 0, os.SEEK_SET)  # on some systems /dev/fd shares the position
        # The library turns backslashes round, and fails on a name that is not in the locale's encoding.
        is_garbled = sys.platform != "win32" and ("\\" in name or not name.isprintable())
        return netCDF4.Dataset(f"/dev/fd/{file.fileno()}" if is_garbled else name)


def _can_be_locked(file: BinaryIO) -> bool:
    """HDF5 opens no file without a lock, which some network disks do not give."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise BadInput("another program has it open for writing. Ingest it when that has closed it.") from None
    except OSError:
        return False
    return True


def attribute(holder: Dataset | Variable, *names: str) -> str | None:
    """The first of these that has a value, as text."""
    given = (str(holder.getncattr(name)).strip() for name in names if name in holder.ncattrs())
    return next((text for text in given if text.lower() not in ("", "nil", "nan")), None)


def variable(file: Dataset, *names: str) -> Variable:
    """The first of these that the file has."""
    if found := [file[name] for name in names if name in file.variables]:
        return found[0]
    raise BadInput(f"it has no variable {' or '.join(names)}.")


def count(variable: Variable, index: Any = ...) -> int:
    """Of the values that an index of slices and numbers takes. The library's own `size` can overflow."""
    parts = [slice(None)] * variable.ndim if index is ... else index
    taken = (range(size)[part] for size, part in zip(variable.shape, parts, strict=True) if isinstance(part, slice))
    return math.prod(map(len, taken))


def stored(variable: Variable, index: Any = ...) -> "np.ma.MaskedArray[Any, Any]":
    """Unscaled, with fill values masked. A `valid_min` masks nothing: the tropopause can be colder than ARM's."""
    limits.VALUES.check(count(variable, index))
    variable.set_auto_maskandscale(False)
    values = np.asarray(variable[index])
    if values.dtype.kind not in "fiu":
        raise BadInput(f"its variable {variable.name} does not hold numbers.")
    filled = np.isin(values, _fill_values(variable, values.dtype))
    if attribute(variable, "_Unsigned") in ("true", "True") and values.dtype.kind == "i":
        values = values.view(values.dtype.str.replace("i", "u"))
    return np.ma.masked_array(values, filled)


def _fill_values(variable: Variable, kind: np.dtype[Any]) -> NDArray[Any]:
    """A `missing_value` can be of any type. One that whole numbers cannot hold must not be rounded to one of them."""
    import netCDF4

    given = [variable.getncattr(name) for name in ("_FillValue", "missing_value") if name in variable.ncattrs()]
    if "_FillValue" not in variable.ncattrs() and kind.itemsize > 1:
        given.append(netCDF4.default_fillvals[kind.str[1:]])
    fills = [float(fill) if isinstance(fill, str) else fill for each in given for fill in np.ravel(each).tolist()]
    if kind.kind != "f":
        span = 1 << 8 * kind.itemsize  # signed or not, since _Unsigned may say either
        whole = [int(fill) % span for fill in fills if -span // 2 <= fill < span and fill % 1 == 0]
        return np.array(whole, np.uint64).astype(kind)
    with np.errstate(over="ignore"):
        return np.array(fills, float).astype(kind)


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


def texts(variable: Variable) -> NDArray[np.str_]:
    """Of strings, numbers, or netCDF 3's characters, whose last dimension is not in the result."""
    import netCDF4

    limits.VALUES.check(count(variable))
    variable.set_auto_chartostring(False)
    variable.set_auto_mask(False)
    values = np.asarray(variable[...])
    if values.dtype == "S1":
        values = netCDF4.chartostring(np.atleast_1d(values))
    return np.asarray(np.char.strip(values.astype(str)))


def dimensions_of(variable: Variable) -> tuple[str, ...]:
    """Without the one that counts the characters of a text."""
    return tuple(variable.dimensions[:-1] if variable.dtype == "S1" else variable.dimensions)


def times(variable: Variable, index: Any = ..., *, otherwise: str | None = None) -> Times:
    """In UTC, NaT for missing. `otherwise` is the format's own unit, for a variable that names no epoch."""
    epoch, step_us = _epoch_and_step(variable, otherwise)
    with np.errstate(all="ignore"):
        since_us = np.round(numbers(variable, index) * step_us)
        return np.asarray(epoch + np.where(np.abs(since_us) < _LONGEST_US, since_us, np.nan).astype("timedelta64[us]"))


def time_rounding_s(variable: Variable) -> float:
    """How far its times may be from what was meant. Single precision and a distant epoch make that minutes."""
    values = stored(variable).compressed()
    if values.dtype.kind != "f":
        return 0.0
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return float(np.spacing(largest)) / 2 * _epoch_and_step(variable, None)[1] / 1e6


def _epoch_and_step(variable: Variable, otherwise: str | None) -> tuple[np.datetime64, float]:
    """The step is in microseconds."""
    import netCDF4

    unit = attribute(variable, "units") or ""
    unit = unit if " since " in unit or otherwise is None else otherwise
    calendar = (attribute(variable, "calendar") or "standard").lower()
    if calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise BadInput(f"its variable {variable.name} has the calendar '{calendar}', whose dates are not real ones.")
    known_unit = unit.replace("nanoseconds", "microseconds")  # xarray writes them, and the library has none
    try:
        moments = netCDF4.num2date(
            [0, 1], _in_full(known_unit), calendar, only_use_cftime_datetimes=False, only_use_python_datetimes=True
        )
    except (ValueError, TypeError, OverflowError):
        raise BadInput(
            f"its variable {variable.name} has the unit '{unit}', which is not a time since a date."
        ) from None
    epoch, later = np.array(moments, "datetime64[us]")
    step_us = float((later - epoch).astype(float))
    return epoch, step_us if known_unit == unit else step_us / 1000


def _in_full(time_unit: str) -> str:
    """The library drops in silence whatever it cannot parse at the end, such as a lone hour, or CET."""
    if not (match := _TIME_UNIT.fullmatch(" ".join(time_unit.split()))):
        raise ValueError(time_unit)
    of_day = f"{match['hour'] or 0}{match['rest'] or ':00'}"
    return f"{match['step']} since {match['day']} {of_day} {match['offset'] or ''}".strip()
