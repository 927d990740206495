"""Where and when the sites launched, which decides the orbits and the ERA5 that are needed."""

import difflib
import math
import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd

from ...engine.physics.arrays import Floats
from ...engine.physics.sphere import EARTH_RADIUS_KM, arc_km, unit_vectors
from ...errors import ObscalcError
from ...sql import Archive
from ..sondes.sites import site_of
from .order import Order
from .outcomes import SourceOutcome

_SAME_PLACE_KM = 25.0
_BEFORE_ITS_HOUR = timedelta(hours=2)  # the 00 UTC sonde of the first day is launched on the evening before
_LAUNCHES = """
SELECT DISTINCT site, time, latitude, longitude FROM stored.usable_profiles($source)
WHERE kind = 'sonde' AND input_quality = 'good' AND NOT simulated AND coalesce(source = $source, is_current)
  AND list_contains($sites::VARCHAR[], site) AND time >= $start AND time < $end
ORDER BY ALL
"""


@dataclass(frozen=True)
class Box:
    """In degrees. It never crosses 180°."""

    north: float
    west: float
    south: float
    east: float


@dataclass(frozen=True)
class Place:
    """A site's launches from about one position. A ship has many places."""

    site: str
    latitude: float
    longitude: float
    spread_km: float  # of the launches about that position
    launches: pd.DatetimeIndex
    window: pd.Timedelta  # of the collocation, to each side of a launch

    @property
    def vector(self) -> Floats:
        return np.asarray(unit_vectors(np.array([self.latitude]), np.array([self.longitude]))[0])

    def launches_near(self, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
        return self.launches[(self.launches + self.window >= start) & (self.launches - self.window <= end)]

    def boxes(self, radius_km: float) -> list[Box]:
        """Around all that is so near a launch: one box, or one on each side of 180°."""
        reach = (radius_km + self.spread_km) / EARTH_RADIUS_KM
        north = self.latitude + math.degrees(reach)
        south = self.latitude - math.degrees(reach)
        if north >= 90 or south <= -90:
            return [Box(min(north, 90), -180, max(south, -90), 180)]
        half_width = math.degrees(math.asin(math.sin(reach) / math.cos(math.radians(self.latitude))))
        west = self.longitude - half_width
        east = self.longitude + half_width
        if west < -180:
            return [Box(north, west + 360, south, 180), Box(north, -180, south, east)]
        if east >= 180:
            return [Box(north, west, south, 180), Box(north, -180, south, east - 360)]
        return [Box(north, west, south, east)]


def known_sites(archive: Archive) -> dict[str, str]:
    """Each with its name, or an empty one."""
    if not archive.exists:
        return {}
    with archive.snapshot() as snapshot:
        return dict(snapshot.frame("SELECT site, coalesce(name, '') FROM sites").to_numpy())


def sites_with_sondes(archive: Archive) -> list[str]:
    if not archive.exists:
        return []
    with archive.snapshot() as snapshot:
        return snapshot.column("SELECT site FROM sites WHERE sondes > 0 AND NOT simulated ORDER BY site")


def spelled_as_in_archive(given: str, known: dict[str, str]) -> str:
    site = given.strip()
    if site in known:
        return site
    if re.fullmatch(r"\d{4}", site):  # a spreadsheet drops the leading zero
        return f"0{site}"
    return site_of(site.upper() if re.fullmatch(r"[A-Za-z]{3}\d[A-Za-z\d]{7}", site) else site)


def unknown_site(site: str, known: dict[str, str], advice: str) -> ObscalcError:
    by_name = {name.upper(): f"{number} ({name})" for number, name in known.items() if name}
    by_name |= {number.upper(): number for number in known if not number.isdecimal()}
    close = difflib.get_close_matches(site.upper(), by_name, n=1)
    return ObscalcError(f"no site '{site}' is known. " + (f"Did you mean {by_name[close[0]]}?" if close else advice))


def start_of(first_day: date) -> datetime:
    return datetime.combine(first_day, time()) - _BEFORE_ITS_HOUR


def places_of(order: Order, first_day: date | None = None) -> list[Place]:
    """Of the launches that a collocation can use, under the wider of the settings' window and the one last used."""
    if not order.archive.exists:
        return []
    settings = order.archive.settings.collocation.sonde
    with order.archive.snapshot() as snapshot:
        last = snapshot.find("collocation", "sonde")
        launches = snapshot.frame(
            _LAUNCHES,
            source=last.settings["source"] if last else settings.source,
            sites=list(order.sites),
            start=start_of(first_day or order.first_day),
            end=datetime.combine(order.last_day + timedelta(days=1), time()),
        )
    window = pd.Timedelta(minutes=max(settings.window_min, last.settings["window_min"] if last else 0))
    places = []
    for site, left in launches.groupby("site"):
        while len(left):
            vectors = unit_vectors(left["latitude"].to_numpy(), left["longitude"].to_numpy())
            distance_km = arc_km(np.linalg.norm(vectors - vectors[0], axis=1))
            here = distance_km <= _SAME_PLACE_KM
            latitude, longitude = left[["latitude", "longitude"]].iloc[0]
            times = pd.DatetimeIndex(left["time"][here])
            places.append(Place(str(site), latitude, longitude, float(distance_km[here].max()), times, window))
            left = left[~here]
    return places


def note_idle_sites(order: Order, outcome: SourceOutcome, places: list[Place]) -> None:
    outcome.has_launches = bool(places)
    idle = sorted(set(order.sites) - {place.site for place in places})
    if idle:
        named = ", ".join(idle[:5]) + (f" and {len(idle) - 5} more" if len(idle) > 5 else "")
        outcome.notes.append(
            f"the archive has no launch of {named} {order.days_in_words}. "
            "Get them first with obscalc fetch igra, or ingest your own."
        )
