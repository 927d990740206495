"""ERA5 from the Copernicus Climate Data Store, through ECMWF's client."""

import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import requests

from ...errors import ObscalcError
from ..job import ingest
from . import network
from .accounts import CDS_KEYS, NO_CDS_ACCOUNT, CdsAccount, cds_account
from .era5_requests import Request, missing_requests
from .inbox import Download, Inbox, earlier_downloads
from .network import Damaged, Refused, Service, check_md5, plain_opener
from .order import Meter, Order
from .outcomes import SourceOutcome

if TYPE_CHECKING:
    from ecmwf.datastores import Client

_LONGEST_POLL_S = 60.0
_LONGEST_WAIT_S = 12 * 3600  # then a cron job ends, and the next takes the request up where it stands
_FULL_QUEUE_PAUSES_S = (60, 300, 900, 1800)
_DATASET_PAGE = "https://cds.climate.copernicus.eu/datasets/{}?tab=download#manage-licences"


def fetch_era5(order: Order, outcome: SourceOutcome) -> None:
    inbox = Inbox(order, outcome)
    if not order.dry_run:
        _find_moved_files(order, outcome, inbox)
    wanted = missing_requests(order, outcome)
    outcome.wanted += [request.wanted for request in wanted]
    if order.dry_run or not wanted:
        return
    account = cds_account()
    if account is None:
        raise ObscalcError(NO_CDS_ACCOUNT)
    with requests.Session() as session:
        store = ClimateDataStore(order, outcome, account, session)
        meter = Meter(order, outcome)
        for request in wanted:  # one at a time, as the store asks
            store.get(request, meter.arrived)
            meter.next_file()
    inbox.clear_unfinished()


def _find_moved_files(order: Order, outcome: SourceOutcome, inbox: Inbox) -> None:
    """The archive knows gridded files by their whole paths, and these move with its folder."""
    names = {Path(path).name for path in earlier_downloads(order.archive, outcome.source)["path"]}
    if not names:
        return
    with order.archive.snapshot() as snapshot:
        known = set(snapshot.column("SELECT arg_max(path, (run_id, path)) FROM stored.source_files GROUP BY file_id"))
    moved = [path for path in sorted(inbox.folder.glob("*")) if path.name in names and str(path) not in known]
    if moved:
        outcome.ingests.append(ingest(order.archive, moved, keep="all", progress=order.progress))


