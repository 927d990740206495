"""Files into the archive."""

from .job import ingest, ingest_inputs
from .levels import read_levels
from .outcomes import FileOutcome, IngestSummary

__all__ = ["FileOutcome", "IngestSummary", "ingest", "ingest_inputs", "read_levels"]
