"""Files into the archive."""

from .job import FileOutcome, IngestSummary, ingest

__all__ = ["FileOutcome", "IngestSummary", "ingest"]
