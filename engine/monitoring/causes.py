"""Whose fault a drift or a step is, by who else has it, and by what is known to have changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..physics.arrays import Times
from ..physics.instruments import instrument_named
from .counterparts import counterparts
from .findings import Analysed
from .network import pooled, sizes_at
from .panel import Row

_NEAR_DAYS = {"step": 14, "drift": 60}
_MOST_SITES = 50  # that are asked
_MOST_COUNTERPARTS = 20  # that are tried, until one has data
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
    """`kinds` gives the kind of profile of each test. An alert of a whole network comes with those of the networks."""
    on_other_platforms, of_platforms = _among_platforms(alert, analysed)
    on_other_instruments, of_instruments = _among_instruments(alert, analysed)
    if alert["detector"] is not None or alert["scan_position"] is not None:
        cause = "instrument"
        evidence = [f"the other {'detectors' if alert['detector'] else 'scan positions'} do not share it"]
    elif alert["variable"] == "bt":
        told = [shares for shares in (on_other_platforms, on_other_instruments) if shares is not None]
        cause = "unknown" if not told else "reference or forward model" if all(told) else "instrument"
        evidence = [*of_platforms, *of_instruments]
    else:
        sondes_changed, of_sondes = _of_the_sondes(alert, analysed, kinds)
        at_other_sites, of_sites = _among_sites(alert, analysed)
        if sondes_changed is None and on_other_instruments is not None:
            cause = _cause_by_instruments(alert, at_other_sites, on_other_instruments)
        else:
            cause = _cause_of(alert, kinds, at_other_sites, on_other_platforms, sondes_changed)
        evidence = [*of_sites, *of_platforms, *of_instruments, *of_sondes]
    first_days: dict[str, np.datetime64] = {}
    for day, note in sorted((change.day, change.note) for change in known if change.may_explain(alert)):
        first_days.setdefault(note, day)
    evidence += [f"on {np.datetime_as_string(day, 'D')} {note}" for note, day in first_days.items()]
    is_of_sondes = cause in ("station", "sondes")
    return {
        "cause": cause,
        "evidence": "; ".join(evidence) or None,
        "is_of_one_platform": on_other_platforms is False and not is_of_sondes,
        "is_of_one_instrument": on_other_instruments is False and not is_of_sondes,
    }


def _shares(alert: Row, found: Sequence[float] | None) -> bool | None:
    """From another series' size of the change and its error. None if that is too short or too noisy to say."""
    if found is None:
        return None
    share = found[0] / alert["size"]
    error = abs(found[1] / alert["size"])
    if share > max(0.4, 2 * error):
        return True
    return False if share < min(0.4, 1 - 2 * error) else None


def _differing_in(name: str, alert: Row, analysed: Sequence[Analysed]) -> list[Analysed]:
    others = (each for each in analysed if each.keys[name] not in (None, alert[name]))
    return [each for each in others if all(each.keys[key] == alert[key] for key in each.keys if key != name)]


def _among_platforms(alert: Row, analysed: Sequence[Analysed]) -> tuple[bool | None, list[str]]:
    """Whether all other platforms share it, of those that can tell."""
    others = _differing_in("platform", alert, analysed)
    verdicts = {each.keys["platform"]: _shares(alert, each.size_of(alert)) for each in others}
    told = {platform: shares for platform, shares in verdicts.items() if shares is not None}
    evidence = [f"{platform} {'shares it' if shares else 'does not share it'}" for platform, shares in told.items()]
    return all(told.values()) if told else None, evidence


def _among_instruments(alert: Row, analysed: Sequence[Analysed]) -> tuple[bool | None, list[str]]:
    """Whether the other instruments share it, against the same references. None if none can tell.

    The other resolution of the same platform is no witness, since it is the same measurement.
    """
    if alert["instrument"] is None:
        return None, []
    same = ("reference", "site", "variable", "detector", "scan_position")
    verdicts: dict[str, list[bool]] = {}
    for each in analysed:
        is_another = (
            each.keys["instrument"] not in (None, alert["instrument"]) and each.keys["platform"] != alert["platform"]
        )
        if is_another and all(each.keys[key] == alert[key] for key in same):
            other = instrument_named(each.keys["instrument"])
            shares = _shares(alert, _size_in_another_instrument(alert, each))
            if shares is not None:
                verdicts.setdefault(f"{other.label} on {each.keys['platform']}", []).append(shares)
    told = {witness: any(of_its_tests) for witness, of_its_tests in verdicts.items()}
    evidence = [f"{witness} {'shares it' if shares else 'does not share it'}" for witness, shares in told.items()]
    return all(told.values()) if told else None, evidence


