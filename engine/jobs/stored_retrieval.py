"""Retrievals into the archive, and out again with their matrices on levels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...sql import Archive, ArchiveLike, Version
from ...sql.columns import arrays_of, list_column
from ...sql.snapshot import Snapshot
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..forward.scene import Atmosphere
from ..physics import humidity
from ..physics.arrays import Floats
from ..physics.instrument import MOST_CLOUD_WHEN_CLEAR
from ..physics.vertical import LEVEL_COUNT, levels_down_to
from ..retrieval.basis import Basis, reported
from ..retrieval.estimation import Estimate
from ..retrieval.limits import within_limits
from ..retrieval.state import STATE_SIZE, above_ground, air_and_skin
from .retrievers import POOR_FIT_UNTUNED, Regressed
from .stored_regression import Trained, read_regression

_BASIS_SHAPES: dict[str, tuple[int, ...]] = dict.fromkeys(
    ("temperature", "log_humidity", "log_ozone"), (LEVEL_COUNT, -1)
)
_BASIS_SHAPES |= {"weights": (STATE_SIZE,), "unresolved_covariance": (STATE_SIZE, STATE_SIZE)}
_PROFILES = ("temperature_k", "specific_humidity", "ozone_ppmv")


@dataclass(frozen=True)
class Rows:
    """One scene's rows of the tables `retrievals` and `profiles`."""

    retrieval: dict[str, Any]
    profile: dict[str, Any] | None = None


def failed_rows(version: Version, row: Any, failure: str) -> Rows:
    names = ("fov_id", "spectrum_id", "inputs", "surface_pressure_from", "surface_profile_id", "simulated")
    return Rows(
        {name: getattr(row, name) for name in names}
        | {"version_id": version.id, "quality": "failed", "failure": failure}
    )


def estimated_rows(version: Version, row: Any, estimate: Estimate, emissivity_from: str, basis: Basis) -> Rows:
    air, solution = estimate.scene.atmosphere, estimate.solution
    levels, freedom = above_ground(air.surface_pressure_hpa), basis.by_variable(np.diag(estimate.averaging_kernel))
    covariance = basis.covariance_on_levels(estimate.covariance, air.surface_pressure_hpa)
    rows = _rows(version, row, air, estimate.scene.skin_temperature_k, estimate.quality, covariance)
    rows.retrieval.update(
        iterations=solution.iterations,
        started_from=estimate.started_from,
        channel_count=estimate.channel_count,
        cost=solution.cost,
        chi_square=solution.chi_square,
        degrees_of_freedom=sum(freedom),
        temperature_freedom=freedom[0],
        humidity_freedom=freedom[1],
        ozone_freedom=freedom[3] if basis.has_ozone else None,
        information_bits=estimate.information_bits,
        emissivity_from=emissivity_from,
        emissivity=estimate.scene.emissivity.value if emissivity_from == "fitted" else None,
        prior_skin_temperature_k=estimate.prior_skin_k,
        prior_temperature_k=estimate.prior.temperature_k[levels],
        prior_specific_humidity=estimate.prior.specific_humidity[levels],
        prior_ozone_ppmv=estimate.prior.ozone_ppmv[levels] if basis.has_ozone else None,
        covariance=estimate.covariance[np.triu_indices(len(estimate.covariance))],
        averaging_kernel=estimate.averaging_kernel.ravel(),
    )
    return rows


def regressed_rows(version: Version, row: Any, regressed: Regressed, climatology: Atmosphere, trained: Trained) -> Rows:
    air, skin_k = air_and_skin(regressed.state, climatology)
    quality = "poor_fit" if regressed.misfit > POOR_FIT_UNTUNED else "good"
    covariance = _of_regression(trained, air.surface_pressure_hpa)
    rows = _rows(version, row, within_limits(air) if version.settings["limits"] else air, skin_k, quality, covariance)
    rows.retrieval.update(channel_count=regressed.channel_count, chi_square=regressed.misfit)
    return rows


def _of_regression(trained: Trained, surface_pressure_hpa: float) -> Floats:
    elements = reported(surface_pressure_hpa, ozone=True)
    return np.asarray(trained.error_covariance[np.ix_(elements, elements)])


