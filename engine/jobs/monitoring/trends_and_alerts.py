"""One monitoring version's trends and alerts, from the daily series."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd

from ....progress import Progress
from ....sql import Version
from ....sql.snapshot import Snapshot
from ....sql.versions import digest
from ....sql.writing.transaction import Transaction
from ...monitoring import daily
from ...monitoring.alerts import SEVERITIES, discoveries
from ...monitoring.causes import explain
from ...monitoring.findings import Analysed, Findings, HardLimit, Thresholds
from ...monitoring.panel import KEYS, Panel, Row
from ...monitoring.staleness import bias_left_by_window, stale_alert
from ..common.exclusions import is_excluded
from ..common.frames import group_numbers
from ..departures.recipe import DeparturesRecipe
from ..validation.recipe import ValidationRecipe
from .daily_series import keys_of, site_panels, spectral_panels
from .known_changes import known_changes
from .recipe import MonitoringRecipe

_WATCHED = ("temperature", "relative_humidity")
_GROUP = ["test", "reference", "platform", "site"]
_COUNTS = """
SELECT test, reference, site, NULL AS platform, day, collocated, sonde_type, processor FROM stored.validation_yields
JOIN validations USING (version_id) WHERE list_contains($ids, version_id)
UNION ALL
SELECT 'obs-calc', $reference, NULL, platform, day, collocated, NULL, processor FROM stored.departure_counts
WHERE list_contains($ids, version_id) ORDER BY ALL
"""
_BIASES = "SELECT channel, bias_k FROM stored.tuning_channels WHERE version_id = $id AND platform = $platform AND used"
_TRAINING_DAYS = """
SELECT min(fov_id)[:8], max(fov_id)[:8] FROM stored.tuning_scenes
WHERE version_id = $id AND rejection IS NULL AND NOT held_out
"""


@dataclass
class _Gathered:
    """What the panels have shown so far."""

    trends: list[Row] = field(default_factory=list)
    candidates: list[Row] = field(default_factory=list)  # drifts and steps, some of them by chance
    alerts: list[Row] = field(default_factory=list)
    tuning_residuals: list[Row] = field(default_factory=list)
    analysed: list[Analysed] = field(default_factory=list)
    watched_panels: int = 0


def analyse(transaction: Transaction, version: Version, progress: Progress) -> None:
    recipe = MonitoringRecipe.to_continue(version)
    validations = _watched(transaction, recipe, "validation")
    departures = _watched(transaction, recipe, "departures")
    tunings = _watched(transaction, recipe, "tuning")
    reference = DeparturesRecipe.of(departures[0]).reference if departures else None
    counts = transaction.frame(_COUNTS, ids=list(recipe.watched), reference=reference)
    found = _Gathered(alerts=list(_gaps(transaction, counts)))
    panels = chain(
        *(site_panels(transaction, each, _WATCHED) for each in validations),
        *(spectral_panels(transaction, each) for each in departures),
    )
    progress("Looking for changes", 0, 1)
    for panel in panels:
        _look_at(panel, _thresholds(recipe, panel.keys["variable"]), found)
        if panel.watched and panel.is_spectral and panel.width == 1:
            for tuning in tunings:
                _check_tuning(transaction, tuning, panel, found)
    if found.candidates:
        table = pd.DataFrame(found.candidates)
        are_real = discoveries(
            table["p_value"].to_numpy(), group_numbers(table[_GROUP]), found.watched_panels, recipe.false_discovery_rate
        )
        kinds = {each.test: each.kind for each in map(ValidationRecipe.of, validations)}
        known = known_changes(transaction, counts)
        for change in compress(found.candidates, are_real):
            found.alerts.append(change | explain(change, found.analysed, kinds, known))
    progress("Looking for changes", 1, 1)
    transaction.append("trends", *(trends | {"version_id": version.id} for trends in found.trends))
    if found.tuning_residuals:
        transaction.append("tuning_residuals", pd.DataFrame(found.tuning_residuals).assign(version_id=version.id))
    if found.alerts:
        recent = counts["day"].max() - pd.Timedelta(days=recipe.open_days)
        _write_alerts(transaction, version, pd.DataFrame(found.alerts), recent)


def _watched(snapshot: Snapshot, recipe: MonitoringRecipe, kind: str) -> list[Version]:
    versions = (snapshot.find(kind, version_id) for version_id in recipe.watched)
    return [version for version in versions if version]


def _thresholds(recipe: MonitoringRecipe, variable: str) -> Thresholds | None:
    sizes = {"temperature": recipe.temperature, "relative_humidity": recipe.relative_humidity, "bt": recipe.bt}
    if variable not in sizes:
        return None
    limits = tuple(HardLimit(each.most, each.between) for each in recipe.limits if each.variable == variable)
    return Thresholds(**sizes[variable].model_dump(), false_discovery_rate=recipe.false_discovery_rate, limits=limits)


def _look_at(panel: Panel, thresholds: Thresholds | None, found: _Gathered) -> None:
    findings = Findings(panel, thresholds)
    found.trends.append(findings.trends())
    if not panel.watched:
        return
    candidates = list(findings.candidates())
    found.watched_panels += 1
    found.candidates += candidates
    found.alerts += findings.outliers([each for each in candidates if each["kind"] == "step"])
    if panel.width == 1:
        found.analysed.append(findings.analysed)


def _check_tuning(snapshot: Snapshot, tuning: Version, panel: Panel, found: _Gathered) -> None:
    """Whether its bias still holds for the panel's platform."""
    names = snapshot.column("SELECT name FROM catalogue.names WHERE version_id = $id", id=tuning.id)
    name = names[-1] if names else tuning.id
    biases = snapshot.frame(_BIASES, id=tuning.id, platform=panel.keys["platform"]).dropna()
    training_days = pd.to_datetime(snapshot.frame(_TRAINING_DAYS, id=tuning.id).iloc[0]).to_numpy()
    windows = list(bias_left_by_window(panel, biases["channel"].to_numpy(), biases["bias_k"].to_numpy(), training_days))
    found.tuning_residuals += [window | {"tuning": name} for window in windows]
    alert = stale_alert(windows, name)
    if alert:
        found.alerts.append(alert | panel.keys | {"simulated": panel.simulated})


def _gaps(snapshot: Snapshot, counts: pd.DataFrame) -> Iterator[Row]:
    """The newest day may still be filling, and does not count."""
    if counts.empty:
        return
    [simulated] = snapshot.column("SELECT count(*) > 0 FROM (FROM stored.profiles WHERE simulated LIMIT 1)")
    newest = counts["day"].max().to_datetime64().astype("datetime64[D]")
    for key, rows in counts.groupby(_GROUP, dropna=False):
        keys = keys_of(**dict(zip(_GROUP, key, strict=True)))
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


def _write_alerts(transaction: Transaction, version: Version, alerts: pd.DataFrame, recent: pd.Timestamp) -> None:
    alerts = alerts.reindex(columns=[*alerts, *{"last_day", "lowest"} - set(alerts)]).drop(
        columns="term", errors="ignore"
    )
    alerts[["time", "last_day"]] = alerts[["time", "last_day"]].apply(pd.to_datetime)
    names = alerts[["kind", *KEYS, "time", "lowest"]].astype(object).where(alerts.notna(), None).to_numpy()
    alerts["alert_id"] = [digest([str(each) for each in row])[:8] for row in names]
    transaction.append("alerts", alerts.assign(version_id=version.id, is_recent=~(alerts["last_day"] < recent)))
