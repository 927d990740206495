"""Tuning and retrieval."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import typer

from .. import engine
from . import retrieval_summaries as summaries
from .common import DEFAULT_ARCHIVE, Adequate, ArchiveOption, Instrument, Reference, Scheduler, Workers, shown_progress

Item = TypeVar("Item")
_LONGEST_RANGE = 9000

Name = Annotated[str, typer.Option(metavar="N", help="A name for the result. An old name moves to it.")]
Tuning = Annotated[str, typer.Option(metavar="N|none", help="With none: no bias correction.")]
Emissivity = Annotated[
    float | None,
    typer.Option(min=0.01, max=1, metavar="E", help="Emissivity of land, snow and ice, in place of fitting it."),
]
Ozone = Annotated[
    bool | None,
    typer.Option("--ozone/--no-ozone", help="Retrieve ozone too, with its band. Default: only with subspaces."),
]


def _listed(text: str | None, flag: str, example: str, parse: Callable[[str], Item]) -> list[Item] | None:
    try:
        return None if text is None else [parse(each.strip()) for each in text.split(",") if each.strip() != "none"]
    except ValueError:
        raise typer.BadParameter(f"write it as in {example}", param_hint=flag) from None


def _range(text: str) -> tuple[float, float]:
    first, last = map(float, text.split("-") if "-" in text else (text, text))
    if first > last:
        raise ValueError
    return first, last


def _channels(text: str) -> range:
    """A range far past the last channel is cut short, and then refused by the settings."""
    first, last = _range(text)
    return range(int(first), int(min(last, first + _LONGEST_RANGE)) + 1)


def _band_and_number(text: str) -> tuple[int, int]:
    band, number = map(int, text.split(":"))
    return band, number


def tune(
    reference: Reference,
    name: Name,
    scenes: Annotated[
        Literal["clear-ocean-night", "clear", "all"] | None,
        typer.Option(help="clear takes any surface, by day too; all takes cloud as well. Default: clear-ocean-night."),
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(min=0, max=0.99, metavar="F", help="Share of scenes kept out of the fit. Default: 0."),
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Seed of the hold-out. Default: 0.")] = None,
    bias_by: Annotated[
        str | None, typer.Option(metavar="KEYS", help="Any of platform,scan,detector; or none. Default: platform.")
    ] = None,
    covariance: Annotated[
        Literal["diagonal", "components", "full"] | None, typer.Option(help="Default: components.")
    ] = None,
    shrinkage: Annotated[
        float | None, typer.Option(metavar="W", help="Above 0, up to 1. Default: by the number of references.")
    ] = None,
    wavenumbers: Annotated[
        str | None, typer.Option(metavar="RANGES", help="The channels to retrieve with. Default: 645-980,1080-1899.75.")
    ] = None,
    gaussian_only: Annotated[
        bool | None,
        typer.Option("--gaussian-only/--keep-non-gaussian", help="Default: drop channels that are not Gaussian."),
    ] = None,
    prior: Annotated[
        str | None, typer.Option(metavar="P", help="local (the default), references, climatology, or a netCDF file.")
    ] = None,
    emissivity: Emissivity = None,
    model: Annotated[
        str | None, typer.Option(metavar="M", help="Take CALC from your own model's ingested spectra.")
    ] = None,
    adequate: Adequate = False,
    instrument: Instrument = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Fit the bias and covariance of OBS-CALC, and a prior."""
    with shown_progress() as progress:
        summary = engine.tune(
            archive,
            reference,
            name,
            scenes=scenes,
            holdout=holdout,
            seed=seed,
            bias_by=_listed(bias_by, "--bias-by", "platform,scan", str),
            covariance=covariance,
            shrinkage=shrinkage,
            wavenumbers=_listed(wavenumbers, "--wavenumbers", "645-980,1080-1900", _range),
            gaussian_only=gaussian_only,
            prior=prior,
            model=model,
            adequate=adequate,
            emissivity=emissivity,
            instrument=instrument,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    summaries.of_tuning(summary)


def retrieve(
    tuning: Tuning,
    name: Name,
    method: Annotated[Literal["oe", "eof"], typer.Option(help="Optimal estimation, or the EOF regression.")] = "oe",
    regression: Annotated[
        str | None, typer.Option(metavar="N", help="From obscalc train-eof. Default: one is trained for the tuning.")
    ] = None,
    first_guess: Annotated[Literal["eof", "prior"] | None, typer.Option(help="Default: eof.")] = None,
    errors: Annotated[
        Literal["full", "components", "diagonal", "constant", "noise", "model"] | None,
        typer.Option(
            metavar="E",
            help="full, components, diagonal, constant (2 K), noise, or model (noise and the forward model's error). "
            "Default: the tuning's own, or with none, model.",
        ),
    ] = None,
    bias_correction: Annotated[bool, typer.Option(help="Take the tuning's bias off the spectra.")] = True,
    state: Annotated[Literal["components", "levels"] | None, typer.Option(help="Default: components.")] = None,
    ozone: Ozone = None,
    limits: Annotated[
        bool | None, typer.Option("--limits/--no-limits", help="Default: no supersaturation, no superadiabatic layer.")
    ] = None,
    subspaces: Annotated[
        str | None, typer.Option(metavar="N", help="Fit the reconstructed radiances of these subspaces.")
    ] = None,
    projection: Annotated[
        Literal["model", "none", "stop-gap", "measurements", "scores"] | None,
        typer.Option(metavar="P", help="With subspaces: model (the default), none, stop-gap, measurements or scores."),
    ] = None,
    emissivity: Emissivity = None,
    instrument: Instrument = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Retrieve profiles, with their errors and averaging kernels."""
    with shown_progress() as progress:
        summary = engine.retrieve(
            archive,
            tuning,
            name,
            method=method,
            regression=regression,
            first_guess=first_guess,
            errors=errors,
            bias_correction=bias_correction,
            state=state,
            ozone=ozone,
            limits=limits,
            subspaces=subspaces,
            projection=projection,
            emissivity=emissivity,
            instrument=instrument,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    summaries.of_retrieval(summary)
    if set(summary.quality) == {"failed"}:
        raise typer.Exit(1)


def experiment(
    tuning: Annotated[str, typer.Option(metavar="N", help="A tuning with held-out scenes.")],
    most_scenes: Annotated[
        int, typer.Option(min=1, metavar="N", help="Beyond this, scenes are thinned evenly.")
    ] = 1000,
    ozone: Annotated[bool | None, typer.Option("--ozone/--no-ozone", help="Retrieve ozone too. Default: no.")] = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Compare OBS-CALC errors, 2 K and instrument noise.

    Retrieves the tuning's held-out scenes with each, and gives the measured error beside the predicted one.
    """
    with shown_progress() as progress:
        summary = engine.experiment(archive, tuning, most_scenes=most_scenes, ozone=ozone, progress=progress)
    summaries.of_experiment(summary)


def train_eof(
    tuning: Tuning,
    name: Name,
    train_on: Annotated[
        Literal["calculated", "observed"] | None,
        typer.Option(help="Spectra of states drawn from the prior (the default), or the tuning's own scenes."),
    ] = None,
    eigenvectors: Annotated[int | None, typer.Option(min=1, metavar="K", help="Default: chosen by the error.")] = None,
    noise_factor: Annotated[
        float | None,
        typer.Option(min=0, metavar="F", help="Times the OBS-CALC errors, added to calculated spectra. Default: 1."),
    ] = None,
    instrument: Instrument = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Train an EOF regression, and show its error by eigenvectors."""
    with shown_progress() as progress:
        summary = engine.train_eof(
            archive,
            tuning,
            name,
            train_on=train_on,
            eigenvectors=eigenvectors,
            noise_factor=noise_factor,
            instrument=instrument,
            progress=progress,
        )
    summaries.of_regression(summary)


def subspaces(
    name: Name,
    eigenvectors: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="EUMETSAT's file of one band; give it for each. Default: the archive's spectra."
        ),
    ] = None,
    counts: Annotated[str | None, typer.Option(metavar="K,K", help="Vectors in each band. Default: 90,120.")] = None,
    selection: Annotated[Literal["progressive", "plain"] | None, typer.Option(help="Default: progressive.")] = None,
    ban_channels: Annotated[
        str | None, typer.Option(metavar="RANGES", help="Channel numbers never to select, as in 5,1980-2020.")
    ] = None,
    ban_eigenvectors: Annotated[
        str | None, typer.Option(metavar="BAND:K", help="Vectors to leave out of the signal space, as in 1:88,2:2.")
    ] = None,
    instrument: Instrument = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Make the signal and model spaces, and select their channels."""
    ranges = _listed(ban_channels, "--ban-channels", "5,1980-2020", _channels)
    banned = None if ranges is None else [channel for each in ranges for channel in each]
    with shown_progress() as progress:
        summary = engine.make_subspaces(
            archive,
            name,
            eigenvectors=eigenvectors or (),
            counts=_listed(counts, "--counts", "90,120", int),
            selection=selection,
            banned_channels=banned,
            banned_eigenvectors=_listed(ban_eigenvectors, "--ban-eigenvectors", "1:88,2:2", _band_and_number),
            instrument=instrument,
            progress=progress,
        )
    summaries.of_subspaces(summary)
