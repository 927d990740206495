"""Whose fault a drift or a step is, by who else has it, and by what is known to have changed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...sql.snapshot import Snapshot
from .findings import Analysed, Row

_NEAR_DAYS = {"step": 14, "drift": 60}
_STEADY_DAYS = 5  # with data, on each side of a change of label
_PINS = """
SELECT DISTINCT started::DATE AS day, 'the tuning ' || name || ' was made' AS note
FROM catalogue.versions v JOIN catalogue.runs USING (run_id) JOIN catalogue.names n ON n.version_id = v.version_id
WHERE v.kind = 'tuning'
"""


def known_changes(snapshot: Snapshot, counts: pd.DataFrame) -> pd.DataFrame:
    """Users' events, new tunings, and lasting changes of the daily sonde type and processor in `counts`."""
    found = [snapshot.frame("SELECT day, site, platform, note FROM events"), snapshot.frame(_PINS)]
    for column, title in (("sonde_type", "the sonde type"), ("processor", "the processor")):
        for (test, site, platform), rows in counts.dropna(subset=column).groupby(
            ["test", "site", "platform"], dropna=False
        ):
            where: dict[str, Any] = {
                "site": site,
                "platform": platform,
                "test": test if column == "processor" else None,
            }
            changes = pd.DataFrame(
                _lasting_changes(rows["day"].tolist(), rows[column].tolist(), title), columns=["day", "note"]
            )
            found.append(changes.assign(**where))
    return (
        pd.concat(found).reindex(columns=["day", "test", "site", "platform", "note"]).astype({"day": "datetime64[us]"})
    )


def _lasting_changes(days: list[pd.Timestamp], labels: list[str], title: str) -> Iterator[tuple[pd.Timestamp, str]]:
    usual = labels[0]
    for index, label in enumerate(labels):
        if label != usual and labels[index : index + _STEADY_DAYS].count(label) > _STEADY_DAYS // 2:
            yield days[index], f"{title} went from {usual} to {label}"
            usual = label


def explain(alert: Row, analysed: Sequence[Analysed], kinds: dict[str, str], known: pd.DataFrame) -> Row:
    """`kinds` gives the kind of profile of each test."""
    if alert["detector"] is not None or alert["scan_position"] is not None:
        cause = "instrument"
        evidence = [f"the other {'detectors' if alert['detector'] else 'scan positions'} do not share it"]
    elif alert["variable"] == "bt":
        cause, evidence = _among_platforms(alert, analysed)
    else:
        cause, evidence = _among_sites(alert, analysed, kinds)
    near = np.abs(known["day"].to_numpy() - alert["time"]) <= np.timedelta64(_NEAR_DAYS[alert["kind"]], "D")
    for name in ("test", "site", "platform"):
        near = near & (known[name].isna() | (known[name] == alert[name]) | (name == "platform" and alert[name] is None))
    named = known[near].sort_values(["day", "note"]).drop_duplicates("note")
    evidence += [f"on {day:%Y-%m-%d} {note}" for day, note in named[["day", "note"]].to_numpy()]
    return {"cause": cause, "evidence": "; ".join(evidence) or None}


def _shares(alert: Row, other: Analysed, sign: int = 1) -> bool | None:
    """None if the other's series is too short or too noisy to say."""
    position = alert["channel"] if alert["variable"] == "bt" else alert["pressure_hpa"]
    if (found := other.size_of(position, alert["term"], alert["time"])) is None:
        return None
    share, error = sign * found[0] / alert["size"], abs(found[1] / alert["size"])
    return True if share > max(0.4, 2 * error) else False if share < min(0.4, 1 - 2 * error) else None


def _differing_in(name: str, alert: Row, analysed: Sequence[Analysed]) -> dict[str, bool]:
    others = [each for each in analysed if [key for key in each.keys if each.keys[key] != alert[key]] == [name]]
    verdicts = {each.keys[name]: _shares(alert, each) for each in others}
    return {key: verdict for key, verdict in verdicts.items() if verdict is not None and key is not None}


def _among_platforms(alert: Row, analysed: Sequence[Analysed]) -> tuple[str, list[str]]:
    if not (others := _differing_in("platform", alert, analysed)):
        return "unknown", []
    evidence = [f"{platform} {'shares it' if shares else 'does not share it'}" for platform, shares in others.items()]
    return "reference or forward model" if all(others.values()) else "instrument", evidence


def _among_sites(alert: Row, analysed: Sequence[Analysed], kinds: dict[str, str]) -> tuple[str, list[str]]:
    others, tested = list(_differing_in("site", alert, analysed).values()), kinds[alert["test"]]
    evidence = [f"{sum(others)} of {len(others)} other sites share it"] if others else []
    sondes_changed = None
    if alert["reference"] == "sonde" and tested in ("retrieval", "product"):
        for each in analysed:
            sign = {("nwp", "sonde"): 1, ("sonde", "nwp"): -1}.get(
                (kinds.get(each.keys["test"], ""), each.keys["reference"])
            )
            if sign and all(each.keys[key] == alert[key] for key in ("site", "variable")) and sondes_changed is None:
                sondes_changed = _shares(alert, each, sign)
    if sondes_changed is not None:
        evidence.append(f"the sondes {'changed' if sondes_changed else 'did not change'} against the model")
    everywhere = bool(others) and np.mean(others) >= 0.5
    if sondes_changed or (others and not everywhere and sondes_changed is None):
        return "station", evidence
    if everywhere or (sondes_changed is False and not others):
        if tested in ("retrieval", "product"):
            return "satellite or processor", evidence
        return "model" if "nwp" in (tested, alert["reference"]) else "unknown", evidence
    return "unknown", evidence
