"""The station list and the sondes of NOAA's Integrated Global Radiosonde Archive."""

import json
import os
import tempfile
import zipfile
from dataclasses import dataclass, replace
from datetime import date, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import requests

from ...errors import ObscalcError
from ..readers import igra_stations
from ..readers.text import lines_of
from ..records import Damage, ReadOptions
from ..sondes.sites import site_of
from . import network
from .inbox import Download, Inbox, earlier_downloads
from .network import Damaged, Refused, Service, check_zip, plain_opener
from .order import Meter, Order
from .outcomes import SourceOutcome, Wanted
from .places import known_sites, unknown_site

_USUAL_URL = "https://www.ncei.noaa.gov/data/integrated-global-radiosonde-archive"
_LIST = "igra2-station-list.txt"
_ID, _NAME, _LAST_YEAR = slice(0, 11), slice(41, 71), slice(77, 81)  # of a line of the list
_NOMINAL_DAY = slice(13, 23)  # of a sounding's header
_BEFORE_ANY_SONDE = date(1900, 1, 1)
_MOST_RECENT_YEARS = 5  # NOAA does not start the file of recent sondes anew every year
_LATEST_ARRIVAL = timedelta(days=90)  # some stations reach IGRA only with its monthly update


@dataclass(frozen=True)
class Station:
    igra_id: str
    name: str


@dataclass(frozen=True)
class StationFile:
    """With the days that are wanted of it."""

    site: str
    url: str
    size_bytes: int | None
    first_day: date
    last_day: date

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


class Igra:
    def __init__(self, order: Order, outcome: SourceOutcome, session: requests.Session) -> None:
        self._order = order
        self._outcome = outcome
        self._session = session
        self._url = os.environ.get("OBSCALC_IGRA_URL", _USUAL_URL).rstrip("/")
        self._service = Service("NOAA's IGRA", order.progress)
        self._inbox = Inbox(order, outcome)

    def fetch(self) -> None:
        earlier = earlier_downloads(self._order.archive, self._outcome.source)
        missing = {site: _missing_days(self._order, site, earlier) for site in self._order.sites}
        sites = [site for site, days in missing.items() if days]
        stations = self._stations_of(sites) if sites else {}
        files = [self._file_of(site, station, missing[site]) for site, station in stations.items()]
        found = [file for file in files if file]
        for file in found:
            detail = f"the sondes of {file.site} from {file.first_day} to {file.last_day}"
            self._outcome.wanted.append(Wanted(file.name, detail, file.size_bytes))
        if self._order.dry_run:
            return
        meter = Meter(self._order, self._outcome)
        for file in found:
            try:
                self._get(file, meter)
            except Damaged as damage:
                self._outcome.problems.append(f"{file.name}: {damage}")
            meter.next_file()
        self._inbox.clear_unfinished()

    def _stations_of(self, sites: list[str]) -> dict[str, Station]:
        """The list is downloaded again only for a site that is new to it and to the archive."""
        kept = self._inbox.folder / _LIST
        listed = _stations_in(kept) if kept.exists() else {}
        known = known_sites(self._order.archive)
        if not listed or any(site not in known for site in sites):
            listed = self._new_list()
        for site in sites:
            if site not in listed and site not in known:
                names = known | {number: station.name for number, station in listed.items()}
                raise unknown_site(site, names, "Give a WMO number, an IGRA id or one of the archive's sites.")
            if site not in listed:
                self._outcome.notes.append(f"{site} is no station of IGRA, so it has only the sondes that you ingest.")
        return {site: listed[site] for site in sites if site in listed}

    def _new_list(self) -> dict[str, Station]:
        url = f"{self._url}/doc/{_LIST}"
        with tempfile.TemporaryDirectory(prefix="obscalc-") as scratch:
            path = Path(scratch, _LIST) if self._order.dry_run else self._inbox.unfinished(_LIST)
            try:
                self._service.download(plain_opener(self._session, url), path, _check_list, lambda size_bytes: None)
            except Damaged as damage:
                raise ObscalcError(f"{_LIST}: {damage}") from None
            listed = _stations_in(path)
        if not self._order.dry_run:
            download = Download.of(path, self._outcome.source, _LIST, url)
            self._inbox.count(download)
            self._inbox.take(path, _LIST, download, stays=True)
        return listed

    def _file_of(self, site: str, station: Station, days: list[date]) -> StationFile | None:
        """The small file of recent sondes if it reaches back far enough. Its name holds the year in which it begins."""
        years = range(days[0].year, self._order.asked_at.year - _MOST_RECENT_YEARS, -1)
        paths = [f"data-y2d/{station.igra_id}-data-beg{year}.txt.zip" for year in years]
        for path in (*paths, f"data-por/{station.igra_id}-data.txt.zip"):
            url = f"{self._url}/access/{path}"
            try:
                return StationFile(site, url, self._size_at(url), days[0], days[-1])
            except Refused as refusal:
                if refusal.status != 404:
                    raise
        self._outcome.problems.append(f"IGRA lists {station.igra_id}, and has no file for it at {url}")
        return None

    def _size_at(self, url: str) -> int | None:
        def ask() -> str:
            response = self._session.head(url, allow_redirects=True, timeout=network.TIMEOUT_S)
            response.raise_for_status()
            return response.headers.get("Content-Length", "")

        length = self._service.call(ask)
        return int(length) if length.isdecimal() else None

    def _get(self, file: StationFile, meter: Meter) -> None:
        """A station's file can hold a century, so only the days that were asked for go in."""
        packed = self._inbox.unfinished(file.name)
        self._service.download(plain_opener(self._session, file.url), packed, check_zip, meter.arrived)
        download = Download.of(packed, self._outcome.source, file.name, file.url, sites=[file.site])
        self._inbox.count(download)
        cut = self._inbox.unfinished(f"{file.name[_ID]}-{file.first_day}-{file.last_day}.txt")
        newest_day = _cut(packed, cut, file.first_day, file.last_day)
        packed.unlink()
        # The newest day may yet get more sondes.
        whole_until = max(newest_day - timedelta(days=1), self._order.asked_at.date() - _LATEST_ARRIVAL)
        days = {"first_day": file.first_day, "last_day": file.last_day, "whole_until": min(whole_until, file.last_day)}
        download = replace(download, request={name: day.isoformat() for name, day in days.items()})
        if cut.stat().st_size:
            self._inbox.take(cut, cut.name, download, stays=self._order.keep_files)
            return
        cut.unlink()
        self._inbox.record(download)
        self._outcome.notes.append(
            f"IGRA has no sonde of {file.site} from {file.first_day} to {file.last_day}. Its newest is of {newest_day}."
        )