class ClimateDataStore:
    def __init__(self, order: Order, outcome: SourceOutcome, account: CdsAccount, session: requests.Session) -> None:
        self._outcome = outcome
        self._session = session
        self._url = account.url
        self._inbox = Inbox(order, outcome)
        self._service = Service("the Climate Data Store", order.progress, [account.key])
        self._client = self._connected(account)

    def _connected(self, account: CdsAccount) -> "Client":
        from ecmwf.datastores import Client

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it cannot read the store's notices; the first request will say why
            return Client(
                url=account.url,
                key=account.key,
                timeout=network.TIMEOUT_S,
                maximum_tries=1,  # its own 500 tries would take 17 hours on a dead network, and pass over Retry-After
                session=self._session,
                log_callback=self._note_warning,
            )

    def _note_warning(self, level: int, message: str, *more: Any, **options: Any) -> None:
        note = f"the store says: {self._service.quoted(str(message))}"
        if level == logging.WARNING and note not in self._outcome.notes:
            self._outcome.notes.append(note)

    def get(self, request: Request, arrived: Callable[[int], None]) -> None:
        """Raises only if no other request could succeed either."""
        ticket = self._inbox.unfinished(f"{request.name}.request")
        try:
            self._download(request, self._results_despite_full_queue(request, ticket), arrived)
        except Damaged as damage:
            self._outcome.problems.append(f"{request.name}: {damage}")
        except Refused as refusal:
            ticket.unlink(missing_ok=True)
            self._answer(refusal, request, arrived)
        ticket.unlink(missing_ok=True)

    def _answer(self, refusal: Refused, request: Request, arrived: Callable[[int], None]) -> None:
        words = refusal.words.lower()
        if refusal.status == 401:
            raise ObscalcError(f"the Climate Data Store does not accept your key. See {CDS_KEYS}") from None
        if re.search(r"licen[cs]e|polic(y|ies)", words) and refusal.status == 403:
            page = _DATASET_PAGE.format(request.dataset.name)
            raise ObscalcError(f"your account has not accepted the terms of ERA5. Accept them at {page}") from None
        if re.search("too large|cost limit", words) and len(request.days) > 1:
            for half in request.halves():
                self.get(half, arrived)
        elif "available yet" in words:
            self._outcome.notes.append(f"ERA5 of {request.days[0]} to {request.days[-1]} is not there yet.")
        elif refusal.status == 400:  # of this request alone
            self._outcome.problems.append(f"{request.name}: {refusal}")
        else:
            raise refusal

    def _results_despite_full_queue(self, request: Request, ticket: Path) -> Any:
        for pause_s in (*_FULL_QUEUE_PAUSES_S, None):
            try:
                return self._results(self._job(request, ticket))
            except Refused as refusal:
                if "queued requests" not in refusal.words.lower():
                    raise
            ticket.unlink(missing_ok=True)
            if pause_s:
                self._service.pause(pause_s, "Waiting for room in the Climate Data Store's queue")
        raise ObscalcError("the Climate Data Store's queue takes no more of your requests. Run this again later.")

    def _job(self, request: Request, ticket: Path) -> Any:
        """The ticket holds the id of a request that an earlier run left in the queue."""
        job_id = ticket.read_text("utf-8") if ticket.exists() else ""
        if job_id:
            try:
                job = self._service.call(lambda: self._client.get_remote(job_id))
                status = self._service.call(lambda: job.status)
                if status == "successful":
                    self._service.call(job.get_results)  # they expire before their job does
                if status in ("accepted", "running", "successful"):
                    return job
            except Refused:
                ticket.unlink()
        job = self._service.call(lambda: self._client.submit(request.dataset.name, request.inputs))
        ticket.write_text(job.request_id, "utf-8")
        return job

    def _results(self, job: Any) -> Any:
        pause_s = 1.0
        waited_s = 0.0
        while not self._service.call(lambda: job.results_ready):
            if waited_s > _LONGEST_WAIT_S:
                raise ObscalcError(
                    f"a request has been in the Climate Data Store's queue for {waited_s / 3600:.0f} hours. "
                    "It keeps its place: run this again later."
                )
            self._service.pause(pause_s, "Waiting in the Climate Data Store's queue")
            waited_s += pause_s
            pause_s = min(1.5 * pause_s, _LONGEST_POLL_S)
        return self._service.call(job.get_results)

    def _download(self, request: Request, results: Any, arrived: Callable[[int], None]) -> None:
        asset, location = self._service.call(lambda: (results.asset, results.location))
        file = self._inbox.unfinished(f"{request.name}.grib")
        opener = plain_opener(self._session, location)
        self._service.download(opener, file, lambda path, headers: _check(path, headers, asset), arrived)
        origin = f"{self._url}/retrieve/v1/processes/{request.dataset.name}"
        download = Download.of(
            file, self._outcome.source, request.name, origin, request=request.inputs, sites=[request.site]
        )
        self._inbox.count(download)
        # The same request gives ERA5T at first and ERA5 later, and the archive remembers both files.
        self._inbox.take(file, f"{request.name}-{download.sha256[:8]}.grib", download, stays=True)


def _check(path: Path, headers: Any, asset: dict[str, Any]) -> None:
    if "file:size" in asset and path.stat().st_size != int(asset["file:size"]):
        raise Damaged("it was not of the size that the store gave")
    # An object store's checksum is an MD5 only for a file that was uploaded in one piece. The ETag tells.
    stated = str(asset.get("file:checksum", "")).lower().zfill(32)
    if re.fullmatch("(?!0{8})[0-9a-f]{32}", stated) and headers.get("ETag", stated).strip('"') == stated:
        check_md5(path, stated)
