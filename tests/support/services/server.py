"""An HTTP server on a free port of the loopback, which can be told to fail."""

import io
import json
import re
import socketserver
import threading
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, unquote, urlsplit


@dataclass(frozen=True)
class Asked:
    method: str
    path: str
    query: dict
    headers: object
    body: bytes


@dataclass(frozen=True)
class Reply:
    body: bytes = b""
    status: int = 200
    headers: dict = field(default_factory=dict)
    sent_bytes: int | None = None  # then the connection ends
    hangs: bool = False  # or falls silent


def as_json(content, status=200, **headers):
    return Reply(json.dumps(content).encode(), status, {"Content-Type": "application/json"} | headers)


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as file:
        for name, content in members.items():
            file.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
    return packed.getvalue()


def ranged(content, asked, **headers):
    wanted = re.fullmatch(r"bytes=(\d+)-(\d*)", asked.headers.get("Range", ""))
    if not wanted:
        return Reply(content, 200, headers)
    first, last = int(wanted[1]), int(wanted[2] or len(content) - 1)
    if first >= len(content):
        return Reply(status=416)
    return Reply(content[first : last + 1], 206, headers | {"Content-Range": f"bytes {first}-{last}/{len(content)}"})


# Faults, each from the right reply to a wrong one.
def cut_short(reply):
    return replace(reply, sent_bytes=len(reply.body) // 2)


def hanging(reply):
    return replace(cut_short(reply), hangs=True)


def corrupted(reply):
    middle = len(reply.body) // 2
    return replace(reply, body=reply.body[:middle] + bytes([reply.body[middle] ^ 0xFF]) + reply.body[middle + 1 :])


class StandIn:
    def __init__(self):
        self.log = []
        self.is_hanging = threading.Event()
        self._faults = []
        self._closing = threading.Event()

    def answer(self, asked):
        raise NotImplementedError

    def fail(self, pattern, fault, times=1, after=0):
        """Of the requests like "GET /path", so many get the fault: a reply, or a function of the right one."""
        self._faults += [(pattern, None)] * after + [(pattern, fault)] * times

    def recover(self):
        self._faults.clear()

    def asked(self, pattern):
        return [each for each in self.log if re.search(pattern, f"{each.method} {each.path}")]

    def _reply_to(self, asked):
        self.log.append(asked)
        for index, (pattern, fault) in enumerate(self._faults):
            if re.search(pattern, f"{asked.method} {asked.path}"):
                del self._faults[index]
                if fault:
                    return fault if isinstance(fault, Reply) else fault(self.answer(asked))
                break
        return self.answer(asked)

    def __enter__(self):
        stand_in = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self):
                url = urlsplit(self.path)
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                asked = Asked(self.command, unquote(url.path), dict(parse_qsl(url.query)), self.headers, body)
                reply = stand_in._reply_to(asked)
                with suppress(ConnectionError):
                    self.send_response_only(reply.status)
                    for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
                        self.send_header(name, str(value))
                    self.end_headers()
                    if self.command != "HEAD":
                        self.wfile.write(reply.body[: reply.sent_bytes])
                if reply.hangs:
                    stand_in.is_hanging.set()
                    stand_in._closing.wait()

            do_GET = do_HEAD = do_POST = serve

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_address[1]}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()
