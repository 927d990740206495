"""One monitoring version's trends and alerts, from the daily series."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ....progress import Progress
from ....sql import Version, settings
from ....sql.snapshot import Snapshot
from ....sql.versions import digest
from ....sql.writing.transaction import Transaction
from ...monitoring import daily
from ...monitoring.alerts import SEVERITIES
from ...monitoring.analysis import GROUP, Analysis
from ...monitoring.findings import HardLimit, Thresholds
from ...monitoring.incidents import leaders_of
from ...monitoring.panel import KEYS, Panel, Row
from ...monitoring.record import networks_of
from ...monitoring.staleness import bias_left_by_window, stale_alert
from ...physics.instruments import DEFAULT_INSTRUMENT, Instrument, instrument_named
from ..common.exclusions import is_excluded
from ..common.instruments import instruments_in
from ..common.recipe import instrument_of
from ..departures.recipe import DeparturesRecipe
from ..validation.recipe import ValidationRecipe
from .daily_series import keys_of, records_of, spectral_panels
from .known_changes import known_changes, sonde_changes
from .recipe import MonitoringRecipe

_CLOSED_AFTER_DAYS = 183  # a site or platform that has been silent this long has left the network
_COUNTS = """
SELECT test, reference, site, NULL AS platform, day, collocated, sonde_type, processor, NULL AS instrument
FROM stored.validation_yields JOIN validations USING (version_id) WHERE list_contains($ids, version_id)
UNION ALL
SELECT 'obs-calc', json_extract_string(recipe, '$.settings.reference'), NULL, platform, day, collocated, NULL,
       processor, instrument_of(version_id)
FROM stored.departure_counts JOIN catalogue.versions USING (version_id)
WHERE list_contains($ids, version_id) ORDER BY ALL
"""
_BIASES = "SELECT channel, bias_k FROM stored.tuning_channels WHERE version_id = $id AND platform = $platform AND used"
_TRAINING_DAYS = """
SELECT min(fov_id)[:8], max(fov_id)[:8] FROM stored.tuning_scenes
WHERE version_id = $id AND rejection IS NULL AND NOT held_out
"""


def analyse(transaction: Transaction, version: Version, progress: Progress) -> None:
    recipe = MonitoringRecipe.to_continue(version)
    validations = _watched(transaction, recipe, "validation")
    departures = _watched(transaction, recipe, "departures")
    tunings = _watched(transaction, recipe, "tuning")
    counts = transaction.frame(_COUNTS, ids=list(recipe.watched))
    thresholds = thresholds_of(recipe, next(iter(instruments_in(transaction)), DEFAULT_INSTRUMENT))
    analysis = Analysis(thresholds, recipe.false_discovery_rate, recipe.open_days)
    alerts = list(_gaps(transaction, counts))
    residuals = []
    progress("Looking for changes", 0, 1)
    for validation in validations:
        own = ValidationRecipe.of(validation)
        changes = sonde_changes(counts[(counts["test"] == own.test) & (counts["reference"] == own.reference)])
        for record in records_of(transaction, validation, changes):
            for network in networks_of(record, watched=record.keys["variable"] in thresholds):
                analysis.add_network(network)
    for series in departures:
        changes = sonde_changes(counts) if DeparturesRecipe.of(series).reference == "sonde" else {}
        own_tunings = [each for each in tunings if instrument_of(each) is instrument_of(series)]
        for panel in spectral_panels(transaction, series, changes):
            analysis.add_panel(panel)
            for tuning in own_tunings if panel.watched and panel.width == 1 else ():
                windows, stale = _check_tuning(transaction, tuning, panel)
                residuals += windows
                alerts += stale
    kinds = {each.test: each.kind for each in map(ValidationRecipe.of, validations)}
    alerts += analysis.alerts(kinds, known_changes(transaction, counts))
    progress("Looking for changes", 1, 1)
    about = {"version_id": version.id}
    transaction.append("trends", *(each | about for each in analysis.trends))
    transaction.append("network_trends", *(each | about for each in analysis.network_trends))
    if residuals:
        transaction.append("tuning_residuals", pd.DataFrame(residuals).assign(**about))
    if alerts:
        rows = _alert_rows(alerts, counts["day"].max(), recipe.open_days).assign(**about)
        transaction.append("alerts", transaction.conformed("alerts", rows))


def _watched(snapshot: Snapshot, recipe: MonitoringRecipe, kind: str) -> list[Version]:
    versions = (snapshot.find(kind, version_id) for version_id in recipe.watched)
    return [version for version in versions if version]


def thresholds_of(chosen: settings.Monitor, first: Instrument = DEFAULT_INSTRUMENT) -> dict[str, Thresholds]:
    """By variable. A limit on channels that names no instrument is the `first` one's."""

    def hard(limit: settings.Limit) -> HardLimit:
        if limit.instrument:
            return HardLimit(limit.most, limit.between, instrument_named(limit.instrument).name)
        return HardLimit(limit.most, limit.between, first.name if limit.variable == "bt" else None)

    sizes = {"temperature": chosen.temperature, "relative_humidity": chosen.relative_humidity, "bt": chosen.bt}
    return {
        variable: Thresholds(
            **own.model_dump(),
            false_discovery_rate=chosen.false_discovery_rate,
            limits=tuple(hard(each) for each in chosen.limits if each.variable == variable),
        )
        for variable, own in sizes.items()
    }


