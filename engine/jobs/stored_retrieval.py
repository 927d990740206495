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
from ..physics import humidity
from ..physics.arrays import Floats
from ..physics.instrument import MOST_CLOUD_WHEN_CLEAR
from ..physics.vertical import LEVEL_COUNT, levels_down_to
from ..retrieval.estimation import Estimate
from ..retrieval.state import STATE_SIZE, Basis, above_ground

_BASIS_SHAPES = {"temperature": LEVEL_COUNT, "log_humidity": LEVEL_COUNT, "unresolved_covariance": STATE_SIZE}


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


def retrieved_rows(version: Version, row: Any, estimate: Estimate, emissivity_from: str, basis: Basis) -> Rows:
    air, solution = estimate.scene.atmosphere, estimate.solution
    levels = above_ground(air.surface_pressure_hpa)
    pressure_hpa = levels_down_to(air.surface_pressure_hpa)[levels]
    temperature_k, specific = air.temperature_k[levels], air.specific_humidity[levels]
    sd = basis.sd_on_levels(estimate.covariance, air.surface_pressure_hpa)
    profile_id = f"{row.time:%Y%m%dT%H%M}-retrieval-{digest([version.id, row.inputs])[:14]}"
    retrieval = failed_rows(version, row, "").retrieval | {
        "profile_id": profile_id,
        "quality": "cloudy" if row.cloud_fraction > MOST_CLOUD_WHEN_CLEAR else estimate.quality,
        "failure": None,
        "iterations": solution.iterations,
        "channel_count": estimate.channel_count,
        "cost": solution.cost,
        "chi_square": solution.chi_square,
        "degrees_of_freedom": np.trace(estimate.averaging_kernel),
        "emissivity_from": emissivity_from,
        "emissivity": estimate.scene.emissivity.value if emissivity_from == "fitted" else None,
        "temperature_sd_k": sd[: len(levels)],
        "log_humidity_sd": sd[len(levels) : -1],
        "skin_temperature_sd_k": sd[-1],
        "prior_temperature_k": estimate.prior.temperature_k[levels],
        "prior_specific_humidity": estimate.prior.specific_humidity[levels],
        "covariance": estimate.covariance[np.triu_indices(len(estimate.covariance))],
        "averaging_kernel": estimate.averaging_kernel.ravel(),
    }
    profile = {
        name: getattr(row, name) for name in ("time", "latitude", "longitude", "fov_id", "land_fraction", "simulated")
    } | {
        "profile_id": profile_id,
        "kind": "retrieval",
        "version_id": version.id,
        "surface_pressure_hpa": air.surface_pressure_hpa,
        "skin_temperature_k": estimate.scene.skin_temperature_k,
        "top_hpa": pressure_hpa[-1],
        "marks": ["fallback surface pressure"] if row.surface_pressure_from == "fallback" else [],
        "pressure_hpa": pressure_hpa,
        "temperature_k": temperature_k,
        "specific_humidity": specific,
        "dewpoint_k": humidity.dewpoint_k(specific, pressure_hpa),
        "relative_humidity_pct": humidity.relative_humidity_pct(specific, temperature_k, pressure_hpa),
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
    return Basis(**{name: arrays_of(stored[name])[0].reshape(rows, -1) for name, rows in _BASIS_SHAPES.items()})


@dataclass(frozen=True)
class StoredRetrieval:
    """Levels run from the surface up. The matrices are for temperature, then ln q, then the skin temperature."""

    pressure_hpa: Floats
    temperature_k: Floats
    specific_humidity: Floats
    prior_temperature_k: Floats
    prior_specific_humidity: Floats
    skin_temperature_k: float
    covariance: Floats
    averaging_kernel: Floats
    quality: str
    simulated: bool


def read_retrieval(archive: ArchiveLike, profile_id: str) -> StoredRetrieval:
    """One retrieved profile with its prior, error covariance and averaging kernel."""
    with Archive(archive).snapshot() as snapshot:
        stored = snapshot.arrow(
            "FROM stored.retrievals JOIN stored.profiles USING (profile_id, version_id, fov_id, simulated) "
            "WHERE profile_id = $id",
            id=profile_id,
        )
        basis = read_basis(snapshot, stored["version_id"][0].as_py()) if len(stored) else None
    if basis is None:
        raise ObscalcError(f"The archive has no retrieved profile '{profile_id}'. The view retrievals lists them.")
    [row] = stored.to_pylist()
    size, surface_hpa = basis.vectors.shape[1], row["surface_pressure_hpa"]
    covariance = np.zeros((size, size))
    covariance[np.triu_indices(size)] = covariance.T[np.triu_indices(size)] = row["covariance"]
    on_levels = ("pressure_hpa", "temperature_k", "specific_humidity", "prior_temperature_k", "prior_specific_humidity")
    return StoredRetrieval(
        **{name: np.array(row[name]) for name in on_levels},
        skin_temperature_k=row["skin_temperature_k"],
        covariance=basis.covariance_on_levels(covariance, surface_hpa),
        averaging_kernel=basis.kernel_on_levels(np.reshape(row["averaging_kernel"], (size, size)), surface_hpa),
        quality=row["quality"],
        simulated=row["simulated"],
    )
