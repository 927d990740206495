"""Error budgets with their full matrices, as netCDF."""

from pathlib import Path

import pandas as pd
import xarray as xr

from ....errors import ObscalcError
from ....sql.snapshot import Snapshot
from ..common.netcdf import as_cf, write_netcdf

_UNITS = {"temperature": ("K", "K2"), "relative_humidity": ("percent", "percent2")}
_KEYS = ["site", "period", "pressure_hpa"]
_PLAIN_MATRICES = {"kernel": "Mean averaging kernel A", "correlation": "Mean correlation matrix B"}
_COMMENTS = (
    "SELECT column_name, comment FROM duckdb_columns() WHERE table_name = 'error_budgets' AND schema_name = 'main'"
)


def write_budget_file(path: Path, snapshot: Snapshot, budgets: pd.DataFrame, matrices: pd.DataFrame) -> None:
    """From rows of the views `error_budgets` and `budget_matrices`."""
    meanings = {
        name: text.replace(", in the variable's unit", "") for name, text in snapshot.frame(_COMMENTS).to_numpy()
    }
    variables = {}
    for variable, (unit, squared) in _UNITS.items():
        levels = budgets[budgets["variable"] == variable].set_index(_KEYS).select_dtypes(["number", "bool"])
        for name in levels if len(levels) else ():
            units = unit if levels[name].dtype.kind == "f" else "1"
            values = xr.DataArray.from_series(levels[name].astype(float))
            variables[f"{variable}_{name}"] = values.assign_attrs(units=units, long_name=meanings[name])
        own = matrices[matrices["variable"] == variable]
        for matrix in own["matrix"].unique().tolist():
            rows = own[own["matrix"] == matrix]
            values = xr.DataArray.from_series(rows.set_index([*_KEYS, "other_pressure_hpa"])["value"])
            if matrix in _PLAIN_MATRICES:
                variables[f"{variable}_{matrix}"] = values.assign_attrs(units="1", long_name=_PLAIN_MATRICES[matrix])
            else:
                about = meanings.get(f"{matrix}_sd", "The site's series, less its cycles and its noise")
                variables[f"{variable}_{matrix}_covariance"] = values.assign_attrs(units=squared, long_name=about)
    dataset = xr.merge(
        [values.rename(name) for name, values in variables.items()], join="outer", combine_attrs="override"
    )
    dataset = dataset.assign_coords({name: dataset[name].to_numpy().astype(str) for name in ("site", "period")})
    versions = budgets.groupby("site")["version_id"].first()
    dataset["version_id"] = "site", versions[dataset["site"].to_numpy()].to_numpy(str)
    dataset = as_cf(dataset, f"Error budget of {budgets['test'].iloc[0]}", bool(budgets["simulated"].any()))
    try:
        write_netcdf(dataset, path.expanduser())
    except OSError as error:
        raise ObscalcError(f"{path}: it cannot be written ({error.strerror}).") from None
