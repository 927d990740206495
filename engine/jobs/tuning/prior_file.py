"""A user's own prior, from netCDF."""

import math
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag

from ....errors import ObscalcError
from ...forward.ancillary import shipped_ancillary
from ...physics.arrays import Floats
from ...physics.gases import gases_at
from ...physics.vertical import STANDARD_SURFACE_HPA
from ...retrieval.state import Prior, climatological_covariance
from ...tuning.prior import prior_on_levels

MOST_LEVELS = 2_000
MOST_VALUES = 100_000_000
_POSSIBLE = {"pressure_hpa": (1e-5, 1150), "temperature_k": (100, 400), "specific_humidity": (1e-12, 0.06)}
_BLOCKS = ("temperature_covariance", "log_humidity_covariance")
_CROSS = "temperature_log_humidity_covariance"


def read_prior(path: Path) -> Prior:
    from ..common.netcdf import opened  # here, so that no other command waits for the netCDF libraries

    try:
        with opened(path) as file:
            wanted = [name for name in (*_POSSIBLE, *_BLOCKS, _CROSS) if name in file.variables]
            for name in wanted:
                if math.prod(file[name].shape) > (MOST_LEVELS if name == "pressure_hpa" else MOST_VALUES):
                    raise ValueError(f"{name} is past the limit of {MOST_LEVELS:,} levels or {MOST_VALUES:,} values.")
            given = {name: np.ma.filled(file[name][...].astype(float), np.nan) for name in wanted}
        mean, covariance = _mean_and_covariance(given)
    except OSError as error:
        raise ObscalcError(
            f"{path}: {error.strerror}. A prior is local, references, climatology, or a netCDF file."
        ) from None
    except RuntimeError as error:
        raise ObscalcError(f"{path}: it is cut short or damaged ({error}).") from None
    except ValueError as error:
        raise ObscalcError(f"{path}: {error}") from None
    ancillary = shipped_ancillary()
    climatology = Prior(climatological_covariance(ancillary))
    globe = ancillary.atmosphere(None, STANDARD_SURFACE_HPA, gases_at(np.datetime64("2020")))
    return prior_on_levels(
        given["pressure_hpa"], mean, covariance, Prior(climatology.covariance, climatology.mean_at(globe))
    )


def _mean_and_covariance(given: dict[str, Floats]) -> tuple[Floats, Floats]:
    for name, (lowest, highest) in _POSSIBLE.items():
        if name not in given:
            raise ValueError(f"it has no variable {name}.")
        if not ((given[name] >= lowest) & (given[name] <= highest)).all():
            raise ValueError(f"{name} has values that are missing, or outside {lowest:g} to {highest:g}.")
    pressure_hpa = given["pressure_hpa"]
    temperature_k = given["temperature_k"]
    specific = given["specific_humidity"]
    count = len(np.unique(pressure_hpa))
    if pressure_hpa.shape != (count,) or temperature_k.shape != specific.shape or specific.shape[-1:] != (count,):
        raise ValueError("the levels must be different pressures, and the last dimension of the profiles.")
    states = np.concatenate([temperature_k, np.log(specific)], axis=-1).reshape(-1, 2 * count)
    if len(states) > 1:
        return states.mean(axis=0), np.cov(states.T)
    for name in (*_BLOCKS, *given.keys() & {_CROSS}):
        if name not in given or given[name].shape != (count, count) or np.isnan(given[name]).any():
            raise ValueError(f"beside one mean profile it needs {name}, with all its {count} by {count} values.")
    covariance = block_diag(*(given[name] for name in _BLOCKS))
    covariance[:count, count:] = given.get(_CROSS, 0)
    covariance[count:, :count] = covariance[:count, count:].T
    variances, axes = np.linalg.eigh(covariance)
    if not np.allclose(covariance, covariance.T, atol=1e-5 * variances[-1]) or variances[0] < -1e-5 * variances[-1]:
        raise ValueError("its covariance is not symmetric, or has negative eigenvalues.")
    return states[0], axes * np.maximum(variances, 0) @ axes.T