def _rows(version: Version, row: Any, air: Atmosphere, skin_k: float, quality: str, covariance: Floats) -> Rows:
    levels = above_ground(air.surface_pressure_hpa)
    pressure_hpa = levels_down_to(air.surface_pressure_hpa)[levels]
    temperature_k, specific = air.temperature_k[levels], air.specific_humidity[levels]
    temperature_sd, humidity_sd, [skin_sd], ozone_sd = np.split(
        np.sqrt(np.diag(covariance)), np.cumsum([len(levels), len(levels), 1])
    )
    relative_pct, per_k = (
        humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa),
        humidity.log_saturation_per_k(temperature_k),
    )
    together = np.diagonal(covariance, len(levels))[: len(levels)]
    log_relative_variance = humidity_sd**2 + (per_k * temperature_sd) ** 2 - 2 * per_k * together
    profile_id = f"{row.time:%Y%m%dT%H%M}-retrieval-{digest([version.id, row.inputs])[:14]}"
    retrieval = failed_rows(version, row, "").retrieval | {
        "profile_id": profile_id,
        "quality": "cloudy" if row.cloud_fraction > MOST_CLOUD_WHEN_CLEAR else quality,
        "failure": None,
        "temperature_sd_k": temperature_sd,
        "log_humidity_sd": humidity_sd,
        "log_ozone_sd": ozone_sd if len(ozone_sd) else None,
        "skin_temperature_sd_k": skin_sd,
    }
    profile = {
        name: getattr(row, name) for name in ("time", "latitude", "longitude", "fov_id", "land_fraction", "simulated")
    } | {
        "profile_id": profile_id,
        "kind": "retrieval",
        "version_id": version.id,
        "surface_pressure_hpa": air.surface_pressure_hpa,
        "skin_temperature_k": skin_k,
        "top_hpa": pressure_hpa[-1],
        "marks": ["fallback surface pressure"] if row.surface_pressure_from == "fallback" else [],
        "pressure_hpa": pressure_hpa,
        "temperature_k": temperature_k,
        "specific_humidity": specific,
        "ozone_ppmv": air.ozone_ppmv[levels] if len(ozone_sd) else None,
        "dewpoint_k": humidity.dewpoint_k(specific, pressure_hpa),
        "relative_humidity_pct": relative_pct,
        "temperature_uncertainty_k": temperature_sd,
        "relative_humidity_uncertainty_pct": relative_pct * np.sqrt(log_relative_variance),
    }
    return Rows(retrieval, profile)


def write_rows(transaction: Transaction, batch: Sequence[Rows]) -> None:
    transaction.append("retrievals", pd.DataFrame([rows.retrieval for rows in batch], dtype=object))
    transaction.append("profiles", pd.DataFrame([rows.profile for rows in batch if rows.profile], dtype=object))


def write_basis(transaction: Transaction, version: Version, basis: Basis) -> None:
    arrays = {name: list_column([getattr(basis, name).ravel()]) for name in _BASIS_SHAPES}
    transaction.append("retrieval_bases", arrays | {"version_id": version.id})


def read_basis(snapshot: Snapshot, version_id: str) -> Basis | None:
    stored = snapshot.arrow("FROM stored.retrieval_bases WHERE version_id = $id", id=version_id)
    if not len(stored):
        return None
    return Basis(**{name: arrays_of(stored[name])[0].reshape(shape) for name, shape in _BASIS_SHAPES.items()})


@dataclass(frozen=True)
class StoredRetrieval:
    """Levels run from the surface up. The matrices are for temperature, ln q, the skin, and ln ozone if it is there.

    A regression has no prior and no kernel, and its covariance is that of all its checking scenes.
    """

    pressure_hpa: Floats
    temperature_k: Floats
    specific_humidity: Floats
    ozone_ppmv: Floats | None
    prior_temperature_k: Floats | None
    prior_specific_humidity: Floats | None
    prior_ozone_ppmv: Floats | None
    skin_temperature_k: float
    covariance: Floats
    averaging_kernel: Floats | None
    quality: str
    simulated: bool


def read_retrieval(archive: ArchiveLike, profile_id: str) -> StoredRetrieval:
    """One retrieved profile with its prior, error covariance and averaging kernel."""
    with Archive(archive).snapshot() as snapshot:
        stored = snapshot.arrow(
            "SELECT * EXCLUDE (p.quality), r.quality FROM stored.retrievals r "
            "JOIN stored.profiles p USING (profile_id, version_id, fov_id, simulated) WHERE profile_id = $id",
            id=profile_id,
        )
        if not len(stored):
            raise ObscalcError(f"The archive has no retrieved profile '{profile_id}'. The view retrievals lists them.")
        [row] = stored.to_pylist()
        surface_hpa, kernel = row["surface_pressure_hpa"], None
        if basis := read_basis(snapshot, row["version_id"]):
            size = basis.vectors.shape[1]
            in_basis = np.zeros((size, size))
            in_basis[np.triu_indices(size)] = in_basis.T[np.triu_indices(size)] = row["covariance"]
            covariance = basis.covariance_on_levels(in_basis, surface_hpa)
            kernel = basis.kernel_on_levels(np.reshape(row["averaging_kernel"], (size, size)), surface_hpa)
        else:
            regression = snapshot.require("retrieval", row["version_id"], "").settings["regression"]
            covariance = _of_regression(
                read_regression(snapshot, snapshot.require("regression", regression, "")), surface_hpa
            )
    on_levels: dict[str, Any] = {
        name: None if row[name] is None else np.array(row[name])
        for name in ("pressure_hpa", *(f"{stage}{name}" for stage in ("", "prior_") for name in _PROFILES))
    }
    return StoredRetrieval(
        **on_levels,
        skin_temperature_k=row["skin_temperature_k"],
        covariance=covariance,
        averaging_kernel=kernel,
        quality=row["quality"],
        simulated=row["simulated"],
    )