def fetch_sondes(order: Order, outcome: SourceOutcome) -> None:
    with requests.Session() as session:
        session.headers["User-Agent"] = f"obscalc/{version('obscalc')}"
        Igra(order, outcome, session).fetch()


def _check_list(path: Path, headers: Any) -> None:
    records = list(igra_stations.read(path, ReadOptions()))
    if not records or isinstance(records[-1], Damage) or not path.read_bytes().endswith(b"\n"):
        raise Damaged("it was no whole station list")


def _stations_in(path: Path) -> dict[str, Station]:
    """Of two stations with one WMO number, the later."""
    lines = sorted((line for _, line in lines_of(path)), key=lambda line: line[_LAST_YEAR])
    return {site_of(line[_ID]): Station(line[_ID], line[_NAME].strip()) for line in lines}


def _missing_days(order: Order, site: str, earlier: pd.DataFrame) -> list[date]:
    days = set(pd.date_range(order.first_day, min(order.last_day, order.asked_at.date())).date)
    for request, sites in earlier[earlier["problem"].isna()][["request", "sites"]].to_numpy():
        if site in sites:
            asked = json.loads(request)
            days -= set(pd.date_range(asked["first_day"], asked["whole_until"]).date)
    return sorted(days)


def _cut(packed: Path, target: Path, first_day: date, last_day: date) -> date:
    """Copies the soundings of these nominal days, byte for byte. Gives the day of the file's newest."""
    newest_day = _BEFORE_ANY_SONDE
    is_wanted = True  # what comes before any header is left for the reader to refuse
    with zipfile.ZipFile(packed) as members, target.open("wb") as cut:
        for name in members.namelist():
            with members.open(name) as lines:
                for line in lines:
                    if line.startswith(b"#"):
                        day = _day_of(line)
                        is_wanted = day is None or first_day <= day <= last_day
                        newest_day = max(newest_day, day or newest_day)
                    if is_wanted:
                        cut.write(line)
    return newest_day


def _day_of(header: bytes) -> date | None:
    try:
        return date(*map(int, header[_NOMINAL_DAY].split()))
    except (ValueError, TypeError):
        return None
