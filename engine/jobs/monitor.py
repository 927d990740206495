"""`obscalc monitor`."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ObscalcError
from ...progress import Progress, silent
from ...sql import Archive, ArchiveLike, Version, settings
from ...sql.snapshot import Snapshot
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..monitoring import daily
from ..monitoring.alerts import SEVERITIES, discoveries
from . import departures
from .causes import explain, known_changes
from .collocate import NoMatchups
from .exclusions import is_excluded
from .findings import Findings, Row
from .panels import KEYS, keys_of, site_panels, spectral_panels
from .places import group_numbers, has_profiles_of_kind
from .staleness import residuals, stale
from .validate import update_validation

REVISION = 1
NAME = "monitoring"
_WATCHED = ("temperature", "relative_humidity")
_GROUP = ["test", "reference", "platform", "site"]
_COUNTS = """
SELECT test, reference, site, NULL AS platform, day, collocated, sonde_type, processor FROM stored.validation_yields
JOIN validations USING (version_id) WHERE list_contains($ids, version_id)
UNION ALL
SELECT 'obs-calc', $reference, NULL, platform, day, collocated, NULL, processor FROM stored.departure_counts
WHERE list_contains($ids, version_id) ORDER BY ALL
"""
_CONTENT = """
SELECT (SELECT sum(hash(version_id, site, day, variable, pressure_hpa, n, round(total, 6))) FROM stored.validation_days
        WHERE list_contains($ids, version_id) AND vertical = 'levels' AND NOT smoothed AND variable <> 'water_vapour'),
       (SELECT sum(hash(version_id, site, day, collocated, sonde_type, processor)) FROM stored.validation_yields
       WHERE list_contains($ids, version_id)),
       (SELECT sum(hash(inputs)) FROM stored.departure_counts WHERE list_contains($ids, version_id)),
       (SELECT sum(hash(day, site, platform, note)) FROM events), (SELECT sum(hash(exclusion_id))
       FROM exclusions WHERE NOT lifted)
