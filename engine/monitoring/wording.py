"""An alert in words."""

from collections.abc import Mapping
from typing import Any

_UNITS = {"temperature": "K", "relative_humidity": "%", "bt": "K"}


def described(alert: Mapping[Any, Any]) -> tuple[str, str]:
    """What happened, and what points to its cause. Missing is None."""
    from ..physics.instruments import DEFAULT_INSTRUMENT  # here, so that --help does not wait for NumPy

    kind, variable = alert["kind"], alert["variable"]
    series = "OBS−CALC" if alert["test"] == "obs-calc" else f"{alert['test']} less {alert['reference']}"
    if alert["test"] == "obs-calc" and alert.get("instrument") not in (None, DEFAULT_INSTRUMENT.name):
        series += f" of {alert['instrument']}"
    where = "the whole network" if alert.get("sites") else alert["site"]
    parts = [series, alert["platform"], where, variable not in ("bt", None) and variable.replace("_", " ")]
    parts += [alert[name] and f"{name.replace('_', ' ')} {alert[name]:g}" for name in ("detector", "scan_position")]
    if alert["lowest"] is not None:
        ends = "–".join(dict.fromkeys(f"{alert[end]:g}" for end in ("lowest", "highest")))
        parts.append(f"channels {ends}" if variable == "bt" else f"{ends} hPa")
    size = (
        f"{alert['size']:g} days"
        if kind == "gap"
        else f"{alert['size']:+.3g} {_UNITS[variable]}{' a year' * (kind == 'drift')}"
    )
    what = f"{kind}, {size}: {', '.join(str(each) for each in parts if each)}"
    return what, ": ".join(filter(None, (alert["cause"], alert["evidence"])))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def extent_of(incident: Mapping[Any, Any]) -> str:
    """Where an incident shows, if it is more than its one alert."""
    if incident["alerts"] == 1:
        return ""
    extent = counted(incident["alerts"], "alert")
    if len(incident["sites"]) > 1:
        extent += f" at {len(incident['sites'])} sites"
    return f"{extent}, in {', '.join(incident['tests'])}"