def _check_tuning(snapshot: Snapshot, tuning: Version, panel: Panel) -> tuple[list[Row], list[Row]]:
    """The bias that it leaves on the panel's platform, and an alert if that has grown."""
    names = snapshot.column("SELECT name FROM catalogue.names WHERE version_id = $id", id=tuning.id)
    name = names[-1] if names else tuning.id
    biases = snapshot.frame(_BIASES, id=tuning.id, platform=panel.keys["platform"]).dropna()
    training_days = pd.to_datetime(snapshot.frame(_TRAINING_DAYS, id=tuning.id).iloc[0]).to_numpy()
    windows = list(bias_left_by_window(panel, biases["channel"].to_numpy(), biases["bias_k"].to_numpy(), training_days))
    alert = stale_alert(windows, name)
    alerts = [alert | panel.keys | {"simulated": panel.simulated}] if alert else []
    return [window | {"tuning": name} for window in windows], alerts


def _gaps(snapshot: Snapshot, counts: pd.DataFrame) -> Iterator[Row]:
    """The newest day may still be filling, and does not count."""
    if counts.empty:
        return
    [simulated] = snapshot.column("SELECT count(*) > 0 FROM (FROM stored.profiles WHERE simulated LIMIT 1)")
    newest = counts["day"].max().to_datetime64().astype("datetime64[D]")
    for key, rows in counts.groupby(GROUP, dropna=False):
        keys = keys_of(**dict(zip(GROUP, key, strict=True)))
        days = rows["day"].to_numpy().astype("datetime64[D]")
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


def _alert_rows(alerts: list[Row], newest: pd.Timestamp, open_days: float) -> pd.DataFrame:
    for alert in alerts:
        names = [alert.get(name) for name in ("kind", *KEYS, "lowest", "sites") if name != "instrument"]
        if alert["instrument"] not in (None, DEFAULT_INSTRUMENT.name):
            names.append(alert["instrument"])
        alert["alert_id"] = digest([str(np.datetime64(alert["time"], "D")), *map(str, names)])[:8]
    leaders = np.array(leaders_of(alerts))
    rows = pd.DataFrame(alerts)
    rows["time"] = pd.to_datetime(rows["time"])
    rows["last_day"] = pd.to_datetime(rows["last_day"]) if "last_day" in rows else pd.NaT
    rows["incident_id"] = ["i" + digest(alerts[each]["alert_id"])[:7] for each in leaders]
    rows["leads"] = leaders == np.arange(len(rows))
    is_old = rows["last_day"] < newest - pd.Timedelta(days=open_days)
    has_left = (rows["kind"] == "gap") & (rows["time"] < newest - pd.Timedelta(days=max(_CLOSED_AFTER_DAYS, open_days)))
    return rows.assign(is_recent=~(is_old | has_left))
