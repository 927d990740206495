"""Files in, matchups, and statistics."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from .. import engine
from . import summaries
from .common import (
    DEFAULT_ARCHIVE,
    Adequate,
    ArchiveOption,
    HeldOut,
    Kind,
    Reference,
    Scheduler,
    Test,
    Workers,
    shown_progress,
)

DateOrder = Literal["dmy", "mdy"]
Keep = Literal["near-sites", "clear", "all"]


def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", readable=False, help="Files, folders, and zip, tar or gzip files."),
    ],
    keep: Annotated[Keep | None, typer.Option(help="Which spectra and Level 2 pixels to store. Default: all.")] = None,
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read a date such as 03/04/2020.")] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Code page of tables that are not Unicode, such as cp1250.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=NAME", help="Read a table's heading as another, as in T=temperature_c."),
    ] = None,
    platform: Annotated[
        str | None, typer.Option(metavar="P", help="The satellite of an IASI or CrIS file that does not say.")
    ] = None,
    instrument: Annotated[
        str | None, typer.Option(metavar="I", help="That of tables that do not say: iasi, airs, cris or cris-fsr.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="M", help="The model of gridded files that do not say. Default: era5.")
    ] = None,
    model_levels: Annotated[
        int | None,
        typer.Option(metavar="91|137", help="The model's count of levels, where a netCDF file does not say."),
    ] = None,
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Mark all that these files hold as simulated.")
    ] = False,
    again: Annotated[
        bool, typer.Option("--again", help="Read files once more, and supersede what they gave before.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Read IASI, AIRS and CrIS files, sondes, model fields and your own tables into the archive.

    The format is told from the content. The archive is made if there is none.
    """
    from ..ingest import ingest as run

    if any("=" not in each for each in column or ()):
        raise typer.BadParameter("it takes HEADING=NAME.", param_hint="--column")
    with shown_progress() as progress:
        summary = run(
            archive,
            paths,
            keep=keep,
            date_order=date_order,
            columns=dict(each.rsplit("=", 1) for each in column or ()),
            encoding=encoding,
            platform=platform,
            instrument=instrument,
            model=model,
            model_levels=model_levels,
            simulated=simulated,
            again=again,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    summaries.of_ingest(summary)
    if summary.refused:
        raise typer.Exit(1)


def collocate(
    reference: Annotated[Kind | None, typer.Option(help="Default: whichever of sonde and nwp the archive has.")] = None,
    radius_km: Annotated[
        float | None, typer.Option(min=0, metavar="R", help="Default: 100, or a gridded column's cell.")
    ] = None,
    window_min: Annotated[
        float | None, typer.Option(min=0, metavar="M", help="Default: 180 for sondes, else 60.")
    ] = None,
    nearest: Annotated[
        bool | None, typer.Option("--nearest/--all", help="For sondes, keep only each overpass's nearest footprint.")
    ] = None,
    source: Annotated[str | None, typer.Option(metavar="S", help="Only references of this source.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Pair footprints with reference profiles.

    A footprint gets every sonde in range, and the nearest nwp or product profile.
    """
    with shown_progress() as progress:
        done = engine.collocate(
            archive,
            reference,
            radius_km=radius_km,
            window_min=window_min,
            nearest=nearest,
            source=source,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    for summary in done:
        summaries.of_collocation(summary)


def validate(
    test: Test,
    reference: Reference,
    held_out: HeldOut = False,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Keep test profiles whose quality is not good.")
    ] = False,
    adequate: Adequate = False,
    to_balloon: Annotated[
        bool, typer.Option("--to-balloon", help="Apply the collocation's limits to the balloon at each level.")
    ] = False,
    sky: Annotated[
        Literal["clear", "all"], typer.Option(help="With all, a retrieval's cloudy scenes count too, above the cloud.")
    ] = "clear",
    layers: Annotated[
        int | None, typer.Option(min=1, max=2, metavar="1|2", help="Show layers of this many km.")
    ] = None,
    smoothed: Annotated[bool, typer.Option("--smoothed", help="Show the reference through the test's kernel.")] = False,
    by: Annotated[
        Literal["daylight", "surface", "platform", "scan_position", "sonde_type", "cloud"] | None,
        typer.Option(
            metavar="SPLIT", help="Show each daylight, surface, platform, scan_position, sonde_type or cloud."
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Bias, deviation and RMS by level, site and month.

    Levels and layers, raw and smoothed, are all stored whichever is shown.
    """
    with shown_progress() as progress:
        summary = engine.validate(
            archive,
            test,
            reference,
            held_out=held_out,
            keep_flagged=keep_flagged,
            adequate=adequate,
            to_balloon=to_balloon,
            sky=sky,
            vertical=f"{layers} km" if layers else "levels",
            smoothed=smoothed,
            by=by,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    summaries.of_validation(summary, ", ".join([f"in {layers} km layers"] * bool(layers) + ["smoothed"] * smoothed))
