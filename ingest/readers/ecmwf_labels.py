"""What a netCDF file says of its model fields: which variable each is, and which product it belongs to."""

import re
from dataclasses import replace

import pandas as pd

from ...errors import BadInput
from ..gridded.products import MONTHLY_STREAMS, OPERATIONAL, Product
from ..records import ReadOptions
from . import netcdf

UNLABELLED = 2  # the highest `like_a_mean`
MAY_BE_A_MEAN = (
    "it has only the first day of a month, and does not say whether it holds monthly means. It was taken as that day, "
    "and gives way to any other file that has it."
)
# ECMWF's short name, then its long names, and CDO's for the code in table 128. NCAR writes the first in capitals.
_NAMES = (
    ("t", "temperature", "air_temperature", "var130"),
    ("q", "specific_humidity", "var133"),
    ("r", "relative_humidity", "var157"),
    ("o3", "ozone_mass_mixing_ratio", "var203"),
    ("lnsp", "logarithm_of_surface_pressure", "var152"),
    ("sp", "surface_pressure", "surface_air_pressure", "var134"),
    ("skt", "skin_temperature", "var235"),
    ("lsm", "land_sea_mask", "var172"),
)
_MEANINGS = {name: names[0] for names in _NAMES for name in names}
_STREAM_IN_HISTORY = re.compile(r"""stream["']?\s*[:=]\s*\[?["']?(\w{4})\b""")  # the Climate Data Store's filter
_MONTHLY_IN_NAME = re.compile(rf"[._]({'|'.join(MONTHLY_STREAMS)})[._]")  # as in NCAR's e5.moda.an.pl
_METHOD_OVER_TIME = re.compile(r"\b(?:valid_time|time):\s*(?:\w+:\s*)*(\w+)")  # in CF's cell_methods
# The Climate Data Store's daily statistics keep the label `instant`, and so do CDO's and NCO's means.
_STATISTIC_IN_HISTORY = re.compile(
    r"\b((?:daily|monthly)_reduce|ncra)\b"
    r"|\bcdo\b.*?\s-?((?:tim|timsel|run|day|mon|seas|year|y(?:hour|day|mon|seas)|dhour)(?:mean|avg|min|max|sum|std1?))[\s,]"
)
_OF_ECMWF = re.compile(r"ecmw?f|european cent|\bera[-_ ]?5|grib_to_netcdf", re.IGNORECASE)
_NAMES_A_PRODUCER = ("source", "title", "institution")


def meaning_of(name: str) -> str | None:
    """ECMWF's short name for a variable that obscalc needs."""
    return _MEANINGS.get(re.sub("[ -]", "_", name.lower()))


def needed_variables(file: netcdf.Dataset) -> list[str]:
    """One for each meaning: that with the short name, if there are several."""
    by_meaning: dict[str, str] = {}
    for name in sorted(file.variables, key=lambda name: name != meaning_of(name)):
        meaning = meaning_of(name)
        is_of_another_table = name.startswith("var") and netcdf.attribute(file[name], "table") not in (None, "128")
        if meaning and not is_of_another_table and name not in file.dimensions:
            by_meaning.setdefault(meaning, name)
    return list(by_meaning.values())


def labelled(file: netcdf.Dataset, fields: pd.DataFrame, options: ReadOptions, *, of_ensemble: bool) -> pd.DataFrame:
    """With the columns model, base_model, preliminary and like_a_mean in the place of expver."""
    is_forecast = bool((fields["lead_hours"] > 0).any())
    products = {name: _product(file, file[name], options) for name in fields["netcdf_variable"].unique()}
    for name, product in products.items():
        try:
            product.check()
        except BadInput as error:
            raise BadInput(f"its variable {name}: {error}.") from None
    times = fields["time"][fields["variable"] != "lsm"]
    if not options.model:
        _check_that_it_may_be_era5(file, fields, times)
    says_instant = any(product.over_time or product.stream for product in products.values())
    like_a_mean = _like_a_mean(times, says_instant)
    parts = []
    for (name, expver), own in fields.groupby(["netcdf_variable", "expver"], sort=False):
        product = products[name]
        product = replace(product, expver=_four_digits(str(expver)) or product.expver)
        if product.stream is None and (of_ensemble or product.mars_type in ("cf", "em")):
            product = replace(product, stream="enfo" if is_forecast or product.mars_type == "cf" else "enda")
        # Analyses in netCDF come from the Climate Data Store, whose files do not say that they are ERA5.
        model = product.model(options.model, OPERATIONAL if is_forecast else "era5")
        parts.append(own.assign(model=product.name(model), base_model=model, preliminary=product.is_preliminary))
    return pd.concat(parts).sort_index().drop(columns="expver").assign(like_a_mean=like_a_mean)


def _product(file: netcdf.Dataset, variable: netcdf.Variable, options: ReadOptions) -> Product:
    def said(*keys: str) -> str | None:
        names = [f"GRIB_{key}" for key in keys]
        return netcdf.attribute(variable, *names) or netcdf.attribute(file, *names)

    history = netcdf.attribute(file, "history") or ""
    found_stream = _STREAM_IN_HISTORY.search(history) or _MONTHLY_IN_NAME.search(options.file_name)
    return Product(
        centre=said("centre") or "ecmf",
        mars_class=said("marsClass", "class"),
        stream=said("marsStream", "stream") or (found_stream[1] if found_stream else None),
        mars_type=said("dataType", "marsType"),
        expver=_four_digits(said("experimentVersionNumber", "expver") or ""),
        over_time=_over_time(variable, history, said("stepType")),
    )


def _over_time(variable: netcdf.Variable, history: str, step_type: str | None) -> str | None:
    """A mean that was taken later leaves GRIB's `step_type` as it was."""
    in_cell_methods = _METHOD_OVER_TIME.search(netcdf.attribute(variable, "cell_methods") or "")
    method = in_cell_methods[1] if in_cell_methods else None
    if method not in (None, "point"):
        return method
    in_history = _STATISTIC_IN_HISTORY.search(history)
    if in_history:
        return in_history[1] or in_history[2]
    return step_type or method


def _four_digits(expver: str) -> str | None:
    """From 5, 5.0 or 0005. A join leaves it empty where a file had none."""
    return None if expver.lower() in ("", "nan") else expver.removesuffix(".0").zfill(4)


def _check_that_it_may_be_era5(file: netcdf.Dataset, fields: pd.DataFrame, times: "pd.Series[pd.Timestamp]") -> None:
    """Other producers use names such as T too, and the old Climate Data Store marked monthly means by time alone."""
    said = {name.lower(): netcdf.attribute(file, name) or "" for name in file.ncattrs()}
    producers = [said[name] for name in _NAMES_A_PRODUCER if said.get(name)]
    is_renamed = (fields["netcdf_variable"] != fields["variable"]).all()
    if is_renamed and producers and not _OF_ECMWF.search(" ".join(said.values())):
        raise BadInput(
            f"it calls itself '{producers[0][:80]}', and does not mention ECMWF. Name its model with --model."
        )
    if (times.dt.day == 1).all() and times.dt.floor("D").nunique() > 1:
        raise BadInput(
            "all its times are on the first of a month, as those of monthly means are. If it holds none, give --model."
        )


def _like_a_mean(times: "pd.Series[pd.Timestamp]", says_instant: bool) -> int:
    """xarray stamps a daily or monthly mean with midnight, and keeps the label `instant`."""
    if times.empty:
        return 0
    if (times.dt.day == 1).all() and not says_instant:
        return UNLABELLED
    return int((times == times.dt.floor("D")).all())
