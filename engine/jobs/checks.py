"""Refusing what a job cannot do, in words for its user."""

from collections.abc import Sequence

from ...errors import ObscalcError
from ...sql import Version

KINDS = ("sonde", "nwp", "product")


def check_choice(what: str, given: str | None, known: Sequence[str]) -> None:
    if given is not None and given not in known:
        raise ObscalcError(f"The {what} must be one of {', '.join(known)}, not '{given}'.")


def check_revisions(version: Version, revision: int) -> None:
    """So that one version never holds the numbers of two algorithms."""
    from ..forward.model import shipped_revision  # here, so that collocation does not wait for the compiler

    if version.revision != revision or version.settings.get("model", shipped_revision()) != shipped_revision():
        raise ObscalcError(f"The {version.kind} {version.id} was made by another release's algorithm. Make it anew.")


def check_kind(kind: str) -> None:
    check_choice("reference", kind, KINDS)
