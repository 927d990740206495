"""One monitoring version's trends and alerts, from the daily series."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ...progress import Progress
from ...sql import Version, settings
from ...sql.snapshot import Snapshot
from ...sql.transaction import Transaction
from ...sql.versions import digest
from ..monitoring import daily
from ..monitoring.alerts import SEVERITIES, discoveries
from .causes import explain, known_changes
from .exclusions import is_excluded
from .findings import Findings, Row
from .frames import group_numbers
from .panels import KEYS, keys_of, site_panels, spectral_panels
from .staleness import residuals, stale

_WATCHED = ("temperature", "relative_humidity")
_GROUP = ["test", "reference", "platform", "site"]
_COUNTS = """
SELECT test, reference, site, NULL AS platform, day, collocated, sonde_type, processor FROM stored.validation_yields
JOIN validations USING (version_id) WHERE list_contains($ids, version_id)
UNION ALL
SELECT 'obs-calc', $reference, NULL, platform, day, collocated, NULL, processor FROM stored.departure_counts
WHERE list_contains($ids, version_id) ORDER BY ALL
"""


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
        kinds = {each.settings["test"]: each.settings["kind"] for each in validations}
        known = known_changes(transaction, counts)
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
