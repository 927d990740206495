"""Files into the archive."""

from .job import FileOutcome, IngestSummary, ingest
from .levels import read_levels

__all__ = ["FileOutcome", "IngestSummary", "ingest", "read_levels"]
