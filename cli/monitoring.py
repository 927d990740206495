"""Monitoring, the line for cron, and what users record."""

import json
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from .. import engine
from ..engine.monitoring.wording import described
from . import summaries
from .common import (
    DEFAULT_ARCHIVE,
    ArchiveOption,
    FirstDay,
    LastDay,
    Scheduler,
    Workers,
    label,
    say,
    say_upgraded,
    shown_progress,
    warn,
)

if TYPE_CHECKING:
    from ..engine.jobs.monitoring.job import MonitoringSummary

Output = Annotated[Literal["text", "json"], typer.Option("--format", help="JSON has every alert, open or not.")]
FailOn = Annotated[
    Literal["slight", "considerable", "severe"] | None,
    typer.Option(metavar="SEVERITY", help="Exit with 1 if an open alert is at least slight, considerable or severe."),
]
Site = Annotated[str | None, typer.Option(metavar="S")]
Platform = Annotated[str | None, typer.Option(metavar="P", help="Such as Metop-B.")]


def report_alerts(summary: "MonitoringSummary | None", output: str = "text", **more: Any) -> None:
    alerts = (
        json.loads(summary.alerts.to_json(orient="records", date_format="iso", double_precision=15)) if summary else []
    )
    if output == "json":
        say(json.dumps(more | {"version_id": summary and summary.version.id, "alerts": alerts}, indent=1))
    elif summary:
        open_ones = [each for each in alerts if each["is_open"]]
        simulated = label(any(each["simulated"] for each in alerts))
        say(
            f"{summary.trends:,} trends; {len(open_ones):,} open alerts, and {len(alerts) - len(open_ones):,} old or "
            f"acknowledged{simulated}."
        )
        for alert in open_ones:
            what, why = described(alert)
            say(
                f"{alert['alert_id']}  {alert['severity']:12}  {alert['time'][:10]}  {what}"
                + (why and f"\n{'':36}{why}")
            )


def monitor(
    output: Output = "text",
    fail_on: FailOn = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Trends, steps, outliers and gaps, with their likely cause."""
    with shown_progress() as progress:
        summary = engine.monitor(archive, workers=workers, scheduler=scheduler, progress=progress)
    report_alerts(summary, output)
    if fail_on and summary.reaches(fail_on):
        raise typer.Exit(1)


def update(
    output: Output = "text",
    fail_on: FailOn = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Run every stage that has new input: the one line for cron.

    It reads the inputs named in obscalc.toml, and fits a tuning or a budget again only if it is of an earlier release.
    """
    from ..ingest import ingest_inputs

    with shown_progress() as progress:
        ingested = ingest_inputs(archive, workers=workers, scheduler=scheduler, progress=progress)
        summary = engine.update(archive, workers=workers, scheduler=scheduler, progress=progress)
    say_upgraded(summary.upgraded)
    for each in summary.not_upgraded:
        warn(f"error: not made anew for this release: {each}")
    refused = [f"{file.name}: {file.problem}" for file in ingested.refused] if ingested else []
    if output == "text":
        if ingested:
            summaries.of_ingest(ingested)
        say(f"Ran: {'; '.join(summary.ran)}." if summary.ran else "No stage has new input.")
    else:
        for each in refused:
            warn(f"refused: {each}")
    report_alerts(
        summary.monitoring,
        output,
        ran=summary.ran,
        refused=refused,
        upgraded=summary.upgraded,
        not_upgraded=summary.not_upgraded,
    )
    if refused or summary.not_upgraded or (fail_on and summary.monitoring and summary.monitoring.reaches(fail_on)):
        raise typer.Exit(1)


def event(
    day: Annotated[datetime, typer.Argument(formats=["%Y-%m-%d"], metavar="DAY")],
    note: Annotated[str, typer.Argument(help="What changed.")],
    site: Site = None,
    platform: Platform = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Record a known change, for alerts near that day to name."""
    engine.record_event(archive, day, note, site=site, platform=platform)


def acknowledge(
    alerts: Annotated[list[str], typer.Argument(metavar="ALERT...", help="Ids, as obscalc monitor prints them.")],
    note: Annotated[str, typer.Option(metavar="TEXT")] = "seen",
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Close alerts, until they grow more severe."""
    engine.acknowledge(archive, alerts, note)


def exclude(
    reason: Annotated[str, typer.Option(metavar="TEXT")] = "",
    site: Site = None,
    platform: Platform = None,
    sonde_type: Annotated[str | None, typer.Option(metavar="T")] = None,
    channels: Annotated[str | None, typer.Option(metavar="FIRST-LAST")] = None,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    lift: Annotated[int | None, typer.Option(metavar="N", help="End this exclusion instead.")] = None,
    archive: ArchiveOption = DEFAULT_ARCHIVE,
) -> None:
    """Keep a site, instrument, channel or period out of statistics.

    It applies to what matches all that you give. The data stays in the archive.
    """
    ends = channels.split("-") if channels else []
    if not all(each.isdecimal() for each in ends) or len(ends) > 2:
        raise typer.BadParameter("write it as in 1990-2010", param_hint="--channels")
    with shown_progress() as progress:
        if lift is not None:
            engine.lift_exclusion(archive, lift, progress=progress)
            return
        number = engine.exclude(
            archive,
            reason,
            site=site,
            platform=platform,
            sonde_type=sonde_type,
            channels=(int(ends[0]), int(ends[-1])) if ends else None,
            first_day=first_day,
            last_day=last_day,
            progress=progress,
        )
    say(f"Exclusion {number} is in force. Validations have it now; monitor, tune and assess will when they next run.")
