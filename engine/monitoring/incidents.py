"""Alerts that share a date and a cause, across sites and tests."""

from collections.abc import Sequence

import numpy as np

from .alerts import SEVERITIES
from .panel import Row

_NEAR_DAYS = {"step": 30, "drift": 90, "outlier": 1, "gap": 7}
_ORIGINS = {
    "station": "station",
    "satellite or processor": "satellite",
    "instrument": "satellite",
    "model": "reference",
    "reference or forward model": "reference",
}


def leaders_of(alerts: Sequence[Row]) -> list[int]:
    """For each alert, the index of the clearest alert of its incident.

    Each is compared with those alone, so that a chain of small differences cannot tie two events together.
    """
    leaders: list[int] = []
    found = [0] * len(alerts)
    for index in sorted(range(len(alerts)), key=lambda each: _precedence(alerts[each])):
        found[index] = next((each for each in leaders if _belongs(alerts[index], alerts[each])), index)
        if found[index] == index:
            leaders.append(index)
    return found


def _precedence(alert: Row) -> tuple[bool, bool, float, int, float, str]:
    """One with a cause leads, and of those the whole network's, and then the clearest."""
    clearness = abs(alert["size"]) / max(alert["size_se"], 1e-30) if "size_se" in alert else 0.0
    severity = SEVERITIES.index(alert["severity"])
    has_cause = alert.get("cause") in _ORIGINS
    return not has_cause, not alert.get("sites"), -clearness, -severity, -abs(alert["size"]), alert["alert_id"]


def _belongs(alert: Row, leader: Row) -> bool:
    if alert["kind"] == "stale":  # it is the outcome of a change of that platform's spectra
        return leader["variable"] == "bt" and "cause" in leader and leader["platform"] == alert["platform"]
    if alert["kind"] in ("gap", "outlier"):
        return alert["kind"] == leader["kind"] and _are_one_spell(alert, leader)
    if leader["kind"] not in ("step", "drift"):
        return False
    origin = _ORIGINS.get(leader["cause"])
    if _ORIGINS.get(alert["cause"], origin) != origin:
        return False
    is_same_series = all(alert[key] == leader[key] for key in ("test", "reference"))
    if origin in ("station", None) or alert["cause"] == "unknown":
        is_same_site = alert["site"] == leader["site"] and (alert["site"] is not None or is_same_series)
        if not (is_same_site or (origin in ("satellite", "reference") and is_same_series)):
            return False
    if alert["kind"] == leader["kind"] == "step":
        return _days_apart(alert["time"], leader["time"]) <= _NEAR_DAYS["step"]
    return _may_be_one_drift(alert, leader, is_same_series or origin == "station")


def _may_be_one_drift(alert: Row, leader: Row, is_related: bool) -> bool:
    """A drift's start is hard to date, and a noisy site can take a drift for a step."""
    if not is_related and (alert["platform"] != leader["platform"] or alert["platform"] is None):
        return False
    if alert["variable"] == leader["variable"] and is_related:
        are_neighbours = alert["lowest"] <= leader["highest"] and alert["highest"] >= leader["lowest"]
        is_alike = are_neighbours and (alert["size"] > 0) == (leader["size"] > 0)
        is_within = alert["until"] > leader["time"] and alert["time"] < leader["until"]
        if is_alike and is_within and leader["kind"] == "drift":
            return alert["kind"] == "drift" or abs(alert["size"]) < abs(leader["size"]) * _years_of(leader)
    return _days_apart(alert["time"], leader["time"]) <= _NEAR_DAYS["drift"]


def _are_one_spell(alert: Row, leader: Row) -> bool:
    if alert["site"] == leader["site"] and alert["site"] is not None:
        return bool(alert["time"] <= leader["last_day"] and alert["last_day"] >= leader["time"])
    if alert["test"] != leader["test"] and alert["kind"] == "outlier":
        is_same_platform = alert["platform"] is not None and alert["platform"] == leader["platform"]
        return bool(is_same_platform and alert["time"] == leader["time"])
    return all(_days_apart(alert[end], leader[end]) <= _NEAR_DAYS[alert["kind"]] for end in ("time", "last_day"))


def _days_apart(one: np.datetime64, other: np.datetime64) -> float:
    return abs(float((one - other) / np.timedelta64(1, "D")))


def _years_of(drift: Row) -> float:
    return _days_apart(drift["until"], drift["time"]) / 365.25
