"""Files into the archive."""

from .job import ingest
from .levels import read_levels
from .outcomes import FileOutcome, IngestSummary

__all__ = ["FileOutcome", "IngestSummary", "ingest", "read_levels"]