def _size_in_another_instrument(alert: Row, other: Analysed) -> tuple[float, float] | None:
    if alert["variable"] != "bt":
        return other.size_of(alert)
    instruments = instrument_named(alert["instrument"]), instrument_named(other.keys["instrument"])
    alike = counterparts(alert["channel"], *instruments)[:_MOST_COUNTERPARTS]
    return next(filter(None, (other.size_of(alert | {"channel": channel}) for channel in alike)), None)


def _among_sites(alert: Row, analysed: Sequence[Analysed]) -> tuple[bool | None, list[str]]:
    """Whether most other sites share it, of those that had data at the time."""
    if alert.get("sites"):
        return True, [f"{alert['sites']} sites show it together"]
    others = _differing_in("site", alert, analysed)
    sizes = sizes_at(others[:: 1 + len(others) // _MOST_SITES], alert)
    if not sizes.size:
        return None, []
    verdicts = [verdict for verdict in (_shares(alert, each) for each in sizes.T) if verdict is not None]
    is_common = bool(np.mean(verdicts) >= 0.5) if verdicts else None
    evidence = [f"{sum(verdicts)} of {len(verdicts)} other sites share it"]
    # A change that is too small for one site to show stands out only where chance has enlarged it.
    together = pooled(*sizes)
    is_alike = abs(alert["size"] - together.size) < 3.5 * np.hypot(alert["size_se"], together.error)
    if not is_common and is_alike and np.sign(alert["size"]) * together.size > together.margin:
        return True, [f"{sizes.shape[1]} other sites show it together"]
    if verdicts:
        return is_common, evidence
    if _shares(alert, (together.size, together.error)) is False:
        return False, [f"{sizes.shape[1]} other sites together do not show it"]
    return None, []


def _of_the_sondes(alert: Row, analysed: Sequence[Analysed], kinds: dict[str, str]) -> tuple[bool | None, list[str]]:
    """Whether the sondes changed against a third party: the model if a satellite is under test, or the other way."""
    tested = kinds[alert["test"]]
    if alert["reference"] != "sonde" or tested == "sonde":
        return None, []
    if tested == "nwp":
        witness = "the satellite"
        signs = {("retrieval", "sonde"): 1, ("product", "sonde"): 1}
    else:
        witness = "the model"
        signs = {("nwp", "sonde"): 1, ("sonde", "nwp"): -1}
    for each in analysed:
        sign = signs.get((kinds.get(each.keys["test"], ""), each.keys["reference"]))
        if sign and all(each.keys[key] == alert[key] for key in ("site", "variable")):
            found = each.size_of(alert)
            changed = _shares(alert, (sign * found[0], found[1])) if found else None
            if changed is not None:
                return changed, [f"the sondes {'changed' if changed else 'did not change'} against {witness}"]
    return None, []


def _cause_of(
    alert: Row,
    kinds: dict[str, str],
    at_other_sites: bool | None,
    on_other_platforms: bool | None,
    sondes_changed: bool | None,
) -> str:
    """Of a change in a validation. None is for what the data cannot tell."""
    if sondes_changed:
        return "sondes" if at_other_sites else "station"
    if at_other_sites:
        return _shared_cause(alert, kinds)
    sondes_are_cleared = sondes_changed is False or on_other_platforms is False
    if at_other_sites is False:
        return "unknown" if sondes_are_cleared else "station"
    return _shared_cause(alert, kinds) if sondes_are_cleared else "unknown"


def _cause_by_instruments(alert: Row, at_other_sites: bool | None, on_other_instruments: bool) -> str:
    """Of a change in a satellite's validation, where a second instrument saw the same references."""
    if not on_other_instruments:
        return "unknown" if at_other_sites is False else "satellite or processor"
    # Two instruments' retrievals can share a forward model, whose gases may drift everywhere but make no step.
    if alert["kind"] == "drift" and at_other_sites is not False:
        return "reference or forward model"
    if alert["reference"] == "sonde":
        return "sondes" if at_other_sites else "station"
    return "model" if alert["reference"] == "nwp" else "reference or forward model"


def _shared_cause(alert: Row, kinds: dict[str, str]) -> str:
    """Of a change that is not one station's."""
    tested = kinds[alert["test"]]
    if tested in ("retrieval", "product"):
        return "satellite or processor"
    return "model" if "nwp" in (tested, alert["reference"]) else "unknown"
