"""Whose fault a drift or a step is, by who else has it, and by what is known to have changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Times
from .findings import Analysed
from .panel import Row

_NEAR_DAYS = {"step": 14, "drift": 60}
_STEADY_DAYS = 5  # with data, on each side of a change of label


@dataclass(frozen=True)
class KnownChange:
    """A test, site or platform that is None stands for all."""

    day: np.datetime64
    note: str
    test: str | None = None
    site: str | None = None
    platform: str | None = None

    def may_explain(self, alert: Row) -> bool:
        return bool(
            abs(self.day - alert["time"]) <= np.timedelta64(_NEAR_DAYS[alert["kind"]], "D")
            and self.test in (None, alert["test"])
            and self.site in (None, alert["site"])
            and (alert["platform"] is None or self.platform in (None, alert["platform"]))
        )


def lasting_changes(days: Times, labels: Sequence[str], title: str) -> Iterator[tuple[np.datetime64, str]]:
    """The days on which a daily label, such as the sonde type, changed and stayed so, each with a note."""
    usual = labels[0]
    for index, label in enumerate(labels):
        if label != usual and labels[index : index + _STEADY_DAYS].count(label) > _STEADY_DAYS // 2:
            yield days[index], f"{title} went from {usual} to {label}"
            usual = label


def explain(alert: Row, analysed: Sequence[Analysed], kinds: dict[str, str], known: Sequence[KnownChange]) -> Row:
    """`kinds` gives the kind of profile of each test."""
    if alert["detector"] is not None or alert["scan_position"] is not None:
        cause = "instrument"
        evidence = [f"the other {'detectors' if alert['detector'] else 'scan positions'} do not share it"]
    elif alert["variable"] == "bt":
        cause, evidence = _among_platforms(alert, analysed)
    else:
        cause, evidence = _among_sites(alert, analysed, kinds)
    first_days: dict[str, np.datetime64] = {}
    for day, note in sorted((change.day, change.note) for change in known if change.may_explain(alert)):
        first_days.setdefault(note, day)
    evidence += [f"on {np.datetime_as_string(day, 'D')} {note}" for note, day in first_days.items()]
    return {"cause": cause, "evidence": "; ".join(evidence) or None}


def _shares(alert: Row, other: Analysed, sign: int = 1) -> bool | None:
    """None if the other's series is too short or too noisy to say."""
    position = alert["channel"] if alert["variable"] == "bt" else alert["pressure_hpa"]
    found = other.size_of(position, alert["term"], alert["time"])
    if found is None:
        return None
    share = sign * found[0] / alert["size"]
    error = abs(found[1] / alert["size"])
    return True if share > max(0.4, 2 * error) else False if share < min(0.4, 1 - 2 * error) else None


def _differing_in(name: str, alert: Row, analysed: Sequence[Analysed]) -> dict[str, bool]:
    others = [each for each in analysed if [key for key in each.keys if each.keys[key] != alert[key]] == [name]]
    verdicts = {each.keys[name]: _shares(alert, each) for each in others}
    return {key: verdict for key, verdict in verdicts.items() if verdict is not None and key is not None}


def _among_platforms(alert: Row, analysed: Sequence[Analysed]) -> tuple[str, list[str]]:
    others = _differing_in("platform", alert, analysed)
    if not others:
        return "unknown", []
    evidence = [f"{platform} {'shares it' if shares else 'does not share it'}" for platform, shares in others.items()]
    return "reference or forward model" if all(others.values()) else "instrument", evidence


def _among_sites(alert: Row, analysed: Sequence[Analysed], kinds: dict[str, str]) -> tuple[str, list[str]]:
    others = list(_differing_in("site", alert, analysed).values())
    tested = kinds[alert["test"]]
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
