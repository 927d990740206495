"""Streamlit pages over an archive. They only read it."""

from .server import serve

__all__ = ["serve"]
