"""The guard that keeps every test on the loopback.

Nothing here is aimed at another host. The events are raised by hand, with no socket behind them, and the real calls go
to a listener of the test's own, which the guard is told to take for a stranger.
"""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from support import offline
from support.offline import loopback_only

STRANGER = "stranger.invalid"


@pytest.mark.parametrize(
    "event",
    [
        ("socket.getaddrinfo", STRANGER, 443, 0, 0, 0),
        ("socket.gethostbyname", STRANGER),
        ("socket.gethostbyaddr", STRANGER),
        ("socket.getnameinfo", (STRANGER, 443)),
        ("socket.connect", None, (STRANGER, 443)),
        ("socket.sendto", None, (STRANGER, 53)),
        ("socket.sendmsg", None, (STRANGER, 53)),
    ],
    ids=lambda event: event[0],
)
def test_each_way_out_is_refused_and_noted(event):
    with pytest.raises(loopback_only.OtherHost):
        sys.audit(*event)
    assert offline.take_refusals() == [STRANGER]


def test_only_the_loopback_counts_as_this_machine():
    assert all(map(loopback_only.is_loopback, ["127.0.0.1", "127.8.9.1", "::1", "localhost", b"LOCALHOST"]))
    assert not any(map(loopback_only.is_loopback, ["192.0.2.1", "2001:db8::1", "", "localhost.invalid", "127.invalid"]))


def test_a_refused_connection_is_never_made(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        listener.setblocking(False)
        address = listener.getsockname()
        with monkeypatch.context() as patch:
            patch.setattr(loopback_only, "is_loopback", lambda host: False)
            for attempt in (client.connect, client.connect_ex, socket.create_connection):
                with pytest.raises(loopback_only.OtherHost):
                    attempt(address)
        with pytest.raises(BlockingIOError):
            listener.accept()
        assert client.connect_ex(address) == 0
    assert offline.take_refusals() == ["127.0.0.1"] * 3


def test_a_process_that_a_test_starts_is_guarded_even_if_it_hides_the_refusal():
    code = f"import contextlib, sys\nwith contextlib.suppress(OSError): sys.audit('socket.gethostbyname', '{STRANGER}')"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert offline.take_refusals() == [STRANGER]


def test_the_users_accounts_and_proxies_are_out_of_sight(tmp_path):
    (tmp_path / ".eumdac").mkdir()
    (tmp_path / ".eumdac/credentials").write_text("own,own")
    for name in (".cdsapirc", ".ecmwfdatastoresrc"):
        (tmp_path / name).write_text("url: own\nkey: own\n")
    own = dict.fromkeys(("CDSAPI_URL", "CDSAPI_KEY", "ECMWF_DATASTORES_URL", "ECMWF_DATASTORES_KEY"), "own")
    own |= {"HOME": str(tmp_path), "HTTPS_PROXY": "own", "EUMDAC_CONFIG_DIR": str(tmp_path / ".eumdac")}
    code = f"""
import os, sys
sys.path.append({str(Path(__file__).parent)!r})
from support import offline
offline.cut_off()
from obscalc.ingest.fetch import accounts
print("own" in os.environ.values(), accounts.eumetsat_account(), accounts.cds_account())
"""
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ | own, text=True)
    assert said.split() == ["False", "None", "None"]
