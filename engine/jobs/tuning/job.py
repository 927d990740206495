"""`obscalc tune`."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ....errors import ObscalcError
from ....progress import Progress, silent
from ....sql import Archive, ArchiveLike, Version
from ....sql.versions import checksum, digest
from ....sql.writing.transaction import Transaction
from ...forward.ancillary import shipped_ancillary
from ...forward.model import shipped_revision
from ...physics.ascent import SHORT_ASCENT_HPA
from ...physics.instrument import channels_within
from ...retrieval.state import Prior, climatological_covariance
from ..collocation.job import current_collocation
from ..common.adequate_references import adequacy_in_force, inadequacy
from ..common.checks import check_kind
from ..common.exclusions import excluded_channels, is_excluded
from ..common.scenes import candidate_scenes, with_reference_surface
from ..common.sql_files import sql_beside
from ..common.surface_and_background import LandEmissivity, inputs_of, with_surface_and_background
from .fit import fit_tuning
from .prior_file import read_prior
from .recipe import TuningRecipe
from .store import UNTUNED, stored_tuning

_FITTED = """
SELECT count(*) FILTER (used) AS channels_used, count(*) FILTER (asked_for AND NOT gaussian) AS not_gaussian,
       (SELECT count(*) FROM stored.tuning_biases WHERE version_id = $id) AS bias_groups,
       (SELECT coalesce(full_shrinkage, shrinkage) FROM stored.tunings WHERE version_id = $id) AS shrinkage
FROM stored.tuning_errors WHERE version_id = $id
"""


@dataclass(frozen=True)
class TuningSummary:
    name: str
    version: Version
    trained: int
    held_out: int
    references: int  # among the training scenes
    rejected: dict[str, int]
    fallback_surfaces: int
    short_references: int  # scenes in which climatology stands in for air under 300 hPa
    channels_used: int
    not_gaussian: int  # of the channels asked for
    bias_groups: int
    shrinkage: float
    already_there: bool
    simulated: bool


def tune(
    archive: ArchiveLike,
    reference: str,
    name: str,
    *,
    scenes: str | None = None,
    holdout: float | None = None,
    seed: int | None = None,
    bias_by: Sequence[str] | None = None,
    covariance: str | None = None,
    shrinkage: float | None = None,
    wavenumbers: Sequence[tuple[float, float]] | None = None,
    gaussian_only: bool | None = None,
    prior: str | os.PathLike[str] | None = None,
    emissivity: LandEmissivity | None = None,
    model: str | None = None,
    adequate: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> TuningSummary:
    """Fit the bias and the covariance of OBS−CALC, and a prior, to the matchups with one kind of reference.

    What is None comes from the archive's settings. `prior` is "references", "climatology" or a netCDF file. `model`
    names a user's own model, whose ingested spectra are then the CALC.
    """
    archive = Archive(archive)
    check_kind(reference)
    if name.lower() in ("", UNTUNED):
        raise ObscalcError(f"A tuning cannot be named '{name}'; '{UNTUNED}' stands for no tuning.")
    settings = archive.settings
    choice = settings.tuning.overridden(
        scenes=scenes,
        holdout=holdout,
        seed=seed,
        bias_by=bias_by,
        covariance=covariance,
        shrinkage=shrinkage,
        wavenumbers=wavenumbers,
        gaussian_only=gaussian_only,
        prior=prior and os.fspath(prior),
    )
    if not len(channels_within(choice.wavenumbers)):
        raise ObscalcError("No channel lies within those wavenumbers. IASI has 645 to 2760 cm⁻¹.")
    given_prior, prior_label = _given_prior(choice.prior, Path() if prior else archive.folder)
    surface = settings.surface.overridden(emissivity=emissivity)
    with archive.write("tune", progress, workers=workers, scheduler=scheduler) as transaction:
        collocation = current_collocation(transaction, reference, settings)
        candidates = candidate_scenes(transaction, collocation.id, model)
        if candidates.empty:
            raise ObscalcError(f"No footprint that has a {reference} profile has a spectrum. Ingest Level 1C data.")
        if model is not None and candidates["calculation_id"].isna().all():
            known = ", ".join(transaction.column("SELECT DISTINCT model FROM calculations ORDER BY 1")) or "none"
            raise ObscalcError(
                f"No {reference} matchup has a spectrum from the model '{model}'. The archive's models are: {known}."
            )
        candidates = with_reference_surface(with_surface_and_background(transaction, candidates, surface), reference)
        adequacy = adequacy_in_force(transaction) if adequate else None
        candidates["rejection"] = pd.Series("excluded", candidates.index, "str").where(
            is_excluded(transaction, candidates)
        )
        if adequacy:
            reasons = inadequacy(transaction, adequacy.id, candidates["fov_id"], candidates["profile_id"])
            candidates["rejection"] = candidates["rejection"].fillna(reasons)
        recipe = TuningRecipe(
            **choice.model_dump(exclude={"bias_by", "prior"}),
            reference=reference,
            collocation=collocation.id,
            adequacy=adequacy.id if adequacy else None,
            bias_by=sorted(set(choice.bias_by)),
            prior=prior_label,
            surface=surface,
            model=shipped_revision(),
            own_model=model,
            excluded_channels=excluded_channels(transaction),
        )
        inputs = digest(inputs_of(candidates, "profile_id", "nwp_profile_id", "calculation_id", "rejection"))
        version = recipe.version(inputs)
        already_there = transaction.find("tuning", version.id) is not None
        if not already_there:
            fit_tuning(transaction, version, candidates, given_prior, progress)
        transaction.name(version, name)
        summary = _summarise(transaction, name, version, already_there)
        transaction.report(
            summary.trained + summary.held_out, sum(summary.rejected.values()), rejected=summary.rejected
        )
    return summary


def tune_again(transaction: Transaction, version: Version, progress: Progress) -> None:
    """Fit a stored tuning once more, on its original scenes."""
    recipe = TuningRecipe.of(version)
    scenes = transaction.frame(sql_beside(__file__, "original_scenes"), tuning=version.id, model=recipe.own_model)
    prior = None if recipe.prior == "references" else stored_tuning(transaction, version).prior
    fit_tuning(transaction, version, scenes.astype({"rejection": "str"}), prior, progress)


def _given_prior(choice: str, folder: Path) -> tuple[Prior | None, str]:
    """None if it is to be fitted. A file is known in the recipe by its checksum."""
    if choice == "references":
        return None, choice
    if choice == "climatology":
        return Prior(climatological_covariance(shipped_ancillary())), choice
    return read_prior(folder / choice), f"file {checksum(folder / choice)}"


def _summarise(transaction: Transaction, name: str, version: Version, already_there: bool) -> TuningSummary:
    scenes = transaction.frame("FROM stored.tuning_scenes WHERE version_id = $id", id=version.id)
    accepted = scenes[scenes["rejection"].isna()]
    training = accepted[~accepted["held_out"]]
    stops_low = accepted[["reference_top_hpa", "humidity_top_hpa"]].max(axis=1) > SHORT_ASCENT_HPA
    [fitted] = transaction.arrow(_FITTED, id=version.id).to_pylist()
    return TuningSummary(
        name=name,
        version=version,
        trained=len(training),
        held_out=len(accepted) - len(training),
        references=training["profile_id"].nunique(),
        rejected=dict(Counter(scenes["rejection"].dropna()).most_common()),
        fallback_surfaces=int((accepted["surface_pressure_from"] == "fallback").sum()),
        short_references=int((stops_low & (accepted["continued_from"] == "climatology")).sum()),
        **fitted,
        already_there=already_there,
        simulated=bool(training["simulated"].any()),
    )
