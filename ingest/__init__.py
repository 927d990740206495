"""Files into the archive."""

from .fetch.job import fetch, fetch_new_days
from .fetch.outcomes import FetchSummary
from .job import ingest, ingest_inputs
from .levels import read_levels
from .outcomes import FileOutcome, IngestSummary, Supersession

__all__ = [
    "FetchSummary",
    "FileOutcome",
    "IngestSummary",
    "Supersession",
    "fetch",
    "fetch_new_days",
    "ingest",
    "ingest_inputs",
    "read_levels",
]
