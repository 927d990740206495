"""`obscalc retrieve`."""

from dataclasses import dataclass
from typing import get_args

import pandas as pd

from ....errors import ObscalcError
from ....progress import Progress, silent
from ....sql import Archive, ArchiveLike, Version
from ....sql.writing.dispatch import parts_of_rows, pieces_of
from ....sql.writing.transaction import Transaction
from ...forward.model import shipped_revision
from ...subspaces.spaces import Projection
from ..common.checks import check_choice
from ..common.ranges import footprint_ranges, margin_days
from ..common.surface_and_background import SCENE_SUBJECTS, LandEmissivity, inputs_of, with_surface_and_background
from ..regression.job import regression_for
from ..regression.recipe import RegressionRecipe
from ..regression.store import Trained, read_regression
from ..subspaces.store import is_of_simulated_spectra
from ..tuning.store import ERRORS, Tuning, surface_for, tuning_to_retrieve_with
from .recipe import RetrievalRecipe
from .set_up import basis_for
from .store import read_basis, write_basis
from .worker import RetrievalWorker

METHODS = ("oe", "eof")
_SECONDS_A_SCENE = {"oe": 0.012, "eof": 0.0008}
_COUNTS = """
SELECT quality, failure, surface_pressure_from, simulated, count(*) AS n FROM stored.retrievals
WHERE version_id = $id GROUP BY ALL
"""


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
    workers: int | None = None,
    scheduler: str | None = None,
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
    given = [flag for flag, value in of_estimation.items() if value is not None]
    if method == "eof" and given:
        raise ObscalcError(f"--{given[0]} is for optimal estimation, and means nothing to --method eof.")
    if projection and not subspaces:
        raise ObscalcError("--projection needs --subspaces. Make them with: obscalc subspaces")
    choice = archive.settings.retrieval.overridden(first_guess=first_guess, state=state, ozone=ozone, limits=limits)
    if regression and method == "oe" and choice.first_guess != "eof":
        raise ObscalcError("--regression gives the first guess, so it needs --first-guess eof.")
    choice = choice.overridden(ozone=bool(subspaces) if choice.ozone is None else None)
    with archive.write("retrieve", progress, workers=workers, scheduler=scheduler) as transaction:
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

        errors = errors or tuned.own_errors
        if space and errors == "full":
            errors = "components"  # only they cover whole bands
        recipe = RetrievalRecipe(
            **choice.model_dump(),
            method=method,
            tuning=tuned.version.id if tuned.version else None,
            regression=trained.version.id if trained else None,
            subspaces=space.id if space else None,
            bias_correction=bias_correction and tuned.version is not None,
            errors=errors,
            projection=(projection or "model") if space else None,
            surface=surface,
            model=shipped_revision(),
        )
        version = recipe.version()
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
    if RegressionRecipe.of(version).tuning != (tuning.version.id if tuning.version else None):
        raise ObscalcError(f"The regression '{name}' was trained for another tuning. Run obscalc train-eof again.")
    return read_regression(transaction, version)


def update_retrieval(transaction: Transaction, version: Version, progress: Progress, *, only_new: bool) -> int:
    """Gives how many scenes it had to do."""
    recipe = RetrievalRecipe.to_continue(version)
    tuning = tuning_to_retrieve_with(transaction, recipe.tuning)
    simulated = tuning.simulated or is_of_simulated_spectra(transaction, recipe.subspaces or "")
    if recipe.method == "oe" and read_basis(transaction, version.id) is None:
        write_basis(transaction, version, basis_for(tuning, recipe))
    margin = margin_days(recipe.surface.window_min)
    new = 0
    for span in transaction.spans_to_do(version, SCENE_SUBJECTS, margin, only_new=only_new):
        with transaction.narrowed_to(span, margin):
            for within in footprint_ranges(transaction, span):
                new += _retrieve_range(transaction, version, within, simulated, progress)
    transaction.mark_up_to_date(version)
    return new


def _retrieve_range(
    transaction: Transaction, version: Version, within: str, simulated: bool, progress: Progress
) -> int:
    """`within` is a condition on fov_id. Gives how many scenes it had to do."""
    recipe = RetrievalRecipe.of(version)
    footprints = transaction.frame(f"FROM footprints WHERE spectrum_id IS NOT NULL AND {within} ORDER BY fov_id")
    scenes = with_surface_and_background(transaction, footprints, recipe.surface).assign(inputs=inputs_of)
    scenes = _not_yet_done(transaction, version, within, scenes)
    seconds_each = _SECONDS_A_SCENE[recipe.method]
    pieces = pieces_of(scenes.assign(simulated=scenes["simulated"] | simulated), seconds_each)
    transaction.append_parts(
        parts_of_rows(transaction, RetrievalWorker, version, pieces, seconds_each, "Retrieving", progress)
    )
    return len(scenes)


def _not_yet_done(transaction: Transaction, version: Version, within: str, scenes: pd.DataFrame) -> pd.DataFrame:
    """Those with no result, and those whose spectrum or surface has changed since theirs, which is taken out."""
    done = transaction.frame(
        f"SELECT version_id, inputs, profile_id FROM stored.retrievals WHERE version_id = $id AND {within}",
        id=version.id,
    )
    outdated = done[~done["inputs"].isin(scenes["inputs"])]
    transaction.remove("retrievals", outdated[["version_id", "inputs"]])
    transaction.remove("profiles", outdated[["profile_id"]].dropna())
    return scenes[~scenes["inputs"].isin(done["inputs"])]


def _summarise(transaction: Transaction, name: str, version: Version, new: int) -> RetrievalSummary:
    done = transaction.frame(_COUNTS, id=version.id)
    quality = done.groupby("quality")["n"].sum().sort_values(ascending=False, kind="stable")
    failures = done.groupby("failure")["n"].sum().sort_values(ascending=False, kind="stable")
    others = transaction.column(
        "SELECT name FROM catalogue.names WHERE version_id = $id AND name <> $name", id=version.id, name=name
    )
    return RetrievalSummary(
        name,
        version,
        new,
        {str(key): int(count) for key, count in quality.items()},
        {str(key): int(count) for key, count in failures.items()},
        int(done["n"][done["surface_pressure_from"] == "fallback"].sum()),
        others,
        bool(done["simulated"].any()),
    )
