"""What the services have in common: faults that pass, faults that do not, and downloads that must arrive whole."""

import hashlib
import re
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import requests
import urllib3

from ...errors import ObscalcError
from ...progress import Progress

Result = TypeVar("Result")
Opener = Callable[[dict[str, str]], AbstractContextManager[Any]]  # from further headers to urllib3's response
Check = Callable[[Path, Any], None]  # of a file and its response's headers; raises `Damaged`

TIMEOUT_S = 120.0  # of silence on a connection
_PAUSES_S = (2, 10, 30, 60)
_LONGEST_PAUSE_S = 3600
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)
_BROKEN_CONNECTION = (
    requests.ConnectionError,
    requests.Timeout,
    requests.exceptions.ChunkedEncodingError,
    urllib3.exceptions.HTTPError,
)
_MOST_DOWNLOADS = 3
_PIECE_BYTES = 1 << 20
_MOST_CHARACTERS_QUOTED = 300


class Refused(ObscalcError):
    """A service's answer that asking again would not change."""

    def __init__(self, service: str, status: int, words: str) -> None:
        super().__init__(f"{service} answered {status}: {words}")
        self.status = status
        self.words = words


class Damaged(ObscalcError):
    """A download that is not the file that was promised."""


@dataclass
class Service:
    """Makes the calls to one service. No error that comes out of it holds a secret, or leads to one that does."""

    name: str
    progress: Progress
    secrets: list[str] = field(default_factory=list, repr=False)

    def call(self, request: Callable[[], Result], has_advanced: Callable[[], bool] = lambda: False) -> Result:
        """Asks again after a fault that may pass. A try that `has_advanced` the work does not count."""
        pauses_s = list(_PAUSES_S)
        while True:
            try:
                return request()
            except ObscalcError:
                raise
            except Exception as error:
                failure, asked_s = self._diagnosis(error)
            if has_advanced():
                pauses_s = list(_PAUSES_S)
            if asked_s is None or not pauses_s:
                raise failure
            if asked_s > _LONGEST_PAUSE_S:
                raise ObscalcError(f"{self.name} asks for a pause of {asked_s / 3600:.1f} h. Run this again then.")
            self.pause(max(asked_s, pauses_s.pop(0)), f"Waiting to ask {self.name} again")

    def pause(self, seconds: float, task: str) -> None:
        self.progress(task, 0, 1)
        time.sleep(seconds)
        self.progress(task, 1, 1)

    def quoted(self, text: str) -> str:
        """Another's words, on one line."""
        for secret in self.secrets:
            text = text.replace(secret, "***")
        return " ".join(re.sub(r"<[^>]*>", " ", text).split())[:_MOST_CHARACTERS_QUOTED].rstrip(".") + "."

    def _diagnosis(self, error: Exception) -> tuple[Exception, float | None]:
        """What to raise in the end, and the least pause before another try, if one could help."""
        cause = error.__cause__ if isinstance(error.__cause__, requests.HTTPError) else error  # eumdac wraps it
        if isinstance(cause, requests.HTTPError) and cause.response is not None:
            response = cause.response
            words = self.quoted(_words_of(response))
            if response.status_code not in _PASSING_STATUSES:
                return Refused(self.name, response.status_code, words), None
            state = "limits your requests" if response.status_code == 429 else "is out of order"
            failure = ObscalcError(f"{self.name} {state} ({response.status_code}: {words}) Run this again later.")
            return failure, _pause_asked_for_s(response)
        if isinstance(error, requests.exceptions.SSLError):
            return ObscalcError(f"there is no secure connection to {self.name}: {self.quoted(str(error))}"), None
        if isinstance(error, _BROKEN_CONNECTION):
            advice = "Check the network, and run this again."
            return ObscalcError(f"{self.name} cannot be reached, or breaks off ({_root_of(error)}). {advice}"), 0
        if isinstance(error, OSError) and not isinstance(error, requests.RequestException):
            return error, None  # of the disk
        what = self.quoted(f"{type(error).__name__}: {error}")
        return ObscalcError(f"the exchange with {self.name} went in a way that obscalc does not know: {what}"), None

    def download(
        self, opened: Opener, target: Path, check: Check, arrived: Callable[[int], None], *, resumes: bool = False
    ) -> None:
        """Leaves a sound file at `target`. With `resumes`, it goes on from the part that is there."""
        longest_bytes = _size_of(target)

        def has_advanced() -> bool:
            nonlocal longest_bytes
            before_bytes = longest_bytes
            longest_bytes = max(longest_bytes, _size_of(target))
            return resumes and longest_bytes > before_bytes

        def copy() -> Any:
            return _copy(opened, target, _size_of(target) if resumes else 0, arrived)

        for attempt in count(1):
            try:
                check(target, self.call(copy, has_advanced))
                return
            except Refused as refusal:
                # 416: the part is as long as the file, or longer.
                if refusal.status != 416 or not target.exists():
                    raise
                target.unlink()
            except Damaged as damage:
                target.unlink()
                if attempt >= _MOST_DOWNLOADS:
                    raise Damaged(f"{damage} in each of {attempt} downloads, so it was not read.") from None


def plain_opener(session: requests.Session, url: str) -> Opener:
    @contextmanager
    def opened(headers: dict[str, str]) -> Iterator[Any]:
        with session.get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as response:
            if not response.ok:
                response.content  # noqa: B018  (the error's words must be read while the connection is open)
                response.raise_for_status()
            response.raw.decode_content = True
            yield response.raw

    return opened


def check_md5(path: Path, expected: str) -> None:
    with path.open("rb") as file:
        found = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    if found != expected.lower():
        raise Damaged("it failed its checksum")


def check_zip(path: Path, headers: Any) -> None:
    """By the checksums that a zip holds of its members."""
    try:
        with zipfile.ZipFile(path) as packed:
            is_sound = bool(packed.namelist()) and packed.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
        is_sound = False
    if not is_sound:
        raise Damaged("it was no sound zip file")


def _copy(opened: Opener, target: Path, from_byte: int, arrived: Callable[[int], None]) -> Any:
    """Gives the response's headers. urllib3 raises if the body ends before its stated length."""
    with opened({"Range": f"bytes={from_byte}-"} if from_byte else {}) as stream:
        with target.open("ab" if from_byte and stream.status == 206 else "wb") as file:
            while piece := stream.read1(_PIECE_BYTES):
                file.write(piece)
                arrived(file.tell())
        return stream.headers


def _size_of(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _words_of(response: requests.Response) -> str:
    try:
        answer = response.json()
        names = ("title", "detail", "traceback", "description", "error_description", "message")
        return ". ".join(str(answer[name]).strip(". \n") for name in names if answer.get(name)) or response.text
    except (ValueError, AttributeError):
        return response.text or response.reason


def _pause_asked_for_s(response: requests.Response) -> float:
    """Retry-After is seconds or a date."""
    asked = response.headers.get("Retry-After", "")
    try:
        return int(asked) if asked.isdecimal() else (parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds()
    except (ValueError, TypeError):
        return 0


def _root_of(error: BaseException) -> str:
    """The system's words for it, from under the layers of the HTTP libraries."""
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    if isinstance(error, OSError):
        return (error.strerror or ("timed out" if isinstance(error, TimeoutError) else "no answer")).lower()
    return "the answer was cut short"
