"""`obscalc retrieve`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, get_args

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent, tracked
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.spans import Span
from ...sql.transaction import Transaction
from ..forward.model import shipped_revision
from ..physics.parallel import map_on_cores
from ..retrieval.regression import MOST_MISSING
from ..subspaces.spaces import Projection
from ..tuning.bias import Biases
from .inputs import Observed, observed_batches
from .places import check_choice, check_revisions, margin_days
from .retrievers import Regressor, basis_for, bias_k_of, estimator_for, first_guess, setting_of
from .stored_regression import Trained, read_regression
from .stored_retrieval import Rows, estimated_rows, failed_rows, read_basis, regressed_rows, write_basis, write_rows
from .stored_subspaces import stored_subspaces
from .stored_tuning import ERRORS, Tuning, tuning_to_retrieve_with
from .surroundings import LandEmissivity, inputs_of, land_emissivity, surface_for, with_surroundings
from .train_eof import regression_for

REVISION = 2
METHODS = ("oe", "eof")
SUBJECTS = ("footprints", "nwp", "sonde", "product")  # the last three give the surface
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
    regression: str | None = None,
    first_guess: str | None = None,
    errors: str | None = None,
    bias_correction: bool = True,
    state: str | None = None,
    ozone: bool | None = None,
    limits: bool | None = None,
    subspaces: str | None = None,
    projection: Projection | None = None,
    emissivity: LandEmissivity | None = None,
    progress: Progress = silent,
) -> RetrievalSummary:
    """Retrieve a profile from each spectrum that this recipe has not yet done.

    With `tuning` None or "none" there is no bias correction, and the errors are the instrument's noise. With no
    `regression`, one is trained for the tuning. With `subspaces`, their selected channels are fitted, reconstructed.
    """
    archive = Archive(archive)
    check_choice("method", method, METHODS)
    check_choice("errors", errors, ERRORS)
    check_choice("projection", projection, get_args(Projection))
    of_estimation = {
        "first-guess": first_guess,
        "errors": errors,
        "state": state,
        "ozone": ozone,
        "subspaces": subspaces,
        "emissivity": emissivity,
    }
    if method == "eof" and (given := [flag for flag, value in of_estimation.items() if value is not None]):
        raise ObscalcError(f"--{given[0]} is for optimal estimation, and means nothing to --method eof.")
    if projection and not subspaces:
        raise ObscalcError("--projection needs --subspaces. Make them with: obscalc subspaces")
    choice = archive.settings.retrieval.overridden(first_guess=first_guess, state=state, ozone=ozone, limits=limits)
    if regression and method == "oe" and choice.first_guess != "eof":
        raise ObscalcError("--regression gives the first guess, so it needs --first-guess eof.")
    choice = choice.overridden(ozone=bool(subspaces) if choice.ozone is None else None)
    with archive.write("retrieve", progress) as transaction:
        if not name or transaction.column("SELECT 1 FROM stored.profiles WHERE source = $name LIMIT 1", name=name):
            raise ObscalcError(f"A retrieval needs a name that no ingested source has, and '{name}' will not do.")
        tuned = tuning_to_retrieve_with(transaction, tuning)
        surface = surface_for(tuned.version, archive.settings.surface).overridden(emissivity=emissivity)
        if not transaction.column("SELECT 1 FROM footprints WHERE spectrum_id IS NOT NULL LIMIT 1"):
            raise ObscalcError("The archive has no spectra. Ingest Level 1C data first.")
        space = transaction.require("subspaces", subspaces, "Make them with obscalc subspaces.") if subspaces else None
        trained = None
        if regression:
            trained = _named_regression(transaction, regression, tuned)
        elif method == "eof" or choice.first_guess == "eof":
            trained = regression_for(transaction, tuned, archive.settings.eof, f"for {name}", progress)

        parents = {"tuning": tuned.version, "regression": trained and trained.version, "subspaces": space}
        recipe: dict[str, Any] = {kind: parent and parent.id for kind, parent in parents.items()}
        recipe |= {"method": method, "surface": surface.model_dump(), "model": shipped_revision()}
        recipe |= {"bias_correction": bias_correction and bool(tuned.version), "limits": choice.limits}
        if method == "oe":
            recipe |= choice.model_dump() | {"errors": errors or tuned.own_errors}
            recipe["projection"] = (projection or "model") if space else None
            if space and recipe["errors"] == "full":
                recipe["errors"] = "components"  # only they cover whole bands
        version = Version("retrieval", REVISION, recipe, tuple(parent.id for parent in parents.values() if parent))
        new = update_retrieval(transaction, version, progress, only_new=False)
        transaction.name(version, name)
        summary = _summarise(transaction, name, version, new)
        good = summary.quality.get("good", 0)
        transaction.report(
            good,
            sum(summary.quality.values()) - good,
            new=new,
            quality=summary.quality,
            failures=summary.failures,
        )
    return summary


def _named_regression(transaction: Transaction, name: str, tuning: Tuning) -> Trained:
    version = transaction.require("regression", name, "Make one with obscalc train-eof.")
    if version.parents != ((tuning.version.id,) if tuning.version else ()):
        raise ObscalcError(f"The regression '{name}' was trained for another tuning. Run obscalc train-eof again.")
    return read_regression(transaction, version)


def update_retrieval(transaction: Transaction, version: Version, progress: Progress, *, only_new: bool) -> int:
    """Gives how many scenes it had to do."""
    check_revisions(version, REVISION)
    (method, simulated), new = _method(transaction, version), 0
    surface = settings.Surface(**version.settings["surface"])
    for span in transaction.spans(version, SUBJECTS, margin_days(surface.model_dump()), only_new=only_new):
        own = f"FROM footprints WHERE spectrum_id IS NOT NULL AND {span.condition('fov_id')} ORDER BY fov_id"
        scenes = with_surroundings(transaction, transaction.frame(own), surface).assign(inputs=inputs_of)
        scenes = _not_yet_done(transaction, version, span, scenes)
        _retrieve_all(transaction, version, scenes.assign(simulated=scenes["simulated"] | simulated), method, progress)
        new += len(scenes)
    return new


def _not_yet_done(transaction: Transaction, version: Version, span: Span, scenes: pd.DataFrame) -> pd.DataFrame:
    """Those with no result, and those whose spectrum or surface has changed since theirs, which is taken out."""
    done = transaction.frame(
        "SELECT version_id, inputs, profile_id FROM stored.retrievals "
        f"WHERE version_id = $id AND {span.condition('fov_id')}",
        id=version.id,
    )
    outdated = done[~done["inputs"].isin(scenes["inputs"])]
    transaction.remove("retrievals", outdated[["version_id", "inputs"]])
    transaction.remove("profiles", outdated[["profile_id"]].dropna())
    return scenes[~scenes["inputs"].isin(done["inputs"])]


def _method(transaction: Transaction, version: Version) -> tuple[Callable[[Observed], Rows], bool]:
    """With whether any parent is from simulated data."""
    recipe = version.settings
    tuning, through = tuning_to_retrieve_with(transaction, recipe["tuning"]), None
    trained = recipe["regression"] and read_regression(
        transaction, transaction.require("regression", recipe["regression"], "")
    )
    simulated = tuning.simulated
    if recipe["subspaces"]:
        spaces, from_simulated = stored_subspaces(
            transaction, transaction.require("subspaces", recipe["subspaces"], "")
        )
        through, simulated = spaces.filter(recipe["projection"]), simulated or from_simulated
    biases = tuning.biases if recipe["bias_correction"] else Biases.none()
    regressor = Regressor(trained, tuning) if trained else None
    on_land = land_emissivity(settings.Surface(**recipe["surface"]))

    def by_regression(observed: Observed) -> Rows:
        assert regressor is not None
        bias_k, setting = bias_k_of(biases, observed.row), setting_of(observed, None)
        if (regressed := regressor.regress(observed.radiance, bias_k, setting.climatology, setting.zenith_deg)) is None:
            raise ArithmeticError(f"it lacks over {MOST_MISSING:.0%} of the regression's channels")
        return regressed_rows(version, observed.row, regressed, setting.climatology, regressor.trained)

    if recipe["method"] == "eof":
        return by_regression, simulated
    choice = settings.Retrieval(**{name: recipe[name] for name in settings.Retrieval.model_fields})
    if (stored_basis := read_basis(transaction, version.id)) is None:
        write_basis(transaction, version, stored_basis := basis_for(tuning, choice))
    basis, estimator = stored_basis, estimator_for(tuning, recipe["errors"], stored_basis, choice.limits, through)

    def by_estimation(observed: Observed) -> Rows:
        bias_k, setting = bias_k_of(biases, observed.row), setting_of(observed, on_land)
        observation = estimator.measurement.observe(observed.radiance, bias_k)
        estimate = estimator.estimate(observation, setting, first_guess(regressor, observed.radiance, bias_k, setting))
        return estimated_rows(version, observed.row, estimate, setting.surface.origin, basis)

    return by_estimation, simulated


def _retrieve_all(
    transaction: Transaction,
    version: Version,
    scenes: pd.DataFrame,
    method: Callable[[Observed], Rows],
    progress: Progress,
) -> None:
    def retrieve_one(observed: Observed) -> Rows:
        try:
            with np.errstate(all="ignore"):  # a wild spectrum shows in its cost
                return method(observed)
        except (ArithmeticError, ValueError) as error:  # a singular matrix is a ValueError too
            return failed_rows(version, observed.row, str(error))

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
