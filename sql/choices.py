"""Days, sites and platforms as a user gives them. A slip is refused, since it would narrow a selection in silence."""

from collections.abc import Sequence
from datetime import date, datetime

from ..errors import ObscalcError
from .snapshot import Snapshot

_KNOWN_FROM = {"site": "profiles_all", "sonde_type": "profiles_all", "platform": "footprints"}
_MOST_NAMED = 30


def day_of(given: date | str | None) -> date | None:
    if not given:
        return None
    try:
        day = datetime.fromisoformat(given) if isinstance(given, str) else given
    except ValueError:
        raise ObscalcError(f"'{given}' is not a day written as 2023-01-31.") from None
    return day.date() if isinstance(day, datetime) else day


def check_known(snapshot: Snapshot, what: str, values: Sequence[str | None]) -> None:
    """`what` is site, sonde_type or platform. None asks for nothing."""
    if not any(values):
        return
    known = snapshot.column(f"SELECT DISTINCT {what} FROM {_KNOWN_FROM[what]} WHERE {what} IS NOT NULL ORDER BY 1")
    for value in values:
        if value and value not in known:
            named = ", ".join(known[:_MOST_NAMED]) or "none"
            raise ObscalcError(f"The archive has no {what.replace('_', ' ')} '{value}'. It has: {named}.")


def known_sites(snapshot: Snapshot, given: str | Sequence[str]) -> tuple[str, ...]:
    sites = (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))
    check_known(snapshot, "site", sites)
    return sites
