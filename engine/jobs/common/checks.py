"""Refusing what a job cannot do, in words for its user."""

from collections.abc import Sequence

from ....errors import ObscalcError

KINDS = ("sonde", "nwp", "product")


def check_choice(what: str, given: str | None, known: Sequence[str]) -> None:
    if given is not None and given not in known:
        raise ObscalcError(f"The {what} must be one of {', '.join(known)}, not '{given}'.")


def check_kind(kind: str) -> None:
    check_choice("reference", kind, KINDS)
