"""Alerts that share a date and a cause, across sites and tests."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from .alerts import SEVERITIES
from .panel import KEYS, Row

_NEAR_DAYS = {"step": 30, "drift": 90, "outlier": 1, "gap": 7}
_MOST_MISDATED_DAYS = 90
_ORIGINS = {
    "station": "station",
    "sondes": "sondes",
    "satellite or processor": "satellite",
    "instrument": "satellite",
    "model": "reference",
    "reference or forward model": "reference",
}


def leaders_of(alerts: Sequence[Row]) -> list[int]:
    """For each alert, the index of the clearest alert of its incident.

    Each is compared only with those and with whole networks' alerts, so that no chain of small differences ties two
    events together.
    """
    drifting = {_series_of(alert) for alert in alerts if alert["kind"] == "drift"}
    steps = Counter(_series_of(alert) for alert in alerts if alert["kind"] == "step")
    anchors: list[int] = []
    found = list(range(len(alerts)))
    for index in sorted(range(len(alerts)), key=lambda each: _precedence(alerts[each])):
        alert = alerts[index]
        # A noisy site can take a drift for a step, but not if it shows the drift too.
        may_be_a_drift = alert["kind"] == "drift" or not (alert.get("sites") or _series_of(alert) in drifting)
        is_only_step = steps[_series_of(alert)] == 1
        joined = next((each for each in anchors if _belongs(alert, alerts[each], may_be_a_drift, is_only_step)), None)
        if joined is not None:
            found[index] = found[joined]
        if joined is None or alert.get("sites"):
            anchors.append(index)
    return found


def _series_of(alert: Row) -> tuple[object, ...]:
    return tuple(alert[key] for key in KEYS)


def _precedence(alert: Row) -> tuple[bool, bool, bool, float, int, float, str]:
    """One with a cause leads, and of those the whole network's, and then the clearest."""
    clearness = abs(alert["size"]) / max(alert["size_se"], 1e-30) if "size_se" in alert else 0.0
    severity = SEVERITIES.index(alert["severity"])
    has_cause = alert.get("cause") in _ORIGINS
    order = not has_cause, _may_echo_sondes(alert), not alert.get("sites")
    return *order, -clearness, -severity, -abs(alert["size"]), alert["alert_id"]


def _may_echo_sondes(alert: Row) -> bool:
    """OBS−CALC against sondes pools the sites, so it shows a station's step without saying whose it is."""
    is_of_spectra = alert["variable"] == "bt" and alert["reference"] == "sonde"
    return bool(is_of_spectra and alert["kind"] == "step" and alert["cause"] != "instrument")


def _belongs(alert: Row, leader: Row, may_be_a_drift: bool, is_only_step: bool) -> bool:
    if alert["kind"] == "stale":  # it is the outcome of a change of that platform's spectra
        is_same_source = all(leader[key] == alert[key] for key in ("platform", "instrument"))
        return leader["variable"] == "bt" and "cause" in leader and is_same_source
    if alert["kind"] in ("gap", "outlier"):
        return alert["kind"] == leader["kind"] and _are_one_spell(alert, leader)
    if leader["kind"] not in ("step", "drift"):
        return False
    origin = _ORIGINS.get(leader["cause"])
    if _may_echo_sondes(alert) and leader["kind"] == "step" and origin in ("station", "sondes"):
        return _days_apart(alert["time"], leader["time"]) <= _NEAR_DAYS["step"]
    own_origin = _ORIGINS.get(alert["cause"], origin)
    if (own_origin != origin and (own_origin, origin) != ("station", "sondes")) or _contradict(alert, leader):
        return False
    is_same_series = all(alert[key] == leader[key] for key in ("test", "reference"))
    if origin in ("station", None) or alert["cause"] == "unknown":
        is_same_site = alert["site"] == leader["site"] and (alert["site"] is not None or is_same_series)
        if not (is_same_site or (origin not in ("station", None) and is_same_series)):
            return False
    if alert["kind"] == leader["kind"] == "step":
        is_of_that_station = own_origin == origin == "station" and alert["variable"] == leader["variable"]
        is_of_that_network = is_same_series and bool(leader.get("sites"))
        may_be_misdated = is_only_step and (is_of_that_station or is_of_that_network) and _looks_alike(alert, leader)
        return _days_apart(alert["time"], leader["time"]) <= (
            _MOST_MISDATED_DAYS if may_be_misdated else _NEAR_DAYS["step"]
        )
    return may_be_a_drift and _may_be_one_drift(alert, leader, is_same_series or origin in ("station", "sondes"))


def _looks_alike(alert: Row, leader: Row) -> bool:
    """A sparse series dates a step badly. One in temperature is also one in relative humidity, of the other sign."""
    is_same_sign = (alert["size"] > 0) == (leader["size"] > 0)
    is_same_variable = alert["variable"] == leader["variable"]
    return bool(_overlap(alert, leader) and is_same_sign == is_same_variable)


def _contradict(alert: Row, leader: Row) -> bool:
    """Two platforms do not share an event if one is known to lack the other's change, or has its opposite."""
    if None in (alert["platform"], leader["platform"]) or alert["platform"] == leader["platform"]:
        return False
    if alert["instrument"] != leader["instrument"] and any(
        each.get("is_of_one_instrument") for each in (alert, leader)
    ):
        return True
    is_same_quantity = all(alert[key] == leader[key] for key in ("test", "reference", "variable", "instrument"))
    is_opposite = is_same_quantity and _overlap(alert, leader) and alert["size"] * leader["size"] < 0
    return bool(is_opposite or alert.get("is_of_one_platform") or leader.get("is_of_one_platform"))


def _overlap(alert: Row, leader: Row) -> bool:
    """In levels or channels."""
    return bool(alert["lowest"] <= leader["highest"] and alert["highest"] >= leader["lowest"])


def _may_be_one_drift(alert: Row, leader: Row, is_related: bool) -> bool:
    """A drift's start is hard to date."""
    if not is_related and (alert["platform"] != leader["platform"] or alert["platform"] is None):
        return False
    if alert["variable"] == leader["variable"] and is_related:
        is_alike = _overlap(alert, leader) and (alert["size"] > 0) == (leader["size"] > 0)
        is_within = alert["until"] > leader["time"] and alert["time"] < leader["until"]
        if is_alike and is_within and leader["kind"] == "drift":
            is_part_of_it = abs(alert["size"]) < abs(leader["size"]) * _years_of(leader)
            return bool(alert["kind"] == "drift" or is_part_of_it)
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
