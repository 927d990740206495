"""EUMETSAT's Data Store, through its client eumdac."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import eumdac.datastore
import eumdac.request
import pandas as pd
from eumdac.token import AccessToken, AnonymousAccessToken, URLs
from requests.adapters import HTTPAdapter

from ...errors import ObscalcError
from . import network
from .accounts import EUMETSAT_KEYS, EumetsatAccount
from .network import Refused, Result, Service, check_md5, check_zip
from .order import Order
from .places import Box

_BYTES_A_UNIT = 1000  # the catalogue gives sizes in kB


@dataclass(frozen=True)
class Product:
    collection: str
    name: str
    start: pd.Timestamp
    end: pd.Timestamp
    size_bytes: int
    md5: str | None  # of the zip
    native_entry: str | None  # the file within it that holds the data


class DataStore:
    """With no account it can only search."""

    def __init__(self, order: Order, account: EumetsatAccount | None) -> None:
        self._account = account
        self._urls = URLs()
        if "OBSCALC_EUMETSAT_URL" in os.environ:
            self._urls["DEFAULT"]["api"] = os.environ["OBSCALC_EUMETSAT_URL"].rstrip("/").replace("%", "%%")
        self._service = Service("EUMETSAT's Data Store", order.progress)
        self._service.secrets += [account.key, account.secret] if account else []
        self._store: Any = None

    def search(self, collection: str, box: Box, start: datetime, end: datetime) -> list[Product]:
        """The products that touch the box, and overlap the period. eumdac turns the pages."""
        bbox = ",".join(f"{edge:.3f}" for edge in (box.west, box.south, box.east, box.north))

        def ask() -> list[Product]:
            results = self._store.get_collection(collection).search(bbox=bbox, dtstart=start, dtend=end)
            return [_described(collection, found) for found in results]

        return self._signed_in(lambda: self._service.call(ask))

    def start_of(self, product: Product, count_bytes: int) -> bytes:
        """Of its native file; empty if the store does not give that apart."""

        def ask() -> bytes:
            found = self._store.get_product(product.collection, product.name)
            with found.open(entry=product.native_entry, chunk=(0, count_bytes)) as stream:
                return bytes(stream.read(count_bytes))

        try:
            return self._signed_in(lambda: self._service.call(ask)) if product.native_entry else b""
        except Refused:
            return b""

    def download(self, product: Product, target: Path, arrived: Callable[[int], None]) -> None:
        def opened(headers: dict[str, str]) -> Any:
            return self._store.get_product(product.collection, product.name).open(custom_headers=headers)

        def check(path: Path, headers: Any) -> None:
            if product.md5:
                check_md5(path, product.md5)
            else:
                check_zip(path, headers)

        self._signed_in(lambda: self._service.download(opened, target, check, arrived, resumes=True))

    def address_of(self, product: Product) -> str:
        """eumdac's own `url` of a product holds the token."""
        names = {"collection_id": product.collection, "product_id": product.name}
        return self._urls.get("datastore", "download product", vars=names)

    def _signed_in(self, work: Callable[[], Result]) -> Result:
        """eumdac renews a token when its time is up. One that the store ends sooner is renewed here."""
        for is_last_try in (False, True):
            if self._store is None:
                self._sign_in()
            try:
                return work()
            except Refused as refusal:
                if refusal.status == 403:
                    raise ObscalcError(
                        f"your account may not download this ({refusal.words}) Accept the licence for Metop data in "
                        "your profile at https://user.eumetsat.int. It can take an hour to hold."
                    ) from None
                if refusal.status != 401:
                    raise
                self._store = None
                if is_last_try:
                    break
        raise ObscalcError(f"{self._service.name} does not accept its own new token. See {EUMETSAT_KEYS}")

    def _sign_in(self) -> None:
        if self._account is None:
            self._store = eumdac.datastore.DataStore(AnonymousAccessToken(self._urls))
            return
        token = _NotedToken(self._account, self._urls, self._service.secrets)
        try:
            self._service.call(lambda: token.access_token)
        except Refused as refusal:
            if refusal.status not in (400, 401, 403):
                raise
            raise ObscalcError(
                f"EUMETSAT does not accept your key and secret. Copy them from {EUMETSAT_KEYS}, and run: "
                "eumdac set-credentials KEY SECRET"
            ) from None
        self._store = eumdac.datastore.DataStore(token)


class _NotedToken(AccessToken):
    """Adds each token that it gets to the words that no message may hold."""

    def __init__(self, account: EumetsatAccount, urls: URLs, secrets: list[str]) -> None:
        super().__init__((account.key, account.secret), urls=urls)
        self._secrets = secrets

    @property
    def access_token(self) -> str:
        token = super().access_token
        if token not in self._secrets:
            self._secrets.append(token)
        return token


class _WithTimeout(HTTPAdapter):
    def send(self, request: Any, *arguments: Any, **options: Any) -> Any:
        options["timeout"] = network.TIMEOUT_S
        return super().send(request, *arguments, **options)


@contextmanager
def data_store(order: Order, account: EumetsatAccount | None) -> Iterator[DataStore]:
    """Meanwhile eumdac gets a timeout, which it lacks, and its log is shut, since that holds tokens."""

    def only_pauses(record: logging.LogRecord) -> bool:
        resumes_in = record.getMessage().partition("operation will resume in ")[2]
        if resumes_in:
            order.announce(f"EUMETSAT limits your downloads. Going on in {resumes_in.partition('.')[0]}.")
        return False

    own_adapter = eumdac.request._get_adapter
    log = logging.getLogger("eumdac")
    log.addFilter(only_pauses)
    eumdac.request._get_adapter = lambda max_retries, backoff_factor: _WithTimeout()  # `Service` does the retrying
    try:
        yield DataStore(order, account)
    finally:
        eumdac.request._get_adapter = own_adapter
        log.removeFilter(only_pauses)


def _described(collection: str, found: Any) -> Product:
    native_entry = next((entry for entry in found.entries if entry.endswith(".nat")), None)
    size_bytes = int(found.size) * _BYTES_A_UNIT
    start = pd.Timestamp(found.sensing_start)
    end = pd.Timestamp(found.sensing_end)
    return Product(collection, str(found), start, end, size_bytes, found.md5, native_entry)
