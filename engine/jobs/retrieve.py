"""`obscalc retrieve`."""

from collections import Counter
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.transaction import Transaction
from ..forward.ancillary import shipped_ancillary
from ..forward.model import shipped_model, shipped_revision
from ..forward.surface import choose_surface
from ..physics.instrument import warmest_window_k
from ..physics.parallel import map_on_cores
from ..retrieval.estimation import Estimator
from ..retrieval.state import Basis
from .inputs import Observed, observed_batches
from .stored_retrieval import Rows, failed_rows, read_basis, retrieved_rows, write_basis, write_rows
from .stored_tuning import UNTUNED, Tuning, read_tuning, untuned
from .surroundings import LandEmissivity, climatology_at, inputs_of, land_emissivity, with_surroundings

REVISION = 1
METHODS = ("oe",)
_ROWS_IN_A_FILE = 2000


@dataclass(frozen=True)
class RetrievalSummary:
    name: str
    version: Version
    new: int  # scenes that this run had to do
    quality: dict[str, int]  # of all the version's scenes
    failures: dict[str, int]
    fallback_surfaces: int
    other_names: list[str]
    simulated: bool


def retrieve(
    archive: ArchiveLike,
    tuning: str | None,
    name: str,
    *,
    method: str = "oe",
    emissivity: LandEmissivity | None = None,
    progress: Progress = silent,
) -> RetrievalSummary:
    """Retrieve a profile from each spectrum that this recipe has not yet done.

    With `tuning` None or "none" there is no bias correction, and the errors are the instrument's noise.
    """
    archive = Archive(archive)
    if method not in METHODS:
        raise ObscalcError(f"The method must be one of {', '.join(METHODS)}, not '{method}'.")
    with archive.write("retrieve", progress) as transaction:
        if not name or transaction.column("SELECT 1 FROM stored.profiles WHERE source = $name LIMIT 1", name=name):
            raise ObscalcError(f"A retrieval needs a name that no ingested source has, and '{name}' will not do.")
        parent, surface = None, archive.settings.surface
        if tuning is not None and tuning.lower() != UNTUNED:
            parent = transaction.require("tuning", tuning, "Make one with obscalc tune, or give --tuning none.")
            if own_model := parent.settings["own_model"]:
                raise ObscalcError(
                    f"'{tuning}' holds the bias of the model '{own_model}', and retrievals use obscalc's. "
                    "Tune without --model."
                )
            # A bias holds for the emissivity that it was fitted with.
            surface = settings.Surface(
                **surface.model_dump() | {"emissivity": parent.settings["surface"]["emissivity"]}
            )
        surface = surface.overridden(emissivity=emissivity)
        recipe = {"method": method, "surface": surface.model_dump(), "model": shipped_revision()}
        version = Version("retrieval", REVISION, recipe, (parent.id,) if parent else ())
        if parent and parent.settings["model"] != recipe["model"]:
            raise ObscalcError(f"The tuning '{tuning}' was fitted to another forward model. Run obscalc tune again.")

        parameters = read_tuning(transaction, parent) if parent else untuned()
        scenes = _scenes_to_do(transaction, version, surface)
        scenes["simulated"] |= parameters.simulated
        _retrieve_all(transaction, version, scenes, parameters, surface, progress)
        transaction.name(version, name)
        summary = _summarise(transaction, name, version, len(scenes))
        good = summary.quality.get("good", 0)
        transaction.report(
            good,
            sum(summary.quality.values()) - good,
            new=len(scenes),
            quality=summary.quality,
            failures=summary.failures,
        )
    return summary


def _scenes_to_do(transaction: Transaction, version: Version, surface: settings.Surface) -> pd.DataFrame:
    """Those with no result, and those whose spectrum or surface has changed since theirs, which is taken out."""
    footprints = transaction.frame("FROM footprints WHERE spectrum_id IS NOT NULL ORDER BY fov_id")
    if footprints.empty:
        raise ObscalcError("The archive has no spectra. Ingest Level 1C data first.")
    scenes = with_surroundings(transaction, footprints, surface)
    scenes["inputs"] = inputs_of(scenes)
    done = transaction.frame(
        "SELECT version_id, inputs, profile_id FROM stored.retrievals WHERE version_id = $id", id=version.id
    )
    outdated = done[~done["inputs"].isin(scenes["inputs"])]
    transaction.remove("retrievals", outdated[["version_id", "inputs"]])
    transaction.remove("profiles", outdated[["profile_id"]].dropna())
    return scenes[~scenes["inputs"].isin(done["inputs"])]


def _retrieve_all(
    transaction: Transaction,
    version: Version,
    scenes: pd.DataFrame,
    tuning: Tuning,
    surface: settings.Surface,
    progress: Progress,
) -> None:
    if (stored_basis := read_basis(transaction, version.id)) is None:
        write_basis(transaction, version, stored_basis := Basis.of(tuning.prior.covariance))
    basis, on_land = stored_basis, land_emissivity(surface)
    estimators = {
        platform: Estimator(shipped_model(), errors, tuning.prior, basis)
        for platform in set(scenes["platform"])
        if (errors := tuning.by_platform.get(platform, tuning.otherwise))
    }

    def retrieve_one(observed: Observed) -> Rows:
        row = observed.row
        if row.platform not in estimators:
            return failed_rows(version, row, f"the tuning has no usable channels for {row.platform}")
        if np.isnan(row.satellite_zenith_deg):
            return failed_rows(version, row, "no viewing angle")
        try:
            ground = choose_surface(
                row.land_fraction,
                warmest_window_k(observed.radiance),
                row.satellite_zenith_deg,
                on_land,
                shipped_ancillary(),
            )
            with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
                estimate = estimators[row.platform].estimate(
                    observed.radiance, climatology_at(row), ground, row.satellite_zenith_deg
                )
        except (ArithmeticError, ValueError) as error:  # a singular matrix is a ValueError too
            return failed_rows(version, row, str(error))
        return retrieved_rows(version, row, estimate, ground.origin, basis)

    batch: list[Rows] = []
    results = map_on_cores(retrieve_one, chain.from_iterable(observed_batches(transaction, scenes)))
    for rows in tracked(results, "Retrieving", len(scenes), progress):
        batch.append(rows)
        if len(batch) == _ROWS_IN_A_FILE:
            write_rows(transaction, batch)
            batch = []
    write_rows(transaction, batch)


def _summarise(transaction: Transaction, name: str, version: Version, new: int) -> RetrievalSummary:
    done = transaction.frame(
        "SELECT quality, failure, surface_pressure_from, simulated FROM stored.retrievals WHERE version_id = $id",
        id=version.id,
    )
    quality, failures = (dict(Counter(done[column].dropna()).most_common()) for column in ("quality", "failure"))
    fallbacks = int((done["surface_pressure_from"] == "fallback").sum())
    others = transaction.column(
        "SELECT name FROM catalogue.names WHERE version_id = $id AND name <> $name", id=version.id, name=name
    )
    return RetrievalSummary(name, version, new, quality, failures, fallbacks, others, bool(done["simulated"].any()))
