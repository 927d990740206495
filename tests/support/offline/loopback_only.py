"""Keeps a Python process from looking up or reaching any host but this machine's loopback.

A library may swallow the refusal, so each is also noted in the file that `$OBSCALC_TEST_REFUSALS` names.
"""

import functools
import ipaddress
import os
import socket
import sys
from pathlib import Path

REFUSALS = "OBSCALC_TEST_REFUSALS"
_LOOKUPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr")
_SENDINGS = ("socket.connect", "socket.sendto", "socket.sendmsg")
_ANY_INTERFACE = ("", "0.0.0.0", "::")


class OtherHost(PermissionError):
    pass


def is_loopback(host):
    name = os.fsdecode(host).lower()
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name == "localhost"


def _check_host(host):
    if host is None or is_loopback(host):
        return
    if REFUSALS in os.environ:
        with Path(os.environ[REFUSALS]).open("a", encoding="utf-8") as refusals:
            refusals.write(f"{host}\n")
    raise OtherHost(f"Tests may reach only the loopback, not {host}")


def _check_address(address):
    """That of a Unix socket is a path, and no tuple."""
    if isinstance(address, tuple):
        _check_host(address[0])


def _audit(event, arguments):
    if event in _LOOKUPS:
        _check_host(arguments[0])
    elif event in _SENDINGS:
        _check_address(arguments[1])
    elif event == "socket.getnameinfo":
        _check_address(arguments[0])


def _check_before(name):
    """These methods look a host's name up before they raise their audit event. The address is their last argument."""
    method = getattr(socket.socket, name)

    @functools.wraps(method)
    def checked(self, *arguments):
        address = arguments[-1] if arguments else None
        is_listening = name == "bind" and isinstance(address, tuple) and address[0] in _ANY_INTERFACE
        has_address = name != "sendmsg" or len(arguments) == 4
        if has_address and not is_listening:
            _check_address(address)
        return method(self, *arguments)

    setattr(socket.socket, name, checked)


@functools.cache
def install():
    """For the rest of the process's life."""
    sys.addaudithook(_audit)
    for name in ("bind", "connect", "connect_ex", "sendto", "sendmsg"):
        if hasattr(socket.socket, name):
            _check_before(name)
