"""Streamlit pages over an archive, and its report. They only read it."""

from .report import write_report
from .server import serve

__all__ = ["serve", "write_report"]
