"""The archive: Parquet files, their catalogue, and the views that users query."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .archive import Archive, ArchiveLike
from .versions import Version

if TYPE_CHECKING:
    from .upkeep.compaction import compact
    from .upkeep.verification import verify

__all__ = ["Archive", "ArchiveLike", "Version", "compact", "verify"]

_ELSEWHERE = {"compact": ".upkeep.compaction", "verify": ".upkeep.verification"}


def __getattr__(name: str) -> Any:
    """Imported when first used, so that a small query does not wait for the writer's libraries."""
    if name not in _ELSEWHERE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_ELSEWHERE[name], __name__), name)
