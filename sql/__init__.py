"""The archive: Parquet files, their catalogue, and the views that users query."""

from .archive import Archive, ArchiveLike
from .versions import Version

__all__ = ["Archive", "ArchiveLike", "Version"]