"""
_TUNINGS_IN_USE = """
SELECT DISTINCT json_extract_string(recipe, '$.settings.tuning') FROM catalogue.versions
JOIN catalogue.names n USING (version_id)
WHERE n.kind = 'retrieval' ORDER BY 1
"""
ALERTS = "FROM alerts ORDER BY is_open DESC, severity_rank(severity) DESC, time DESC, alert_id"


@dataclass(frozen=True)
class MonitoringSummary:
    version: Version
    trends: int
    alerts: pd.DataFrame  # open ones first, and the worst of those

    def reaches(self, severity: str) -> bool:
        """Whether any open alert is this severe."""
        return bool(
            (self.alerts["is_open"] & self.alerts["severity"].isin(SEVERITIES[SEVERITIES.index(severity) :])).any()
        )


def monitor(
    archive: ArchiveLike, *, workers: int | None = None, scheduler: str | None = None, progress: Progress = silent
) -> MonitoringSummary:
    """Bring the daily series of OBS−CALC and of the current validations up to date, and analyse them."""
    archive = Archive(archive)
    with archive.write("monitor", progress, workers=workers, scheduler=scheduler) as transaction:
        for version in current_validations(transaction):
            update_validation(transaction, version, progress, only_new=True)
        if series := watched_departures(transaction, archive.settings):
            departures.update_departures(transaction, series, progress, only_new=True)
            transaction.name(series, departures.NAME)
        if (summary := monitored(transaction, archive.settings, progress)) is None:
            raise ObscalcError(
                "There is nothing to monitor. Run obscalc validate, or ingest spectra and model columns."
            )
        transaction.report(summary.trends, int(summary.alerts["is_open"].sum()))
    return summary


def current_validations(snapshot: Snapshot) -> list[Version]:
    ids = snapshot.column("SELECT version_id FROM validations WHERE is_current ORDER BY test, reference")
    return [snapshot.require("validation", each, "") for each in ids]


def _tunings_in_use(snapshot: Snapshot, chosen: settings.Settings) -> list[Version]:
    """The pinned one first."""
    pinned = chosen.update.tuning if chosen.update.tuning != "none" else None
    found = [
        snapshot.require("tuning", each, "Make it with obscalc tune.")
        for each in (pinned, *snapshot.column(_TUNINGS_IN_USE))
        if each
    ]
    return list({each.id: each for each in found}.values())


def watched_departures(transaction: Transaction, chosen: settings.Settings) -> Version | None:
    """Against the reference of the tuning in use, else model columns, else sondes. None if no spectrum has one."""
    if not transaction.column("SELECT 1 FROM stored.spectra LIMIT 1"):
        return None
    tuning = next(iter(_tunings_in_use(transaction, chosen)), None)
    wanted = chosen.monitor.reference or (tuning.settings["reference"] if tuning else None)
    for kind in [wanted] if wanted else ["nwp", "sonde"]:
        if has_profiles_of_kind(transaction, kind):
            try:
                return departures.departures_version(transaction, chosen, kind, tuning)
            except NoMatchups:
                continue
    return None


def monitored(transaction: Transaction, chosen: settings.Settings, progress: Progress) -> MonitoringSummary | None:
    series, validations = transaction.find("departures", departures.NAME), current_validations(transaction)
    if not (series or validations):
        return None
    tunings = [
        each
        for each in _tunings_in_use(transaction, chosen)
        if series and each.settings["reference"] == series.settings["reference"]
    ]
    parents = tuple(each.id for each in (series, *validations, *tunings) if each)
    content = transaction.arrow(_CONTENT, ids=list(parents)).to_pylist()[0].values()
    version = Version(
        "monitoring", REVISION, chosen.monitor.model_dump(), parents, digest([str(each) for each in content])
    )
    if transaction.find("monitoring", version.id) is None:
        analyse(transaction, version, progress)
    transaction.name(version, NAME)
    return summary_of(transaction, version)


def summary_of(snapshot: Snapshot, version: Version) -> MonitoringSummary:
    [trends] = snapshot.column("SELECT count(*) FROM stored.trends WHERE version_id = $id", id=version.id)
    return MonitoringSummary(version, trends, snapshot.frame(ALERTS))


def analyse(transaction: Transaction, version: Version, progress: Progress) -> None:
    choice = settings.Monitor(**version.settings)
    validations, series, tunings = (
        [found for each in version.parents if (found := transaction.find(kind, each))]
        for kind in ("validation", "departures", "tuning")
    )
    reference = series[0].settings["reference"] if series else None
    counts = transaction.frame(_COUNTS, ids=list(version.parents), reference=reference)
    names = dict(transaction.frame("SELECT version_id, name FROM catalogue.names WHERE kind = 'tuning'").to_numpy())
    trends, changes, others, windows, analysed, families = [], [], list(_gaps(transaction, counts)), [], [], 0
    panels = chain(
        *(site_panels(transaction, each, _WATCHED) for each in validations),
        *(spectral_panels(transaction, each) for each in series),
    )
    progress("Looking for changes", 0, 1)
    for panel in panels:
        findings = Findings(panel, choice)
        trends.append(findings.trends() | {"version_id": version.id})
        if not panel.watched:
            continue
        own, families = list(findings.candidates()), families + 1
        changes += own
        others += findings.outliers([each for each in own if each["kind"] == "step"])
        if panel.width == 1:
            analysed.append(findings.analysed)
        for tuning in tunings if panel.is_spectral and panel.width == 1 else ():
            windows += (left := list(residuals(transaction, panel, names.get(tuning.id, tuning.id), tuning)))
            others += [alert | panel.keys | {"simulated": panel.simulated} for alert in [stale(left)] if alert]
    if changes:
        table = pd.DataFrame(changes)
        are_real = discoveries(
            table["p_value"].to_numpy(), group_numbers(table[_GROUP]), families, choice.false_discovery_rate
        )
        kinds, known = (
            {each.settings["test"]: each.settings["kind"] for each in validations},
            known_changes(transaction, counts),
        )
        others += [
            each | explain(each, analysed, kinds, known) for each, real in zip(changes, are_real, strict=True) if real
        ]
    progress("Looking for changes", 1, 1)
    transaction.append("trends", *trends)
    transaction.append("tuning_residuals", pd.DataFrame(windows).assign(version_id=version.id) if windows else {})
    if others:
        _write_alerts(
            transaction, version, pd.DataFrame(others), counts["day"].max() - pd.Timedelta(days=choice.open_days)
        )


def _gaps(snapshot: Snapshot, counts: pd.DataFrame) -> Iterator[Row]:
    """The newest day may still be filling, and does not count."""
    if counts.empty:
        return
    [simulated] = snapshot.column("SELECT count(*) > 0 FROM (FROM stored.profiles WHERE simulated LIMIT 1)")
    newest = counts["day"].max().to_datetime64().astype("datetime64[D]")
    for key, rows in counts.groupby(_GROUP, dropna=False):
        keys, days = keys_of(**dict(zip(_GROUP, key, strict=True))), rows["day"].to_numpy().astype("datetime64[D]")
        few = daily.has_few_cases(rows["collocated"].to_numpy(float)) & (days < newest)
        found: list[tuple[Any, ...]] = [
            (*days[run[[0, -1]]], "far fewer cases than usual") for run in daily.runs_of(few)
        ]
        found += [
            (*np.array(ends, "datetime64[D]"), "no data")
            for ends in daily.gaps(days.astype(int), int(newest.astype(int)))
        ]
        for first, last, what in found:
            if not is_excluded(snapshot, pd.DataFrame({"time": pd.to_datetime([first, last])} | keys)).all():
                size = int((last - first).astype(int)) + 1
                severity = SEVERITIES[int(np.digitize(size, (7, 30)))]
                yield keys | {
                    "kind": "gap",
                    "time": first,
                    "last_day": last,
                    "size": size,
                    "severity": severity,
                    "evidence": what,
                    "simulated": simulated,
                }


def _write_alerts(transaction: Transaction, version: Version, alerts: pd.DataFrame, recent: pd.Timestamp) -> None:
    alerts = alerts.reindex(columns=[*alerts, *{"last_day", "lowest"} - set(alerts)]).drop(
        columns="term", errors="ignore"
    )
    alerts[["time", "last_day"]] = alerts[["time", "last_day"]].apply(pd.to_datetime)
    names = alerts[["kind", *KEYS, "time", "lowest"]].astype(object).where(alerts.notna(), None).to_numpy()
    alerts["alert_id"] = [digest([str(each) for each in row])[:8] for row in names]
    transaction.append("alerts", alerts.assign(version_id=version.id, is_recent=~(alerts["last_day"] < recent)))
